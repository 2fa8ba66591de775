"""The rounds of a pooled fit.

The pool is linear in spreads and knows no scheme. Each round fits every hazard curve to its prices
under the pool's prior. The pool then sees each quote again as its curve's spread plus what the
model missed by, so that it stops taking for a market-wide effect what the scheme explains.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array

from jaxcredit.calibrate.families.base import HAZARD_UNIT, Family
from jaxcredit.calibrate.objective import Solver
from jaxcredit.calibrate.pooling.effects import Effects, effect_scale
from jaxcredit.calibrate.pooling.fits import Found, Prior, fit_under_priors, following_quotes
from jaxcredit.calibrate.pooling.hierarchy import Gaussian
from jaxcredit.calibrate.pooling.market import Solution
from jaxcredit.calibrate.pooling.pool import Pool, known
from jaxcredit.calibrate.pooling.recoveries import Recoveries
from jaxcredit.calibrate.pooling.spreads import (
    FIVE_YEARS,
    distress,
    from_pooled_scale,
    pooled_scale,
    rough_hazards,
)
from jaxcredit.calibrate.quotes import Optimum, QuoteSet
from jaxcredit.calibrate.recovery_rules import RecoveryRule
from jaxcredit.calibrate.stages import Fits, Residuals
from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.instruments.base import Instrument
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared, take
from jaxcredit.numerics.either import inverse, totals, tracing, xp
from jaxcredit.pricing.measures import default_value
from jaxcredit.schemes import MarketValue, Scheme

SomePool = TypeVar("SomePool", bound=Pool)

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


def fit_round(quotes: QuoteSet, family: Family, scheme: Scheme, task: Task) -> Outcome:
    """Fit every curve under its prior."""
    by_fit = quotes.setting(family, scheme), task.prior, task.start, shared(task.solver)
    by_quote = quotes.dirty, task.noise, task.own
    repeats = ROUNDS * quotes.turns
    found, (errors, outliers) = quotes.batch.apply(
        fit_under_priors, by_fit, by_quote, repeats=repeats
    )
    if tracing():
        found, errors = quotes.batch.apply(following_quotes, (*by_fit[:2], found), by_quote)
    return found, Residuals(errors, outliers)


@dataclass(frozen=True)
class PooledFit(Generic[SomePool]):
    """A pool's curves after the last `task`, and the `solutions` that set it.

    By curve, it has the `effects`, and the `spreads` that scale them.
    """

    pool: SomePool
    optimum: Optimum
    task: Task
    found: Found
    solutions: list[Solution]
    spreads: Host
    effects: Effects

    def evidence(self, outcome: Outcome | None = None) -> list[tuple[Host, Host]]:
        """Return each market's quotes as these fits, or others, see them; and what they missed."""
        found, residuals = outcome or (self.found, self.optimum.residuals)
        quotes, seen = self.pool.quotes, []
        fitted = quotes.spreads_at(quotes.clean + residuals.errors)
        misses = pooled_scale(fitted) - pooled_scale(quotes.spread)
        for (rows, curves, *_), last in zip(self.pool.design.members, self.solutions, strict=True):
            design, missed = last.market.design, misses[rows]
            values = xp.vecdot(design.tenors, found.curve[curves[design.curve], :-1])
            values += design.features @ last.effects - missed
            # A curve that failed leaves its quotes as they were.
            sound = xp.isfinite(values)
            seen.append((xp.where(sound, values, last.evidence.values), xp.where(sound, missed, 0)))
        return seen

    def solved_again(self, steps: int = 0) -> list[Solution]:
        """Solve each market on that evidence."""
        pairs = zip(self.solutions, self.evidence(), strict=True)
        return [last.market.learn(*seen, last.strengths, steps) for last, seen in pairs]


class Pooling(NamedTuple):
    """How a pool's curves are fitted. Rounds before the last take the `rough` solver."""

    family: Family
    rule: RecoveryRule
    rough: Solver
    solver: Solver


def fit_pool(
    pool: SomePool,
    pooling: Pooling,
    scheme: Scheme,
    run: Callable[[int, Task], Outcome] | None = None,
) -> PooledFit[SomePool]:
    """Return the fit of every curve. `run` does a numbered round somewhere else, or in chunks."""
    quotes, design, family = pool.quotes, pool.design, pooling.family
    recoveries, ceiling = _recoveries(pool, pooling.rule, scheme)

    def one_round(
        number: int, solutions: list[Solution], *recovery: Any, start: Host
    ) -> PooledFit[SomePool]:
        prior = _prior(pool, solutions, *recovery)
        spreads = known(pool.spread, from_pooled_scale(prior.mean[:, FIVE_YEARS]))
        effects = _effects(pool, solutions, spreads)
        solver = pooling.rough if number < ROUNDS - 1 else pooling.solver
        own = take(effects, quotes.fit).spreads(design.features)
        task = Task(prior, start, _noise(pool, solutions), own, solver)
        found, errors = run(number, task) if run else fit_round(quotes, family, scheme, task)
        fits = _as_fits(pool, found, errors)._replace(source=recoveries.source, ceiling=ceiling)
        optimum = Optimum(quotes, family, scheme, fits, errors)
        return PooledFit(pool, optimum, task, found, solutions, spreads, effects)

    expected = recoveries.first_prior
    curves = design.by_curve([solution.given_effects.mean for solution in pool.starts])
    hazards = xp.arcsinh(rough_hazards(curves, recoveries.usual) / HAZARD_UNIT)
    start = xp.column_stack([hazards, recoveries.usual])
    fitted = one_round(0, pool.starts, expected, recoveries.bounds, start=start)
    for number in range(1, ROUNDS):
        x, variance = fitted.found.x, fitted.found.variance
        expected = recoveries.next_prior(expected, last := Gaussian(x[:, -1], variance))
        bounds = recoveries.ordered_bounds(last) if number == ROUNDS - 1 else recoveries.bounds
        x = xp.where(xp.isfinite(x), x, start)
        fitted = one_round(number, fitted.solved_again(_STEPS_A_ROUND), expected, bounds, start=x)
    return fitted


def _recoveries(pool: Pool, rule: RecoveryRule, scheme: Scheme) -> tuple[Recoveries, Host]:
    quotes, issuer, told = pool.quotes, pool.design.issuer, not isinstance(scheme, MarketValue)
    ceiling = np.full(len(issuer), np.nan)
    if told:
        paid = quotes.batch.map(_full_recovery, quotes.rates, shared(scheme))
        bonds = pool.counted & quotes.listing.has_yield & (paid > 0)
        ceilings = xp.where(bonds, quotes.dirty / xp.where(bonds, paid, 1), np.nan)
        ceiling = quotes.quantile(ceilings, 0.5)
    several = totals(pool.counted, issuer[quotes.fit])[issuer] > 1
    facts = pool.spread, ceiling, several & told, issuer, pool.design.rank
    return Recoveries.of(rule, *facts), ceiling


def _full_recovery(quote: Instrument, rates: Curve, scheme: Scheme) -> Array:
    return default_value(quote, Intensity(rates, FlatCurve(0.0)), scheme.with_recovery(1.0))


def _prior(pool: Pool, solutions: list[Solution], recovery: Gaussian, bounds: Host) -> Prior:
    laws = [solution.priors() for solution in solutions]
    mean, covariance = (pool.design.by_curve([law[part] for law in laws]) for part in range(2))
    of_curve = inverse(covariance + distress(known(pool.spread)))
    of_recovery = (bounds[:, 0] < bounds[:, 1]) / recovery.covariance
    precision = _with_corner(of_curve, of_recovery)
    return Prior(xp.column_stack([mean, recovery.mean]), (precision + precision.mT) / 2, bounds)


def _effects(pool: Pool, solutions: list[Solution], spread: Host) -> Effects:
    pairs = zip(pool.design.members, solutions, strict=True)
    slopes = [
        member.effects.slopes(found.effects, spread[member.curves]) for member, found in pairs
    ]
    return Effects(effect_scale(spread), pool.design.by_curve(slopes))


def _noise(pool: Pool, solutions: list[Solution]) -> Host:
    """Return each quote's deviation in points."""
    deviation = xp.sqrt(pool.design.by_quote([solution.noise for solution in solutions]))
    points = deviation * pool.points * xp.hypot(known(pool.quotes.spread), SPREAD_UNIT)
    return xp.where(pool.counted, points, _NO_WEIGHT)


def _as_fits(pool: Pool, found: Found, residuals: Residuals) -> Fits:
    count, unknowns = found.x.shape
    covariance = _with_corner(np.zeros((count, unknowns - 1, unknowns - 1)), found.variance)
    share, ones = totals(residuals.outliers, pool.quotes.fit) / pool.quotes.counts, np.ones(count)
    return Fits(found.x, found.free, covariance, 0 * ones, ones, found.converged, share)


def _with_corner(matrices: Host, corners: Host) -> Host:
    """Give each matrix a last row and column, for recovery, which are zero but where they meet."""
    last = np.arange(matrices.shape[1] + 1) == matrices.shape[1]
    wider = xp.pad(matrices, ((0, 0), (0, 1), (0, 1)))
    return xp.where(np.outer(last, last), corners[:, None, None], wider)
