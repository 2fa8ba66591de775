"""Levenberg-Marquardt with bounds, for all fits at once.

Library solvers want one padded array for each fit and run until the slowest is done. This one
works on the flat list of quotes, and drops fits from the batch as they converge.
"""

import numpy as np

from jaxcredit.numerics.arrays import Host

from .objective import Problem, Quadratic

TOLERANCE = 1e-10
"""A fit has converged when a Gauss-Newton step would gain less than this share of 1 + loss."""

_MAX_STEPS = 500
_MAX_MOVE = 1.0
_MIN_DAMPING = 1e-6


def levenberg_marquardt(problem: Problem, start: Host, fits: Host) -> Host:
    """Return `start` with the rows where `fits` is true moved to a minimum of their loss."""
    x, damping = start.copy(), np.full(len(start), 0.1)
    batch, computed = problem.only(fits), fits.sum()
    state = batch.expand(x)
    active = np.flatnonzero(fits)
    for _ in range(_MAX_STEPS):
        here = Quadratic(*(part[active] for part in state))
        room = problem.lower[active] - x[active], problem.upper[active] - x[active]
        going = (remaining_gain(here, *room) > TOLERANCE) & (damping[active] < 1e12)
        if not going.any():
            break
        step = _bounded_step(here, *room, damping[active])
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _MAX_MOVE, 1)
        expected, step, active = _gain(here, step)[going], step[going], active[going]
        if 2 * active.size <= computed:
            batch, computed = batch.only(np.isin(np.arange(len(x)), active)), active.size

        trial = x.copy()
        trial[active] = np.clip(x[active] + step, problem.lower[active], problem.upper[active])
        tried = batch.expand(trial)
        gained = state.loss[active] - tried.loss[active]
        better = active[gained > 0]
        x[better] = trial[better]
        for kept, new in zip(state, tried, strict=True):
            kept[better] = new[better]
        factor = np.select([gained > np.abs(expected) * 0.75, gained > np.abs(expected) * 0.25, gained > 0], [0.2, 1, 3], 10)
        damping[active] = np.maximum(damping[active] * factor, _MIN_DAMPING)
    import os
    if os.environ.get("DBG"): print("steps", _, "fits", fits.sum())
    return x


def remaining_gain(here: Quadratic, down: Host, up: Host) -> Host:
    """Return what an undamped step promises to gain, as a share of 1 + loss.

    `down` and `up` are the distances to the bounds.
    """
    step = _step(here, _blocked(here, down, up), np.zeros_like(down), np.full(len(down), _MIN_DAMPING))
    return np.asarray(_gain(here, step) / (1 + here.loss))


def _blocked(here: Quadratic, down: Host, up: Host) -> Host:
    return np.asarray(((down >= 0) & (here.gradient >= 0)) | ((up <= 0) & (here.gradient <= 0)))


def _bounded_step(here: Quadratic, down: Host, up: Host, damping: Host) -> Host:
    """Take a step; then stop at the bounds whatever crossed them, and solve again for the rest."""
    held = _blocked(here, down, up)
    step = _step(here, held, np.zeros_like(down), damping)
    for _ in range(3):
        crossed = (step < down) | (step > up)
        again = crossed.any(axis=1)
        held, step = held | crossed, np.clip(step, down, up)
        subset = Quadratic(*(part[again] for part in here))
        step[again] = _step(subset, held[again], step[again], damping[again])
    return np.clip(step, down, up)


def _step(here: Quadratic, held: Host, moves: Host, damping: Host) -> Host:
    """Solve (curvature + damping) step = -gradient, with each held unknown moved by `moves`."""
    identity = np.eye(held.shape[1])
    system = np.where(held[:, :, None], identity, here.curvature + damping[:, None, None] * identity)
    target = np.where(held, moves, -here.gradient)
    return np.where(held, moves, np.linalg.solve(system, target[:, :, None])[:, :, 0])


def _gain(here: Quadratic, step: Host) -> Host:
    return np.asarray(-np.sum(step * (here.gradient + np.matvec(here.curvature, step) / 2), axis=1))
