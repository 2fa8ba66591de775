"""Array code that is NumPy when it is called plainly, and JAX within a transformation.

A command runs the small steps between its kernels in NumPy, which compiles nothing. Under a user's
`jit` or `grad`, the same lines become a part of that program.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Float, Int

from jaxcredit.numerics.linear import invert_with_pivots

State = TypeVar("State")

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def tracing() -> bool:
    """Return whether the caller is within a JAX transformation, such as `jit` or `grad`."""
    return bool(get_opaque_trace_state() != _UNTRACED)


class _Namespace:
    def __getattr__(self, name: str) -> Any:
        return getattr(jnp if tracing() else np, name)


xp: Any = _Namespace()
"""`jax.numpy` while tracing, and else `numpy`."""


def totals(
    values: Float[Any, "rows *shape"], label: Int[Any, " rows"], count: int | None = None
) -> Float[Any, "labels *shape"]:
    """Add up the rows that have each label, which counts from 0."""
    count = int(label.max()) + 1 if count is None else count
    if tracing():
        return jax.ops.segment_sum(1.0 * jnp.asarray(values), label, count)
    columns = values.reshape(len(values), -1)
    places = label[:, None] * columns.shape[1] + np.arange(columns.shape[1])
    sums = np.bincount(places.ravel(), columns.ravel(), count * columns.shape[1])
    return sums.reshape(count, *values.shape[1:])


def inverse(matrices: Float[Any, "*stack n n"]) -> Float[Any, "*stack n n"]:
    """Return the inverse of each matrix."""
    if tracing():
        return jnp.vectorize(invert_with_pivots, signature="(n,n)->(n,n)")(matrices)
    return np.linalg.inv(matrices)


def repeated(step: Callable[[State, Any], State], state: State, items: Any) -> State:
    """Return the state after `state = step(state, item)` for each of an array's items."""
    if tracing():
        return jax.lax.scan(jax.checkpoint(lambda *now: (step(*now), None)), state, items)[0]
    for item in items:
        state = step(state, item)
    return state


def renewed(wanted: Any, make: Callable[[], State], old: State) -> State:
    """Return `make()` if it is wanted, and else the old value."""
    if tracing():
        return jax.lax.cond(wanted, make, lambda: old)
    return make() if wanted else old
