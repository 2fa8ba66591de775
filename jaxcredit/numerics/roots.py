"""Newton's method and bisection, differentiated implicitly.

Written on `lax.custom_root` because optimistix's implicit gradient checks its linear solve through
a host callback, which keeps a kernel out of the compilation cache and from being exported.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.numerics.linear import invert

_Function = Callable[[Array], Array]
_MAX_STEPS, _HALVINGS = 100, 48


def newton(function: _Function, guess: Array) -> Array:
    """Return the scalar or vector x with function(x) = 0, or NaN if the steps do not settle."""
    root: Array = jax.lax.custom_root(function, guess, _iterate, solve_linear)
    return root


def bisect(function: _Function, low: float, high: float) -> Array:
    """Return the root of an increasing function, or NaN if it has none between those limits."""

    def solve(function: _Function, start: Array) -> Array:
        def halve(k: Array, below: Array) -> Array:
            middle = below + (high - low) / 2.0 ** (k + 1)
            return jnp.where(function(middle) <= 0, middle, below)

        root = jax.lax.fori_loop(0, _HALVINGS, halve, start)
        return jnp.where((root > low) & (root < high - 1e-6 * (high - low)), root, jnp.nan)

    root: Array = jax.lax.custom_root(function, jnp.asarray(low, float), solve, solve_linear)
    return root


def known_roots(conditions: _Function, x: Array, inverse: Array, order: int | None = None) -> Array:
    """Return x, with the derivatives that conditions(x) = 0 implies: all, or those up to `order`.

    Each row of x is a system of its own, with the `inverse` of its Jacobian there. An `order`
    makes a much smaller kernel: each Newton step of length zero puts one more derivative right.
    """

    def step(_: int, y: Array) -> Array:
        gap = conditions(y)
        return y - jnp.matvec(inverse, gap - jax.lax.stop_gradient(gap))

    if order is not None:
        return step(0, x) if order == 1 else jax.lax.fori_loop(0, order, step, x)

    def solve(linear: _Function, value: Array) -> Array:
        return jax.lax.custom_linear_solve(
            linear, value, lambda _, b: jnp.matvec(inverse, b), lambda _, b: jnp.vecmat(b, inverse)
        )

    return jax.lax.custom_root(conditions, x, lambda _, root: root, solve)


def inverse_jacobians(function: _Function, x: Array) -> Array:
    """Return the inverse Jacobian of each row of a function whose rows are independent."""
    units = jnp.broadcast_to(jnp.eye(x.shape[1])[:, None], (x.shape[1], *x.shape))
    slopes = jax.vmap(lambda unit: jax.jvp(function, (x,), (unit,))[1], out_axes=2)(units)
    return jax.vmap(invert)(slopes)


def solve_linear(linear: _Function, value: Array) -> Array:
    """Return the x with linear(x) = value."""
    return _divided(value, jax.jacfwd(linear)(jnp.zeros_like(value)))


def _divided(value: Array, slope: Array) -> Array:
    return invert(slope) @ value if value.ndim else value / slope


def _iterate(function: _Function, guess: Array) -> Array:
    # Convergence is quadratic, so a step this small leaves an error of the order of rounding.
    tolerance = np.finfo(guess.dtype).eps ** 0.6

    def moving(x: Array, step: Array) -> Array:
        return jnp.any(jnp.abs(step) > tolerance * (1 + jnp.abs(x)))

    def advance(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        x, _, count = state
        if x.ndim:
            slope, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
        else:
            value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        step = _divided(value, slope)
        return x - step, step, count + 1

    def going(state: tuple[Array, Array, int]) -> Array:
        return moving(*state[:2]) & (state[2] < _MAX_STEPS)

    x, step, _ = jax.lax.while_loop(going, advance, (guess, jnp.full_like(guess, jnp.inf), 0))
    return jnp.where(moving(x, step), jnp.nan, x)
