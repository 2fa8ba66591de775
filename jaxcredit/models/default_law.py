"""Between physical and risk-neutral default (Bakshi, Madan and Zhang 2006, eq. 4, 6 and 7)."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.numerics.arrays import floats, require


class DefaultLaw(eqx.Module):
    """A probability of default, and the recoveries that may follow it.

    It turns a forecast into the law by which a risk-averse holder would price, and back: equations
    4, 6 and 7 of Bakshi, Madan and Zhang (2006).

    Args:
        probability: of default, as a decimal.
        recoveries: the shares of face that a default may pay.
        weights: of those. They need not add up to 1, so a density on a grid will do.

    >>> import jaxcredit as jc
    >>> forecast = jc.DefaultLaw(0.02, recoveries=[0.2, 0.6], weights=[1, 1])
    >>> priced = forecast.to_risk_neutral(lambda wealth: wealth**-3, wealth=1.0, exposure=0.5)
    >>> print(f"{priced.probability:.3f}, {priced.mean_recovery:.3f}")
    0.063, 0.319
    """

    probability: Array = eqx.field(converter=floats)
    recoveries: Array = eqx.field(converter=floats)
    weights: Array = eqx.field(converter=floats)

    def __check_init__(self) -> None:
        require(lambda p: (p >= 0) & (p <= 1), self.probability, "a probability lies from 0 to 1")
        rule = "weights cannot be negative or all zero"
        require(lambda w: (w >= 0) & w.any(), self.weights, rule)

    @property
    def mean_recovery(self) -> Array:
        """The expected recovery, given default."""
        return jnp.average(self.recoveries, weights=self.weights)

    def to_risk_neutral(
        self, marginal_utility: Callable[[Array], Array], wealth: ArrayLike, exposure: ArrayLike
    ) -> "DefaultLaw":
        """Return the law by which a holder of `exposure` of face would price insurance on it.

        Each outcome is weighted by the marginal utility of wealth - (1 - recovery) × exposure.
        """
        after_default = marginal_utility(floats(wealth) - (1 - self.recoveries) * floats(exposure))
        require(lambda slope: slope > 0, after_default, "marginal utility must be positive")
        shares = self.weights / self.weights.sum()
        weights = shares * after_default / marginal_utility(floats(wealth))
        in_default = self.probability * weights.sum()
        probability = in_default / (1 - self.probability + in_default)
        return DefaultLaw(probability, self.recoveries, weights / weights.sum())

    def to_physical(
        self, marginal_utility: Callable[[Array], Array], wealth: ArrayLike, exposure: ArrayLike
    ) -> "DefaultLaw":
        """Undo `to_risk_neutral`: from a market-implied law to a forecast."""
        return self.to_risk_neutral(lambda w: 1 / marginal_utility(w), wealth, exposure)
