"""Fitting the first-passage model."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from jaxcredit.calibrate.families.base import Family, NamedFamily
from jaxcredit.curves.base import Curve
from jaxcredit.defaults import BARRIER, PAYOUT
from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.models.first_passage.model import FirstPassage
from jaxcredit.numerics.arrays import Host

_START_VOL, _START_YEARS = 0.3, 10.0


class FirstPassageFamily(NamedFamily):
    """The models `FirstPassage`, with their leverage and asset volatility fitted.

    The parameters are the logarithms of the distance to default and of the volatility. Off a flat
    curve the model is solved by its integral equation, which has no sampling error.

    Args:
        payout, barrier: as for `FirstPassage`. They are held, since prices depend only on distance
            and drift, each over volatility.

    >>> import numpy as np
    >>> import jaxcredit as jc
    >>> firm = jc.calibrate.FirstPassageFamily().model(np.log([1.0, 0.3]), jc.FlatCurve(0.04))
    >>> print(f"{firm.leverage:.3f}, {firm.asset_vol:.3f}")
    0.613, 0.300
    """

    name: ClassVar[str] = "first_passage"
    payout: float = eqx.field(static=True, default=PAYOUT)
    barrier: float = eqx.field(static=True, default=BARRIER)
    _horizon: float = eqx.field(static=True, default=30.0)

    def __check_init__(self) -> None:
        if not (0 <= self.payout < 1 and 0 < self.barrier <= 1):
            given = f"{self.payout} and {self.barrier}"
            raise InputError(f"payout and barrier are decimals; got {given}")

    @property
    def costly(self) -> bool:
        return True

    def prepared(self, rates: Curve, horizon: float) -> tuple[Family, Curve]:
        decades = np.ceil((horizon + 0.1) / 10).item()
        return dataclasses.replace(self, _horizon=10.0 * decades), rates

    def model(self, parameters: Array, rates: Curve) -> Model:
        return FirstPassage(rates, **self._firm(parameters), paths=0, horizon=self._horizon)

    def named(self, x: Array, rates: Curve) -> dict[str, Array]:
        return self._firm(x) | {"recovery": x[-1]}

    def bounds(self) -> tuple[Host, Host]:
        return np.log([1e-3, 0.05]), np.log([10.0, 2.0])

    def start(self, hazards: Host) -> Host:
        """Match the ten-year default probability, with no drift."""
        deviations = -scipy.special.ndtri(-np.expm1(-_START_YEARS * hazards) / 2)
        distance = np.clip(deviations * _START_VOL * np.sqrt(_START_YEARS), 1e-3, 10)
        return np.log(np.column_stack([distance, np.full(len(hazards), _START_VOL)]))

    def penalty(self) -> tuple[Host, Host]:
        """Pull the volatility faintly towards its start, so that one bond is enough for a fit."""
        return np.array([[0.0, 0.1]]), np.array([0.0, np.log(_START_VOL)])

    def _firm(self, parameters: Array) -> dict[str, Any]:
        return {
            "leverage": jnp.exp(-jnp.exp(parameters[0])) / self.barrier,
            "asset_vol": jnp.exp(parameters[1]),
            "payout": jnp.asarray(self.payout),
            "barrier": jnp.asarray(self.barrier),
        }
