"""Stress scenarios: moves that a user lists."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcredit.dates.tenors import tenor_name
from jaxcredit.errors import some
from jaxcredit.issuer_market import Shift
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.factors import ListedScenarios, RiskFactors, between

_NEAR = 1.3
_ON_HAZARDS = ("hazard_bp", "hazard_scale")


class StressRow(NamedTuple):
    """One column of the rows that share a scenario and a selection; a parallel one has no tenor."""

    column: str
    selection: int
    tenors: Host
    sizes: Host

    def at(self, times: Host) -> Host:
        """Return the move at each node: joined by straight lines, or one tenor's at its nearest."""
        if not self.tenors.size:
            return np.full(times.shape, self.sizes[0])
        if len(self.tenors) > 1:
            return between(self.tenors, times) @ self.sizes
        distance = np.abs(np.log(times / self.tenors[0]))
        return np.asarray(self.sizes[0] * (distance == distance.min(axis=1, keepdims=True)))

    def by_maturity(self, years: Host) -> Host:
        """Return each position's move. A lone tenor moves those in its bucket of standard ones."""
        if len(self.tenors) != 1:
            return self.at(years)
        buckets = np.array(STANDARD_TENORS)
        nearest = np.abs(np.log(np.append(years, self.tenors)[:, None] / buckets)).argmin(axis=1)
        return np.asarray(self.sizes[0] * (nearest[:-1] == nearest[-1]))


@dataclass(frozen=True)
class Stress(ListedScenarios):
    """The `moves` of each scenario, and whether each position is in each of their `selections`."""

    titles: list[str]
    moves: list[list[StressRow]]
    selections: Host
    measure: str = "none: a stress scenario has no probability"

    @property
    def names(self) -> Host:
        return np.array(self.titles)

    @property
    def hazards_by_tenor(self) -> bool:
        """Whether any hazard moves by tenor."""
        return any(move.tenors.size for move in self._moves_of(*_ON_HAZARDS))

    @property
    def widens(self) -> bool:
        """Whether any spread moves."""
        return bool(self._moves_of("spread_bp"))

    @property
    def spreads_by_tenor(self) -> bool:
        """Whether the move of any spread depends on the position's maturity."""
        return any(move.tenors.size for move in self._moves_of("spread_bp"))

    def scenarios(self, numbers: Host, groups: Sequence[RiskFactors]) -> list[Shift]:
        return [self._scenarios(numbers, factors) for factors in groups]

    def warnings(self, groups: Sequence[RiskFactors]) -> list[str]:
        """Return a warning if a lone tenor moves a node that is not near it."""
        moves = self._moves_of("rate_bp", *_ON_HAZARDS)
        lone = {(m.column == "rate_bp", m.tenors[0]) for m in moves if m.tenors.size == 1}
        far = [
            tenor_name(tenor)
            for rate, tenor in sorted(lone)
            for factors in groups
            for times in [factors.rate_times if rate else factors.hazard_times[factors.risky]]
            if (np.abs(np.log(times / tenor)).min(axis=1) > np.log(_NEAR)).any()
        ]
        return [f"some curves have no node near {some(far)}, so their nearest moves"] if far else []

    def _moves_of(self, *columns: str) -> list[StressRow]:
        return [move for move in itertools.chain(*self.moves) if move.column in columns]

    def _scenarios(self, numbers: Host, factors: RiskFactors) -> Shift:
        # Rates and volatility move by position, and credit also by the names in an index.
        chosen, (count, steps) = self.selections[:, factors.first], factors.hazards.shape
        names = self.selections[:, factors.selected_as]
        selective = any(not chosen[move.selection].all() for move in self._moves_of("rate_bp"))
        rows = count if selective else len(factors.rate_times)
        rates = np.zeros((len(numbers), rows, factors.rate_times.shape[1]))
        scale, shift = np.ones((len(numbers), count, steps)), np.zeros((len(numbers), count, steps))
        recovery, default, spread, vol_growth, vol_shift = np.zeros((5, len(numbers), count))
        for row, number in enumerate(numbers):
            for move in self.moves[number]:
                held, mine = chosen[move.selection], names[move.selection]
                if move.column == "rate_bp":
                    rates[row] += held[:rows, None] * move.at(factors.rate_times) / 1e4
                elif move.column == "vol_scale":
                    vol_growth[row] += held * move.sizes[0] * (1 + vol_growth[row])
                elif move.column == "vol_shift":
                    vol_shift[row] += held * move.sizes[0]
                elif move.column == "hazard_scale":
                    scale[row] *= 1 + mine[:, None] * move.at(factors.hazard_times)
                elif move.column == "hazard_bp":
                    shift[row] += mine[:, None] * move.at(factors.hazard_times) / 1e4
                elif move.column == "spread_bp":
                    spread[row] += mine * move.by_maturity(factors.maturities) / 1e4
                else:
                    (default if move.column == "default" else recovery)[row] += mine * move.sizes[0]
        return factors.moved(
            rates,
            scale,
            shift,
            recovery=recovery,
            spread=spread,
            volatility=vol_shift,
            relative_volatility=vol_growth,
            default=default > 0,
        )
