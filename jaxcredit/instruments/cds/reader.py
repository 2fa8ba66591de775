"""The rows of a table that are credit default swaps: trades, and quotes to calibrate to."""

from typing import Any

import numpy as np

from jaxcredit.dates.calendars import ISDA_CALENDARS, isda_calendars
from jaxcredit.instruments.base import FACE, Columns
from jaxcredit.instruments.cds.contract import CASH_SETTLEMENT_DAYS, standard_maturity
from jaxcredit.instruments.index.families import index_terms
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host

MARKS = ("coupon_bp", "spread_bp", "quoted_spread_bp", "upfront_pct")
# ISDA's own test grids of the year before use no calendar.
_CALENDAR_SINCE = {"USD": np.datetime64("2022-01-01"), "JPY": np.datetime64("2010-01-01")}


def contract_rows(table: Columns) -> Host:
    """Return which rows are CDS: those with a term or a quote of one, and no bond's coupon."""
    if "coupon" not in table and "margin_bp" not in table:
        return table.blank("coupon") & any(name in table for name in MARKS)
    # Beside a bond's maturity, a spread alone is more likely the bond's own.
    marked = ~(table.blank("coupon_bp") & table.blank("upfront_pct"))
    spread = ~(table.blank("spread_bp") & table.blank("quoted_spread_bp"))
    marked |= spread & table.blank("maturity") & ~table.blank("tenor")
    standard = np.isin(table.text("coupon", ""), ["100", "500", "100.0", "500.0"])
    standard = standard | (~table.blank("quoted_spread_bp") & table.blank("price"))
    mixed = (marked | (spread & standard)) & ~table.blank("coupon")
    table.reject(mixed, "coupon", "is for bonds: give the premium of a CDS as coupon_bp")
    return marked & table.blank("coupon")


def read_contracts(table: Columns, terms: Terms, mine: Host) -> dict[str, Any]:
    """Return the terms of some rows that are CDS; and their `QUOTES`."""
    table.need("maturity", "tenor")
    own = table.only(mine)
    coupon, spread = own.basis_points("coupon_bp"), own.basis_points("spread_bp")
    index = index_terms(own, terms.date)
    coupon = np.where(np.isnan(coupon), index.coupon, coupon)
    quoted = own.basis_points("quoted_spread_bp")
    own.reject(quoted < 0, "quoted_spread_bp", "cannot be negative")
    by_quoted = np.isnan(spread) & ~np.isnan(quoted)
    spread = np.where(by_quoted, quoted, spread)
    own.reject(coupon < 0, "coupon_bp", "cannot be negative")
    own.reject(spread < 0, "spread_bp", "cannot be negative")
    upfront = own.number("upfront_pct", np.nan, percent=True) / 100
    own.reject(np.abs(upfront) >= 1, "upfront_pct", "must be between -100 and 100")
    by_price = np.isnan(upfront) & np.isnan(spread)
    price = table.only(mine & by_price).figures("price", percent=True)
    upfront = np.where(np.abs(price - FACE) < FACE, 1 - price / FACE, upfront)
    unpriced = mine & np.isnan(coupon) & (np.isnan(spread) | ~np.isnan(upfront))
    lacking = "coupon_bp" if "coupon_bp" in own or "spread_bp" not in own else "spread_bp"
    own.reject(unpriced, lacking, "is needed")

    by_tenor = mine & np.isnat(terms.maturity)
    tenor = own.tenor("tenor", by_tenor, zero=True)
    quarters = np.nan_to_num(4 * tenor)
    odd = by_tenor & (np.abs(quarters - np.rint(quarters)) > 1e-6)
    own.reject(odd, "tenor", "must be a whole number of quarters; or give a maturity")
    own.reject(mine & np.isnat(terms.date), "date", "is needed: add the column, or give --date")
    rule = "cannot be used, since the start of this series is not known: give a maturity"
    own.reject(by_tenor & np.isnat(index.roll_date), "tenor", rule)
    by_tenor &= (tenor >= 0) & (quarters < 1e4) & ~np.isnat(index.roll_date)
    maturity = terms.maturity.copy()
    months = 3 * np.rint(quarters[by_tenor]).astype(int)
    maturity[by_tenor] = standard_maturity(index.roll_date[by_tenor], months)
    return {
        # A quote with no coupon is a contract at its par spread.
        "coupon": np.where(np.isnan(coupon), spread, coupon),
        "maturity": maturity,
        "calendar": _calendars(table, terms),
        "settle_days": CASH_SETTLEMENT_DAYS,
        "spread": spread,
        "upfront": upfront,
        "tenor": np.where(by_tenor, tenor, np.nan),
        "quoted": by_quoted,
    }


def _calendars(table: Columns, terms: Terms) -> Host:
    """Return each contract's own calendar, or else that of its currency in the ISDA model."""
    calendars, currency = isda_calendars(terms.calendar), table.text("currency", "").astype(str)
    for name, calendar in ISDA_CALENDARS.items():
        usual = (np.strings.upper(currency) == name) & table.blank("calendar")
        calendars[usual & (terms.date >= _CALENDAR_SINCE[name])] = calendar
    return calendars
