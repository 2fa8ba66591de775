"""Integration of smooth functions that may decay fast from the lower limit."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import in_any_row
from jaxcredit.numerics.roots import solve_linear


def _graded_rule(edges: Host, order: int) -> tuple[Host, Host]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (nodes + 1)).ravel(), (half_widths * weights).ravel()


_NODES, _WEIGHTS = _graded_rule(np.append(0, 1 / 3.0 ** np.arange(6, -1, -1)), 10)


def integrate(integrand: Callable[[Array], Array], start: Array, end: Array) -> Array:
    """Integrate an elementwise function from each `start` to its `end`.

    Gauss-Legendre panels shrink towards `start`, where a high hazard puts all the mass:
    exp(-k u) over [0, 1] comes out within 1e-9 relative for any k up to 5,000.
    """
    width = end - start
    values = jax.vmap(lambda node: integrand(start + node * width))(_NODES)
    return width * jnp.tensordot(_WEIGHTS, values, axes=1)


_PIECE_NODES, _PIECE_WEIGHTS = _graded_rule(np.array([0, 1]), 10)


def integrate_pieces(
    integrand: Callable[[Array], Array], start: Array, knots: Array, end: Array
) -> Array:
    """Integrate an elementwise function from `start` to `end`, with ten nodes between knots.

    Pieces are taken one at a time, so that a costly integrand needs little memory.
    """
    start, end = jnp.broadcast_arrays(start, end)
    edges = jnp.pad(jnp.sort(knots), 1, constant_values=(-jnp.inf, jnp.inf))

    def inside(edge: Array) -> Array:
        return jnp.where(edge < start, start, jnp.where(edge > end, end, edge))

    def over(piece: tuple[Array, Array]) -> Array:
        low, high = map(inside, piece)
        values = jax.vmap(lambda node: integrand(low + node * (high - low)))(_PIECE_NODES)
        return (high - low) * jnp.tensordot(_PIECE_WEIGHTS, values, axes=1)

    @jax.checkpoint
    def add_piece(total: Array, piece: tuple[Array, Array]) -> tuple[Array, None]:
        reached = in_any_row(~jnp.all(piece[0] > jnp.maximum(start, end)))
        return jax.lax.cond(reached, lambda: total + over(piece), lambda: total), None

    return jax.lax.scan(add_piece, jnp.zeros_like(start), (edges[:-1], edges[1:]))[0]


def gamma_rule(shape: Array, order: int) -> tuple[Array, Array]:
    """Return nodes and weights for a mean over the unit-scale gamma distribution.

    This is generalised Gauss-Laguerre quadrature. The nodes are the roots of the last orthonormal
    polynomial, found by bisection, since an eigenvalue routine would put LAPACK in a kernel.
    """

    def polynomials(x: Array) -> Array:
        def following(last: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
            value = ((2 * k + shape - x) * last[1] - last[0]) / jnp.sqrt((k + 1) * (k + shape))
            return (last[1] * jnp.sqrt((k + 1) * (k + shape)), value), value

        return jax.lax.scan(following, (0 * x, 1 + 0 * x), jnp.arange(order))[1]

    def bisect(_: Callable[[Array], Array], rank: Array) -> Array:
        def halve(k: Array, low: Array) -> Array:
            middle = low + (4 * order + 2 * shape) / 2.0 ** (k + 1)
            # The changes of sign along the polynomials count the roots below (Sturm).
            below = jnp.diff(polynomials(middle) < 0, prepend=False).sum()
            return jnp.where(below <= rank, middle, low)

        return jax.lax.fori_loop(0, 64, halve, 0 * rank)

    def node(rank: Array) -> tuple[Array, Array]:
        x = jax.lax.custom_root(lambda x: polynomials(x)[-1], rank, bisect, solve_linear)
        return x, 1 / (1 + jnp.sum(polynomials(x)[:-1] ** 2))

    return jax.vmap(node)(jnp.arange(order, dtype=float))


def after_delay(function: Callable[[Array], Array], t: Array, mean_delay: Array) -> Array:
    """Return the mean of function(t + delay) over an exponential delay."""
    nodes, weights = np.polynomial.laguerre.laggauss(16)
    values = jax.vmap(lambda node: function(t + mean_delay * node))(nodes)
    return jnp.tensordot(weights, values, axes=1)
