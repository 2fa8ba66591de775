"""What lets a function of one instrument be called plainly, and on a stack of them."""

import functools
import inspect
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.curves.base import Curve
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import ONE_MODEL, Instrument
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.compiled import compiled
from jaxcredit.numerics.either import tracing

Function = TypeVar("Function", bound=Callable[..., Any])

_WIDTHS = 32 * 4 ** np.arange(6)
_padded: dict[int, Instrument] = {}


def of_each(*by_row: str) -> Callable[[Function], Function]:
    """Return a decorator for a function whose first argument is one instrument.

    The function is then `compiled`, for a few lengths of schedule, and also takes a stack. Each
    argument that is named in `by_row` is one for the whole stack, or one for each in it.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)

        @compiled
        def mapped(item: Any, own: dict[str, Any], common: dict[str, Any]) -> Any:
            def one(item: Any, own: dict[str, Any]) -> Any:
                return function(item, **own, **common)

            shape = jnp.shape(item.accrued) if isinstance(item, Instrument) else ()
            each: Any = one
            for _ in shape:
                each = jax.vmap(each)
            return each(item, _for_each(own, shape) if shape else own)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            given = signature.bind(*arguments, **keywords).arguments
            item = given.pop(next(iter(given)))
            own = {name: _as_numbers(given.pop(name)) for name in by_row if name in given}
            plain = isinstance(item, Instrument) and not tracing()
            try:
                return mapped(_in_usual_width(item) if plain else item, own, given)
            except (TypeError, ValueError) as error:
                # Asked only on a failure, because tracing a simulated model again is slow.
                if any(_holds_several(value) for value in given.values()):
                    raise InputError(ONE_MODEL) from error
                raise

        return cast(Function, call)

    return decorate


def _holds_several(value: Any) -> bool:
    """Return whether a model, a curve or a scheme has a vector where it takes one number."""
    if isinstance(value, Model):
        return bool(jax.eval_shape(lambda: value.survival_discount(1.0)).shape)
    if isinstance(value, Curve):
        return bool(jax.eval_shape(lambda: value.discount(1.0)).shape)
    return bool(getattr(getattr(value, "recovery", None), "shape", ()))


def _as_numbers(value: Any) -> Any:
    """Return a number or a list of them as floats, and leave any other pytree as it is."""
    if not isinstance(value, int | list | np.ndarray | np.integer):
        return value
    return floats(value) if tracing() else np.asarray(value, dtype=float)


def _for_each(own: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    for name, value in own.items():
        if unfit := {jnp.shape(leaf) for leaf in jax.tree.leaves(value)} - {(), shape}:
            rule = f"takes one number, or one for each of a stack of the shape {shape}"
            raise InputError(f"{name} {rule}; got the shape {unfit.pop()}")
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape), own)


def _in_usual_width(item: Instrument) -> Instrument:
    """Return an equal instrument whose schedules have one of a few lengths.

    Padding takes longer than a price, so it is kept for as long as the instrument lives.
    """
    if id(item) not in _padded:
        on_host = jax.device_get(item)
        stacked = np.ndim(on_host.accrued)

        def wider(leaf: Any) -> Any:
            if np.ndim(leaf) <= stacked or leaf.shape[-1] == 1:
                return leaf
            return np.zeros(_WIDTHS[np.searchsorted(_WIDTHS, leaf.shape[-1])])

        _padded[id(item)] = jax.device_put(on_host.padded_like([jax.tree.map(wider, on_host)]))
        weakref.finalize(item, _padded.pop, id(item), None)
    return _padded[id(item)]
