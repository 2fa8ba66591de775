"""Any model as it will be seen later, if its issuer survives and its forwards are realised."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve, Offset
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.recovery import Recovery
from jaxcredit.numerics.arrays import floats


def later(model: Model, years: ArrayLike) -> Model:
    """Return the model whose prices are today's forward prices for some `years` ahead.

    With h the years, B(t) becomes B(h + t) / B(h), and Z(t) becomes Z(h + t) / Z(h).
    """
    if isinstance(model, Intensity):
        return Intensity(model.rates.later(years), model.hazard.later(years))
    return _Later(model, floats(years))


class _Later(Model):
    model: Model
    years: Array

    def discount(self, t: ArrayLike) -> Array:
        return self.model.discount(self.years + t) / self.model.discount(self.years)

    def survival(self, t: ArrayLike) -> Array:
        return self.model.survival(self.years + t) / self.model.survival(self.years)

    def survival_discount(self, t: ArrayLike) -> Array:
        return self._forward(self.model.survival_discount(self.years + t))

    def paid_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        end, start = self.years + t, self.years + after
        return self._forward(self.model.paid_at_default(end, recovery, start))

    def paid_when_due(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        end, start = self.years + t, self.years + after
        return self._forward(self.model.paid_at_period_end(end, recovery, start))

    def loss_adjusted_discount(self, t: ArrayLike, recovery: Recovery) -> Array:
        discount = self.model.loss_adjusted_discount
        return discount(self.years + t, recovery) / discount(self.years, recovery)

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> Model:
        hazard = hazard and Offset(hazard, -self.years)
        return _Later(self.model.shifted(Offset(rates, -self.years), hazard), self.years)

    @property
    def has_hazard(self) -> bool:
        return self.model.has_hazard

    @property
    def simulated(self) -> bool:
        return self.model.simulated

    @property
    def knots(self) -> Array:
        return jnp.maximum(self.model.knots - self.years, 0)

    def prepared(self) -> Model:
        return _Later(self.model.prepared(), self.years)

    def recovery_now(self, recovery: Recovery) -> Array:
        return self.model.recovery_now(recovery)

    def _forward(self, value: Array) -> Array:
        return value / self.model.survival_discount(self.years)
