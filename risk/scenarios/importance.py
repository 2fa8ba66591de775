"""Importance sampling: where to centre a simulation's draws, so that many land in the far tail.

The centre is the point, as many deviations out as the tail is, at which the book loses most. It is
found from the reverse stress test's gradient, plus that of the expected loss from defaults
(Glasserman and Li, 2005). A book may lose as much from the market as from one default, so the
search starts from each; and a fifth of the draws stay put, which bounds every weight by 5.
"""

import jax
import numpy as np
import scipy

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.reverse import value_and_slope
from jaxcredit.risk.scenarios.simulation import Simulation

_STEPS = 8
_LEAST_NOISE = 0.3


def centres(job: Revaluation, market: Simulation, level: float) -> Host:
    """Return the centres that scenarios take in turn, for the tail beyond a decimal `level`."""
    if job.currency.any():
        raise InputError("--importance needs one currency, since it aims at one book's losses")
    distance, origin = scipy.special.ndtri(level), np.zeros(market.draws)
    found = []
    for slope in _loss_slopes(job, market, origin):
        z = _at_distance(slope, distance)
        for _ in range(_STEPS):
            # Half steps, since full ones can circle the answer.
            towards = _at_distance(np.add(*_loss_slopes(job, market, z)), distance)
            z = _at_distance(z + towards, distance)
        found.append(z)
    return np.array([origin, *found, *found])


def _at_distance(direction: Host, distance: float) -> Host:
    return np.asarray(direction * distance / (np.linalg.norm(direction) or 1))


def _loss_slopes(job: Revaluation, market: Simulation, z: Host) -> tuple[Host, Host]:
    """Return the gradients of the loss from the market and from defaults, for draws around z."""
    common, own = z[None, : market.factors], z[None, market.factors : -1]
    by_market = -np.pad(value_and_slope(job, market, common[0])[1], (0, own.size + 1))

    def latents(common: Host, own: Host) -> Host:
        return market.latent(market.market(common)[2], own)

    noise = max(np.sqrt(1 - market.dynamics.correlation), _LEAST_NOISE)
    less, scale, more = market.student_scale(z[-1] + np.array([-0.5, 0, 0.5]))
    latent, by_latent, by_scale = latents(common, own)[0], np.zeros_like(own), 0.0
    for factors, slopes in zip(job.groups, job.greeks, strict=True):
        threshold, issuers = market.default_law(factors)[0], market.issuer_of(factors)
        nearness = np.exp(-(((threshold * scale - latent[issuers]) / noise) ** 2) / 2)
        density = slopes.jump * factors.risky * nearness / (noise * np.sqrt(2 * np.pi))
        np.add.at(by_latent[0], issuers, density)
        by_scale -= density @ threshold * (more - less)
    by_normals = jax.linear_transpose(latents, common, own)(by_latent)
    return by_market, np.concatenate([*by_normals, by_scale], axis=None)
