"""The command `price`."""

from jaxcredit.commands.declaring import command
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import given_book
from jaxcredit.options.commands import Price
from jaxcredit.risk.tables.indices import skew_tables
from jaxcredit.risk.tables.prices import price_tables


@command(Price)
def price(options: Price) -> Result:
    """Return each bond's model price, yield, credit spread, par coupon and value of recovery.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> bond = pl.DataFrame({"coupon": [6], "years": 5, "notional": 1e6})
    >>> credit = pl.DataFrame({"hazard": [0.03], "recovery": 0.4})
    >>> print(f"{commands.price(bond, '4%', credit).table['clean_price'][0]:.2f}")
    100.40
    """
    book, warnings = given_book(options.bonds, options)
    tables = price_tables(book.marked) | skew_tables(book)
    return finish(tables, book.positions, options.out, warnings)
