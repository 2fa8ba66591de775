"""Choosing a book's hedge as the options ask, and the tables that tell how well it does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.dynamics import Dynamics
from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.options.commands import Hedge
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.row_errors import describe
from jaxcredit.risk.hedging.objective import Limits, Objective
from jaxcredit.risk.hedging.tradable import tradable
from jaxcredit.risk.tables.hedges.exposures import exposures
from jaxcredit.risk.tables.hedges.judging import judged, outcomes, overfitted
from jaxcredit.risk.tables.hedges.simpler import described, simpler_hedge
from jaxcredit.risk.tables.hedges.spread_factor import beta_table, by_history, by_level
from jaxcredit.risk.tables.hedges.typical_losses import Risks, chosen_moves
from jaxcredit.risk.tables.request import Request

_LARGE, _MOST_HEDGES = 5, 2_000


class Choice(NamedTuple):
    """The hedges that could be valued, their notionals by table, other tables, and warnings."""

    hedges: Positions
    notionals: dict[str, Host]
    tables: dict[str, pl.DataFrame]
    warnings: list[str]


def choose_hedge(
    book: LabelledBook,
    credit: CreditCurves,
    first_hedge: int,
    limits: Limits,
    options: Hedge,
    request: Request | None,
) -> Choice:
    """Hedge the positions before the row `first_hedge` of their table with those from it on."""
    long, held = exposures(book), book.positions
    mine, sound = held.rows < first_hedge, held.sound
    rows = np.flatnonzero(~mine & sound)
    _check_counts(held, (mine & sound).sum(), len(rows))
    hedges = held.take(rows)
    limits = Limits(*(column[hedges.rows] for column in limits))
    # A unit of an index is one of its original notional, by which it trades.
    unit = np.where(held["is_index"], np.nan_to_num(held["factor"], nan=1), 1)
    sizes = np.where(mine, held["notional"], unit)
    risks = Risks.of(long, sizes, rows, chosen_moves(options.risks))
    by_name = held.constituents is not None
    risks, warnings = _with_common_factor(risks, hedges, by_name, credit, options)
    by_tail, level = options.minimise == "es", max(options.levels)
    if request:
        sized = replace(held, frame=held.frame.with_columns(notional=sizes))
        sized_book = replace(book, positions=sized).where(sound)
        offered = np.flatnonzero(~mine[sound])
        found, setting = outcomes(request, sized_book, credit, offered, by_tail)
        warnings += setting.warnings

    def best(objective: Objective, most: int | None = options.max_hedges) -> Host:
        return tradable(objective, limits, most)

    objective = found.objective(found.seen, level) if by_tail else risks.objective
    notionals, size = best(objective), np.abs(sizes[mine]).sum()
    if not by_tail:
        warnings += risks.warnings(notionals, bool(options.max_hedges or limits.lots.any()))
        note = "options, which count here only by their first-order Greeks: see --minimise es"
        warnings += on_rows(hedges, hedges.terms.exercisable, note)
    strangers = hedges.terms.protection & ~np.isin(hedges["issuer"], held["issuer"][mine])
    if strangers.any() and not (hedges["is_index"].any() or book.indices):
        note = "CDS on issuers that the book lacks: if one is an index, say index in a column type"
        warnings += on_rows(hedges, strangers, note)
    chosen = {"hedge": notionals}
    if (simple := simpler_hedge(hedges, notionals, size, objective, limits)) is not None:
        chosen["simpler_hedge"] = simple
        warnings.append(described(hedges, notionals, simple, objective))
    if np.abs(notionals).sum() > _LARGE * size:
        large = f"the hedges add up to over {_LARGE} times the portfolio"
        warnings.append(f"{large}: give costs or bounds")
    tables = risks.tables(notionals, hedges.frame["currency"], limits.cost)
    tables |= beta_table(risks, hedges) | (setting.tables if request else {})
    if request and by_tail:
        unseen = found.unseen(notionals, lambda rows: best(found.objective(rows, level)))
        samples = {"seen": (found.seen, found.hedges[found.seen] @ notionals), "unseen": unseen}
        tables |= judged(found, samples, options.levels)
        warnings += overfitted(tables["shortfall"].filter(level_pct=level))
    elif request:
        tables |= judged(found, {"unseen": (found.seen, found.hedges @ notionals)}, options.levels)
    if "shortfall" in tables:
        tables["shortfall"] = setting.dated(tables["shortfall"])
    return Choice(hedges, chosen, tables, warnings)


def _with_common_factor(
    risks: Risks, hedges: Positions, by_name: bool, credit: CreditCurves, options: Hedge
) -> tuple[Risks, list[str]]:
    """Tie the issuers' spreads together, if an index is offered or its names are given."""
    index, warnings = hedges.where(hedges["is_index"]), list[str]()
    if options.betas == "history" and not len(index):
        raise InputError("--betas history needs an index among the hedges")
    if not (len(index) or by_name):
        return risks, warnings
    table = by_level(risks.table, (options.dynamics or Dynamics()).spread_correlation)
    if options.betas == "history":
        table, warnings = by_history(table, credit, index)
    return replace(risks, table=table), warnings


def _check_counts(held: Positions, positions: int, hedges: int) -> None:
    if not (positions and hedges):
        missing = "hedge" if positions else "position"
        raise InputError(f"no {missing} can be valued\n{describe(held.skipped)}".rstrip())
    if hedges > _MOST_HEDGES:
        raise InputError(f"at most {_MOST_HEDGES:,} hedges can be chosen among; got {hedges:,}")
