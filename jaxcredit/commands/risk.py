"""The command `risk`."""

from jaxcredit.commands.declaring import command
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import given_book
from jaxcredit.options.commands import Risk
from jaxcredit.risk.tables.greeks import risk_tables
from jaxcredit.risk.tables.groups import chosen_columns, totals_by
from jaxcredit.risk.tables.indices import index_tables
from jaxcredit.risk.tables.refit import refit_tables


@command(Risk)
def risk(options: Risk) -> Result:
    """Return each position's value and Greeks, their totals, and ladders by tenor.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> bond = pl.DataFrame({"coupon": [6], "years": 5, "notional": 1e6})
    >>> credit = pl.DataFrame({"hazard": [0.03], "recovery": 0.4})
    >>> print(f"{commands.risk(bond, '4%', credit)['totals']['dv01'][0]:.0f}")
    -429
    """
    book, warnings = given_book(options.positions, options)
    by, tables = chosen_columns(book.positions, options.by), risk_tables(book)
    tables |= refit_tables(book, tables) if options.refit else {}
    tables |= index_tables(book, tables["risk"])
    tables |= totals_by(tables, book.positions, by)
    return finish(tables, book.positions, options.out, warnings)
