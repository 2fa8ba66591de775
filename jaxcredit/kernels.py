"""A function of one bond, as a kernel over a chunk of them on any number of devices."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxcredit.devices import ROWS
from jaxcredit.numerics import traces
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.compilation import Kernel
from jaxcredit.numerics.stacks import over_rows


def place(arrays: Any, mesh: Mesh, by_row: bool) -> Any:
    """Put arrays on the devices: each gets its share of the rows, or else a whole copy."""
    axes = PartitionSpec(ROWS) if by_row else PartitionSpec()
    return jax.device_put(arrays, mesh.devices[0] if mesh.size == 1 else NamedSharding(mesh, axes))


def vectorise(
    function: Callable[..., Any], bond: Any, rest: Any, flows: list[Array], leaves: list[Array]
) -> Any:
    """Map over the leaves of two trees, whose structures are `bond` and `rest`."""

    def one(flows: list[Array], leaves: list[Array]) -> Any:
        return function(jax.tree.unflatten(bond, flows), *jax.tree.unflatten(rest, leaves))

    return over_rows(one, (flows, leaves))


def pack(leaves: list[Host]) -> Any:
    """Join arguments side by side, since each transfer to a device has a fixed cost."""
    columns = [leaf.reshape(len(leaf), -1) for leaf in leaves]
    return (
        np.hstack(columns, dtype=jax.dtypes.canonicalize_dtype(float))
        if leaves
        else np.zeros((1, 0))
    )


@functools.cache
def kernel_for(
    function: Callable[..., Any],
    bond: Any,
    rest: Any,
    shapes: tuple[tuple[int, ...], ...],
    mesh: Mesh,
) -> Kernel:
    """Return the kernel for packed arguments of these shapes, in which -1 is the chunk's height."""

    def kernel(flows: list[Array], own: Array, common: Array) -> Any:
        leaves, packed = [], {-1: own, 1: common}
        for rows, *shape in shapes:
            leaf, packed[rows] = jnp.split(packed[rows], [math.prod(shape)], axis=1)
            leaves.append(leaf.reshape(len(leaf), *shape))
        return vectorise(function, bond, rest, flows, leaves)

    if mesh.size == 1:
        name = traces.name_of(function, bond, rest)
        return Kernel(kernel, name and f"{name} {shapes}")
    split = PartitionSpec(ROWS)
    layout = split, split, PartitionSpec()
    return Kernel(
        jax.shard_map(kernel, mesh=mesh, in_specs=layout, out_specs=split, check_vma=False)
    )
