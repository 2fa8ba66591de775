"""What every curve offers."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxcredit.numerics.arrays import divide, floats


class Curve(eqx.Module):
    """A continuously compounded rate as a function of time in years.

    As a hazard curve, `forward` is the hazard rate and `discount` the survival probability.
    A new curve implements `integral`, and `knots` if its forward rate is not smooth.

    Rates are decimals. Curves can be added to one another, and multiplied by a number.

    >>> import jaxcredit as jc
    >>> class Rising(jc.Curve):
    ...     def integral(self, t):
    ...         return 0.02 * t + 0.001 * t**2
    >>> print(f"{(Rising() + jc.FlatCurve(0.01)).forward(5.0):.3f}")
    0.040
    """

    @abc.abstractmethod
    def integral(self, t: Float[ArrayLike, "*t"]) -> Float[Array, "*t"]:
        """Return the integral of the forward rate from 0 to t, which is -log discount(t)."""

    @property
    def knots(self) -> Float[Array, " knots"]:
        """The times between which the forward rate is smooth."""
        return jnp.zeros(0)

    @property
    def piecewise_flat(self) -> bool:
        """Whether the forward rate is constant between knots, which allows closed forms."""
        return False

    @property
    def flat(self) -> bool:
        """Whether the curve is, by its kind, one rate at every time."""
        return self.piecewise_flat and not self.knots.size

    def discount(self, t: Float[ArrayLike, "*t"]) -> Float[Array, "*t"]:
        """Return exp(-integral(t))."""
        return jnp.exp(-self.integral(t))

    def forward(self, t: Float[ArrayLike, "*t"]) -> Float[Array, "*t"]:
        """Return the instantaneous forward rate; at a jump, the rate that ends there."""
        t = floats(t)
        rate: Array = jax.jvp(self.integral, (t,), (jnp.ones_like(t),))[1]
        return rate

    def zero(self, t: Float[ArrayLike, "*t"]) -> Float[Array, "*t"]:
        """Return the zero rate integral(t) / t, and its limit at t = 0."""
        t = floats(t)
        return jnp.where(t == 0, self.forward(t), divide(self.integral(t), t))

    def later(self, years: ArrayLike) -> "Curve":
        """Return the curve that will hold in some `years` if its forward rates are realised.

        Its discount(t) is discount(years + t) / discount(years).

        >>> import jaxcredit as jc
        >>> curve = jc.FlatForwardCurve([1, 2], [0.02, 0.03])
        >>> print(f"{curve.later(1.0).zero(1.0):.4f}")
        0.0400
        """
        return Offset(self, floats(years))

    def __add__(self, other: "Curve") -> "Curve":
        """Return the curve whose rates are the sum of the two curves'."""
        return _Sum(self, other)

    def __mul__(self, factor: ArrayLike) -> "Curve":
        """Return the curve whose rates are this one's times a number."""
        return _Scaled(self, floats(factor))

    __rmul__ = __mul__


class _Sum(Curve):
    first: Curve
    second: Curve

    def integral(self, t: ArrayLike) -> Array:
        return self.first.integral(t) + self.second.integral(t)

    @property
    def knots(self) -> Array:
        return jnp.concatenate([self.first.knots, self.second.knots])

    @property
    def piecewise_flat(self) -> bool:
        return self.first.piecewise_flat and self.second.piecewise_flat


class _Scaled(Curve):
    curve: Curve
    factor: Array

    def integral(self, t: ArrayLike) -> Array:
        return self.factor * self.curve.integral(t)

    @property
    def knots(self) -> Array:
        return self.curve.knots

    @property
    def piecewise_flat(self) -> bool:
        return self.curve.piecewise_flat


class Offset(Curve):
    """The forward rates of a curve from some `years` on. If those are negative, it starts at 0."""

    curve: Curve
    years: Array

    def integral(self, t: ArrayLike) -> Array:
        start, end = jnp.maximum(self.years, 0), self.years + floats(t)
        return self.curve.integral(jnp.where(end < 0, 0.0, end)) - self.curve.integral(start)

    @property
    def knots(self) -> Array:
        return jnp.maximum(jnp.pad(self.curve.knots, (1, 0)) - self.years, 0)
