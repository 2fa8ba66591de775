"""What a fit's residuals and curvature say about its noise and its unknowns."""

import numpy as np
from scipy.special import chdtri

from jaxcredit.numerics.arrays import Host

from .objective import Problem, Quadratic

# A prior deviation of 10 keeps a direction that no quote sees finite, and plainly unidentified.
_VAGUE_PRECISION = 0.01
_SIGNIFICANCE = 0.05
_OUTLIER_DEVIATIONS = 4


def assess(problem: Problem, here: Quadratic, residual: Host, sound: Host) -> tuple[Host, Host]:
    """Return, for each computed fit, the unknowns' covariance and a factor for its noise.

    The covariance is the inverse curvature of the loss, so it allows for the hazard curve's
    freedom to mimic recovery. The factor is 1 unless a chi-squared test of the residuals rejects
    the noise. It is a power of two, so that a small move in a quote leaves it unchanged.
    `sound` marks the quotes that are not outliers.
    """
    free = (problem.lower < problem.upper)[problem.fits]
    both, identity = free[:, :, None] & free[:, None, :], np.eye(free.shape[1])
    curvature = np.nan_to_num(here.curvature) + _VAGUE_PRECISION * identity
    covariance = both * np.linalg.inv(np.where(both, curvature, identity))
    fitted = np.einsum("fij,fij->f", covariance, here.curvature - problem.penalty[0])

    def noise_bound(counted: Host, tail: float) -> Host:
        freedom = problem.total(counted.astype(float)) - fitted
        squares = problem.total(counted * problem.weights(residual)[0] * residual**2)
        return np.where(freedom >= 1, np.sqrt(squares / chdtri(np.maximum(freedom, 1), tail)), 1)

    # A stale price must not hide how well the others agree.
    smaller = 2 ** np.ceil(np.log2(np.clip(noise_bound(sound, 1 - _SIGNIFICANCE), 2.0**-4, 1)))
    factor = np.where(noise_bound(np.ones_like(sound), _SIGNIFICANCE) > 1, 2, smaller)
    return covariance, factor


def is_outlier(residual: Host, scale: Host) -> Host:
    """Return which quotes lie four deviations away, on both the scaled and the original noise."""
    return np.asarray(np.abs(residual) * np.minimum(scale, 1) > _OUTLIER_DEVIATIONS)
