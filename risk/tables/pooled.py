"""Positions on a pool's curves, tied to all the quotes of their market."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from jaxcredit.calibrate.families.base import HAZARD_UNIT
from jaxcredit.calibrate.jacobian import Pooled
from jaxcredit.calibrate.pooling.market import Solution
from jaxcredit.calibrate.pooling.spreads import TENORS, spread_curve_slopes, tenor_weights
from jaxcredit.calibrate.tables.pooled.pool import LabelledFit
from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.engine.batch import map_rows
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.effects import Traits
from jaxcredit.risk.sensitivities.pooled import PooledRefit, PoolSlopes, in_blocks
from jaxcredit.risk.sensitivities.refit import Refit
from jaxcredit.schemes import WithBasis

_Map = Callable[[Solution, Host], Host]


def with_pool(alone: Refit, fitted: LabelledFit, traits: Traits) -> PooledRefit:
    """Let positions with these traits, on curves taken `alone`, respond as the pool does."""
    pool, task, (quotes, family, scheme, fits, _) = fitted.pool, fitted.task, fitted.optimum
    slope = np.where(pool.counted, 1 / np.hypot(quotes.spread, SPREAD_UNIT), 0)
    width, markets = len(fitted.solutions[0].effects), len(pool.design.members)
    market = pool.design.by_curve(
        [np.full(len(m.curves), k) for k, m in enumerate(pool.design.members)]
    )

    def own_spreads(features: Host, curve: Host) -> LinearOperator:
        columns, spreads = np.zeros((len(curve), width)), fitted.spreads[curve]
        for number, member in enumerate(pool.design.members):
            mine = market[curve] == number
            columns[mine] = member.effects.columns(features[mine], spreads[mine])
        return in_blocks(columns * np.hypot(spreads, SPREAD_UNIT)[:, None], market[curve], markets)

    places = [
        (m.curves[:, None] * len(TENORS) + np.arange(len(TENORS))) for m in pool.design.members
    ]
    priors = _by_market(fitted, Solution.moved_priors, Solution.slopes_of_priors, places)
    places = list(np.arange(markets * width).reshape(markets, width))
    effects = _by_market(fitted, Solution.moved_effects, Solution.slopes_of_effects, places)
    columns = pool.design.by_quote(
        [solution.market.design.features for solution in fitted.solutions]
    )
    slopes = PoolSlopes(
        slope,
        np.vecmat(tenor_weights(quotes.positions["years"]), _curve_slopes(fits.x)[quotes.fit]),
        priors,
        effects,
        in_blocks(columns, market[quotes.fit], markets),
        own_spreads(pool.design.features, quotes.fit),
        own_spreads(traits.features(pool.labels.usual[alone.curve]), alone.curve),
    )
    moves = (priors @ v for v in (slope, -np.nan_to_num(quotes.spread) * slope**3))
    tied = replace(
        alone,
        market=IssuerMarket(alone.market.model, WithBasis(alone.market.scheme, np.zeros(1))),
        calibrated=Pooled(fits.free, fits, quotes.setting(family, scheme), task.prior),
        quotes=(*alone.quotes, task.noise, task.own),
        priors=np.array(list(moves)).reshape(2, -1, len(TENORS)),
    )
    return PooledRefit(**{f.name: getattr(tied, f.name) for f in fields(tied)}, pool=slopes)


def _by_market(
    fitted: LabelledFit, forward: _Map, back: _Map, places: list[Host]
) -> LinearOperator:
    """Return a map from the quotes' values, whose results for each market lie at its `places`."""
    markets = list(zip(fitted.pool.design.members, fitted.solutions, places, strict=True))
    size = sum(own.size for own in places)

    def apply(values: Host) -> Host:
        found = np.zeros(size)
        for member, solution, own in markets:
            found[own] = forward(solution, values[member.rows])
        return found

    def transposed(slopes: Host) -> Host:
        return fitted.pool.design.by_quote(
            [back(solution, slopes[own]) for _, solution, own in markets]
        )

    return LinearOperator((size, len(fitted.pool.counted)), apply, transposed, dtype=float)


def _curve_slopes(x: Host) -> Host:
    """Return the slopes of each spread curve in its row: its hazards, recovery and basis."""
    slopes = map_rows(spread_curve_slopes, x)[:, :-1]
    by_hazard = slopes[:, :, :-1] / (HAZARD_UNIT * np.cosh(x[:, None, :-1]))
    return np.dstack([by_hazard, slopes[:, :, -1], 0 * slopes[:, :, -1]])
