"""The steps of a calibration: choose a start, fit, correct the noise, and judge the recovery."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import MarketValue, Scheme

from .families import MAX_HAZARD, Family
from .levenberg_marquardt import blocked, remaining_gain
from .objective import Problem, penalty
from .quotes import CDS_NOISE_SHARE, Quotes
from .recovery_rules import (
    ASSUMED_RECOVERY,
    MAX_RECOVERY,
    MAX_RECOVERY_ERROR,
    WIDE_SPREAD,
    RecoveryChoice,
    given_recovery,
    unsound,
)
from .uncertainty import assess, is_outlier

Solver: TypeAlias = Callable[[Problem, Host, Host], Host]

_NOISE_ROUNDS = 4
_LEAST_NOISE_SCALE = 2.0**-8
_CONVERGED_GAIN = 1e-6
# Three standard deviations.
_DECISIVE_LOSS = 4.5
# Shares of the recovery at which a bond would be worth its price in default.
_CAP_SHARE, _START_SHARE = 0.95, 0.8


@dataclass(frozen=True)
class Fits:
    """A row for each fit, but for each quote in `errors` (model less market) and `outliers`.

    `recovery_source` is given, implied, assumed, unidentified or capped. `ceiling` is the recovery
    above which the fit's median bond would be worth more in default than its price. `free` marks
    the unknowns that are neither held nor pressed against a bound.
    """

    x: Host
    free: Host
    covariance: Host
    loss: Host
    noise_scale: Host
    converged: Host
    recovery_source: Host
    ceiling: Host
    errors: Host
    outliers: Host

    @property
    def recovery_error(self) -> Host:
        """The standard error of each recovery."""
        return np.sqrt(np.abs(self.covariance[:, -1, -1]))


def fit_quotes(
    quotes: Quotes, family: Family, scheme: Scheme, recovery: RecoveryChoice, solve: Solver
) -> Fits:
    """Fit every issuer and date of `quotes`."""
    size, cds = quotes.keys.height, quotes.bonds.terms.cds
    lower, upper = (np.tile(np.append(bound, 0), (size, 1)) for bound in family.bounds())
    bonds = np.bincount(quotes.fit, ~cds)
    # With no bonds to outweigh, a CDS is as noisy as a bond: few models can meet it exactly.
    cds_noise = quotes.noise / np.where(bonds[quotes.fit] > 0, 1, CDS_NOISE_SHARE)
    problem = Problem(
        quotes.bonds.book,
        quotes.fit,
        cds,
        quotes.dirty,
        np.where(cds, cds_noise, family.noise(quotes.dirty, quotes.noise)),
        quotes.rates,
        family,
        scheme,
        lower,
        upper,
        penalty(family),
    )
    ceilings = _recovery_ceilings(problem)
    ceiling = quotes.quantile(ceilings, 0.5)
    spread = quotes.quantile(quotes.spread, 0.5)

    held, source = given_recovery(quotes.bonds, quotes.fit, recovery)
    capped = (source == "assumed") & (_CAP_SHARE * ceiling < held)
    held = np.where(capped, _CAP_SHARE * quotes.quantile(ceilings, 0), held)
    wanted = ((source == "assumed") & (spread > WIDE_SPREAD)) | (recovery == "implied")
    implied = wanted & (bonds > 1) & (not isinstance(scheme, MarketValue))
    first_guess = np.fmin(held, _START_SHARE * quotes.quantile(ceilings, 0.25))

    def start(implied: Host) -> tuple[Problem, Host]:
        w = np.where(implied, first_guess, held)
        hazard = np.clip(spread / np.maximum(1 - w, 1 - MAX_RECOVERY), 0, MAX_HAZARD)
        low, high = lower.copy(), upper.copy()
        low[:, -1], high[:, -1] = np.where(implied, 0, held), np.where(implied, MAX_RECOVERY, held)
        shaping = np.ix_(~implied, np.array(family.recovery_parameters(), dtype=int))
        high[shaping] = low[shaping]
        x = np.clip(np.column_stack([family.start(hazard), w]), low, high)
        return replace(problem, lower=low, upper=high), x

    fits = Fits(
        x=np.zeros_like(lower),
        free=np.zeros(lower.shape, dtype=bool),
        covariance=np.zeros((*lower.shape, lower.shape[1])),
        loss=np.zeros(size),
        noise_scale=np.ones(size),
        converged=np.zeros(size, dtype=bool),
        recovery_source=source,
        ceiling=ceiling,
        errors=np.zeros(len(quotes.fit)),
        outliers=np.zeros(len(quotes.fit), dtype=bool),
    )
    _fit(*start(implied), np.ones(size, dtype=bool), solve, fits)
    weak = unsound(fits.x[:, -1], np.bincount(quotes.fit, fits.outliers), bonds)
    unclear = ~(fits.recovery_error <= MAX_RECOVERY_ERROR)
    doubted = implied & ~weak & (unclear | (np.abs(fits.x[:, -1] - held) > 2 * fits.recovery_error))
    ruled_out = np.zeros(size, dtype=bool)
    if doubted.any():
        ruled_out[doubted] = _check_by_profile(*start(implied & ~doubted), doubted, solve, fits)
    vague = implied & (weak | ~(ruled_out | (fits.recovery_error <= MAX_RECOVERY_ERROR)))
    if vague.any():
        implied &= ~vague
        _fit(*start(implied), vague, solve, fits)
    wanted &= source == "assumed"
    for name, where in [("unidentified", wanted), ("capped", capped), ("implied", implied)]:
        source[where] = name
    return fits


def _check_by_profile(held: Problem, start: Host, wanted: Host, solve: Solver, fits: Fits) -> Host:
    """Return where the held recovery fits clearly worse, and correct the implied one's error.

    Curvature sees only one spot of the loss. Two bonds at 80 can also be read as an issuer in
    default with a recovery of 0.8, a narrow valley that is no deeper; and under `treasury` the loss
    can be flat near zero, yet rule out 0.4.
    """
    held = held.scaled(fits.noise_scale)
    x = solve(held, start, wanted)
    worse = held.only(wanted).expand(x)[0].loss - fits.loss[wanted]
    variance = (x - fits.x)[wanted, -1] ** 2 / (2 * np.fmax(worse, 1e-9))
    local = fits.covariance[wanted, -1, -1]
    # Close to the held value, a worse loss is owed to some other parameter.
    apart = np.abs(x - fits.x)[wanted, -1] > MAX_RECOVERY_ERROR / 2
    narrowed = np.where(apart & (local > MAX_RECOVERY_ERROR**2), variance, local)
    fits.covariance[wanted, -1, -1] = np.where(
        worse > _DECISIVE_LOSS, narrowed, np.maximum(local, variance)
    )
    return worse > _DECISIVE_LOSS


def _recovery_ceilings(problem: Problem) -> Host:
    """Return each bond's price over its value per unit of recovery, were default to come now."""
    x = np.append(problem.family.start(np.array([MAX_HAZARD]))[0], ASSUMED_RECOVERY)
    in_default = (
        problem.market + problem.noise * problem.measure(np.tile(x, (len(problem.lower), 1)))[0]
    )
    ceilings = ASSUMED_RECOVERY * problem.market / np.maximum(in_default, 1e-9)
    return np.where(problem.cds, np.nan, ceilings)


def _fit(problem: Problem, start: Host, wanted: Host, solve: Solver, fits: Fits) -> None:
    """Fit where `wanted` and record the results in `fits`.

    Wherever the residuals contradict the noise, it is corrected and the fit repeated. Exact prices
    are then fitted exactly, and ragged ones are smoothed more.
    """
    fits.x[wanted], scale = start[wanted], np.ones(len(start))
    for _ in range(_NOISE_ROUNDS):
        scaled = problem.scaled(scale)
        fits.x[:] = solve(scaled, fits.x, wanted)
        scaled = scaled.only(wanted)
        here, residual = scaled.expand(fits.x)
        quotes = scaled.book.rows
        fits.errors[quotes] = residual * scaled.noise[quotes]
        far = is_outlier(residual, scale[problem.fit[quotes]])
        fits.outliers[quotes] = far & ~problem.cds[quotes]
        fits.converged[wanted] = remaining_gain(scaled, fits.x, here, scaled.fits) < _CONVERGED_GAIN
        fits.covariance[wanted], factor = assess(scaled, here, residual, ~fits.outliers[quotes])
        room = ((bound - fits.x)[wanted] for bound in (problem.lower, problem.upper))
        fits.free[wanted] = ~blocked(here, *room)
        fits.noise_scale[wanted], fits.loss[wanted] = scale[wanted], here.loss

        scale[wanted] = np.fmax(scale[wanted] * factor, _LEAST_NOISE_SCALE)
        wanted = wanted & (scale != fits.noise_scale)
        if not wanted.any():
            break
