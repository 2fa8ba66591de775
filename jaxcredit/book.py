"""Many bonds, laid out so that a function of one bond runs fast on all of them.

Bonds are sorted by length and cut into chunks of a few fixed shapes. One long bond therefore pads
only its own chunk, and tomorrow's book reuses today's compiled kernels.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array

from jaxcredit import devices
from jaxcredit.instruments.cashflows import CashFlows
from jaxcredit.instruments.cds import count_premiums, premium_schedule
from jaxcredit.instruments.periods import count_periods
from jaxcredit.instruments.schedule import cash_flows, widen
from jaxcredit.instruments.terms import Terms
from jaxcredit.kernels import kernel_for, pack, place, vectorise
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import concatenate, take
from jaxcredit.progress import progress

# The payments in a chunk. Then those of a book with one width, where padding costs less than
# compiling more shapes: always up to the first number, and to the second if padding is moderate.
_BOND_PAYMENTS = 65_536, 200_000, 1_500_000
_CDS_PAYMENTS = 8_192, 1_000_000, 1_000_000
_PADDING = 4
_WIDTHS = np.array([16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 2560])
_TIGHT_WIDTHS = np.union1d(_WIDTHS, [8, 40, 56, 80])
_MIN_ROWS, _MAX_ROWS = 16, 1024
_WORTH_A_TRANSFER = 10_000


class _Chunk(NamedTuple):
    """`rows` name the bonds in `flows`; those past the first `size` repeat them, as padding."""

    rows: Host
    size: int
    flows: list[Array]
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    mesh: Mesh

    def unpacked(self) -> Any:
        return jax.tree.unflatten(self.structure, map(np.asarray, self.flows))


class Book(NamedTuple):
    """Some bonds and CDS, or any stacked trees. `rows` are their places among those first given.

    Chunks hold the leaves of each tree, since flattening it would cost as much as pricing it.
    """

    rows: Host
    chunks: list[_Chunk]
    order: Host

    @classmethod
    def _joining(cls, chunks: list[_Chunk]) -> "Book":
        rows = np.concatenate([np.zeros(0, int), *(chunk.rows[: chunk.size] for chunk in chunks)])
        order = np.argsort(rows)
        return cls(rows[order], chunks, order)

    @classmethod
    def from_terms(cls, terms: Terms, tight: bool = False) -> "Book":
        """Build every schedule. `tight` pads less and compiles more, for a book valued often."""
        kinds = terms.kinds
        chunks = [c for kind in np.unique(kinds) for c in _scheduled(terms, kinds == kind, tight)]
        return cls._joining(chunks)

    @classmethod
    def of(cls, stacked: Any, most_rows: int = _MAX_ROWS) -> "Book":
        """Cut trees of one shape into chunks."""
        rows = np.arange(len(jax.tree.leaves(stacked)[0]))
        height = _height(len(rows), most_rows)
        parts = np.split(rows, rows[height::height])
        return cls._joining([_chunk(part, take(stacked, part), height) for part in parts])

    def only(self, wanted: Host) -> "Book":
        """Return the book of the rows where `wanted` is true, in chunks of the same shapes.

        Shorter bonds fill the spare rows of a wider chunk, so the last few bonds take one call.
        """
        if wanted[self.rows].all():
            return self
        kept = [np.flatnonzero(wanted[chunk.rows[: chunk.size]]) for chunk in self.chunks]
        source = np.repeat(np.arange(len(kept)), [len(local) for local in kept])
        local, chunks = np.concatenate(kept), []
        trees = [chunk.unpacked() for chunk in self.chunks]
        bonds = np.array(list(map(_is_bullet, trees)))
        while source.size:
            widest, height = trees[source[0]], len(self.chunks[source[0]].rows)
            joining = bonds[source[:height]] if bonds[source[0]] else source[:height] == source[0]
            count, parts = joining.sum(), []
            for index in np.unique(source[:count]):
                chosen = local[:count][source[:count] == index]
                flows = take(trees[index], chosen)
                flows = flows if index == source[0] else widen(flows, widest.accruals.shape[1])
                parts.append((self.chunks[index].rows[chosen], flows))
            chunks.append(_chunk(*concatenate(parts), height))
            source, local = source[count:], local[count:]
        return self._joining(chunks)

    def map(
        self, function: Callable[..., Any], *arguments: Any, label: str = "", repeats: int = 1
    ) -> Any:
        """Apply `function(bond, *arguments)` to every bond, and stack the results in NumPy.

        `arguments` are trees of floats, indexed by `rows` or with a single row that all share.
        With a `label`, a terminal shows progress. `repeats` foretells how often the call is made.
        """
        with progress(label, len(self.rows)) as advance:
            calls = self._calls(function, arguments, repeats)
            waiting, results = iter(list(enumerate(calls))), [None] * len(calls)

            def run() -> None:
                for index, (kernel, inputs) in waiting:
                    results[index] = jax.tree.map(np.asarray, kernel(*inputs()))
                    advance(self.chunks[index].size)

            # Several devices already work on each chunk at once.
            lanes = min(devices.CORES, len(calls)) if self.chunks[0].mesh.size == 1 else 1
            helpers = [_threads().submit(run) for _ in range(lanes - 1)]
            run()
            for helper in helpers:
                helper.result()
        return self._gather(np, results)

    def _calls(
        self, function: Callable[..., Any], arguments: Any, repeats: int
    ) -> list[tuple[Any, Any]]:
        """Return, for each chunk, the jitted kernel of `map` and a function for its input."""
        leaves, structure = jax.tree.flatten(arguments)
        leaves = [np.asarray(leaf) for leaf in leaves]
        shapes = tuple((1 if len(leaf) == 1 else -1, *leaf.shape[1:]) for leaf in leaves)
        common, mesh = pack([leaf for leaf in leaves if len(leaf) == 1]), self.chunks[0].mesh
        if common.size > _WORTH_A_TRANSFER:
            common = place(common, mesh, by_row=False)

        def inputs(chunk: _Chunk) -> tuple[Any, ...]:
            own = pack([leaf.take(chunk.rows, axis=0) for leaf in leaves if len(leaf) > 1])
            return chunk.flows, own if own.size else np.zeros((len(chunk.rows), 0)), common

        kernels, calls = {}, []
        for chunk in self.chunks:
            if (kind := (chunk.structure, chunk.shapes)) not in kernels:
                kernel = kernel_for(function, chunk.structure, structure, shapes, mesh)
                example = functools.partial(inputs, chunk)
                kernels[kind] = kernel.version(chunk.shapes, example, len(self.chunks), repeats)
            calls.append((kernels[kind], functools.partial(inputs, chunk)))
        return calls

    def trace(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Do as `map` does, but within a JAX transformation."""
        leaves, structure = jax.tree.flatten(arguments)
        results = [
            vectorise(function, chunk.structure, structure, chunk.flows, take(leaves, chunk.rows))
            for chunk in self.chunks
        ]
        return self._gather(jnp, results)

    def payments(self) -> list[tuple[Host, Host]]:
        """Return each bond's coupons and its principal, each a row of times over one of amounts."""
        bonds: list[tuple[Host, Host]] = []
        for chunk in self.chunks:
            flows = chunk.unpacked()
            parts = (
                np.stack([p.times, p.amounts], axis=1)[: chunk.size]
                for p in (flows.coupons, flows.principal)
            )
            bonds += zip(*parts, strict=True)
        return [bonds[index] for index in self.order]

    def _gather(self, numpy: ModuleType, results: list[Any]) -> Any:
        def join(*parts: Any) -> Any:
            return numpy.concatenate([p[: c.size] for p, c in zip(parts, self.chunks, strict=True)])

        return jax.tree.map(lambda *parts: join(*parts).take(self.order, axis=0), *results)


def scheduler(terms: Terms) -> tuple[Callable[[Terms], Host], Callable[[Terms, int], Any]]:
    """Return how to count and to build the payments of instruments of one kind."""
    return (count_premiums, premium_schedule) if terms.cds[0] else (count_periods, cash_flows)


def padded_widths(counts: Any, tight: bool = False) -> Any:
    """Return the widths to which these numbers of payments are padded."""
    widths = _TIGHT_WIDTHS if tight else _WIDTHS
    return widths[np.searchsorted(widths, counts)]


def _scheduled(terms: Terms, wanted: Host, tight: bool) -> list[_Chunk]:
    """Return the wanted rows in chunks, the longest first."""
    rows = np.flatnonzero(wanted)
    count, schedule = scheduler(terms[rows[:1]])
    counts, payments = count(terms[rows]), _CDS_PAYMENTS if terms.cds[rows[0]] else _BOND_PAYMENTS
    waiting, chunks = np.argsort(-counts, kind="stable"), []
    padded = len(rows) * counts.max()
    small = not tight and padded <= np.clip(_PADDING * counts.sum(), *payments[1:])
    while waiting.size:
        width = int(padded_widths(counts.max() if small else counts[waiting[0]], tight))
        height = _height(len(rows), np.clip(payments[0] // width, _MIN_ROWS, _MAX_ROWS))
        first, waiting = np.split(waiting, [height])
        chunks.append(_chunk(rows[first], schedule(terms[rows[first]], width), height))
    return chunks


def _is_bullet(flows: Any) -> bool:
    plain = isinstance(flows, CashFlows) and flows.floating is None and flows.calls is None
    return plain and flows.principal.times.shape[1] == 1


def _height(rows: int, most: int) -> int:
    height, count = min(most, max(1 << (rows - 1).bit_length(), _MIN_ROWS)), devices.mesh().size
    return -(-height // count) * count


def _chunk(rows: Host, flows: Any, height: int) -> _Chunk:
    padded, (leaves, structure) = np.arange(height) % len(rows), jax.tree.flatten(flows)
    leaves, mesh = [leaf[padded] for leaf in leaves], devices.mesh()
    placed = place(leaves, mesh, by_row=True)
    return _Chunk(rows[padded], len(rows), placed, structure, tuple(a.shape for a in leaves), mesh)


@functools.cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(devices.CORES)
