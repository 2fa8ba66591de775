"""The likely error of each quote, and what a fit's residuals say about it."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.calibrate.objective import Problem, Quadratic
from jaxcredit.curves.base import Curve
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.numerics.linear import solve
from jaxcredit.numerics.special import chi_squared_quantile

CDS_NOISE_SHARE = 0.03
_PRICE_NOISE = 0.05
_YIELD_NOISE = 3e-4
_SPREAD_NOISE_SHARE = 0.03
# A prior deviation of 10 keeps a direction that no quote sees finite, and plainly unidentified.
_VAGUE_PRECISION = 0.01
_SIGNIFICANCE = 0.05
_OUTLIER_DEVIATIONS = 4
_HALVINGS = 4


def quote_weights(
    quote: Instrument, clean: Array, half_spread: Array, rates: Curve
) -> tuple[Array, Array, Array]:
    """Return the dirty price, the spread z and the noise, whose square for a bond is

        (half the bid-ask)² + 0.05² + (price × duration)² ((3 bp)² + (3% of z)²).

    A CDS is given 3% of the noise in that last term.
    """
    dirty, kind = clean + quote.accrued, kind_of(quote)
    spread, points = kind.spread(quote, dirty, rates)
    variance = points**2 * (_YIELD_NOISE**2 + (_SPREAD_NOISE_SHARE * spread) ** 2)
    if not kind.has_yield:
        return dirty, spread, CDS_NOISE_SHARE * jnp.sqrt(variance)
    return dirty, spread, jnp.sqrt(half_spread**2 + _PRICE_NOISE**2 + variance)


def outliers(problem: Problem, errors: Array, scale: Array) -> Array:
    """Return which bonds lie four deviations away, on both the scaled and the original noise."""
    residuals = jnp.abs(errors) / problem.noise * jnp.minimum(scale, 1)[problem.block.owner]
    return problem.robust & (residuals > _OUTLIER_DEVIATIONS)


def covariances(problem: Problem, here: Quadratic) -> Array:
    """Return the inverse curvature of each fit's loss, with zeros for held unknowns."""
    free = (problem.lower < problem.upper).T
    both, identity = free[:, None] & free[None], jnp.eye(len(free))[:, :, None]
    curvature = jnp.nan_to_num(here.curvature.T) + _VAGUE_PRECISION * identity
    system = jnp.where(both, curvature, identity)
    return (both * solve(system, jnp.broadcast_to(identity, both.shape))).T


def assess(problem: Problem, here: Quadratic, errors: Array, sound: Array) -> tuple[Array, Array]:
    """Return, for each fit, the unknowns' covariance and a factor for its noise.

    The covariance is the inverse curvature of the loss, so it allows for the hazard curve's
    freedom to mimic recovery. The factor is 1 unless a chi-squared test of the residuals rejects
    the noise. It is a power of two, so that a small move in a quote leaves it unchanged.
    `sound` marks the quotes that are not outliers.
    """
    covariance = covariances(problem, here)
    fitted = jnp.sum(covariance * (here.curvature - problem.precision), axis=(1, 2))

    # The first test takes all quotes. A stale price must not hide how well the others agree, so
    # the rest take the sound ones, on a noise that is halved each time.
    counted = jnp.column_stack([jnp.ones_like(sound), *[sound] * _HALVINGS])
    freedom = problem.total(counted * 1.0) - fitted[:, None]
    squares = problem.total(counted * (problem.weights(errors)[0] * errors**2)[:, None])
    squares *= 4.0 ** np.arange(_HALVINGS + 1)[None]
    smooth = (freedom >= 1) & (squares <= chi_squared_quantile(_SIGNIFICANCE, freedom))
    ragged = (freedom >= 1) & (squares > chi_squared_quantile(1 - _SIGNIFICANCE, freedom))
    return covariance, jnp.where(ragged[:, 0], 2.0, 1 / (1 << smooth[:, 1:].sum(axis=1)))
