"""Choosing the mode in which a function is differentiated, whatever its caller's is."""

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

        # A second derivative, too, then costs one pass for each parameter, whatever its directions.
        @by_forward_mode
        def with_slopes(inputs: tuple[jax.Array, Any]) -> tuple[Any, Output]:
            def twice(x: jax.Array) -> tuple[Output, Output]:
                value = function(eqx.combine(unravel(x), inputs[1]))
                return value, value

            return jax.jacfwd(twice, has_aux=True)(inputs[0])

        jacobian, value = with_slopes((point, held))
        direction = ravel_pytree(tangents[0])[0]
        return value, jax.tree.map(lambda slopes: slopes @ direction, jacobian)

    wrapped.def_jvp(derivative)
    return wrapped


def by_gradient(function: Callable[..., jax.Array]) -> Callable[..., jax.Array]:
    """Make one gradient serve all directions, for a scalar function of x and some constants."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def derivative(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        value, gradient = jax.value_and_grad(function)(*primals)
        return value, jax.numpy.sum(gradient * tangents[0])

    return wrapped
