"""The value of a claim in default, which no curve moves."""

from jaxtyping import Array

from jaxcredit.instruments.claim import Claim
from jaxcredit.models.base import Model
from jaxcredit.pricing.pricer import Pricer, Promised
from jaxcredit.schemes import Scheme


class ClaimPricer(Pricer[Claim]):
    """Holds it at its price, all of which is recovery."""

    def price(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def default_value(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def recovery_value(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def promised(self, claim: Claim, model: Model) -> Promised:
        return Promised.nothing()
