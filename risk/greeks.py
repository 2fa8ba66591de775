"""One bond's sensitivities, by automatic differentiation, per 100 of face.

A Greek is a derivative of the dirty price times its unit, with its natural sign: +1 bp on
continuous zero rates, +1 bp on the hazard rate, +0.01 on recovery, all else held.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.instruments.cashflows import CashFlows
from jaxcredit.models.base import Model
from jaxcredit.pricing import price
from jaxcredit.schemes import Scheme

BASIS_POINT = 1e-4
RECOVERY_POINT = 0.01


class Greeks(NamedTuple):
    """First and second derivatives for parallel moves. All add up over positions."""

    value: Array
    dv01: Array
    intensity01: Array
    recovery01: Array
    jump_to_default: Array
    gamma_rate: Array
    gamma_intensity: Array
    gamma_recovery: Array
    gamma_rate_intensity: Array
    gamma_rate_recovery: Array
    gamma_intensity_recovery: Array


class Ladders(NamedTuple):
    """First derivatives for a move at each tenor alone. Each ladder adds up to its parallel Greek.

    A rate rung moves one zero rate, and the curve between its neighbours by interpolation. A hazard
    rung moves the hazard from the previous tenor up to its own, and onward if it is the last.
    """

    rate_tenors: Float[Array, " rates"]
    dv01: Float[Array, " rates"]
    hazard_tenors: Float[Array, " hazards"]
    intensity01: Float[Array, " hazards"]
    recovery01: Array


def greeks(bond: CashFlows, model: Model, scheme: Scheme) -> Greeks:
    """Return the dirty price and its sensitivities to parallel moves."""

    def moved(units: Array) -> Array:
        shifted = model.shifted(
            FlatCurve(units[0] * BASIS_POINT), FlatCurve(units[1] * BASIS_POINT)
        )
        return price(
            bond, shifted, scheme.with_recovery(scheme.recovery + units[2] * RECOVERY_POINT)
        )

    def slope(units: Array) -> tuple[Array, tuple[Array, Array]]:
        value, first = jax.value_and_grad(moved)(units)
        return first, (value, first)

    second, (value, first) = jax.jacfwd(slope, has_aux=True)(jnp.zeros(3))
    jump = scheme.default_value(bond, model) - value
    gammas = [second[pair] for pair in [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]]
    return Greeks(value, first[0], first[1], first[2], jump, *gammas)


def ladders(bond: CashFlows, model: Model, scheme: Scheme) -> Ladders:
    """Return the sensitivity to each tenor and to recovery, from one reverse pass."""
    rates, hazard = model.ladder_shifts()

    def moved(by_rate: Array, by_hazard: Array, recovery: Array) -> Array:
        shifted = model.shifted(rates.with_rates(by_rate), hazard.with_rates(by_hazard))
        return price(bond, shifted, scheme.with_recovery(recovery))

    slopes = jax.grad(moved, argnums=(0, 1, 2))(rates.rates, hazard.rates, scheme.recovery)
    return Ladders(
        rates.times,
        slopes[0] * BASIS_POINT,
        hazard.times,
        slopes[1] * BASIS_POINT,
        slopes[2] * RECOVERY_POINT,
    )
