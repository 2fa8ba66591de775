"""Importance sampling: where to centre a simulation's draws, so that many land in the far tail.

The centre is the point, as many deviations out as the tail is, at which the book loses most. It is
found from the reverse stress test's gradient, plus that of the expected loss from defaults
(Glasserman and Li, 2005). A book may lose as much from the market as from one default, so the
search starts from each; and a fifth of the draws stay put, which bounds every weight by 5.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from jaxcredit.engine.stages import staged
from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.law import Law, Names, Normals
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.reverse import value_and_slope
from jaxcredit.risk.scenarios.simulation import Simulation, for_issuers

_STEPS = 8
_LEAST_NOISE = 0.3


def centres(job: Revaluation, market: Simulation, level: float) -> Normals:
    """Return the centres that scenarios take in turn, for the tail beyond a decimal `level`."""
    if job.currency.any():
        raise InputError("--importance needs one currency, since it aims at one book's losses")
    distance, origin = scipy.special.ndtri(level), market.origin
    found = []
    for slope in _loss_slopes(job, market, origin):
        z = _at_distance(slope, distance)
        for _ in range(_STEPS):
            # Half steps, since full ones can circle the answer.
            towards = _at_distance(np.add(*_loss_slopes(job, market, z)), distance)
            z = _at_distance(z + towards, distance)
        found.append(z)
    return market.normals(np.column_stack([origin, *found, *found]))


def _at_distance(direction: Host, distance: float) -> Host:
    return np.asarray(direction * distance / (np.linalg.norm(direction) or 1))


def _loss_slopes(job: Revaluation, market: Simulation, z: Host) -> tuple[Host, Host]:
    """Return the gradients of the loss from the market and from defaults, for draws around z."""
    by_defaults = np.zeros_like(z)
    for lot, names in zip(job.lots, job.names, strict=True):
        issuers = market.issuer_of(lot.factors)[lot.owners]
        normals = for_issuers(market.normals(z), issuers)
        slope = staged(_default_slope, normals, market.law, names, lot.greeks.jump)
        by_defaults += market.point(slope, issuers)
    return -value_and_slope(job, market, z)[1], by_defaults


def _default_slope(normals: Normals, law: Law, names: Names, jumps: Array) -> Normals:
    """Return the gradient of the mean loss from defaults, if each variable has its usual noise."""
    noise = jnp.maximum(jnp.sqrt(1 - law.copula.correlation), _LEAST_NOISE)

    def expected_loss(at: Normals) -> Array:
        latent = law.copula.latent(law.credit_factor(at.common), at.defaults)[:, 0]
        thresholds = names.odds.threshold * law.copula.scale(at.common[-1])
        return -(jumps * names.risky) @ jax.scipy.special.ndtr((thresholds - latent) / noise)

    return jax.grad(expected_loss)(normals)
