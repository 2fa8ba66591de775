"""Reading tables of bonds and CDS."""

import datetime
from collections.abc import Callable
from typing import cast

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.features import schedule_errors
from jaxcredit.instruments.bond.volatility import Volatility
from jaxcredit.instruments.claim.contract import as_claims
from jaxcredit.instruments.reading import recognised, with_own_terms
from jaxcredit.instruments.terms import Terms
from jaxcredit.io import journal
from jaxcredit.io.file import Sources, listed
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers import doubts
from jaxcredit.io.readers.bond_terms import read_terms
from jaxcredit.io.readers.cds import (
    as_contracts,
    match_keys,
    reject_single_name_options,
    with_indices,
)
from jaxcredit.io.readers.cross_checks import disagreements
from jaxcredit.io.readers.currencies import fill_currencies, with_currencies
from jaxcredit.io.readers.fixings import with_fixings
from jaxcredit.io.readers.governments import default_free_debt, home_currencies
from jaxcredit.io.readers.holdings import completed, read_notionals, read_prices
from jaxcredit.io.readers.identities import name_rows, read_dates
from jaxcredit.io.readers.joins import position_tables
from jaxcredit.io.readers.markets import apply_market
from jaxcredit.io.readers.schedules import read_schedules, with_next_options
from jaxcredit.io.readers.standard_recoveries import standard_recoveries
from jaxcredit.io.readers.vendor_types import (
    is_index,
    is_stripped,
    marked_features,
    reject_unmodelled,
    reject_unusual_contracts,
    unscheduled,
)
from jaxcredit.portfolio.diagnostics import diagnose
from jaxcredit.portfolio.names import first_spelling
from jaxcredit.portfolio.positions import DEFAULT_ISSUER, Positions, unmarked


def read_positions(
    sources: Sources, date: datetime.date | str | None = None, notional: float = FACE
) -> Positions:
    """Read one table or several. `date` dates the rows that have none, and picks one from a panel.

    `notional` is that of each row in a table that gives none.
    """
    return join(read_tables(sources, date, notional)).usable()


def read_tables(
    sources: Sources,
    date: datetime.date | str | None,
    notional: float = FACE,
    complete: Callable[[Positions, Table], Positions] | None = None,
) -> list[Positions]:
    """Read each table, with its bad rows marked but not yet left out.

    `complete` may add to the terms before they are checked against the table's other figures.
    """
    parts = []
    for table in map(as_contracts, position_tables(sources)):
        bonds = read_table(table, date, notional)
        sound = bonds.where(bonds.sound)
        parts.append(bonds := complete(bonds, table) if complete else bonds)
        table.warnings += [*disagreements(bonds, table), *doubts.meanings(sound, table)]
        table.warnings += doubts.unread_columns(bonds, table)
    return parts


def read_table(table: Table, date: datetime.date | str | None, notional: float = FACE) -> Positions:
    """Read one table that is open already, and check its units."""
    bonds = _read(table, date, notional)
    table.warnings += doubts.units(bonds.where(bonds.sound), table)
    return bonds


def _read(table: Table, date: datetime.date | str | None, notional: float) -> Positions:
    name_rows(table)
    dates, selected = read_dates(table, date)
    kinds = recognised(table, dates)
    reject_unmodelled(table, kinds)
    if kinds.protection.any():
        reject_unusual_contracts(table, kinds)
    fill_currencies(table, kinds.exercisable)
    apply_market(table, kinds.has_yield, dates)
    schedules = read_schedules(table)
    features = marked_features(table)
    bond_rows = table if kinds.has_yield.all() else table.only(kinds.has_yield)
    terms = read_terms(table, bond_rows, kinds, schedules)
    terms = with_next_options(table, terms)
    terms, quotes = with_own_terms(table, terms)
    prices = read_prices(bond_rows)
    terms = _checked(as_claims(terms, prices["price"]), table)

    table.all_or_none("issuer")
    for name, value in {"issuer": "the same", "id": "the row's number"}.items():
        table.assume(name, value, np.ones(len(table), dtype=bool))
    recovery = table.share("recovery", np.nan)
    table.reject(terms.protection & (recovery == 1), "recovery", "leaves a CDS nothing to pay")
    frame = pl.DataFrame(
        {
            "id": table.cells("id"),
            "issuer": table.cells("issuer").fill_null(DEFAULT_ISSUER),
            "date": dates,
            "seniority": table.cells("seniority"),
            "currency": table.cells("currency").str.to_uppercase(),
            **prices,
            **read_notionals(table, notional),
            "years": terms.years_to_maturity,
            # A claim has defaulted already, and needs no credit curve.
            "default_free": bond_rows.flag("default_free") | terms.defaulted,
            **home_currencies(table),
            "recovery": recovery,
            "standard_recovery": standard_recoveries(table, terms),
            "unscheduled": unscheduled(features, terms),
            "assumed_calls": pl.Series([None] * len(table), dtype=pl.String),
            "stripped": is_stripped(table),
            "par": np.full(len(table), "par" in table.spelt("spread_bp").lower()),
            "is_index": terms.protection & (terms.protection.any() and is_index(table)),
        }
    ).with_columns(**quotes)
    return completed(Positions(frame, terms, np.arange(len(table)), table, selected), table)


def _checked(terms: Terms, table: Table) -> Terms:
    """Mark the rows whose terms break a rule, and give the others any overnight rates."""

    for broken, column, rule in terms.errors():
        table.reject(broken, column, rule)
    if terms.scheduled.any():
        rows = np.flatnonzero(unmarked(table))
        for broken, column, rule in schedule_errors(terms[rows]):
            table.reject(np.isin(np.arange(len(table)), rows[broken]), column, rule)
    if table.file.fixings is None:
        return terms
    return with_fixings(terms, np.flatnonzero(unmarked(table)), table.file.fixings, table)


def join(
    parts: list[Positions],
    hedging: bool = False,
    volatility: Volatility | None = None,
    constituents: bool = False,
) -> Positions:
    """Return whole tables as one, with one spelling of each name and a number for a missing id.

    If the tables name one currency between them, a table that names none is in that one. With
    no `volatility` bonds are taken to their worst date, and a perpetual has no value. If
    `constituents` are to be read, those may yet show that an option is on an index.
    """
    tables = [cast(Table, part.table) for part in parts]
    frame, terms, table = parts[0].frame, parts[0].terms, tables[0]
    if len(parts) > 1:
        frame, table = pl.concat([p.frame for p in parts], how="diagonal"), Table.stack(tables)
        terms = Terms.join([part.terms for part in parts])
    frame = frame.with_columns(
        pl.col("id").fill_null(pl.int_range(1, len(table) + 1).cast(pl.String)),
        *(first_spelling(key) for key in ("issuer", "seniority")),
    )
    sound = unmarked(table)
    if terms.protection.any():
        frame = with_indices(frame, terms, table, sound)
        sound &= ~terms.exercisable | frame["is_index"].to_numpy()
    file = np.arange(len(parts)).repeat(list(map(len, parts)))
    frame = with_currencies(frame, table, sound, file)
    if terms.funded.any() and not terms.funded.all():
        frame = match_keys(frame, ~terms.funded, sound)
    given = terms.scheduled & frame["assumed_calls"].is_null().to_numpy()
    if listed(table.file.schedules) and not given.any():
        note = f"no id in the schedules is that of a bond of {table.name}"
        table.warnings.append(Doubt("unused_input", note))
    if not hedging:
        # In small letters it names a scheme, and so an issuer in a study of schemes.
        frame = frame.with_columns(pl.col("treasury") & (pl.col("issuer") != "treasury"))
    selected = np.concatenate([part.selected for part in parts])
    if volatility is None:
        reason = "is perpetual, and has a value only under --calls option, in a command that has it"
        table.reject(terms.perpetual, "", reason)
    bonds = Positions(frame, terms.valued_at(volatility), np.arange(len(table)), table, selected)
    if not constituents:
        reject_single_name_options(bonds)
    journal.current().check(diagnose(bonds.where(bonds.sound)))
    return default_free_debt(bonds)
