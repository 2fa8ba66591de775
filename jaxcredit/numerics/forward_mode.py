"""Reverse-mode derivatives of long simulations, in constant memory."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
from jax.flatten_util import ravel_pytree

Input = TypeVar("Input")
Output = TypeVar("Output")


def by_forward_mode(function: Callable[[Input], Output]) -> Callable[[Input], Output]:
    """Make every derivative of a function of a few parameters go through its forward Jacobian.

    Reverse mode would store each step of each path, and repeat that for every bond under `vmap`.
    """
    wrapped = eqx.filter_custom_jvp(function)

    def derivative(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        moves = jax.tree.map(lambda _, tangent: tangent is not None, primals[0], tangents[0])
        moving, held = eqx.partition(primals[0], moves)
        point, unravel = ravel_pytree(moving)

        def twice(x: jax.Array) -> tuple[Output, Output]:
            value = function(eqx.combine(unravel(x), held))
            return value, value

        jacobian, value = jax.jacfwd(twice, has_aux=True)(point)
        direction = ravel_pytree(tangents[0])[0]
        return value, jax.tree.map(lambda slopes: slopes @ direction, jacobian)

    wrapped.def_jvp(derivative)
    return wrapped
