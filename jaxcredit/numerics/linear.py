"""Small linear systems, without LAPACK.

On a CPU, JAX spreads a batch of LAPACK calls over XLA's threads and blocks one of them to wait.
Two such calls at once can take every thread and hang, so batch kernels must not make any.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array


def solve_lower(matrix: Array, target: Array) -> Array:
    """Solve a lower-triangular system; what lies above the diagonal is ignored."""

    def substitute(x: Array, row: tuple[Array, Array, Array, Array]) -> tuple[Array, None]:
        unit, weights, pivot, value = row
        return x + unit * (value - jnp.sum(weights * x)) / pivot, None

    rows = jnp.eye(len(target)), matrix, jnp.diag(matrix), target
    return jax.lax.scan(substitute, jnp.zeros_like(target), rows)[0]


def solve_tridiagonal(diagonal: Array, beside: Array, target: Array) -> Array:
    """Solve a symmetric, diagonally dominant system by the Thomas algorithm."""

    def eliminate(last: Any, row: Array) -> tuple[Any, Any]:
        before, middle, after, value = row
        pivot = middle - before * last[0]
        reduced = after / pivot, (value - before * last[1]) / pivot
        return reduced, reduced

    def substitute(following: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        x = row[1] - row[0] * following
        return x, x

    if not target.size:
        return target
    zero = jnp.zeros(())
    rows = jnp.stack([jnp.pad(beside, (1, 0)), diagonal, jnp.pad(beside, (0, 1)), target], axis=1)
    reduced = jax.lax.scan(eliminate, (zero, zero), rows)[1]
    return jax.lax.scan(substitute, zero, reduced, reverse=True)[1]


def solve(matrix: Array, targets: Array) -> Array:
    """Solve for each column of `targets` by Gauss-Jordan elimination, with no pivoting.

    The matrix must be positive definite or nearly triangular. Axes after its first two are a batch.
    """
    size = len(matrix)
    place = jnp.arange(size).reshape(-1, *[1] * (matrix.ndim - 1))

    def eliminate(k: Array, rows: Array) -> Array:
        pivot = (rows[k] / rows[k, k][None])[None]
        return jnp.where(place == k, pivot, rows - rows[:, k][:, None] * pivot)

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, targets]))[:, size:]


def invert(matrix: Array) -> Array:
    """Invert a matrix that `solve` can take."""
    return solve(matrix, jnp.eye(len(matrix)))


def invert_with_pivots(matrix: Array) -> Array:
    """Invert any matrix that has an inverse, by taking the largest pivot in each column."""
    size, place = len(matrix), jnp.arange(len(matrix))

    def eliminate(k: Array, rows: Array) -> Array:
        largest = jnp.argmax(jnp.abs(rows[:, k]) * (place >= k))
        pivot = (rows[largest] / rows[largest, k])[None]
        rows = jnp.where(place[:, None] == largest, rows[k][None], rows)
        return jnp.where(place[:, None] == k, pivot, rows - rows[:, k][:, None] * pivot)

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


def cholesky(matrix: Array) -> Array:
    """Return the lower-triangular L with L L' = matrix."""

    def column(rest: Array, k: Array) -> tuple[Array, Array]:
        found = rest[k] / jnp.sqrt(rest[k, k]) * (jnp.arange(len(rest)) >= k)
        return rest - jnp.outer(found, found), found

    return jax.lax.scan(column, matrix, jnp.arange(len(matrix)))[1].T
