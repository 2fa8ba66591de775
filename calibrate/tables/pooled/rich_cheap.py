"""Each bond against a fit that left it out."""

from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.calibrate.pooling.market import DEVIATIONS, Solution
from jaxcredit.calibrate.pooling.rounds import fit_round
from jaxcredit.calibrate.tables.equivalents import as_bullets
from jaxcredit.calibrate.tables.pooled.pool import LabelledFit, LabelledPool
from jaxcredit.calibrate.tables.quotes import price_errors
from jaxcredit.calibrate.tables.residuals import phrases
from jaxcredit.engine.batch import Batch
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import take
from jaxcredit.portfolio.diagnostics import CALL_MAY_MATTER
from jaxcredit.portfolio.positions import CREDIT_KEYS
from jaxcredit.pricing.measures import moved_prices
from jaxcredit.schemes import FaceValue, MarketValue, Treasury


def rich_cheap_table(fitted: LabelledFit, solutions: list[Solution], shown: Host) -> pl.DataFrame:
    """Return the `shown` bonds from the cheapest down. A cheap one has a positive `z_score`."""
    pool, quotes = fitted.pool, fitted.pool.quotes
    (gap, score), bonds = _scores(pool, solutions), quotes.positions
    moves = bonds["price"], quotes.rates, np.outer(-gap, [1, 1])
    fair, verdict = quotes.batch.map(moved_prices, *moves)[:, 0], _verdicts(score)
    unknown = bonds.frame["unscheduled"].eq_missing("callable").to_numpy()
    unknown = unknown & (np.fmax(fair, bonds["price"]) >= CALL_MAY_MATTER)
    other = _scores(pool, solutions, _under_another_scheme(fitted))[1]
    doubts = {
        "scheme": verdict != _verdicts(other),
        "call": unknown | (2 * _option_values(fitted) > np.abs(fair - bonds["price"])),
    }
    table = bonds.frame.select(
        "id", *CREDIT_KEYS, "years", coupon=100 * bonds.terms.coupon
    ).with_columns(
        market_price=bonds["price"],
        left_out_price=fair,
        gap_bp=1e4 * (quotes.spread - quotes.spreads_at(fair)),
        z_score=score,
        verdict=verdict,
        depends_on=phrases({k: rows & (verdict != "fair") for k, rows in doubts.items()}),
    )
    table = table.filter(shown & pool.counted & np.isfinite(score)).fill_nan(None)
    return table.sort("date", "z_score", descending=[False, True], maintain_order=True)


def _scores(
    pool: LabelledPool, solutions: list[Solution], values: list[Host] | None = None
) -> tuple[Host, Host]:
    """Return each quote's gap, and the same in deviations; NaN for one that has no peer."""
    found = [s.left_out(values[k] if values else None) for k, s in enumerate(solutions)]
    pairs = zip(found, solutions, strict=True)
    gap = pool.design.by_quote(
        [f.gap * (1 if s.market.counted.sum() > 1 else np.nan) for f, s in pairs]
    )
    return gap, gap / pool.design.by_quote([one.deviation for one in found])


def _verdicts(scores: Host) -> Host:
    return np.select([scores > DEVIATIONS, scores < -DEVIATIONS], ["cheap", "rich"], "fair")


def _under_another_scheme(fitted: LabelledFit) -> list[Host]:
    """Set schemes that recover on face against those that price as z-spreads do."""
    if isinstance(fitted.optimum.scheme, MarketValue | Treasury):
        inputs = fitted.optimum.family, FaceValue(0.0), fitted.task
        return [values for values, _ in fitted.evidence(fit_round(fitted.pool.quotes, *inputs))]
    return [start.evidence.values for start in fitted.pool.starts]


def _option_values(fitted: LabelledFit) -> Host:
    """Return the size of each bond's calls and puts, in points. A perpetual's has no bound."""
    quotes, family, scheme, fits, residuals = fitted.optimum
    terms = quotes.positions.terms
    values = np.where(terms.perpetual & terms.callable, np.inf, 0.0)
    if (rows := np.flatnonzero((terms.callable | terms.optional) & ~terms.perpetual)).size:
        bullets = replace(
            quotes,
            batch=Batch.of(as_bullets(terms[rows])),
            rates=take(quotes.rates, rows),
            dirty=quotes.dirty[rows],
        )
        straight = price_errors(
            bullets, family, scheme, fits.x[quotes.fit[rows]], fitted.task.own[rows]
        )
        values[rows] = np.abs(straight - residuals.errors[rows])
    return values
