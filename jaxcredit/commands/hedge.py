"""The command `hedge`."""

import numpy as np
import polars as pl

from jaxcredit.commands.declaring import command
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import credit_curves, marks_to_market
from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.options.commands import Hedge
from jaxcredit.portfolio.book import Book
from jaxcredit.portfolio.positions import DEFAULT_ISSUER, Positions
from jaxcredit.portfolio.row_errors import describe
from jaxcredit.risk.hedging import Limits
from jaxcredit.risk.tables.exposures import exposures
from jaxcredit.risk.tables.hedges import MAX_HEDGES, best_hedge, chosen_moves

_LARGE = 5


@command(Hedge)
def hedge(options: Hedge) -> Result:
    """Return the notional of each hedge that best cancels the risks, and the risk before and after.

    Hedges may have `cost_bp`, `min_notional` and `max_notional`. Without `credit`, curves come from
    each issuer's CDS quotes or, with none, its bond prices.
    """
    moves = chosen_moves(options.risks)
    reader, at_market = Reader(options), marks_to_market(options)
    held, offered = map(reader.tables, (options.positions, options.hedges))
    bonds, first_hedge = reader.joined(held + offered, hedging=True), sum(map(len, held))
    limits = _read_limits(bonds, bonds.rows >= first_hedge)
    bonds = bonds.usable().on_one_date()
    curves = reader.any_curves(bonds)
    issuers, warnings = credit_curves(bonds, curves, options)
    warnings += curves.warnings(bonds) if curves else []
    valued = Book.of(bonds, curves, issuers, options.scheme)
    valued = valued.at_market() if at_market else valued

    long, bonds = exposures(valued), valued.positions
    mine = bonds.rows < first_hedge
    rows = np.flatnonzero(~mine & bonds.sound)
    _check_counts(bonds, (mine & bonds.sound).sum(), len(rows))
    limits = Limits(*(column[bonds.rows[rows]] for column in limits))
    best = best_hedge(long, bonds["notional"] * mine, rows, limits, moves)
    warnings += best.warnings
    unnamed = bonds.terms.is_bond & (bonds["issuer"] == DEFAULT_ISSUER) & ~bonds["default_free"]
    if unnamed[rows].any():
        warnings.append(
            "hedges that name no issuer are taken as risky: mark Treasuries default_free"
        )
    if np.abs(best.notionals).sum() > _LARGE * np.abs(bonds["notional"][mine]).sum():
        size = f"the hedges add up to over {_LARGE} times the portfolio"
        warnings.append(f"{size}: give costs or bounds")
    table = bonds.frame.with_columns(maturity=bonds.terms.maturity)[rows]
    table = table.with_columns(notional=best.notionals, cost=limits.cost * np.abs(best.notionals))
    risks = best.risks.group_by("risk", "currency", "hedged", maintain_order=True)
    sums = pl.col("before", "after")
    totals = risks.agg(sums.sum(), sums.abs().sum().name.suffix("_gross"))
    table = table.select("id", "notional", "issuer", "maturity", "currency", "cost")
    tables = {"hedge": table, "totals": totals, "hedge_risk": best.risks}
    return finish(tables, bonds, options.out, warnings)


def _read_limits(bonds: Positions, is_hedge: Host) -> Limits:
    table = bonds.table.only(is_hedge)
    bounds = table.number("min_notional", -np.inf), table.number("max_notional", np.inf)
    limits = Limits(table.number("cost_bp", 0) / 1e4, *bounds)
    table.reject(limits.cost < 0, "cost_bp", "cannot be negative")
    table.reject(limits.lowest > limits.highest, "min_notional", "is above max_notional")
    return limits


def _check_counts(bonds: Positions, positions: int, hedges: int) -> None:
    if not (positions and hedges):
        missing = "hedge" if positions else "position"
        raise InputError(f"no {missing} can be valued\n{describe(bonds.skipped)}".rstrip())
    if hedges > MAX_HEDGES:
        raise InputError(f"at most {MAX_HEDGES:,} hedges can be chosen among; got {hedges:,}")
