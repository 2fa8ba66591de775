"""A bond's promises as arrays, with every date already turned into a time."""

from typing import Any, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

FACE = 100.0

Leaf: TypeAlias = Any
"""NumPy arrays while schedules are built and stacked; JAX arrays in a kernel."""


class Payments(eqx.Module):
    """Amounts per 100 of face, in order of time.

    Attributes:
        times: ACT/365F years from the quote date to each payment, for discounting.
        amounts: what is paid; zero in padding.
        terms: years from settlement to each due date in the bond's day count, for its yield.
    """

    times: Float[Leaf, " payments"]
    amounts: Float[Leaf, " payments"]
    terms: Float[Leaf, " payments"]


class CashFlows(eqx.Module):
    """What the buyer of a bond is promised. Coupons and principal differ at default.

    Attributes:
        coupons: one for each remaining period, even if it pays nothing.
        principal: the repayments of face.
        period_starts: the time from which each coupon accrues.
        accruals: each coupon per unit of coupon rate and of face, in years.
        accrued: the interest that the buyer pays on top of the clean price, per 100.
        accrued_years: the same per unit of coupon rate and of face.
        settlement: the time at which the price is paid.
        frequency: coupons a year, and the compounding of the yield.
    """

    coupons: Payments
    principal: Payments
    period_starts: Float[Leaf, " coupons"]
    accruals: Float[Leaf, " coupons"]
    accrued: Float[Leaf, ""]
    accrued_years: Float[Leaf, ""]
    settlement: Float[Leaf, ""]
    frequency: Float[Leaf, ""]

    def value(self, coupon_discount: Array, principal_discount: Array) -> Array:
        """Return the sum of every payment times its discount factor, per 100."""
        coupons = jnp.sum(self.coupons.amounts * coupon_discount)
        return coupons + jnp.sum(self.principal.amounts * principal_discount)
