"""The first-passage model, which picks its own method."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import InterpolatedCurve
from jaxcredit.defaults import PATHS
from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.models.control_variate import ControlVariate
from jaxcredit.models.first_passage import integral_equation
from jaxcredit.models.first_passage.closed_form import NO_MARKET_VALUE, FlatFirstPassage
from jaxcredit.models.first_passage.simulation import RateFactors, simulate, simulation_times
from jaxcredit.models.intensity import zero_shift
from jaxcredit.models.prepared import PreparedModel
from jaxcredit.numerics.arrays import floats, require

_CONTROL_TENOR = 10.0


class FirstPassage(PreparedModel):
    """A firm that defaults when its value V first falls to a barrier (Guha and Sbuelz 2005).

        dV / V = (r - payout) dt + asset_vol dW, until V = barrier × leverage × V(0)

    On a flat curve it is in closed form. On any other it is simulated or, with `paths=0` and no
    `factors`, solved by an integral equation.

    Args:
        rates: the default-free curve.
        leverage: the firm's debt over its value today.
        asset_vol: the yearly volatility of its value, as a decimal.
        payout: the share of its value that it pays out each year.
        barrier: the value at which it defaults, as a share of its debt.
        factors: makes the rates random.
        paths, seed: of the simulation.
        horizon: the years that it covers; values beyond are NaN.

    >>> import jaxcredit as jc
    >>> model = jc.FirstPassage(jc.FlatCurve(0.08), 0.64, 0.37, payout=0.06, barrier=0.6)
    >>> print(f"{model.survival(5.0):.3f}")
    0.661
    """

    rates: Curve
    leverage: Array = eqx.field(converter=floats)
    asset_vol: Array = eqx.field(converter=floats)
    payout: Array = eqx.field(converter=floats)
    barrier: Array = eqx.field(converter=floats)
    factors: RateFactors | None = None
    paths: int = eqx.field(static=True, default=PATHS, kw_only=True)
    seed: int = eqx.field(static=True, default=0, kw_only=True)
    horizon: float = eqx.field(static=True, default=31.0, kw_only=True)

    def __check_init__(self) -> None:
        level = self.barrier * self.leverage
        require(lambda x: (x > 0) & (x < 1), level, "barrier × leverage must lie between 0 and 1")
        require(lambda vol: vol > 0, self.asset_vol, "asset_vol must be positive")
        require(lambda payout: payout >= 0, self.payout, "payout cannot be negative")

    @property
    def has_hazard(self) -> bool:
        return False

    @property
    def simulated(self) -> bool:
        return self.factors is not None or (self.paths != 0 and not self.rates.flat)

    def discount(self, t: ArrayLike) -> Array:
        return self.rates.discount(t)

    def prepared(self) -> Model:
        if self.simulated:
            times, sampling = simulation_times(self.horizon), (self.horizon, self.paths, self.seed)
            differences = simulate(self.guide(), self.rates, self.factors, *sampling)
        elif self.rates.flat:
            return self.guide()
        else:
            times, differences = integral_equation.solve(self.guide(), self.rates, self.horizon)
        stochastic = self.factors is not None
        table = floats(times), differences
        return ControlVariate(self.rates, self.guide(), *table, stochastic, NO_MARKET_VALUE)

    def guide(self) -> FlatFirstPassage:
        """Return the control variate: the same firm on a flat curve at the ten-year zero rate."""
        rate, distance = self.rates.zero(_CONTROL_TENOR), -jnp.log(self.barrier * self.leverage)
        return FlatFirstPassage(rate, distance, self.asset_vol, self.payout)

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> "FirstPassage":
        """Return the model on a shifted curve. A closed form does not turn into a simulation."""
        if hazard is not None:
            raise InputError("first passage has no hazard rate to shift")
        paths = self.paths * self.simulated
        return dataclasses.replace(self, rates=self.rates + rates, paths=paths)

    def ladder_shifts(self) -> tuple[InterpolatedCurve, InterpolatedCurve]:
        rates, hazard = super().ladder_shifts()
        return zero_shift(self.rates, rates), hazard
