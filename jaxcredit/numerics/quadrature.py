"""Integration of smooth functions that may decay fast from the lower limit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.numerics.arrays import Host


def _graded_rule(edges: Host, order: int) -> tuple[Host, Host]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (nodes + 1)).ravel(), (half_widths * weights).ravel()


_NODES, _WEIGHTS = _graded_rule(
    np.array([0, 1 / 729, 1 / 243, 1 / 81, 1 / 27, 1 / 9, 1 / 3, 1]), 10
)


def integrate(integrand: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Integrate an elementwise function from each `start` to its `end`.

    Gauss-Legendre panels shrink towards `start`, where a high hazard puts all the mass:
    exp(-k u) over [0, 1] comes out within 1e-11 relative for any k up to 5,000.
    """
    width = end - start
    values = jax.vmap(lambda node: integrand(start + node * width))(_NODES)
    return width * jnp.tensordot(_WEIGHTS, values, axes=1)
