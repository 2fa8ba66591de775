"""Where two joined files give one bond different values. The first file's is the one used."""

import datetime

import numpy as np
import polars as pl

from jaxcredit.errors import InputError
from jaxcredit.io.parsing import headers
from jaxcredit.io.parsing.headers import normalise
from jaxcredit.io.parsing.sheet import comparable
from jaxcredit.io.parsing.table import Table
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import CONFLICTS

_DATES = (
    *("maturity", "accrual_start", "first_coupon", "penultimate_coupon", "float_from"),
    *("next_call_date", "next_put_date", "expiry", "default_date"),
)
_PRICES = ("price", "bid", "ask", "dirty_price", "redemption_price", "call_price", "put_price")
_RATES = ("coupon", "floor", "cap", "yield_pct", "upfront_pct")
_NUMBERS = (
    *_PRICES,
    *_RATES,
    *("notional", "market_value", "factor", "recovery", "years", "frequency", "settle_days"),
    *("margin_bp", "spread_bp", "coupon_bp", "strike_bp", "strike_price", "vol", "trade_price"),
)
_LABELS = ("issuer", "seniority", "rating", "day_count", "tenor", "side", "flat")
# Under two headers these may be two things, such as a ticker and a name, or a holding and a
# denomination.
_IF_HEADED_ALIKE = ("notional", "market_value", *_LABELS)

# Vendors round to two places.
_ROUNDING = 0.0051
_MOST_ROUNDING_SHARE = 0.02


def mark_conflicts(table: Table, other: Table, found: Host) -> None:
    """Say, in the column `CONFLICTS`, where the other's row for each row differs; -1 is none."""
    other = other.take(found.clip(0)).only(found >= 0)
    for name in (*_NUMBERS, *_DATES, *_LABELS, "currency", *headers.IDENTIFIERS):
        if not table.header.count(name) == other.header.count(name) == 1:
            continue
        titles = {normalise(part.spelt(name)) for part in (table, other)}
        if name in _IF_HEADED_ALIKE and len(titles) > 1:
            continue
        if (rows := _differing(table, other, name)).any():
            used = f"{table.spelt(name)} is " + table.column(name).cells
            notes = used + ", but " + other.column(name).cells + f" in {other.name}"
            earlier = table.column(CONFLICTS).cells
            table.put(CONFLICTS, earlier.fill_null(notes.set(pl.Series(~rows), None)))


def _differing(table: Table, other: Table, name: str) -> Host:
    ours = comparable(table.column(name).cells)
    theirs = comparable(other.column(name).cells)
    rows = (ours != theirs).fill_null(False).to_numpy()
    if not rows.any():
        return rows
    if name == "issuer":
        # Ford and Ford Motor Co are one issuer.
        first_word = r"(\w+)"
        same = ours.str.extract(first_word) == theirs.str.extract(first_word)
        return np.asarray(rows & ~same.fill_null(False).to_numpy())
    if name not in (*_NUMBERS, *_DATES):
        return rows
    try:
        first = _values(table.only(rows), name)
        second = _values(other.only(rows), name)
    except InputError:
        # A date or a number that can be read two ways is not known to agree.
        return rows
    if name in _DATES:
        return np.asarray(rows & (first != second) & ~np.isnat(first) & ~np.isnat(second))
    allowed = np.minimum(_ROUNDING, _MOST_ROUNDING_SHARE * np.abs(first))
    return np.asarray(np.abs(first - second) > allowed)


def _values(table: Table, name: str) -> Host:
    table = table.lenient()
    if name in _DATES:
        return table.date(name, np.full(len(table), datetime.date.today().year + 69))
    if name == "recovery":
        return table.share(name, np.nan)
    return table.number(name, np.nan, percent=name in (*_PRICES, *_RATES), price=name in _PRICES)
