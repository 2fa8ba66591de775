"""A book that is held until later dates: what it is paid meanwhile, and what is left of it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Array

from jaxcredit.dates.arithmetic import curve_time
from jaxcredit.instruments.ageing import aged, ended, ex_coupon, start_times
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.terms import Terms
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.pricing.holding import Received, received
from jaxcredit.schemes import Scheme

_NONE_LEFT = 1e-3


class Passage(NamedTuple):
    """By position, if no issuer defaults and no option is exercised.

    Attributes:
        terms: on the later date. A floater's coupon is set at its forward. A position that has
            ended keeps today's terms, so that it can stay in a batch.
        years: until that date.
        left: the share of the notional that is still outstanding.
        paid: per 100 of today's notional.
    """

    terms: Terms
    years: Host
    left: Host
    paid: Received


def passage(
    book: LabelledBook, dates: Host, years: Host | None = None, lag: bool = True
) -> Passage:
    """Hold each position until its date. With no `lag`, a bond is then settled the same day."""
    terms = book.positions.terms
    years = curve_time(terms.date, dates) if years is None else years
    then = aged(terms, dates, years)
    then = then if lag else replace(then, settle_days=terms.settle_days * ~terms.has_yield)
    periods, live = terms.periods, ~ended(then)
    passed, coupons = periods.copy(), periods.copy()
    passed[live] -= then[live].periods
    coupons[live] = passed[live] + ex_coupon(then[live])
    spans = start_times(terms), years + start_times(then)
    paid: Received = book.gathered(_received, passed, coupons, *spans)

    left = (1 - paid.repaid) * (live & (paid.repaid < 1 - _NONE_LEFT))
    then = replace(then, coupon=np.where(terms.floats & (passed > 0), paid.rate, terms.coupon))
    return Passage(then.otherwise(left > 0, terms), years, left, paid)


def closed_out(book: LabelledBook, dates: Host, prices: Host) -> tuple[Host, Passage]:
    """Return the cash that ends each position on a date, and its passage until then.

    That cash is a clean price and the accrued interest, on the notional that is left.
    """
    until = passage(book, dates, lag=False)
    accrued = replace(book.positions, terms=until.terms).accrued
    return until.left * (prices + accrued), until


def _received(item: Instrument, model: Model, _: Scheme, *span: Array) -> Received:
    return received(item, model, *span)
