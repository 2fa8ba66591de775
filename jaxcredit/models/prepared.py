"""Models that are a set of named parameters in front of another model."""

import abc
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import InterpolatedCurve
from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery


class PreparedModel(Model):
    """A model that holds parameters, and leaves every block to the model that `prepared` builds.

    Subclass it when your model comes down to an existing one. Prices can then be differentiated in
    your own parameters.

    >>> import jaxcredit as jc
    >>> class FromSpread(jc.PreparedModel):
    ...     spread: float
    ...     def prepared(self):
    ...         return jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(self.spread / 0.6))
    >>> print(f"{jc.price(jc.bullet(0.06, 5), FromSpread(0.018), jc.FaceValue(0.4)):.2f}")
    100.40
    """

    @abc.abstractmethod
    def prepared(self) -> Model: ...

    def discount(self, t: ArrayLike) -> Array:
        return self.prepared().discount(t)

    def survival(self, t: ArrayLike) -> Array:
        return self.prepared().survival(t)

    def survival_discount(self, t: ArrayLike) -> Array:
        return self.prepared().survival_discount(t)

    def paid_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        return self.prepared().paid_at_default(t, recovery, after)

    def paid_when_due(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        return self.prepared().paid_when_due(t, recovery, after)

    def paid_at_period_end(self, t: ArrayLike, recovery: Recovery, after: ArrayLike) -> Array:
        return self.prepared().paid_at_period_end(t, recovery, after)

    def loss_adjusted_discount(self, t: ArrayLike, recovery: Recovery) -> Array:
        return self.prepared().loss_adjusted_discount(t, recovery)

    def recovery_now(self, recovery: Recovery) -> Array:
        return self.prepared().recovery_now(recovery)

    def replicates(self) -> Model | None:
        return self.prepared().replicates()

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> Model:
        return self.prepared().shifted(rates, hazard)


class Member(PreparedModel):
    """The model that a `jaxcredit.calibrate.Family` gives at the parameters `x`."""

    family: Any
    x: tuple[Array, ...]
    rates: Curve

    def prepared(self) -> Model:
        return self._model().prepared()

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> Model:
        return self._model().shifted(rates, hazard)

    def ladder_shifts(self) -> tuple[InterpolatedCurve, InterpolatedCurve]:
        return self._model().ladder_shifts()

    @property
    def has_hazard(self) -> bool:
        return self._model().has_hazard

    def _model(self) -> Model:
        return self.family.model(jnp.stack(self.x), self.rates)
