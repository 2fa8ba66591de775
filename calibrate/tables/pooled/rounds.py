"""The rounds of a pooled fit.

The pool is linear in spreads and knows no scheme. Each round fits every hazard curve to its prices
under the pool's prior. The pool then sees each quote again as its curve's spread plus what the
model missed by, so that it stops taking for a market-wide effect what the scheme explains.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.families.base import HAZARD_UNIT, Family
from jaxcredit.calibrate.objective import Solver
from jaxcredit.calibrate.pooling.fits import Found, Prior, fit_under_priors
from jaxcredit.calibrate.pooling.hierarchy import Gaussian
from jaxcredit.calibrate.pooling.market import Solution
from jaxcredit.calibrate.pooling.recoveries import Recoveries
from jaxcredit.calibrate.pooling.spreads import (
    FIVE_YEARS,
    distress,
    from_pooled_scale,
    pooled_scale,
    rough_hazards,
)
from jaxcredit.calibrate.stages import Fits, Residuals
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.pooled.pool import Pool
from jaxcredit.calibrate.tables.pooled.slopes import effect_scale
from jaxcredit.calibrate.tables.quotes import Optimum, Quotes
from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.instruments.base import Instrument
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared
from jaxcredit.portfolio.effects import EFFECTS, own_spreads
from jaxcredit.portfolio.seniority import seniority_ranks
from jaxcredit.pricing.measures import default_value
from jaxcredit.schemes import MarketValue, Scheme

ROUNDS = 2
_STEPS_A_ROUND = 3
_NO_WEIGHT = 1e9


class Task(NamedTuple):
    """One round's fits: `prior` and `start` by curve; the `noise` and `own` spread by quote."""

    prior: Prior
    start: Host
    noise: Host
    own: Host
    solver: Solver


Outcome = tuple[Found, Residuals]


def fit_round(quotes: Quotes, family: Family, scheme: Scheme, task: Task) -> Outcome:
    """Fit every curve under its prior."""
    by_fit = quotes.setting(family, scheme), task.prior, task.start, shared(task.solver)
    by_quote = quotes.dirty, task.noise, task.own
    repeats = ROUNDS * quotes.turns
    found, residuals = quotes.batch.apply(fit_under_priors, by_fit, by_quote, repeats=repeats)
    return found, Residuals(*residuals)


@dataclass(frozen=True)
class PooledFit:
    """A pool's curves after the last `task`, and the `solutions` that set it.

    By curve, it has the `effects`, and the `spreads` that scale them.
    """

    pool: Pool
    optimum: Optimum
    task: Task
    found: Found
    solutions: list[Solution]
    spreads: Host
    effects: pl.DataFrame

    def evidence(self, outcome: Outcome | None = None) -> list[tuple[Host, Host]]:
        """Return each market's quotes as these fits, or others, see them; and what they missed."""
        found, residuals = outcome or (self.found, self.optimum.residuals)
        quotes, seen = self.pool.quotes, []
        fitted = quotes.spreads_at(quotes.positions["price"] + residuals.errors)
        misses = pooled_scale(fitted) - pooled_scale(quotes.spread)
        for (rows, curves, *_), last in zip(self.pool.members, self.solutions, strict=True):
            design, missed = last.market.design, misses[rows]
            values = np.vecdot(design.tenors, found.curve[curves[design.curve], :-1])
            values += design.features @ last.effects - missed
            # A curve that failed leaves its quotes as they were.
            sound = np.isfinite(values)
            seen.append((np.where(sound, values, last.evidence.values), np.where(sound, missed, 0)))
        return seen

    def solved_again(self, steps: int = 0) -> list[Solution]:
        """Solve each market on that evidence."""
        pairs = zip(self.solutions, self.evidence(), strict=True)
        return [last.market.learn(*seen, last.strengths, steps) for last, seen in pairs]


def fit_pool(
    pool: Pool, method: Method, scheme: Scheme, run: Callable[[int, Task], Outcome] | None = None
) -> PooledFit:
    """Return the fit of every curve. `run` does a numbered round somewhere else, or in chunks."""
    quotes, family = pool.quotes, method.family
    recoveries, ceiling = _recoveries(pool, method, scheme)

    def one_round(number: int, solutions: list[Solution], *recovery: Any, start: Host) -> PooledFit:
        prior = _prior(pool, solutions, *recovery)
        peers = from_pooled_scale(prior.mean[:, FIVE_YEARS])
        spreads = np.where(np.isnan(pool.spread), peers, pool.spread)
        effects = _effects(pool, solutions, spreads)
        solver = method.solver(rough=number < ROUNDS - 1)
        own = own_spreads(pool.features, effects[quotes.fit])
        task = Task(prior, start, _noise(pool, solutions), own, solver)
        found, errors = run(number, task) if run else fit_round(quotes, family, scheme, task)
        fits = _as_fits(pool, found, errors)._replace(source=recoveries.source, ceiling=ceiling)
        optimum = Optimum(quotes, family, scheme, fits, errors)
        return PooledFit(pool, optimum, task, found, solutions, spreads, effects)

    solutions, expected = [member.start for member in pool.members], recoveries.first_prior
    curves = pool.by_curve([solution.given_effects.mean for solution in solutions])
    hazards = np.arcsinh(rough_hazards(curves, recoveries.usual) / HAZARD_UNIT)
    start = np.column_stack([hazards, recoveries.usual])
    fitted = one_round(0, solutions, expected, recoveries.bounds, start=start)
    for number in range(1, ROUNDS):
        x, variance = fitted.found.x, fitted.found.variance
        expected = recoveries.next_prior(expected, last := Gaussian(x[:, -1], variance))
        bounds = recoveries.ordered_bounds(last) if number == ROUNDS - 1 else recoveries.bounds
        x = np.where(np.isfinite(x), x, start)
        fitted = one_round(number, fitted.solved_again(_STEPS_A_ROUND), expected, bounds, start=x)
    return fitted


def _recoveries(pool: Pool, method: Method, scheme: Scheme) -> tuple[Recoveries, Host]:
    quotes, told = pool.quotes, not isinstance(scheme, MarketValue)
    ceiling = np.full(quotes.keys.height, np.nan)
    if told:
        paid = quotes.batch.map(_full_recovery, quotes.rates, shared(scheme))
        bonds = pool.counted & quotes.positions.terms.is_bond & (paid > 0)
        ceiling = quotes.quantile(quotes.dirty / np.where(bonds, paid, np.nan), 0.5)
    several = np.bincount(pool.issuer[quotes.fit], pool.counted)[pool.issuer] > 1
    rule, rank = method.recovery_rule(quotes.positions, quotes.fit), quotes.keys["seniority"]
    facts = pool.spread, ceiling, several & told, pool.issuer, seniority_ranks(rank)
    return Recoveries.of(rule, *facts), ceiling


def _full_recovery(quote: Instrument, rates: Curve, scheme: Scheme) -> Array:
    return default_value(quote, Intensity(rates, FlatCurve(0.0)), scheme.with_recovery(1.0))


def _prior(pool: Pool, solutions: list[Solution], recovery: Gaussian, bounds: Host) -> Prior:
    laws = [solution.priors() for solution in solutions]
    mean, covariance = (pool.by_curve([law[part] for law in laws]) for part in range(2))
    covariance += distress(np.nan_to_num(pool.spread))
    precision = np.pad(np.linalg.inv(covariance), ((0, 0), (0, 1), (0, 1)))
    precision[:, -1, -1] = (bounds[:, 0] < bounds[:, 1]) / recovery.covariance
    return Prior(np.column_stack([mean, recovery.mean]), (precision + precision.mT) / 2, bounds)


def _effects(pool: Pool, solutions: list[Solution], spread: Host) -> pl.DataFrame:
    pairs = zip(pool.members, solutions, strict=True)
    slopes = pool.by_curve([m.effects.slopes(s.effects, spread[m.curves]) for m, s in pairs])
    table = pl.DataFrame({"effect_scale": effect_scale(spread)}).hstack(pool.usual)
    return table.hstack(pl.DataFrame(slopes, EFFECTS, orient="row"))


def _noise(pool: Pool, solutions: list[Solution]) -> Host:
    """Return each quote's deviation in points."""
    deviation = np.sqrt(pool.by_quote([solution.noise for solution in solutions]))
    points = deviation * pool.points * np.hypot(pool.quotes.spread, SPREAD_UNIT)
    return np.where(pool.counted, points, _NO_WEIGHT)


def _as_fits(pool: Pool, found: Found, residuals: Residuals) -> Fits:
    covariance: Any = np.zeros((*found.x.shape, found.x.shape[1]))
    covariance[:, -1, -1], ones = found.variance, np.ones(len(found.x))
    share = np.bincount(pool.quotes.fit, residuals.outliers) / pool.quotes.counts
    return Fits(found.x, found.free, covariance, 0 * ones, ones, found.converged, share)
