"""A CDS as a kind of instrument."""

import functools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.instruments.base import FACE, Columns
from jaxcredit.instruments.cds.contract import CDS, count_premiums, premium_schedule
from jaxcredit.instruments.cds.legs import (
    at_wider_par_spread,
    legs,
    par_spread,
    par_spread_slope,
    upfront,
)
from jaxcredit.instruments.cds.reader import contract_rows, read_contracts
from jaxcredit.instruments.kind import Kind, Promised
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme
from jaxcredit.schemes.base import as_share


class CDSKind(Kind[CDS]):
    """A price is the cash amount that the buyer of protection pays."""

    name = "cds"
    instrument = CDS
    protection = True

    def recognise(self, table: Columns) -> Host:
        return contract_rows(table)

    def read(self, table: Columns, terms: Terms, mine: Host) -> dict[str, Any]:
        return read_contracts(table, terms, mine)

    def written(self, terms: Terms) -> dict[str, Host]:
        return {}

    def labels(self, terms: Terms) -> Host:
        return np.full(len(terms), "CDS")

    def credit_side(self, terms: Terms) -> Host:
        return -np.ones(len(terms))

    def periods(self, terms: Terms) -> Host:
        return count_premiums(terms)

    def build(self, terms: Terms, width: int) -> CDS:
        return premium_schedule(terms, width)

    def price(self, contract: CDS, model: Model, scheme: Scheme) -> Array:
        return FACE * upfront(contract, model, scheme.recovery) + contract.accrued

    def default_value(self, contract: CDS, model: Model, scheme: Scheme) -> Array:
        return FACE * (1 - model.recovery_now(as_share(scheme.recovery))) + contract.accrued

    def promised(self, contract: CDS, model: Model) -> Promised:
        rates = jnp.full_like(contract.ends, contract.coupon)
        return Promised(contract.ends, -FACE * rates * contract.accruals, 0 * rates, rates)

    def default_value_at(self, contract: CDS, model: Model, scheme: Scheme, t: Array) -> Array:
        current = (contract.starts <= t) & (t < contract.ends)
        accrued = jnp.sum(current * (t - contract.accrual_starts)) * (365 / 360)
        owing = replace(contract, accrued_years=accrued)
        return current.any() * self.default_value(owing, model, scheme)

    def measures(self, contract: CDS, model: Model, scheme: Scheme) -> dict[str, Array]:
        """The market quotes a CDS as the bond that it mimics: 100 less the upfront amount."""
        own = super().measures(contract, model, scheme)
        par = self.par_coupon(contract, model, scheme)
        return {name: FACE * name.endswith("price") - value for name, value in own.items()} | {
            "credit_spread_bp": 1e4 * par,
            "par_coupon_pct": 100 * par,
            "risky_annuity": self.risky_annuity(contract, model, scheme),
        }

    def risky_annuity(self, contract: CDS, model: Model, scheme: Scheme) -> Array:
        return legs(contract, model, scheme.recovery)[1]

    def par_coupon(self, contract: CDS, model: Model, scheme: Scheme) -> Array:
        return par_spread(contract, model, scheme.recovery)

    def widened(self, contract: CDS, market: IssuerMarket, by: Array) -> Array:
        model, scheme = at_wider_par_spread(contract, market, by)
        return self.price(contract, model.prepared(), scheme)

    def spread_slope(self, contract: CDS, market: IssuerMarket, dirty: Array) -> Array:
        return par_spread_slope(functools.partial(self.price, contract), contract, market)

    def spread(self, contract: CDS, dirty: Array, rates: Curve) -> tuple[Array, Array]:
        """The annuity is a rough one, which needs no curve."""
        years, clean = contract.maturity, dirty - contract.accrued
        annuity = FACE * years / (1 + years * (contract.coupon + jnp.abs(clean) / FACE / years))
        return contract.coupon + clean / annuity, annuity

    def bumped(self, contract: CDS, dirty: Array, rates: Curve, by: Array) -> tuple[CDS, Array]:
        """The coupon moves, at a fixed upfront amount."""
        wider = contract.with_coupon(contract.coupon + by)
        return wider, dirty - contract.accrued + wider.accrued

    def settled(self, terms: Terms, recovered: Host) -> Host:
        return FACE - recovered
