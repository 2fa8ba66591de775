"""A European option on a CDS index, as arrays."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcredit.dates.arithmetic import curve_time
from jaxcredit.instruments.base import FACE, Instrument, Leaf
from jaxcredit.instruments.cds.contract import CDS, premium_schedule
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host

SIDES = {"payer": 1.0, "receiver": -1.0}
MOST_VOL = 5.0
LEAST_PRICE, MOST_PRICE = 20, 200
UNTOUCHED = {"factor": 1.0, "losses": 0.0, "forward_basis": 0.0}
"""The terms of an option on an index in which no name has defaulted since it was struck."""


class IndexOption(Instrument):
    """The right to buy or sell protection on 100 of an index, with the losses before expiry.

    `index_option` builds one from its terms.

    Attributes:
        index: the underlying contract, as if bought today.
        forward: the same contract as if bought at `expiry`, with times counted from today.
        sign: 1 for a payer, which buys protection, and -1 for a receiver.
        strike: a spread or, if `price_strike` is 1, a clean price; both as decimals.
        volatility: a year, of the spread or, if `of_price` is 1, of the price.
        factor: the share of the notional that has not defaulted since the option was struck.
        losses: what those defaults have cost, as a share of the notional.
        forward_basis: added to the forward value that a model gives the index.

    >>> import jaxcredit as jc
    >>> option = jc.index_option(
    ...     "payer", 0.05, 5, date="2024-04-19", expiry="2024-07-17", strike_price=105, vol=0.4)
    >>> print(f"{option.expiry:.3f}, {option.after_defaults(0.01, 0.007).factor:.2f}")
    0.244, 0.99
    """

    index: CDS
    forward: CDS
    expiry: Float[Leaf, ""]
    sign: Float[Leaf, ""]
    strike: Float[Leaf, ""]
    price_strike: Float[Leaf, ""]
    volatility: Float[Leaf, ""]
    of_price: Float[Leaf, ""]
    factor: Float[Leaf, ""]
    losses: Float[Leaf, ""]
    forward_basis: Float[Leaf, ""]

    @property
    def accrued(self) -> Leaf:
        return 0 * self.expiry

    @property
    def maturity(self) -> Leaf:
        return self.index.maturity

    @property
    def underlying(self) -> CDS:
        return self.index

    def padded_like(self, others: Sequence["IndexOption"]) -> "IndexOption":
        longest = [other.index for other in others]
        index, forward = (own.padded_like(longest) for own in (self.index, self.forward))
        return dataclasses.replace(self, index=index, forward=forward)

    def with_moved_volatility(self, relative: Leaf, added: Leaf) -> "IndexOption":
        return self.with_volatility((self.volatility * (1 + relative) + added).clip(0))

    def with_moved_forward(self, added: Leaf) -> "IndexOption":
        return dataclasses.replace(self, forward_basis=self.forward_basis + added)

    def with_volatility(self, volatility: Leaf) -> "IndexOption":
        """Return the same option at another volatility of the same kind."""
        return dataclasses.replace(self, volatility=volatility)

    def after_defaults(self, share: Leaf, loss: Leaf) -> "IndexOption":
        """Return the option once a `share` of today's index has defaulted, at a cost of `loss`."""
        factor, losses = self.factor * (1 - share), self.losses + self.factor * loss
        return dataclasses.replace(self, factor=factor, losses=losses)


def index_options(terms: Terms, width: int) -> IndexOption:
    """Return the options, stacked. `terms.more` holds the fields that follow `expiry`."""
    own = {field.name: terms.more[field.name] for field in dataclasses.fields(IndexOption)[3:]}
    years = curve_time(terms.date, terms.expiry)
    at_expiry = premium_schedule(dataclasses.replace(terms, date=terms.expiry), width)
    return IndexOption(premium_schedule(terms, width), delayed(at_expiry, years), years, **own)


def option_columns(terms: Terms) -> dict[str, Host]:
    """Return the options' own terms as a table has them."""
    more = terms.more
    return {
        "option": np.where(more["sign"] > 0, "payer", "receiver"),
        "expiry": terms.expiry,
        "strike_bp": np.where(more["price_strike"], np.nan, 1e4 * more["strike"]),
        "strike_price": np.where(more["price_strike"], FACE * more["strike"], np.nan),
        "vol": np.where(more["of_price"], np.nan, more["volatility"]),
        "price_vol": np.where(more["of_price"], more["volatility"], np.nan),
    }


def delayed(contract: CDS, years: Any) -> CDS:
    """Return the contract, or each of a stack, with every time that much later."""
    names = "starts", "ends", "accrual_starts", "payments"
    times = {name: getattr(contract, name) + years[..., None] for name in names}
    return dataclasses.replace(contract, settlement=contract.settlement + years, **times)
