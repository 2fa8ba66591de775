"""Defaults at the rates of each rating, and moves between ratings (Gupton and others, 1997)."""

from typing import NamedTuple

import numpy as np

from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.factors import RiskFactors


class Ratings(NamedTuple):
    """What the ratings of some issuers foretell over a horizon.

    Attributes:
        grade: each issuer's, from 0 for the best; -1 if it has none.
        chances: by issuer, of ending in each grade and then in default.
        timing: by issuer, -log survival at `TIMING` shares of the horizon.
        spreads: of each grade, as decimals; None if no issuer changes grade.
    """

    grade: Host
    chances: Host
    timing: Host
    spreads: Host | None

    def or_worse(self, issuers: Host) -> Host | None:
        """Return some issuers' chances of default, of that or the worst grade, and so on up."""
        return None if self.spreads is None else np.cumsum(self.chances[issuers, :0:-1], axis=1)

    def outcomes(self, factors: RiskFactors, issuers: Host) -> tuple[Host, Host]:
        """Return the scale and the shift that take each hazard to the spread of each grade.

        They have a row for each grade, and a last one for default, which moves no hazard.
        The market may have got there first: a downgrade never narrows a spread, nor does an
        upgrade widen one.
        """
        assert self.spreads is not None
        before, own = self.grade[issuers], factors.spread
        grades = np.arange(len(self.spreads) + 1)[:, None] + 0 * before
        target = self.spreads[np.minimum(grades, len(self.spreads) - 1)]
        moved = (before >= 0) & (grades < len(self.spreads)) & factors.risky
        narrows, widens = (grades < before) & (target < own), (grades > before) & (target > own)
        scale = np.divide(target, own, out=np.ones_like(target), where=moved & narrows)
        shift = (moved & widens) * (target - own) / factors.loss
        return scale**factors.moving, shift * factors.moving
