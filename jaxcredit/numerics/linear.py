"""Small linear systems, without LAPACK.

On a CPU, JAX spreads a batch of LAPACK calls over XLA's threads and blocks one of them to wait.
Two such calls at once can take every thread and hang, so batch kernels must not make any.
"""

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

    def eliminate(
        last: tuple[Array, Array], row: Array
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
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
    return jax.lax.scan(
        substitute, zero, jax.lax.scan(eliminate, (zero, zero), rows)[1], reverse=True
    )[1]


def invert(matrix: Array) -> Array:
    """Invert a matrix that needs no pivoting, such as a nearly triangular one, by Gauss-Jordan."""

    def eliminate(rows: Array, k: Array) -> tuple[Array, None]:
        pivot = rows[k] / rows[k, k]
        return (rows - rows[:, k, None] * pivot[None]).at[k].set(pivot), None

    size = len(matrix)
    return jax.lax.scan(eliminate, jnp.hstack([matrix, jnp.eye(size)]), jnp.arange(size))[0][
        :, size:
    ]
