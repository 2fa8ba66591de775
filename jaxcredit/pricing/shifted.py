"""A price after a whole `Shift`, which can also move a spread or a volatility, or default."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.instruments.base import Instrument
from jaxcredit.issuer_market import Shift
from jaxcredit.models.base import Model
from jaxcredit.pricing.measures import default_value, price, widened
from jaxcredit.schemes import Scheme


def price_after(item: Instrument, model: Model, scheme: Scheme, shift: Shift) -> Float[Array, ""]:
    """Return the dirty price per 100, on a model and a scheme that are `shifted` already."""
    item = at_volatility(item, shift)
    prepared = model.prepared()
    value = price(item, prepared, scheme)
    if shift.spread is not None:
        wider = widened(item, model, scheme, shift.spread)
        # Solving for a spread leaves rounding, which a position that is not moved should not show.
        # Its slope in the spread must still be there.
        unmoved = jnp.where(jnp.isnan(wider), value, jax.lax.stop_gradient(value - wider) + wider)
        value = jnp.where(shift.spread == 0, unmoved, wider)
    if shift.default is None:
        return value
    paid = default_value(item, prepared, as_recovered(prepared, scheme, shift.recovery_surprise))
    return jnp.where(shift.default, paid, value)


def at_volatility(item: Instrument, shift: Shift) -> Instrument:
    """Return an instrument after the shift of its volatility."""
    return item.with_moved_volatility(*volatility_moves(shift))


def volatility_moves(shift: Shift) -> list[Array]:
    """Return a shift's relative move of volatility, and its added one; zero for one it lacks."""
    moves = shift.relative_volatility, shift.volatility
    return [jnp.zeros(()) if move is None else move for move in moves]


def as_recovered(model: Model, scheme: Scheme, surprise: Float[Array, ""] | None) -> Scheme:
    """Return the scheme of a default that recovers some share more than was expected."""
    if surprise is None:
        return scheme
    return scheme.with_recovery(scheme.recovery + surprise * model.recovery_now(scheme.recovery))
