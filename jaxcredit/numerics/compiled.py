"""Pure functions that are quick when they are called plainly, with no `jit` around them.

Left to itself, JAX runs such a call an operation at a time, and compiles each loop anew.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxcredit.numerics.arrays import Host, put_off, require
from jaxcredit.numerics.either import tracing

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_NUMBERS = float, np.generic, np.ndarray, jax.Array


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class _Rule:
    holds: Callable[[Host], Any]
    words: str


def compiled(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile a function once for all plain calls whose arguments differ only in their numbers.

    Unlike `jit`, it still refuses the values that the function would `require` to be otherwise.
    """

    @functools.partial(jax.jit, static_argnums=(1, 2))
    def with_checks(numbers: list[Any], others: tuple[Any, ...], structure: Any) -> Any:
        leaves = [other if own is None else own for own, other in zip(numbers, others, strict=True)]
        arguments, keywords = jax.tree.unflatten(structure, leaves)
        checks, outermost = [], get_opaque_trace_state()

        def note(holds: Callable[[Host], Any], values: Any, words: str) -> None:
            # A value from within a loop or a derivative cannot leave it.
            if get_opaque_trace_state() == outermost or any(values is own for own in numbers):
                checks.append((_Rule(holds, words), values))

        token = put_off.set(note)
        try:
            return function(*arguments, **keywords), checks
        finally:
            put_off.reset(token)

    @functools.wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if tracing():
            return function(*arguments, **keywords)
        leaves, structure = jax.tree.flatten((arguments, keywords))
        numbers = [_number(leaf) for leaf in leaves]
        others = tuple(a if own is None else None for a, own in zip(leaves, numbers, strict=True))
        result, checks = with_checks(numbers, others, structure)
        for rule, values in checks:
            require(rule.holds, values, rule.words)
        return result

    return call


def _number(leaf: Any) -> Any:
    """Return a leaf that is data in one form, however it was typed; or else None."""
    if isinstance(leaf, jax.Array):
        return leaf
    if isinstance(leaf, _NUMBERS):
        return np.asarray(leaf)
    return None
