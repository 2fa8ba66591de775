"""The command `cds`."""

import numpy as np
import polars as pl

from jaxcredit.calibrate.tables.indices import looked_through, with_marked_options
from jaxcredit.commands.declaring import command
from jaxcredit.commands.indices import bootstrapped, name_curves, valued_book, with_index_curves
from jaxcredit.commands.result import Result, finish
from jaxcredit.errors import InputError, Remark, counted
from jaxcredit.io.readers.constituents import read_constituents
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.io.readers.positions import join, read_tables
from jaxcredit.options.commands import Cds
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.risk.tables.contracts import contract_table, on_own_quotes
from jaxcredit.risk.tables.indices import look_through_tables, skew_tables

_USUAL_NOTIONAL = 10_000_000
_SUMMED = ["notional", "cash_amount", "accrued", "cs01", "dv01", "recovery01", "jump_to_default"]
_SUMMED += ["vega", "theta", "carry"]


@command(Cds)
def cds(options: Cds) -> Result:
    """Return each trade's upfront amount, accrued premium, par spread and Greeks against quotes.

    Without `credit`, each trade is valued on its own quoted spread, upfront amount or price, by the
    ISDA standard model. An index or option with none is valued on the curve of the index's other
    rows. A table that gives no notional holds 10 million of each.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> trade = pl.DataFrame({"tenor": ["5Y"], "coupon_bp": 100, "spread_bp": 150})
    >>> print(f"{commands.cds(trade, '4%', date='2024-04-19').table['upfront_pct'][0]:.2f}")
    2.22
    """
    parts_read = read_tables(options.trades, options.date, _USUAL_NOTIONAL)
    read = join(parts_read, constituents=options.constituents is not None).usable()
    held, warnings = read.of_kind(cds=True, instead="price or risk")
    held = read_constituents(options.constituents, held).usable()
    curves = None
    if options.curve is not None:
        isda_model = options.credit is None
        curves = read_curves(options.curve, options.interpolation, held.date, isda_model)
    if options.credit is not None:
        issuers = read_credit(options.credit)
        books = {False: valued_book(held, curves, issuers, None)[0]}
        warnings += issuers.warnings(None)
    elif curves is None:
        raise InputError("give --curve, the discount curve")
    else:
        books = _on_quotes(curves.covered(held), curves)
    parts = [contract_table(book, own_quotes) for own_quotes, book in books.items()]
    sound = [book.where(book.positions.sound) for book in books.values()]
    order = np.argsort(np.concatenate([book.positions.rows for book in sound]))
    table = pl.concat(parts, how="diagonal_relaxed")[order]

    if True in books:
        warnings += _assumed_recoveries(sound[0].positions)
    sums = pl.col(name for name in _SUMMED if name in table).sum()
    # A total is blank if the Greek of any trade in it is.
    filled = table.with_columns(pl.col("cs01", "dv01", "recovery01").fill_null(np.nan))
    totals = filled.group_by("date", "currency", maintain_order=True).agg(sums).fill_nan(None)
    tables = {"cds": table, "totals": totals} | skew_tables(*sound)
    tables |= look_through_tables(*zip(sound, parts, strict=True))
    warnings += curves.warnings(held) if curves else []
    return finish(tables, held.usable(), options.out, warnings)


def _assumed_recoveries(trades: Positions) -> list[str]:
    standard = trades["standard_recovery"][np.isnan(trades["recovery"])]
    return [
        Remark(f"{counted(count, 'trade')} with no recovery: it is {recovery}")
        for recovery, count in zip(*np.unique(standard, return_counts=True), strict=True)
    ]


def _on_quotes(held: Positions, curves: RateCurves) -> dict[bool, LabelledBook]:
    """Return the trades that are on their own quotes, under True, and those that are not."""
    lacking = held["is_index"] & ~held.priced
    names, credit = name_curves(held, curves), CreditCurves.none()
    needed = np.isin(held["issuer"], held["issuer"][lacking])
    if held.constituents is not None:
        needed |= np.isin(held["issuer"], held.constituents.members["issuer"])
    quotes = held.as_quotes().where(needed & held.priced)
    credit = credit.extended(bootstrapped(quotes, curves, held.table.warnings))
    credit = with_index_curves(held.where(lacking), curves, credit, names)
    lacking &= find(held, credit.keys) >= 0
    books = {}
    if held.priced.any() or not lacking.any():
        books[True] = on_own_quotes(held.where(~lacking).quoted(), curves)
    else:
        held.reject(~lacking, "spread_bp", "is needed, or upfront_pct or price")
    if lacking.any():
        books[False] = LabelledBook.of(held.where(lacking), curves, credit, None)
    sources = [*names, credit]
    return {own: with_marked_options(looked_through(book, sources)) for own, book in books.items()}
