"""The command `compare`."""

import polars as pl

from jaxcredit.calibrate.tables.comparison import Comparison, compare_schemes
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.ranking import ranking_tables
from jaxcredit.commands.declaring import command
from jaxcredit.commands.fitting import risky_quotes
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import Result, finish
from jaxcredit.engine.devices import side_by_side
from jaxcredit.errors import InputError, counted, listing
from jaxcredit.options import narrowed
from jaxcredit.options.commands import Compare
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.tables.model_risk import model_risk_tables


@command(Compare)
def compare(options: Compare) -> Result:
    """Fit every scheme to the quotes, rank them out of sample, and value a portfolio under each.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> quotes = pl.DataFrame({"coupon": [4, 9, 6], "years": [2, 5, 10]})
    >>> quotes = quotes.with_columns(price=pl.Series([98.2, 116.5, 105.0]))
    >>> sorted(commands.compare(quotes, "4%").table["scheme"])
    ['discounted_face', 'face_value', 'market_value', 'treasury']
    """
    method, reader = narrowed(Method, options), Reader(options)
    read = reader.positions(options.quotes)
    curves = reader.curves(read)
    # CDS pay the same under every scheme, so only bonds can rank them.
    bonds = read.of_kind(cds=False, instead="calibrate")[0]
    bonds = risky_quotes(curves.covered(bonds if method.pool else bonds.quoted()), method)
    held = None if options.positions is None else reader.positions(options.positions)
    portfolio = (read.usable() if held is None else held).as_issuers()
    if (safe := portfolio["default_free"]).all():
        name = portfolio.table.name
        raise InputError(f"every bond of {name} is default_free: none has model risk")
    risky = portfolio.where(~safe)
    tables, warnings = comparison_tables(compare_schemes(bonds, curves, method), risky)
    if safe.any():
        warnings.append(f"model risk leaves out {counted(safe.sum(), 'default-free position')}")
    failed = tables["by_date"]["recovery"].null_count()
    return finish(tables, bonds, options.out, [*curves.warnings(bonds), *warnings], failed, held)


def comparison_tables(
    comparison: Comparison, positions: Positions
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the tables of `compare`, and its warnings."""
    risks, tables = side_by_side(
        lambda: model_risk_tables(positions, comparison), lambda: ranking_tables(comparison)
    )
    tables |= risks
    warnings = [f"{name} is left out: {reason}" for name, reason in comparison.refused.items()]
    ranking = tables["comparison"]
    if positions.terms.protection.any():
        warnings.append("model risk values CDS on the curves of the bonds, not on their own quotes")
    unproven, few = (ranking.filter(verdict=v) for v in ("best_not_proven", "too_few_bonds"))
    for table, note in [
        (unproven, "the data cannot tell the best scheme from another"),
        (few, "too few bonds to leave any out, so schemes are not ranked"),
        (tables["by_date"].filter(pl.col("recovery").is_null()), "a scheme's fit failed"),
    ]:
        if issuers := table["issuer"].unique(maintain_order=True).to_list():
            warnings.append(f"{listing(issuers, 'issuer')}: {note}")
    return tables, warnings
