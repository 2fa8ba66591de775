"""What a kernel sees: a block of instruments, and its arguments packed for one transfer."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxcredit.engine import cache
from jaxcredit.engine.compilation import Kernel
from jaxcredit.engine.layout import Turn
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.intensity import GriddedIntensity, Intensity, grid_of
from jaxcredit.numerics.arrays import fusion_barrier
from jaxcredit.numerics.batched import first_row, over_rows, take
from jaxcredit.numerics.choice import chosen

_FEW = 8
OWNER, ROW, COMMON = range(3)
"""An argument has a row for each owner, one for each instrument, or a single one."""


class Block(NamedTuple):
    """Instruments in `groups`, each a stack of one kind and width.

    Their rows are counted through the groups. Each row has an `owner`, such as its credit curve,
    and is `live` unless it is padding.
    """

    groups: list[Any]
    owner: Any
    live: Any
    turn: Turn | None = None

    def map(self, function: Callable[..., Any], *by_row: Any) -> Any:
        """Return `function(instrument, *row)` for each row of some batched pytrees.

        One of those may hold a `OneOf`.
        """
        if not self.groups:
            return over_rows(lambda _, *row: function(*row), (self.live, *by_row))
        return chosen(lambda *rows: _joined(self._by_group(function, rows)), *by_row)

    def map_where(self, wanted: Array, function: Callable[..., Any], *by_row: Any) -> Any:
        """Do as `map`, but skip `costly` rows that are not wanted, which then give zeros.

        A row is costly if its instrument says so, or one of its arguments does.
        """
        wanted &= self.live
        return chosen(lambda *rows: _joined(self._by_group(function, rows, wanted)), *by_row)

    def remade(self, function: Callable[..., Any], *by_row: Any) -> tuple["Block", Any]:
        """Do as `map`, for a function that returns a new instrument beside its result."""
        groups, parts = zip(*self._by_group(function, by_row), strict=True)
        return self._replace(groups=list(groups)), _joined(parts)

    def _by_group(
        self, function: Callable[..., Any], by_row: Any, wanted: Array | None = None
    ) -> list[Any]:
        def part(group: Any, start: int, end: int) -> Any:
            mine = group, *jax.tree.map(lambda a: a if len(a) == 1 else a[start:end], by_row)
            if wanted is not None and any(getattr(tree, "costly", False) for tree in mine):
                return _few_at_a_time(function, mine, wanted[start:end])
            return over_rows(function, mine)

        return list(map(part, self.groups, self._edges, self._edges[1:]))

    @property
    def _edges(self) -> list[int]:
        return [0, *itertools.accumulate(len(jax.tree.leaves(g)[0]) for g in self.groups)]

    def total(self, by_row: Array, owners: int) -> Array:
        """Add up each owner's live rows."""
        places = jnp.where(self.live, self.owner, owners)
        return jax.ops.segment_sum(by_row, places, owners, mode="drop")

    def in_turns(self, advance: Callable[..., Any], waiting: Any, state: Any, given: Any) -> Any:
        """Repeat `state = advance(block, state, given)` until no owner is `waiting(state[0])`.

        `state` and `given` are pairs: by owner, and by row. Each turn gets only a few owners that
        are waiting, so that those which have finished cost nothing while the slowest goes on.
        """
        count, turn = len(waiting(state[OWNER])), self.turn
        if turn is None or (count <= turn.owners and len(self.live) <= turn.rows):
            return jax.lax.while_loop(
                lambda now: waiting(now[OWNER]).any(), lambda now: advance(self, now, given), state
            )
        # As two matrices, the state takes two gathers and two scatters.
        pack = jax.vmap(lambda row: ravel_pytree(row)[0])
        unpack = [jax.vmap(ravel_pytree(first_row(side))[1]) for side in state]
        groups = [slice(*ends) for ends in itertools.pairwise(self._edges)]
        sizes = self.total(jnp.ones_like(self.owner), count)

        def take_turn(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            wanted, packed = carry
            rank, room = jnp.cumsum(wanted) - 1, jnp.cumsum(sizes * wanted) <= turn.rows
            picked = wanted & room & (rank < turn.owners)
            mine, owners = picked[self.owner] & self.live, _first(picked, turn.owners)
            places = [_first(mine[group], turn.rows) for group in groups]
            rows = jnp.hstack([p + g.start * (p >= 0) for p, g in zip(places, groups, strict=True)])
            # Padding repeats the first row, and is left out of the results.
            items = list(map(take, self.groups, (p.clip(0) for p in places)))
            block = Block(items, (rank * picked)[self.owner[rows.clip(0)]], rows >= 0)
            both = owners.clip(0), rows.clip(0)
            before = [f(take(a, at)) for f, a, at in zip(unpack, packed, both, strict=True)]
            after = advance(block, before, list(map(take, given, both)))
            packed = list(map(_put, packed, (owners, rows), map(pack, after)))
            return _put(wanted, owners, waiting(after[OWNER])), packed

        start = waiting(state[OWNER]), list(map(pack, state))
        packed = jax.lax.while_loop(lambda carry: carry[0].any(), take_turn, start)[1]
        return tuple(f(matrix) for f, matrix in zip(unpack, packed, strict=True))

    def value(
        self,
        function: Callable[..., Any],
        market: Callable[..., Any],
        *by_owner: Any,
        by_row: tuple[Any, ...] = (),
        reused: bool = True,
    ) -> Any:
        """Return `function(instrument, model, scheme, *row)` on its owner's `market(*row)`.

        The function also gets the instrument's own rows of any trees `by_row`, after its owner's.
        What an owner's instruments share, the integration grid of its curves, is computed once.
        It is `reused` if the call is in a loop that moves the curves, but not their nodes.
        """
        by_owner = fusion_barrier(by_owner)
        grids = over_rows(lambda *row: grid_of(market(*row)[0]), by_owner)
        joined = fusion_barrier(jax.tree.map(jnp.ravel, grids))

        def one(item: Any, owner: Array, *row: Any) -> Any:
            model, scheme = IssuerMarket(*market(*row[: len(by_owner)]))
            if grids is not None and isinstance(model, Intensity):
                offset = owner * (len(grids.onward) > 1) * grids.onward.shape[1]
                grid = joined._replace(offset=offset)
                model = GriddedIntensity(model.rates, model.hazard, grid, reused)
            return function(item, model, scheme, *row)

        return self.map(one, self.owner, *take(by_owner, self.owner), *by_row)


def _few_at_a_time(function: Callable[..., Any], arguments: Any, wanted: Array) -> Any:
    run = jax.jit(lambda rows: over_rows(function, take(arguments, rows.clip(0))))

    def advance(state: tuple[Array, Any]) -> tuple[Array, Any]:
        left, results = state
        rows = _first(left, _FEW)
        found = jax.tree.map(lambda whole, new: _put(whole, rows, new), results, run(rows))
        return _put(left, rows, jnp.zeros(len(rows), bool)), found

    shapes = run.eval_shape(_first(wanted, _FEW))
    zeros = jax.tree.map(lambda a: jnp.zeros((len(wanted), *a.shape[1:]), a.dtype), shapes)
    return jax.lax.while_loop(lambda state: state[0].any(), advance, (wanted, zeros))[1]


def _first(marked: Array, most: int) -> Array:
    """Return the first places that are marked, and then -1."""
    counts = fusion_barrier(jnp.cumsum(marked, dtype=jnp.int32))
    ranks = jnp.arange(min(most, len(marked)), dtype=jnp.int32)
    places = jnp.sum(counts[None] <= ranks[:, None], axis=1, dtype=jnp.int32)
    return jnp.where(places < len(marked), places, -1)


def _put(whole: Array, rows: Array, values: Array) -> Array:
    return whole.at[rows].set(values, mode="drop", wrap_negative_indices=False)


def _joined(parts: Any) -> Any:
    if len(parts) == 1:
        return parts[0]
    return jax.tree.map(lambda *leaves: jnp.concatenate(fusion_barrier(leaves)), *parts)


@functools.cache
def kernel_for(
    function: Callable[..., Any],
    by_block: bool,
    block: Any,
    rest: Any,
    leaves: Any,
    platform: str,
    chunk_scale: int,
) -> Kernel:
    """Return the kernel of `Batch.apply` or, unless `by_block`, of `Batch.map`.

    `block` and `rest` are tree structures. `leaves` give each argument's pack, shape and type.
    A function may size its loops by the `chunk_scale`, so each has a kernel of its own.
    """

    def kernel(arrays: list[Array], packs: list[Array]) -> Any:
        arguments, packs = [], list(packs)
        for pack, shape, boolean in leaves:
            leaf, packs[pack] = jnp.split(packs[pack], [math.prod(shape)], axis=1)
            arguments.append((leaf != 0 if boolean else leaf).reshape(len(leaf), *shape))
        trees = jax.tree.unflatten(block, arrays), *jax.tree.unflatten(rest, arguments)
        return call(function, by_block, *trees)

    name = cache.name_of(function, block, rest)
    return Kernel(kernel, name and f"{name} {by_block} {leaves} {chunk_scale}", platform)


def call(
    function: Callable[..., Any], by_block: bool, block: Block, by_owner: Any, by_row: Any
) -> Any:
    """Return a block's results by owner and by row."""
    return function(block, *by_owner, *by_row) if by_block else (None, block.map(function, *by_row))
