"""An index that a book holds, seen through to the curves of its names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.instruments.index.basket import Basket
from jaxcredit.instruments.index.like_names import UNLISTED_NAMES, like_names
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared
from jaxcredit.schemes import FaceValue

_STEPS_AT_ONCE = 4


class Index(NamedTuple):
    """The positions at `rows`, which are on one curve of one index, and the names left in it.

    Attributes:
        names: `issuer` and any other columns that describe each, as text.
        basket: their own curves.
        adjusted: the curves that reprice the index.
        recovery: the one with which the index is quoted.
        gaps: by position, the forward value on the adjusted names less that on the index's curve.
        skew: for each maturity that the names are adjusted to, the spreads and the power.
    """

    rows: Host
    names: pl.DataFrame
    basket: Basket
    adjusted: Basket
    recovery: float
    gaps: Host
    skew: pl.DataFrame | None = None

    @classmethod
    def of_like_names(cls, rows: Host, title: str, own: Basket) -> "Index":
        """Return an index of names that nobody has listed, each a copy of the one in `own`."""
        names = pl.DataFrame({"issuer": like_names(title)})
        curve = own.hazards.times, own.hazards.rates, own.recoveries, own.weights
        times, hazards, *rest = (np.repeat(a, UNLISTED_NAMES, axis=0) for a in curve)
        basket = Basket(own.rates, HazardCurve.stacked(times, hazards), *rest)
        return cls(rows, names, basket, basket, own.recoveries[0], np.zeros(len(rows)))


def as_market(basket: Basket) -> IssuerMarket:
    """Return a market with a row for each name."""
    paid = FaceValue(0.0).with_recovery(basket.recoveries)
    return IssuerMarket(Intensity(shared(basket.rates), basket.hazards), paid)


def stacked_steps(times: Sequence[Host], hazards: Sequence[Host]) -> HazardCurve:
    """Return curves of any lengths as one stack, without the steps that have no width."""
    kept = [np.unique(np.rint(365 * np.asarray(own)), return_index=True)[1] for own in times]
    width = -(-max(map(len, kept)) // _STEPS_AT_ONCE) * _STEPS_AT_ONCE
    places = [np.pad(own, (0, width - len(own)), "edge") for own in kept]
    rows = (np.array(list(map(np.take, part, places))) for part in (times, hazards))
    return HazardCurve.stacked(*rows)
