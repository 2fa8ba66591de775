"""The building blocks that a model offers to recovery schemes."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import FlatForwardCurve, HazardCurve, InterpolatedCurve
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.quadrature import integrate

STANDARD_TENORS = (1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)


class Model(eqx.Module):
    """Expectations under the pricing measure, elementwise in their times, valued today.

    D(t) is the money-market discount factor, τ the default time and w the recovery.
    """

    @abc.abstractmethod
    def discount(self, t: ArrayLike) -> Array:
        """Return B(t) = E[D(t)], the default-free discount factor."""

    @abc.abstractmethod
    def survival(self, t: ArrayLike) -> Array:
        """Return S(t), the probability that τ > t."""

    @abc.abstractmethod
    def survival_discount(self, t: ArrayLike) -> Array:
        """Return Z(t) = E[D(t) 1{τ > t}]."""

    @abc.abstractmethod
    def paid_at_default(self, t: ArrayLike, recovery: ArrayLike, after: ArrayLike = 0.0) -> Array:
        """Return X(t) = E[D(τ) w 1{after < τ ≤ t}]."""

    @abc.abstractmethod
    def paid_when_due(self, t: ArrayLike, recovery: ArrayLike, after: ArrayLike = 0.0) -> Array:
        """Return Y(t) = E[D(t) w 1{after < τ ≤ t}]."""

    @abc.abstractmethod
    def loss_adjusted_discount(self, t: ArrayLike, recovery: ArrayLike) -> Array:
        """Return M(t) = E[exp(-∫ r + (1 - w) h)], for short rate r and hazard h."""

    @abc.abstractmethod
    def shifted(self, rates: Curve, hazard: Curve) -> "Model":
        """Return the model with these curves added to its short rate and its hazard."""

    def accrued_at_default(self, t: ArrayLike, recovery: ArrayLike, after: ArrayLike) -> Array:
        """Return E[D(τ) w (τ - after) 1{after < τ ≤ t}], the integral of X over its `after`."""
        return integrate(lambda u: self.paid_at_default(t, recovery, u), floats(after), floats(t))

    def ladder_shifts(self) -> tuple[InterpolatedCurve, InterpolatedCurve]:
        """Return a rate and a hazard curve, both zero, whose nodes are the rungs of the ladders."""
        tenors, zeros = floats(STANDARD_TENORS), jnp.zeros(len(STANDARD_TENORS))
        return FlatForwardCurve(tenors, zeros), HazardCurve(tenors, zeros)
