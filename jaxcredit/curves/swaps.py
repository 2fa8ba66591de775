"""The dates of deposits, swaps and overnight-index swaps, as the ISDA standard model has them."""

import numpy as np

from jaxcredit.curves.bootstrap import ParInstruments
from jaxcredit.dates import arithmetic
from jaxcredit.dates.arithmetic import Cycle, curve_time, date_at
from jaxcredit.dates.calendars import adjust
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.numerics.arrays import Host

SPOT_DAYS = {"GBP": 0, "AUD": 1}
"""Business days to the start of a swap, in the currencies where they are not two."""


def fixed_legs(
    today: Host, spot: Host, years: Host, period_months: Host, day_count: Host, calendar: Host
) -> ParInstruments:
    """Return the fixed leg of each instrument, with dates counted back from spot plus its tenor.

    Dates are modified following. A deposit is a swap of one period. A floating leg is worth
    discount(spot) - discount(maturity), whether it pays a term rate or a compounded overnight one.
    """
    today, spot, years, period_months = (a[:, None] for a in (today, spot, years, period_months))
    months = np.ceil(12 * years - 1e-6).astype(int)
    back = np.arange(np.ceil(months / period_months).max() + 1).astype(int)
    cycle = Cycle(arithmetic.month(spot), np.array(1), arithmetic.day(spot))
    edges = cycle.date(np.maximum(months - back * period_months, 0))
    in_days = ~np.isclose(12 * years, months)
    by_days = date_at(spot, years)
    edges[:, :1] = np.where(in_days, by_days, edges[:, :1])
    edges = np.where(edges > spot, adjust(edges, calendar, "modifiedfollowing"), spot)
    accruals = year_fraction(day_count[:, None], edges[:, 1:], edges[:, :-1], cycle)
    return ParInstruments(curve_time(today, spot)[:, 0], curve_time(today, edges[:, :-1]), accruals)
