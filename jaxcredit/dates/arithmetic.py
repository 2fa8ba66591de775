"""Date arithmetic on whole arrays. A month is a count of months since January 1970."""

import datetime
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from jaxcredit.numerics.arrays import Host

Date: TypeAlias = datetime.date | str

DAY = "datetime64[D]"
ONE_DAY = np.timedelta64(1, "D")
NO_DATE = np.datetime64("NaT", "D")
_MONTH = "datetime64[M]"


def days(start: Host, end: Host) -> Host:
    """Return the actual number of days from start to end."""
    return np.asarray((end - start).astype(np.int64))


def curve_time(today: Host, dates: Host) -> Host:
    """Return ACT/365F years from today."""
    return days(today, dates) / 365


def date_at(today: Host, years: Host) -> Host:
    """Undo `curve_time`, to the nearest day."""
    return np.asarray(today + np.rint(365 * years).astype(int) * ONE_DAY)


def month(dates: Host) -> Host:
    """Return each date's month."""
    return _by_table(dates.view(np.int64), DAY, _MONTH)


def day(dates: Host) -> Host:
    """Return each date's day of the month."""
    return days(_first_day(month(dates)), dates) + 1


def is_month_end(dates: Host) -> Host:
    """Return whether each date is the last of its month."""
    return np.asarray(day(dates + ONE_DAY) == 1)


def add_months(dates: Host, months: Host | int) -> Host:
    """Return the same day that many months later, or the last of a month that is too short."""
    return on_day(month(dates) + months, day(dates))


def on_day(months: Host, day_of_month: Host) -> Host:
    """Return that day of each month, or the last day of a month that is too short."""
    wanted = _first_day(months) + (day_of_month - 1) * ONE_DAY
    return np.asarray(np.minimum(wanted, _first_day(months + 1) - ONE_DAY))


def _first_day(months: Host) -> Host:
    return _by_table(months, _MONTH, DAY).view(DAY)


def _by_table(counts: Host, unit: str, other_unit: str) -> Host:
    """Convert counts since 1970. NumPy's calendar is slow, so each value is converted once."""
    if not counts.size:
        return counts
    low = counts.min()
    table = np.arange(low, counts.max() + 1).astype(unit).astype(other_unit).view(np.int64)
    return np.asarray(table[counts - low])


@dataclass(frozen=True)
class Cycle:
    """Regular coupon dates without end: date k is `step` × k months after month `anchor`."""

    anchor: Host
    step: Host
    day_of_month: Host

    def date(self, k: Host) -> Host:
        """Return the k-th date."""
        return on_day(self.anchor + k * self.step, self.day_of_month)

    def index(self, dates: Host) -> Host:
        """Return the last k whose date is not after each of `dates`."""
        k = (month(dates) - self.anchor) // self.step
        return np.asarray(k - (self.date(k) > dates))

    def position(self, dates: Host) -> Host:
        """Return the index of each date, with the actual share of its period as the fraction."""
        k = self.index(dates)
        start = self.date(k)
        return np.asarray(k + days(start, dates) / days(start, self.date(k + 1)))
