"""The steps that several commands share."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxcredit.calibrate import Family
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.fitting import fit_warnings, fitted_curves, risky_quotes
from jaxcredit.commands.indices import valued_book
from jaxcredit.commands.reading import Reader
from jaxcredit.defaults import CUSTOM, SCHEME
from jaxcredit.errors import InputError
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.options.commands import Backtest, Explain, Hedge, Price, Risk, Scenario
from jaxcredit.options.shared import Marking
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.diagnostics import doubt_rows
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.runs.runner import Runner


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


def marked_as_asked(
    book: LabelledBook, options: Backtest | Explain | Price | Risk | Scenario
) -> LabelledBook:
    """Return the book at market, with a warning on any CDS whose quote its curve does not know."""
    if options.credit is not None:
        held, note = book.positions, "CDS, which --mark market leaves on the curves of --credit"
        quoted = held.terms.protection & held.priced
        held.table.warnings.extend(doubt_rows("unmarked", held, quoted, note))
    return book.at_market()


def given_book(positions: Sources, options: Price | Risk) -> tuple[LabelledBook, list[str]]:
    """Return the positions on the curves that are given, and the warnings on those."""
    reader, at_market = Reader(options), marks_to_market(options)
    held = reader.positions(positions)
    credit, curves = given_credit(options.credit, options.model), reader.any_curves(held)
    book, credit = valued_book(held, curves, credit, options.scheme, options.paths, options.seed)
    book = marked_as_asked(book, options) if at_market else book
    warnings = list(curves.warnings(book.positions)) if curves else []
    warnings += [*credit.warnings(options.scheme), *credit.size_warnings(book.positions)]
    if curves and not credit.needs_curve(book.positions).all():
        warnings.append("the model cir has its own interest rates, and does not use the curve")
    return book, warnings


def given_credit(credit: Source, family: Family | None) -> CreditCurves:
    """Read a user's credit table, and refuse a family that none of its rows would use."""
    issuers = read_credit(credit, family)
    if family is not None and CUSTOM not in issuers.models:
        raise InputError(f"model= has no use here: no row of {issuers.name} has the model {CUSTOM}")
    return issuers


def own_family(options: Backtest | Explain | Hedge | Scenario) -> Family | None:
    """Return the family of models, if one is given and not merely named."""
    return None if isinstance(options.model, str) else options.model


def credit_curves(
    bonds: Positions,
    curves: RateCurves | None,
    options: Backtest | Explain | Hedge | Scenario,
    method: Method | None = None,
    runner: Runner | None = None,
) -> tuple[CreditCurves, list[str]]:
    """Return the credit table and its warnings; with none given, one fitted to the rows' quotes."""
    scheme, family = options.scheme, own_family(options)
    if options.credit is not None:
        if options.pool:
            raise InputError("--pool fits curves, and --credit gives them: choose one")
        issuers = given_credit(options.credit, family)
        return issuers, [*issuers.warnings(scheme), *issuers.size_warnings(bonds)]
    if curves is None:
        raise InputError("give --curve, the default-free curve")
    return curves_from_quotes(bonds, curves, method or usual_method(options), runner)


def usual_method(options: Backtest | Explain | Hedge | Scenario) -> Method:
    """Return how curves are fitted by a command that has no options for that."""
    model = own_family(options) or "hazard"
    return Method(model=model, scheme=options.scheme or SCHEME, pool=options.pool)


def curves_from_quotes(
    bonds: Positions, curves: RateCurves, method: Method, runner: Runner | None = None
) -> tuple[CreditCurves, list[str]]:
    """Fit a credit table to the rows' quotes, and return it with its warnings.

    An issuer with CDS quotes is fitted to those alone, so that its bonds keep their basis.
    """
    bonds = curves.covered(bonds)
    cds, fit = bonds.terms.protection & bonds.priced, bonds.credit_keys[1]
    quoted = (cds | (np.bincount(fit, cds)[fit] == 0)) & bonds.priced & ~bonds["default_free"]
    if bonds["default_free"].all():
        return read_credit(pl.DataFrame({"hazard": [0], "recovery": 0})), []
    if not quoted.any() and (bonds["is_index"] | bonds["default_free"]).all():
        return CreditCurves.none(), []
    if not quoted.any():
        raise InputError("no risky bond or CDS has a quote to fit a curve to: give --credit")
    quotes = risky_quotes(bonds.as_quotes().where(quoted | (method.pool & ~bonds.priced)), method)
    tables = fitted_curves(quotes, curves, method, runner).tables
    if tables["credit"].is_empty():
        raise InputError("no curve could be fitted:\n" + "\n".join(fit_warnings(tables, method)))
    fitted = replace(CreditCurves.of(tables["credit"], method.family), fits=tables["fits"])
    return fitted, list(fit_warnings(tables, method))
