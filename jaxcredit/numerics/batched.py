"""Batched pytrees: every array has a row for each item, or a single row that all items share."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.numerics.arrays import Host, Tree, namespace, pick

_FEW_TIMES = 8


def take(stacked: Tree, rows: Host | jax.Array) -> Tree:
    """Return those rows of every array, but leave an array of one shared row as it is."""

    def chosen(leaf: Any) -> Any:
        return pick(leaf, rows) if isinstance(rows, jax.Array) else leaf.take(rows, axis=0)

    return jax.tree.map(lambda leaf: leaf if len(leaf) == 1 else chosen(leaf), stacked)


def over_rows(function: Callable[..., Any], stacked: Sequence[Any]) -> Any:
    """Map a function over the rows of its arguments, computing only once what all rows share."""
    leaves, tree = jax.tree.flatten(stacked)
    axes = [None if len(leaf) == 1 else 0 for leaf in leaves]
    rows, size = [a[0] if len(a) == 1 else a for a in leaves], max(map(len, leaves), default=1)
    return jax.vmap(lambda a: function(*jax.tree.unflatten(tree, a)), [axes], axis_size=size)(rows)


def over_rows_sharing(function: Callable[..., Any], stacked: Sequence[Any]) -> Any:
    """Do as `over_rows`, but give a result a single row if it depends only on what all share."""
    varies: list[bool] = []

    @jax.custom_batching.custom_vmap
    def watched(leaves: list[jax.Array]) -> list[jax.Array]:
        return leaves

    @watched.def_vmap
    def note(size: int, batched: list[Any], leaves: list[jax.Array]) -> tuple[Any, Any]:
        varies[:] = batched[0]
        return leaves, batched[0]

    def watching(*row: Any) -> list[jax.Array]:
        return watched(jax.tree.leaves(function(*row)))

    jax.eval_shape(functools.partial(over_rows, watching), stacked)
    leaves, tree = jax.tree.flatten(over_rows(function, stacked))
    pairs = itertools.zip_longest(leaves, varies)
    return jax.tree.unflatten(tree, [leaf if own else leaf[:1] for leaf, own in pairs])


def firsts(labels: Host) -> Host:
    """Return the first row that has each label, in the order of the labels."""
    return np.unique(labels, return_index=True)[1]


def rows_by_label(labels: Host) -> list[Host]:
    """Return the rows that have each label, which counts from 0."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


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
    row: Tree = jax.tree.map(lambda leaf: namespace(leaf).asarray(leaf)[None], tree)
    return row


def alike_once(stacked: Tree) -> Tree:
    """Return each array whose rows are all equal as a single row, which is then worked out once.

    A traced one stays as it is.
    """

    def once(leaf: Any) -> Any:
        return (
            leaf[:1]
            if namespace(leaf) is np and (np.asarray(leaf) == np.asarray(leaf)[:1]).all()
            else leaf
        )

    return jax.tree.map(once, stacked)


def skipping_padding(function: Callable[[jax.Array], jax.Array], times: jax.Array) -> jax.Array:
    """Return a costly elementwise function of a schedule's times, which its last one pads out.

    They are taken a few at a time. Once every schedule of a `vmap` has come to its last time, the
    last value is repeated, and so is its derivative.
    """
    if times.ndim != 1 or len(times) <= 2 * _FEW_TIMES:
        return function(times)
    parts = jnp.pad(times, (0, -len(times) % _FEW_TIMES), "edge").reshape(-1, _FEW_TIMES)
    lasts = jnp.append(jnp.nan, parts[:-1, -1])

    def step(last: jax.Array, part: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        repeated = jnp.broadcast_to(last, part[0].shape)
        values = jax.lax.cond(in_any_row(part[1]), lambda: function(part[0]), lambda: repeated)
        return values[-1], values

    new = (parts != lasts[:, None]).any(axis=1)
    return jax.lax.scan(step, jnp.zeros_like(times[0]), (parts, new))[1].ravel()[: len(times)]


@jax.custom_batching.custom_vmap
def in_any_row(flag: jax.Array) -> jax.Array:
    """Return one flag for all rows. Under `vmap`, a `cond` on each row's own runs both branches."""
    return flag


@in_any_row.def_vmap
def _of_rows(size: int, batched: list[bool], flags: jax.Array) -> tuple[jax.Array, bool]:
    return in_any_row(flags.any()), False


def select(rows: jax.Array, chosen: Tree, otherwise: Tree) -> Tree:
    """Return the rows of `chosen` where `rows` is true, and the others from `otherwise`."""

    def one(new: Any, old: Any) -> Any:
        return jnp.where(rows.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return jax.tree.map(one, chosen, otherwise)
