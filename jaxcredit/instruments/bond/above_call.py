"""A bond that trades above the price at which it can be called.

No spread explains such a price: a model would call the bond at once, and give it a spread of
thousands of basis points below zero and no risk. The market expects the issuer to wait, as
refinancing has its costs. So the bond is valued as if each call cost the issuer that much more.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import CashFlows

LOWEST_SPREAD = -0.015
"""No bond is held to a later call for less than this over the default-free curve."""


def excess_over_call(
    bond: CashFlows,
    clean: Float[Array, ""],
    curve: Curve,
    coupon: Float[Array, ""],
    notice: Float[Array, ""],
) -> Float[Array, ""]:
    """Return how far a price is above the most that the bond's calls allow, per 100; or zero.

    For a call that is open, that most is near the call's price. For a later one, it is the value of
    the payments until the call at the `LOWEST_SPREAD`, less what the days of notice add to that.

    Args:
        bond: with its `calls`.
        clean: its price, per 100.
        curve: the default-free one.
        coupon: its current rate, as a decimal.
        notice: the years between the announcement of a call and its payment.
    """
    rich = curve + FlatCurve(LOWEST_SPREAD)

    def value(ended: CashFlows) -> Array:
        return ended.value(*ended.discounts(rich.discount))

    called = bond.projected(curve.discount).worst(value)
    carry_in_notice = FACE * (coupon - rich.zero(notice)) * notice
    most = value(called) - bond.accrued - carry_in_notice
    return jnp.where(called.maturity < bond.maturity, jnp.maximum(clean - most, 0), 0)
