"""Default as the first jump of a Poisson process, with deterministic rates and hazard."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import InterpolatedCurve
from jaxcredit.models.base import Model
from jaxcredit.models.default_leg import IntegrationGrid, RatesAndHazard, default_leg
from jaxcredit.models.recovery import Recovery, constant
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.special import exp


class Intensity(Model):
    """Default as the first jump of a Poisson process, with rates and hazard that are not random.

    Args:
        rates: the default-free curve, whose `discount` is B(t).
        hazard: the curve of the hazard rate, whose `discount` is the chance of survival S(t).

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{model.survival(5.0):.4f}, {model.survival_discount(5.0):.4f}")
    0.8607, 0.7047
    """

    rates: Curve
    hazard: Curve

    @property
    def _curves(self) -> RatesAndHazard:
        return self.rates, self.hazard

    def discount(self, t: ArrayLike) -> Array:
        return self.rates.discount(t)

    def survival(self, t: ArrayLike) -> Array:
        return self.hazard.discount(t)

    def survival_discount(self, t: ArrayLike) -> Array:
        return exp(-self.rates.integral(t) - self.hazard.integral(t))

    def loss_adjusted_discount(self, t: ArrayLike, recovery: Recovery) -> Array:
        return Intensity(self.rates, self.hazard * (1 - constant(recovery))).survival_discount(t)

    def paid_when_due(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        return constant(recovery) * self.discount(t) * (self.survival(after) - self.survival(t))

    def paid_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        return constant(recovery) * default_leg(self._curves, floats(after), floats(t))

    def accrued_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike) -> Array:
        return constant(recovery) * default_leg(self._curves, floats(after), floats(t), timed=True)

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> "Intensity":
        moved = self.hazard if hazard is None else self.hazard + hazard
        return Intensity(self.rates + rates, moved)

    @property
    def knots(self) -> Array:
        return jnp.concatenate([super().knots, self.hazard.knots])

    def ladder_shifts(self) -> tuple[InterpolatedCurve, InterpolatedCurve]:
        """Return shifts at each curve's own nodes, or at the standard tenors if it has none."""
        rates, hazard = super().ladder_shifts()
        return zero_shift(self.rates, rates), zero_shift(self.hazard, hazard)


class GriddedIntensity(Intensity):
    """The same model on piecewise-flat curves, with a grid on them that many bonds share.

    Finding each payment's piece of the grid pays only if it is `reused`, as scenarios do.
    """

    grid: IntegrationGrid
    reused: bool = eqx.field(static=True)

    def survival_discount(self, t: ArrayLike) -> Array:
        if not self.reused and jnp.size(t) > 1:
            return super().survival_discount(t)
        return self.grid.survival_discount(self._curves, floats(t))

    def paid_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        spans = floats(after), floats(t)
        return constant(recovery) * default_leg(self._curves, *spans, grid=self.grid)


def grid_of(model: Model) -> IntegrationGrid | None:
    """Return the grid for a `GriddedIntensity`, if the model can have one."""
    if type(model) is Intensity and all(curve.piecewise_flat for curve in model._curves):
        return IntegrationGrid.of(model._curves)
    return None


def zero_shift(curve: Curve, otherwise: InterpolatedCurve) -> InterpolatedCurve:
    """Return a zero curve with the nodes and interpolation of `curve`, if it has nodes."""
    if isinstance(curve, InterpolatedCurve):
        return curve.with_rates(jnp.zeros_like(curve.rates))
    return otherwise
