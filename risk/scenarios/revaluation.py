"""Full revaluation of a book under numbered scenarios, in batches of one shape."""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.bundles import Bundle, Bundles
from jaxcredit.calibrate import Move, Shifted
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import shared
from jaxcredit.pricing import Instrument, default_value, price
from jaxcredit.schemes import Scheme

from .sleeves import ScenarioSet, Shock, Sleeve

_BATCH_VALUES = 2**20
_WORTH_MORE_SHAPES = 2_000_000
_BATCH_SCENARIOS = 32, 64
# Prices that are worked out side by side: enough to vectorise, and few enough to stay in cache.
_AT_ONCE = 4096
_SUMS = "pnl", "greeks_pnl", "default_pnl", "defaults"

_Change = tuple[Shock, Host]
"""A sleeve's shocks, and the changes in its prices, with a row for each position."""


class Slopes(NamedTuple):
    """By unit, in currency: the value, its gradient, and the jump to default."""

    value: Host
    gradient: Move
    jump: Host


@dataclass(frozen=True)
class Revaluation:
    """All that a worker needs. `currency` numbers each position's. What is cached stays here."""

    sleeves: list[Sleeve]
    source: ScenarioSet
    currency: Host
    single_precision: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def books(self) -> list[Book]:
        """Each sleeve's cash flows, by position."""
        return [Book.from_terms(sleeve.terms) for sleeve in self.sleeves]

    @functools.cached_property
    def bundles(self) -> list[Bundles]:
        """Each sleeve's cash flows, by unit."""
        count = len(self.source.names)
        return [
            Bundles.of(sleeve.terms, sleeve.unit, len(sleeve.unit) * count > _WORTH_MORE_SHAPES)
            for sleeve in self.sleeves
        ]

    @functools.cached_property
    def batch(self) -> int:
        """The scenarios in one call, which bounds the memory whatever their number."""
        fewest, most = _BATCH_SCENARIOS
        roomy = len(self.source.names) > fewest and len(self.currency) * most <= _BATCH_VALUES
        return most if roomy else fewest

    def totals(self, numbers: Host) -> dict[str, pl.DataFrame]:
        """Return a row for each scenario and currency."""
        currencies, greeks = np.eye(self.currency.max() + 1), self._greeks

        def add_up(_: Host, changes: list[_Change]) -> Host:
            sums: Any = 0
            for sleeve, (shock, change), slopes in zip(self.sleeves, changes, greeks, strict=True):
                by_unit = (sleeve.members @ change).T
                linear = np.einsum("suk,uk->su", shock.hazards, slopes.gradient.x[:, :-1])
                linear += shock.recovery * slopes.gradient.x[:, -1]
                linear += np.einsum("suk,uk->su", shock.rates, slopes.gradient.rates, optimize=True)
                predicted = np.where(shock.default, slopes.jump, linear)
                count = shock.default * np.bincount(sleeve.unit)
                measures = by_unit, predicted, by_unit * shock.default, count
                sums += np.stack(measures) @ currencies[self.currency[sleeve.first]]
            return sums

        sums = np.hstack(list(self._by_batch(add_up, numbers))).reshape(len(_SUMS), -1)
        keys = {
            "number": numbers.repeat(len(currencies)),
            "currency": np.tile(np.arange(len(currencies)), len(numbers)),
        }
        return {"pnl": pl.DataFrame(keys | dict(zip(_SUMS, sums, strict=True)))}

    def weighted(self, chunk: tuple[Host, Host]) -> Host:
        """Return each position's sum over some numbered scenarios, for each row of weights."""
        numbers, weights = chunk

        def add_up(places: Host, changes: list[_Change]) -> Host:
            sums = np.zeros((len(self.currency), len(weights)))
            for sleeve, (_, change) in zip(self.sleeves, changes, strict=True):
                sums[sleeve.rows] = sleeve.size[:, None] * (change @ weights[:, places].T)
            return sums

        return functools.reduce(np.add, self._by_batch(add_up, numbers))

    def slopes(self, shocks: list[Shock]) -> list[Slopes]:
        """Return each sleeve's slopes after its one shock."""
        results = []
        for sleeve, book, shock in zip(self.sleeves, self.books, shocks, strict=True):
            found = book.map(_slopes, sleeve.fitted, sleeve.unit, shared(shock))
            results.append(Slopes(*jax.tree.map(sleeve.members.dot, found)))
        return results

    @functools.cached_property
    def _greeks(self) -> list[Slopes]:
        return self.slopes([s.shock(np.zeros((1, *s.rate_times.shape))) for s in self.sleeves])

    @functools.cached_property
    def _today(self) -> list[Host]:
        """Today's prices, from the scenarios' own kernel, so that no move gives exactly nothing."""
        like = self.source.shocks(np.zeros(self.batch, dtype=int), self.sleeves)
        return [prices[:, :1] for prices in self._prices(jax.tree.map(np.zeros_like, like))]

    def _by_batch(
        self, add_up: Callable[[Host, list[_Change]], Host], numbers: Host
    ) -> Iterator[Host]:
        """Yield `add_up` of each batch's places among the numbers, and each sleeve's change."""
        today = self._today

        def revalue(places: Host) -> Host:
            shocks = self.source.shocks(np.resize(numbers[places], self.batch), self.sleeves)
            changes = [
                (Shock(*(part[: len(places)] for part in shock)), new[:, : len(places)] - old)
                for shock, new, old in zip(shocks, self._prices(shocks), today, strict=True)
            ]
            return add_up(places, changes)

        places = np.arange(len(numbers))
        # One batch is drawn and added up while another is priced.
        with ThreadPoolExecutor(2) as pool:
            yield from pool.map(revalue, np.split(places, places[self.batch :: self.batch]))

    def _prices(self, shocks: list[Shock]) -> list[Host]:
        kernel = _prices_in_float32 if self.single_precision else _prices
        calls = len(self.source.names) // self.batch + 2
        return [
            bundles.map(kernel, sleeve.by_unit, shock, repeats=calls)
            for sleeve, bundles, shock in zip(self.sleeves, self.bundles, shocks, strict=True)
        ]


def _market(fitted: Shifted, shock: Shock) -> tuple[Model, Scheme]:
    return fitted.moved(_move(shock))


def _move(shock: Shock) -> Move:
    return Move(jnp.append(shock.hazards, shock.recovery), shock.rates, 0 * shock.recovery)


def _value(instrument: Instrument, model: Model, scheme: Scheme, _: Shifted, shock: Shock) -> Array:
    inputs = instrument, model.prepared(), scheme
    return jnp.where(shock.default > 0, default_value(*inputs), price(*inputs))


def _prices(bundle: Bundle, fitted: Shifted, shocks: Shock) -> Array:
    """Return a row for each position of the bundle, and a column for each scenario."""
    scenarios, positions = len(shocks.rates), sum(len(units) for _, units in bundle.groups)
    at_once = min(1 << max(_AT_ONCE // positions, 1).bit_length() - 1, scenarios)
    revalue = functools.partial(bundle.apply, _value, _market, fitted)
    return jax.lax.map(revalue, shocks, batch_size=at_once if at_once > 1 else None).T


def _prices_in_float32(*arguments: Any) -> Array:
    narrow = jax.tree.map(
        lambda leaf: leaf.astype(jnp.float32 if leaf.dtype == float else jnp.int32), arguments
    )
    with jax.enable_x64(False):
        return _prices(*narrow)


def _slopes(
    instrument: Instrument, fitted: Shifted, unit: Array, shock: Shock
) -> tuple[Array, Move, Array]:
    move = _move(Shock(*(part[0, 0 if part.shape[1] == 1 else unit.astype(int)] for part in shock)))
    value, gradient = jax.value_and_grad(lambda move: price(instrument, *fitted.moved(move)))(move)
    return value, gradient, default_value(instrument, fitted.model, fitted.scheme) - value
