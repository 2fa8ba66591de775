"""A position's value at one step between two markets, and what its Greeks say of the whole move."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.base import Instrument
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import divide
from jaxcredit.pricing.measures import default_value, price
from jaxcredit.schemes import Scheme


class Step(NamedTuple):
    """What has changed so far, besides the market that a position is given.

    Attributes:
        years: over which forwards have been realised.
        volatility, forward_basis: what is added to those of an index option.
        defaulted, loss: the share of an option's index that has defaulted, and what that cost.
    """

    years: Any
    volatility: Any
    forward_basis: Any
    defaulted: Any
    loss: Any


def value_at(item: Instrument, model: Model, scheme: Scheme, step: Step, rates: Any) -> Array:
    """Return the dirty value per 100 at a step, with any `rates` added to the model's own."""
    market = (
        IssuerMarket(model, scheme)
        if rates is None
        else IssuerMarket(model, scheme).shifted(Shift(rates))
    )
    return price(_changed(item, step), *market.later(step.years))


def levels(
    market: IssuerMarket, rate_times: Array, hazard_times: Array
) -> tuple[Array, Array, Array]:
    """Return the zero rates, the mean hazard of each step, and the loss given default."""
    model = market.model.prepared()
    exposure = -jnp.log(model.survival(hazard_times))
    hazards = divide(jnp.diff(exposure, prepend=0.0), jnp.diff(hazard_times, prepend=0.0))
    loss = 1 - model.recovery_now(market.scheme.recovery)
    return -jnp.log(model.discount(rate_times)) / rate_times, hazards, loss


def first_order(
    item: Instrument, model: Model, scheme: Scheme, shift: Shift, step: Step
) -> tuple[Array, Array]:
    """Return the change in price that the Greeks predict for a move, and the jump to default.

    A model with no hazard has no Greek for the issuer's curve, so it predicts NaN.
    """

    def moved(shift: Shift, step: Step) -> Array:
        return price(_changed(item, step), *IssuerMarket(model, scheme).shifted(shift))

    value, change = jax.jvp(moved, jax.tree.map(jnp.zeros_like, (shift, step)), (shift, step))
    return change + (0 if model.has_hazard else jnp.nan), default_value(item, model, scheme) - value


def _changed(item: Instrument, step: Step) -> Instrument:
    item = item.with_moved_forward(step.forward_basis).with_moved_volatility(0.0, step.volatility)
    return item.after_defaults(step.defaulted, step.loss)
