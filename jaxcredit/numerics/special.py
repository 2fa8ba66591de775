"""Special functions with removable singularities."""

import math

import jax.numpy as jnp
from jaxtyping import Array

# The series is exact to rounding below this, and the quotient's third derivative is good above.
_SERIES_BELOW = 0.03
_SERIES_TERMS = 9


def mean_decay(exponents: Array) -> Array:
    """Return the mean of exp(-u) between each exponent a and the next one b, along the first axis.

    It is (exp(-a) - exp(-b)) / (b - a), and smooth through b = a.
    """
    decays, gap = jnp.exp(-exponents), exponents[1:] - exponents[:-1]
    small = jnp.abs(gap) < _SERIES_BELOW
    near, far = jnp.where(small, gap, 0.0), jnp.where(small, 1.0, gap)
    series = jnp.zeros_like(gap)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 / math.factorial(k) - near * series
    return jnp.where(small, decays[:-1] * series, (decays[:-1] - decays[1:]) / far)
