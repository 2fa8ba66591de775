"""Stacked trees: every array has a row for each item, or a single row that all items share."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxcredit.numerics.arrays import Host, Tree


def take(stacked: Tree, rows: Host) -> Tree:
    """Return those rows of every array, but leave an array of one shared row as it is."""
    return jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else leaf.take(rows, axis=0), stacked)


def over_rows(function: Callable[..., Any], stacked: Sequence[Any]) -> Any:
    """Map a function over the rows of its arguments, computing only once what all rows share."""
    leaves, structure = jax.tree.flatten(stacked)
    axes = [None if len(leaf) == 1 else 0 for leaf in leaves]
    return jax.vmap(
        lambda leaves: function(*jax.tree.unflatten(structure, leaves)),
        [axes],
        axis_size=max(map(len, leaves)),
    )([leaf[0] if len(leaf) == 1 else leaf for leaf in leaves])


def distinct_rows(stacked: Any) -> tuple[Host, Host]:
    """Return the first row of each set of equal rows, and which of those sets each row is in."""
    leaves = [np.reshape(leaf, (len(leaf), -1)) for leaf in jax.tree.leaves(stacked)]
    height = max(map(len, leaves))
    numbers = np.hstack([np.broadcast_to(leaf, (height, leaf.shape[1])) for leaf in leaves])
    return np.unique(numbers, axis=0, return_index=True, return_inverse=True)[1:]


def first_row(stacked: Tree) -> Tree:
    """Return the first row, with its leading axis gone."""
    return jax.tree.map(lambda leaf: leaf[0], stacked)


def shared(tree: Tree) -> Tree:
    """Return the tree as a single row for all bonds to share."""
    row: Tree = jax.tree.map(lambda leaf: np.asarray(leaf)[None], tree)
    return row


def concatenate(stacks: list[Tree]) -> Tree:
    """Join stacked trees, row after row."""
    joined: Tree = jax.tree.map(lambda *leaves: np.concatenate(leaves), *stacks)
    return joined
