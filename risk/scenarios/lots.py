"""A book cut into lots: blocks of one shape, each with all that it takes to revalue it.

A lot is put together on the host, and its arrays then stay on the device. Within a JAX
transformation the same steps become a part of that program.
"""

import abc
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcredit.engine import devices, layout
from jaxcredit.engine.batch import Batch, blocks, filled
from jaxcredit.engine.kernels import Block
from jaxcredit.engine.stages import staged
from jaxcredit.instruments.ageing import start_times
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import alike_once, distinct_rows, take
from jaxcredit.numerics.either import totals, tracing, xp
from jaxcredit.pricing.marks import OptionMark
from jaxcredit.risk.scenarios import valuers
from jaxcredit.risk.scenarios.carry import Carry, Claims, Holding, gains
from jaxcredit.risk.scenarios.copula import DEFAULT_STEPS
from jaxcredit.risk.scenarios.factors import RiskFactors
from jaxcredit.risk.scenarios.indices import IndexFactors, OnNames, value_and_gradient
from jaxcredit.risk.scenarios.moments import pieces_of
from jaxcredit.risk.scenarios.netting import Defaults, Netted, can_be_netted, default_values
from jaxcredit.risk.scenarios.proxy import Proxy, regressions
from jaxcredit.risk.scenarios.valuers import Ledger, OnOneCurve, Slopes, Valuer, step_by_step

_FEWEST_ALIKE = 100
_SURVIVAL, _DEFAULT, _NO_RECOVERY = range(3)


class Usage(NamedTuple):
    """How lots will be used.

    Attributes:
        calls: about how often each is revalued.
        tight: whether that is so much work that shapes of this book's own repay compiling.
    """

    calls: int = 1
    tight: bool = False
    single_precision: bool = False


class Revaluer(NamedTuple):
    """The arrays that turn a lot's scenarios into its gains."""

    valuer: Valuer
    holding: Holding
    claims: Claims | None


@dataclass(frozen=True)
class Lot(abc.ABC):
    """Some positions of one group of `factors`.

    Attributes:
        slots: the position, within the group, in each of the valuer's places.
        live: which of those are not padding.
        owners: the factor, within the group, behind each of the valuer's own.
        at_rest: a batch of the group's scenarios in which nothing moves.
        today: the prices now, if they are known already.
    """

    factors: RiskFactors
    valuer: Valuer
    slots: Int[Host, " slots"]
    live: Bool[Host, " slots"]
    owners: Int[Host, " owners"]
    at_rest: Shift
    usage: Usage
    carry: Carry | None = None
    claims: Claims | None = None
    today: Float[Any, " slots"] | None = None

    @property
    def rows(self) -> Int[Host, " slots"]:
        """Each slot's position in the book."""
        return self.factors.rows[self.slots]

    @functools.cached_property
    def size(self) -> Float[Any, " slots"]:
        """Each slot's notional over 100."""
        return self.factors.size[self.slots] * self.live

    @property
    def can_be_netted(self) -> bool:
        """Whether it has a `netted` form."""
        return False

    @property
    def costly(self) -> bool:
        """Whether its prices take so long that it has a `proxy`."""
        return False

    def with_option_marks(self, marks: OptionMark | None) -> "Lot":
        """Return it with a mark on each slot's option. Only an index has options on it."""
        return self

    def own(self, moves: Shift) -> Shift:
        """Return its part of the group's scenarios."""
        by_factor = jax.tree.map(lambda leaf: leaf[self.owners], moves._replace(rates=None))
        return by_factor._replace(rates=take(moves.rates, self.owners))

    @functools.cached_property
    def revaluer(self) -> Revaluer:
        """Today's prices come from the scenarios' kernel, so that no move gives exactly nothing."""
        if self.carry:
            holding = Holding(*(column[self.slots] for column in self.carry.holding))
        elif self.today is not None:
            holding = Holding.for_no_time(self.today)
        else:
            today = xp.asarray(self._prices(self.valuer, self._still))[0, :, 0]
            holding = Holding.for_no_time(xp.broadcast_to(today, self.slots.shape))
        return Revaluer(self.valuer, holding, self.claims)

    def gains(
        self, moves: Shift, revaluer: Revaluer | None = None
    ) -> Float[Array, "sets slots scenarios"]:
        """Return what is gained on 100 of each notional. `revaluer` is its copy on some device."""
        valuer, holding, claims = revaluer or self.revaluer
        prices = self._prices(valuer, moves)
        return staged(gains, holding, claims, moves, prices, repeats=self.usage.calls)

    def slopes(self, moves: Shift) -> Slopes:
        """Return the slopes in a lone scenario, of what is still held at the horizon."""
        if not self.carry:
            return self._slopes(moves, self.size)
        held = self.revaluer.holding
        worth = self._drift + held.today
        exercised = np.isclose(worth, [held.cap, held.floor], rtol=1e-12).any(axis=0)
        return self._slopes(moves, self.size * held.left * ~exercised)

    @functools.cached_property
    def no_move(self) -> Shift:
        """A lone scenario in which nothing moves."""
        return jax.tree.map(lambda leaf: leaf[:, :1], self._still)

    @functools.cached_property
    def greeks(self) -> Slopes:
        """Its slopes with no move."""
        return self.slopes(self.no_move)

    @abc.abstractmethod
    def ledger(self, currency: Int[Host, " positions"]) -> Ledger:
        """Return what adds up its results, given the number of each position's currency."""

    @abc.abstractmethod
    def _slopes(self, moves: Shift, size: Float[Host, " slots"]) -> Slopes: ...

    @functools.cached_property
    def _still(self) -> Shift:
        return self.own(self.at_rest)

    @functools.cached_property
    def _drift(self) -> Float[Host, " slots"]:
        """What each slot gains, per 100, from time alone."""
        return np.asarray(self.gains(self._still))[0, :, 0] if self.carry else 0.0 * self.live

    def _prices(self, valuer: Valuer, moves: Shift) -> Float[Array, "sets #slots scenarios"]:
        kernel = valuers.prices_in_float32 if self.usage.single_precision else valuers.prices
        return staged(kernel, valuer, moves._replace(default_time=None), repeats=self.usage.calls)

    def _in_batches(
        self, function: Callable[[Host], Array], count: int
    ) -> Float[Host, "sets slots probes"]:
        """Return a function of numbered probes, in batches that the scenarios' kernels take."""
        at_once = self._still.default.shape[1]
        batches = (np.arange(start, start + at_once) for start in range(0, count, at_once))
        parts = [np.asarray(function(probes.clip(max=count - 1))) for probes in batches]
        return np.concatenate(parts, axis=2)[:, :, :count]


@dataclass(frozen=True)
class CurveLot(Lot):
    """Positions that are each on one credit curve."""

    valuer: OnOneCurve

    @functools.cached_property
    def can_be_netted(self) -> bool:
        held = self.carry and self.carry.holding
        may_end = held and np.isfinite([held.floor[self.slots], held.cap[self.slots]]).any()
        return not may_end and can_be_netted(self.valuer)

    @functools.cached_property
    def netted(self) -> Netted:
        """Its positions netted by factor."""
        held, life = self.revaluer.holding, self.factors.life[self.owners]
        pieces, to_settlement = staged(pieces_of, self.valuer, self.size, held.left, life)
        return Netted(pieces, to_settlement, self._constant, self._defaults)

    @property
    def costly(self) -> bool:
        return any(group.costly for group in self.valuer.block.groups)

    def proxy(self, batches: list[Shift]) -> Proxy:
        """Return its positions as regressions on their prices in batches of drawn scenarios."""
        hazards, owner = self.factors.hazards[self.owners], self.valuer.block.owner

        def prices(moves: Shift) -> Float[Host, "slots scenarios"]:
            return np.asarray(self._prices(self.valuer, staged(step_by_step, moves, hazards)))[0]

        found = staged(regressions, batches, devices.in_parallel(prices, batches), owner)
        return Proxy(found, self.revaluer.holding, self.size, owner, self._defaults)

    def ledger(self, currency: Int[Host, " positions"]) -> Ledger:
        currencies = np.eye(currency.max() + 1)[currency[self.factors.first[self.owners]]]
        drift, counts = self._total(self.size * self._drift), self._total(1.0 * self.live)
        return Ledger(self.size, self.greeks, drift, counts, currencies)

    def _slopes(self, moves: Shift, size: Float[Host, " slots"]) -> Slopes:
        slots = np.flatnonzero(self.live)
        market, moves = take((self.valuer.market, moves), self.valuer.block.owner[slots])
        marks = take(self.valuer.marks, slots)
        found = self._by_position.map(valuers.position_slopes, market, marks, moves)

        def by_factor(per_100: Host) -> Host:
            return self._total((size[slots] * per_100.T).T, slots)

        slopes = jax.tree.map(by_factor, found)
        return slopes._replace(jump=self._jump) if self.carry else slopes

    @functools.cached_property
    def _jump(self) -> Float[Host, " owners"]:
        """What a default at once costs each factor, even if it would have matured."""
        at_once = self._held(np.array([_DEFAULT]), np.zeros((len(self.owners), 1)))[:, 0]
        return self._total(self.size * (at_once - self._drift))

    @functools.cached_property
    def _drift(self) -> Float[Host, " slots"]:
        if not self.carry:
            return 0.0 * self.live
        return self._held(np.array([_SURVIVAL]), np.zeros((len(self.owners), 1)))[:, 0]

    @functools.cached_property
    def _constant(self) -> Float[Any, " owners"]:
        """What each factor gains besides the value of what it has left."""
        held = self.revaluer.holding
        return self._total(self.size * (held.cash - held.today))

    @functools.cached_property
    def _defaults(self) -> Defaults:
        """If time passes, the full valuer values a default in the middle of each step."""
        life = self.factors.life[self.owners]
        if not self.carry:
            recovered = self._total(self.size * xp.asarray(staged(default_values, self.valuer)))
            return Defaults(life, self._constant[:, None], recovered[:, None])
        times = np.outer(life, (np.arange(DEFAULT_STEPS) + 0.5) / DEFAULT_STEPS)
        lost, expected = (
            self._total(self.size[:, None] * self._held(np.full(DEFAULT_STEPS, fate), times))
            for fate in (_NO_RECOVERY, _DEFAULT)
        )
        return Defaults(life, lost, expected - lost)

    def _held(
        self, fates: Int[Host, " probes"], times: Float[Host, "owners probes"]
    ) -> Float[Host, "slots probes"]:
        """Return the gains until the horizon, if nothing moves and each factor meets some fates."""
        _, holding, claims = self.revaluer

        def found(probes: Host) -> Array:
            moves = self._meeting(fates[probes])._replace(default_time=times[:, probes])
            prices = self._prices_by_fate[:, :, fates[probes]]
            return staged(gains, holding, claims, moves, prices, repeats=self.usage.calls)

        return self._in_batches(found, len(fates))[0]

    @functools.cached_property
    def _prices_by_fate(self) -> Float[Host, "1 slots fates"]:
        """A price at the horizon does not depend on when a default came, so one batch serves."""
        fates = np.arange(self._still.default.shape[1]).clip(max=_NO_RECOVERY)
        return np.asarray(self._prices(self.valuer, self._meeting(fates)))

    def _meeting(self, fates: Int[Host, " scenarios"]) -> Shift:
        fates = np.tile(fates, (len(self._still.default), 1))
        surprise = np.where(fates == _NO_RECOVERY, -1.0, 0.0)
        return self._still._replace(default=fates != _SURVIVAL, recovery_surprise=surprise)

    @functools.cached_property
    def _by_position(self) -> Batch:
        return Batch.of(self.factors.terms[self.slots[self.live]])

    def _total(self, values: Any, slots: Host | slice = slice(None)) -> Any:
        """Add up some slots' values by factor."""
        return totals(values, self.valuer.block.owner[slots], len(self.owners))


@dataclass(frozen=True)
class IndexLot(Lot):
    """Positions that are all on the names of one index."""

    valuer: OnNames

    def with_option_marks(self, marks: OptionMark | None) -> "IndexLot":
        if marks is None:
            return self
        return replace(self, valuer=replace(self.valuer, items=marks.on(self.valuer.items)))

    @functools.cached_property
    def jumps(self) -> Float[Host, "slots owners"]:
        """What each position gains, per 100, if each name alone defaults at once."""
        names = np.eye(len(self.owners), dtype=bool)

        def found(probes: Host) -> Array:
            alone = names[:, probes]
            return self.gains(self._still._replace(default=alone, default_time=1.0 * alone))

        with_default, spared = self._in_batches(found, len(names))
        return np.asarray(with_default - spared)

    def ledger(self, currency: Int[Host, " positions"]) -> Ledger:
        currencies = np.eye(currency.max() + 1)[currency[self.rows[:1]]]
        drift = np.atleast_1d(self.size @ self._drift)
        return Ledger(self.size, self.greeks, drift, 0 * drift, currencies)

    def _slopes(self, moves: Shift, size: Float[Host, " slots"]) -> Slopes:
        value, gradient = jax.device_get(staged(value_and_gradient, self.valuer, size, moves))
        # Rates move as the first name's do, so that name carries their slopes.
        rates = np.pad(gradient.rates[:1], ((0, len(self.owners) - 1), (0, 0)))
        return Slopes(value, gradient._replace(rates=rates), self.size @ self.jumps)


def lots_of(
    factors: RiskFactors, at_rest: Shift, usage: Usage, carry: Carry | None = None
) -> Iterator[Lot]:
    """Cut a group into lots. With a `carry`, the group is as it will be at the horizon."""
    if isinstance(factors, IndexFactors):
        yield index_lot(factors, at_rest, usage, carry)
        return
    terms = factors.terms
    today = carry.today.terms.valued_at(None) if carry else terms
    counts = np.maximum(terms.periods, today.periods)
    # Netted positions share the day on which they settle.
    first, owner = distinct_rows([factors.factor, start_times(terms)])
    shapes = _curve_shapes(factors) if usage.tight else np.zeros(1)
    kinds = distinct_rows([terms.layouts, today.layouts, shapes])[1]
    for kind in range(kinds.max() + 1):
        rows = np.flatnonzero(kinds == kind)
        shape = layout.in_lots(rows, counts, terms.layouts, owner, terms.lattice_years, usage.tight)
        earlier = [block for block, *_ in blocks(shape, today, owner)] if carry else []
        for number, (block, slots, mine) in enumerate(blocks(shape, terms, owner)):
            owners, marks = factors.factor[first[filled(mine)]], take(factors.marks, slots)
            model, scheme = take(factors.market, owners)
            model = alike_once(model) if usage.tight else model
            valuer = OnOneCurve(block, IssuerMarket(model, scheme), marks)
            claims = None
            if carry:
                market = take(carry.today.market, owners)
                claims = Claims(earlier[number], market, marks, np.ones(len(slots)))
            fields = slots, block.live, owners, at_rest, usage, carry, claims
            yield CurveLot(factors, valuer, *fields)


def index_lot(
    factors: IndexFactors, at_rest: Shift, usage: Usage, carry: Carry | None = None
) -> IndexLot:
    """Return a whole group of an index's positions as one lot."""
    slots, names, claims = np.arange(len(factors.rows)), np.arange(len(factors.weights)), None
    if carry:
        slot, name = np.indices((len(slots), len(names))).reshape(2, -1)
        block = Block([_stacked(carry.today.terms[slot])], name, np.ones(len(name), bool))
        shares = factors.weights / factors.weights.sum()
        claims = Claims(block, carry.today.market, None, shares[name])
    fields = slots, slots >= 0, names, at_rest, usage, carry, claims
    items, recovery = alike_once(_stacked(factors.terms)), xp.asarray(factors.index_recovery, float)
    return IndexLot(factors, OnNames(items, factors.basket, recovery), *fields)


def _curve_shapes(factors: RiskFactors) -> Int[Host, " #positions"]:
    """Number the positions by their rates and their hazards' tenors, which netted ones share.

    Those that too few have are taken together.
    """
    model = factors.market.model
    if tracing() or not isinstance(model, Intensity):
        return np.zeros(1, int)
    shapes = distinct_rows([model.rates, factors.hazard_times])[1][factors.factor]
    return np.where(np.bincount(shapes)[shapes] < _FEWEST_ALIKE, -1, shapes)


def _stacked(terms: Terms) -> Any:
    """Return instruments of one kind, in one of a few widths."""
    return terms.stacked(layout.usual_width(terms.periods))
