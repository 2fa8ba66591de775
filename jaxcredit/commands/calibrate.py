"""The command `calibrate`."""

import functools

import polars as pl

from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.declaring import command
from jaxcredit.commands.fingerprint import runner_for
from jaxcredit.commands.fitting import failed_fits, fit_warnings, fitted_curves, risky_quotes
from jaxcredit.commands.indices import valued_book
from jaxcredit.commands.markets import stored_market
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import Result, finish
from jaxcredit.options import narrowed
from jaxcredit.options.commands import Calibrate
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.positions import CREDIT_KEYS
from jaxcredit.risk.tables.indices import skew_tables


@command(Calibrate)
def calibrate(options: Calibrate) -> Result:
    """Fit a credit curve to each issuer, date, seniority and currency of the quotes.

    `model` may be a `Family`, `scheme` a `Scheme`, and `optimizer` an optax one.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> quotes = pl.DataFrame({"coupon": [4, 9, 6], "years": [2, 5, 10]})
    >>> quotes = quotes.with_columns(price=pl.Series([98.2, 116.5, 105.0]))
    >>> print(f"{commands.calibrate(quotes, '4%').table['default_prob_5y'][0]:.3f}")
    0.088
    """
    method, reader = narrowed(Method, options), Reader(options)
    bonds = read = reader.positions(options.quotes)
    runner, curves = runner_for(options), reader.curves(bonds)
    # An option's row need not quote its index, if another row does.
    known = bonds.evaluate(pl.col("priced").any().over("issuer"), priced=bonds.priced)
    asked = bonds.priced | ~bonds.terms.exercisable | ~known
    bonds = bonds.as_quotes().where(asked)
    if method.pool:
        quoted = bonds.evaluate(pl.col("priced").any().over(CREDIT_KEYS), priced=bonds.priced)
        rule = "is needed, or upfront_pct or price: --pool gives an index no proxy"
        bonds.reject(bonds["is_index"] & ~quoted, "spread_bp", rule)
    bonds = risky_quotes(curves.covered(bonds if method.pool else bonds.quoted()), method)
    tables = fitted_curves(bonds, curves, method, runner).tables
    if bonds.constituents and bonds["is_index"].any() and tables["credit"].height:
        indices = bonds.where(bonds["is_index"])
        credit = CreditCurves.of(tables["credit"], method.family)
        tables |= skew_tables(valued_book(indices, curves, credit, method.scheme)[0])
    warnings = [*curves.warnings(bonds), *fit_warnings(tables, method, any(bonds.single_names))]
    result = finish(tables, bonds, options.out, warnings, failed_fits(tables))
    result._market = functools.partial(stored_market, read, curves, tables["credit"], method)
    runner.done()
    return result
