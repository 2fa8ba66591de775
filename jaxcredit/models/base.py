"""The building blocks that a model offers to recovery schemes."""

import abc
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import FlatForwardCurve, HazardCurve, InterpolatedCurve
from jaxcredit.models.recovery import Recovery, constant
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.quadrature import after_delay, integrate, integrate_pieces

STANDARD_TENORS = (1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0)


class Model(eqx.Module):
    """The law of rates and of default, as the building blocks from which schemes make prices.

    Each block is an expectation under the pricing measure, valued today, and elementwise in its
    times, which are years. D(t) is the money-market discount factor, τ the default time and w the
    recovery. A model of your own implements the abstract methods; `Intensity` is the simplest that
    does.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> alive, recovered = model.survival_discount(5.0), model.paid_at_default(5.0, 0.4)
    >>> print(f"a zero-coupon bond is worth {100 * (alive + recovered):.2f}")
    a zero-coupon bond is worth 75.53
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
    def paid_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        """Return X(t) = E[D(τ) w 1{after < τ ≤ t}]."""

    @abc.abstractmethod
    def paid_when_due(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        """Return Y(t) = E[D(t) w 1{after < τ ≤ t}]."""

    @abc.abstractmethod
    def loss_adjusted_discount(self, t: ArrayLike, recovery: Recovery) -> Array:
        """Return M(t) = E[exp(-∫ r + (1 - w) h)], for short rate r and hazard h."""

    @abc.abstractmethod
    def shifted(self, rates: Curve, hazard: Curve | None = None) -> "Model":
        """Return the model with these curves added to its short rate and its hazard."""

    @property
    def has_hazard(self) -> bool:
        """Whether default comes at a hazard rate, which can be shifted."""
        return True

    @property
    def simulated(self) -> bool:
        """Whether values come from random paths, which the bonds of an issuer should share."""
        return False

    @property
    def knots(self) -> Array:
        """Times between which the density of default is smooth, and does not change much."""
        return floats([1 / 64, 1 / 8, 1, 4, 15, 50])

    def prepared(self) -> "Model":
        """Return an equal model in which the work that all blocks share is already done."""
        return self

    def replicates(self) -> "Model | None":
        """Return the model on each independent group of its paths, stacked, if it is simulated."""
        return None

    def recovery_now(self, recovery: Recovery) -> Array:
        """Return w for a default at this moment."""
        return constant(recovery)

    def paid_at_period_end(self, t: ArrayLike, recovery: Recovery, after: ArrayLike) -> Array:
        """Return Y where `after` may be any time, not just a settlement in a few days."""
        return self.paid_when_due(t, recovery, after)

    def default_density(self, u: Array, t: Array, recovery: Recovery) -> Array:
        """Return E[D(t) w 1{τ in du}] / du: the value of w paid at t for a default at u ≤ t."""
        paid = functools.partial(self.paid_at_period_end, t, recovery)
        return -jax.jvp(paid, (u,), (jnp.ones_like(u),))[1]

    def paid_after_delay(
        self, t: ArrayLike, recovery: Recovery, after: ArrayLike, mean_delay: Array
    ) -> Array:
        """Return E[D(τ + delay) w 1{after < τ ≤ t}], for an independent exponential delay."""

        def density(u: Array) -> Array:
            return after_delay(lambda paid: self.default_density(u, paid, recovery), u, mean_delay)

        return integrate_pieces(density, floats(after), self.knots, floats(t))

    def accrued_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike) -> Array:
        """Return E[D(τ) w (τ - after) 1{after < τ ≤ t}], the integral of X over its `after`."""
        return integrate(lambda u: self.paid_at_default(t, recovery, u), floats(after), floats(t))

    def ladder_shifts(self) -> tuple[InterpolatedCurve, InterpolatedCurve]:
        """Return a rate and a hazard curve, both zero, whose nodes are the rungs of the ladders."""
        tenors, zeros = floats(STANDARD_TENORS), jnp.zeros(len(STANDARD_TENORS))
        return FlatForwardCurve(tenors, zeros), HazardCurve(tenors, zeros)
