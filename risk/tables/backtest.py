"""Today's book on each past date's market: the VaR that it would have had, and its next result."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.dates.horizon import step_name
from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.names import distinct
from jaxcredit.risk.backtest import coverage
from jaxcredit.risk.scenarios.factors import RiskFactors
from jaxcredit.risk.scenarios.history import (
    History,
    Moves,
    Rebased,
    volatilities,
    volatility_ratio,
)
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.tail import var_rank
from jaxcredit.risk.tables.factors import risk_factors
from jaxcredit.risk.tables.history import Records, day_by_day, history_of

# Of the gross notional. Where positions cancel, what is left under this is rounding and no loss.
_ROUNDING = 1e-12


class Method(NamedTuple):
    """How each VaR is found: see the options of `backtest`. `level` is a decimal."""

    level: float
    window: int
    rebase: int
    scale_vol: bool
    horizon: str | None


def backtest_tables(
    book: LabelledBook,
    records: Records,
    moves: Moves,
    start: np.datetime64,
    method: Method,
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return `backtest` and `coverage`, for the moves that end from `start` on; and warnings."""
    known = np.searchsorted(moves.ends, moves.starts, "right")
    testable = (known >= method.window) & ~(records.dates[moves.ends] < start)
    if not testable.any():
        has = f"the histories share {len(records.dates):,} dates up to the last to be tested"
        raise InputError(f"{has}, too few for a window of {method.window:,} moves before one")
    moves = moves.latest(len(known) - known[testable][0] + method.window)
    groups = risk_factors(book, 0.0)
    history, warnings = history_of(book, groups, records, moves)
    currencies, currency = distinct(book.positions.frame.select("currency"))
    tested = _apart(history.moves, np.flatnonzero(testable[-len(moves.ends) :]))
    starts, ends = (days[tested] for days in history.moves[:2])

    pnl = _results(groups, history, currency, starts, tested)
    windows = np.searchsorted(history.moves.ends, starts, "right")[:, None] - method.window
    windows = windows + np.arange(method.window)
    blocks = (starts - starts[0]) // method.rebase
    bases = np.broadcast_to(starts[np.searchsorted(blocks, blocks), None], windows.shape)
    losses = -_results(groups, history, currency, bases, windows)
    if method.scale_vol:
        daily = day_by_day(history, book, groups, records)
        results = _results(groups, daily, currency, daily.moves.starts, daily.moves.starts)
        levels = np.array([volatilities(own) for own in results])
        then = levels[:, history.moves.starts[windows]]
        losses *= volatility_ratio(levels[:, starts, None], then)
    var = np.partition(losses, rank := var_rank(method.window, method.level))[..., rank]

    least = _ROUNDING * np.bincount(currency, np.abs(book.positions["notional"]))[:, None]
    var, pnl = (np.where(np.abs(amounts) > least, amounts, 0.0) for amounts in (var, pnl))
    exceptions = -pnl > var + least
    by_date, tests = [], []
    for name, own_var, own_pnl, hits in zip(
        currencies["currency"], var, pnl, exceptions, strict=True
    ):
        label = pl.lit(name, pl.String)
        days = {"date": history.dates[ends], "var": own_var, "pnl": own_pnl, "exception": hits}
        by_date.append(pl.DataFrame(days).with_columns(as_of=history.dates[starts], currency=label))
        found = {"level_pct": 100 * method.level} | coverage(hits, method.level)._asdict()
        tests.append(pl.DataFrame([found]).with_columns(currency=label))
    horizon = pl.lit(method.horizon or step_name(records.dates))
    tables = {"backtest": pl.concat(by_date), "coverage": pl.concat(tests)}
    return {name: table.with_columns(horizon=horizon) for name, table in tables.items()}, warnings


def _apart(moves: Moves, candidates: Host) -> Host:
    """Return the moves that follow one another with no day in common, as the tests assume."""
    chosen = [candidates[0]]
    for move in candidates:
        if moves.starts[move] >= moves.ends[chosen[-1]]:
            chosen.append(move)
    return np.array(chosen)


def _results(
    groups: list[RiskFactors], history: History, currency: Host, bases: Host, moves: Host
) -> Host:
    """Return, for each currency, the result of each move on the market of its base date."""
    width = len(history.moves.ends) + 1
    pairs, which = np.unique([bases * width + moves + 1, bases * width], return_inverse=True)
    job = Revaluation(groups, Rebased(history, pairs // width, pairs % width - 1), currency)
    values = job.results()
    if not (finite := np.isfinite(values).all(axis=0)).all():
        raise InputError(f"the book has no finite value on {job.source.names[~finite][0]}")
    return np.asarray(values[:, which[0]] - values[:, which[1]])
