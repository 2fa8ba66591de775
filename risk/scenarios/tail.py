"""Value at risk and expected shortfall of a sample of losses, with 95% confidence intervals."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxcredit.numerics.arrays import Host

_CONFIDENCE = 0.95
_REACH = NormalDist().inv_cdf((1 + _CONFIDENCE) / 2)
# The fewest draws in the tail that bound its mean from below, and from above.
_FOR_LOW, _FOR_HIGH = 2 - 1e-9, 10 - 1e-9


class Tail(NamedTuple):
    """The measures at one level, as losses; and the weights on scenarios that give each exactly."""

    measures: dict[str, float]
    var_weights: Host
    es_weights: Host


def var_rank(count: int, level: float) -> int:
    """Return the place of VaR among that many equally likely losses, from 0 for the least."""
    return max(math.ceil(count * level - 1e-9) - 1, 0)


def tail(
    losses: Host,
    level: float,
    independent: float | None,
    ratios: Host | None = None,
    unseen: tuple[float, float] = (0.0, 0.0),
) -> Tail:
    """Return the tail beyond `level`, a decimal, of losses that are worth `independent` draws.

    VaR is the least loss that at least that share of the scenarios do not exceed. Expected
    shortfall is the mean of the worst 1 - level of them, of which VaR's own counts in part.
    Under importance sampling, each scenario counts as its likelihood ratio, in `ratios`.
    `unseen` is a loss that is possible but may not have been drawn, and the most chance it has.
    """
    count, order = len(losses), np.argsort(losses, kind="stable")
    ranked, counts = losses[order], np.ones(count) if ratios is None else ratios[order]
    # Counted from the top, where importance sampling has most of its scenarios.
    up_to = count - (np.cumsum(counts[::-1])[::-1] - counts)
    place = int(np.searchsorted(up_to, count * level - 1e-9))
    shares = np.clip(up_to - count * level, 0, counts)
    shares = np.where(shares > 1e-9 * counts, shares, 0)
    shares /= shares.sum()
    var, es = ranked[place], shares @ ranked
    names = "var", "var_low", "var_high", "es", "es_low", "es_high"
    measures: dict[str, Any] = dict.fromkeys(names, np.nan) | {"var": var, "es": es}
    if independent is not None:
        if ratios is None:
            low, high = _quantile_interval(ranked, level, independent)
            draws = independent * (1 - level)
        else:
            reach = _REACH * np.std(counts * (ranked >= var)) * np.sqrt(count)
            ends = np.searchsorted(up_to, count * level + np.array([-reach, reach]))
            (low, high), draws = np.append(ranked, np.nan)[ends], float(1 / (shares @ shares))
        scale = counts / (1 - level)
        measures |= {"var_low": low, "var_high": high}
        if draws >= _FOR_LOW:
            # Where losses come in lumps, the sample's VaR may have jumped a gap, and hides it.
            terms = np.maximum(ranked - np.fmin(low, var), 0) * scale
            measures["es_low"] = es - terms.mean() + _bound(terms, independent, -1)
        if draws >= _FOR_HIGH:
            terms, usual = np.maximum(ranked - var, 0) * scale, ranked[up_to >= count / 2][0]
            # The next loss may be twice as far past VaR as any so far, or as far again from usual.
            worse = max(2 * terms.max(), (ranked[-1] - usual) * scale[-1]) / independent
            missed = max(worse, (usual + unseen[0] - var) * unseen[1] / (1 - level))
            measures["es_high"] = var + _bound(terms, independent, 1, missed)
    back = np.argsort(order)
    return Tail(measures, _around(ranked, counts, place)[back], shares[back])


def _bound(terms: Host, independent: float, side: int, missed: float = 0.0) -> float:
    """Return a lower or an upper bound on the mean of some losses' `terms` beyond a threshold.

    Few of them are above zero, so their mean has a gamma law rather than a normal one; and the
    upper bound allows for one more, which would add `missed` to it (Fay and Feuer, 1997).
    """
    mean, variance = terms.mean() + missed, terms.var() / independent + missed**2
    if variance == 0:
        return float(mean)
    return float(
        scipy.special.gammaincinv(mean**2 / variance, (1 + side * _CONFIDENCE) / 2)
        * variance
        / mean
    )


def _quantile_interval(ranked: Host, level: float, independent: float) -> tuple[float, float]:
    """Return the order statistics that enclose the quantile, by the binomial law; NaN for none."""
    draws = max(int(independent), 1)
    below = scipy.special.bdtr(np.arange(draws + 1), draws, level)
    low, high = np.searchsorted(below, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2])

    def statistic(rank: int) -> float:
        return ranked[math.ceil(rank * len(ranked) / draws) - 1] if 1 <= rank <= draws else np.nan

    return statistic(low), statistic(high + 1)


def _around(ranked: Host, counts: Host, place: int) -> Host:
    """Return weights on the neighbours of a loss whose mean is that loss.

    One scenario alone would credit all of VaR to whichever issuers happen to default in it.
    """
    weights = np.zeros(len(ranked))
    reach = min(math.isqrt(len(ranked) - 1 - place), place)
    lower, upper = slice(place - reach, place + 1), slice(place, place + reach + 1)
    low, high = (np.average(ranked[side], weights=counts[side]) for side in (lower, upper))
    share = (ranked[place] - low) / (high - low) if high > low else 0.5
    weights[lower] += (1 - share) * counts[lower] / counts[lower].sum()
    weights[upper] += share * counts[upper] / counts[upper].sum()
    return weights
