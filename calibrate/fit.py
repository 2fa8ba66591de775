"""The steps of a calibration: choose a start, fit, correct the noise, and judge the recovery."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import MarketValue, Scheme

from .families import MAX_HAZARD, Family
from .levenberg_marquardt import remaining_gain
from .objective import Problem
from .quotes import Quotes
from .uncertainty import assess, is_outlier

Solver: TypeAlias = Callable[[Problem, Host, Host], Host]
RecoveryChoice: TypeAlias = float | Literal["auto", "implied"]

ASSUMED_RECOVERY = 0.4
WIDE_SPREAD = 0.04
MAX_RECOVERY = 0.95
MAX_RECOVERY_ERROR = 0.25
"""Knowing only that recovery lies between 0 and 1 already gives a standard error of 0.29."""

_NOISE_ROUNDS = 4
_LEAST_NOISE_SCALE = 2.0**-8
_CONVERGED_GAIN = 1e-6
_SHARE_OF_CEILING = 0.8


@dataclass(frozen=True)
class Fits:
    """A row for each fit, but for each quote in `errors` (model less market) and `outliers`.

    `recovery_source` is given, implied, assumed, unidentified or capped. `ceiling` is the recovery
    above which the fit's median bond would be worth more in default than its price.
    """

    x: Host
    std_errors: Host
    noise_scale: Host
    converged: Host
    recovery_source: Host
    ceiling: Host
    errors: Host
    outliers: Host


def fit_quotes(
    quotes: Quotes, family: Family, scheme: Scheme, recovery: RecoveryChoice, solve: Solver
) -> Fits:
    """Fit every issuer and date of `quotes`."""
    size = quotes.keys.height
    lower, upper = (np.tile(np.append(bound, 0), (size, 1)) for bound in family.bounds())
    problem = Problem(
        quotes.book,
        quotes.fit,
        quotes.dirty,
        quotes.noise,
        quotes.rates,
        family,
        scheme,
        lower,
        upper,
    )
    ceilings = _recovery_ceilings(problem)
    ceiling, below_all = (
        quotes.quantile(ceilings, 0.5),
        _SHARE_OF_CEILING * quotes.quantile(ceilings, 0),
    )
    spread = quotes.quantile(quotes.spread, 0.5)

    if isinstance(recovery, str):
        capped = ceiling <= ASSUMED_RECOVERY * 1.02
        held = np.where(capped, below_all, ASSUMED_RECOVERY)
        wanted = (spread > WIDE_SPREAD) | (recovery == "implied")
    else:
        capped = wanted = np.zeros(size, dtype=bool)
        held = np.full(size, recovery)
    implied = wanted & (quotes.counts > 1) & (not isinstance(scheme, MarketValue))

    def start(implied: Host) -> tuple[Problem, Host]:
        w = np.where(implied, np.minimum(held, _SHARE_OF_CEILING * ceiling), held)
        hazard = np.clip(spread / np.maximum(1 - w, 1 - MAX_RECOVERY), 0, MAX_HAZARD)
        bounded = replace(
            problem,
            lower=np.column_stack([lower[:, :-1], np.where(implied, 0, held)]),
            upper=np.column_stack([upper[:, :-1], np.where(implied, MAX_RECOVERY, held)]),
        )
        return bounded, np.column_stack([family.start(hazard), w])

    final, x = start(implied)
    x, std_errors, scale = _fit_with_noise(final, x, np.ones(size, dtype=bool), solve)
    # Setting quotes aside can make any recovery fit those that remain.
    selective = 3 * np.bincount(quotes.fit, _outliers(final, x, scale)) >= quotes.counts
    vague = implied & (selective | ~(std_errors[:, -1] <= MAX_RECOVERY_ERROR))
    if vague.any():
        implied &= ~vague
        final, restart = start(implied)
        refitted = _fit_with_noise(final, restart, vague, solve)
        for kept, new in zip((x, std_errors, scale), refitted, strict=True):
            kept[vague] = new[vague]

    outliers, final = _outliers(final, x, scale), _scale_noise(final, scale)
    source = np.select(
        [implied, capped, wanted],
        ["implied", "capped", "unidentified"],
        "assumed" if isinstance(recovery, str) else "given",
    )
    converged = remaining_gain(final, x, final.expand(x), final.fits) < _CONVERGED_GAIN
    errors = final.measure(x)[0] * final.noise
    return Fits(x, std_errors, scale, converged, source, ceiling, errors, outliers)


def _outliers(problem: Problem, x: Host, scale: Host) -> Host:
    return is_outlier(_scale_noise(problem, scale).measure(x)[0], scale[problem.fit])


def _recovery_ceilings(problem: Problem) -> Host:
    """Return each bond's price over its value per unit of recovery, were default to come now."""
    x = np.append(problem.family.start(np.array([MAX_HAZARD]))[0], ASSUMED_RECOVERY)
    in_default = (
        problem.market + problem.noise * problem.measure(np.tile(x, (len(problem.lower), 1)))[0]
    )
    return np.asarray(ASSUMED_RECOVERY * problem.market / np.maximum(in_default, 1e-9))


def _fit_with_noise(
    problem: Problem, x: Host, fits: Host, solve: Solver
) -> tuple[Host, Host, Host]:
    """Fit, and again wherever the residuals contradict the noise; return x, its errors, the scale.

    Exact prices are then fitted exactly, and ragged ones are smoothed more.
    """
    scale, std_errors = np.ones(len(x)), np.zeros_like(x)
    for rounds_left in reversed(range(_NOISE_ROUNDS)):
        scaled = _scale_noise(problem, scale)
        x = solve(scaled, x, fits)
        factor = np.ones(len(x))
        std_errors[fits], factor[fits] = assess(scaled.only(fits), x, scale)
        corrected = np.fmax(scale * factor, _LEAST_NOISE_SCALE)
        fits = corrected != scale
        if not (rounds_left and fits.any()):
            break
        scale = corrected
    return x, std_errors, scale


def _scale_noise(problem: Problem, scale: Host) -> Problem:
    return replace(problem, noise=problem.noise * scale[problem.fit])
