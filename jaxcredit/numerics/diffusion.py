"""A standard normal variable that diffuses on a fixed grid, in steps of any length.

An Ornstein-Uhlenbeck process over its own standard deviation is standard normal at every time, so
one grid serves all dates. A step whose ends have the correlation ρ multiplies the n-th Hermite
component of a function by ρ^n (Mehler's formula). The components here are the eigenvectors of the
process's generator in a basis of sinc functions (Colbert and Miller, 1992).
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import Polynomial

from jaxcredit.numerics.arrays import Host, floats, fusion_barrier
from jaxcredit.numerics.special import exp

NODES = 48
_REACH = 4.6
# The half width, in cells, over which a kink is rounded.
_CELLS = 2.4
_product = functools.partial(jnp.matmul, precision=jax.lax.Precision.HIGHEST)


class Grid(NamedTuple):
    """The nodes, their probabilities, and the matrices to and from components of each `order`."""

    nodes: Host
    weights: Host
    orders: Host
    analysis: Host
    synthesis: Host

    def decay(self, log_correlation: Array) -> Array:
        """Return what a step leaves of each component, on a new last axis."""
        return exp(log_correlation[..., None] * floats(self.orders)[None])

    def expected(self, values: Array, decay: Array) -> Array:
        """Return the mean, from each node, of values a step later. Each axis is a variable."""
        return _along_each_axis(values, self.analysis, decay, self.synthesis)

    def spread_out(self, masses: Array, decay: Array) -> Array:
        """Return where masses are a step later."""
        return _along_each_axis(masses, self.synthesis.T, decay, self.analysis.T)


@functools.cache
def grid() -> Grid:
    """Return the grid. A constant stays constant on it, and its variance is exactly 1."""
    z, cell = np.linspace(-_REACH, _REACH, NODES, retstep=True)
    apart = np.abs(np.subtract.outer(np.arange(NODES), np.arange(NODES)))
    curvature = np.where(apart, 2 * (-1.0) ** apart / np.maximum(apart, 1) ** 2, np.pi**2 / 3)
    orders, vectors = np.linalg.eigh(curvature / cell**2 + np.diag(z**2 / 4))
    root = np.abs(vectors[:, 0])
    nodes = z / np.sqrt(root**2 @ z**2)
    return Grid(nodes, root**2, orders - orders[0], vectors * root[:, None], vectors.T / root)


def positive_part(values: Array) -> Array:
    """Return max(values, 0), with its kink rounded over the nearest cells of the grid.

    A kink between nodes would make a sum over them jump in its slope whenever the kink crossed a
    node. The rounding has no second moment, so its bias is of the fourth order in a cell's width.
    The outermost nodes, which have almost no weight, are left as they are.
    """
    values = fusion_barrier(values)

    def squared_slope(along: Array) -> Array:
        inner = (along[2:] - along[:-2]) / 2
        return jnp.pad(inner, [(1, 1)] + [(0, 0)] * (along.ndim - 1)) ** 2

    squares = squared_slope(values) + (squared_slope(values.T).T if values.ndim > 1 else 0)
    return _rounded(values, squares)


def straight_positive_part(values: Array) -> Array:
    """Do as `positive_part`, more cheaply, for values that are nearly linear in the nodes."""
    middle = (NODES // 2,) * values.ndim
    beside = [(*middle[:k], NODES // 2 - 1, *middle[k + 1 :]) for k in range(values.ndim)]
    return _rounded(values, sum((values[middle] - values[node]) ** 2 for node in beside))


def _rounded(values: Array, squared_slope: Array | int) -> Array:
    width = _CELLS * jnp.sqrt(squared_slope + 1e-24)
    near = jnp.abs(values) < width
    square = jnp.where(near, values / width, 0.0) ** 2
    *lower, modulus = _rounded_modulus()
    for coefficient in reversed(lower):
        modulus = modulus * square + coefficient
    return jnp.where(near, (values + width * modulus) / 2, jnp.where(values > 0, values, 0.0))


@functools.cache
def _rounded_modulus() -> list[Any]:
    """Return |u| averaged under the kernel (1 - u²)³ (3 - 11 u²), by powers of u²."""
    kernel = Polynomial([1, 0, -1]) ** 3 * Polynomial([3, 0, -11])
    modulus = (kernel / kernel.integ()(1)).integ(2)
    return list((modulus + 1 - modulus(1)).coef[::2].tolist())


def _along_each_axis(values: Array, first: Host, scale: Array, second: Host) -> Array:
    for _ in range(values.ndim):
        scaled = _product(values, floats(first)) * scale.reshape(*[1] * (values.ndim - 1), -1)
        values = _product(scaled, floats(second)).T
    return values
