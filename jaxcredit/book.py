"""Many bonds, laid out so that a function of one bond runs fast on all of them.

Bonds are sorted by length and cut into chunks of a few fixed shapes. One long bond therefore pads
only its own chunk, and tomorrow's book reuses today's compiled kernels.
"""

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxcredit.instruments.cashflows import CashFlows
from jaxcredit.instruments.schedule import cash_flows, count_periods
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.compilation import compile_kernel

Tree = TypeVar("Tree")

_CHUNK_PAYMENTS = 32_768
_MIN_WIDTH = 16
_MIN_ROWS = 16


class _Chunk(NamedTuple):
    """`rows` name the bonds in `flows`; those past the first `size` repeat them, as padding."""

    rows: Host
    size: int
    flows: CashFlows


@dataclass(frozen=True)
class Book:
    """The cash flows of `size` bonds."""

    size: int
    chunks: list[_Chunk]

    @classmethod
    def from_terms(cls, terms: Terms) -> "Book":
        """Build every bond's schedule."""
        counts = count_periods(terms)
        waiting, chunks = np.argsort(-counts, kind="stable"), []
        while waiting.size:
            width = _power_of_two(max(counts[waiting[0]], _MIN_WIDTH))
            height = max(min(_CHUNK_PAYMENTS // width, _power_of_two(len(terms))), _MIN_ROWS)
            rows, waiting = waiting[:height], waiting[height:]
            chunks.extend(_cut(rows, cash_flows(terms[rows], width), height))
        return cls(len(terms), chunks)

    def only(self, wanted: Host) -> "Book":
        """Return the book with only the wanted bonds computed, in chunks of the same shapes."""
        by_shape: dict[tuple[int, ...], list[tuple[Host, CashFlows]]] = {}
        for chunk in self.chunks:
            kept = np.flatnonzero(wanted[chunk.rows[: chunk.size]])
            part = jax.tree.map(lambda leaf, kept=kept: np.asarray(leaf)[kept], chunk.flows)
            by_shape.setdefault(chunk.flows.accruals.shape, []).append((chunk.rows[kept], part))
        chunks = [
            chunk
            for (height, _), parts in by_shape.items()
            for chunk in _cut(*concatenate(parts), height)
        ]
        return Book(self.size, chunks)

    def map(self, function: Callable[..., Tree], *arguments: Any) -> Tree:
        """Apply `function(bond, *arguments)` to every bond, and stack the results in NumPy.

        Each array in `arguments` has a row for each bond, or a single row that all share.
        Bonds left out by `only` get NaN.
        """
        kernel = _vectorised(function)
        leaves, structure = jax.tree.flatten(arguments)

        def run(chunk: _Chunk) -> Any:
            given = jax.tree.unflatten(structure, take(leaves, chunk.rows))
            return jax.device_get(kernel(chunk.flows, given))

        def assemble(*parts: Host) -> Host:
            whole = np.full((self.size, *parts[0].shape[1:]), np.nan)
            for chunk, part in zip(self.chunks, parts, strict=True):
                whole[chunk.rows[: chunk.size]] = part[: chunk.size]
            return whole

        results: Tree = jax.tree.map(assemble, *_threads().map(run, self.chunks))
        return results


def take(stacked: Tree, rows: Host) -> Tree:
    """Return those rows of every array, but leave an array of one shared row as it is."""
    taken: Tree = jax.tree.map(lambda x: x if len(x) == 1 else np.asarray(x)[rows], stacked)
    return taken


def shared(tree: Tree) -> Tree:
    """Return the tree as a single row for all bonds to share."""
    row: Tree = jax.tree.map(lambda leaf: np.asarray(leaf)[None], tree)
    return row


def concatenate(stacks: list[Tree]) -> Tree:
    """Join stacked trees, row after row."""
    joined: Tree = jax.tree.map(lambda *leaves: np.concatenate(leaves), *stacks)
    return joined


def _cut(rows: Host, flows: CashFlows, height: int) -> Iterator[_Chunk]:
    for start in range(0, len(rows), height):
        local = np.arange(start, min(start + height, len(rows)))
        padded = np.resize(local, height)
        on_device = jax.device_put(jax.tree.map(lambda leaf, padded=padded: leaf[padded], flows))
        yield _Chunk(rows[padded], len(local), on_device)


@functools.cache
def _vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    def kernel(bonds: CashFlows, arguments: tuple[Any, ...]) -> Any:
        leaves, structure = jax.tree.flatten((bonds, *arguments))
        axes = [None if len(leaf) == 1 else 0 for leaf in leaves]
        leaves = [leaf[0] if len(leaf) == 1 else leaf for leaf in leaves]
        return jax.vmap(lambda *row: function(*jax.tree.unflatten(structure, row)), axes)(*leaves)

    return compile_kernel(kernel)


@functools.cache
def _threads() -> ThreadPoolExecutor:
    # XLA barely spreads one small kernel over cores, so chunks run, and compile, side by side.
    return ThreadPoolExecutor(os.cpu_count())


def _power_of_two(at_least: int) -> int:
    return 1 << int(at_least - 1).bit_length()
