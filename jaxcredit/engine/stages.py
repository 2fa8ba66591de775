"""Pure functions of whole pytrees, run as kernels whose results stay on the device."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxcredit.engine import cache, devices
from jaxcredit.engine.compilation import Kernel
from jaxcredit.numerics.either import tracing

Result = TypeVar("Result")


def staged(function: Callable[..., Result], *arguments: Any, repeats: int = 1) -> Result:
    """Return `function(*arguments)`, compiled once for all arguments of these shapes.

    Within a JAX transformation it becomes a part of that program. `repeats` foretells how often
    the call is made, and so whether optimising it pays.
    """
    if tracing():
        return jax.jit(function)(*arguments)
    leaves, structure = jax.tree.flatten(arguments)
    kernel = _kernel(function, structure, devices.in_use()[0].platform, devices.chunk_scale())
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return kernel.version(shapes, lambda: (leaves,), repeats=repeats)(leaves)


@functools.cache
def _kernel(
    function: Callable[..., Any], structure: Any, platform: str, chunk_scale: int
) -> Kernel:
    def of_leaves(leaves: list[Any]) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    name = cache.name_of(function, structure)
    return Kernel(of_leaves, name and f"{name} {chunk_scale}", platform)
