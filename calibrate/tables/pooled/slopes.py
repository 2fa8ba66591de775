"""The market-wide effects as columns of the linear model, and back as each curve's slopes."""

from typing import NamedTuple, Self

import numpy as np

from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.effects import BOND_EFFECTS, EFFECTS

# Effects grow with the spread up to this. Beyond it, a low price is a matter of recovery.
_LARGEST_SCALE = 0.05
_BY_MATURITY = np.arange(len(EFFECTS)) >= len(BOND_EFFECTS)
_OWN = [name.replace("_", " ") for name in BOND_EFFECTS]
NAMES = [*_OWN, *["maturity effect"] * _BY_MATURITY.sum(), *_OWN]
"""The variance of each column: every effect as a share of the spread, then some in basis points."""


def effect_scale(spreads: Host) -> Host:
    """Return what the effects of curves with these spreads are shares of."""
    return np.asarray(np.minimum(np.hypot(spreads, SPREAD_UNIT), _LARGEST_SCALE))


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
        both = np.hstack([shares, SPREAD_UNIT * features[:, ~_BY_MATURITY]])
        return np.asarray(both / np.hypot(spreads, SPREAD_UNIT)[:, None])

    def slopes(self, coefficients: Host, spreads: Host) -> Host:
        """Return the `EFFECTS` of curves with these spreads."""
        shares, points = np.split(coefficients, [len(EFFECTS)])
        points = np.pad(points, (0, _BY_MATURITY.sum()))
        return np.asarray(
            self.centring @ shares + np.outer(SPREAD_UNIT / effect_scale(spreads), points)
        )
