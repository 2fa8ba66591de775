"""A spread between an issuer's bonds and its credit default swaps."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery
from jaxcredit.numerics.arrays import floats
from jaxcredit.schemes.base import Scheme
from jaxcredit.schemes.debt import Debt


class WithBasis(Scheme):
    """Another scheme, with both discount curves multiplied by exp(basis × time from settlement).

    A CDS takes only the recovery from its scheme, and does not see the basis.

    Args:
        scheme: what a default pays.
        basis: the CDS spread less the bond's, as a decimal. It is negative for a cheap bond.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.bullet(0.06, 5), model, jc.WithBasis(jc.FaceValue(0.4), -0.005)):.2f}")
    98.22
    """

    scheme: Scheme
    basis: Array

    def __init__(self, scheme: Scheme, basis: ArrayLike) -> None:
        self.scheme, self.basis = scheme, floats(basis)

    @property  # type: ignore[misc]
    def recovery(self) -> Recovery:  # type: ignore[override]
        return self.scheme.recovery

    def with_recovery(self, recovery: Recovery) -> Self:
        return eqx.tree_at(lambda outer: outer.scheme, self, self.scheme.with_recovery(recovery))

    def without_basis(self) -> tuple[Scheme, Array]:
        scheme, basis = self.scheme.without_basis()
        return scheme, basis + self.basis

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        coupon, principal = self.scheme.discounts(bond, model)
        coupon *= jnp.exp(self.basis * (bond.coupons.times - bond.settlement))
        return coupon, principal * jnp.exp(self.basis * (bond.principal.times - bond.settlement))

    def default_value(self, bond: Debt, model: Model) -> Array:
        if (share := self.share_of_value(model)) is not None:
            return share * bond.value(*self.discounts(bond, model))
        return self.scheme.default_value(bond, model)

    def share_of_value(self, model: Model) -> Array | None:
        return self.scheme.share_of_value(model)
