"""What a fit's residuals and curvature say about its noise and its unknowns."""

import numpy as np
from scipy.special import chdtri

from jaxcredit.numerics.arrays import Host

from .objective import Problem, robust_weight

# A prior deviation of 10 keeps a direction that no quote sees finite, and plainly unidentified.
_VAGUE_PRECISION = 0.01
_SIGNIFICANCE = 0.05


def assess(problem: Problem, x: Host) -> tuple[Host, Host]:
    """Return, for each computed fit, the unknowns' standard errors and a factor for its noise.

    Errors come from the inverse curvature of the loss, so they allow for the hazard curve's
    freedom to mimic recovery. The factor is 1 unless a chi-squared test of the residuals rejects
    the noise. It is a power of two, so that a small move in a quote leaves it unchanged.
    """
    here, residual = problem.expand(x), problem.measure(x)[0]
    free = (problem.lower < problem.upper)[problem.fits]
    both, identity = free[:, :, None] & free[:, None, :], np.eye(x.shape[1])
    curvature = np.nan_to_num(here.curvature) + _VAGUE_PRECISION * identity
    covariance = both * np.linalg.inv(np.where(both, curvature, identity))

    fitted = np.einsum("fij,fij->f", covariance, here.curvature - problem.penalty()[0])
    freedom = problem.total(np.ones_like(residual)) - fitted
    squares = problem.total(robust_weight(residual) * residual**2)
    at_most, at_least = (
        np.sqrt(squares / chdtri(np.maximum(freedom, 1), tail))
        for tail in (1 - _SIGNIFICANCE, _SIGNIFICANCE)
    )
    smaller = 2 ** np.ceil(np.log2(np.clip(at_most, 2.0**-4, 1)))
    factor = np.where(freedom >= 1, np.where(at_least > 1, 2, smaller), 1)
    return np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2))), factor
