"""The scheme of a bond that cannot default, such as a Treasury held as a hedge."""

import equinox as eqx
from jaxtyping import Array

from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery
from jaxcredit.numerics.arrays import floats
from jaxcredit.schemes.base import Scheme
from jaxcredit.schemes.debt import Debt


class NoLoss(Scheme):
    """All payments are discounted by B, whatever the hazard and the `recovery`."""

    recovery: Recovery = eqx.field(converter=floats, default=0.0)

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        return bond.discounts(model.discount)

    def default_value(self, bond: Debt, model: Model) -> Array:
        return bond.value(*bond.discounts(model.discount))

    def share_of_value(self, model: Model) -> Array:
        return floats(1.0)
