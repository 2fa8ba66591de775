"""The dates on which calls and puts can end a bond, for many bonds at once.

Arrays have a row for each bond and a column for each date, and are padded with its maturity.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcredit.dates.arithmetic import DAY, ONE_DAY, curve_time
from jaxcredit.dates.calendars import payment_dates
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import Calls
from jaxcredit.instruments.bond.options import Exercise, MakeWhole, Options
from jaxcredit.instruments.bond.periods import Periods, count_periods, coupon_cycle
from jaxcredit.instruments.terms import Events, Schedule, Terms
from jaxcredit.numerics.arrays import Host

_NEVER = np.array("2500-01-01", DAY)
# Uncertainty grows fastest at first, so a right that is open soon is also tried after these days.
_EARLY = np.array([[55, 90, 140]]) * ONE_DAY
_LONGEST_STEP = 200 * ONE_DAY
# Few shapes make few kernels. These hold a par call, and a high-yield bond's 7 years.
_WIDTHS = np.array([2, 4, 10, 20, *2 ** np.arange(5, 13)])


class _Right(NamedTuple):
    """Prices from each `listed` date on, or on it alone. No exercise comes before `soonest`."""

    listed: Host
    prices: Host
    accretion: Host
    american: Host
    soonest: Host

    def price(self, days: Host) -> Host:
        return price_on(days, self.listed, self.prices, self.accretion)

    def open(self, days: Host) -> Host:
        listed = (self.listed[:, None] == days[:, :, None]).any(axis=2)
        return np.asarray((days >= self.soonest) & (self.american | listed))

    def tried(self, more: Host) -> Host:
        """Return the days on which it is open, among its own and some `more`."""
        days = np.hstack([self.soonest, self.listed, more])
        return np.where(self.open(days), days, _NEVER)


def calls_of(terms: Terms, periods: Periods, street_terms: Host, face: Host) -> Calls:
    """Return each bond's possible ends, the last of which is its maturity.

    A call that is open from its date on is tried on that date, on each later coupon date, and on
    the first day that its notice allows.
    """
    call = _calls(terms, periods)
    days = _in_order(call.tried(periods.ends), terms)
    times, period, share, after = _placed(days, terms, periods, face)
    last = days >= terms.maturity[:, None]
    left = (1 - share) * np.take_along_axis(periods.accruals, period, axis=1)
    return Calls(
        times=times,
        terms=np.take_along_axis(street_terms, period, axis=1) - left,
        # At maturity, the place after the last period is paid too.
        periods=(period + last * (terms.redemption_price != FACE)[:, None]).astype(float),
        shares=share,
        premiums=np.where(last, 0, call.price(days) - FACE) * after,
    )


def options_of(terms: Terms, periods: Periods, face: Host) -> Options:
    """Return each bond's rights on its lattice's dates, which include every later payment."""
    schedules = _schedules(terms)
    call = _calls(terms, periods)
    put = _right([(s.puts, not s.puts_listed_only) for s in schedules], terms, periods)
    margins = np.array([s.make_whole_margin for s in schedules], dtype=float)
    margins = np.minimum(margins, np.nan_to_num(terms.more.get("make_whole_cap", np.nan), nan=1))
    until = np.minimum(call.listed[:, :1], terms.maturity[:, None])
    now = (((day, FACE),) for day in terms.settlement.tolist())
    whole = _right(
        [(at * bool(m >= 0), True) for at, m in zip(now, margins, strict=True)], terms, periods
    )

    lengths = periods.ends - periods.starts
    middles = np.where(lengths > _LONGEST_STEP, periods.ends - lengths // 2, _NEVER)
    more = np.hstack([terms.settlement[:, None] + _EARLY, middles])
    days = np.hstack([right.tried(more) for right in (call, put, whole)])
    coupons = np.where(periods.ends > days.min(axis=1, keepdims=True), periods.ends, _NEVER)
    days = _in_order(np.hstack([days, coupons]), terms)
    times, period, share, after = _placed(days, terms, periods, face)
    before = np.hstack([terms.settlement[:, None], days[:, :-1]])

    def exercise(right: _Right, end: Host = _NEVER) -> Exercise:
        since = right.american & right.open(before) & (before < days) & (days < end)
        open = (right.open(days) & (days < np.minimum(end, terms.maturity[:, None]))) | since
        return Exercise((right.price(days) - FACE) * after * open, 1.0 * open, 1.0 * since)

    make_whole = None
    if (margins >= 0).any():
        end, *_, left = _placed(until, terms, periods, face)
        premium = np.where(until < terms.maturity[:, None], call.prices[:, :1] - FACE, 0) * left
        make_whole = MakeWhole(
            exercise(whole, until), np.nan_to_num(margins), end[:, 0], premium[:, 0]
        )
    puts = exercise(put) if terms.puttable.any() else None
    return Options(terms.volatility, times, 1.0 * period, share, exercise(call), puts, make_whole)


def accretion_rates(listed: Host, prices: Host, given: Host, terms: Terms) -> Host:
    """Return the rate, a day, at which each listed price grows until the next. Most do not.

    One that is under the redemption price accretes to the next, if that is higher. The last
    accretes to the redemption price, if the bond has no coupon or the one before it accreted.
    """
    redemption, maturity = terms.redemption_price[:, None], terms.maturity[:, None]
    followed = np.pad(given[:, 1:], ((0, 0), (0, 1)))
    target = np.where(followed, np.roll(prices, -1, axis=1), redemption)
    days = (np.where(followed, np.roll(listed, -1, axis=1), maturity) - listed) / ONE_DAY
    rising = given & (prices < np.minimum(target, redemption)) & (days > 0)
    after_a_rise = np.pad(rising[:, :-1], ((0, 0), (1, 0)))
    accretes = rising & (followed | after_a_rise | (terms.coupon == 0)[:, None])
    return np.where(accretes, np.log(target / prices) / np.maximum(days, 1), 0.0)


def price_on(days: Host, listed: Host, prices: Host, accretion: Host) -> Host:
    """Return the price on each day: the last that is listed by then, and what it has accreted."""
    latest = (listed[:, None] <= days[:, :, None]).sum(axis=2) - 1
    start, price, rate = (
        np.take_along_axis(a, latest, axis=1) for a in (listed, prices, accretion)
    )
    return np.asarray(price * np.exp(rate * ((days - start) / ONE_DAY).clip(0)))


def listed_prices(events: Sequence[Events]) -> tuple[Host, Host, Host]:
    """Return the dates and the prices of each bond's events, padded; and which are real."""
    counts = np.array(list(map(len, events)))
    given = np.arange(max(counts.max(), 1)) < counts[:, None]
    listed, prices = np.full(given.shape, _NEVER), np.full(given.shape, FACE)
    listed[given] = np.array([day for own in events for day, _ in own], DAY)
    prices[given] = [price for own in events for _, price in own]
    return listed, prices, given


def _schedules(terms: Terms) -> list[Schedule]:
    return [schedule or Schedule() for schedule in terms.schedule]


def _calls(terms: Terms, periods: Periods) -> _Right:
    call = _right([(s.calls, not s.listed_only) for s in _schedules(terms)], terms, periods)
    return call._replace(prices=call.prices + terms.call_excess[:, None])


def _right(rights: list[tuple[Events, bool]], terms: Terms, periods: Periods) -> _Right:
    events, american = zip(*rights, strict=True)
    listed, prices, given = listed_prices(events)
    if terms.floats.any():
        # A floater's coupon dates move, and a call on one moves with it.
        known = np.where(given, listed, terms.maturity[:, None])
        moved = payment_dates(known, terms.calendar, "modifiedfollowing")
        meets = (moved[:, :, None] == periods.ends[:, None]) & periods.floating[:, None]
        listed = np.where(meets.any(axis=2) & given, moved, listed)
    notice = np.array([max(s.notice_days, 1) for s in _schedules(terms)]) * ONE_DAY
    soonest = np.maximum((terms.settlement + notice)[:, None], listed[:, :1])
    accretion = accretion_rates(listed, prices, given, terms)
    return _Right(listed, prices, accretion, np.array(american)[:, None], soonest)


def _in_order(days: Host, terms: Terms) -> Host:
    """Return the distinct days before maturity, and then maturity."""
    maturity = terms.maturity[:, None]
    days = np.sort(np.minimum(np.hstack([days, maturity]), maturity), axis=1)
    days[:, 1:] = np.where(days[:, 1:] == days[:, :-1], maturity, days[:, 1:])
    days.sort(axis=1)
    width = _WIDTHS[(days < maturity).sum(axis=1).max() < _WIDTHS][0]
    return np.hstack([days, maturity.repeat(width, axis=1)])[:, :width]


def _placed(days: Host, terms: Terms, periods: Periods, face: Host) -> tuple[Host, ...]:
    """Return each day's time, its period, the share of that coupon, and the face left after it."""
    last = count_periods(terms)[:, None] - 1
    period = np.minimum((periods.ends[:, None, :] < days[:, :, None]).sum(axis=2), last)

    def own(by_period: Host, period: Host = period) -> Host:
        return np.take_along_axis(np.broadcast_to(by_period, periods.ends.shape), period, axis=1)

    start, end, cycle = own(periods.starts), own(periods.ends), coupon_cycle(terms)[0]
    floating = own(periods.floating) & ~terms.resets[:, None]
    day_count = np.where(floating, terms.float_day_count[:, None], terms.day_count[:, None])
    whole, part = (year_fraction(day_count, start, t, cycle) for t in (end, np.minimum(days, end)))
    due = days >= np.minimum(end, terms.maturity[:, None])
    share = np.where(due, 1, part / np.where(whole > 0, whole, 1))
    # What is repaid on the day itself is repaid at par.
    after = own(face, np.minimum(period + due, last)) * (days < terms.maturity[:, None])
    paid = curve_time(terms.date[:, None], payment_dates(days, terms.calendar))
    return np.where(due, own(periods.times), paid), period, share, after
