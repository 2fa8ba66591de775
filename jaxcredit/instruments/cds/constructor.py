"""A single CDS, for the Python interface."""

import datetime
from typing import cast

import numpy as np
from jaxtyping import ArrayLike

from jaxcredit.dates.arithmetic import DAY, Date
from jaxcredit.dates.calendars import WEEKENDS, isda_calendars
from jaxcredit.errors import InputError
from jaxcredit.instruments.cds.contract import CASH_SETTLEMENT_DAYS, CDS, standard_maturity
from jaxcredit.instruments.lone import lone
from jaxcredit.numerics.arrays import floats, require


def cds(coupon: ArrayLike, maturity: Date | float, *, date: Date, calendar: str = WEEKENDS) -> CDS:
    """Return protection on 100 of notional, on the terms of the ISDA standard contract.

    Args:
        coupon: the yearly premium, as a decimal: 0.01 is 100 bp.
        maturity: a date; or a tenor in years, which gives the standard maturity.
        date: of the trade.
        calendar: whose holidays move its payments.

    >>> import jaxcredit as jc
    >>> contract = jc.cds(0.01, 5, date="2024-04-19")
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.upfront(contract, model, 0.4):.4f}")
    0.0344
    """
    rate = floats(coupon)
    require(lambda c: (c >= 0) & (c < 10), rate, "coupon is a decimal, as in 0.01 for 100 bp")
    maturity = maturity_date(maturity, date)
    dates = {"maturity": maturity, "date": date, "settle_days": CASH_SETTLEMENT_DAYS}
    contract: CDS = lone("cds", calendar=isda_calendars(np.array([calendar])), **dates)
    return contract.with_coupon(rate)


def maturity_date(maturity: Date | float, date: Date) -> Date:
    """Return a maturity as it is, or the standard one for a tenor in years."""
    if not isinstance(maturity, int | float | np.number):
        return maturity
    if maturity < 0 or 4 * maturity % 1:
        raise InputError(f"a tenor must be a whole number of quarters; got {maturity}")
    months = np.array(round(12 * maturity))
    return cast(datetime.date, standard_maturity(np.array(date, DAY), months).item())
