"""Special functions with removable singularities."""

import math

import jax.numpy as jnp
from jaxtyping import Array

# The series is exact to rounding below this, and the quotient's third derivative is good above.
_SERIES_BELOW = 0.1
_SERIES_TERMS = 11


def mean_decay(x: Array) -> Array:
    """Return (1 - exp(-x)) / x, the mean of exp(-u) over [0, x], smooth through x = 0."""
    small = jnp.abs(x) < _SERIES_BELOW
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = jnp.zeros_like(x)
    for k in range(_SERIES_TERMS, 0, -1):
        series = 1 / math.factorial(k) - near * series
    return jnp.where(small, series, (1 - jnp.exp(-far)) / far)
