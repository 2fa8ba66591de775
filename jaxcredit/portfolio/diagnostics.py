"""Warnings on a table of bonds: what its valuation leaves out."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxcredit.errors import Remark, some
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.terms import NO_FLOOR
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.positions import Positions

CALL_MAY_MATTER = 97
"""Below this clean price, a call at par is far from being worth its cost."""


def diagnose(bonds: Positions) -> Iterator[str]:
    """Yield each warning."""
    yield from dict.fromkeys(bonds.table.warnings)
    marked = bonds.frame["unscheduled"]
    for feature in marked.drop_nulls().unique(maintain_order=True):
        rows = marked.eq_missing(feature).to_numpy()
        if feature == "callable":
            rows = rows & ~(bonds["price"] < CALL_MAY_MATTER)
            note = "marked callable, may be called, and are valued to maturity: "
            note += "give --schedule, or --assume-calls for the usual terms"
        else:
            remedy = "margin_bp and float_from" if feature == "floating later" else "--schedule"
            note = f"marked {feature} with no terms for it, and are valued as fixed bullets: "
            note += f"give {remedy}"
        yield from on_rows(bonds, rows, note)
    yield from _options(bonds)
    note = "floored at today's forward rates, which leaves out the floor's time value"
    yield from map(
        Remark, on_rows(bonds, bonds.terms.floats & (bonds.terms.floor > NO_FLOOR), note)
    )
    note = "in default past their maturity, and are held at their price, with no Greeks"
    yield from map(Remark, on_rows(bonds, bonds.terms.is_claim, note))
    if "id" in bonds.table:
        terms = {"coupon": bonds.terms.coupon, "maturity": bonds.terms.maturity}
        facts = pl.struct("issuer", "price", "spread", "upfront", "years", *terms).hash()
        differs = (facts.min() != facts.max()).over("id", "date")
        rows = bonds.evaluate(differs, **terms)
        yield from on_rows(bonds, rows, "of one id and date, but disagree in their terms or quotes")


def _options(bonds: Positions) -> Iterator[str]:
    terms = bonds.terms
    note = "taken to end on the issuer's best call date, which leaves out the option's time value"
    yield from map(Remark, on_rows(bonds, terms.callable & ~terms.optional, note))
    note = "puttable, but only --calls option gives a put its value"
    yield from on_rows(bonds, terms.puttable & ~terms.optional, note)
    note = "given calls by --assume-calls, which the column assumed_calls describes"
    assumed = bonds.frame["assumed_calls"].is_not_null().to_numpy()
    yield from map(Remark, on_rows(bonds, assumed, note))
    note = "callable above par until maturity, as no later price is given: add --schedule, or "
    yield from on_rows(
        bonds, lone_premiums(bonds) & ~assumed, note + "--assume-calls to step it down"
    )
    note = "perpetual, and taken to pay today's coupon for as long as they last: if it is reset, "
    note += "give float_from, margin_bp and reset_years; if it is callable, next_call_date"
    yield from on_rows(bonds, terms.perpetual & ~terms.floats, note)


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


def dated(names: pl.Series, dates: pl.Series) -> pl.Series:
    """Return the names for a warning: each with its date, if there is more than one date."""
    return names + (" on " + dates.cast(pl.String)).fill_null("") if dates.n_unique() > 1 else names
