"""Volatilities and correlations from past moves, each shrunk toward what is assumed.

A short history gives noisy figures, and a correlation matrix that may have no inverse. So each is
a mean of the sample's and an assumed one, which counts as `PRIOR_MOVES` moves.
"""

from typing import NamedTuple

import numpy as np

from jaxcredit.numerics.arrays import Host

PRIOR_MOVES = 10
_LEAST_MOVES = 3
_STALE = 0.01
_DAILY = 6 / 365


class Estimate(NamedTuple):
    """A figure: as the `sample` has it, from so many `moves`; its `prior`; and the two together."""

    value: Host
    sample: Host
    prior: Host
    moves: Host


def standardised(moves: Host, years: Host) -> Host:
    """Return moves, by date and series, as if each had taken a year. A blank is NaN.

    Markets move little more over a weekend than overnight, so daily moves all take their mean time.
    """
    if (daily := years < _DAILY).any():
        years = np.where(daily, years[daily].mean(), years)
    return np.asarray(moves / np.sqrt(years)[:, None])


def volatilities(yearly: Host, assumed: float) -> tuple[Estimate, Estimate]:
    """Return the root mean square volatility of some series, and that of each.

    In logarithms, each is shrunk toward the first, and that toward the `assumed` one.
    """
    counts, squares = np.isfinite(yearly).sum(axis=0), np.nansum(yearly**2, axis=0)
    each = np.sqrt(np.divide(squares, counts, out=np.full(len(counts), np.nan), where=counts > 0))
    whole = np.sqrt(squares.sum() / counts.sum()) if counts.any() else np.nan
    mean = _shrunk_logs(np.array(whole), np.array(assumed), counts.max(initial=0))
    return mean, _shrunk_logs(each, np.full(len(each), mean.value), counts)


def correlations(yearly: Host, assumed: Host) -> Estimate:
    """Return the correlation matrix of series that have no blanks."""
    sizes = np.linalg.norm(yearly, axis=0)
    unit = yearly / np.where(sizes > 0, sizes, 1)
    sample = np.where(np.eye(len(sizes), dtype=bool), 1, unit.T @ unit)
    return _shrunk(sample, assumed, np.array(len(yearly)))


def common_factor(yearly: Host, assumed: float) -> tuple[Estimate, Host]:
    """Return the mean correlation between series, and by date their mean in deviations, or NaN."""
    known = np.isfinite(yearly) & (np.isfinite(yearly).sum(axis=0) >= _LEAST_MOVES)
    moves = np.where(known, yearly, 0)
    sizes = np.sqrt((moves**2).sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    known &= sizes > 0
    scores, counts = moves / np.where(sizes > 0, sizes, 1), known.sum(axis=1)
    products, pairs = scores.sum(axis=1) ** 2 - (scores**2).sum(axis=1), counts * (counts - 1)
    sample = np.clip(products.sum() / pairs.sum(), 0, 1) if pairs.any() else np.nan
    mean = np.divide(scores.sum(axis=1), counts, out=np.full(len(counts), np.nan), where=counts > 0)
    return _shrunk(np.array(sample), np.array(assumed), (pairs > 0).sum()), mean


def factor_correlation(level: Host, mean: Host, loading: float, assumed: float) -> Estimate:
    """Return the correlation of a `level` with the factor behind some series' `mean`.

    That mean also has each series' own noise: its correlation with the factor is the `loading`.
    """
    both = np.column_stack([level, mean])[np.isfinite(level + mean)]
    sample = correlations(both, np.eye(2)).sample[0, 1] / loading if len(both) else np.nan
    return _shrunk(np.clip(sample, -1, 1), np.array(assumed), np.array(len(both)))


def _shrunk(sample: Host, prior: Host, moves: Host) -> Estimate:
    weight = moves / (moves + PRIOR_MOVES)
    value = weight * np.nan_to_num(sample) + (1 - weight) * prior
    return Estimate(value, sample, prior, np.asarray(moves))


def _shrunk_logs(sample: Host, prior: Host, moves: Host) -> Estimate:
    ratio = _shrunk(np.log(np.maximum(sample / prior, _STALE)), 0 * prior, moves).value
    return Estimate(prior * np.exp(ratio), sample, prior, moves)
