"""The command `explain`."""

from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.declaring import command
from jaxcredit.commands.fingerprint import runner_for
from jaxcredit.commands.indices import valued_book
from jaxcredit.commands.panel import read_panel
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import credit_curves, marked_as_asked, marks_to_market
from jaxcredit.defaults import SCHEME
from jaxcredit.errors import InputError, Remark
from jaxcredit.options import narrowed
from jaxcredit.options.commands import Explain
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.keys import find
from jaxcredit.pricing.marks import Mark
from jaxcredit.risk.report import render_report
from jaxcredit.risk.tables.explain import panel
from jaxcredit.risk.tables.explain.causes import explained
from jaxcredit.risk.tables.explain.defaults import in_default
from jaxcredit.risk.tables.explain.markets import Pricing, values
from jaxcredit.risk.tables.explain.tables import explain_tables
from jaxcredit.risk.tables.groups import chosen_columns


@command(Explain)
def explain(options: Explain) -> Result:
    """Split each position's profit and loss between two dates of a panel into its causes.

    Every date in between is a step, unless it is `direct`. Holdings of one date are held
    throughout, on the curves of `quotes` or `credit`.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> panel = pl.DataFrame({"date": ["2024-04-22", "2024-04-23"], "price": [99.0, 97.0]})
    >>> terms = {"coupon": 6, "maturity": "2029-06-15", "notional": 1e6}
    >>> found = commands.explain(commands.File(panel, defaults=terms), "4%")
    >>> print("{carry:,.0f}, {spread:,.0f}".format(**found.table.row(0, named=True)))
    170, -20,003
    """
    method = narrowed(Method, options, scheme=options.scheme or SCHEME)
    at_market, (read, curves, dates) = marks_to_market(options), read_panel(options)
    by, runner = chosen_columns(read, options.by), runner_for(options)
    everything = in_default(read)
    credit, warnings = credit_curves(everything.usable(), curves, options, method, runner)
    held = panel.with_prices(
        panel.without_repeated_dates(everything.where(read["held"])), everything
    )
    # A holding goes on through a date on which its issuer has no curve.
    has_curve = (find(held, credit.keys) >= 0) | held["default_free"] | held["is_index"]
    held = held.where(has_curve | ~held["copied"])
    horizon = float(held["years"].max())
    book, credit = valued_book(held.usable(), curves, credit, options.scheme, horizon=horizon)
    book = _marked(marked_as_asked(book, options) if at_market else book)

    if lacking := sorted(set(dates[[0, -1]]) - set(book.positions["date"]) & set(held["date"])):
        finish({}, read, None, warnings)
        raise InputError(f"no position could be valued on {lacking[0]}")
    links, now = panel.links_of(book.positions, dates), values(book)
    found = explained(book, now, links, everything, Pricing(credit, options.scheme, horizon))
    tables = explain_tables(book.positions, now, links, found, by)
    tables |= {"credit": credit.rows.fill_nan(None)} if options.credit is None else {}

    def report(result: Result) -> str:
        name = credit.schemes(options.scheme)
        return render_report(read.table.title, name, result, result.warnings, by=by)

    read = panel.with_prices(read.where(~read["copied"]), read)
    result = finish(tables, read, options.out, [*curves.warnings(read), *warnings], report=report)
    runner.done()
    return result


def _marked(book: LabelledBook) -> LabelledBook:
    """Give every row a mark. A bond with no price keeps that of its last day with one."""
    held = book.positions
    marks = book.marks or Mark(*np.zeros((2, len(held))))
    priced = pl.when(pl.col("price").is_not_nan()).then(pl.col("mark"))
    latest = priced.forward_fill().over("contract", order_by="date").fill_null(pl.col("mark"))
    lapsed = pl.col("price").is_nan() & pl.col("price").is_not_nan().any().over("contract")
    note = "without the price that they have on other dates, and are valued on their issuer's curve"
    unpriced = held.evaluate(lapsed) & held.terms.has_yield & ~held["copied"]
    held.table.warnings.extend(map(Remark, on_rows(held, unpriced, note)))
    return replace(book, marks=Mark(*(held.evaluate(latest, mark=own) for own in marks)))
