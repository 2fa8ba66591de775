"""The default family: a piecewise-flat hazard curve."""

from itertools import pairwise
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxcredit.calibrate.families.base import HAZARD_UNIT, MAX_HAZARD, Family
from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.defaults import SMOOTHNESS
from jaxcredit.errors import InputError
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host, floats, fusion_barrier
from jaxcredit.numerics.special import exp

_STIFF_BEYOND = 3.0


def _as_tuple(tenors: Any) -> tuple[float, ...]:
    return tuple(np.ravel(tenors).tolist())


def hazards_of(parameters: Array) -> Array:
    """Return the hazard of each parameter of `HazardSteps`."""
    # XLA's own sinh is not vectorised, and would take a quarter of the time of a fit.
    return HAZARD_UNIT * (exp(parameters) - exp(-parameters)) / 2


class HazardSteps(Family):
    """Piecewise-flat hazard on fixed tenors, with a penalty on its steps.

    The parameters are asinh(hazard / 0.5%): a logarithm, except near zero. The penalty treats them
    as a random walk on the clock log(t / (t + 3)), with variance 1 / smoothness for each unit:
    free to move in the first months, as distress requires, and ever stiffer beyond three years.

    Args:
        smoothness: the weight of the penalty, above 0. A small one lets each step move freely.
        tenors: where the steps end, in years.

    >>> import jax.numpy as jnp
    >>> import jaxcredit as jc
    >>> family = jc.calibrate.HazardSteps(tenors=[1, 5])
    >>> model = family.model(jnp.arcsinh(jnp.array([0.01, 0.03]) / 0.005), jc.FlatCurve(0.04))
    >>> print(model.hazard.rates)
    [0.01 0.03]
    """

    smoothness: float = eqx.field(static=True, default=SMOOTHNESS)
    tenors: tuple[float, ...] = eqx.field(static=True, default=STANDARD_TENORS, converter=_as_tuple)

    def __check_init__(self) -> None:
        if not 0 < self.smoothness < np.inf:
            raise InputError(f"smoothness must be a positive number; got {self.smoothness}")
        if not (self.tenors and all(a < b for a, b in pairwise([0, *self.tenors, np.inf]))):
            raise InputError(f"tenors must be positive and increasing; got {self.tenors}")

    def model(self, parameters: Array, rates: Curve) -> Model:
        hazards = fusion_barrier(hazards_of(parameters))
        return Intensity(rates, HazardCurve(floats(self.tenors), hazards))

    def bounds(self) -> tuple[Host, Host]:
        lowest, highest = self.start(np.array([0.0, MAX_HAZARD]))
        return lowest, highest

    def start(self, hazards: Host) -> Host:
        return np.outer(np.arcsinh(hazards / HAZARD_UNIT), np.ones(len(self.tenors)))

    def penalty(self) -> tuple[Host, Host]:
        steps = np.diff(np.eye(len(self.tenors)), axis=0)
        clock = -np.log1p(_STIFF_BEYOND / np.array(self.tenors))
        weights = np.sqrt(self.smoothness / np.diff(clock))
        return weights[:, None] * steps, np.zeros(len(self.tenors))

    def rows(self, x: Host, rates: Curve) -> dict[str, Any]:
        parameters = x[:, :-1]
        fits, steps = np.indices(parameters.shape).reshape(2, -1)
        return {
            "fit": fits,
            "model": "hazard",
            "years": np.array(self.tenors)[steps],
            "hazard": HAZARD_UNIT * np.sinh(parameters).ravel(),
            "recovery": x[fits, -1],
        }
