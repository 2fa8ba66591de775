"""The command `explain`."""

from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.declaring import command
from jaxcredit.commands.fingerprint import runner_for
from jaxcredit.commands.indices import valued_book
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import credit_curves, marked_as_asked, marks_to_market
from jaxcredit.defaults import SCHEME
from jaxcredit.errors import InputError
from jaxcredit.io.readers.constituents import read_constituents
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.identities import parse_period
from jaxcredit.numerics.arrays import Host
from jaxcredit.options import narrowed
from jaxcredit.options.commands import Explain
from jaxcredit.portfolio.book import Book
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.registry import scheme_name
from jaxcredit.pricing.marks import Mark
from jaxcredit.risk.report import render_report
from jaxcredit.risk.tables.explain import panel
from jaxcredit.risk.tables.explain.causes import explained
from jaxcredit.risk.tables.explain.defaults import in_default, with_last_paying
from jaxcredit.risk.tables.explain.markets import Pricing, values
from jaxcredit.risk.tables.explain.tables import explain_tables
from jaxcredit.risk.tables.groups import chosen_columns


@command(Explain)
def explain(options: Explain) -> Result:
    """Split each position's profit and loss between two dates of a panel into its causes.

    Every date in between is a step, unless it is `direct`. Holdings of one date are held
    throughout, on the curves of `quotes` or `credit`.
    """
    method = narrowed(Method, options, scheme=options.scheme or SCHEME)
    at_market, (read, mine, curves, dates) = marks_to_market(options), _panel(options)
    by, runner = chosen_columns(read, options.by), runner_for(options, read)
    everything = in_default(read)
    credit, warnings = credit_curves(everything.usable(), curves, options, method, runner)
    held = panel.with_prices(panel.without_repeated_dates(everything.where(mine)), everything)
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
        name = scheme_name(options.scheme) if options.scheme else credit.schemes
        return render_report(read.table.title, name, result, result.warnings, by=by)

    result = finish(tables, read, options.out, [*curves.warnings(read), *warnings], report=report)
    runner.done()
    return result


def _panel(options: Explain) -> tuple[Positions, Host, RateCurves, Host]:
    """Return the rows on the dates that are stepped through, and which of them are holdings."""
    reader = Reader(replace(options, constituents=None))
    own = reader.tables(options.positions)
    extra = Reader(replace(options, date=None)).tables(options.quotes) if options.quotes else []
    read = with_last_paying(panel.with_contracts(reader.joined(own + extra)))
    start, end = parse_period(options.start, options.end)
    mine, days = read.rows < sum(map(len, own)), read["date"]
    read.reject(np.isnat(days), "date", "is needed: add the column, or give --date")
    known = read.usable()["date"]
    lone = len(held_on := np.unique(days[mine & read.selected & ~np.isnat(days)])) == 1
    if lone and options.credit is not None:
        known = np.append(known, read_credit(options.credit).keys["date"].drop_nulls().to_numpy())
    known = np.unique(known[known >= held_on[0]] if lone else known[np.isin(known, held_on)])
    dates = _dates(known, start, end, read.table.name)[[0, -1] if options.direct else slice(None)]

    wanted = np.isin(days, dates) | np.isnat(days) | (mine & lone)
    read = replace(read, selected=read.selected & wanted).usable()
    curves = Reader(options).curves(read)
    served = pl.DataFrame({"date": dates}).join(curves.keys, "date", "semi")["date"].to_numpy()
    if not curves.keys["date"].has_nulls():
        if missing := np.setdiff1d(dates[[0, -1]], served).astype(str).tolist():
            raise InputError(f"{curves.name} has no curve on {missing[0]}")
        dates = served
    mine = read.rows < sum(map(len, own))
    if lone:
        read, mine = panel.held_through(read, mine, dates)
        read, mine = read.where(later := read["date"] >= dates[0]), mine[later]
    read = replace(read, frame=read.frame.with_columns(held=mine))
    read = curves.covered(read_constituents(options.constituents, read, None))
    return read, read["held"], curves, dates


def _dates(known: Host, start: np.datetime64, end: np.datetime64, name: str) -> Host:
    """Return the known dates from `start` to `end`, which must be among them or else NaT."""
    if len(known) < 2:
        others = "give a file for each date; or, to hold these positions, --quotes or --credit"
        raise InputError(f"{name} has only one date: {others}")
    for flag, day in (("--from", start), ("--to", end)):
        if not np.isnat(day) and day not in known:
            near = known[max((place := np.searchsorted(known, day)) - 1, 0) : place + 1]
            raise InputError(
                f"{flag} {day} is not a date of {name}; try {' or '.join(map(str, near))}"
            )
    if len(dates := known[~(known < start) & ~(known > end)]) < 2:
        raise InputError(f"{name} has no second date: it runs from {known[0]} to {known[-1]}")
    return np.asarray(dates)


def _marked(book: Book) -> Book:
    """Give every row a mark. A bond with no price keeps that of its last day with one."""
    held = book.positions
    marks = book.marks or Mark(*np.zeros((2, len(held))))
    priced = pl.when(pl.col("price").is_not_nan()).then(pl.col("mark"))
    latest = priced.forward_fill().over("contract", order_by="date").fill_null(pl.col("mark"))
    return replace(book, marks=Mark(*(held.evaluate(latest, mark=own) for own in marks)))
