"""A book under numbered scenarios: a loop over batches, each of which stays on one device.

Only a batch's numbers go to the device, and only its sums come back.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.engine import devices
from jaxcredit.engine.layout import power_of_two
from jaxcredit.engine.stages import staged
from jaxcredit.issuer_market import Shift
from jaxcredit.numerics.arrays import Host, fusion_barrier
from jaxcredit.risk.scenarios import valuers
from jaxcredit.risk.scenarios.carry import Carry
from jaxcredit.risk.scenarios.factors import ListedScenarios, RiskFactors
from jaxcredit.risk.scenarios.law import Law, Names, drawn
from jaxcredit.risk.scenarios.lots import CurveLot, Lot, Usage, lots_of
from jaxcredit.risk.scenarios.netting import Netted
from jaxcredit.risk.scenarios.proxy import TRAINING_SCENARIOS, Proxy, to_learn_from
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.scenarios.valuers import SUMS, Ledger, step_by_step, sums_by_factor

_BATCH_VALUES = 2**20
_BATCH_SCENARIOS = 32, 64
NETTED_SCENARIOS = 256
MANY_PRICES, MANY_COSTLY_PRICES = 2_000_000, 100_000
_WEIGHTS_AT_ONCE = 32

PROXY_TOLERANCE = 0.02
"""The root mean square error that proxies may have, as a share of the deviation of the result."""
_FEWEST_PROXIED, _CHECKED_SCENARIOS = 1000, 64
_FIRST_TRAINING_NUMBER = 2**30


class InFull(NamedTuple):
    """Each position's sum under each row of weights; and if proxies gave the `totals`, the true."""

    weighted: Float[Host, "positions weights"]
    totals: Float[Host, "sums scenarios currencies"] | None


class _Batch(NamedTuple):
    """Some scenarios' `places` among those asked for, and their padded `numbers`.

    `lane` numbers their device. Scenarios that are not drawn are `listed`, for each group.
    """

    places: Host
    numbers: Host
    lane: int
    listed: list[Shift] | None


@dataclass(frozen=True)
class Revaluation:
    """All that a worker needs. `currency` numbers each position's. What is cached stays here.

    If time passes, the groups are as at the horizon, and each has one of the `carries`. With
    `proxies`, the `totals` of a long simulation may rest on regressions: see `checked`.
    """

    groups: list[RiskFactors]
    source: ListedScenarios | Simulation
    currency: Host
    single_precision: bool = False
    carries: Sequence[Carry] = ()
    proxies: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def lots(self) -> list[Lot]:
        """The book in blocks, with their schedules built."""
        return [lot for lot, _ in self._lots_and_groups]

    @functools.cached_property
    def names(self) -> list[Names]:
        """Each lot's factors, as the simulation sees them."""
        assert isinstance(self.source, Simulation)
        return [self.source.names_of(lot.factors, lot.owners) for lot in self.lots]

    @functools.cached_property
    def at_once(self) -> int:
        """The scenarios that are revalued in full in one call, which bounds the memory."""
        fewest, most = (count * min(devices.chunk_scale(), 16) for count in _BATCH_SCENARIOS)
        room = _BATCH_VALUES * devices.chunk_scale()
        roomy = self.source.count > fewest and len(self.currency) * most <= room
        return most if roomy else fewest

    @functools.cached_property
    def netted(self) -> list[int]:
        """The lots whose totals come from their netted payments."""
        worth_it = isinstance(self.source, Simulation) and self._large
        return [k for k, lot in enumerate(self.lots) if worth_it and lot.can_be_netted]

    @functools.cached_property
    def proxied(self) -> list[int]:
        """The lots whose totals come from a regression."""
        count = self.source.count
        if not (self.proxies and isinstance(self.source, Simulation) and count >= _FEWEST_PROXIED):
            return []
        costly = ((k, lot) for k, lot in enumerate(self.lots) if lot.costly)
        return [k for k, lot in costly if lot.live.sum() * count > MANY_COSTLY_PRICES]

    @property
    def quick_at_once(self) -> int:
        """The scenarios that netted and proxied lots take in one call."""
        return min(NETTED_SCENARIOS * devices.chunk_scale(), power_of_two(self.source.count))

    def totals(self, numbers: Host) -> Float[Host, "sums scenarios currencies"]:
        """Return each of `SUMS`."""
        return self._totals(numbers, range(len(self.lots)))

    @functools.cached_property
    def proxy_errors(self) -> Float[Host, "scenarios currencies"]:
        """What the proxies miss the first few scenarios by; zero for a currency that has none."""
        numbers = np.arange(min(_CHECKED_SCENARIOS, self.source.count))
        exact = self._summed(self._sums, self.proxied, numbers, self.at_once)[0]
        return self._totals(numbers, self.proxied)[0] - exact

    def checked(self) -> "Revaluation":
        """Return the job as it is, or without proxies if they miss some scenarios by too much."""
        if not self.proxied:
            return self
        errors = self.proxy_errors
        allowed = PROXY_TOLERANCE * self.totals(np.arange(len(errors)))[0].std(axis=0)
        close = (np.sqrt(np.mean(errors**2, axis=0)) <= allowed).all()
        return self if close else replace(self, proxies=False)

    def combined(self, column: Int[Host, " positions"]) -> Float[Host, "columns scenarios"]:
        """Return the result in every scenario of the positions that each column has."""
        results = np.zeros((column.max() + 1, self.source.count))
        local = [np.unique(column[lot.rows], return_inverse=True) for lot in self.lots]

        def add_up(batch: _Batch) -> None:
            for k, (columns, place) in enumerate(local):
                gains, room = self._gains(k, batch)[1], np.zeros(power_of_two(len(columns)))
                sums = np.asarray(staged(_by_column, gains, self.lots[k].size, place, room))
                results[columns[:, None], batch.places] += sums[: len(columns), : len(batch.places)]

        self._by_batch(add_up, np.arange(self.source.count), self.at_once)
        return results

    def results(self) -> Float[Host, "currencies scenarios"]:
        """Return the result of every scenario, with a row for each currency."""
        return self.combined(self.currency)

    def in_full(self, chunk: tuple[Host, Host]) -> InFull:
        """Revalue some numbered scenarios position by position, with some rows of weights."""
        (numbers, weights), lock = chunk, threading.Lock()
        sums = np.zeros((len(self.currency), len(weights)))
        others = [k for k in range(len(self.lots)) if k not in self.proxied]
        totals = self._totals(numbers, others) if self.proxied else None

        def add_lot(batch: _Batch, k: int) -> None:
            lot, (moves, gains) = self.lots[k], self._gains(k, batch)
            padding = -len(weights) % _WEIGHTS_AT_ONCE, self.at_once - len(batch.places)
            own = np.pad(weights[:, batch.places], [(0, width) for width in padding])
            found = lot.size[:, None] * np.asarray(staged(_weighted, gains, own))
            with lock:
                sums[lot.rows[lot.live]] += found[lot.live, : len(weights)]
            if totals is not None and k in self.proxied:
                exact = np.asarray(self._sums_of(k, batch, moves, gains))
                with lock:
                    totals[:, batch.places] += exact[:, : len(batch.places)]

        def add_up(batch: _Batch) -> None:
            devices.in_parallel(functools.partial(add_lot, batch), range(len(self.lots)))

        self._by_batch(add_up, numbers, self.at_once)
        return InFull(sums, totals)

    def _totals(
        self, numbers: Host, lots: Sequence[int]
    ) -> Float[Host, "sums scenarios currencies"]:
        """Where a quick method cannot vouch for a scenario, that is done in full."""
        quick = [k for k in lots if k in self.netted + self.proxied]
        sums = self._summed(self._quick_sums, quick, numbers, self.quick_at_once)
        doubtful = ~np.isfinite(sums[0]).all(axis=1)
        sums[:, doubtful] = self._summed(self._sums, quick, numbers[doubtful], self.at_once)
        others = [k for k in lots if k not in quick]
        return sums + self._summed(self._sums, others, numbers, self.at_once)

    @property
    def _large(self) -> bool:
        return is_large(len(self.currency), self.source.count)

    @functools.cached_property
    def _lots_and_groups(self) -> list[tuple[Lot, int]]:
        usage = Usage(self.source.count // self.at_once + 2, self._large, self.single_precision)
        if isinstance(self.source, Simulation):
            still = [factors.at_rest(self.at_once) for factors in self.groups]
        else:
            first = self.source.scenarios(np.zeros(self.at_once, int), self.groups)
            still = jax.tree.map(np.zeros_like, first)
        groups = enumerate(itertools.zip_longest(self.groups, still, self.carries))
        return [
            (lot, number)
            for number, (factors, at_rest, carry) in groups
            for lot in lots_of(factors, at_rest, usage, carry)
        ]

    def _summed(
        self, sums: Callable[[int, _Batch], Array], lots: list[int], numbers: Host, at_once: int
    ) -> Float[Host, "sums scenarios currencies"]:
        totals = np.zeros((len(SUMS), len(numbers), self.currency.max() + 1))

        def add_up(batch: _Batch) -> None:
            for part in devices.in_parallel(lambda k: np.asarray(sums(k, batch)), lots):
                totals[:, batch.places] += part[:, : len(batch.places)]

        if lots and len(numbers):
            self._by_batch(add_up, numbers, at_once)
        return totals

    def _by_batch(self, work: Callable[[_Batch], None], numbers: Host, at_once: int) -> None:
        def run(start: int) -> None:
            places = np.arange(start, min(start + at_once, len(numbers)))
            padded, listed = np.resize(numbers[places], at_once), None
            if not isinstance(self.source, Simulation):
                listed = self.source.scenarios(padded, self.groups)
            work(_Batch(places, padded, start // at_once % len(devices.in_use()), listed))

        devices.in_parallel(run, range(0, len(numbers), at_once))

    def _gains(self, k: int, batch: _Batch) -> tuple[Shift, Float[Array, "sets slots scenarios"]]:
        """Return a lot's scenarios, and its gains in them."""
        lot, group = self._lots_and_groups[k]
        if batch.listed is None:
            given = self._on(batch.lane, self._for_drawing, k)
            moves = staged(drawn_in_full, *given, batch.numbers, repeats=lot.usage.calls)
        else:
            moves = lot.own(batch.listed[group])
        return moves, lot.gains(moves, self._on(batch.lane, self._revaluer, k))

    def _sums(self, k: int, batch: _Batch) -> Float[Array, "sums scenarios currencies"]:
        return self._sums_of(k, batch, *self._gains(k, batch))

    def _sums_of(self, k: int, batch: _Batch, moves: Shift, gains: Array) -> Array:
        valuer = self._on(batch.lane, self._revaluer, k).valuer
        ledger, calls = self._on(batch.lane, self._ledger, k), self.lots[k].usage.calls
        return staged(valuers.sums, valuer, ledger, moves, gains, repeats=calls)

    def _quick_sums(self, k: int, batch: _Batch) -> Float[Array, "sums scenarios currencies"]:
        given, calls = self._on(batch.lane, self._for_quick_sums, k), self.lots[k].usage.calls
        return staged(quick_sums, *given, batch.numbers, repeats=calls)

    def _revaluer(self, k: int) -> Any:
        return self.lots[k].revaluer

    def _ledger(self, k: int) -> Ledger:
        return self.lots[k].ledger(self.currency)

    def _for_drawing(self, k: int) -> tuple[Law, Names, Host]:
        assert isinstance(self.source, Simulation)
        return self.source.law, self.names[k], self.lots[k].factors.hazards[self.lots[k].owners]

    def _for_quick_sums(self, k: int) -> tuple[Law, Names, Netted | Proxy, Ledger]:
        (law, names, hazards), ledger, lot = self._for_drawing(k), self._ledger(k), self.lots[k]
        assert isinstance(lot, CurveLot)
        gradient = ledger.slopes.gradient
        in_parallel = Shift(
            gradient.rates,
            gradient.hazard.sum(axis=1),
            relative_hazard=np.vecdot(gradient.hazard, hazards.clip(0)),
        )
        slopes = ledger.slopes._replace(gradient=in_parallel)
        quick = lot.netted if k in self.netted else lot.proxy(self._training(law, names))
        return law, names, quick, ledger._replace(slopes=slopes)

    def _training(self, law: Law, names: Names) -> list[Shift]:
        """Return batches of scenarios whose numbers no run reaches, for a proxy to learn from."""
        count = -(-TRAINING_SCENARIOS // self.at_once) * self.at_once
        batches = np.arange(count).reshape(-1, self.at_once)
        return [staged(drawn_to_learn_from, law, names, places) for places in batches]

    def _on(self, lane: int, arrays: Callable[[int], Any], k: int) -> Any:
        """Return some arrays of a lot on a device, to which they are copied only once."""
        copies, locks = self._copies
        key = lane, arrays.__name__, k
        with locks.setdefault(k, threading.Lock()):
            if key not in copies:
                copies[key] = jax.device_put(arrays(k), devices.in_use()[lane])
        return copies[key]

    @functools.cached_property
    def _copies(self) -> tuple[dict[Any, Any], dict[int, threading.Lock]]:
        return {}, {}


def is_large(positions: int, scenarios: int) -> bool:
    """Return whether so many prices repay netting, and kernels of the book's own shapes."""
    return positions * scenarios > MANY_PRICES


def drawn_to_learn_from(law: Law, names: Names, places: Int[Array, " scenarios"]) -> Shift:
    """Return some drawn scenarios, as a proxy needs them."""
    return to_learn_from(drawn(law, names, _FIRST_TRAINING_NUMBER + places), places)


def drawn_in_full(
    law: Law, names: Names, hazards: Float[Array, "names steps"], numbers: Int[Array, " scenarios"]
) -> Shift:
    """Return some drawn scenarios, with a move for each step of each hazard."""
    return step_by_step(drawn(law, names, numbers), hazards)


def quick_sums(
    law: Law, names: Names, quick: Netted | Proxy, ledger: Ledger, numbers: Int[Array, " scenarios"]
) -> Float[Array, "sums scenarios currencies"]:
    """Draw some scenarios, value a lot in each by its quick method, and return its `SUMS`."""
    moves = fusion_barrier(drawn(law, names, numbers))
    return sums_by_factor(ledger, moves, fusion_barrier(quick.pnl(moves)))


def _by_column(
    gains: Float[Array, "sets slots scenarios"], size: Array, column: Array, columns: Array
) -> Float[Array, "columns scenarios"]:
    return jax.ops.segment_sum(size[:, None] * gains[0], column, len(columns))


def _weighted(
    gains: Float[Array, "sets slots scenarios"], weights: Float[Array, "weights scenarios"]
) -> Float[Array, "slots weights"]:
    return gains[0] @ weights.T
