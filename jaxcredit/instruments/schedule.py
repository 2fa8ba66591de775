"""From terms to cash flows, for many bonds at once.

Arrays have a row for each bond and a column for each remaining period. Columns beyond a bond's
last period are empty periods at its maturity, which pay nothing and keep every formula finite.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxcredit.instruments import dates
from jaxcredit.instruments.calendars import advance, payment_dates
from jaxcredit.instruments.cashflows import FACE, CashFlows, Payments
from jaxcredit.instruments.dates import Cycle, curve_time
from jaxcredit.instruments.day_counts import EQUAL_COUPONS, year_fraction
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host


class _Periods(NamedTuple):
    """Payment times and year fractions by period; the rest describe the current period."""

    times: Host
    accruals: Host
    start: Host
    elapsed: Host
    settlement: Host
    ex_coupon: Host


def count_periods(terms: Terms) -> Host:
    """Return the number of coupon periods that each bond has left."""
    counts = np.zeros(len(terms), dtype=int)
    _, _, current, last = _cycle(terms[terms.dated])
    counts[terms.dated] = (last - current + 1)[:, 0]
    counts[~terms.dated] = _textbook_count(terms[~terms.dated])
    return counts


def cash_flows(terms: Terms, width: int) -> CashFlows:
    """Return the bonds' cash flows, stacked, each padded to `width` periods."""
    dated = terms.dated
    parts = zip(_dated(terms[dated], width), _textbook(terms[~dated], width), strict=True)
    order = np.argsort(np.argsort(~dated, kind="stable"))
    periods = _Periods(*(np.concatenate(part)[order] for part in parts))

    street_terms = np.maximum(np.cumsum(periods.accruals, axis=1) - periods.elapsed[:, None], 0)
    accruals = periods.accruals.copy()
    missed = np.where(periods.ex_coupon, accruals[:, 0], 0)
    accruals[:, 0] -= missed
    accrued_years = np.where(terms.flat, 0, np.maximum(periods.elapsed, 0) - missed)

    strip = terms.coupon_strip[:, None]
    final = np.arange(width) == count_periods(terms)[:, None] - 1
    coupons = FACE * np.where(strip, final, terms.coupon[:, None] * accruals)
    return CashFlows(
        coupons=Payments(periods.times, coupons, street_terms),
        principal=Payments(periods.times[:, -1:], FACE * ~strip, street_terms[:, -1:]),
        period_starts=np.column_stack([periods.start, periods.times[:, :-1]]),
        accruals=accruals * ~strip,
        accrued=FACE * terms.coupon * accrued_years,
        accrued_years=accrued_years * ~terms.coupon_strip,
        settlement=periods.settlement,
        frequency=terms.frequency.astype(float),
    )


def widen(bonds: CashFlows, width: int) -> CashFlows:
    """Return stacked cash flows with empty periods added, up to `width`."""
    have = bonds.accruals.shape[1]
    if have == width:
        return bonds
    last, real = np.minimum(np.arange(width), have - 1), np.arange(width) < have
    coupons = bonds.coupons
    return dataclasses.replace(
        bonds,
        coupons=Payments(
            coupons.times[:, last], coupons.amounts[:, last] * real, coupons.terms[:, last]
        ),
        period_starts=np.where(real, bonds.period_starts[:, last], coupons.times[:, -1:]),
        accruals=bonds.accruals[:, last] * real,
    )


def _textbook_count(terms: Terms) -> Host:
    # The allowance keeps a maturity typed as 0.333333 or 0.666667 years to whole periods.
    return np.maximum(np.ceil(terms.years * terms.frequency - 1e-5), 1).astype(int)


def _textbook(terms: Terms, width: int) -> _Periods:
    period = 1 / terms.frequency[:, None]
    periods_to_go = _textbook_count(terms)[:, None] - 1 - np.arange(width)
    times = terms.years[:, None] - np.maximum(periods_to_go, 0) * period
    start = (times[:, :1] - period)[:, 0]
    zeros = np.zeros(len(terms))
    return _Periods(times, (periods_to_go >= 0) * period, start, -start, zeros, zeros.astype(bool))


def _cycle(terms: Terms) -> tuple[Cycle, Host, Host, Host]:
    """Return the regular dates, and the indices of the first, current and last period's end.

    Dates are counted back from maturity, on month ends if it is one. A first coupon off that cycle
    sets the cycle itself, and leaves a short last period.
    """
    maturity, start = terms.maturity[:, None], terms.accrual_start[:, None]
    has_first = ~np.isnat(terms.first_coupon)[:, None]
    anchor = np.where(has_first, terms.first_coupon[:, None], maturity)
    day = _roll_day(maturity)
    day = np.where(dates.on_day(dates.month(anchor), day) == anchor, day, _roll_day(anchor))
    cycle = Cycle(dates.month(anchor), 12 // terms.frequency[:, None].astype(int), day)

    settlement = terms.settlement[:, None]
    long_ago = settlement - 800 * dates.ONE_DAY
    first = np.where(has_first, 0, cycle.index(np.where(np.isnat(start), long_ago, start)) + 1)
    return (
        cycle,
        first,
        np.maximum(cycle.index(settlement) + 1, first),
        cycle.index(maturity - dates.ONE_DAY) + 1,
    )


def _roll_day(anchor: Host) -> Host:
    return np.where(dates.is_month_end(anchor), 31, dates.day(anchor))


def _dated(terms: Terms, width: int) -> _Periods:
    cycle, first, current, last = _cycle(terms)
    k = current + np.arange(-1, width)
    regular = cycle.date(k)
    edges = np.minimum(regular, terms.maturity[:, None])
    odd_start = (current == first)[:, 0] & ~np.isnat(terms.accrual_start)
    edges[odd_start, 0] = terms.accrual_start[odd_start]
    starts, ends = edges[:, :-1], edges[:, 1:]

    day_count = terms.day_count[:, None]
    on_cycle = (edges == regular) & np.isin(day_count, EQUAL_COUPONS)
    accruals = np.where(
        on_cycle[:, :-1] & on_cycle[:, 1:],
        cycle.step / 12,
        year_fraction(day_count, starts, ends, cycle),
    )
    last_cum_coupon = advance(ends[:, 0], -terms.ex_days.astype(int), terms.calendar)
    return _Periods(
        times=curve_time(terms.date[:, None], payment_dates(ends, terms.calendar)),
        accruals=np.where(k[:, 1:] <= last, accruals, 0),
        start=curve_time(terms.date, starts[:, 0]),
        elapsed=year_fraction(day_count, starts[:, :1], terms.settlement[:, None], cycle)[:, 0],
        settlement=curve_time(terms.date, terms.settlement),
        ex_coupon=terms.settlement > last_cum_coupon,
    )
