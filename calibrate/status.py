"""How a fit ended, and what its curve says."""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.recovery_rules import RecoverySource
from jaxcredit.calibrate.stages import Fits
from jaxcredit.curves.base import Curve
from jaxcredit.numerics.arrays import floats
from jaxcredit.schemes import Scheme


class Status(enum.IntEnum):
    """How a fit ended, as in the column `status`. Only `NOT_CONVERGED` gives no curve.

    Attributes:
        CONVERGED: at a minimum of the loss.
        ZERO_HAZARD: the prices leave no spread over the default-free curve.
        IN_DEFAULT: default within a month is all but certain.
        POOR_FIT: at a minimum, but far from the prices.
        NOT_CONVERGED: no minimum was found.

    >>> import jaxcredit as jc
    >>> jc.calibrate.Status(0).name
    'CONVERGED'
    """

    CONVERGED = 0
    ZERO_HAZARD = 1
    IN_DEFAULT = 2
    POOR_FIT = 3
    NOT_CONVERGED = 4


class Verdict(NamedTuple):
    """A fit's `Status`, its probabilities of default within 1 and 5 years, and today's recovery.

    `too_high` says that a given recovery alone would pay more than the prices.
    """

    status: Any
    defaults: Any
    recovery: Any
    recovery_error: Any
    too_high: Any


def judge(fit: Fits, horizon: Array, rates: Curve, family: Family, scheme: Scheme) -> Verdict:
    """Return the verdict on one fit, whose longest quote ends at `horizon`."""

    def recovery_now(x: Array) -> Array:
        model, paid = family.at(x, rates, scheme)
        return model.recovery_now(paid.recovery)

    recovery, slope = jax.value_and_grad(recovery_now)(fit.x)
    times = jnp.append(floats([1 / 12, 1, 5]), horizon)
    defaults = 1 - family.model(fit.x[:-1], rates).survival(times)
    too_high = (fit.source == RecoverySource.GIVEN.value) & (recovery > fit.ceiling)
    statuses = {
        Status.NOT_CONVERGED: ~fit.converged,
        Status.ZERO_HAZARD: defaults[-1] < 1e-7,
        Status.POOR_FIT: too_high | (fit.noise_scale >= 4) | (fit.outlier_share > 0.333334),
        Status.IN_DEFAULT: defaults[0] > 0.99,
    }
    status = jnp.select(list(statuses.values()), list(map(int, statuses)), Status.CONVERGED.value)
    error = jnp.sqrt(jnp.abs(slope @ fit.covariance @ slope))
    return Verdict(status, defaults[1:3], recovery, error, too_high)
