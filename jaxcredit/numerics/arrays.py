"""Conversion and checking of the arrays that modules hold."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcredit.errors import InputError

Tree = TypeVar("Tree")
Numbers: TypeAlias = ArrayLike | Sequence[float]
# Not `NDArray`, which from NumPy 2.5 on is an alias that jaxtyping cannot give a shape.
Host: TypeAlias = np.ndarray[Any, np.dtype[Any]]
"""A NumPy array: data on its way to or from a kernel."""

put_off: ContextVar[Callable[..., None]] = ContextVar("put_off", default=lambda *_: None)
"""What takes the arguments of `require` when its values are traced."""


def floats(values: Numbers) -> Array:
    """Return `values` as a floating-point array, so that they can be differentiated."""
    return jnp.asarray(values, dtype=float)


def namespace(*trees: Any) -> Any:
    """Return `jax.numpy` if any leaf is traced, and else NumPy, which compiles nothing."""
    return jnp if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees)) else np


def require(holds: Callable[[Host], Any], values: ArrayLike, rule: str) -> None:
    """Raise an `InputError` that states `rule` unless it holds. Traced values cannot be checked.

    Within a `compiled` function, they are checked once it has run.
    """
    if namespace(values) is not np:
        put_off.get()(holds, values, rule)
    elif not np.all(holds(np.asarray(values))):
        raise InputError(f"{rule}; got {values}")


def fusion_barrier(arrays: Tree) -> Tree:
    """Return the arrays, but keep XLA from computing them anew in each loop that reads them."""
    return jax.tree.map(jax.lax.optimization_barrier, arrays)


def pick(rows: Array, index: Array) -> Array:
    """Return rows[index], without the cost of allowing for an index out of range."""
    return jnp.asarray(rows).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def divide(numerator: Array, denominator: Array) -> Array:
    """Return the quotient, or zero with a finite gradient where the denominator is zero."""
    zero = denominator == 0
    return jnp.where(zero, 0.0, numerator / jnp.where(zero, 1.0, denominator))
