"""Full revaluation of a book under numbered scenarios, in batches of one shape."""

import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, cast

import jax
import numpy as np
import scipy

from jaxcredit.engine import devices
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.carry import CarriedValuer, Carry
from jaxcredit.risk.scenarios.factors import RiskFactors, Scenarios, ScenarioSet
from jaxcredit.risk.scenarios.indices import IndexFactors, IndexValuer
from jaxcredit.risk.scenarios.valuers import Slopes, Valuer

SUMS = "pnl", "greeks_pnl", "default_pnl", "defaults"
_BATCH_VALUES = 2**20
_WORTH_MORE_SHAPES = 2_000_000
_BATCH_SCENARIOS = 32, 64

_Change = tuple[Scenarios, Host]
"""A group's scenarios, and the changes in its prices, with a row for each position."""


@dataclass(frozen=True)
class Revaluation:
    """All that a worker needs. `currency` numbers each position's. What is cached stays here.

    If time passes, the groups are as at the horizon, and each has one of the `carries`.
    """

    groups: list[RiskFactors]
    source: ScenarioSet
    currency: Host
    single_precision: bool = False
    carries: Sequence[Carry] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def valuers(self) -> Sequence[Valuer | CarriedValuer]:
        """What values each group, and keeps its schedules."""
        count = len(self.source.names)
        usage = count // self.at_once + 2, len(self.currency) * count > _WORTH_MORE_SHAPES
        kinds = (IndexValuer if isinstance(f, IndexFactors) else Valuer for f in self.groups)
        pairs = zip(kinds, self.groups, strict=True)
        found = [kind(cast(Any, factors), *usage, self.single_precision) for kind, factors in pairs]
        carried = zip(found, self.carries, strict=False)
        return [CarriedValuer(*pair, self.at_once) for pair in carried] or found

    @functools.cached_property
    def at_once(self) -> int:
        """The scenarios in one call, which bounds the memory whatever their number."""
        fewest, most = (count * min(devices.chunk_scale(), 16) for count in _BATCH_SCENARIOS)
        room = _BATCH_VALUES * devices.chunk_scale()
        roomy = len(self.source.names) > fewest and len(self.currency) * most <= room
        return most if roomy else fewest

    def totals(self, numbers: Host) -> Host:
        """Return each of `SUMS`, by scenario and then by currency."""
        currencies, greeks = np.eye(self.currency.max() + 1), self.greeks

        def add_up(_: Host, changes: list[_Change]) -> Host:
            sums: Any = 0
            for valuer, change, slopes in zip(self.valuers, changes, greeks, strict=True):
                measures, positions = valuer.sums(*change, slopes)
                sums += measures.mT @ currencies[self.currency[positions]]
            return sums

        return np.hstack(self._by_batch(add_up, numbers))

    def combined(self, numbers: Host, holdings: "scipy.sparse.csr_array") -> Host:
        """Return the result, by scenario, of each row of some multiples of the positions."""
        sized = [holdings[:, f.rows] @ scipy.sparse.diags_array(f.size) for f in self.groups]

        def add_up(_: Host, changes: list[_Change]) -> Any:
            pairs = zip(sized, changes, strict=True)
            return sum(own @ change[: own.shape[1]] for own, (_, change) in pairs)

        return np.hstack(self._by_batch(add_up, numbers))

    def results(self) -> Host:
        """Return the result of every scenario, with a row for each currency."""
        currencies = scipy.sparse.csr_array(np.eye(self.currency.max() + 1)[:, self.currency])
        return self.combined(np.arange(len(self.source.names)), currencies)

    def weighted(self, chunk: tuple[Host, Host]) -> Host:
        """Return each position's sum over some numbered scenarios, for each row of weights."""
        (numbers, weights), lock = chunk, threading.Lock()
        sums = np.zeros((len(self.currency), len(weights)))

        def add_up(places: Host, changes: list[_Change]) -> None:
            for factors, (_, change) in zip(self.groups, changes, strict=True):
                part = factors.size[:, None] * (change[: len(factors.rows)] @ weights[:, places].T)
                with lock:
                    sums[factors.rows] += part

        self._by_batch(add_up, numbers)
        return sums

    def slopes(self, scenarios: list[Scenarios]) -> list[Slopes]:
        """Return each group's slopes in its one scenario."""
        return [own.slopes(moves) for own, moves in zip(self.valuers, scenarios, strict=True)]

    @functools.cached_property
    def greeks(self) -> list[Slopes]:
        """Each group's slopes with no move."""
        return self.slopes([f.moved(np.zeros((1, *f.rate_times.shape))) for f in self.groups])

    @functools.cached_property
    def _today(self) -> list[Host]:
        """Today's prices, from the scenarios' own kernel, so that no move gives exactly nothing."""
        if self.carries:
            return [np.zeros(()) for _ in self.groups]
        like = self.source.scenarios(np.zeros(self.at_once, dtype=int), self.groups)
        return [prices[:, :1] for prices in self._prices(jax.tree.map(np.zeros_like, like))]

    def _by_batch(self, add_up: Callable[[Host, list[_Change]], Any], numbers: Host) -> list[Any]:
        """Return `add_up` of each batch's places among the numbers, and each group's change."""
        today, places = self._today, np.arange(len(numbers))

        def revalue(places: Host) -> Any:
            moves = self.source.scenarios(np.resize(numbers[places], self.at_once), self.groups)
            changes = zip(moves, map(np.subtract, self._prices(moves), today), strict=True)
            return add_up(places, jax.tree.map(lambda leaf: leaf[:, : len(places)], list(changes)))

        return devices.in_parallel(revalue, np.split(places, places[self.at_once :: self.at_once]))

    def _prices(self, scenarios: list[Scenarios]) -> list[Host]:
        return [own.prices(moves) for own, moves in zip(self.valuers, scenarios, strict=True)]
