"""The columns of a table that give a bond's terms."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxcredit.dates import arithmetic
from jaxcredit.dates.calendars import WEEKENDS
from jaxcredit.dates.day_counts import CANADIAN
from jaxcredit.doubts import Doubt
from jaxcredit.errors import some
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.floaters import accrues_on_365_days, current_coupons, floating_terms
from jaxcredit.io.readers.perpetuals import perpetual_ends
from jaxcredit.io.readers.vendor_types import is_bill
from jaxcredit.numerics.arrays import Host

_FREQUENCIES = {
    r"a|annual(ly)?|yearly|jahr|jährlich|1y|12m(on\w*)?": "1",
    r"s|sa|semi(annual(ly)?)?|halfyearly|halbjährlich|6m(on\w*)?": "2",
    r"q|quarterly|vierteljährlich|3m(on\w*)?": "4",
    r"monthly|monatlich|1m(on\w*)?": "12",
}
_DAY_COUNTS = {
    "30/360": r"30U?/360(US|NASD|SIA)?",
    "30/360 Bond Basis": r"(30/360)?BONDBASIS|30/360ISDA|30A/360|360/360",
    "30E/360": r"30E/360(ICMA|ISMA)?|(ISMA|ICMA)30/360|30/360(EU|E|ICMA|ISMA)|EUROBONDBASIS",
    "30E/360 ISDA": r"30E/360(ISDA|GERMAN)|30/360GERMAN|GERMAN(30/360)?",
    "ACT/ACT": r"(ICMA|ISMA)?A(CT)?/A(CT)?(ICMA|ISMA|BOND)?",
    "ACT/ACT ISDA": r"A(CT)?/(A(CT)?|365)ISDA|ISDAACT/ACT",
    "ACT/360": r"A(CT)?/360",
    "ACT/365F": r"A(CT)?/365(F|FIXED)?",
    CANADIAN: r"A(CT)?/365(CANADIAN(BOND)?|CANADA|CA)|CANADIAN",
}
_TWO_DIGIT_YEAR = r"^\D*\d\d?\D+(\d\d?\D+)?\d\d$"
# A two-digit year is read as at most this many years after the quote date.
_MATURITY_AHEAD, _START_AHEAD = 79, 10


def read_terms(table: Table, bonds: Table, kinds: Terms, schedules: Host) -> Terms:
    """Return the bonds' terms from `bonds`, and from `table` those that other kinds share."""
    dates, has_yield = kinds.date, kinds.has_yield
    if has_yield.any():
        by_index = ["fixing", *["margin_bp"] * (table.file.fixings is not None)]
        table.need("coupon", *by_index * ("margin_bp" in table))
    today = np.where(np.isnat(dates), np.datetime64("today"), dates)
    endless = perpetual_ends(table, today, schedules)
    if has_yield.any():
        table.need("maturity", "years")
    year = today.astype("datetime64[Y]").astype(int) + 1970
    start = bonds.date("accrual_start", year + _START_AHEAD)
    maturity = _with_centuries(bonds, table.date("maturity", year + _MATURITY_AHEAD), today, start)
    maturity = np.where(np.isnat(endless), maturity, endless)
    days, calendar = bonds.number("settle_days", 0), table.text("calendar", WEEKENDS)
    timing: dict[str, Any] = {
        "date": dates,
        "maturity": maturity,
        "settle_days": days,
        "calendar": calendar,
    }
    floating = floating_terms(table, bonds)
    float_from = bonds.date("float_from", year + _MATURITY_AHEAD)
    begun = ~(float_from > (Terms.of(**timing).settlement if "float_from" in table else dates))
    coupon = current_coupons(table, bonds, floating, begun, begun & (float_from > dates))
    table.reject(np.isnan(coupon) & has_yield, "coupon", "is needed")
    strip = bonds.choice("strip", {"coupon": "coupon", "principal": "principal"}, "")
    table.reject((strip != "") & (coupon > 0), "coupon", "must be 0 for a strip")

    # A bond that always floats has only one set of conventions, under either name.
    always = ~np.isnan(floating["margin"]) & np.isnat(float_from)
    frequency = _frequencies(bonds, "frequency", np.where(always, 4, 2))
    day_count = _day_counts(bonds, "day_count", "30/360")
    on_365 = accrues_on_365_days(table)
    money_market = np.where(on_365, "ACT/365F", "ACT/360")
    own_count = np.where(always & ~bonds.blank("day_count"), day_count, money_market)
    _record_assumptions(table, has_yield, always, on_365, ~np.isnat(maturity))
    bills = is_bill(bonds) & (coupon == 0)
    # In Canada, ACT/365 names a convention of its own.
    canadian = table.says("currency", "(?i)^cad$") & ~always & (day_count == "ACT/365F")
    day_count = np.where(
        canadian & ~table.says("day_count", "(?i)f") & (coupon > 0), CANADIAN, day_count
    )
    return replace(
        kinds,
        **timing,
        coupon=np.where(has_yield, coupon, 0.0),
        float_from=float_from,
        years=table.only(~kinds.protection).number("years", np.nan),
        # Vendors give a zero-coupon bond a frequency of 0.
        frequency=np.where(bills, 1, np.where((frequency == 0) & (coupon == 0), 2, frequency)),
        day_count=day_count,
        accrual_start=start,
        first_coupon=bonds.date("first_coupon", year + _START_AHEAD),
        ex_days=bonds.number("ex_days", 0),
        flat=bonds.flag("flat"),
        coupon_strip=strip == "coupon",
        float_frequency=_frequencies(bonds, "float_frequency", np.where(always, frequency, 4)),
        float_day_count=_day_counts(bonds, "float_day_count", own_count),
        schedule=schedules,
        penultimate_coupon=bonds.date("penultimate_coupon", year + _MATURITY_AHEAD),
        end_of_month=np.where(bonds.blank("end_of_month"), np.nan, bonds.flag("end_of_month")),
        redemption_price=bonds.number("redemption_price", FACE, percent=True, price=True),
        bill=bills & bonds.flag("investment_rate"),
        perpetual=~np.isnat(endless),
        **floating,
    )


def _record_assumptions(table: Table, bonds: Host, floats: Host, on_365: Host, dated: Host) -> None:
    table.assume("frequency", "2", bonds & ~floats)
    table.assume("frequency", "4", floats & table.blank("float_frequency"))
    table.assume("day_count", "30/360", bonds & ~floats)
    for usual, rows in {"ACT/360": ~on_365, "ACT/365F": on_365}.items():
        table.assume("day_count", usual, floats & rows & table.blank("float_day_count"))
    table.assume("settle_days", "0", bonds & dated)
    table.assume("calendar", "weekends", bonds & dated)


def _with_centuries(bonds: Table, maturity: Host, today: Host, start: Host) -> Host:
    """Add a hundred years to a two-digit maturity that the rest of its row belies."""
    left = np.where(np.isnat(maturity), np.nan, arithmetic.curve_time(today, maturity))
    if not (near := (left < 2) & bonds.says("maturity", _TWO_DIGIT_YEAR)).any():
        return maturity
    duration = bonds.figures("modified_duration")
    quoted = ~(bonds.blank("price") & bonds.blank("bid")) & ~bonds.flag("flat")
    stale = quoted & np.isnan(duration) & np.isnat(start) & (left < -1)
    later = near & ((duration > 5) | (maturity <= start) | stale)
    moved = maturity.copy()
    moved[later] = arithmetic.add_months(moved[later], 1200)
    if (guessed := later & stale).any():
        ids = bonds.cells("id").fill_null("line " + pl.Series(bonds.lines).cast(pl.String))
        note = (
            f"{bonds.name} has prices for two-digit maturities long past, so they are read as "
            f"century bonds ({some(ids.filter(guessed).to_list())}): mark any in default as flat"
        )
        bonds.warnings.append(Doubt("century_bond", note))
    return moved


def _frequencies(table: Table, column: str, usual: Host) -> Host:
    if column in table:
        table.put(f"{column}_as_given", table.column(column))
        words = table.cells(column).str.to_lowercase().str.replace_all(r"[\s_-]", "")
        cases = (
            pl.when(words.str.contains(f"^({k})$")).then(pl.lit(n)) for k, n in _FREQUENCIES.items()
        )
        table.put(column, pl.select(pl.coalesce(*cases, table.cells(column))).to_series())
    given = table.number(column, np.nan)
    return np.where(np.isnan(given), usual, given)


def _day_counts(table: Table, column: str, usual: Host | str) -> Host:
    cells = table.cells(column)
    names = {}
    for text in cells.drop_nulls().unique():
        bare = re.sub(r"[\s()_-]", "", text.upper()).replace("ACTUAL", "ACT")
        fitting = (name for name, form in _DAY_COUNTS.items() if re.fullmatch(form, bare))
        names[text] = next(fitting, text)
    known = cells.replace(names).cast(pl.String).to_numpy()
    return np.where(table.blank(column), np.asarray(usual, dtype=object), known)
