"""Levenberg-Marquardt with bounds. Each fit of a block takes its own steps, and stops by itself."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.calibrate.objective import MIN_DAMPING, Linear, Problem, Progress, Quadratic, Solver
from jaxcredit.numerics.batched import select

_ROUNDING, _SMALL_SHARE = 1e-11, 1e-4
_MAX_STEPS = 500
_CAUTIOUS_STEPS = 2
_STEPS_BEFORE_SECANT = 4
_SOLVES_AT_BOUNDS = 4
_MAX_MOVE = 1.0
_MAX_DAMPING = 1e12


class LevenbergMarquardt(Solver):
    """A fit stops when a step would gain less than `tolerance` times 1 + loss."""

    tolerance: ArrayLike

    def step(self, problem: Problem, now: Progress, linear: Linear) -> tuple[Progress, Linear]:
        x, here, damping, steps, going = now
        step = _bounded_step(problem, x, here, damping, going & (steps >= 0))
        promised = here.gain(step)
        # An undamped step promises at least as much, so only the rest need a look.
        sure = (steps < 0) | (promised > self.tolerance * (1 + here.loss))
        unsure = jax.lax.cond(
            jnp.any(going & ~sure),
            lambda: problem.remaining_gain(x, here) > self.tolerance,
            lambda: sure,
        )
        going &= (sure | unsure) & (damping < _MAX_DAMPING) & (steps < _MAX_STEPS)
        at = now._replace(going=going), linear
        return jax.lax.cond(going.any(), lambda: _try(problem, *at, step, promised), lambda: at)


def _try(
    problem: Problem, now: Progress, linear: Linear, step: Array, promised: Array
) -> tuple[Progress, Linear]:
    """Price each fit's step, and keep it if it is better."""
    (x, here, damping, steps, going), owner = now, problem.block.owner
    trial = problem.linear(moved := jnp.clip(x + step, problem.lower, problem.upper), going)
    tried = problem.expand(moved, trial, close=(steps >= _CAUTIOUS_STEPS)[owner])
    gained = here.loss - tried.loss
    # A gain that is lost in the rounding of the loss still shows in the gradients.
    unseen = jnp.maximum(jnp.abs(gained), promised) < _ROUNDING * (1 + here.loss)
    gained = jnp.where(
        unseen, -jnp.sum(step * (here.gradient + tried.gradient), axis=1) / 2, gained
    )
    better = going & ((gained > 0) | (steps < 0))
    change, late = tried.gradient - here.gradient, going & (steps >= _STEPS_BEFORE_SECANT)
    # Where most of the loss will stay, a step fails for the curvature that the residuals add, and
    # shows it. Elsewhere it fails at a bend in the valley, which says nothing of a shorter one.
    telling = better | (promised < _SMALL_SHARE * here.loss)
    x, here = select(better, (moved, tried), (x, here))
    here = _with_secant(here, step, change, late & telling)
    damping = jnp.where(steps < 0, damping, _adapt(damping, gained, promised))
    return Progress(x, here, damping, steps + 1, going), select(better[owner], trial, linear)


def _adapt(damping: Array, gained: Array, promised: Array) -> Array:
    """Damp less after a step that kept its promise, and more after one that did not."""
    kept = [gained > share * jnp.abs(promised) for share in (0.75, 0.25, 0)]
    factor = jnp.where(kept[0], 0.1, jnp.where(kept[1], 1, jnp.where(kept[2], 3, 10)))
    return jnp.maximum(damping * factor, MIN_DAMPING)


def _with_secant(here: Quadratic, step: Array, change: Array, wanted: Array) -> Quadratic:
    """Give the curvature along the last step its observed value, by a BFGS update.

    Gauss-Newton's curvature ignores the residuals, so where they are large it converges slowly.
    """
    expected = here.times(step)
    seen, modelled = jnp.sum(step * change, axis=1), jnp.sum(step * expected, axis=1)

    def outer(vector: Array, scale: Array) -> Array:
        return (vector / scale[:, None])[:, :, None] * vector[:, None]

    updated = here.curvature + outer(change, seen) - outer(expected, modelled)
    sound = wanted & (seen > 0.01 * modelled) & (modelled > 0)
    return here._replace(curvature=select(sound, updated, here.curvature))


def _bounded_step(
    problem: Problem, x: Array, here: Quadratic, damping: Array, wanted: Array
) -> Array:
    """Take a step; then stop at the bounds whatever crossed them, and solve again for the rest."""
    down, up = problem.lower - x, problem.upper - x

    def again(state: tuple[Array, ...]) -> tuple[Array, ...]:
        held, moves, _, steps = state
        step = here.step(held, moves, damping)
        crossed = ((step < down) | (step > up)) & wanted[:, None]
        return held | crossed, jnp.clip(step, down, up), crossed.any(), steps + 1

    first: tuple[Array, ...] = problem.blocked(x, here), 0 * x, wanted.any(), jnp.array(0)
    step = jax.lax.while_loop(lambda s: s[2] & (s[3] < _SOLVES_AT_BOUNDS), again, first)[1]
    step /= jnp.maximum(jnp.abs(step).max(axis=1, keepdims=True) / _MAX_MOVE, 1)
    return jnp.where(wanted[:, None], step, 0.0)
