"""The Greeks that traders of index options quote, by automatic differentiation."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.defaults import BASIS_POINT, VOLATILITY_POINT
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.calling import of_each
from jaxcredit.instruments.cds.legs import legs
from jaxcredit.instruments.index_option.contract import IndexOption, delayed
from jaxcredit.instruments.index_option.premium import forward_price, option_premium, quoting
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.base import Model
from jaxcredit.schemes import Scheme

_DAY = 1 / 365


class OptionGreeks(NamedTuple):
    """The result of `option_greeks`. Amounts are per 100 of notional.

    Attributes:
        value: the premium.
        delta: the index protection that moves as the option does, for a unit of its notional.
        gamma: the change in delta for +1 bp on the index's par spread.
        vega: for +0.01 on the option's own volatility, of the spread or of the price.
        theta: for one day, with the forward price held.
        carry: what the forward price adds to that, if the curves stay as they are by tenor.

    >>> import jaxcredit as jc
    >>> jc.risk.OptionGreeks._fields
    ('value', 'delta', 'gamma', 'vega', 'theta', 'carry')
    """

    value: Array
    delta: Array
    gamma: Array
    vega: Array
    theta: Array
    carry: Array


@of_each()
def option_greeks(option: IndexOption, model: Model, scheme: Scheme) -> OptionGreeks:
    """Return the value and Greeks of an index option. Delta and gamma move the whole hazard curve.

    >>> import jaxcredit as jc
    >>> option = jc.index_option(
    ...     "payer", 0.01, 5, date="2024-04-19", expiry="2024-07-17", strike_spread=0.006, vol=0.45)
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.009))
    >>> found = jc.risk.option_greeks(option, model, jc.FaceValue(0.4))
    >>> print(f"{found.delta:.2f} {found.vega:.4f}")
    0.44 0.0049
    """
    recovery = scheme.recovery

    def underlying(hazard: Array, years: Array) -> Array:
        moved = IssuerMarket(model, scheme).shifted(Shift(hazard=hazard))
        forward = forward_price(_aged(option, years), moved.model, recovery)
        protection, annuity = legs(option.index, moved.model, recovery)
        index = FACE * (protection - option.index.coupon * annuity)
        return jnp.stack([forward, index, protection / annuity])

    def premium(points: Array, years: Array, volatility: Array) -> Array:
        later = _aged(option, years).with_volatility(option.volatility + volatility)
        return option_premium(later, forward + points, *quoting(model, recovery))

    (forward, _, _), first, second = _derivatives(underlying, 2)
    value, (by_forward, by_time, by_vol), bend = _derivatives(premium, 3)
    slope, (index, spread) = first[0, 0], first[1:, 0]
    delta = by_forward * slope / index
    change = (bend * slope**2 + by_forward * second[0] - delta * second[1]) / index
    rest = VOLATILITY_POINT * by_vol, _DAY * by_time, _DAY * by_forward * first[0, 1]
    return OptionGreeks(value, delta, BASIS_POINT * change / spread, *rest)


def _derivatives(function: Callable[..., Array], inputs: int) -> tuple[Any, Any, Any]:
    """Return the value at zero, the derivative in each input, and the second one in the first."""

    def slopes(along: Array) -> tuple[Array, Array]:
        both = jax.jacfwd(lambda x: (function(along + x[0], *x[1:]),) * 2, has_aux=True)
        return cast(tuple[Array, Array], both(jnp.zeros(inputs)))

    (first, value), (second, _) = jax.jvp(slopes, (jnp.zeros(()),), (jnp.ones(()),))
    return value, first, second[..., 0]


def _aged(option: IndexOption, years: Array) -> IndexOption:
    forward = delayed(option.forward, -years)
    return dataclasses.replace(option, forward=forward, expiry=option.expiry - years)
