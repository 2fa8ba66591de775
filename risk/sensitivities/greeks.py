"""The sensitivities of one bond or CDS, by automatic differentiation, per 100 of face.

A Greek is a derivative of the dirty price times its unit, with its natural sign: +1 bp on
continuous zero rates, +1 bp on the hazard rate, +0.01 on recovery, all else held.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.curves.base import Curve
from jaxcredit.defaults import BASIS_POINT, RECOVERY_POINT
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.yields import checked_bond, continuous_yield
from jaxcredit.instruments.calling import of_each
from jaxcredit.instruments.kind import kind_of
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.base import Model
from jaxcredit.pricing.measures import default_value, price
from jaxcredit.schemes import NoLoss, Scheme


class Greeks(NamedTuple):
    """A price and its derivatives for parallel moves, per 100. All add up over positions.

    Attributes:
        value: the dirty price.
        dv01: its change for +1 bp on zero rates.
        intensity01: for +1 bp on the hazard rate.
        recovery01: for +0.01 on the recovery.
        jump_to_default: for a default now.
        gamma_rate, gamma_intensity, gamma_recovery: the change in one of those for its own move.
        gamma_rate_intensity, gamma_rate_recovery, gamma_intensity_recovery: for the other's.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> found = jc.risk.greeks(jc.bullet(0.06, 5), model, jc.FaceValue(0.4))
    >>> print(f"100 bp cost {100 * found.dv01 + 100**2 * found.gamma_rate / 2:.2f}")
    100 bp cost -4.19
    """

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

    Attributes:
        rate_tenors, hazard_tenors: the rungs, in years.
        dv01, intensity01: the change in the price per 100, for +1 bp on each.
        recovery01: for +0.01 on the recovery.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.HazardCurve([2, 5], [0.01, 0.03]))
    >>> found = jc.risk.ladders(jc.bullet(0.06, 5), model, jc.FaceValue(0.4))
    >>> print(found.hazard_tenors, found.intensity01.round(4))
    [2. 5.] [-0.012  -0.0151]
    """

    rate_tenors: Float[Array, " rates"]
    dv01: Float[Array, " rates"]
    hazard_tenors: Float[Array, " hazards"]
    intensity01: Float[Array, " hazards"]
    recovery01: Array


class RateHedge(NamedTuple):
    """How much of a Treasury hedge a risky bond needs.

    Attributes:
        classical_duration: -P' / P in the bond's own continuous yield.
        hedge_ratio: the model's duration over that: the share of the classical hedge to hold.
        spread_rate_slope: the change in the credit spread for a unit rise in rates.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> bond = jc.bullet(0.06, 5)
    >>> found = jc.risk.rate_hedge(bond, model, jc.risk.greeks(bond, model, jc.FaceValue(0.4)))
    >>> print(f"{found.classical_duration:.2f} years, of which {found.hedge_ratio:.0%}")
    4.39 years, of which 97%
    """

    classical_duration: Array
    hedge_ratio: Array
    spread_rate_slope: Array


@of_each()
def greeks(bond: Instrument, model: Model, scheme: Scheme) -> Greeks:
    """Return the dirty price per 100, and its first and second derivatives for parallel moves.

    They come from automatic differentiation. Those in the hazard are NaN for a model that has none.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> found = jc.risk.greeks(jc.bullet(0.06, 5), model, jc.FaceValue(0.4))
    >>> print(f"{found.dv01:.4f}, {found.jump_to_default:.2f}")
    -0.0429, -60.40
    """

    def moved(units: Array) -> Array:
        shift = Shift(units[0] * BASIS_POINT, units[1] * BASIS_POINT, units[2] * RECOVERY_POINT)
        return price(bond, *IssuerMarket(model, scheme).shifted(shift))

    def slope(units: Array) -> tuple[Array, tuple[Array, Array]]:
        value, first = jax.value_and_grad(moved)(units)
        return first, (value, first)

    second, (value, first) = jax.jacfwd(slope, has_aux=True)(jnp.zeros(3))
    defined = jnp.array([1, 1 if model.has_hazard else jnp.nan, 1])
    first, second = first * defined, second * jnp.outer(defined, defined)
    jump = default_value(bond, model, scheme) - value
    gammas = [second[pair] for pair in [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]]
    return Greeks(value, first[0], first[1], first[2], jump, *gammas)


@of_each()
def ladders(bond: Instrument, model: Model, scheme: Scheme) -> Ladders:
    """Return the change in the price per 100 for +1 bp at each tenor, of rates and of the hazard.

    The tenors are the nodes of the model's curves, or standard ones if a curve has none. All the
    derivatives come from one reverse pass.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatForwardCurve([2, 5], [0.03, 0.04]), jc.FlatCurve(0.03))
    >>> print(jc.risk.ladders(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)).dv01.round(4))
    [-0.0031 -0.0399]
    """
    rates, hazard = model.ladder_shifts()
    still = Shift(rates.rates, hazard.rates, 0.0)
    slopes = jax.grad(lambda shift: price(bond, *IssuerMarket(model, scheme).shifted(shift)))(still)
    rungs = len(hazard.times) * model.has_hazard
    dv01, intensity01 = slopes.rates * BASIS_POINT, slopes.hazard[:rungs] * BASIS_POINT
    recovery01 = slopes.recovery * RECOVERY_POINT
    return Ladders(rates.times, dv01, hazard.times[:rungs], intensity01, recovery01)


@of_each()
def cs01(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the change in the dirty price, per 100, for +1 bp on the instrument's own spread.

    A bond's is its `oas` at the model's price, as vendors have it. A CDS's is its par spread, moved
    by the hazard.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.risk.cs01(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.4f}")
    -0.0441
    """
    dirty = price(bond, model, scheme)
    return BASIS_POINT * kind_of(bond).spread_slope(bond, IssuerMarket(model, scheme), dirty)


@of_each()
def vega(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the change in the dirty price, per 100, for a rise in an option's volatility.

    For a bond that is the volatility of rates, and the rise is 1 bp if it is normal and 0.01 if it
    is lognormal. For an index option it is 0.01 on its own. With no option, the change is zero.

    >>> import jaxcredit as jc
    >>> bond = jc.dated_bond(0.06, "2031-06-01", date="2024-06-01", calls={"2026-06-01": 100})
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.risk.vega(bond, model, jc.FaceValue(0.4)):.4f}")
    -0.0243
    """
    return kind_of(bond).vega(bond, model.prepared(), scheme)


@of_each("parallel")
def rate_hedge(bond: CashFlows, model: Model, parallel: Greeks) -> RateHedge:
    """Set the model's duration against the classical one (Guha and Sbuelz 2005, eq. 10).

    The classical one is that of the projected payments, to the worst date.

    Args:
        bond: its cash flows.
        model: the law of rates and of default.
        parallel: its `greeks`.

    >>> import jaxcredit as jc
    >>> firm, bond = jc.FirstPassage(jc.FlatCurve(0.08), 0.64, 0.37, 0.06, 0.6), jc.bullet(0.1, 5)
    >>> found = jc.risk.rate_hedge(bond, firm, jc.risk.greeks(bond, firm, jc.FaceValue(0.5)))
    >>> print(f"{found.hedge_ratio:.2f}")
    0.67
    """
    bond = checked_bond(bond).projected(model.discount)
    bond = bond.worst(lambda end: continuous_yield(end, parallel.value))
    per_point = jax.grad(continuous_yield, argnums=1)(bond, parallel.value)

    def default_free_yield(shift: Array) -> Array:
        return continuous_yield(
            bond, price(bond, *IssuerMarket(model, NoLoss()).shifted(Shift(shift)))
        )

    ratio = per_point * parallel.dv01 / BASIS_POINT
    classical = -1 / (per_point * parallel.value)
    return RateHedge(classical, ratio, ratio - jax.grad(default_free_yield)(0.0))


@of_each()
def parameter_sensitivities(bond: Instrument, model: Model, scheme: Scheme) -> dict[str, Array]:
    """Return the derivative of the price in each number of the model and the scheme, by name.

    Curves are left out, since the ladders cover them.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> firm = jc.FirstPassage(jc.FlatCurve(0.08), 0.64, 0.37, payout=0.06, barrier=0.6)
    >>> slopes = jc.risk.parameter_sensitivities(jc.bullet(0.1, 5), firm, jc.FaceValue(0.5))
    >>> print(f"{slopes['asset_vol']:.1f}")
    -94.5
    """
    inputs = {"model": model, "scheme": scheme}
    numbers, curves = eqx.partition(inputs, lambda node: not _is_curve(node), is_leaf=_is_curve)
    slopes = jax.grad(lambda x: price(bond, **eqx.combine(x, curves, is_leaf=_is_curve)))(numbers)
    return {_parameter_name(path): slope for path, slope in jax.tree.leaves_with_path(slopes)}


def _is_curve(node: Any) -> bool:
    return isinstance(node, Curve)


def _parameter_name(path: tuple[Any, ...]) -> str:
    """Name a number as the credit table does: scheme.recovery.extra is `recovery_extra`."""
    owner, *names = jax.tree_util.keystr(path, simple=True, separator=".").split(".")
    if owner == "scheme":
        return "_".join(name for name in names if name != "scheme").removesuffix("_base")
    return "_".join(name for name in names if name != "factors")
