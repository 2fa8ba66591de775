"""Spread curves on the scale on which issuers are compared, and the shapes in which they differ.

A curve is asinh(spread / 100 bp) at the standard tenors, so differences are in basis points among
tight names and in proportion among wide ones. It is linear in log(1 + years) between tenors.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.calibrate.families.hazard_steps import HazardSteps, hazards_of
from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.either import xp

TENORS = np.array(STANDARD_TENORS)
FIVE_YEARS = STANDARD_TENORS.index(5)
_CLOCK = np.log1p(TENORS)
_CORRELATION_LENGTH = 1.2
_RATE = 0.05
_DISTRESSED, _WALK = 0.2, 0.5


def _shapes() -> Host:
    """Return the principal components of a Matérn 3/2 process on the clock, the largest first."""
    distance = np.sqrt(3) * np.abs(_CLOCK[:, None] - _CLOCK) / _CORRELATION_LENGTH
    variances, directions = np.linalg.eigh((1 + distance) * np.exp(-distance))
    return np.asarray((directions * np.sqrt(variances))[:, ::-1])


LEVEL = np.ones((len(TENORS), 1))
SLOPE = (_CLOCK - _CLOCK[FIVE_YEARS])[:, None]
TILT = np.exp(-SLOPE / 2)
"""A change of level that fades with maturity, as distress makes."""

SHAPES = _shapes()
BROAD_SHAPES, FINE_SHAPES = np.hsplit(SHAPES, [6])
"""An issuer's fine shapes say nothing of its peers, so only the fit of its own curve has them."""

BENDS = SHAPES[:, 1:3]
"""A slope and a hump: all the shape that a sector or a seniority has."""

_ANNUITIES = np.tril(-np.diff(np.exp(-_RATE * TENORS), prepend=1) + 0 * TENORS[:, None])
_AVERAGING = _ANNUITIES / _ANNUITIES.sum(axis=1, keepdims=True)


def pooled_scale(spreads: Host) -> Host:
    """Return decimal spreads on this scale."""
    return xp.arcsinh(spreads / SPREAD_UNIT)


def from_pooled_scale(values: Host) -> Host:
    """Undo `pooled_scale`."""
    return SPREAD_UNIT * xp.sinh(values)


def spread_curve(x: Array) -> Array:
    """Return the curve of a fit of `HazardSteps`, and then its recovery.

    The spread to a tenor is the loss given default times the mean hazard up to it, weighted as an
    annuity at 5% weights it. Nothing is priced with this: it only says which curves are alike.
    """
    spreads = (1 - x[-1]) * jnp.sum(_AVERAGING * hazards_of(x[:-1])[None], axis=1)
    return jnp.append(jnp.arcsinh(spreads / SPREAD_UNIT), x[-1])


def spread_curve_slopes(x: Array) -> Array:
    """Return the Jacobian of `spread_curve`."""
    return jax.jacfwd(spread_curve)(x)


def distress(spreads: Host) -> Host:
    """Return the covariance that curves with these spreads have beyond their peers'.

    Near default a curve can fall steeply from one month to the next. So it gets the random walk of
    `HazardSteps`, which fades to nothing for a spread well under 20%.
    """
    steps = HazardSteps().penalty()[0]
    share = spreads.clip(0) / (spreads.clip(0) + _DISTRESSED)
    return _WALK**2 * share[:, None, None] ** 4 * np.linalg.pinv(steps.T @ steps)


def rough_hazards(curves: Host, recovery: Host) -> Host:
    """Return hazards near those that give these curves, and never far from their mean."""
    means = from_pooled_scale(curves).clip(0) / (1 - recovery[:, None])
    return xp.clip(means @ np.linalg.inv(_AVERAGING).T, means / 2, 3 * means)


def tenor_weights(years: Host) -> Host:
    """Return the weights on a curve's tenors that give its value at each of these maturities."""
    return np.column_stack([np.interp(np.log1p(years), _CLOCK, e) for e in np.eye(len(TENORS))])


def annuity(years: Host, spreads: Host) -> Host:
    """Return roughly the points that a bond near par loses for each unit of spread."""
    rate = _RATE + np.abs(spreads)
    return np.asarray(100 * -np.expm1(-rate * years) / rate)
