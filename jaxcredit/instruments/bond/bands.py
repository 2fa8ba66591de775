"""Prices at the edges of an interval of spreads."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.yields import price_at_spread, z_spread


def moved_prices(bond: Instrument, clean: Array, rates: Curve, moves: Array) -> Array:
    """Return the clean price after each move in asinh(z-spread / 100 bp); NaN for all but bonds."""
    if not isinstance(bond, CashFlows):
        return jnp.nan * moves
    now = jnp.arcsinh(z_spread(bond, clean + bond.accrued, rates) / SPREAD_UNIT)
    spreads = SPREAD_UNIT * jnp.sinh(now + moves)
    return jax.vmap(price_at_spread, (None, 0, None))(bond, spreads, rates) - bond.accrued
