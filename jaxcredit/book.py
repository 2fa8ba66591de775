"""Many bonds, laid out so that a function of one bond runs fast on all of them.

Bonds are sorted by length and cut into chunks of a few fixed shapes. One long bond therefore pads
only its own chunk, and tomorrow's book reuses today's compiled kernels.
"""

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.cashflows import CashFlows
from jaxcredit.instruments.schedule import cash_flows, count_periods
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.compilation import compile_kernel
from jaxcredit.progress import progress

Tree = TypeVar("Tree")

_CHUNK_PAYMENTS = 32_768
# In a small book, padding to one shape costs less than compiling a second.
_SMALL_BOOK_PAYMENTS = 200_000
_MIN_WIDTH = 16
_MIN_ROWS = 16


class _Chunk(NamedTuple):
    """`rows` name the bonds in `flows`; those past the first `size` repeat them, as padding."""

    rows: Host
    size: int
    flows: CashFlows


class Book(eqx.Module):
    """The cash flows of some bonds. `rows` are their places among the bonds first given."""

    rows: Host
    chunks: list[_Chunk]

    @classmethod
    def from_terms(cls, terms: Terms) -> "Book":
        """Build every bond's schedule."""
        counts = count_periods(terms)
        waiting, chunks = np.argsort(-counts, kind="stable"), []
        small = len(terms) * counts.max() <= _SMALL_BOOK_PAYMENTS
        while waiting.size:
            width = _power_of_two(max(counts.max() if small else counts[waiting[0]], _MIN_WIDTH))
            height = max(min(_CHUNK_PAYMENTS // width, _power_of_two(len(terms))), _MIN_ROWS)
            rows, waiting = waiting[:height], waiting[height:]
            chunks.extend(_cut(rows, cash_flows(terms[rows], width), height))
        return cls(np.arange(len(terms)), chunks)

    def only(self, wanted: Host) -> "Book":
        """Return the book of the rows where `wanted` is true, in chunks of the same shapes."""
        if wanted[self.rows].all():
            return self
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
        return Book(self.rows[wanted[self.rows]], chunks)

    def map(self, function: Callable[..., Any], *arguments: Any, label: str = "") -> Any:
        """Apply `function(bond, *arguments)` to every bond, and stack the results in NumPy.

        Each array in `arguments` is indexed by `rows`, or has a single row that all bonds share.
        With a `label`, a terminal shows progress.
        """
        kernel = _compiled(function)
        leaves, structure = jax.tree.flatten(arguments)
        with progress(label, len(self.rows)) as advance:

            def run(chunk: _Chunk) -> Any:
                given = jax.tree.unflatten(structure, take(leaves, chunk.rows))
                result = jax.device_get(kernel(chunk.flows, *given))
                advance(chunk.size)
                return result

            return self._gather(np, list(_threads().map(run, self.chunks)))

    def trace(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Do as `map` does, but within a JAX transformation."""
        results = [_vectorise(function, c.flows, *take(arguments, c.rows)) for c in self.chunks]
        return self._gather(jnp, results)

    def _gather(self, numpy: ModuleType, results: list[Any]) -> Any:
        def join(*parts: Any) -> Any:
            return numpy.concatenate([p[: c.size] for p, c in zip(parts, self.chunks, strict=True)])

        order = numpy.argsort(join(*(chunk.rows for chunk in self.chunks)))
        return jax.tree.map(lambda *parts: join(*parts)[order], *results)


def take(stacked: Tree, rows: Host) -> Tree:
    """Return those rows of every array, but leave an array of one shared row as it is."""
    taken: Tree = jax.tree.map(lambda x: x if len(x) == 1 else x[rows], stacked)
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


def _vectorise(function: Callable[..., Any], *arguments: Any) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    axes = [None if len(leaf) == 1 else 0 for leaf in leaves]
    leaves = [leaf[0] if len(leaf) == 1 else leaf for leaf in leaves]
    return jax.vmap(lambda *row: function(*jax.tree.unflatten(structure, row)), axes)(*leaves)


@functools.cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    return compile_kernel(functools.partial(_vectorise, function))


@functools.cache
def _threads() -> ThreadPoolExecutor:
    # XLA barely spreads one small kernel over cores, so chunks run, and compile, side by side.
    return ThreadPoolExecutor(os.cpu_count())


def _power_of_two(at_least: int) -> int:
    return 1 << int(at_least - 1).bit_length()
