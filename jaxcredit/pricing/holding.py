"""What the holder of an instrument is paid as time passes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.models.base import Model
from jaxcredit.schemes import Scheme


class Received(NamedTuple):
    """The payments of some periods, per 100, to a holder whose issuer survives them.

    Attributes:
        cash: their sum.
        reinvested: their value at `end`, having earned the default-free forward rates.
        repaid: the share of the face that they repay.
        rate: the coupon rate of the period that follows, as a decimal.
        end: the time at which the holding is valued, or that of the last payment if it is later.
        growth: what 1 grows to from `start` until `end`, with no risk.
    """

    cash: Any
    reinvested: Any
    repaid: Any
    rate: Any
    end: Any
    growth: Any


def received(
    item: Instrument, model: Model, periods: Array, coupons: Array, start: Array, end: Array
) -> Received:
    """Return what is paid in its first `periods`, with the interest of its first `coupons`.

    Those differ for a bond that is ex-dividend at the end, whose holder keeps the next coupon.
    """
    model = model.prepared()
    owed = kind_of(item).promised(item, model)
    period = jnp.arange(len(owed.times))
    repaid = owed.principal * (period < periods)
    paid = repaid + owed.interest * (period < coupons)
    end = jnp.maximum(end, jnp.max(owed.times * (period < periods)))
    reinvested = paid @ model.discount(owed.times) / model.discount(end)
    rate, growth = owed.rates @ (period == periods), model.discount(start) / model.discount(end)
    return Received(paid.sum(), reinvested, repaid.sum() / FACE, rate, end, growth)


def value_given_default(item: Instrument, model: Model, scheme: Scheme, t: Array) -> Array:
    """Return today's default-free value, per 100, of all that is paid if default comes at time t.

    Σ payment × B(its time), over those due by t + B(t) × the value in default at t
    """
    kind, model = kind_of(item), model.prepared()
    owed = kind.promised(item, model)
    paid = (owed.interest + owed.principal) * model.discount(owed.times)
    in_default = model.discount(t) * kind.default_value_at(item, model, scheme, t)
    return jnp.sum(jnp.where(owed.times <= t, paid, 0.0)) + in_default
