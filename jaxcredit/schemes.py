"""Recovery schemes: what a bond pays at default.

A scheme turns a model's building blocks Z, X, Y and M into a discount factor for each coupon and
each repayment of principal (Bonnaud, Carlier, Laurent and Vila, 2012).
"""

import abc
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.instruments.cashflows import CashFlows
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import divide, floats, require
from jaxcredit.numerics.quadrature import integrate


class Scheme(eqx.Module):
    """A rule for the payment at default, with its `recovery` as a decimal."""

    recovery: eqx.AbstractVar[Array]

    @abc.abstractmethod
    def discounts(self, bond: CashFlows, model: Model) -> tuple[Array, Array]:
        """Return the discount factors of coupons and principal at settlement, given survival."""

    @abc.abstractmethod
    def default_value(self, bond: CashFlows, model: Model) -> Array:
        """Return what the bond is worth, per 100, if its issuer defaults right after settlement."""

    def with_recovery(self, recovery: ArrayLike) -> Self:
        """Return the same scheme with another recovery."""
        scheme: Self = eqx.tree_at(lambda scheme: scheme.recovery, self, recovery)
        return scheme


class FaceValue(Scheme):
    """Default pays a share of face at once: coupons are discounted by Z, principal by Z + X.

    Args:
        recovery: the share of the claim that is paid.
        claim_accrued: the claim is face plus the interest accrued up to default.
        pay_next_coupon: the claim is paid on the coupon date after default (Duffie 1998, 2.2).
    """

    recovery: Array
    claim_accrued: bool = eqx.field(static=True)
    pay_next_coupon: bool = eqx.field(static=True)

    def __init__(
        self, recovery: ArrayLike, *, claim_accrued: bool = False, pay_next_coupon: bool = False
    ) -> None:
        self.recovery = _share(recovery)
        self.claim_accrued, self.pay_next_coupon = claim_accrued, pay_next_coupon

    def discounts(self, bond: CashFlows, model: Model) -> tuple[Array, Array]:
        coupon = model.survival_discount(bond.coupons.times)
        if self.claim_accrued:
            coupon += self._recovered_interest(bond, model)
        principal = model.survival_discount(bond.principal.times)
        principal += self._recovered_principal(bond, model)
        settled = model.survival_discount(bond.settlement)
        return coupon / settled, principal / settled

    def default_value(self, bond: CashFlows, model: Model) -> Array:
        claim = bond.principal.amounts.sum()
        if self.claim_accrued:
            claim += jnp.sum(bond.coupons.amounts * _accrued_share(bond, bond.settlement))
        if self.pay_next_coupon:
            claim *= default_free(bond, model)[0][0]
        return self.recovery * claim

    def _recovered_principal(self, bond: CashFlows, model: Model) -> Array:
        if not self.pay_next_coupon:
            return model.paid_at_default(bond.principal.times, self.recovery, bond.settlement)
        ends = bond.coupons.times
        starts = jnp.concatenate([bond.settlement[None], ends[:-1]])
        by_period = model.paid_when_due(ends, self.recovery, starts)
        outstanding = starts[None, :] < bond.principal.times[:, None]
        return jnp.sum(outstanding * by_period[None, :], axis=1)

    def _recovered_interest(self, bond: CashFlows, model: Model) -> Array:
        """Value the claim on each coupon, which grows linearly over the coupon's period."""
        ends, starts = bond.coupons.times, jnp.maximum(bond.period_starts, bond.settlement)
        if self.pay_next_coupon:
            level = model.paid_when_due(ends, self.recovery, starts)
            growth = integrate(lambda u: model.paid_when_due(ends, self.recovery, u), starts, ends)
        else:
            level = model.paid_at_default(ends, self.recovery, starts)
            growth = model.accrued_at_default(ends, self.recovery, starts)
        return level * _accrued_share(bond, starts) + divide(growth, ends - bond.period_starts)


class Treasury(Scheme):
    """Default leaves a share of every promised payment, when due: all are discounted by Z + Y.

    The share may exceed 1, as when a bond is redenominated into a currency that rises.
    """

    recovery: Array

    def __init__(self, recovery: ArrayLike) -> None:
        self.recovery = floats(recovery)
        require(lambda w: w >= 0, self.recovery, "recovery cannot be negative")

    def discounts(self, bond: CashFlows, model: Model) -> tuple[Array, Array]:
        return (
            _recovering_when_due(bond.coupons.times, bond, model, self.recovery),
            _recovering_when_due(bond.principal.times, bond, model, self.recovery),
        )

    def default_value(self, bond: CashFlows, model: Model) -> Array:
        return self.recovery * bond.value(*default_free(bond, model))


class DiscountedFace(Scheme):
    """Default leaves a share of face, when due: coupons are discounted by Z, principal by Z + Y."""

    recovery: Array

    def __init__(self, recovery: ArrayLike) -> None:
        self.recovery = _share(recovery)

    def discounts(self, bond: CashFlows, model: Model) -> tuple[Array, Array]:
        return (
            model.survival_discount(bond.coupons.times) / model.survival_discount(bond.settlement),
            _recovering_when_due(bond.principal.times, bond, model, self.recovery),
        )

    def default_value(self, bond: CashFlows, model: Model) -> Array:
        return self.recovery * jnp.sum(bond.principal.amounts * default_free(bond, model)[1])


class MarketValue(Scheme):
    """Default pays a share of the bond's value just before it: all payments are discounted by M."""

    recovery: Array

    def __init__(self, recovery: ArrayLike) -> None:
        self.recovery = _share(recovery)

    def discounts(self, bond: CashFlows, model: Model) -> tuple[Array, Array]:
        settled = model.loss_adjusted_discount(bond.settlement, self.recovery)
        return (
            model.loss_adjusted_discount(bond.coupons.times, self.recovery) / settled,
            model.loss_adjusted_discount(bond.principal.times, self.recovery) / settled,
        )

    def default_value(self, bond: CashFlows, model: Model) -> Array:
        return self.recovery * bond.value(*self.discounts(bond, model))


def default_free(bond: CashFlows, model: Model) -> tuple[Array, Array]:
    """Return the discount factors, at settlement, of the same payments with no default."""
    settled = model.discount(bond.settlement)
    return model.discount(bond.coupons.times) / settled, model.discount(
        bond.principal.times
    ) / settled


def _recovering_when_due(t: Array, bond: CashFlows, model: Model, recovery: Array) -> Array:
    value = model.survival_discount(t) + model.paid_when_due(t, recovery, bond.settlement)
    return value / model.survival_discount(bond.settlement)


def _accrued_share(bond: CashFlows, t: Array) -> Array:
    elapsed = jnp.maximum(t - bond.period_starts, 0.0)
    return divide(elapsed, bond.coupons.times - bond.period_starts)


def _share(recovery: ArrayLike) -> Array:
    share = floats(recovery)
    require(lambda w: (w >= 0) & (w <= 1), share, "recovery is a decimal between 0 and 1")
    return share
