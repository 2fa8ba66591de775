"""The remaining coupon periods of many bonds at once.

Arrays have a row for each bond and a column for each period. Columns beyond a bond's last period
are empty periods at its maturity, which pay nothing and keep every formula finite.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxcredit.dates import arithmetic
from jaxcredit.dates.arithmetic import DAY, Cycle, curve_time
from jaxcredit.dates.calendars import advance, payment_dates
from jaxcredit.dates.day_counts import CANADIAN, EQUAL_COUPONS, year_fraction
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host

# A schedule may give the day on which a coupon is paid, rather than the day on which it is due.
SLACK = 7 * arithmetic.ONE_DAY


class Periods(NamedTuple):
    """By period: its payment time, year fraction, dates, and whether its rate floats.

    The rest describe the current period. The years that have `elapsed` of it earn accrued
    interest; a yield counts those that have `passed`, which differ only for a Canadian bond.
    """

    times: Host
    accruals: Host
    starts: Host
    ends: Host
    floating: Host
    start: Host
    elapsed: Host
    passed: Host
    settlement: Host
    ex_coupon: Host


_BY_PERIOD, _SHORT = 5, 32


def count_periods(terms: Terms) -> Host:
    """Return the number of coupon periods that each bond has left."""
    counts = np.zeros(len(terms), dtype=int)
    counts[~terms.dated] = _textbook_count(terms[~terms.dated])
    fixed, floating = terms.dated & ~terms.floats_now, terms.floats & ~terms.resets
    counts[fixed] = _count(_fixed_part(terms[fixed]))
    if floating.any():
        counts[floating] += _count(_floating_part(terms[floating]), floating=True)
    return counts


def periods_of(terms: Terms, width: int) -> Periods:
    """Return the bonds' periods, padded to `width`."""
    kinds = np.select([~terms.dated, terms.resets, terms.floats_now, terms.floats], [1, 2, 3, 4])
    builders = _dated, _textbook, _fixed_to_reset, _floating, _fixed_to_float
    # Dates are slow to work out, so a short bond's padding is copied from an empty period.
    short = count_periods(terms) < _SHORT if width > 2 * _SHORT else np.zeros(len(terms), bool)
    groups, parts = 2 * kinds + short, []
    for group in np.unique(groups):
        columns = np.minimum(np.arange(width), _SHORT - 1) if group % 2 else slice(None)
        mine = terms if (groups == group).all() else terms[groups == group]
        found = builders[group // 2](mine, _SHORT if group % 2 else width)
        parts.append(Periods(*(a[:, columns] for a in found[:_BY_PERIOD]), *found[_BY_PERIOD:]))
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.argsort(groups, kind="stable"))
    return Periods(*(np.concatenate(part)[order] for part in zip(*parts, strict=True)))


def _fixed_part(terms: Terms) -> Terms:
    turns = terms.floats & ~terms.resets
    maturity = np.where(turns, terms.float_from, terms.maturity)
    last = np.where(turns, arithmetic.NO_DATE, terms.penultimate_coupon)
    return dataclasses.replace(terms, maturity=maturity, penultimate_coupon=last)


def _floating_part(terms: Terms) -> Terms:
    always = np.isnat(terms.float_from)
    return dataclasses.replace(
        terms,
        frequency=terms.float_frequency,
        day_count=terms.float_day_count,
        accrual_start=np.where(always, terms.accrual_start, terms.float_from),
        first_coupon=np.where(always, terms.first_coupon, arithmetic.NO_DATE),
    )


def _count(terms: Terms, floating: bool = False) -> Host:
    _, _, current, last = coupon_cycle(terms, floating)
    return np.asarray((last - current + 1)[:, 0])


def _floating(terms: Terms, width: int) -> Periods:
    return _dated(_floating_part(terms), width, floating=True)


def _fixed_to_float(terms: Terms, width: int) -> Periods:
    head, tail = _dated(_fixed_part(terms), width), _floating(terms, width)
    later = np.arange(width) - _count(_fixed_part(terms))[:, None]
    joined = [
        np.where(later < 0, first, np.take_along_axis(second, np.maximum(later, 0), axis=1))
        for first, second in zip(head[:_BY_PERIOD], tail[:_BY_PERIOD], strict=True)
    ]
    return Periods(*joined, *head[_BY_PERIOD:])


def _fixed_to_reset(terms: Terms, width: int) -> Periods:
    periods = _dated(terms, width)
    resets = reset_dates(terms, periods)
    unset = resets > np.maximum(terms.settlement, terms.float_from - SLACK)[:, None]
    return periods._replace(floating=unset)


def reset_dates(terms: Terms, periods: Periods) -> Host:
    """Return the day on which each period's rate is reset."""
    first = np.where(terms.resets, terms.float_from, terms.date)[:, None]
    step = 12 * np.where(terms.resets, terms.reset_years, 1).astype(int)[:, None]
    cycle = Cycle(arithmetic.month(first), step, arithmetic.day(first))
    return cycle.date(cycle.index(periods.starts + SLACK))


def _textbook_count(terms: Terms) -> Host:
    # The allowance keeps a maturity typed as 0.333333 or 0.666667 years to whole periods.
    return np.maximum(np.ceil(terms.years * terms.frequency - 1e-5), 1).astype(int)


def _textbook(terms: Terms, width: int) -> Periods:
    period = 1 / terms.frequency[:, None]
    periods_to_go = _textbook_count(terms)[:, None] - 1 - np.arange(width)
    times = terms.years[:, None] - np.maximum(periods_to_go, 0) * period
    start = (times[:, :1] - period)[:, 0]
    zeros = np.zeros(len(terms))
    undated, fixed = np.full(times.shape, "NaT", DAY), np.zeros(times.shape, dtype=bool)
    by_period = times, (periods_to_go >= 0) * period, undated, undated, fixed
    return Periods(*by_period, start, -start, -start, zeros, zeros.astype(bool))


def coupon_cycle(terms: Terms, floating: bool = False) -> tuple[Cycle, Host, Host, Host]:
    """Return the regular dates, and the indices of the first, current and last period's end.

    Dates are counted back from maturity, or from the penultimate coupon if that is given. A first
    coupon off that cycle sets the cycle itself, and leaves a short last period.
    """
    start, step = terms.accrual_start[:, None], 12 // terms.frequency[:, None].astype(int)
    odd_last = ~np.isnat(terms.penultimate_coupon)[:, None]
    end = np.where(odd_last, terms.penultimate_coupon[:, None], terms.maturity[:, None])
    has_first = ~np.isnat(terms.first_coupon)[:, None]
    anchor = np.where(has_first, terms.first_coupon[:, None], end)
    day = _roll_day(terms, end, step)
    on_cycle = arithmetic.on_day(arithmetic.month(anchor), day) == anchor
    day = np.where(on_cycle, day, _roll_day(terms, anchor, step))
    cycle = Cycle(arithmetic.month(anchor), step, day)

    settlement = terms.settlement[:, None]
    long_ago = settlement - 800 * arithmetic.ONE_DAY
    first = np.where(has_first, 0, cycle.index(np.where(np.isnat(start), long_ago, start)) + 1)
    current, last = cycle.index(settlement) + 1, cycle.index(end - arithmetic.ONE_DAY) + 1
    if floating:
        around = _moved(cycle.date(current + np.array([[-1, 0]])), terms)
        current = current - 1 + (around <= settlement).sum(axis=1, keepdims=True)
    return cycle, first, np.clip(current, first, last + odd_last), last + odd_last


def _roll_day(terms: Terms, anchor: Host, step: Host) -> Host:
    """Return the day on which coupons fall: that of `anchor`, or 31 for the end of each month.

    A bond that matures on 28 February and accrues from 28 August pays on the 28th.
    """
    day, switch = arithmetic.day(anchor), terms.end_of_month[:, None]
    start = np.where(np.isnat(terms.accrual_start)[:, None], anchor, terms.accrual_start[:, None])
    regular = (arithmetic.month(anchor) - arithmetic.month(start)) % step == 0
    stays = regular & (arithmetic.day(start) == day) & ~arithmetic.is_month_end(start)
    rolls = np.where(np.isnan(switch), ~stays, switch == 1)
    return np.where(arithmetic.is_month_end(anchor) & rolls, 31, day)


def _moved(dates: Host, terms: Terms) -> Host:
    """Return the days on which a floater pays, between which its rate also accrues."""
    return payment_dates(dates, terms.calendar, "modifiedfollowing")


def _dated(terms: Terms, width: int, floating: bool = False) -> Periods:
    cycle, first, current, last = coupon_cycle(terms, floating)
    k = current + np.arange(-1, width)
    regular = cycle.date(k)
    edges = np.where(k < last, regular, terms.maturity[:, None])
    odd_start = (current == first)[:, 0] & ~np.isnat(terms.accrual_start)
    edges[odd_start, 0] = terms.accrual_start[odd_start]
    edges = _moved(edges, terms) if floating else edges
    starts, ends = edges[:, :-1], edges[:, 1:]

    day_count = terms.day_count[:, None]
    on_cycle = (edges == regular) & np.isin(day_count, EQUAL_COUPONS)
    accruals = np.tile(cycle.step / 12, width)
    rows, columns = np.nonzero(~(on_cycle[:, :-1] & on_cycle[:, 1:]) & (k[:, 1:] <= last))
    own = Cycle(*(part[rows, 0] for part in dataclasses.astuple(cycle)))
    spans = starts[rows, columns], ends[rows, columns]
    accruals[rows, columns] = year_fraction(
        terms.day_count[rows], *spans, own, terms.maturity[rows]
    )
    last_cum_coupon = advance(ends[:, 0], -terms.ex_days.astype(int), terms.calendar)
    so_far = starts[:, :1], terms.settlement[:, None], cycle
    elapsed = passed = year_fraction(day_count, *so_far)[:, 0]
    if (canadian := terms.day_count == CANADIAN).any():
        # Its yield is ACT/ACT, and in the last period a money-market one.
        left = year_fraction(np.array("ACT/ACT"), so_far[1], ends[:, :1], cycle)
        left = np.where(current == last, curve_time(so_far[1], ends[:, :1]), left)
        passed = np.where(canadian, accruals[:, 0] - left[:, 0], elapsed)
    return Periods(
        times=curve_time(terms.date[:, None], payment_dates(ends, terms.calendar)),
        accruals=np.where(k[:, 1:] <= last, accruals, 0),
        starts=starts,
        ends=ends,
        floating=np.full(ends.shape, floating),
        start=curve_time(terms.date, starts[:, 0]),
        elapsed=elapsed,
        passed=passed,
        settlement=curve_time(terms.date, terms.settlement),
        ex_coupon=terms.settlement > last_cum_coupon,
    )
