"""What a row is, wherever a vendor's file says so: in its type, sector, name or other columns."""

import re
from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt
from jaxcredit.errors import some
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers import vendor_words as words
from jaxcredit.io.readers.vendor_words import Signs
from jaxcredit.numerics.arrays import Host

_NO = r"^(0|0\.0*|nan|n|no|false|none)$"
_ONLY_OPTIONS = "; one on a CDS index has payer or receiver in a column named option"
_RECOVERY_TERMS = dict.fromkeys(["fixed_recovery", "fixed_recovery_pct"], "a digital CDS")
_RECOVERY_TERMS |= dict.fromkeys(["recovery_lock", "recovery_strike"], "a recovery lock")
_START_COLUMNS = ["effective_date", "effective", "start_date", "accrual_start"]
_START_COLUMNS += ["protection_start", "protection_start_date"]
_START_COLUMNS += ["forward_start", "forward_start_date"]
# A two-digit year is read as at most this many years after the quote date.
_START_AHEAD = 30
_EVENTS = {"stepped": ["steps"], "amortising": ["repayments"], "putable": ["puts"]}
_EVENTS["callable"] = ["calls", "make_whole"]


def reject_unmodelled(table: Table, kinds: Terms) -> None:
    """Mark the rows that have no model, and warn of a type that is not known."""
    for column in _matching(table, words.SECTOR_COLUMNS):
        table.drop(column, "^#N/A")
    # Only these are known by their columns. Any other kind was asked for by name.
    guessed = kinds.has_yield | kinds.protection
    table = table if guessed.all() else table.only(guessed)
    for kind, signs in words.UNMODELLED.items():
        for column, rows in _evidence(table, signs):
            shows = (
                f"shows that it {kind}, which" if column in _matching(table, signs.column) else ""
            )
            reason = f"{shows or f'{kind}, and'} has no model"
            if kind == "is an option":
                rows, reason = rows & ~kinds.exercisable, reason + _ONLY_OPTIONS
            table.reject(rows, column, reason)
    for column in ("option", "option_type", "strike_bp", "strike_price"):
        options = table.says(column, r"(?i)^(payer|receiver)$" if "option" in column else "[1-9]")
        options = options | table.says(column, r"(?i)^(put|call)$") & kinds.protection
        reason = f"is an option, and has no model{_ONLY_OPTIONS}"
        table.reject(options & ~kinds.exercisable, column, reason)
    table.reject(
        table.says("tranche", r"^\d+%? ?- ?\d+%?$"), "tranche", "is a tranche, and has no model"
    )

    bonds = kinds.has_yield
    for column in type_columns(table):
        table.reject(
            _says(table, column, words.CDS) & bonds,
            column,
            "is a CDS: give its premium as coupon_bp",
        )
        derivatives = _says(table, column, words.DERIVATIVE) & bonds
        table.reject(derivatives, column, "is a derivative, and has no model")
    for column in (name for name in words.TYPE_COLUMNS.split() if name in table):
        unknown = ~table.blank(column) & ~_says(table, column, words.PLAIN)
        unknown[list(table.errors)] = False
        if (unknown := unknown & ~kinds.exercisable).any():
            names = some(table.cells(column).filter(unknown).unique(maintain_order=True).to_list())
            note = (
                f"{table.name} has a {table.spelt(column)} that is not known ({names}) on "
                f"{unknown.sum():,} of its rows, which are valued as plain: --where leaves them "
                f"out, and --column ignored={column} accepts them"
            )
            table.warnings.append(Doubt("unknown_type", note))


def reject_unusual_contracts(table: Table, kinds: Terms) -> None:
    """Mark the CDS whose own terms are not those of the standard contract."""
    contracts, dates = table.only(kinds.protection), kinds.date
    for column, kind in _RECOVERY_TERMS.items():
        # Even a recovery of 0 makes it so.
        fixes = ~contracts.blank(column) & ~_says(contracts, column, r"^(nan|n|no|false|none)$")
        table.reject(fixes, column, f"shows that it is {kind}, which has no model")
    in_company_name = table.says("issuer", r"(?i)\w digital( (corp|inc)\w*\.?)?$")
    for column, digital in _evidence(contracts, words.DIGITAL):
        table.reject(digital & ~in_company_name, column, "is a digital CDS, and has no model")
    knocks_out = contracts.flag("knock_out")
    table.reject(knocks_out, "knock_out", "shows an option on one name, which has no model")

    swaps = table.only(kinds.protection & ~kinds.exercisable)
    step_in = np.busday_offset(dates, 1, "backward")
    latest_year = dates.astype("datetime64[Y]").astype(int) + 1970 + _START_AHEAD
    for column in (name for name in _START_COLUMNS if name in table):
        forward = swaps.date(column, np.maximum(latest_year, 0)) > step_in
        table.reject(forward, column, "is after step-in, and a forward CDS has no model")


def marked_features(table: Table) -> dict[str, Host]:
    """Return the rows that are marked with each feature that needs more terms."""
    marked = {name: marked_as(table, signs) for name, signs in words.FEATURES.items()}
    has_margin, later = ~table.blank("margin_bp"), marked_as(table, Signs(r"fix.*float"))
    floats = marked_as(table, words.FLOATS) & ~later
    table.reject(floats & ~has_margin, "margin_bp", "is needed, since the bond floats")
    undated = (later | marked_as(table, Signs("^fixed$"))) & has_margin & table.blank("float_from")
    table.reject(undated, "float_from", "is needed, since the bond is fixed and has a margin")
    if "coupon" in table:
        zeros = is_bill(table) | marked_as(table, words.STRIP) | marked_as(table, Signs(r"\bzero"))
        table.fill({"coupon": 0}, zeros, "by its type")

    marked["floating later"] &= ~has_margin
    return marked


def unscheduled(marked: dict[str, Host], terms: Terms) -> pl.Series:
    """Return a feature that each row is `marked` with, but has no terms for."""
    for row in np.flatnonzero(terms.scheduled):
        for name, events in _EVENTS.items():
            marked[name][row] &= not any(getattr(terms.schedule[row], event) for event in events)
    named = (pl.when(pl.Series(rows)).then(pl.lit(name)) for name, rows in marked.items())
    return pl.select(pl.coalesce(named)).to_series()


def marked_as(table: Table, signs: Signs) -> Host:
    """Return which rows show any of these signs."""
    found = (rows for _, rows in _evidence(table, signs))
    return np.any([np.zeros(len(table), dtype=bool), *found], axis=0)


def is_perpetual(table: Table) -> Host:
    """Return which rows never mature."""
    return marked_as(table, words.PERPETUAL) | table.says("maturity", r"(?i)^perp")


def is_index(table: Table) -> Host:
    """Return which rows are named or typed as a CDS index would be."""
    by_name = marked_as(table, words.INDEX) & table.blank("issuer")
    by_type = marked_as(table, Signs(words.INDEX.in_type))
    return np.asarray(by_name | by_type | table.says("issuer", f"(?i){words.INDEX.in_name}"))


def is_bill(table: Table) -> Host:
    """Return which rows are bills."""
    return marked_as(table, words.BILL)


def is_stripped(table: Table) -> Host:
    """Return which rows were stripped from a bond, as a zero that was issued so was not."""
    return marked_as(table, words.STRIP) | ~table.blank("strip")


def type_columns(table: Table) -> list[str]:
    """Return the columns that say what a row is."""
    usual = [name for name in words.TYPE_COLUMNS.split() if name in table]
    return usual + _matching(table, words.OTHER_TYPE_COLUMNS)


def _matching(table: Table, pattern: str) -> list[str]:
    found = [name for name in table.header if pattern and re.search(pattern, name)]
    return [name for name in found if found.count(name) == 1]


def _evidence(table: Table, signs: Signs) -> Iterator[tuple[str, Host]]:
    """Yield each column that can show these signs, with the rows on which it does."""
    for column in type_columns(table) if signs.in_type else ():
        yield column, _says(table, column, signs.in_type)
    for column in _matching(table, signs.in_sector and words.SECTOR_COLUMNS):
        yield column, _says(table, column, signs.in_sector)
    for column in _matching(table, signs.in_name and words.NAME_COLUMNS):
        yield column, table.says(column, f"(?i){signs.in_name}")
    for column in _matching(table, signs.column):
        table.drop(column, "^#N/A")
        yield column, ~table.blank(column) & ~_says(table, column, _NO)


def _says(table: Table, column: str, pattern: str) -> Host:
    """Return which rows have words that match, once they are spaced and in lower case."""
    cells = table.cells(column, "type")
    spellings = cells.drop_nulls().unique()
    text = spellings.str.replace_all(r"([a-z]{2})([A-Z][a-z])", "${1} ${2}").str.to_lowercase()
    text = text.str.replace_all("_", " ")
    text = text.str.replace_all(r"\bno[nt][ -]?(call|conv|put|sink)\w*|no option", "straight")
    found = spellings.filter(text.str.contains(pattern))
    return cells.is_in(found.implode()).fill_null(False).to_numpy()
