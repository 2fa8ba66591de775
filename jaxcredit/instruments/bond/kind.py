"""A bond as a kind of instrument."""

import functools
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.defaults import BASIS_POINT, SPREAD_UNIT, VOLATILITY_POINT
from jaxcredit.instruments.base import FACE, Columns
from jaxcredit.instruments.bond import yields
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.measures import adjusted_measures, yield_measures
from jaxcredit.instruments.bond.schedule import cash_flows, count_payments
from jaxcredit.instruments.bond.value import (
    bond_basis,
    bond_price,
    expected,
    oas_on,
    on_rates_alone,
)
from jaxcredit.instruments.bond.volatility import Volatility, with_volatility
from jaxcredit.instruments.kind import Kind, Promised
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host, divide
from jaxcredit.schemes import NoLoss, Scheme, WithBasis


class BondKind(Kind[CashFlows]):
    """Takes floating coupons at their forwards, and options on a lattice or to the worst date."""

    name = "bond"
    instrument = CashFlows
    has_yield = True

    def recognise(self, table: Columns) -> Host:
        """It gets the rows that no other kind takes, and `io.readers` reads their terms."""
        return np.zeros(len(table), dtype=bool)

    def written(self, terms: Terms) -> dict[str, Host]:
        return {}

    def labels(self, terms: Terms) -> Host:
        return np.full(len(terms), "")

    def periods(self, terms: Terms) -> Host:
        return count_payments(terms)

    def build(self, terms: Terms, width: int) -> CashFlows:
        return cash_flows(terms, width)

    def price(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        return bond_price(bond, model, scheme)

    def default_value(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        if bond.options and (share := scheme.share_of_value(model)) is not None:
            return share * self.price(bond, model, scheme)
        # A default ends the options, so the claim is on the payments to maturity.
        bond = bond.straight if bond.options else bond
        return scheme.default_value(expected(bond, model, scheme), model)

    def promised(self, bond: CashFlows, model: Model) -> Promised:
        bond = bond.projected(model.discount, time_value=True)
        times, interest, repaid = bond.coupons.times, bond.coupons.amounts, bond.principal.amounts
        if len(repaid) == 1:
            repaid *= jnp.arange(len(times)) == jnp.argmax(times >= bond.maturity)
        return Promised(times, interest, repaid, divide(interest, FACE * bond.accruals))

    def fixed_payments(self, bond: CashFlows) -> CashFlows | None:
        return None if bond.floating or bond.calls or bond.options else bond

    def default_value_at(self, bond: CashFlows, model: Model, scheme: Scheme, t: Array) -> Array:
        """The claim is on the payments to maturity, whatever its options."""
        bond = bond.projected(model.discount, time_value=True).straight
        coupons, principal = (
            replace(paid, amounts=paid.amounts * (paid.times > t))
            for paid in (bond.coupons, bond.principal)
        )
        bond = replace(bond, coupons=coupons, principal=principal, settlement=t)
        return jnp.where(t < bond.maturity, scheme.default_value(bond, model), 0.0)

    def measures(self, bond: CashFlows, model: Model, scheme: Scheme) -> dict[str, Array]:
        """Each price is worked out once, since a kernel holds a copy of the pricer for each."""
        dirty = self.price(bond, model, scheme)
        promised = self.price(bond, model, scheme.with_recovery(0.0))
        settled = expected(bond, model, scheme)
        ended = _workout(bond, model, dirty) if bond.options else settled
        par_coupon, annuity = _par_and_annuity(settled, model, scheme)
        return {
            "clean_price": dirty - bond.accrued,
            "dirty_price": dirty,
            "recovery_value": dirty - promised,
            "yield_pct": 100 * yields.street_yield(ended, dirty),
            "credit_spread_bp": 1e4 * _credit_spread(ended, model, dirty),
            "par_coupon_pct": 100 * par_coupon,
            "risky_annuity": annuity,
            "workout_date": ended.maturity,
        }

    def adjusted_measures(
        self, bond: CashFlows, market: IssuerMarket, dirty: Array
    ) -> dict[str, Array]:
        # A duration would take a second simulation, so there only a bond with options gets one.
        if market.model.simulated and not bond.options:
            return {}
        return adjusted_measures(bond, market, oas_on(bond, dirty, market.model.prepared()))

    def yield_measures(
        self, bond: CashFlows, clean: Array, rates: Curve | None
    ) -> dict[str, Array]:
        return yield_measures(bond, clean, rates)

    def at_spreads(self, bond: CashFlows, clean: Array, rates: Curve, moves: Array) -> Array:
        now = jnp.arcsinh(yields.z_spread(bond, clean + bond.accrued, rates) / SPREAD_UNIT)
        spreads = SPREAD_UNIT * jnp.sinh(now + moves)
        return (
            jax.vmap(yields.price_at_spread, (None, 0, None))(bond, spreads, rates) - bond.accrued
        )

    def basis(self, bond: CashFlows, model: Model, scheme: Scheme, dirty: Array) -> Array:
        return bond_basis(bond, model, scheme, dirty)

    def widened(self, bond: CashFlows, market: IssuerMarket, by: Array) -> Array:
        """The spread is the option-adjusted one, which is the z-spread if there are no options."""
        model = market.model.prepared()
        spread = oas_on(bond, self.price(bond, model, market.scheme), model)
        return self.price(on_rates_alone(bond), model, WithBasis(NoLoss(), -(spread + by)))

    def spread_slope(self, bond: CashFlows, market: IssuerMarket, dirty: Array) -> Array:
        return 1 / jax.jacfwd(oas_on, argnums=1)(bond, dirty, market.model.prepared())

    def vega(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        """The volatility is that of rates. A point of it is 1 bp, unless it is lognormal."""

        def raised(points: Array, node: Volatility) -> Volatility:
            point = VOLATILITY_POINT if node.lognormal else BASIS_POINT
            return eqx.tree_at(lambda own: own.rate, node, node.rate + points * point)

        def at(points: Array) -> Array:
            moved = with_volatility(bond, functools.partial(raised, points))
            return self.price(moved, model, scheme)

        has_volatility = bond.options or (bond.floating and bond.floating.collar)
        return jax.jacfwd(at)(0.0) if has_volatility else jnp.zeros(())

    def risky_annuity(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        return _par_and_annuity(expected(bond, model, scheme), model, scheme)[1]

    def par_coupon(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        return _par_and_annuity(expected(bond, model, scheme), model, scheme)[0]

    def credit_spread(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        dirty = self.price(bond, model, scheme)
        ended = _workout(bond, model, dirty) if bond.options else expected(bond, model, scheme)
        return _credit_spread(ended, model, dirty)

    def spread(self, bond: CashFlows, dirty: Array, rates: Curve) -> tuple[Array, Array]:
        one = jnp.ones_like(dirty)
        spread, slope = jax.jvp(lambda p: yields.z_spread(bond, p, rates), (dirty,), (one,))
        return spread, 1 / slope

    def bumped(
        self, bond: CashFlows, dirty: Array, rates: Curve, by: Array
    ) -> tuple[CashFlows, Array]:
        return bond, yields.price_at_spread(bond, yields.z_spread(bond, dirty, rates) + by, rates)

    def ended(self, terms: Terms) -> Host:
        return np.where(terms.dated, terms.matured, super().ended(terms))

    def settled(self, terms: Terms, recovered: Host) -> Host:
        return recovered


def _par_and_annuity(settled: CashFlows, model: Model, scheme: Scheme) -> tuple[Array, Array]:
    """Return the par coupon and the risky annuity of payments that no longer depend on a curve."""
    coupon, redemption = scheme.discounts(settled, model)
    principal = settled.value(coupon * (settled.accruals == 0), redemption) / FACE
    annuity = jnp.sum(settled.accruals * coupon) - settled.accrued_years
    return jnp.where(annuity > 0, divide(1 - principal, annuity), jnp.nan), annuity


def _workout(bond: CashFlows, model: Model, dirty: Array) -> CashFlows:
    """Return a bond with options, ended on the date to which its yield is quoted."""
    return yields.worst_call(bond.projected(model.discount), dirty)


def _credit_spread(ended: CashFlows, model: Model, dirty: Array) -> Array:
    values = jnp.stack([dirty, ended.value(*ended.discounts(model.discount))])
    risky, default_free = jax.vmap(yields.continuous_yield, (None, 0))(ended, values)
    return risky - default_free
