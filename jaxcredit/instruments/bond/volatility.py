"""The volatilities at which a bond's calls and puts are valued."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcredit.defaults import OPTION_REVERSION, OPTION_VOL
from jaxcredit.instruments.base import Leaf
from jaxcredit.numerics.arrays import Tree, namespace, require

_MOST_NORMAL = 0.15


class Volatility(eqx.Module):
    """How rates and the hazard move about today's curves, for a bond's calls and puts.

    The short rate is r = φ(t) + x, or φ(t) exp(x) if lognormal, with dx = -a x dt + σ dW (Hull and
    White 1990; Black and Karasinski 1991). The hazard is ψ(t) exp(y), with dy = -a y dt + η dW'.
    φ and ψ are set so that a bond with no option keeps its price.

    Args:
        rate: σ, as a decimal: 0.01 is 100 bp a year, and 0.22 is 22% if `lognormal`.
        spread: η, as a decimal. None keeps the hazard at today's curve, which is far quicker.
        correlation: of dW and dW'.
        reversion: a, per year.

    >>> import jaxcredit as jc
    >>> terms = {"date": "2024-06-01", "calls": {"2026-06-01": 100}}
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> for volatility in (jc.Volatility(0.0), jc.Volatility(0.01), jc.Volatility(spread=0.4)):
    ...     bond = jc.dated_bond(0.06, "2031-06-01", **terms, volatility=volatility)
    ...     print(f"{jc.price(bond, model, jc.FaceValue(0.4)):.1f}")
    100.2
    97.9
    97.3
    """

    rate: Float[Leaf, ""]
    spread: Float[Leaf, ""] | None
    correlation: Float[Leaf, ""]
    reversion: Float[Leaf, ""]
    lognormal: bool = eqx.field(static=True)

    def __init__(
        self,
        rate: ArrayLike = OPTION_VOL,
        *,
        lognormal: bool = False,
        spread: ArrayLike | None = None,
        correlation: ArrayLike = 0.0,
        reversion: ArrayLike = OPTION_REVERSION,
    ) -> None:
        self.rate, self.correlation, self.reversion = map(_number, (rate, correlation, reversion))
        self.spread, self.lognormal = None if spread is None else _number(spread), lognormal
        most, kind = (1.5, "lognormal") if lognormal else (_MOST_NORMAL, "normal")
        rule = f"a {kind} volatility of rates is a decimal from 0 to {most}"
        require(lambda s: (s >= 0) & (s <= most), self.rate, rule)
        require(lambda r: np.abs(r) <= 1, self.correlation, "a correlation is from -1 to 1")
        require(lambda a: (a >= 0) & (a <= 1), self.reversion, "reversion is from 0 to 1 a year")
        if self.spread is not None:
            rule = "the volatility of spreads is a decimal from 0 to 1.5"
            require(lambda s: (s >= 0) & (s <= 1.5), self.spread, rule)


def _number(value: ArrayLike) -> Leaf:
    return namespace(value).asarray(value, dtype=float)


USUAL_VOLATILITY = Volatility()


def with_volatility(tree: Tree, new: Callable[[Volatility], Volatility]) -> Tree:
    """Return a bond, or any pytree, with a function of each of its volatilities in its place."""

    def is_volatility(node: Any) -> bool:
        return isinstance(node, Volatility)

    return jax.tree.map(lambda n: new(n) if is_volatility(n) else n, tree, is_leaf=is_volatility)
