"""Reading tables of bonds and CDS."""

import datetime
import re
from dataclasses import fields, replace

import numpy as np
import polars as pl

from jaxcredit.errors import InputError
from jaxcredit.instruments.cashflows import FACE
from jaxcredit.instruments.features import schedule_faults
from jaxcredit.instruments.terms import Terms
from jaxcredit.io import headers
from jaxcredit.io.bond_terms import apply_market, read_terms
from jaxcredit.io.bonds import DEFAULT_ISSUER, Bonds
from jaxcredit.io.cds import as_contracts, contract_rows, match_keys, read_contracts
from jaxcredit.io.file import Source, Sources, listed
from jaxcredit.io.kinds import read_kinds
from jaxcredit.io.names import first_spelling
from jaxcredit.io.schedules import read_schedules
from jaxcredit.io.table import Table
from jaxcredit.numerics.arrays import Host

_DESCRIPTION = r"\d[./]\d|\d ?%|\b20\d\d\b"
_TREASURY = (
    r"(?i)^((u\.?s\.?|united states) treasur(y|ies)( .*)?"
    r"|treasur(y|ies)( (n/b|note|bond|bill)s?)?|ust)$"
)


def read_bonds(
    sources: Sources, date: datetime.date | str | None = None, notional: float = FACE
) -> Bonds:
    """Read one table or several. `date` dates the rows that have none, and picks one from a panel.

    `notional` is that of each row in a table that gives none.
    """
    return join(read_tables(sources, date, notional)).usable()


def read_tables(
    sources: Sources, date: datetime.date | str | None, notional: float = FACE
) -> list[Bonds]:
    """Read each table, with its bad rows marked but not yet left out."""
    if not (tables := listed(sources)):
        raise InputError("give at least one table of bonds or CDS")
    return [_read(source, date, notional) for source in tables]


def _read(source: Source, date: datetime.date | str | None, notional: float) -> Bonds:
    table = as_contracts(Table(source, "bonds", headers.BONDS))
    _use_names(table)
    dates, selected = _read_dates(table, date)
    cds = contract_rows(table)
    apply_market(table, ~cds)
    schedules = read_schedules(table)
    features = read_kinds(table, schedules)
    bond_rows = table.only(~cds) if cds.any() else table
    terms, quotes = read_contracts(table, read_terms(table, bond_rows, dates, cds, schedules))
    for broken, column, rule in terms.faults():
        table.reject(broken, column, rule)
    if terms.scheduled.any():
        rows = np.setdiff1d(np.arange(len(table)), list(table.faults))
        for broken, column, rule in schedule_faults(terms[rows]):
            table.reject(np.isin(np.arange(len(table)), rows[broken]), column, rule)

    price, mid, half_spread = _read_prices(bond_rows)
    table.all_or_none("issuer")
    table.all_or_none("notional")
    recovery = table.share("recovery", np.nan)
    table.reject(cds & (recovery == 1), "recovery", "leaves a CDS nothing to pay")
    frame = pl.DataFrame(
        {
            "id": table.cells("id"),
            "issuer": table.cells("issuer").fill_null(DEFAULT_ISSUER),
            "date": dates,
            "seniority": table.cells("seniority"),
            "currency": table.cells("currency").str.to_uppercase(),
            "price": price,
            "mid": mid,
            "half_spread": half_spread,
            "notional": table.number("notional", notional) * _read_sides(table),
            "years": terms.years_to_maturity,
            "default_free": bond_rows.flag("default_free"),
            "recovery": recovery,
            "unscheduled": features,
            **quotes,
        }
    )
    return Bonds(frame, terms, np.arange(len(table)), table, selected)


def with_treasuries(bonds: Bonds) -> Bonds:
    """Mark the bonds of the US Treasury as default-free, unless a row or a CDS says otherwise."""
    named = pl.col("issuer").str.contains(_TREASURY) & ~pl.col("cds").any().over("issuer")
    unsaid = pl.Series(bonds.table.blank("default_free")[bonds.rows])
    frame = bonds.frame.with_columns(cds=bonds.terms.cds)
    return replace(
        bonds, frame=frame.with_columns(pl.col("default_free") | (named & unsaid)).drop("cds")
    )


def _use_names(table: Table) -> None:
    """Settle what other headers mean. `name` holds issuers, unless most of it describes bonds."""
    for other in (name for name in headers.IDENTIFIERS if name in table):
        table.put("id", table.cells("id").fill_null(table.cells(other)))
    for name, pattern in headers.RESEMBLING.items():
        if name not in table and (like := [h for h in table.header if re.search(pattern, h)]):
            hint = f"if {like[0]} is it, give --column {name}={like[0]}"
            table.notes.append(f"{table.name} has no column {name}: {hint}")
    if "name" in table:
        describes = table.cells("name").str.contains(_DESCRIPTION).sum() > len(table) / 2
        table.rename({"id" if describes else "issuer": ["name"]})


def _read_sides(table: Table) -> Host:
    """Return -1 on the rows that a column `side` says are sold."""
    table.rename({"side": ["buy_sell", "direction", "long_short"]})
    sides = dict.fromkeys(["buy", "b", "bought", "long", "buyer", "buy protection"], 1)
    sides |= dict.fromkeys(["sell", "s", "sold", "short", "seller", "sell protection"], -1)
    side = table.choice("side", sides, 1)
    if "side" in table:
        signed = (table.number("notional", 1) < 0) & ~table.blank("side")
        table.reject(signed, "notional", "is negative and also has a side: give only one of them")
    return side


def join(parts: list[Bonds]) -> Bonds:
    """Return whole tables as one, with one spelling of each name and a number for a missing id.

    If the tables name one currency between them, a table that names none is in that one.
    """
    frame, terms, table = parts[0].frame, parts[0].terms, parts[0].table
    if len(parts) > 1:
        frame, table = pl.concat([p.frame for p in parts]), Table.stack([p.table for p in parts])
        names = [field.name for field in fields(Terms)]
        terms = Terms(*(np.concatenate([getattr(p.terms, n) for p in parts]) for n in names))
    frame = frame.with_columns(
        pl.col("id").fill_null(pl.int_range(1, len(table) + 1).cast(pl.String)),
        *(first_spelling(key) for key in ("issuer", "seniority")),
    )
    if len(parts) > 1 and len(named := frame["currency"].drop_nulls().unique()) == 1:
        frame = frame.with_columns(pl.col("currency").fill_null(named[0]))
    if terms.cds.any() and not terms.cds.all():
        frame = match_keys(frame, terms.cds)
    if listed(table.file.schedules) and not terms.scheduled.any():
        table.notes.append(f"no id in the schedules is that of a bond of {table.name}")
    selected = np.concatenate([part.selected for part in parts])
    return Bonds(frame, terms, np.arange(len(table)), table, selected)


def parse_date(date: object, option: str) -> np.datetime64:
    """Return the date that an option gives."""
    try:
        return np.datetime64(datetime.datetime.fromisoformat(str(date)), "D")
    except ValueError:
        raise InputError(f"{option} {date!r} is not a date written as YYYY-MM-DD") from None


def _read_dates(table: Table, date: datetime.date | str | None) -> tuple[Host, Host]:
    # In a blotter with no quotes, the trade date is only when a position was opened.
    quoted = any(
        name in table for name in ("price", "bid", "spread_bp", "quoted_spread_bp", "upfront_pct")
    )
    if by_trade := "date" not in table and "trade_date" in table and quoted:
        table.rename({"date": ["trade_date"]})
    dates = table.date("date")
    if by_trade and len(np.unique(dates)) > 1:
        table.notes.append(
            f"each row of {table.name} is valued on its trade_date, and --date keeps only one of "
            "them: to value all on one day, give --set date=YYYY-MM-DD"
        )
    if date is None:
        return dates, np.ones(len(table), dtype=bool)
    day = parse_date(date, "--date")
    selected = np.isnat(dates) | (dates == day)
    if not selected.any():
        raise InputError(
            f"{table.name} has no row dated {day}; it runs from {dates.min()} to {dates.max()}"
        )
    table.fill({"date": day})
    return np.where(np.isnat(dates), day, dates), selected


def _read_prices(table: Table) -> tuple[Host, Host, Host]:
    quotes = {
        name: table.number(name, np.nan, percent=True, price=True)
        for name in ("price", "bid", "ask")
    }
    for name, values in quotes.items():
        table.reject(values <= 0, name, "must be positive")
        table.reject(values > 100 * FACE, name, "is not a price per 100 of face")
    price, bid, ask = quotes.values()
    table.reject(ask < bid, "ask", "is below the bid")
    mid = (bid + ask) / 2
    price = np.where(np.isnan(price), mid, price)
    return price, np.where(np.isnan(mid), price, mid), np.nan_to_num((ask - bid) / 2)
