"""Cutting rows into blocks of a few shapes, so that tomorrow's book reuses today's kernels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcredit.engine import devices
from jaxcredit.instruments.terms import BOND_LAYOUTS, CALL_LAYOUT, LONG_LAYOUT
from jaxcredit.numerics.arrays import Host

_WIDTHS = np.array([16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 2560])
_TIGHT_WIDTHS = np.union1d(_WIDTHS, [8, 40, 56, 80])
_FIVE_YEARS = 24
_MIN_ROWS, _MAX_ROWS, _LOT_ROWS, _LOOP_ROWS = 16, 1024, 4096, 256
# The payments in a block of bonds, and in one of anything else, whose periods cost more.
_PAYMENTS = 65_536, 8_192
# A bond with calls is valued on each of their dates, so a block holds this many times fewer.
_DATES_COST = 8
# Padding costs less than compiling more shapes up to the first number of payments, and up to the
# second if they are at most `_PADDING` times the real ones.
_ONE_WIDTH, _PADDING = (300_000, 1_500_000), 4
# A turn has enough owners to fill a vector, and so few that a slow one holds up little else.
TURN_OWNERS, _TURN_ROWS = 32, 64


@jax.tree_util.register_static
@dataclass(frozen=True)
class Turn:
    """The most owners, and rows of each group, that `Block.in_turns` works on at once."""

    owners: int
    rows: int


class Layout(NamedTuple):
    """Blocks of one shape. Each array has a row for each block, in which -1 is padding.

    Attributes:
        groups: the rows of each kind and width, with that width.
        owners: the owners of those rows, in increasing order.
    """

    groups: list[tuple[Host, int]]
    owners: Host
    turn: Turn | None = None


def by_length(counts: Host, kinds: Host, tight: bool) -> Iterator[Layout]:
    """Lay out rows with these numbers of periods, so that a long one pads only its own block."""
    kinds = kinds if tight else _with_perpetuals(counts, kinds, _ONE_WIDTH[0])
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        waiting = rows[np.argsort(-counts[rows], kind="stable")]
        alike = not tight and _one_width(counts[rows])
        while waiting.size:
            width = int(_width(counts[rows].max() if alike else counts[waiting[0]], tight))
            most = np.clip(_PAYMENTS[int(kind >= BOND_LAYOUTS)] // width, _MIN_ROWS, _MAX_ROWS)
            most = max(most // _DATES_COST, _MIN_ROWS) if _has_calls(kind) else most
            height = _height(len(rows), most, _fewest_rows(kind))
            first, waiting = np.split(waiting, [len(waiting) if alike else height])
            blocks = _matrix(np.split(first, range(height, len(first), height)), height)
            yield Layout([(blocks, width)], blocks[:, :0])


def evenly(count: int, most: int = _MAX_ROWS) -> Layout:
    """Lay out rows that have no schedule."""
    rows, height = np.arange(count), _height(count, most) if most > 1 else 1
    blocks = _matrix(np.split(rows, rows[height::height]), height)
    return Layout([(blocks, 0)], blocks[:, :0])


def shared_out(counts: Host, kinds: Host, owner: Host, most: int) -> Iterator[Layout]:
    """Lay out rows in equal blocks of up to `most`, as many for each lane, with little padding."""
    lanes = devices.lanes()
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        blocks = min(-(-len(rows) // (lanes * most * devices.chunk_scale())) * lanes, len(rows))
        yield _joined(_in_order(rows, owner, blocks), counts, kinds, owner, _TIGHT_WIDTHS)


def in_lots(rows: Host, counts: Host, kinds: Host, owner: Host, loops: Host, tight: bool) -> Layout:
    """Lay out some rows of one kind in few equal blocks, each to be valued under many scenarios.

    Unless they are `tight`, the blocks have shapes that other books share. If the rows have
    `loops` of their own lengths, a block runs as long as its longest, so like ones go together.
    """
    if loops[rows].any():
        order, most, widths = loops, _LOOP_ROWS, _width(counts[rows].max(keepdims=True), True)
    else:
        order, most, widths = owner, _LOT_ROWS, _two_widths(counts[rows])
    parts = _in_order(rows, order, -(-len(rows) // (most * devices.chunk_scale())))
    groups, owners, _ = _joined(parts, counts, kinds, owner, widths if tight else None)
    # A lone owner stays alone, since its model is then worked out once for all its rows.
    padding = 0 if tight or owners.shape[1] == 1 else max(_MIN_ROWS - owners.shape[1], 0)
    return Layout(groups, np.pad(owners, ((0, 0), (0, padding)), constant_values=-1))


def _two_widths(counts: Host) -> Host:
    """Return the two that pad least. A kernel has a copy of the pricer for each of its widths."""
    widest = _width(counts.max(), tight=True)
    narrower = _TIGHT_WIDTHS[: np.searchsorted(_TIGHT_WIDTHS, widest) + 1]
    saved = (widest - narrower) * np.searchsorted(np.sort(counts), narrower, "right")
    return np.array([narrower[saved.argmax()], widest])


def _in_order(rows: Host, owner: Host, parts: int) -> list[Host]:
    """Cut rows into even parts, with each owner's side by side."""
    return np.array_split(rows[np.argsort(owner[rows], kind="stable")], parts)


def whole_owners(counts: Host, kinds: Host, owner: Host, most: int) -> Iterator[Layout]:
    """Lay out rows so that no owner is split. Very large or very long ones get their own shapes."""
    waiting, kinds = (
        np.argsort(owner, kind="stable"),
        _with_perpetuals(counts, kinds, _ONE_WIDTH[1]),
    )
    sizes, longest = np.bincount(owner), np.zeros(owner.max() + 1, dtype=int)
    np.maximum.at(longest, owner, counts)
    dear = np.isin(owner, owner[_is_long(kinds)])
    while waiting.size:
        size, width = sizes[owner[waiting]], _width(longest[owner[waiting]])
        capacity = _height(len(waiting), most)
        if dear[waiting].any():
            chosen = dear[waiting]
            capacity = _height(chosen.sum(), most)
        elif size.max() > 2 * capacity:
            chosen = size > max(size.max() // 4, 2 * capacity)
        else:
            # A kernel on whole owners is slow to compile, which outweighs much more padding.
            few = len(waiting) * width.max() <= _ONE_WIDTH[1]
            chosen = few | _one_width(counts[waiting]) | (2 * width > width.max())
        rows, waiting, largest = waiting[chosen], waiting[~chosen], size[chosen].max()
        capacity = max(capacity, power_of_two(largest))
        owners, parts = len(np.unique(owner[rows])), _cut(rows, owner, capacity, largest)
        usual = max(TURN_OWNERS // 2 * len(rows) // owners, _TURN_ROWS) * devices.chunk_scale()
        turn = Turn(TURN_OWNERS * devices.chunk_scale(), power_of_two(max(usual, largest)))
        yield _joined(parts, counts, kinds, owner)._replace(turn=turn)


def whole_owner_blocks(owner: Host, most: int) -> tuple[list[Host], int]:
    """Return blocks of rows that have no schedule and split no owner, and a height for them all."""
    largest = np.bincount(owner).max()
    height = max(_height(len(owner), most, 4 * _MIN_ROWS), power_of_two(largest))
    return _cut(np.argsort(owner, kind="stable"), owner, height, largest), height


def _cut(rows: Host, owner: Host, capacity: int, largest: int) -> list[Host]:
    """Cut rows, which are in the order of their owners, into even parts of whole owners."""
    ends = np.append(np.flatnonzero(np.diff(owner[rows])) + 1, len(rows))
    even = min(len(rows) // -(-len(rows) // capacity) + largest, capacity)
    cuts = [0]
    while cuts[-1] < len(rows):
        cuts.append(ends[np.searchsorted(ends, cuts[-1] + even, "right") - 1])
    return np.split(rows, cuts[1:-1])


def _joined(
    parts: list[Host], counts: Host, kinds: Host, owner: Host, choices: Host | None = None
) -> Layout:
    """Give blocks one shape. With `choices` of width, each rank of length gets the least it can."""
    groups, tight = [], choices is not None
    for kind in np.unique(kinds[np.concatenate(parts)]):
        mine = [part[kinds[part] == kind] for part in parts]
        height = max(map(len, mine))
        mine = [part[np.argsort(-counts[part], kind="stable")] for part in mine]
        rows = _matrix(mine, height if tight else max(power_of_two(height), _fewest_rows(kind)))
        longest = np.where(rows < 0, 0, counts[rows]).max(axis=0)
        if choices is None:
            widths = np.full_like(longest, _width(longest[0]))
        else:
            widths = choices[np.searchsorted(choices, longest)]
        groups += [(rows[:, widths == width], int(width)) for width in np.unique(widths)]
    owners = [np.unique(owner[part]) for part in parts]
    most = max(map(len, owners))
    return Layout(groups, _matrix(owners, most if tight else power_of_two(most)))


def _with_perpetuals(counts: Host, kinds: Host, room: int) -> Host:
    """Put perpetuals among the bonds of their kind, if all then pad to at most `room` payments.

    A shape of their own would double the kernels. One with calls keeps it, as its lattice is long.
    """
    joined = np.where(_is_long(kinds) & (kinds & CALL_LAYOUT == 0), kinds - LONG_LAYOUT, kinds)
    for kind in np.unique(joined[joined != kinds]):
        if (mine := joined == kind).sum() * counts[mine].max() <= room:
            kinds = np.where(mine, kind, kinds)
    return kinds


def _one_width(counts: Host) -> bool:
    return bool(len(counts) * counts.max() <= np.clip(_PADDING * counts.sum(), *_ONE_WIDTH))


def usual_width(counts: Host) -> int:
    """Return one of a few widths that holds the longest of these schedules."""
    return int(-(-counts.max() // _FIVE_YEARS) * _FIVE_YEARS)


def _width(counts: Any, tight: bool = False) -> Any:
    widths = _TIGHT_WIDTHS if tight else _WIDTHS
    return widths[np.searchsorted(widths, counts)]


def _is_long(kinds: Any) -> Any:
    return (kinds >= LONG_LAYOUT) & (kinds < BOND_LAYOUTS)


def _has_calls(kind: int) -> bool:
    return bool(kind < BOND_LAYOUTS and kind & CALL_LAYOUT)


def _fewest_rows(kind: int) -> int:
    return 2 if _is_long(kind) else _MIN_ROWS


def _height(rows: int, most: int, fewest: int = _MIN_ROWS) -> int:
    return int(min(most * devices.chunk_scale(), max(power_of_two(rows), fewest)))


def power_of_two(least: int) -> int:
    """Return the first that is at least this large."""
    return 1 << int(least - 1).bit_length()


def _matrix(parts: list[Host], width: int) -> Host:
    matrix = np.full((len(parts), width), -1)
    for row, part in zip(matrix, parts, strict=True):
        row[: len(part)] = part
    return matrix
