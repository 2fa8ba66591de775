"""Warnings on a table of bonds: what its valuation leaves out."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt, Note
from jaxcredit.errors import Remark, some
from jaxcredit.instruments.base import FACE
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.slips import slipped_prices, slipped_spreads

CALL_MAY_MATTER = 97
"""Below this clean price, a call at par is far from being worth its cost."""

REPEATS = "repeats of rows"
CONFLICTS = "conflicts of joins"
"""Columns in which readers mark rows, so that a doubt names only those that are used in the end."""


def diagnose(bonds: Positions) -> Iterator[Note]:
    """Yield each warning."""
    yield from dict.fromkeys(bonds.table.warnings)
    marked = bonds.frame["unscheduled"]
    for feature in marked.drop_nulls().unique(maintain_order=True):
        rows = marked.eq_missing(feature).to_numpy()
        if feature == "callable":
            kind = "missing_calls"
            rows = rows & ~(bonds["price"] < CALL_MAY_MATTER)
            note = "marked callable, may be called, and are valued to maturity: "
            note += "give --schedule, or --assume-calls for the usual terms"
        else:
            kind = "missing_terms"
            remedy = "margin_bp and float_from" if feature == "floating later" else "--schedule"
            note = f"marked {feature} with no terms for it, and are valued as fixed bullets: "
            note += f"give {remedy}"
        yield from doubt_rows(kind, bonds, rows, note)
    yield from _options(bonds)
    note = "in default past their maturity, and are held at their price, with no Greeks"
    yield from map(Remark, on_rows(bonds, bonds.terms.defaulted, note))
    yield from _bad_feeds(bonds)


def _bad_feeds(bonds: Positions) -> Iterator[Doubt]:
    note = "the same as an earlier row in every column ({}): remove the copy or, if it is a lot of "
    note += "its own, tell it apart in any column"
    yield from _marked("repeated_rows", bonds, REPEATS, note)
    note = "described differently by the joined files ({}), and the first file's value is used"
    yield from _marked("join_conflict", bonds, CONFLICTS, note)
    note = "of one id and date, but disagree in their terms or quotes"
    yield from doubt_rows("conflicting_rows", bonds, _conflicting(bonds), note)
    yield from slips(bonds)


def slips(held: Positions, by_date_only: bool = False) -> Iterator[Doubt]:
    """Yield the doubts on decimal points, of the rows that were asked for."""
    asked = held.selected[held.rows]
    for rows, note in slipped_prices(held, by_date_only):
        yield from doubt_rows("slipped_price", held, rows & asked, note)
    for rows, note in slipped_spreads(held, by_date_only):
        yield from doubt_rows("slipped_spread", held, rows & asked, note)


def _marked(kind: str, bonds: Positions, column: str, note: str) -> Iterator[Doubt]:
    """Yield a doubt on the rows that a reader marked in a column, with its first mark."""
    if column in bonds.table:
        marks = bonds.table.cells(column)[bonds.rows]
        example = marks.drop_nulls().first()
        yield from doubt_rows(kind, bonds, marks.is_not_null().to_numpy(), note.format(example))


def _conflicting(bonds: Positions) -> Host:
    """Return the rows that differ from another of their id and date. A blank differs from none."""
    named = ~bonds.table.blank("id")[bonds.rows]
    shared = named & bonds.frame.select("id", "date").is_duplicated().to_numpy()
    if not shared.any():
        return np.asarray(shared)
    terms = bonds.terms
    facts = bonds.frame.select("issuer", "seniority", "currency", "price", "spread", "upfront")
    facts = facts.with_columns(
        years=bonds["years"],
        coupon=terms.coupon,
        maturity=terms.maturity,
        frequency=terms.frequency,
        day_count=pl.Series(terms.day_count.astype(str)),
    ).fill_nan(None)
    keys = bonds.frame["id"], bonds.frame["date"]
    codes = facts.select(pl.when(pl.all().is_not_null()).then(pl.all().hash()))
    differs = pl.any_horizontal((pl.all().min() != pl.all().max()).over(keys))
    return np.asarray(shared & codes.select(differs).to_series().fill_null(False).to_numpy())


def _options(bonds: Positions) -> Iterator[Note]:
    terms = bonds.terms
    note = "taken to end on the issuer's best call date, which leaves out the option's time value"
    yield from map(Remark, on_rows(bonds, terms.callable & ~terms.optional, note))
    note = "puttable, but only --calls option gives a put its value"
    yield from doubt_rows("unvalued_put", bonds, terms.puttable & ~terms.optional, note)
    note = "given calls by --assume-calls, which the column assumed_calls describes"
    assumed = bonds.frame["assumed_calls"].is_not_null().to_numpy()
    yield from map(Remark, on_rows(bonds, assumed, note))
    note = "callable above par until maturity, as no later price is given: add --schedule, or "
    yield from doubt_rows(
        "missing_calls",
        bonds,
        lone_premiums(bonds) & ~assumed,
        note + "--assume-calls to step it down",
    )
    note = "perpetual, and taken to pay today's coupon for as long as they last: if it is reset, "
    note += "give float_from, margin_bp and reset_years; if it is callable, next_call_date"
    yield from doubt_rows("perpetual", bonds, terms.perpetual & ~terms.floats, note)


def lone_premiums(bonds: Positions) -> Host:
    """Return which fixed bonds have only the call in their own row, at a price that should fall."""
    terms = bonds.terms
    rows = terms.callable & (terms.coupon > 0) & ~bonds.table.blank("next_call_date")[bonds.rows]
    rows[rows] = [
        len(s.calls) == 1 and s.calls[0][1] > FACE and not s.listed_only
        for s in terms.schedule[rows]
    ]
    return np.asarray(rows)


def on_rows(bonds: Positions, rows: Host, note: str) -> Iterator[str]:
    """Yield a warning that names some rows, if there are any, with their dates in a panel."""
    if count := int(rows.sum()):
        lines = "line " + pl.Series(bonds.table.lines[bonds.rows]).cast(pl.String)
        ids = dated(bonds.table.cells("id")[bonds.rows].fill_null(lines), bonds.frame["date"])
        yield f"{count:,} of the rows ({some(ids.filter(rows).head(50).to_list())}) are {note}"


def doubt_rows(kind: str, bonds: Positions, rows: Host, note: str) -> Iterator[Doubt]:
    """Yield a doubt of this kind that names some rows, if there are any."""
    for text in on_rows(bonds, rows, note):
        yield Doubt(kind, text)


def dated(names: pl.Series, dates: pl.Series) -> pl.Series:
    """Return the names for a warning: each with its date, if there is more than one date."""
    return names + (" on " + dates.cast(pl.String)).fill_null("") if dates.n_unique() > 1 else names
