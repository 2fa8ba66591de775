"""An option on an index as a kind of instrument."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.dates.arithmetic import NO_DATE
from jaxcredit.defaults import VOLATILITY_POINT
from jaxcredit.doubts import Doubt, Note
from jaxcredit.errors import Remark
from jaxcredit.instruments.base import FACE, Columns
from jaxcredit.instruments.cds.contract import count_premiums
from jaxcredit.instruments.cds.kind import CDSKind
from jaxcredit.instruments.cds.legs import at_wider_par_spread, par_spread, par_spread_slope
from jaxcredit.instruments.index_option.contract import IndexOption, index_options, option_columns
from jaxcredit.instruments.index_option.premium import (
    forward_price,
    implied_vol,
    option_premium,
    quoting,
    value_in_default,
)
from jaxcredit.instruments.index_option.reader import option_rows, read_options
from jaxcredit.instruments.kind import Kind, Promised, as_texts
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme

_LOW_VOL = 0.15


class IndexOptionKind(Kind[IndexOption]):
    """Values an option on the curve of its index, which stands for every name in it."""

    name = "option"
    instrument = IndexOption
    protection = True
    exercisable = True

    def recognise(self, table: Columns) -> Host:
        return option_rows(table)

    def read(self, table: Columns, terms: Terms, mine: Host) -> dict[str, Any]:
        return read_options(table, terms, mine)

    def written(self, terms: Terms) -> dict[str, Host]:
        return option_columns(terms) | {"forward_price": terms.more["forward_price"]}

    def identity(self, terms: Terms) -> Host:
        return as_texts(terms.expiry, terms.more["sign"], terms.more["strike"])

    def doubts(self, terms: Terms) -> Iterator[tuple[Host, Note]]:
        volatility, of_spread = terms.more["volatility"], terms.more["of_price"] == 0
        note = "options whose vol is low for a spread's: if it is of the price, name it price_vol"
        yield of_spread & (volatility > 0) & (volatility < _LOW_VOL), Doubt("volatility", note)
        note = "options that are valued at their volatility, not at their premium_bp"
        yield np.isfinite(volatility + terms.more["premium"]), Remark(note)

    def underlying(self, terms: Terms) -> Terms:
        index, never = np.full(len(terms), CDSKind.name), np.full(len(terms), NO_DATE)
        return replace(terms, kind=index, expiry=never, more={})

    def credit_side(self, terms: Terms) -> Host:
        return -terms.more["sign"]

    def periods(self, terms: Terms) -> Host:
        return count_premiums(terms)

    def build(self, terms: Terms, width: int) -> IndexOption:
        return index_options(terms, width)

    def price(self, option: IndexOption, model: Model, scheme: Scheme) -> Array:
        forward = forward_price(option, model, scheme.recovery)
        return option_premium(option, forward, *quoting(model, scheme.recovery))

    def default_value(self, option: IndexOption, model: Model, scheme: Scheme) -> Array:
        return value_in_default(option, *quoting(model, scheme.recovery))

    def promised(self, option: IndexOption, model: Model) -> Promised:
        return Promised.nothing()

    def default_value_at(
        self, option: IndexOption, model: Model, scheme: Scheme, t: Array
    ) -> Array:
        """Losses are delivered at exercise, so it does not matter when they come."""
        return self.default_value(option, model, scheme) / model.discount(t)

    def par_coupon(self, option: IndexOption, model: Model, scheme: Scheme) -> Array:
        return par_spread(option.index, model, scheme.recovery)

    def widened(self, option: IndexOption, market: IssuerMarket, by: Array) -> Array:
        model, scheme = at_wider_par_spread(option.index, market, by)
        return self.price(option, model.prepared(), scheme)

    def spread_slope(self, option: IndexOption, market: IssuerMarket, dirty: Array) -> Array:
        return par_spread_slope(functools.partial(self.price, option), option.index, market)

    def vega(self, option: IndexOption, model: Model, scheme: Scheme) -> Array:
        slope = jax.jacfwd(lambda vol: self.price(option.with_volatility(vol), model, scheme))
        return VOLATILITY_POINT * slope(option.volatility)

    def option_mark(
        self,
        option: IndexOption,
        model: Model,
        scheme: Scheme,
        forward: Array,
        premium: Array | None,
    ) -> tuple[Array, Array]:
        gap = forward_price(option, model, scheme.recovery) - forward
        basis = jnp.where(jnp.isnan(forward), 0.0, gap / FACE)
        if premium is None:
            return jnp.zeros(()), basis
        implied = implied_vol(option.with_moved_forward(basis), premium, model, scheme.recovery)
        return implied - option.volatility, basis

    def aged(self, terms: Terms) -> Terms:
        """One that has expired by then is taken to expire on that date."""
        return replace(terms, expiry=np.maximum(terms.expiry, terms.date))

    def settled(self, terms: Terms, recovered: Host) -> Host:
        """No one issuer's default ends it."""
        return np.nan * recovered
