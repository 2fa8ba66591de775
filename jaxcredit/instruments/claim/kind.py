"""The value of a claim in default, which no curve moves."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array

from jaxcredit.dates.arithmetic import ONE_DAY
from jaxcredit.instruments.base import Columns
from jaxcredit.instruments.claim.contract import Claim
from jaxcredit.instruments.kind import Kind, Promised
from jaxcredit.instruments.terms import Terms
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme


class ClaimKind(Kind[Claim]):
    """Holds it at its price, all of which is recovery."""

    name = "claim"
    instrument = Claim
    defaulted = True

    def recognise(self, table: Columns) -> Host:
        """No row says that it is one: `as_claims` finds them among the bonds."""
        return np.zeros(len(table), dtype=bool)

    def written(self, terms: Terms) -> dict[str, Host]:
        return {}

    def labels(self, terms: Terms) -> Host:
        """It is still the bond that it was."""
        return np.full(len(terms), "")

    def build(self, terms: Terms, width: int) -> Claim:
        return Claim(terms.more["claim_price"])

    def price(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def default_value(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def recovery_value(self, claim: Claim, model: Model, scheme: Scheme) -> Array:
        return claim.price

    def promised(self, claim: Claim, model: Model) -> Promised:
        return Promised.nothing()

    def aged(self, terms: Terms) -> Terms:
        """It never ends."""
        return replace(terms, maturity=terms.date + ONE_DAY)

    def default_value_at(self, claim: Claim, model: Model, scheme: Scheme, t: Array) -> Array:
        return claim.price

    def settled(self, terms: Terms, recovered: Host) -> Host:
        return recovered
