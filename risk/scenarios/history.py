"""Historical scenarios: past changes in zero rates and in hazards, added to today's.

Prices fix hazard × (1 - recovery) far better than either, so a fitted recovery can jump with no
move in the market. A past hazard is therefore restated at today's recovery, which is held.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import polars as pl

from jaxcredit.book import Book
from jaxcredit.curves.interpolated import HazardCurve, InterpolatedCurve
from jaxcredit.errors import InputError
from jaxcredit.io.credit import Credit
from jaxcredit.io.curve_set import Curves, zero_rates
from jaxcredit.io.faults import some
from jaxcredit.io.lookup import find
from jaxcredit.io.names import folded
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import Host
from jaxcredit.positions import Positions

from .sleeves import LEAST_LOSS, Shock, Sleeve, between

_SERIES = ["issuer", "seniority", "currency"]


class _Past(NamedTuple):
    """One sleeve's history.

    Attributes:
        rate_moves: by scenario, default-free curve and node.
        curve: each unit's default-free curve.
        states: by date and unit, a row of `credit`; the last row, of NaN, if it has no curve then.
        credit: mean hazards over the unit's own steps.
    """

    rate_moves: Host
    curve: Host
    states: Host
    credit: Host


@dataclass(frozen=True)
class History:
    """Scenario k is the change from date k to date k + `steps`, and is named by the later."""

    dates: Host
    steps: int
    pasts: list[_Past]
    measure: str = "physical: past moves, each equally likely"

    @property
    def names(self) -> pl.Series:
        return pl.Series(self.dates[self.steps :]).cast(pl.String)

    @property
    def independent(self) -> float:
        return (len(self.dates) - self.steps) / self.steps

    def shocks(self, numbers: Host, sleeves: Sequence[Sleeve]) -> list[Shock]:
        shocks = []
        for sleeve, past in zip(sleeves, self.pasts, strict=True):
            rates = past.rate_moves[numbers]
            before, after = (past.credit[past.states[numbers + k]] for k in (0, self.steps))
            change = np.nan_to_num(after - before)
            rates = rates if rates.shape[1] == 1 else rates[:, past.curve]
            shocks.append(sleeve.shock(rates, shift=change))
        return shocks


def history_of(
    positions: Positions, credit: Credit, sleeves: Sequence[Sleeve], steps: int, window: int | None
) -> tuple[History, list[str]]:
    """Return the moves up to the positions' date, on the dates that all the histories share."""
    curves, today = positions.curves, positions.bonds.frame["date"].max()
    own = (
        np.maximum(find(positions.bonds, curves.keys), 0)
        if curves
        else np.zeros(len(positions.bonds), int)
    )
    series = {row: _series(curves, row) for row in np.unique(own)}
    panel = credit.keys.with_row_index().filter(credit.settings["model"] == "hazard")
    panel = panel.filter(pl.col("date") <= today).with_columns(folded(pl.col(_SERIES)))
    has_panel = panel["date"].n_unique() > 1
    calendars = [dates for dates, _ in series.values() if len(dates) > 1]
    dates = _shared_dates(
        [*calendars, *[panel["date"].to_numpy()] * has_panel], today, steps, window
    )

    moves = {row: _rate_moves(curves, row, *past, dates, steps) for row, past in series.items()}
    pasts, lacking = [], []
    for sleeve in sleeves:
        used, curve = np.unique(own[sleeve.first], return_inverse=True)
        times = np.broadcast_to(sleeve.rate_times, (len(curve), sleeve.rate_times.shape[1]))
        rates = [
            moves[row][1] @ between(moves[row][0], times[np.argmax(curve == index)]).T
            for index, row in enumerate(used)
        ]
        states, levels = _credit_states(
            sleeve, credit, panel.clear() if not has_panel else panel, dates
        )
        pasts.append(_Past(np.stack(rates, axis=1), curve, states, levels))
        lacking += sleeve.units["issuer"].filter((states < 0).any(axis=0) & sleeve.risky).to_list()

    warnings = []
    if not has_panel:
        warnings.append(
            "there is no history of hazard curves, so only rates move: spread risk is left out"
        )
    elif lacking:
        warnings.append(f"where {some(lacking)} had no hazard curve, their credit does not move")
    fitted = panel.hstack(credit.settings[panel["index"]])
    for name in ("recovery", "basis"):
        if fitted.select((pl.col(name).n_unique().over(_SERIES) > 1).any()).item():
            warnings.append(f"the {name} varies in the credit table, but is held at today's")
    if len(calendars) < len(series):
        warnings.append("a default-free curve has no history, so its rates do not move")
    if (longest := (dates[steps:] - dates[:-steps]).astype(int).max()) > 5 + 2 * steps:
        warnings.append(
            f"the dates have gaps: a move over {steps} of them spans up to {longest} days"
        )
    return History(dates, steps, pasts), warnings


def _series(curves: Curves | None, row: int) -> tuple[Host, Host]:
    """Return the dates and rows, in order, of the curves in the currency of this one."""
    if curves is None:
        return np.zeros(0), np.zeros(0, int)
    keys = curves.keys.with_row_index().filter(
        pl.col("currency").eq_missing(curves.keys["currency"][int(row)])
    )
    if curves.quoted is not None:
        keys = keys.filter(curves.quoted.sum(axis=1)[keys["index"]] > 0)
    keys = keys.drop_nulls("date").sort("date")
    return keys["date"].to_numpy(), keys["index"].to_numpy().astype(int)


def _shared_dates(calendars: list[Host], today: object, steps: int, window: int | None) -> Host:
    if today is None:
        raise InputError("--history needs the date of the positions: give --date")
    if not calendars:
        raise InputError("--history needs several dates in the curve file or the credit table")
    dates = np.unique(calendars[0])
    for calendar in calendars[1:]:
        dates = np.intersect1d(dates, calendar)
    dates = dates[dates <= np.datetime64(str(today))]
    if len(dates) <= steps:
        raise InputError(
            f"the histories share {len(dates)} dates up to {today}, too few for a move over {steps}"
        )
    return dates if window is None else dates[-window - steps :]


def _rate_moves(
    curves: Curves | None, today: int, own_dates: Host, rows: Host, dates: Host, steps: int
) -> tuple[Host, Host]:
    """Return some tenors, and each scenario's change in the zero rates there."""
    if curves is None or len(own_dates) < 2:
        return np.ones(1), np.zeros((len(dates) - steps, 1))
    rows = np.append(rows[np.searchsorted(own_dates, dates)], today)
    stacked = jax.device_get(curves.build(rows))
    if isinstance(stacked, InterpolatedCurve):
        tenors, zeros = np.asarray(stacked.times)[-1], np.asarray(stacked.rates)[:-1]
    else:
        tenors = np.array(STANDARD_TENORS)
        zeros = zero_rates(stacked, tenors)[:-1]
    moves = zeros[steps:] - zeros[:-steps]
    if curves.quoted is not None:
        # A tenor that starts or stops being quoted would jump between its quote and its fill.
        quoted = curves.quoted[rows[:-1]]
        both = quoted[steps:] & quoted[:-steps]
        for row in np.flatnonzero(
            (quoted[steps:] != quoted[:-steps]).any(axis=1) & both.any(axis=1)
        ):
            moves[row] = np.interp(tenors, tenors[both[row]], moves[row, both[row]])
    return tenors, moves


def _credit_states(
    sleeve: Sleeve, credit: Credit, panel: pl.DataFrame, dates: Host
) -> tuple[Host, Host]:
    """Return `states` and `credit` of a sleeve's past."""
    states = np.full((len(dates), sleeve.units.height), -1)
    units = (
        credit.keys[sleeve.units["curve"]].select(folded(pl.col(_SERIES))).with_row_index("unit")
    )
    found = units.filter(sleeve.risky & sleeve.has_hazard).join(panel, _SERIES, nulls_equal=True)
    found = found.join(pl.DataFrame({"date": dates}).with_row_index("day"), "date").sort(
        "day", "unit"
    )
    unknown = np.full((1, sleeve.hazards.shape[1]), np.nan)
    if found.is_empty():
        return states, unknown
    day, unit, row = (found[name].to_numpy().astype(int) for name in ("day", "unit", "index"))
    states[day, unit] = np.arange(len(row))
    times = sleeve.hazard_times[unit]
    exposure = Book.of(times).map(_exposure, credit.hazard_curves(row))
    widths = np.diff(times, prepend=0)
    means = np.diff(exposure, prepend=0) / np.where(widths > 0, widths, 1)
    loss = np.maximum(1 - credit.settings["recovery"].to_numpy()[row], LEAST_LOSS)
    restated = loss / np.maximum(1 - sleeve.recovery[unit], LEAST_LOSS)
    return states, np.vstack([means * restated[:, None], unknown])


def _exposure(times: jax.Array, hazard: HazardCurve) -> jax.Array:
    return hazard.integral(times)
