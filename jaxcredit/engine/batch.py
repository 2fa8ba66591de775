"""The one way to run a function on many instruments: in blocks, on every core or device."""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from jaxcredit.engine import devices, layout
from jaxcredit.engine.kernels import COMMON, OWNER, ROW, Block, call, kernel_for
from jaxcredit.engine.progress import progress
from jaxcredit.engine.stages import staged
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host, namespace
from jaxcredit.numerics.batched import take
from jaxcredit.numerics.either import tracing, xp

# A lattice is a small loop among many operations that run once, so it repays optimising this much
# sooner than its average operation suggests.
_COSTLY = 16


class _Chunk(NamedTuple):
    """A block on its device, kept flat, since flattening it would cost as much as pricing it."""

    owners: Host
    rows: Host
    arrays: list[Any]
    structure: Any
    shapes: tuple[Any, ...]
    device: Any
    costly: bool


class Batch(NamedTuple):
    """Instruments in chunks. `places` say where each owner's and row's results are among theirs.

    Arguments are batched pytrees. Results are NumPy arrays or, within a JAX transformation, traced.
    """

    chunks: list[_Chunk]
    places: tuple[Host, Host]

    @classmethod
    def of(cls, terms: Terms, tight: bool = False) -> "Batch":
        """Build every schedule. `tight` pads less and compiles more, for a book valued often."""
        return cls._built(layout.by_length(terms.periods, terms.layouts, tight), terms)

    @classmethod
    def beside(cls, terms: Terms, owner: Host, most: int) -> "Batch":
        """Put each owner's rows side by side, for `Block.value`, in blocks of up to `most` rows."""
        layouts = layout.shared_out(terms.periods, terms.layouts, owner, most)
        return cls._built(layouts, terms, owner)

    @classmethod
    def by_owner(cls, terms: Terms, owner: Host, most: int = 1024) -> "Batch":
        """Keep all of an owner's rows in one block, of about `most` rows, for `Block.total`."""
        layouts = layout.whole_owners(terms.periods, terms.layouts, owner, most)
        return cls._built(layouts, terms, owner)

    @classmethod
    def _built(
        cls, layouts: Iterable[layout.Layout], terms: Terms | None, owner: Host | None = None
    ) -> "Batch":
        chunks, used, placed = list[_Chunk](), devices.in_use(), list[tuple[Host, Host]]()
        for block, rows, owners in (one for own in layouts for one in blocks(own, terms, owner)):
            leaves, structure = jax.tree.flatten(block)
            device, shapes = used[len(chunks) % len(used)], (len(owners), *map(np.shape, leaves))
            with jax.core.eval_context():
                leaves = jax.device_put(leaves, device)
            costly = any(item.costly for item in block.groups)
            chunks.append(_Chunk(filled(owners), rows, leaves, structure, shapes, device, costly))
            placed.append((owners, np.where(block.live, rows, -1)))
        owners, rows = (np.concatenate(indices) for indices in zip(*placed, strict=True))
        return cls(chunks, (_places(owners), _places(rows)))

    def tiled(self, copies: int) -> "Batch":
        """Return all the owners and rows that many times over, on the same blocks and kernels."""
        owners, rows = map(len, self.places)
        chunks = [
            chunk._replace(owners=chunk.owners + copy * owners, rows=chunk.rows + copy * rows)
            for copy in range(copies)
            for chunk in self.chunks
        ]

        def places(side: int) -> Host:
            results = sum(len((chunk.owners, chunk.rows)[side]) for chunk in self.chunks)
            return np.add.outer(results * np.arange(copies), self.places[side]).ravel()

        return Batch(chunks, (places(OWNER), places(ROW)))

    def map(
        self, function: Callable[..., Any], *by_row: Any, label: str = "", repeats: int = 1
    ) -> Any:
        """Return `function(instrument, *row)` for every row. With a `label`, show progress.

        `repeats` foretells how often the call is made, and so whether optimising it pays.
        """
        return self._run(function, False, ((), by_row), label, repeats)[ROW]

    def apply(
        self,
        function: Callable[..., tuple[Any, Any]],
        by_owner: tuple[Any, ...],
        by_row: tuple[Any, ...] = (),
        label: str = "",
        repeats: int = 1,
    ) -> tuple[Any, Any]:
        """Return what `function(block, *by_owner, *by_row)` does: results by owner, and by row."""
        return self._run(function, True, (by_owner, by_row), label, repeats)

    def remade(self, function: Callable[..., Any], *by_row: Any) -> "Batch":
        """Return the batch of `function(instrument, *row)`, which keeps each one's shapes."""

        def chunk(old: _Chunk) -> _Chunk:
            block = jax.tree.unflatten(old.structure, old.arrays)
            new = staged(_remade, Partial(function), block, take(by_row, old.rows))
            return old._replace(arrays=jax.tree.leaves(new))

        return self._replace(chunks=list(map(chunk, self.chunks)))

    def instruments(self) -> list[Any]:
        """Return each row's instrument, in NumPy arrays."""
        blocks = (jax.tree.unflatten(c.structure, jax.device_get(c.arrays)) for c in self.chunks)
        stacks = [group for block in blocks for group in block.groups]
        items = [_rows(stack, k) for stack in stacks for k in range(len(stack.accrued))]
        return [items[place] for place in self.places[ROW]]

    def _run(
        self, function: Callable[..., Any], by_block: bool, arguments: Any, label: str, repeats: int
    ) -> tuple[Any, Any]:
        if not tracing():
            results = self._in_kernels(function, by_block, arguments, label, repeats)
        else:
            results = self._in_program(function, by_block, arguments)

        def gather(side: int) -> Any:
            parts, places = (result[side] for result in results), self.places[side]
            return jax.tree.map(lambda *a: xp.concatenate(a).take(places, axis=0), *parts)

        return gather(OWNER), gather(ROW)

    def _in_program(
        self, function: Callable[..., Any], by_block: bool, arguments: Any
    ) -> list[Any]:
        """Map over the chunks of each shape, so that a program holds the function once for all."""
        by_shape: dict[Any, list[int]] = {}
        for number, chunk in enumerate(self.chunks):
            by_shape.setdefault((chunk.structure, chunk.shapes), []).append(number)
        results: dict[int, Any] = {}
        for (structure, _), numbers in by_shape.items():
            parts = [self.chunks[number][:3] for number in numbers]
            stacked = jax.tree.map(lambda *leaves: namespace(leaves).stack(leaves), *parts)
            found = _mapped(function, by_block, structure, stacked, arguments)
            results |= {number: _rows(found, place) for place, number in enumerate(numbers)}
        return [results[number] for number in range(len(self.chunks))]

    def _in_kernels(
        self, function: Callable[..., Any], by_block: bool, arguments: Any, label: str, repeats: int
    ) -> list[Any]:
        leaves, structure = jax.tree.flatten(arguments)
        packs, specs, owned = [[], [], []], [], len(jax.tree.leaves(arguments[OWNER]))  # type: ignore[var-annotated]
        for place, leaf in enumerate(map(np.asarray, leaves)):
            pack = COMMON if len(leaf) == 1 else OWNER if place < owned else ROW
            packs[pack].append(leaf.reshape(len(leaf), -1))
            specs.append((pack, leaf.shape[1:], leaf.dtype == bool))
        dtype = jax.dtypes.canonicalize_dtype(float)

        def packed(pack: int, rows: Host) -> Host:
            columns = [leaf.take(rows, axis=0) for leaf in packs[pack]]
            return np.hstack([np.zeros((len(rows), 0)), *columns], dtype=dtype)

        def inputs(chunk: _Chunk) -> tuple[Any, ...]:
            """Each transfer to a device has a fixed cost, so a chunk makes only these three."""
            return chunk.arrays, [packed(OWNER, chunk.owners), packed(ROW, chunk.rows), common]

        common, kernels = packed(COMMON, np.zeros(1, dtype=int)), {}
        for chunk in self.chunks:
            if (kind := (chunk.structure, chunk.shapes)) not in kernels:
                key = function, by_block, chunk.structure, structure, tuple(specs)
                worth = repeats * (_COSTLY if chunk.costly else 1)
                kernel = kernel_for(*key, chunk.device.platform, devices.chunk_scale())
                kernels[kind] = kernel.version(
                    chunk.shapes, functools.partial(inputs, chunk), len(self.chunks), worth
                )
        with progress(label, len(self.chunks)) as advance:

            def run(chunk: _Chunk) -> Any:
                found = kernels[chunk.structure, chunk.shapes](*inputs(chunk))
                found = jax.tree.map(np.asarray, found)
                advance(1)
                return found

            return devices.in_parallel(run, self.chunks)


def blocks(
    shape: layout.Layout, terms: Terms | None, owner: Host | None = None
) -> Iterator[tuple[Block, Host, Host]]:
    """Yield each block of a layout, in NumPy arrays, with its rows and its owners.

    Padding repeats a real row, so that every formula stays finite. Among the owners it is -1.
    """
    groups, owners, turn = shape
    padded = [np.where(rows < 0, rows.max(), rows) for rows, _ in groups]
    stacks = [] if terms is None else [
        terms[rows.ravel()].stacked(width)
        for rows, (_, width) in zip(padded, groups, strict=True)
    ]  # fmt: skip
    for number, mine in enumerate(owners):
        rows = np.hstack([group[number] for group in padded])
        live = np.hstack([group[number] for group, _ in groups]) >= 0
        local = 0 * rows if owner is None else np.searchsorted(mine[mine >= 0], owner[rows])
        heights = (group.shape[1] for group in padded)
        parts = (slice(number * height, (number + 1) * height) for height in heights)
        items = list(map(_rows, stacks, parts))
        yield Block(items, (local * live).astype(np.int32), live, turn), rows, mine


def filled(indices: Host) -> Host:
    """Return the indices with the first in place of their padding."""
    return np.where(indices < 0, indices[:1], indices)


def map_rows(
    function: Callable[..., Any], *by_row: Any, most: int = 1024, label: str = "", repeats: int = 1
) -> Any:
    """Return `function(*row)` for each row of batched pytrees that are not instruments."""
    rows = layout.evenly(max(map(len, jax.tree.leaves(by_row))), most)
    return Batch._built([rows], None).map(function, *by_row, label=label, repeats=repeats)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _mapped(
    function: Callable[..., Any], by_block: bool, structure: Any, chunks: Any, arguments: Any
) -> Any:
    def one(chunk: Any) -> Any:
        *indices, arrays = chunk
        block = jax.tree.unflatten(structure, arrays)
        return call(function, by_block, block, *map(take, arguments, indices))

    return jax.lax.map(one, chunks)


def _remade(function: Callable[..., Any], block: Block, by_row: Any) -> Block:
    return block.remade(lambda *row: (function(*row), None), *by_row)[0]


def _rows(stacked: Any, rows: int | slice) -> Any:
    return jax.tree.map(operator.itemgetter(rows), stacked)


def _places(indices: Host) -> Host:
    """Return where each index stands among these, in which -1 is padding."""
    places = np.zeros(indices.max(initial=-1) + 1, dtype=int)
    places[indices[indices >= 0]] = np.flatnonzero(indices >= 0)
    return places
