"""The command `run`."""

import contextlib
import functools
from collections.abc import Callable

import polars as pl

from jaxcredit.calibrate.families.hazard_steps import HazardSteps
from jaxcredit.calibrate.tables.comparison import Comparison, comparable, compare_schemes
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.compare import comparison_tables
from jaxcredit.commands.declaring import command
from jaxcredit.commands.fitting import failed_fits, fit_warnings, fitted_curves, risky_quotes
from jaxcredit.commands.indices import valued_book
from jaxcredit.commands.past import on_last_date, with_past
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import marks_to_market
from jaxcredit.engine.devices import in_background, side_by_side
from jaxcredit.errors import InputError, counted
from jaxcredit.options import narrowed
from jaxcredit.options.commands import Run
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.registry import scheme_name
from jaxcredit.risk.report import render_report
from jaxcredit.risk.report.data import term_structures
from jaxcredit.risk.tables.greeks import risk_tables
from jaxcredit.risk.tables.groups import chosen_columns, contributions_by, totals_by
from jaxcredit.risk.tables.indices import index_tables
from jaxcredit.risk.tables.prices import price_tables, yield_table
from jaxcredit.risk.tables.refit import refit_tables
from jaxcredit.risk.tables.request import Request
from jaxcredit.risk.tables.run_scenarios import run_scenarios
from jaxcredit.runs.runner import Runner

_REFIT_TOLERANCE = 1e-20


@command(Run)
def run(options: Run) -> Result:
    """Calibrate to the positions' prices, then value them; with `out`, also write `report.html`.

    Returns the tables of `calibrate`, `yields`, `price` and `risk`; and of `compare`, which by
    default is run only for the model `hazard`, where it is quick. A position with no price is
    valued on the curve of its issuer's other quotes. The table `prices` is always on the curves.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> quotes = pl.DataFrame({"coupon": [4, 9, 6], "years": [2, 5, 10]})
    >>> quotes = quotes.with_columns(price=pl.Series([98.2, 116.5, 105.0]))
    >>> print(f"{commands.run(quotes, '4%', compare=False)['totals']['duration'][0]:.1f}")
    4.6
    """
    refit, scheme, out = options.refit, options.scheme, options.out
    tolerance = _REFIT_TOLERANCE if refit and options.tolerance is None else options.tolerance
    method = narrowed(Method, options, tolerance=tolerance)
    stepped = isinstance(method.family, HazardSteps)
    if refit and (not stepped or method.share_hazard):
        raise InputError("--refit has a method only for the model hazard, without --share-hazard")
    asked = options.scenarios is not None or options.history or options.simulate is not None
    asked |= bool(options.carry)
    request = narrowed(Request, options) if asked else None
    reader, at_market = Reader(options), marks_to_market(options)
    mine = reader.tables(options.positions)
    extra = [] if options.quotes is None else reader.tables(options.quotes)
    read, held_rows = reader.joined(mine + extra), sum(map(len, mine))
    read = on_last_date(read, read.rows < held_rows) if options.history else read
    everything = read.usable()
    curves, by = reader.curves(everything), chosen_columns(everything, options.by)
    everything = curves.covered(everything)
    quoted = risky_quotes(everything, method)
    bonds = everything.where(everything.rows < held_rows).usable()
    bonds = bonds.on_one_date() if request else bonds

    priced = bonds.where(bonds.priced & bonds.terms.has_yield)
    compare = options.compare or (options.compare is None and stepped)
    ranked_on = quoted.where(comparable(quoted) & compare)
    comparison = functools.partial(compare_schemes, ranked_on, curves, method)
    # A pool notes what it makes of the rows, and so must wait for its turn.
    early = ranked_on.priced.any() and not method.pool
    with (
        in_background(lambda: _yields(priced, curves)) as yields,
        in_background(comparison) if early else contextlib.nullcontext(comparison) as compared,
    ):
        fitted = fitted_curves(quoted, curves, method)
        together = any(quoted.single_names)
        warnings = [*curves.warnings(bonds), *fit_warnings(fitted.tables, method, together)]
        if fitted.tables["credit"].is_empty():
            tables = fitted.tables | yields()
            return finish(tables, everything, out, warnings, failed_fits(tables))

        credit = CreditCurves.of(fitted.tables["credit"], method.family)
        # With no paths, first passage is valued by the method that fitted it.
        horizon = request.years if request else 0
        book, credit = valued_book(bonds, curves, credit, scheme, horizon=horizon)
        warnings += credit.warnings(scheme)
        (book, risks), prices, structures = side_by_side(
            functools.partial(_with_risks, book, at_market),
            functools.partial(price_tables, book.marked),
            functools.partial(term_structures, book) if out is not None else dict,
        )
        tables = fitted.tables | yields() | prices | risks
        tables |= refit_tables(book, tables, fitted) if refit else {}
        tables |= index_tables(book, tables["risk"])
        tables |= totals_by(tables, book.positions, by)
        ranked, more = _ranked(ranked_on, book.positions.as_issuers(), compared)
    tables, warnings = tables | ranked, warnings + more
    if options.history:
        credit, of_past = with_past(credit, read, curves, method if stepped else Method())
        warnings += of_past
    if request:
        results, more = run_scenarios(request, book, credit, Runner())
        tables, warnings = tables | results, warnings + more
        tables |= contributions_by(tables, book.positions, by)

    def report(result: Result) -> str:
        name = scheme_name(scheme)
        return render_report(bonds.table.title, name, result, result.warnings, structures, by)

    return finish(tables, everything, out, warnings, failed_fits(tables), report=report)


def _yields(priced: Positions, curves: RateCurves) -> dict[str, pl.DataFrame]:
    return {"yields": yield_table(priced, curves.of(priced))} if len(priced) else {}


def _with_risks(
    book: LabelledBook, at_market: bool
) -> tuple[LabelledBook, dict[str, pl.DataFrame]]:
    book = book.at_market() if at_market else book
    return book, risk_tables(book)


def _ranked(
    bonds: Positions, held: Positions, compared: Callable[[], Comparison]
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Rank the schemes on some quoted bonds, and value the positions that those cover."""
    if not bonds.priced.any():
        return {}, []
    fitted = find(held, bonds.frame.select(CREDIT_KEYS).unique()) >= 0
    covered = held.where(fitted & ~held["default_free"])
    if not len(covered):
        return {}, []
    tables, warnings = comparison_tables(compared(), covered)
    if left_out := len(held) - len(covered):
        warnings.append(f"model risk leaves out {counted(left_out, 'position')} with no bond curve")
    return tables, warnings
