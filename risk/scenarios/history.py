"""Historical scenarios: past changes in zero rates and in hazards, added to today's.

Prices fix hazard × (1 - recovery) far better than either, so a fitted recovery can jump with no
move in the market. A past hazard is therefore restated at today's recovery, which is held.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from jaxcredit.issuer_market import Shift
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.factors import ListedScenarios, RiskFactors

_DAILY = 1
_CLOSE = 1.2
_DECAY, _FIRST_MOVES, _CALMEST = 0.94, 20, 0.2


class Moves(NamedTuple):
    """Changes from the dates numbered `starts` to those numbered `ends`, each times its `scale`.

    They are `by_calendar` if they were chosen by their length in days, not by a count of dates.
    """

    starts: Host
    ends: Host
    scale: Host
    by_calendar: bool = False

    @classmethod
    def over(cls, dates: Host, steps: int, days: float | None) -> "Moves":
        """Return a move that ends on each date that has enough history before it.

        Daily dates are `steps` apart. Others are as near as they can be to some calendar `days`,
        and a move that is far from that long is scaled by the square root of time.
        """
        time, ends = dates.astype(int), np.arange(len(dates))
        if days is None or len(dates) < 2 or (spacing := np.median(np.diff(time))) <= _DAILY:
            return cls(ends[:-steps], ends[steps:], np.ones(len(ends[steps:])))
        ends = ends[1:][time[1:] - days >= time[0] - spacing / 2]
        starts = np.rint(np.interp(time[ends] - days, time, np.arange(len(time)))).astype(int)
        starts = np.minimum(starts, ends - 1)
        ratio = days / (time[ends] - time[starts])
        scale = np.where(np.abs(np.log(ratio)) < np.log(_CLOSE), 1, ratio**0.5)
        return cls(starts, ends, scale, by_calendar=True)

    def latest(self, count: int | None) -> "Moves":
        """Return the last so many; with None, all."""
        starts, ends, scale = (own[-(count or 0) :] for own in self[:3])
        return Moves(starts, ends, scale, self.by_calendar)


class Past(NamedTuple):
    """One group's history.

    Attributes:
        rate_moves: by move, default-free curve and node.
        rate_levels: likewise by date, less today's.
        curve: each factor's default-free curve.
        states: by date and factor, a row of `credit`; the last, of NaN, if it has no curve then.
        credit: mean hazards over the factor's own steps.
        scale: by move and factor, or None for 1.
    """

    rate_moves: Host
    rate_levels: Host
    curve: Host
    states: Host
    credit: Host
    scale: Host | None = None

    def by_factor(self, rates: Host) -> Host:
        """Return rates by curve as rates by factor, unless all share one."""
        return rates if rates.shape[1] == 1 else rates[:, self.curve]


@dataclass(frozen=True)
class History(ListedScenarios):
    """Each scenario is one of the `moves`, and is named by the date on which that ends."""

    dates: Host
    moves: Moves
    pasts: list[Past]
    measure: str = "physical: past moves, each equally likely"

    @property
    def names(self) -> Host:
        return self.dates[self.moves.ends].astype(str)

    @property
    def overlap(self) -> int:
        """The most neighbours on each side that a scenario shares days with."""
        return int((self.moves.ends - self.moves.starts).max()) - 1

    @property
    def independent(self) -> float:
        return float(len(self.moves.ends) / (self.moves.ends - self.moves.starts).mean())

    def changes(self, numbers: Host, past: Past) -> tuple[Host, Host]:
        """Return what those moves add to a group's zero rates and to its hazards."""
        starts, ends, scale = (own[numbers] for own in self.moves[:3])
        scale = scale[:, None, None] * (1 if past.scale is None else past.scale[numbers, :, None])
        rates, hazards = past.by_factor(past.rate_moves[numbers]) * scale, np.zeros(())
        if len(past.credit) > 1:
            before, after = (past.credit[past.states[days]] for days in (starts, ends))
            hazards = np.nan_to_num(after - before) * scale
        return rates, hazards

    def scenarios(self, numbers: Host, groups: Sequence[RiskFactors]) -> list[Shift]:
        found = []
        for factors, past in zip(groups, self.pasts, strict=True):
            rates, hazards = self.changes(numbers, past)
            # An option that expires early meets as much of the move as its time allows.
            share = np.sqrt(factors.moving)
            found.append(factors.moved_as_in_the_past(share * rates, share * hazards))
        return found


@dataclass(frozen=True)
class Rebased(ListedScenarios):
    """The markets of the dates numbered `bases`, each with a move of a history, or -1 for none."""

    history: History
    bases: Host
    moves: Host
    measure: str = History.measure

    @property
    def names(self) -> Host:
        return self.history.dates[self.bases]

    def scenarios(self, numbers: Host, groups: Sequence[RiskFactors]) -> list[Shift]:
        found, bases, moves = [], self.bases[numbers], self.moves[numbers]
        for factors, past in zip(groups, self.history.pasts, strict=True):
            rates, hazards = self.history.changes(moves, past)
            moved = (moves >= 0)[:, None, None]
            if hazards.ndim:
                levels = np.nan_to_num(past.credit[past.states[bases]] - factors.hazards)
                hazards = levels + hazards * moved
            rates = past.by_factor(past.rate_levels[bases]) + rates * moved
            found.append(factors.moved_as_in_the_past(rates, hazards))
        return found


def volatilities(results: Host) -> Host:
    """Return the volatility on each date, from a result for each step between two dates.

    Each day's variance is 0.94 of the day before's, and 0.06 of its result squared (RiskMetrics,
    1996). It starts at the mean of the first few, and stays above a fifth of the deviation so far,
    lest the moves that end a run of stale prices be scaled without limit.
    """
    squares = results**2
    first = squares[:_FIRST_MOVES].mean(keepdims=True)
    weighted = scipy.signal.lfilter([1 - _DECAY], [1, -_DECAY], squares, zi=_DECAY * first)[0]
    so_far = np.cumsum(squares) / np.arange(1, len(squares) + 1)
    return np.sqrt(np.append(first, np.maximum(weighted, _CALMEST**2 * so_far)))


def volatility_ratio(now: Host, then: Host) -> Host:
    """Return what a past move is scaled by; 1 if nothing had moved before it."""
    return np.divide(now, then, out=np.ones(np.broadcast(now, then).shape), where=then > 0)
