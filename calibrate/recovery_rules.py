"""Which recovery a fit holds, and when an implied one is believed."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

ASSUMED_RECOVERY = 0.4
WIDE_SPREAD = 0.04
HIGH_RECOVERY = 0.6
MAX_RECOVERY = 0.95
MAX_RECOVERY_ERROR = 0.25
"""Knowing only that recovery lies between 0 and 1 already gives a standard error of 0.29."""

# Three standard deviations.
_DECISIVE_LOSS = 4.5


class RecoverySource(enum.IntEnum):
    """Where a fit's recovery came from, as in the column `recovery_source`.

    Attributes:
        GIVEN: the user's.
        IMPLIED: fitted to the prices.
        ASSUMED: held, since spreads are too narrow to imply it.
        UNIDENTIFIED: held, since the prices cannot tell it from the hazard.
        CAPPED: lowered from the usual one, at which a bond would be worth more in default.
        SENIORITY: the long-run average for the bonds' rank.

    >>> import jaxcredit as jc
    >>> jc.calibrate.RecoverySource(1).name
    'IMPLIED'
    """

    GIVEN = 0
    IMPLIED = 1
    ASSUMED = 2
    UNIDENTIFIED = 3
    CAPPED = 4
    SENIORITY = 5


class RecoveryRule(NamedTuple):
    """Each fit holds `recovery` unless its spread is above `imply_beyond`.

    One that is only `assumed` gives way to prices that lie below it.
    """

    recovery: Any
    assumed: Any
    imply_beyond: Any


def unsound(recovery: Array, outliers: Array, quotes: Array) -> Array:
    """Return which implied recoveries rest on too little, given each fit's counts."""
    # Setting quotes aside can make any recovery fit those that remain; and any two prices that
    # are alike fit an issuer in default, with a recovery to match.
    return (3 * outliers >= quotes) | ((quotes == 2) & (recovery > HIGH_RECOVERY))


def by_profile(variance: Array, distance: Array, worse: Array) -> tuple[Array, Array]:
    """Return an implied recovery's variance, corrected, and whether the held one is ruled out.

    The held one is at this `distance`, and its loss is `worse` by this much. Curvature sees only
    one spot of the loss. Two bonds at 80 can also be read as an issuer in default with a recovery
    of 0.8, a narrow valley that is no deeper; and under `treasury` the loss can be flat near zero,
    yet rule out 0.4.
    """
    profiled, decisive = distance**2 / (2 * jnp.fmax(worse, 1e-9)), worse > _DECISIVE_LOSS
    # Close to the held value, a worse loss is owed to some other parameter.
    apart = jnp.abs(distance) > MAX_RECOVERY_ERROR / 2
    narrowed = jnp.where(apart & (variance > MAX_RECOVERY_ERROR**2), profiled, variance)
    return jnp.where(decisive, narrowed, jnp.maximum(variance, profiled)), decisive
