"""The value of a claim in default, which no curve moves."""

from jaxtyping import Array

from jaxcredit.instruments.claim.contract import Claim, claims, count_claims
from jaxcredit.instruments.kind import Kind, Promised
from jaxcredit.instruments.terms import Terms
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme


class ClaimKind(Kind[Claim]):
    """Holds it at its price, all of which is recovery."""

    name = "claim"
    instrument = Claim

    def periods(self, terms: Terms) -> Host:
        return count_claims(terms)

    def build(self, terms: Terms, width: int) -> Claim:
        return claims(terms, width)

    def price(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def default_value(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def recovery_value(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def promised(self, claim: Claim, model: Model) -> Promised:
        return Promised.nothing()
