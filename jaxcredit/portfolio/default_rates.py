"""How often issuers of each rating have defaulted, or changed their rating."""

from dataclasses import dataclass

import numpy as np

from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.ratings import SCALE

_IN_GRADE = 1.5
_CCC, _DEFAULTED = SCALE.index("CCC"), SCALE.index("D")


@dataclass(frozen=True)
class DefaultRates:
    """A table of default rates, or of transitions.

    Attributes:
        grades, notches: the name of each grade and its place in `SCALE`, from the best.
        years: the horizons that it has.
        matrices: by horizon and grade, the chance of each grade then and lastly of default. The
            row of a grade that is only ever moved to is NaN.
        migrates: whether it has moves between grades.
    """

    name: str
    grades: list[str]
    notches: Host
    years: Host
    matrices: Host
    migrates: bool

    def grade_of(self, notches: Host) -> Host:
        """Return the grade that each rating falls in, the worse of two; or -1 if it has no row."""
        capped = np.minimum(notches, max(self.notches[-1], _CCC))
        gaps = np.abs(np.nan_to_num(capped, nan=np.inf)[:, None] - self.notches)
        grade = len(self.notches) - 1 - np.argmin(gaps[:, ::-1], axis=1)
        has_row = np.isfinite(self.matrices[0, grade, -1]) & (notches < _DEFAULTED)
        return np.where(has_row & (gaps.min(axis=1) <= _IN_GRADE), grade, -1)

    def chances(self, years: float) -> Host:
        """Return the matrix for any horizon.

        Between horizons it is interpolated. Past the last, transitions are repeated; where they
        cannot be, the mean rate of default so far goes on.
        """
        count, last = len(self.grades), self.years[-1]
        if years <= last * (1 + 1e-9):
            matrices = np.concatenate([np.eye(count, count + 1)[None], self.matrices])
            weights = [np.interp(years, [0, *self.years], unit) for unit in np.eye(len(matrices))]
            return np.asarray(np.tensordot(weights, matrices, 1))
        if self.migrates and np.isfinite(self.matrices).all():
            rest = np.vstack([self.chances(years - last), np.eye(count + 1)[-1]])
            return np.asarray(self.matrices[-1] @ rest)
        alive = 1 - self.matrices[-1, :, -1:]
        further = alive ** (years / last - 1)
        return np.hstack([self.matrices[-1, :, :-1] * further, 1 - alive * further])
