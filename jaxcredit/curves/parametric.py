"""Curves given by a formula."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.numerics.arrays import Numbers, floats, require


class FlatCurve(Curve):
    """One continuously compounded rate at every time: discount(t) = exp(-rate × t).

    Args:
        rate: an interest rate or a hazard rate, as a decimal.

    >>> import jaxcredit as jc
    >>> print(f"{jc.FlatCurve(0.04).discount(10.0):.4f}")
    0.6703
    """

    rate: Array

    def __init__(self, rate: Numbers) -> None:
        self.rate = floats(rate)

    def integral(self, t: ArrayLike) -> Array:
        return self.rate * floats(t)

    def later(self, years: ArrayLike) -> "FlatCurve":
        return self

    @property
    def piecewise_flat(self) -> bool:
        return True


class OnwardCurve(Curve):
    """A constant hazard, given survival to `start`."""

    start: Array
    rate: Array

    def integral(self, t: ArrayLike) -> Array:
        return self.rate * (floats(t) - self.start)

    @property
    def piecewise_flat(self) -> bool:
        return True


class NelsonSiegelCurve(Curve):
    """The curve of Nelson and Siegel (1987).

        forward(t) = beta0 + (beta1 + beta2 t / tau) exp(-t / tau)

    Args:
        beta0: the long rate, as a decimal.
        beta1: the short rate less the long one.
        beta2: the size of the hump.
        tau: the time, in years, near which the hump lies.

    >>> import jaxcredit as jc
    >>> curve = jc.NelsonSiegelCurve(0.05, -0.02, 0.01, 2.0)
    >>> print(f"{curve.zero(0.0):.4f}, {curve.zero(10.0):.4f}")
    0.0300, 0.0479
    """

    beta0: Array = eqx.field(converter=floats)
    beta1: Array = eqx.field(converter=floats)
    beta2: Array = eqx.field(converter=floats)
    tau: Array = eqx.field(converter=floats)

    def __check_init__(self) -> None:
        require(lambda tau: tau > 0, self.tau, "tau must be positive")

    def integral(self, t: ArrayLike) -> Array:
        t = floats(t)
        return self.beta0 * t + _decaying_terms(t, self.beta1, self.beta2, self.tau)


class SvenssonCurve(Curve):
    """The curve of Svensson (1994), in which several central banks publish their rates.

        forward(t) = that of `NelsonSiegelCurve` + beta3 (t / tau2) exp(-t / tau2)

    Args:
        beta0, beta1, beta2, tau: as for `NelsonSiegelCurve`.
        beta3: the size of the second hump, as a decimal.
        tau2: the time, in years, near which it lies.

    >>> import jaxcredit as jc
    >>> curve = jc.SvenssonCurve(0.05, -0.02, 0.01, 2.0, -0.02, 10.0)
    >>> print(f"{curve.zero(10.0):.4f}")
    0.0427
    """

    beta0: Array = eqx.field(converter=floats)
    beta1: Array = eqx.field(converter=floats)
    beta2: Array = eqx.field(converter=floats)
    tau: Array = eqx.field(converter=floats)
    beta3: Array = eqx.field(converter=floats)
    tau2: Array = eqx.field(converter=floats)

    def __check_init__(self) -> None:
        require(lambda tau: tau > 0, self.tau, "tau must be positive")
        require(lambda tau: tau > 0, self.tau2, "tau2 must be positive")

    def integral(self, t: ArrayLike) -> Array:
        first = NelsonSiegelCurve(self.beta0, self.beta1, self.beta2, self.tau).integral(t)
        return first + _decaying_terms(floats(t), 0.0, self.beta3, self.tau2)


def _decaying_terms(t: Array, slope: ArrayLike, hump: Array, tau: Array) -> Array:
    """Return the integral of (slope + hump u / tau) exp(-u / tau) over [0, t]."""
    return -(hump + slope) * tau * jnp.expm1(-t / tau) - hump * t * jnp.exp(-t / tau)
