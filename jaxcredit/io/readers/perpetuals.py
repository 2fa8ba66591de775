"""Bonds that never mature."""

import numpy as np
import polars as pl

from jaxcredit.dates import arithmetic
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.vendor_types import is_perpetual
from jaxcredit.numerics.arrays import Host

# So far off, whether the face is repaid changes a price by less than a cent.
_YEARS = 120
_COUPON_DATES = "first_coupon", "float_from", "next_call_date", "accrual_start"


def perpetual_ends(table: Table, today: Host, schedules: Host) -> Host:
    """Return a distant coupon date at which each perpetual is taken to end, and else NaT.

    Its `maturity` is a word or a stand-in, so that cell is made blank.
    """
    ends = np.full(len(table), "NaT", arithmetic.DAY)
    if not (rows := is_perpetual(table)).any():
        return ends
    table.put("maturity", table.column("maturity").cells.set(pl.Series(rows), None))
    year = arithmetic.month(today) // 12
    for row in np.flatnonzero(rows & schedules.astype(bool)):
        ends[row] = min(schedules[row].calls, default=[None])[0]
    for name in reversed(_COUPON_DATES):
        dates = table.only(rows).date(name, year + 1970 + 50)
        ends = np.where(rows & ~np.isnat(dates), dates, ends)
    table.reject(rows & np.isnat(ends), "first_coupon", "is needed to date a perpetual's coupons")
    known = np.where(np.isnat(ends), today, ends)
    month = 12 * (year + _YEARS) + arithmetic.month(known) % 12
    return np.where(rows, arithmetic.on_day(month, arithmetic.day(known)), ends)
