"""The reverse stress test: the most plausible market move that loses a given amount.

In the simulation's independent standard normals z, that is the point nearest the origin at which
the loss is met. Each step goes to the nearest point at which the loss's tangent plane meets it
(Hasofer and Lind, 1974), and needs one gradient of the book.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxcredit.engine.stages import staged
from jaxcredit.errors import InputError
from jaxcredit.issuer_market import Shift
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.law import Law, Names, Normals, market_shift
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.simulation import Simulation, for_issuers
from jaxcredit.risk.scenarios.valuers import first_order, step_by_step

_MAX_STEPS = 300
_LONGEST_STEP = 2.0
_FARTHEST = 40.0
_SETTLED = 1e-7


def likeliest_loss(job: Revaluation, market: Simulation, loss: float) -> tuple[Host, float]:
    """Return the point z, and the profit there."""
    if not 0 < loss < np.inf:
        raise InputError(f"--reverse takes a loss above zero; got {loss}")
    if job.currency.any():
        raise InputError("--reverse needs positions in one currency, since losses are not added up")
    z, stride, last = market.origin, 1.0, np.inf
    today = value_and_slope(job, market, z)[0]
    for _ in range(_MAX_STEPS):
        value, slope = value_and_slope(job, market, z)
        if not (slope @ slope > 0 and z @ z < _FARTHEST**2):
            break
        step = (slope @ z - (value - today + loss)) / (slope @ slope) * slope - z
        if (length := float(np.linalg.norm(step))) < _SETTLED:
            return z, value - today
        # Where the loss bends sharply, full steps would circle the answer.
        stride = stride / 2 if _LONGEST_STEP > length > last else stride
        z, last = z + step * min(stride, _LONGEST_STEP / length), length
    raise InputError(
        f"no move of rates and spreads within {_FARTHEST:.0f} standard deviations was found to "
        f"lose {loss:,.0f}; the book is worth {today:,.0f}"
    )


def value_and_slope(job: Revaluation, market: Simulation, z: Host) -> tuple[float, Host]:
    """Return the book's value after the move z, and its gradient in z."""
    value, slope = 0.0, np.zeros_like(z)
    for lot, names in zip(job.lots, job.names, strict=True):
        issuers = market.issuer_of(lot.factors)[lot.owners]
        given = market.law, names, lot.factors.hazards[lot.owners]
        normals = for_issuers(market.normals(z), issuers)
        moves = jax.device_get(staged(_moves, normals, *given))
        slopes = lot.slopes(lot.no_move._replace(rates=moves.rates, hazard=moves.hazard))
        value += np.sum(slopes.value)
        slope += market.point(staged(_in_normals, normals, slopes.gradient, *given), issuers)
    return value, slope


def _moves(normals: Normals, law: Law, names: Names, hazards: Array) -> Shift:
    return step_by_step(market_shift(names, *law.market(normals, names.spread_vols)), hazards)


def _in_normals(normals: Normals, gradient: Shift, *given: Any) -> Normals:
    """Return a gradient in the moves as one in the normals that make them."""
    return jax.grad(lambda at: first_order(gradient, _moves(at, *given)).sum())(normals)
