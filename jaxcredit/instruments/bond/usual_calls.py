"""The calls that corporate bonds usually have, for those whose schedule is not known."""

import datetime
import enum
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcredit.dates import arithmetic
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.terms import Events, Schedule, Terms
from jaxcredit.numerics.arrays import Host

_USUAL_TENOR, LONGEST_HIGH_YIELD = 8, 11.25


class Style(enum.IntEnum):
    """How a bond can be called.

    A `PAR_CALL` is open from its date on. A `HIGH_YIELD` one starts at par plus half the coupon,
    and falls yearly to par. A `FIXED_TO_FLOAT` bond is called on its date, or else starts to float.
    """

    NONE = 0
    PAR_CALL = 1
    HIGH_YIELD = 2
    FIXED_TO_FLOAT = 3


class Guess(NamedTuple):
    """Each bond's `Style`, and how many `months` before maturity its first call is."""

    style: Host
    months: Host

    def first_call(self, terms: Terms) -> Host:
        """Return the date of each first call."""
        return arithmetic.add_months(terms.maturity, -self.months)


def tenors(terms: Terms) -> Host:
    """Return the years from issue to maturity; with no `accrual_start`, a likely number."""
    likely = np.maximum(np.ceil(terms.years_to_maturity / 2) * 2, _USUAL_TENOR)
    known = arithmetic.curve_time(terms.accrual_start, terms.maturity)
    return np.where(np.isnat(terms.accrual_start), likely, known)


def usual_calls(terms: Terms, high_yield: Host, bank: Host) -> Guess:
    """Return the market's usual terms.

    High yield is first callable after 2 years of 5, 3 of 7 or 8, or 5 of 10. Investment grade has a
    par call in its last 1, 3 or 6 months, and a bank's bond a year before maturity. A bond that is
    to float has one when it starts to.
    """
    tenor, turns = tenors(terms), ~np.isnat(terms.float_from)
    protected = np.select([tenor < 5.75, tenor < 8.75, tenor < 9.5], [2, 3, 4], 5)
    ladder = 12 * np.maximum(np.rint(tenor - protected), 1)
    end = arithmetic.month(terms.maturity)
    floating = end - arithmetic.month(np.where(turns, terms.float_from, terms.date))
    cases = [turns, high_yield & (tenor < LONGEST_HIGH_YIELD), bank]
    styles = [Style.PAR_CALL, Style.HIGH_YIELD, Style.FIXED_TO_FLOAT]
    last = np.select([tenor < 6, tenor < 15], [1, 3], 6)
    months = np.select(cases, [floating, ladder, 12], last)
    return Guess(np.select(cases, styles, Style.PAR_CALL), months.astype(int))


def with_calls(terms: Terms, guess: Guess, spreads: Host) -> Terms:
    """Return the bonds with those calls. One that starts to float pays its spread as a margin."""
    first, turns = guess.first_call(terms), guess.style == Style.FIXED_TO_FLOAT
    years = np.arange(4)
    days = arithmetic.add_months(first[:, None], 12 * years)
    steps = np.select([guess.months <= 24, tenors(terms) < 9.5], [1, 2], 3)
    premiums = terms.coupon[:, None] / 2 * (1 - years / steps[:, None])
    counts = np.where(guess.style == Style.HIGH_YIELD, steps + 1, 1)
    prices = FACE * (1 + premiums * (guess.style == Style.HIGH_YIELD)[:, None])
    counts = np.minimum(counts, (days < terms.maturity[:, None]).sum(axis=1))
    schedules = terms.schedule.copy()
    for row in np.flatnonzero(guess.style):
        calls = tuple(zip(days[row].tolist(), prices[row].tolist(), strict=True))[: counts[row]]
        schedule = schedules[row] or Schedule()
        schedules[row] = replace(schedule, calls=calls, listed_only=bool(turns[row]))
    return replace(
        terms,
        schedule=schedules,
        margin=np.where(turns, np.clip(spreads, 0, 0.5), terms.margin),
        float_from=np.where(turns, first, terms.float_from),
    )


def stepped_down(
    call: tuple[datetime.date, float], coupon: float, maturity: datetime.date
) -> Events:
    """Return a first call, and yearly ones after it that fall to par by a quarter of the coupon."""
    (day, price), step = call, FACE * coupon / 4
    first = np.array([day], arithmetic.DAY)
    years = np.arange(max(round((price - FACE) / step), 1) + 1)
    days = arithmetic.add_months(first, 12 * years)
    prices = np.linspace(price, FACE, len(years))
    return tuple(c for c in zip(days.tolist(), prices.tolist(), strict=True) if c[0] < maturity)
