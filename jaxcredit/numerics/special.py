"""The exponential, its means, and other special functions."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxcredit.numerics.arrays import fusion_barrier

# log 2 in two parts, of which the first has so few bits that its multiples are exact.
_LOG_2 = 0.693145751953125, 1.42860682030941723212e-6
# By power: the gap below which the series is used, and the terms that make it exact to rounding.
# The closed form loses a factor of the gap for each power, so it must take over later.
_SERIES = [(0.03, 8), (0.25, 12)]
_MILLS_CENTRE = 5.0
_TINY = 1e-9


@jax.custom_jvp
def exp(x: Array) -> Array:
    """Return e^x. Its derivatives keep the value, which XLA would work out again for each."""
    return jnp.exp(x)


@jax.custom_jvp
@jax.jit
def series_exp(x: Array) -> Array:
    """Return e^x as 2^n e^r, with a whole n and the Taylor series of e^r, to rounding.

    XLA's own float64 exponential divides, and on a CPU takes about twice as long. This takes far
    longer to compile, so it is for loops that do little else.
    """
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    # At these limits 2^n has the bits of zero and of infinity.
    x = jnp.where(x < -709, -709.0, jnp.where(x > 710, 710.0, x))
    n = jnp.round(x * (1 / math.log(2)))
    rest = x - n * _LOG_2[0] - n * _LOG_2[1]
    series = polynomial(rest, [1 / math.factorial(k) for k in range(14)])
    return series * ((n + (2**52 + 1023)).view(jnp.int64) << 52).view(jnp.float64)


def _exp_derivative(
    function: Callable[[Array], Array], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    value = fusion_barrier(function(*primals))
    return value, value * tangents[0]


exp.defjvp(functools.partial(_exp_derivative, exp))
series_exp.defjvp(functools.partial(_exp_derivative, series_exp))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)
def mean_decay(gap: Array, power: int = 0) -> Array:
    """Return ∫ u^power exp(-u gap) over [0, 1], which is smooth through gap = 0.

    For power 0 it is (1 - exp(-gap)) / gap. Its derivatives are higher powers, which keeps
    compiled kernels small.
    """
    below, terms = _SERIES[min(power, 1)]
    small = jnp.abs(gap) < below
    series = polynomial(-gap, [1 / (math.factorial(k) * (k + power + 1)) for k in range(terms)])
    decay, inverse = exp(-gap), 1 / jnp.where(small, 1.0, gap)
    closed = (1 - decay) * inverse
    for k in range(1, power + 1):
        closed = (k * closed - decay) * inverse
    return jnp.where(small, series, closed)


@mean_decay.defjvp
def _derivative(power: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value, higher = fusion_barrier((mean_decay(*primals, power), mean_decay(*primals, power + 1)))
    return value, -higher * tangents[0]


@jax.jit
def mills_ratio(x: Array) -> Array:
    """Return Φ(-x) / φ(x) for x ≥ 0, to rounding, with one division and no branch.

    (x + K) times it is smooth in (x - K) / (x + K), so a short series in that gives it.
    """
    inverse = 1 / (x + _MILLS_CENTRE)
    return inverse * polynomial(1 - 2 * _MILLS_CENTRE * inverse, _mills_series())


@functools.cache
def _mills_series() -> list[float]:
    def smooth(u: Any) -> Any:
        x = _MILLS_CENTRE * (1 + u) / (1 - u)
        return (x + _MILLS_CENTRE) * math.sqrt(math.pi / 2) * scipy.special.erfcx(x / math.sqrt(2))

    series = np.polynomial.chebyshev.chebinterpolate(smooth, 21)
    return np.polynomial.chebyshev.cheb2poly(series).tolist()


def black(forward: Array, strike: Array, deviation: Array, sign: Array) -> Array:
    """Return E[(sign (X - strike))+], for a lognormal X with that mean and deviation of its log."""
    forward, strike = jnp.maximum(forward, _TINY), jnp.maximum(strike, _TINY)
    d = jnp.log(forward / strike) / deviation + deviation / 2
    return sign * (forward * ndtr(sign * d) - strike * ndtr(sign * (d - deviation)))


def chi_squared_quantile(share: float, freedom: Array) -> Array:
    """Return it for any degrees of freedom from 1 up, to 1e-7, with none of `gammainc`'s loops.

    The cube root of quantile / freedom is smooth in 1 / √freedom (Wilson and Hilferty, 1931).
    """
    u = np.linspace(0.005, 1, 200)
    roots = np.cbrt(scipy.special.chdtri(u**-2, 1 - share) * u**2)
    series = np.polynomial.polynomial.polyfit(u, roots, 15).tolist()
    return freedom * polynomial(jax.lax.rsqrt(freedom), series) ** 3


def polynomial(x: Array, coefficients: list[Any]) -> Array:
    """Return Σ coefficients[k] x^k by Estrin's scheme, whose steps a processor can overlap."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [a + x * b for a, b in zip(coefficients[::2], coefficients[1::2], strict=False)]
    return polynomial(x * x, pairs + coefficients[2 * len(pairs) :])
