"""What every scheme offers."""

import abc
from typing import Self

import equinox as eqx
from jaxtyping import Array

from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery, RecoveryLaw
from jaxcredit.numerics.arrays import floats, require
from jaxcredit.schemes.debt import Debt


class Scheme(eqx.Module):
    """A rule for what a default pays, with its `recovery` as a decimal or a law.

    A scheme combines the building blocks of a `Model` into one discount curve for coupons and one
    for principal (Bonnaud, Carlier, Laurent and Vila 2012). One of your own implements `discounts`
    and `default_value`.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> coupons, principal = jc.FaceValue(0.4).discounts(jc.bullet(0.06, 5), model)
    >>> print(f"{coupons[-1]:.4f}, {principal[-1]:.4f}")
    0.7047, 0.7553
    """

    recovery: eqx.AbstractVar[Recovery]

    @abc.abstractmethod
    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        """Return the discount factors of coupons and principal at settlement, given survival."""

    @abc.abstractmethod
    def default_value(self, bond: Debt, model: Model) -> Array:
        """Return what the bond is worth, per 100, if its issuer defaults right after settlement."""

    def when_due(self, model: Model) -> tuple[Array, Array] | None:
        """Return the shares of each coupon and repayment that a default leaves to be paid when due.

        None means that a default settles the bond.
        """
        return None

    def share_of_value(self, model: Model) -> Array | None:
        """Return the share of its value that a default leaves a bond, if that is the rule."""
        return None

    def without_basis(self) -> tuple["Scheme", Array]:
        """Return the scheme under any `WithBasis`, and that basis."""
        return self, floats(0.0)

    def with_recovery(self, recovery: Recovery) -> Self:
        """Return the same scheme with another recovery."""
        scheme: Self = eqx.tree_at(lambda scheme: scheme.recovery, self, recovery)
        return scheme


def as_share(recovery: Recovery) -> Recovery:
    """Return a law as it is, and a number as an array, checked to lie between 0 and 1."""
    if isinstance(recovery, RecoveryLaw):
        return recovery
    share = floats(recovery)
    require(lambda w: (w >= 0) & (w <= 1), share, "recovery is a decimal between 0 and 1")
    return share
