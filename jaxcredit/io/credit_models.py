"""Each model's columns in the credit table.

A reader gets the table and each row's curve number, which is -1 on the rows of other models. It
returns a builder, which stacks the models of the given curves on the given default-free rates.
"""

from collections.abc import Callable
from typing import TypeAlias

import equinox as eqx
import numpy as np

from jaxcredit.book import take
from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.io.curve import parse_tenor
from jaxcredit.io.table import Table
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host, floats

ModelBuilder: TypeAlias = Callable[[Host, Curve], Model]


def _read_hazard(table: Table, curve: Host) -> ModelBuilder:
    mine = curve >= 0
    table.need("hazard")
    hazard = table.number("hazard", np.nan)
    table.reject(mine & ~(hazard >= 0), "hazard", "is needed, and cannot be negative")
    # A curve of one row is flat, so its time does not matter.
    alone = mine & (np.bincount(curve + 1)[curve + 1] == 1)
    years = np.array([parse_tenor(text) for text in table.text("years", "")])
    years[alone & table.blank("years")] = 30.0
    table.reject(mine & ~((years > 0) & np.isfinite(years)), "years", "must be a positive tenor")

    order = np.flatnonzero(mine)[np.lexsort((years[mine], curve[mine]))]
    repeated = np.zeros(len(table), dtype=bool)
    repeated[order[1:]] = (np.diff(curve[order]) == 0) & (np.diff(years[order]) == 0)
    table.reject(repeated, "years", "appears twice in one credit curve")
    table.stop_at_faults()

    def build(curves: Host, rates: Curve) -> Model:
        needed, which = np.unique(curves, return_inverse=True)
        first = np.searchsorted(curve[order], needed)
        last = np.searchsorted(curve[order], needed, side="right") - 1
        # Short curves repeat their last step, which changes no price.
        steps = np.arange((last - first).max() + 1)
        rows = order[np.minimum(first[:, None] + steps, last[:, None])]
        times = years[rows[:1]] if (years[rows] == years[rows[0]]).all() else years[rows]
        padded = eqx.tree_at(
            lambda c: (c.times, c.rates),
            HazardCurve(floats([1]), floats([0])),
            (times, hazard[rows]),
        )
        return Intensity(rates, take(padded, which))

    return build


MODEL_READERS: dict[str, Callable[[Table, Host], ModelBuilder]] = {"hazard": _read_hazard}
