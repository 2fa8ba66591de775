"""What is left of a bond that was not repaid at maturity."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxcredit.dates.arithmetic import NO_DATE, ONE_DAY
from jaxcredit.instruments.base import Instrument, Leaf
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host


class Claim(Instrument):
    """A claim in default. It promises nothing, so it is worth its quoted `price`, per 100."""

    price: Float[Leaf, ""]

    @property
    def accrued(self) -> Leaf:
        return 0 * self.price

    @property
    def maturity(self) -> Leaf:
        return 0 * self.price


def as_claims(terms: Terms, prices: Host) -> Terms:
    """Turn into claims the priced bonds that trade flat and are due by settlement."""
    if not (due := terms.flat & np.isfinite(prices)).any():
        return terms
    return claimed(terms, due & (terms.maturity <= terms.settlement), prices)


def claimed(terms: Terms, due: Host, prices: Host) -> Terms:
    """Turn the rows that are `due` into claims, at these prices."""
    return dataclasses.replace(
        terms,
        kind=np.where(due, "claim", terms.kind),
        maturity=np.where(due, terms.date + ONE_DAY, terms.maturity),
        margin=np.where(due, np.nan, terms.margin),
        float_from=np.where(due, NO_DATE, terms.float_from),
        schedule=np.where(due, None, terms.schedule),  # type: ignore[call-overload]
        more={**terms.more, "claim_price": np.where(due, prices, np.nan)},
    )
