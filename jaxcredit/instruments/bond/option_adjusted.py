"""Measures of a bond that allow for its calls and puts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.value import bond_price, oas_on
from jaxcredit.instruments.bond.yields import checked_bond, continuous_yield
from jaxcredit.instruments.calling import of_each
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import floats
from jaxcredit.schemes import NoLoss, Scheme, WithBasis


class OptionAdjusted(NamedTuple):
    """A bond's measures with its options exercised at their best.

    Attributes:
        option_value: the straight bond's price less this one's, per 100. A put makes it negative.
        duration, convexity: -P' / P and P'' / P, for the dirty price P and a parallel move of the
            default-free curve, compounded with the spread twice a year. So a bullet's are near its
            modified duration and convexity.
    """

    option_value: Array
    duration: Array
    convexity: Array


@of_each("dirty_price")
def oas(bond: CashFlows, dirty_price: ArrayLike, curve: Curve) -> Array:
    """Return the option-adjusted spread, as a continuous decimal.

    It is the constant that, added to the short rate once the lattice is fitted to `curve`, gives
    the price with no default. With no options it is the `z_spread`.

    Args:
        bond: with the `Volatility` at which its options are valued.
        dirty_price: per 100.
        curve: the default-free one.

    >>> import jaxcredit as jc
    >>> bond = jc.dated_bond(0.06, "2031-06-01", date="2024-06-01", calls={"2026-06-01": 100})
    >>> curve = jc.FlatCurve(0.04)
    >>> print(f"{jc.z_spread(bond, 99.0, curve):.4f}, {jc.oas(bond, 99.0, curve):.4f}")
    0.0208, 0.0148
    """
    return oas_on(checked_bond(bond), floats(dirty_price), Intensity(curve, FlatCurve(0.0)))


def at_spread(curve: Curve, spread: ArrayLike) -> IssuerMarket:
    """Return the model and the scheme under which an option-adjusted spread gives a bond's price.

    Args:
        curve: the default-free one.
        spread: continuously compounded, as a decimal.

    >>> import jaxcredit as jc
    >>> print(f"{jc.price(jc.bullet(0.06, 5), *jc.at_spread(jc.FlatCurve(0.04), 0.02)):.2f}")
    99.61
    """
    return IssuerMarket(Intensity(curve, FlatCurve(0.0)), WithBasis(NoLoss(), -floats(spread)))


@of_each()
def option_adjusted(bond: CashFlows, model: Model, scheme: Scheme) -> OptionAdjusted:
    """Return a bond's option value, effective duration and effective convexity on a model.

    The hazard and the recovery are held. For a vendor's figures, which hold the option-adjusted
    spread, give `*at_spread(curve, oas(bond, dirty_price, curve))`.

    >>> import jaxcredit as jc
    >>> bond = jc.dated_bond(0.06, "2031-06-01", date="2024-06-01", calls={"2026-06-01": 100})
    >>> found = jc.option_adjusted(bond, *jc.at_spread(jc.FlatCurve(0.04), 0.017))
    >>> print(f"{found.option_value:.2f} points, {found.duration:.2f} years")
    3.02 points, 3.64 years
    """
    straight = bond_price(checked_bond(bond).straight, model.prepared(), scheme)
    level = continuous_yield(bond.projected(model.discount), straight)

    def moved(by: Array) -> Array:
        continuous = 2 * jnp.log1p(by / 2 * jnp.exp(-level / 2))
        market = IssuerMarket(model, scheme).shifted(Shift(continuous))
        return bond_price(bond, market.model.prepared(), market.scheme)

    def with_slope(by: Array) -> tuple[Array, Array]:
        return jax.jvp(moved, (by,), (jnp.ones(()),))

    (value, slope), (_, curvature) = jax.jvp(with_slope, (jnp.zeros(()),), (jnp.ones(()),))
    return OptionAdjusted(straight - value, -slope / value, curvature / value)
