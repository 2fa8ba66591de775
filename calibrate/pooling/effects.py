"""The market-wide effects as columns of the linear model, and back as each curve's slopes."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.either import xp

# Dense where benchmark bonds make spreads ripple: up to ten years, and near thirty.
MATURITIES = [*range(1, 11), *range(12, 27, 2), 27, 28, 29, 30, 35, 40]
BOND_EFFECTS = ["coupon_effect", "long_coupon_effect", "size_effect", "age_effect"]
EFFECTS = [*BOND_EFFECTS, *(f"maturity_{years}y_effect" for years in MATURITIES)]

# Effects grow with the spread up to this. Beyond it, a low price is a matter of recovery.
_LARGEST_SCALE = 0.05
_BY_MATURITY = np.arange(len(EFFECTS)) >= len(BOND_EFFECTS)
_OWN = [name.replace("_", " ") for name in BOND_EFFECTS]
NAMES = [*_OWN, *["maturity effect"] * _BY_MATURITY.sum(), *_OWN]
"""The variance of each column: every effect as a share of the spread, then some in basis points."""


def effect_scale(spreads: Host) -> Host:
    """Return what the effects of curves with these spreads are shares of."""
    return xp.minimum(xp.hypot(spreads, SPREAD_UNIT), _LARGEST_SCALE)


class Effects(NamedTuple):
    """Each curve's `effect_scale`, and its slope in each of `EFFECTS` as a share of that."""

    scale: Float[Any, " curves"]
    slopes: Float[Any, "curves effects"]

    def spreads(self, features: Float[Host, "curves effects"]) -> Float[Any, " curves"]:
        """Return the spread that a bond with these features earns on each curve."""
        return self.scale * xp.vecdot(features, self.slopes)


class EffectColumns(NamedTuple):
    """`centring` makes a market's effects of maturity average zero: they are no default risk."""

    centring: Host

    @classmethod
    def of(cls, features: Host) -> Self:
        """Take the features of a market's quotes."""
        shares = features.sum(axis=0) * _BY_MATURITY
        return cls(np.eye(len(EFFECTS)) - np.outer(_BY_MATURITY, shares / max(shares.sum(), 1)))

    def columns(self, features: Host, spreads: Host) -> Host:
        """Return the columns of bonds that have these features, on curves with these spreads."""
        shares = effect_scale(spreads)[:, None] * features @ self.centring
        both = xp.hstack([shares, SPREAD_UNIT * features[:, ~_BY_MATURITY]])
        return both / xp.hypot(spreads, SPREAD_UNIT)[:, None]

    def slopes(self, coefficients: Host, spreads: Host) -> Host:
        """Return the `EFFECTS` of curves with these spreads."""
        shares, points = xp.split(coefficients, [len(EFFECTS)])
        points = xp.pad(points, (0, _BY_MATURITY.sum()))
        return self.centring @ shares + xp.outer(SPREAD_UNIT / effect_scale(spreads), points)
