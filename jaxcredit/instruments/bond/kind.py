"""A bond's value: each payment times the discount factor that the scheme gives it."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond import yields
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.lattice.flows import option_value
from jaxcredit.instruments.bond.schedule import cash_flows, count_payments
from jaxcredit.instruments.kind import Kind, Promised
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host, divide
from jaxcredit.numerics.roots import newton
from jaxcredit.schemes import NoLoss, Scheme, WithBasis


class BondKind(Kind[CashFlows]):
    """Takes floating coupons at their forwards, and options on a lattice or to the worst date."""

    name = "bond"
    instrument = CashFlows
    funded = True

    def periods(self, terms: Terms) -> Host:
        return count_payments(terms)

    def build(self, terms: Terms, width: int) -> CashFlows:
        return cash_flows(terms, width)

    def expected(self, bond: CashFlows, model: Model, scheme: Scheme) -> CashFlows:
        """Return the payments as today's curves settle them, without the option's time value."""
        return bond.projected(model.discount).worst(lambda ended: self.price(ended, model, scheme))

    def price(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        if bond.options:
            return self.price(bond.straight, model, scheme) - option_value(bond, model, scheme)
        bond = self.expected(bond, model, scheme)
        return bond.value(*scheme.discounts(bond, model))

    def default_value(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        if bond.options and (share := scheme.share_of_value(model)) is not None:
            return share * self.price(bond, model, scheme)
        # A default ends the options, so the claim is on the payments to maturity.
        bond = bond.straight if bond.options else bond
        return scheme.default_value(self.expected(bond, model, scheme), model)

    def promised(self, bond: CashFlows, model: Model) -> Promised:
        bond = bond.projected(model.discount)
        times, interest, repaid = bond.coupons.times, bond.coupons.amounts, bond.principal.amounts
        if len(repaid) == 1:
            repaid *= jnp.arange(len(times)) == jnp.argmax(times >= bond.maturity)
        return Promised(times, interest, repaid, divide(interest, FACE * bond.accruals))

    def fixed_payments(self, bond: CashFlows) -> CashFlows | None:
        return None if bond.floating or bond.calls or bond.options else bond

    def default_value_at(self, bond: CashFlows, model: Model, scheme: Scheme, t: Array) -> Array:
        """The claim is on the payments to maturity, whatever its options."""
        bond = bond.projected(model.discount).straight
        coupons, principal = (
            replace(paid, amounts=paid.amounts * (paid.times > t))
            for paid in (bond.coupons, bond.principal)
        )
        bond = replace(bond, coupons=coupons, principal=principal, settlement=t)
        return jnp.where(t < bond.maturity, scheme.default_value(bond, model), 0.0)

    def measures(self, bond: CashFlows, model: Model, scheme: Scheme) -> dict[str, Array]:
        values = super().measures(bond, model, scheme)
        ended = self._workout(bond, model, scheme)
        return values | {
            "yield_pct": 100 * yields.street_yield(ended, values["dirty_price"]),
            "credit_spread_bp": 1e4 * self.credit_spread(bond, model, scheme),
            "par_coupon_pct": 100 * self.par_coupon(bond, model, scheme),
            "risky_annuity": self.risky_annuity(bond, model, scheme),
            "workout_date": ended.maturity,
        }

    def basis(self, bond: CashFlows, model: Model, scheme: Scheme, dirty: Array) -> Array:
        def spread(ended: CashFlows) -> Array:
            return yields.spread_over(ended, dirty, *scheme.discounts(ended, model))

        def excess(basis: Array) -> Array:
            return jnp.log(self.price(bond, model, WithBasis(scheme, basis)) / dirty)

        to_worst = -spread(bond.projected(model.discount).worst(spread))
        return newton(excess, jax.lax.stop_gradient(to_worst)) if bond.options else to_worst

    def oas(self, bond: CashFlows, model: Model, dirty: Array) -> Array:
        """Return the spread over the model's default-free curve that gives this price."""
        return -self.basis(_on_rates_alone(bond), model, NoLoss(), dirty)

    def widened(self, bond: CashFlows, market: IssuerMarket, by: Array) -> Array:
        """The spread is the option-adjusted one, which is the z-spread if there are no options."""
        model = market.model.prepared()
        spread = self.oas(bond, model, self.price(bond, model, market.scheme))
        return self.price(_on_rates_alone(bond), model, WithBasis(NoLoss(), -(spread + by)))

    def risky_annuity(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        bond = self.expected(bond, model, scheme)
        return jnp.sum(bond.accruals * scheme.discounts(bond, model)[0]) - bond.accrued_years

    def par_coupon(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        bond = self.expected(bond, model, scheme)
        coupon, redemption = scheme.discounts(bond, model)
        principal = bond.value(coupon * (bond.accruals == 0), redemption) / FACE
        annuity = self.risky_annuity(bond, model, scheme)
        return jnp.where(annuity > 0, divide(1 - principal, annuity), jnp.nan)

    def credit_spread(self, bond: CashFlows, model: Model, scheme: Scheme) -> Array:
        dirty, bond = self.price(bond, model, scheme), self._workout(bond, model, scheme)
        risky = yields.continuous_yield(bond, dirty)
        return risky - yields.continuous_yield(bond, bond.value(*bond.discounts(model.discount)))

    def _workout(self, bond: CashFlows, model: Model, scheme: Scheme) -> CashFlows:
        """Return the bond ended on the date to which its yield is quoted."""
        if bond.options:
            return yields.worst_call(
                bond.projected(model.discount), self.price(bond, model, scheme)
            )
        return self.expected(bond, model, scheme)

    def spread(self, bond: CashFlows, dirty: Array, rates: Curve) -> tuple[Array, Array]:
        one = jnp.ones_like(dirty)
        spread, slope = jax.jvp(lambda p: yields.z_spread(bond, p, rates), (dirty,), (one,))
        return spread, 1 / slope

    def bumped(
        self, bond: CashFlows, dirty: Array, rates: Curve, by: Array
    ) -> tuple[CashFlows, Array]:
        return bond, yields.price_at_spread(bond, yields.z_spread(bond, dirty, rates) + by, rates)


def _on_rates_alone(bond: CashFlows) -> CashFlows:
    """With no default, the lattice's axis for the hazard would only cost time."""
    if bond.options is None or bond.options.volatility.spread is None:
        return bond
    return eqx.tree_at(lambda bond: bond.options.volatility.spread, bond, None)
