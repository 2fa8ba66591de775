"""Value at risk and expected shortfall of a sample of losses, with 95% confidence intervals."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.either import xp

_CONFIDENCE = 0.95
_REACH = NormalDist().inv_cdf((1 + _CONFIDENCE) / 2)
# The fewest draws in the tail that bound its mean from below, and from above.
_FOR_LOW, _FOR_HIGH = 2 - 1e-9, 10 - 1e-9


class Tail(NamedTuple):
    """The measures at one level, as losses; and the weights on scenarios that give each exactly."""

    measures: dict[str, float]
    var_weights: Host
    es_weights: Host


class _Ranking(NamedTuple):
    """Losses from the least up.

    Attributes:
        counts, up_to: how many scenarios each counts as, and it with those before it.
        place: that of the VaR.
        shares: the weight of each in the expected shortfall.
    """

    order: Int[Any, " scenarios"]
    counts: Float[Any, " scenarios"]
    up_to: Float[Any, " scenarios"]
    place: Any
    shares: Float[Any, " scenarios"]

    @classmethod
    def of(cls, losses: Any, level: float, ratios: Any = None) -> "_Ranking":
        count, order = len(losses), xp.argsort(losses, stable=True)
        counts = np.ones(count) if ratios is None else ratios[order]
        # Counted from the top, where importance sampling has most of its scenarios.
        up_to = count - (counts[::-1].cumsum()[::-1] - counts)
        place = xp.searchsorted(up_to, count * level - 1e-9)
        shares = xp.clip(up_to - count * level, 0, counts)
        shares = xp.where(shares > 1e-9 * counts, shares, 0)
        return cls(order, counts, up_to, place, shares / shares.sum())


def value_at_risk(pnl: Float[ArrayLike, " scenarios"], level: float) -> Float[Array, ""]:
    """Return the least loss that a share `level` of equally likely scenarios do not exceed.

    Its gradient is that of the one scenario at that rank, so it is noisier than the shortfall's.

    Args:
        pnl: the profit in each scenario, as from `revalue`. A loss is negative here.
        level: a decimal, such as 0.99.

    >>> import numpy as np
    >>> import jaxcredit as jc
    >>> print(jc.risk.value_at_risk(-np.arange(1.0, 1001.0), 0.99))
    990.0
    """
    losses = _losses(pnl, level)
    ranking = _Ranking.of(losses, level)
    return jnp.where(xp.isnan(losses).any(), np.nan, losses[ranking.order[ranking.place]])


def expected_shortfall(pnl: Float[ArrayLike, " scenarios"], level: float) -> Float[Array, ""]:
    """Return the mean loss of the worst 1 - `level` of equally likely scenarios.

    The scenario at the value at risk counts in part. Holdings times the
    gradient in them are each position's contribution, and add up to the whole.

    Args:
        pnl: the profit in each scenario, as from `revalue`. A loss is negative here.
        level: a decimal, such as 0.975.

    >>> import numpy as np
    >>> import jaxcredit as jc
    >>> print(f"{jc.risk.expected_shortfall(-np.arange(1.0, 1001.0), 0.99):.1f}")
    995.5
    """
    losses = _losses(pnl, level)
    ranking = _Ranking.of(losses, level)
    return jnp.asarray(ranking.shares @ losses[ranking.order])


def _losses(pnl: Any, level: float) -> Float[Any, " scenarios"]:
    if not 0.5 <= level < 1:
        raise InputError(f"a level is a decimal from 0.5 up to 1, as in 0.99; got {level}")
    if np.ndim(pnl) != 1 or not len(pnl):
        raise InputError(f"pnl takes one number for each scenario; got the shape {np.shape(pnl)}")
    return -xp.asarray(pnl, float)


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
    count, (order, counts, up_to, place, shares) = len(losses), _Ranking.of(losses, level, ratios)
    ranked, place = losses[order], int(place)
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
