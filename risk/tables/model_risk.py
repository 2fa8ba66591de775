"""Model risk: one portfolio's value and risk under each scheme, fitted to the same prices."""

import jax
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate import Family
from jaxcredit.calibrate.tables.comparison import Comparison, among
from jaxcredit.calibrate.tables.quotes import with_own_spreads
from jaxcredit.curves.base import Curve
from jaxcredit.defaults import BASIS_POINT
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.issuer_market import Shift
from jaxcredit.numerics.batched import shared, take
from jaxcredit.portfolio.effects import Traits
from jaxcredit.portfolio.keys import find, reject_unserved
from jaxcredit.portfolio.positions import Positions
from jaxcredit.pricing.measures import default_value, price
from jaxcredit.schemes import Scheme

_MEASURES = ["value", "dv01", "jump_to_default"]


def model_risk_tables(positions: Positions, comparison: Comparison) -> dict[str, pl.DataFrame]:
    """Return `model_risk`, by date and currency, and the same by position.

    A total is blank if one of its fits failed.
    """
    quotes = comparison.quotes
    reject_unserved(positions, quotes.keys, "the quotes")
    positions.reject(positions.terms.lacks_volatility, "vol", "is needed to compare schemes")
    positions = positions.usable()
    fit = find(positions, quotes.keys)
    rates = take(quotes.rates, quotes.first[fit])
    names = positions.frame.select("id", "date", "issuer", "currency")
    tables = []
    for name, x in comparison.x.items():
        effects = comparison.effects.get(name)
        own = None if effects is None else Traits.of(positions).spreads(effects[fit])
        scheme = with_own_spreads(shared(among(name, list(comparison.x))), own)
        per_face = positions.batch.map(_measures, x[fit], rates, shared(comparison.family), scheme)
        measures = dict(zip(_MEASURES, per_face.T * positions["notional"] / FACE, strict=True))
        tables.append(names.with_columns(scheme=pl.lit(name), **measures))
    by_position = pl.concat(tables)
    books = by_position.group_by("date", "currency", "scheme", maintain_order=True)
    totals = books.agg(pl.col(_MEASURES).sum())
    totals = totals.sort("date", "currency", maintain_order=True).fill_nan(None)
    return {"model_risk": totals, "model_risk_by_position": by_position.fill_nan(None)}


def _measures(bond: Instrument, x: Array, rates: Curve, family: Family, scheme: Scheme) -> Array:
    market = family.at(x, rates, scheme)
    value, dv01 = jax.jvp(lambda r: price(bond, *market.shifted(Shift(r))), (0.0,), (BASIS_POINT,))
    return jax.numpy.stack([value, dv01, default_value(bond, *market) - value])
