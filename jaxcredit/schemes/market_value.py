"""Recovery of market value (Duffie and Singleton)."""

from jaxtyping import Array

from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery
from jaxcredit.schemes.base import Scheme, as_share
from jaxcredit.schemes.debt import Debt


class MarketValue(Scheme):
    """Default pays a share of the bond's value just before it (Duffie and Singleton 1999).

    Every payment is discounted at the short rate plus hazard × (1 - recovery), which is the block M
    of `Model`. So prices show only that product, and cannot tell the recovery.

    Args:
        recovery: a decimal from 0 to 1.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.bullet(0.06, 5), model, jc.MarketValue(0.4)):.2f}")
    100.49
    """

    recovery: Recovery

    def __init__(self, recovery: Recovery) -> None:
        self.recovery = as_share(recovery)

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        return bond.discounts(lambda t: model.loss_adjusted_discount(t, self.recovery))

    def default_value(self, bond: Debt, model: Model) -> Array:
        return self.share_of_value(model) * bond.value(*self.discounts(bond, model))

    def share_of_value(self, model: Model) -> Array:
        return model.recovery_now(self.recovery)
