"""Levenberg-Marquardt with bounds, for all fits at once.

Library solvers want one padded array for each fit and run until the slowest is done. This one
works on the flat list of quotes, and drops fits from the batch as they converge.
"""

import numpy as np

from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import take
from jaxcredit.progress import progress

from .objective import Problem, Quadratic

TOLERANCE = 1e-10
"""A fit has converged when a Gauss-Newton step would gain less than this share of 1 + loss."""

_ROUNDING = 1e-11
_MAX_STEPS = 500
_CAUTIOUS_STEPS = 2
_STEPS_BEFORE_SECANT = 4
_MAX_MOVE = 1.0
_FIRST_DAMPING = 0.1
_MIN_DAMPING = 1e-6


def levenberg_marquardt(
    problem: Problem, start: Host, fits: Host, tolerance: float = TOLERANCE
) -> Host:
    """Return `start` with the rows where `fits` is true moved to a minimum of their loss."""
    x, damping = start.copy(), np.full(len(start), _FIRST_DAMPING)
    batch = problem.only(fits)
    active, state = batch.fits, batch.expand(x)[0]
    with progress("Fitting curves", len(active)) as advance:
        for count in range(_MAX_STEPS):
            lower, upper = problem.lower[active], problem.upper[active]
            step = _bounded_step(state, lower - x[active], upper - x[active], damping[active])
            promised = _gain(state, step)
            # An undamped step promises at least as much, so only the rest need a look.
            going = promised > tolerance * (1 + state.loss)
            if (rest := np.flatnonzero(~going)).size:
                going[rest] = remaining_gain(batch, x, state.take(rest), active[rest]) > tolerance
            going &= damping[active] < 1e12
            advance(np.sum(~going))
            if not going.any():
                break
            active, step, promised, lower, upper, state = take(
                (active, step, promised, lower, upper, state), np.flatnonzero(going)
            )
            if 2 * active.size <= batch.fits.size and len(batch.book.chunks) > 1:
                batch = batch.only(np.isin(np.arange(len(x)), active))

            trial = x.copy()
            trial[active] = np.clip(x[active] + step, lower, upper)
            tried = batch.expand(trial, close=count >= _CAUTIOUS_STEPS)[0]
            tried = tried.take(np.searchsorted(batch.fits, active))

            gained = state.loss - tried.loss
            # A gain that is lost in the rounding of the loss has to be taken on trust.
            unseen = np.maximum(np.abs(gained), promised) < _ROUNDING * (1 + state.loss)
            gained = np.where(unseen, promised, gained)
            damping[active] = _adapt(damping[active], gained, promised)
            better = gained > 0
            if count >= _STEPS_BEFORE_SECANT:
                tried = _with_secant(tried, step, tried.gradient - state.gradient)
            x[active[better]] = trial[active[better]]
            for kept, new in zip(state, tried, strict=True):
                kept[better] = new[better]
    return x


def remaining_gain(problem: Problem, x: Host, here: Quadratic, fits: Host) -> Host:
    """Return what an undamped step promises to each of these fits, as a share of 1 + loss."""
    held = blocked(here, problem.lower[fits] - x[fits], problem.upper[fits] - x[fits])
    step = _step(here, held, np.zeros(held.shape), np.full(len(held), _MIN_DAMPING))
    return np.asarray(_gain(here, step) / (1 + here.loss))


def _adapt(damping: Host, gained: Host, promised: Host) -> Host:
    """Damp less after a step that kept its promise, and more after one that did not."""
    kept = [gained > share * np.abs(promised) for share in (0.75, 0.25, 0)]
    return np.maximum(damping * np.select(kept, [0.1, 1, 3], 10), _MIN_DAMPING)


def _with_secant(here: Quadratic, step: Host, change: Host) -> Quadratic:
    """Give the curvature along the last step its observed value, by a BFGS update.

    Gauss-Newton's curvature ignores the residuals, so where they are large it converges slowly.
    """
    expected = np.matvec(here.curvature, step)
    seen, modelled = np.vecdot(step, change), np.vecdot(step, expected)
    sound = (seen > 0.01 * modelled) & (modelled > 0)

    def outer(vector: Host, scale: Host) -> Host:
        scaled = vector * np.divide(1, scale, where=sound, out=np.zeros_like(scale))[:, None]
        return scaled[:, :, None] * vector[:, None, :]

    return here._replace(curvature=here.curvature + outer(change, seen) - outer(expected, modelled))


def blocked(here: Quadratic, down: Host, up: Host) -> Host:
    """Return which unknowns press against a bound, given the room that each has down and up."""
    return np.asarray(((down >= 0) & (here.gradient >= 0)) | ((up <= 0) & (here.gradient <= 0)))


def _bounded_step(here: Quadratic, down: Host, up: Host, damping: Host) -> Host:
    """Take a step; then stop at the bounds whatever crossed them, and solve again for the rest."""
    held = blocked(here, down, up)
    step = _step(here, held, np.zeros_like(down), damping)
    for _ in range(3):
        crossed = (step < down) | (step > up)
        if not (again := np.flatnonzero(crossed.any(axis=1))).size:
            break
        held, step = held | crossed, np.clip(step, down, up)
        step[again] = _step(here.take(again), held[again], step[again], damping[again])
    step = np.clip(step, down, up)
    return np.asarray(step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_MOVE, 1))


def _step(here: Quadratic, held: Host, moves: Host, damping: Host) -> Host:
    """Solve (curvature + damping) step = -gradient, with each held unknown moved by `moves`."""
    identity = np.eye(held.shape[1])
    system = np.where(
        held[:, :, None], identity, here.curvature + damping[:, None, None] * identity
    )
    target = np.where(held, moves, -here.gradient)
    return np.where(held, moves, np.linalg.solve(system, target[:, :, None])[:, :, 0])


def _gain(here: Quadratic, step: Host) -> Host:
    return np.asarray(-np.sum(step * (here.gradient + np.matvec(here.curvature, step) / 2), axis=1))
