"""The past of a book's risk factors, from the dates of its curves and of its credit table."""

import datetime
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import polars as pl

from jaxcredit.curves.interpolated import HazardCurve, InterpolatedCurve
from jaxcredit.engine.batch import map_rows
from jaxcredit.errors import InputError, some
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import first_row, rows_by_label
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.names import folded, place_in
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves, zero_rates
from jaxcredit.risk.scenarios.factors import SPREAD_YEARS, RiskFactors, between, restated
from jaxcredit.risk.scenarios.history import History, Moves, Past, volatilities, volatility_ratio
from jaxcredit.risk.scenarios.revaluation import Revaluation

SERIES = ["issuer", "seniority", "currency"]


class Records(NamedTuple):
    """What is known of the past, up to some date.

    Attributes:
        curve: each position's row of the default-free curves.
        series: for each of those rows, the dates and the rows of its currency's curves.
        credit: the credit curves of the past.
        panel: the keys of its hazard curves, with their `index`; empty if they have one date.
    """

    curve: Host
    series: dict[int, tuple[Host, Host]]
    credit: CreditCurves
    panel: pl.DataFrame

    @classmethod
    def of(
        cls, book: LabelledBook, credit: CreditCurves, option: str, until: object = None
    ) -> "Records":
        """Return the records up to a date, by default the positions', for the `option` to use."""
        curves, until = book.curves, until or book.positions.frame["date"].max()
        if until is None:
            raise InputError(f"{option} needs the date of the positions: give --date")
        own = find(book.positions, curves.keys).clip(0) if curves else np.zeros_like(book.curve)
        last = datetime.date.fromisoformat(str(until))
        series = {row: _series(curves, row, last) for row in np.unique(own)}
        credit = credit.past or credit
        panel = credit.keys.with_row_index().filter(credit.settings["model"] == "hazard")
        panel = panel.filter(pl.col("date") <= last).with_columns(folded(pl.col(SERIES)))
        found = cls(own, series, credit, panel if panel["date"].n_unique() > 1 else panel.clear())
        if not found.calendars:
            where = "in the curve file, the credit table, or both the quotes and their curve file"
            raise InputError(f"{option} needs several dates {where}")
        return found

    @property
    def calendars(self) -> list[Host]:
        """The dates of each history that has several."""
        dates = [dates for dates, _ in self.series.values()] + [np.unique(self.panel["date"])]
        return [own for own in dates if len(own) > 1]

    @property
    def dates(self) -> Host:
        """The dates that all of those share."""
        return functools.reduce(np.intersect1d, self.calendars)


def history_of(
    book: LabelledBook,
    groups: Sequence[RiskFactors],
    records: Records,
    moves: Moves,
) -> tuple[History, list[str]]:
    """Return some moves between the dates of the records, and the warnings."""
    dates, own, series = records.dates, records.curve, records.series
    if not len(moves.ends):
        shared = f"the histories share {len(dates)} dates up to that of the positions"
        raise InputError(f"{shared}, too few for a move over the horizon")
    first = moves.starts.min()
    dates, moves = (
        dates[first:],
        moves._replace(starts=moves.starts - first, ends=moves.ends - first),
    )
    rates = {
        row: rate_history(book.curves, row, *past, dates, moves) for row, past in series.items()
    }
    pasts, lacking = [], []
    for factors in groups:
        used, curve = np.unique(own[factors.first], return_inverse=True)
        times = np.broadcast_to(factors.rate_times, (len(curve), factors.rate_times.shape[1]))
        at_nodes = [
            [
                part @ between(rates[row][0], times[np.argmax(curve == k)]).T
                for part in rates[row][1:]
            ]
            for k, row in enumerate(used)
        ]
        rate_moves, rate_levels = (np.stack(part, axis=1) for part in zip(*at_nodes, strict=True))
        states, levels = _credit_states(factors, book.positions.take(factors.first), records, dates)
        pasts.append(Past(rate_moves, rate_levels, curve, states, levels))
        lacking += factors.issuers[(states < 0).any(axis=0) & factors.risky].tolist()
    return History(dates, moves, pasts), list(_warnings(records, dates, moves, lacking))


def day_by_day(
    history: History,
    book: LabelledBook,
    groups: Sequence[RiskFactors],
    records: Records,
) -> History:
    """Return the moves from each date of a history to the next."""
    steps = Moves.over(records.dates, 1, None).latest(len(history.dates) - 1)
    return history_of(book, groups, records, steps)[0]


def at_todays_volatility(
    history: History,
    book: LabelledBook,
    groups: Sequence[RiskFactors],
    records: Records,
    currency: Host,
) -> History:
    """Scale each move by the volatility of its currency's results now, over that before the move.

    It is the method of Hull and White (1998), with the book's result for their single factors.
    """
    job = Revaluation(list(groups), day_by_day(history, book, groups, records), currency)
    levels = np.column_stack([volatilities(results) for results in job.results()])
    scale = volatility_ratio(levels[-1], levels[history.moves.starts])
    # With one currency, the factors go on sharing their move of rates.
    own = (scale[:, currency[factors.first]] if currency.any() else scale for factors in groups)
    pasts = [past._replace(scale=mine) for past, mine in zip(history.pasts, own, strict=True)]
    measure = "physical: past moves, scaled to today's volatility"
    return replace(history, pasts=pasts, measure=measure)


def _warnings(records: Records, dates: Host, moves: Moves, lacking: list[str]) -> Iterator[str]:
    if records.panel.is_empty():
        yield "there is no history of hazard curves, so only rates move: spread risk is left out"
    elif lacking:
        yield f"where {some(lacking)} had no hazard curve, their credit does not move"
    fitted = records.panel.hstack(records.credit.settings[records.panel["index"]])
    for name in ("recovery", "basis"):
        if fitted.select((pl.col(name).n_unique().over(SERIES) > 1).any()).item():
            yield f"the {name} varies in the credit table, but is held at today's"
    if any(len(own) < 2 for own, _ in records.series.values()):
        yield "a default-free curve has no history, so its rates do not move"
    spans, steps = (dates[moves.ends] - dates[moves.starts]).astype(int), moves.ends - moves.starts
    if (scaled := moves.scale != 1).any():
        lengths = f"from {spans[scaled].min()} to {spans[scaled].max()} days"
        how = "are scaled to the horizon by the square root of time"
        yield f"{scaled.sum():,} of the moves span {lengths}, and {how}"
    elif not moves.by_calendar and spans.max() > 5 + 2 * steps.max():
        span = f"a move over {steps.max()} of them spans up to {spans.max()} days"
        yield f"the dates have gaps: {span}"


def _series(curves: RateCurves | None, row: int, last: datetime.date) -> tuple[Host, Host]:
    """Return the dates and rows, in order, of the curves in the currency of this one."""
    if curves is None:
        return np.zeros(0), np.zeros(0, int)
    currency = curves.keys["currency"][int(row)]
    keys = curves.keys.with_row_index().filter(pl.col("currency").eq_missing(currency))
    if curves.quoted is not None:
        keys = keys.filter(curves.quoted.sum(axis=1)[keys["index"]] > 0)
    keys = keys.filter(pl.col("date") <= last).sort("date")
    return keys["date"].to_numpy(), keys["index"].to_numpy().astype(int)


def rate_history(
    curves: RateCurves | None, today: int, own_dates: Host, rows: Host, dates: Host, moves: Moves
) -> tuple[Host, Host, Host]:
    """Return some tenors, each move of the zero rates there, and each date's rates less today's."""
    if curves is None or len(own_dates) < 2:
        return np.ones(1), np.zeros((len(moves.ends), 1)), np.zeros((len(dates), 1))
    rows = np.append(rows[np.searchsorted(own_dates, dates)], today)
    stacked = jax.device_get(curves.build(rows))
    if isinstance(stacked, InterpolatedCurve):
        tenors, zeros = np.asarray(stacked.times)[-1], np.asarray(stacked.rates)
    else:
        tenors = np.array(STANDARD_TENORS)
        zeros = zero_rates(stacked, tenors)
    changes = zeros[moves.ends] - zeros[moves.starts]
    if curves.quoted is not None:
        # A tenor that starts or stops being quoted would jump between its quote and its fill.
        before, after = (curves.quoted[rows[days]] for days in moves[:2])
        both = before & after
        for row in np.flatnonzero((before != after).any(axis=1) & both.any(axis=1)):
            changes[row] = np.interp(tenors, tenors[both[row]], changes[row, both[row]])
    return tenors, changes, zeros[:-1] - zeros[-1]


def _credit_states(
    factors: RiskFactors, positions: Positions, records: Records, dates: Host
) -> tuple[Host, Host]:
    """Return `states` and `credit` of a group's past, given a position of each factor."""
    credit, panel = records.credit, records.panel
    states = np.full((len(dates), len(positions)), -1)
    unknown = np.full((1, factors.hazards.shape[1]), np.nan)
    if panel.is_empty() or not first_row(factors.market.model).has_hazard:
        return states, unknown
    series = panel.select(SERIES).unique(maintain_order=True)
    own = find(positions, series)
    names = series[own.clip(0)].with_row_index("factor").filter(factors.risky & (own >= 0))
    found = names.join(panel, SERIES, nulls_equal=True).sort("factor", "date")
    if found.is_empty():
        return states, unknown
    factor, row = (found[name].to_numpy().astype(int) for name in ("factor", "index"))
    levels = _restated_hazards(credit, row, factors, factor)
    if credit.links:
        levels -= _changes_of_bonds(credit.links, found, levels, factors, factor)
    days = found["date"].to_numpy()
    for number, rows in enumerate(rows_by_label(factor)):
        if not rows.size:
            continue
        # A curve stays where it was through a gap, so a move within one shows at its end.
        known = days[rows]
        latest = np.searchsorted(known, dates, "right") - 1
        states[:, number] = np.where((latest >= 0) & (dates <= known[-1]), rows[latest], -1)
    return states, np.vstack([levels, unknown])


def _restated_hazards(credit: CreditCurves, rows: Host, factors: RiskFactors, factor: Host) -> Host:
    """Return the mean hazards of some past curves, each on a factor's steps and at its recovery."""
    means = mean_hazards(credit, rows, factors.hazard_times[factor])
    loss = 1 - credit.settings["recovery"].to_numpy()[rows]
    return restated(means, loss, factors.loss[factor])


def _changes_of_bonds(
    links: tuple[CreditCurves, CreditCurves],
    keys: pl.DataFrame,
    levels: Host,
    factors: RiskFactors,
    factor: Host,
) -> Host:
    """Return how far each level is from its factor's last one, only because bonds came or went.

    The rows are in order of factor and date.
    """
    before, after = (
        place_in(keys, side.keys.with_columns(folded(pl.col(SERIES))), [*SERIES, "date"])
        for side in links
    )
    steps = np.flatnonzero((before[:-1] >= 0) & (after[1:] >= 0) & (np.diff(factor) == 0))
    jumps = np.zeros_like(levels)
    if steps.size:
        start = _restated_hazards(links[0], before[steps], factors, factor[steps])
        end = _restated_hazards(links[1], after[steps + 1], factors, factor[steps])
        jumps[steps + 1] = levels[steps + 1] - levels[steps] - (end - start)
    so_far = np.cumsum(jumps, axis=0)
    return np.asarray(so_far - so_far[np.searchsorted(factor, factor, "right") - 1])


def past_spreads(credit: CreditCurves, rows: Host) -> Host:
    """Return the one number that stands for the spread of each of some hazard curves."""
    if not rows.size:
        return np.zeros(0)
    hazards = mean_hazards(credit, rows, np.full((len(rows), 1), SPREAD_YEARS))[:, 0]
    return np.asarray(hazards * (1 - credit.settings["recovery"].to_numpy()[rows]))


def mean_hazards(credit: CreditCurves, rows: Host, times: Host) -> Host:
    """Return the mean hazard of some curves from each of their `times` to the next."""
    exposure = map_rows(_exposure, times, credit.hazard_curves(rows))
    widths = np.diff(times, prepend=0)
    return np.asarray(np.diff(exposure, prepend=0) / np.where(widths > 0, widths, 1))


def _exposure(times: jax.Array, hazard: HazardCurve) -> jax.Array:
    return hazard.integral(times)
