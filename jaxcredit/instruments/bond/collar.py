"""Floors and caps on floating coupons, with their time value."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.instruments.base import Leaf
from jaxcredit.instruments.bond.volatility import Volatility
from jaxcredit.numerics.arrays import divide
from jaxcredit.numerics.special import black, mean_decay

_LEAST_DEVIATION = 1e-9


class Collar(eqx.Module):
    """What gives a floater's floor and cap their time value.

    Attributes:
        volatility: that of the short rate.
        in_arrears: 1 if the index compounds through each period, and 0 if it is set at its start.
    """

    volatility: Volatility
    in_arrears: Float[Leaf, ""]

    def deviations(
        self, starts: Array, ends: Array, tenors: Array, growth: Array
    ) -> Float[Array, " coupons"]:
        """Return that of log(1 + index × period), for an index of these tenors.

            σ × period × (1 - exp(-a tenor)) / (a tenor) × √((1 - exp(-2 a start)) / 2a)

        That is Hull and White's. An index in arrears adds σ² period³ / 3 to the variance, for the
        part of the period that is to come (Lyashenko and Mercurio 2019). A lognormal σ is taken
        as the normal one at the forward rate, which has that `growth` over the period.
        """
        volatility, starts = self.volatility, jnp.maximum(starts, 0)
        periods, reversion = ends - starts, volatility.reversion
        rate = volatility.rate * (divide(growth - 1, periods) if volatility.lognormal else 1)
        until_set = (
            starts * mean_decay(2 * reversion * starts) * mean_decay(reversion * tenors) ** 2
        )
        variance = (rate * periods) ** 2 * (until_set + self.in_arrears * periods / 3)
        return jnp.sqrt(jnp.maximum(variance, _LEAST_DEVIATION**2))


def time_value(forward: Array, strike: Array, deviation: Array) -> Array:
    """Return what an option on a lognormal amount is worth over its value at the forward."""
    return black(forward, strike, deviation, jnp.where(forward > strike, -1.0, 1.0))
