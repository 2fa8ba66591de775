"""Tests of whether a value at risk was exceeded as often, and as randomly, as it should be."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host

RECENT = 250
_YELLOW, _RED = 0.95, 0.9999


class Coverage(NamedTuple):
    """The tests of some dates' exceptions. A small p-value rejects the VaR.

    Attributes:
        kupiec_p: of their number (Kupiec, 1995).
        independence_p: of their not following one another (Christoffersen, 1998).
        christoffersen_p: of both at once.
        traffic_light: green, yellow or red, for the last `RECENT` dates (Basel Committee, 1996).

    >>> import numpy as np
    >>> import jaxcredit as jc
    >>> found = jc.risk.coverage(np.arange(250) % 100 == 0, 0.99)
    >>> print(found.exceptions, f"{found.expected:.1f}", found.traffic_light)
    3 2.5 green
    """

    dates: int
    exceptions: int
    expected: float
    kupiec_p: float
    independence_p: float
    christoffersen_p: float
    recent_dates: int
    recent_exceptions: int
    traffic_light: str


def coverage(exceptions: ArrayLike, level: float) -> Coverage:
    """Test a VaR by the dates on which the loss exceeded it.

    Each test is a likelihood ratio, with its limiting chi-squared law. The light turns yellow once
    a right VaR would have as many exceptions or fewer with a chance of 95%, and red at 99.99%.

    Args:
        exceptions: true or false for each date, in order.
        level: of the VaR, as a decimal.

    >>> import numpy as np, jaxcredit as jc
    >>> found = jc.risk.coverage(np.arange(250) % 25 == 0, 0.99)
    >>> print(found.exceptions, f"{found.kupiec_p:.4f}", found.traffic_light)
    10 0.0003 red
    """
    hits = np.asarray(exceptions)
    if hits.ndim != 1 or not hits.size or not np.isin(hits, (0, 1)).all():
        raise InputError("exceptions are true or false, for each of one or more dates")
    if not 0.5 <= level < 1:
        raise InputError(f"the level is a decimal from 0.5 up to 1, as in 0.99; got {level}")
    hits, rate = hits.astype(int), 1 - level
    counts = np.bincount(hits, minlength=2)
    number = 2 * (_likelihood(counts) - counts @ np.log([level, rate]))
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    order = 2 * (sum(map(_likelihood, pairs)) - _likelihood(pairs.sum(axis=0)))
    ratios = np.array([number, order, number + order]).clip(0)
    kupiec, apart, both = scipy.special.chdtrc([1, 1, 2], ratios).tolist()
    recent = hits[-RECENT:]
    chance = scipy.special.bdtr(recent.sum(), len(recent), rate) if recent.any() else 0
    light = "green" if chance < _YELLOW else "yellow" if chance < _RED else "red"
    totals = len(hits), int(counts[1]), len(hits) * rate
    return Coverage(*totals, kupiec, apart, both, len(recent), int(recent.sum()), light)


def _likelihood(counts: Host) -> float:
    """Return the log likelihood of some counts, at the probabilities that suit them best."""
    return float(scipy.special.xlogy(counts, counts / max(counts.sum(), 1)).sum())
