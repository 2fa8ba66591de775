"""Schemes under which recovery is paid when the promise falls due."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery, RecoveryLaw
from jaxcredit.numerics.arrays import floats, require
from jaxcredit.schemes.base import Scheme, as_share
from jaxcredit.schemes.debt import Debt


class Treasury(Scheme):
    """Default leaves a share of every promised payment, paid when it was due.

    Coupons and principal are both discounted by Z + Y, in the building blocks of `Model`.

    Args:
        recovery: a decimal, or under an affine model a law of recovery. It may exceed 1, as when a
            bond is redenominated into a currency that rises.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.bullet(0.06, 5), model, jc.Treasury(0.4)):.2f}")
    100.72
    """

    recovery: Recovery

    def __init__(self, recovery: Recovery) -> None:
        if not isinstance(recovery, RecoveryLaw):
            recovery = floats(recovery)
            require(lambda w: w >= 0, recovery, "recovery cannot be negative")
        self.recovery = recovery

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        coupon = _recovering_when_due(bond.coupons.times, bond, model, self.recovery)
        return coupon, _recovering_when_due(bond.principal.times, bond, model, self.recovery)

    def default_value(self, bond: Debt, model: Model) -> Array:
        return model.recovery_now(self.recovery) * bond.value(*bond.discounts(model.discount))

    def when_due(self, model: Model) -> tuple[Array, Array]:
        return model.recovery_now(self.recovery), model.recovery_now(self.recovery)


class DiscountedFace(Scheme):
    """Default leaves a share of face, paid when the face was due. Coupons recover nothing.

    Coupons are discounted by Z and principal by Z + Y, in the building blocks of `Model`. It is
    what Bakshi, Madan and Zhang (2006) call recovery of Treasury.

    Args:
        recovery: a decimal from 0 to 1; under an affine model, it may be a law of recovery.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.bullet(0.06, 5), model, jc.DiscountedFace(0.4)):.2f}")
    99.90
    """

    recovery: Recovery

    def __init__(self, recovery: Recovery) -> None:
        self.recovery = as_share(recovery)

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        coupon = bond.discounts(model.survival_discount)[0]
        return coupon, _recovering_when_due(bond.principal.times, bond, model, self.recovery)

    def default_value(self, bond: Debt, model: Model) -> Array:
        claim = jnp.sum(bond.principal.amounts * bond.discounts(model.discount)[1])
        return model.recovery_now(self.recovery) * claim

    def when_due(self, model: Model) -> tuple[Array, Array]:
        return floats(0.0), model.recovery_now(self.recovery)


def _recovering_when_due(t: Array, bond: Debt, model: Model, recovery: Recovery) -> Array:
    value = model.survival_discount(t) + model.paid_when_due(t, recovery, bond.settlement)
    return value / model.survival_discount(bond.settlement)
