"""Tables of coupon steps, repayments, calls and puts, matched to bonds by their ids."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt, Note
from jaxcredit.errors import InputError, some
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.terms import CALL_NOTICE_DAYS, Events, Schedule, Terms
from jaxcredit.io.file import Source, listed
from jaxcredit.io.parsing import headers
from jaxcredit.io.parsing.table import Table
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.names import folded

_EVENTS = ("coupon", "redemption", "call_price", "put_price")
_STYLES = {"american": False, "bermudan": True, "european": True}
_MAKE_WHOLE = r"(?i)^make[ _-]?whole$"


def read_schedules(bonds: Table) -> Host:
    """Return each row's `Schedule`, or None. A bad row of a schedule stops the command."""
    schedules = np.full(len(bonds), None, dtype=object)
    if not (sources := listed(bonds.file.schedules)):
        return schedules
    # A bond may be known by any of its identifiers.
    names = pl.DataFrame({n: bonds.column(n).cells for n in ("id", *headers.IDENTIFIERS)})
    names = names.select(folded(pl.all()))
    events = pl.concat(_read(source, pl.concat(names), bonds.warnings) for source in sources)
    kept = (pl.col("variable") == "redemption") | pl.struct(pl.all()).is_first_distinct()
    events = events.sort("date").filter(kept)
    # Calls are usually open from their date on, and puts on their date alone.
    events = events.with_columns(pl.col("only").fill_null(pl.col("variable") == "put_price"))
    styles = events.filter(pl.col("variable").is_in(_EVENTS[2:]))
    if (mixed := styles.filter(pl.col("only").n_unique().over("id", "variable") > 1)).height:
        raise InputError(f"the schedule of {mixed['id'][0]} has more than one call_style")
    clashes = events.filter(pl.len().over("id", "date", "variable") > 1)
    if clashes.height:
        name, day, column = clashes.select("id", "date", "variable").row(0)
        raise InputError(f"the schedule of {name} has more than one {column} on {day}")

    found = {}
    listed_only = (
        pl.col("only").filter(pl.col("variable") == event).any().alias(event)
        for event in _EVENTS[2:]
    )
    by_bond = events.group_by("id").agg("date", "variable", "value", pl.max("notice"), *listed_only)
    for name, days, columns, sizes, notice, *only in by_bond.rows():
        rows = list(zip(columns, days, sizes, strict=True))
        steps, repayments, calls, puts = (_of(event, rows) for event in _EVENTS)
        notice = CALL_NOTICE_DAYS if notice is None else int(notice)
        margin = min((size for _, size in _of("make_whole_bp", rows)), default=None)
        whole = "make_whole" in columns, margin
        found[name] = Schedule(steps, repayments, calls, only[0], notice, *whole, puts, only[1])
    first_known = pl.coalesce(pl.when(pl.all().is_in(list(found))).then(pl.all()))
    ids = names.select(first_known).to_series() if found else names["id"]
    schedules[:] = [found.get(name) for name in ids]
    return schedules


def with_next_options(table: Table, terms: Terms) -> Terms:
    """Give each bond the call and the put that its own row names, unless a schedule has some."""
    schedules, year = terms.schedule.copy(), datetime.date.today().year + 69
    for side in ("call", "put"):
        dates, prices = f"next_{side}_date", f"{side}_price"
        if dates not in table:
            continue
        for column in (dates, prices):
            table.drop(column, r"^(#N/A|0$|0\.0+$)")
        days = table.date(dates, np.full(len(table), year))
        table.reject(days > terms.maturity, dates, "is after maturity")
        rows = terms.has_yield & (days < terms.maturity)
        table.assume(prices, "100", rows)
        own = table.only(rows)
        sizes = _prices(own, prices, FACE)
        only = own.choice("call_style", _STYLES, False) if side == "call" else rows
        for row in np.flatnonzero(rows):
            if not getattr(schedule := schedules[row] or Schedule(), f"{side}s"):
                events = ((days[row].item(), float(sizes[row])),)
                style = "listed_only" if side == "call" else "puts_listed_only"
                schedules[row] = replace(schedule, **{f"{side}s": events, style: bool(only[row])})
    return replace(terms, schedule=schedules)


def _prices(table: Table, column: str, usual: float) -> Host:
    prices = table.number(column, usual, percent=True, price=True)
    table.reject((prices < FACE / 5) | (prices > 5 * FACE), column, "is not a price per 100")
    return prices


def _of(event: str, rows: list[tuple[str, datetime.date, float]]) -> Events:
    return tuple((day, size) for column, day, size in rows if column == event)


def _read(source: Source, ids: pl.Series, warnings: list[Note]) -> pl.DataFrame:
    """Return a row for each event of a bond that is among `ids`."""
    table = Table(source, "schedule", headers.SCHEDULES)
    for alternatives in (["id"], ["date"], [*_EVENTS, "make_whole_bp", "call_style"]):
        table.need(*alternatives)
    days = table.date("date", np.full(len(table), datetime.date.today().year + 69))
    table.reject(np.isnat(days), "date", "is needed")
    table.reject(table.blank("id"), "id", "is needed")
    coupon, redemption = (table.number(name, np.nan, percent=True) / 100 for name in _EVENTS[:2])
    price, put = (_prices(table, name, np.nan) for name in _EVENTS[2:])
    table.reject((coupon < 0) | (coupon >= 1), "coupon", "must be a rate in percent")
    outside = (redemption < 0) | (redemption > 1)
    table.reject(outside, "redemption", "must be in percent of the original face")
    styled, margin = table.says("call_style", _MAKE_WHOLE), table.basis_points("make_whole_bp")
    table.reject((margin < 0) | (margin >= 0.1), "make_whole_bp", "must be from 0 up to 1,000")
    # Vendors write a margin of 0 beside an ordinary call.
    whole = styled | (margin > 0)
    table.drop("call_style", _MAKE_WHOLE)
    price, notice = np.where(styled, np.nan, price), table.number("notice_days", np.nan)
    table.reject((notice < 0) | (notice > 366), "notice_days", "must be from 0 to 366")
    empty = np.isnan(coupon) & np.isnan(redemption) & np.isnan(price) & np.isnan(put) & ~whole
    table.reject(empty, "", f"has none of {', '.join(_EVENTS)}")
    only = pl.Series(table.choice("call_style", _STYLES, None).tolist(), dtype=pl.Boolean)
    table.stop_at_errors()

    sizes = dict(zip(_EVENTS, (coupon, redemption, price, put), strict=True))
    sizes |= {"make_whole": np.where(whole, 1, np.nan), "notice": notice}
    sizes |= {"make_whole_bp": np.where(whole, margin, np.nan)}
    events = pl.DataFrame({"id": table.cells("id"), "date": days, "only": only, **sizes})
    held = events.select(folded(pl.col("id")).is_in(ids.implode())).to_series()
    warnings += table.warnings
    known = "id", "date", "call_style", "issuer", "name", "note", "", *_EVENTS, *headers.IDENTIFIERS
    known += "make_whole_bp", "notice_days"
    if unknown := [name for name in table.header if name not in known]:
        warnings.append(
            Doubt("unread_column", f"{table.name} has columns that are not read: {some(unknown)}")
        )
    if 0 < np.nan_to_num(coupon).max() < 0.002 and not table.unit("coupon"):
        warnings.append(
            Doubt(
                "units",
                f"every coupon in {table.name} is under 0.2: write 5 for a coupon of 5%, "
                "or give --units schedule.coupon=decimal",
            )
        )
    repaid = events.group_by("id").agg(pl.col("redemption").fill_nan(0).sum())["redemption"]
    if np.isclose(repaid.to_numpy().max(), 0.01, rtol=0.01):
        hint = "write 25 for a quarter of the face"
        warnings.append(Doubt("units", f"the redemptions of {table.name} add up to 1: {hint}"))
    events = events.filter(held).with_columns(folded(pl.col("id"))).fill_nan(None)
    return events.unpivot(index=["id", "date", "only", "notice"]).drop_nulls("value")
