"""The steps that several commands share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from jaxcredit.calibrate import Family
from jaxcredit.calibrate.tables.calibration import calibrate_quotes
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.reading import Reader
from jaxcredit.defaults import CUSTOM, SCHEME
from jaxcredit.errors import InputError, listing
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.options.commands import Hedge, Price, Risk, Scenario
from jaxcredit.options.shared import Marking
from jaxcredit.portfolio.book import Book
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.rate_curves import RateCurves


def risky_quotes(bonds: Positions, recovery: float | str) -> Positions:
    """Return the rows that have a quote and can default."""
    if (bonds := bonds.as_issuers())["default_free"].all():
        name = bonds.table.name
        state = "default_free" if bonds.terms.is_bond.any() else "in default past its maturity"
        raise InputError(f"every bond of {name} is {state}: there is nothing to fit")
    bonds = bonds.where(~bonds["default_free"])
    if recovery in ("auto", "implied") and np.isfinite(bonds["recovery"]).any():
        assumed = pl.col("recovery").fill_nan(None)
        differs = (assumed.min() < assumed.max()).over(CREDIT_KEYS) & assumed.is_not_null()
        rule = "differs within one credit curve: make it agree, or give --recovery"
        bonds.reject(bonds.evaluate(differs.fill_null(False)), "recovery", rule)
    return (bonds.where(bonds.priced) if bonds.priced.any() else bonds).quoted()


def given_curves(options: Any, held: Positions) -> RateCurves | None:
    """Read the default-free curves, if a command is given any."""
    return (
        None
        if options.curve is None
        else read_curves(options.curve, options.interpolation, held.date)
    )


def marks_to_market(options: Marking) -> bool:
    """Return whether bonds are to be valued at their own prices."""
    if options.mark not in (None, "market", "model"):
        raise InputError(f"--mark is market or model; got {options.mark!r}")
    return options.mark == "market" if options.mark else getattr(options, "credit", None) is None


def marked_as_asked(book: Book, options: Price | Risk | Scenario) -> Book:
    """Return the book at market, with a warning on any CDS whose quote its curve does not know."""
    if options.credit is not None:
        held, note = book.positions, "CDS, which --mark market leaves on the curves of --credit"
        held.table.warnings.extend(on_rows(held, held.terms.is_cds & held.priced, note))
    return book.at_market()


def given_book(positions: Sources, options: Price | Risk) -> tuple[Book, list[str]]:
    """Return the positions on the curves that are given, and the warnings on those."""
    reader, at_market = Reader(options), marks_to_market(options)
    held = reader.positions(positions)
    credit, curves = given_credit(options.credit, options.model), reader.any_curves(held)
    book = Book.of(held, curves, credit, options.scheme, options.paths, options.seed)
    book = marked_as_asked(book, options) if at_market else book
    warnings = list(curves.warnings(book.positions)) if curves else []
    warnings += credit.warnings(options.scheme)
    if curves and not credit.needs_curve(book.positions).all():
        warnings.append("the model cir has its own interest rates, and does not use the curve")
    return book, warnings


def given_credit(credit: Source, family: Family | None) -> CreditCurves:
    """Read a user's credit table, and refuse a family that none of its rows would use."""
    issuers = read_credit(credit, family)
    if family is not None and CUSTOM not in issuers.models:
        raise InputError(f"model= has no use here: no row of {issuers.name} has the model {CUSTOM}")
    return issuers


def credit_curves(
    bonds: Positions, curves: RateCurves | None, options: Hedge | Scenario
) -> tuple[CreditCurves, list[str]]:
    """Return the credit table and its warnings; with none given, one fitted to the rows' quotes.

    An issuer with CDS quotes is fitted to those alone, so that its bonds keep their basis.
    """
    scheme, family = options.scheme, options.model
    if options.credit is not None:
        issuers = given_credit(options.credit, family)
        return issuers, list(issuers.warnings(scheme))
    if curves is None:
        raise InputError("give --curve, the default-free curve")
    bonds = curves.covered(bonds)
    cds, fit = bonds.terms.is_cds & bonds.priced, bonds.credit_keys[1]
    quoted = (cds | (np.bincount(fit, cds)[fit] == 0)) & bonds.priced & ~bonds["default_free"]
    if bonds["default_free"].all():
        return read_credit(pl.DataFrame({"hazard": [0], "recovery": 0})), []
    if not quoted.any():
        raise InputError("no risky bond or CDS has a quote to fit a curve to: give --credit")
    quotes = risky_quotes(bonds.where(quoted), "auto")
    method = Method(model=family or "hazard", scheme=scheme or SCHEME)
    tables = calibrate_quotes(quotes, curves.of(quotes), method).tables
    if tables["credit"].is_empty():
        raise InputError("no curve could be fitted:\n" + "\n".join(fit_warnings(tables)))
    return CreditCurves.of(tables["credit"], family), list(fit_warnings(tables))


def failed_fits(tables: dict[str, pl.DataFrame]) -> int:
    """Count the fits that gave no curve."""
    return tables["fits"]["default_prob_1y"].null_count()


def fit_warnings(tables: dict[str, pl.DataFrame]) -> Iterator[str]:
    """Yield one warning for each kind of note on a fit, and of flag on a quote."""
    for note, issuers in _by_phrase(tables["fits"], "note", "issuer"):
        yield f"{listing(issuers, 'fit')}: {note}"
    residuals = tables["residuals"]
    apart = "spread_bp" in residuals and "basis_bp" not in residuals
    if apart and residuals["spread_bp"].has_nulls():
        yield "no CDS has the issuer, date, seniority and currency of a bond, so none fit together"
    if "fitted_parameters" in tables:
        poor = tables["fitted_parameters"].filter(status="poorly_identified")
        for name, issuers in poor.group_by("parameter", maintain_order=True).agg("issuer").rows():
            yield f"{listing(issuers, 'fit')}: {name} is poorly identified"
    meanings = {
        "repeated": "an earlier quote of the same maturity disagrees, and sets the curve",
        "below_government": "the yield is below the government curve",
        "outlier": "the price is far from the issuer's curve and has almost no weight in it",
    }
    for flag, ids in _by_phrase(tables["residuals"], "flag", "id"):
        yield f"{listing(ids, 'quote')}: {meanings[flag]}"


def _by_phrase(table: pl.DataFrame, column: str, name: str) -> list[tuple[str, list[str]]]:
    phrases = table.select(pl.col(column).str.split("; "), name).drop_nulls().explode(column)
    return phrases.group_by(column, maintain_order=True).agg(name).rows()
