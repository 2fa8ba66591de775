"""The reverse stress test: the most plausible market move that loses a given amount.

In the simulation's independent standard normals z, that is the point nearest the origin at which
the loss is met. Each step goes to the nearest point at which the loss's tangent plane meets it
(Hasofer and Lind, 1974), and needs one gradient of the book.
"""

import jax
import numpy as np

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.factors import between
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.simulation import TENORS, Simulation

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
    z, stride, last = np.zeros(market.factors), 1.0, np.inf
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
    rates, spreads, factor = market.market(z[None])
    moves = [market.moved(factors, rates, spreads) for factors in job.groups]
    value, by_rate, by_spread = 0.0, np.zeros_like(rates), np.zeros_like(spreads)
    for factors, (shift, *_), slopes in zip(job.groups, moves, job.slopes(moves), strict=True):
        value += slopes.value.sum()
        by_rate += np.vecmat(slopes.gradient.rates, between(TENORS, factors.rate_times)).sum(axis=0)
        by_factor = np.vecdot(slopes.gradient.hazard, factors.hazards + shift.hazard[:, 0])
        np.add.at(by_spread[0], market.issuer_of(factors), by_factor)
    (slope,) = jax.linear_transpose(market.market, z[None])((by_rate, by_spread, 0 * factor))
    return value, np.asarray(slope[0])
