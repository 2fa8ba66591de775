"""Families of models: the parameters that calibration varies, and what it expects of them."""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.errors import InputError
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host, floats

MAX_HAZARD = 365.0
"""Default expected within a day, which no price can tell from default now."""

# Below this hazard the penalty is on differences, not ratios, so that zero can be reached.
_HAZARD_UNIT = 0.005
_STIFF_BEYOND = 3.0


class Family(eqx.Module):
    """Models indexed by a vector of parameters, scaled so that a step of 1 is a large one."""

    @abc.abstractmethod
    def model(self, parameters: Array, rates: Curve) -> Model:
        """Return the model with these parameters, on this default-free curve."""

    @abc.abstractmethod
    def bounds(self) -> tuple[Host, Host]:
        """Return the lowest and the highest value of each parameter."""

    @abc.abstractmethod
    def start(self, hazards: Host) -> Host:
        """Return a row of starting parameters for each of these rough, flat hazard rates."""

    @abc.abstractmethod
    def penalty(self) -> tuple[Host, Host]:
        """Return the matrix D and vector c of the penalty ½ |D (parameters - c)|²."""

    @abc.abstractmethod
    def columns(self, parameters: Host) -> pl.DataFrame:
        """Return rows of the credit table for these fits, with each one's position as `fit`."""


class HazardSteps(Family):
    """Piecewise-flat hazard on fixed tenors, with a penalty on its steps.

    The parameters are asinh(hazard / 0.5%): a logarithm, except near zero. The penalty treats them
    as a random walk on the clock log(t / (t + 3)), with variance 1 / smoothness for each unit:
    free to move in the first months, as distress requires, and ever stiffer beyond three years.
    """

    smoothness: float = eqx.field(static=True, default=1.0)
    tenors: tuple[float, ...] = eqx.field(static=True, default=STANDARD_TENORS)

    def __check_init__(self) -> None:
        if not 0 < self.smoothness < np.inf:
            raise InputError(f"smoothness must be a positive number; got {self.smoothness}")

    def model(self, parameters: Array, rates: Curve) -> Model:
        return Intensity(
            rates, HazardCurve(floats(self.tenors), _HAZARD_UNIT * jnp.sinh(parameters))
        )

    def bounds(self) -> tuple[Host, Host]:
        lowest, highest = self.start(np.array([0.0, MAX_HAZARD]))
        return lowest, highest

    def start(self, hazards: Host) -> Host:
        return np.outer(np.arcsinh(hazards / _HAZARD_UNIT), np.ones(len(self.tenors)))

    def penalty(self) -> tuple[Host, Host]:
        steps = np.diff(np.eye(len(self.tenors)), axis=0)
        clock = -np.log1p(_STIFF_BEYOND / np.array(self.tenors))
        weights = np.sqrt(self.smoothness / np.diff(clock))
        return weights[:, None] * steps, np.zeros(len(self.tenors))

    def columns(self, parameters: Host) -> pl.DataFrame:
        fits, steps = np.indices(parameters.shape).reshape(2, -1)
        return pl.DataFrame(
            {
                "fit": fits,
                "model": "hazard",
                "years": np.array(self.tenors)[steps],
                "hazard": _HAZARD_UNIT * np.sinh(parameters).ravel(),
            }
        )
