"""Yields and spreads: measures of a price that need no model of default."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.errors import InputError
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.calling import of_each
from jaxcredit.numerics.arrays import floats, fusion_barrier
from jaxcredit.numerics.roots import newton
from jaxcredit.numerics.special import exp


@of_each("street_yield")
def price_at_yield(bond: CashFlows, street_yield: ArrayLike) -> Array:
    """Return the dirty price per 100 at a yield y that compounds f times a year.

        Σ payment / (1 + y / f)^(f × term), or payment / (1 + y × term) in the last period

    Args:
        bond: its cash flows.
        street_yield: as a decimal.

    >>> import jaxcredit as jc
    >>> print(f"{jc.price_at_yield(jc.bullet(0.06, 5), 0.05):.4f}")
    104.3760
    """
    y, terms, last = floats(street_yield), _terms(checked_bond(bond)), _in_last_period(bond)
    frequency, later = jnp.maximum(bond.frequency, 1), _past_half_year(bond, terms)
    compounded = jnp.exp(-frequency * terms * jnp.log1p(jnp.where(last, 0, y) / frequency))
    simple = (1 + jnp.where(last, y, 0) * (terms - later)) * (1 + y * later)
    return jnp.sum(_amounts(bond) * compounded / simple)


@of_each("dirty_price")
def street_yield(bond: CashFlows, dirty_price: ArrayLike) -> Array:
    """Return the yield as a decimal: compounded at the frequency, simple in the last period.

    A US Treasury bill's is its investment rate, which compounds once, after half a year.

    Args:
        bond: its cash flows.
        dirty_price: per 100, with accrued interest.

    >>> import jaxcredit as jc
    >>> print(f"{jc.street_yield(jc.bullet(0.06, 5), 95.0):.5f}")
    0.07209
    """
    rate = _discount_rate(_amounts(checked_bond(bond)), _terms(bond), dirty_price)
    regular = 1 / jnp.maximum(bond.frequency, 1)
    period = jnp.where(_in_last_period(bond), bond.principal.terms[-1], regular)
    gain, later = jnp.expm1(rate * period), _past_half_year(bond, period)
    return 2 * gain / (period + jnp.sqrt(period**2 + 2 * later * gain))


@of_each("street_yield")
def modified_duration(bond: CashFlows, street_yield: ArrayLike) -> Array:
    """Return -P'(y) / P(y), in years, for the dirty price P at the street yield y.

    Args:
        bond: its cash flows.
        street_yield: as a decimal.

    >>> import jaxcredit as jc
    >>> print(f"{jc.modified_duration(jc.bullet(0.06, 5), 0.06):.3f}")
    4.265
    """
    value, slope = jax.value_and_grad(price_at_yield, argnums=1)(bond, floats(street_yield))
    return floats(-slope / value)


@of_each("street_yield")
def convexity(bond: CashFlows, street_yield: ArrayLike) -> Array:
    """Return P''(y) / P(y), in years squared, for the dirty price P at the street yield y.

    Args:
        bond: its cash flows.
        street_yield: as a decimal.

    >>> import jaxcredit as jc
    >>> print(f"{jc.convexity(jc.bullet(0.06, 5), 0.06):.2f}")
    21.77
    """
    curvature = jax.hessian(price_at_yield, argnums=1)(bond, floats(street_yield))
    return floats(curvature / price_at_yield(bond, street_yield))


@of_each("dirty_price")
def yield_to_worst(bond: CashFlows, dirty_price: ArrayLike) -> Array:
    """Return the least `street_yield`, as a decimal, to any call date or to maturity.

    Args:
        bond: its cash flows.
        dirty_price: per 100, with accrued interest.

    >>> import jaxcredit as jc
    >>> bond = jc.dated_bond(0.06, "2031-06-01", date="2024-06-01", calls={"2026-06-01": 100})
    >>> print(f"{jc.street_yield(bond, 103.0):.4f}, {jc.yield_to_worst(bond, 103.0):.4f}")
    0.0548, 0.0442
    """
    return street_yield(worst_call(bond, dirty_price), dirty_price)


def worst_call(bond: CashFlows, dirty_price: ArrayLike) -> CashFlows:
    """Return the bond ended on the date of its yield to worst."""
    return checked_bond(bond).worst(lambda ended: street_yield(ended, dirty_price))


def annual_yield(bond: CashFlows, street_yield: ArrayLike) -> Array:
    """Return the same yield compounded once a year, as it is quoted in Italy."""
    y, frequency = floats(street_yield), jnp.maximum(bond.frequency, 1)
    whole = jnp.log(_amounts(bond).sum() / price_at_yield(bond, y)) / bond.principal.terms[-1]
    return jnp.expm1(jnp.where(_in_last_period(bond), whole, frequency * jnp.log1p(y / frequency)))


def money_market_yield(bond: CashFlows, dirty_price: ArrayLike) -> Array:
    """Return the simple ACT/365 yield to the day of the last payment, T, as a decimal.

    It solves price × (1 + y T) = Σ payment × (1 + y (T - t)). A gilt in its last year has it.
    """
    amounts, times = _amounts(checked_bond(bond)), _times(bond) - bond.settlement
    reinvested = jnp.sum(amounts * (times[-1] - times))
    return (amounts.sum() - dirty_price) / (dirty_price * times[-1] - reinvested)


@of_each("dirty_price")
def discount_margin(bond: CashFlows, dirty_price: ArrayLike, curve: Curve | None = None) -> Array:
    """Return a floater's margin over its index at some price, as a decimal.

    It is the m at which 1 / Π (1 + (index + m) × period) discounts the payments to that price.

    Args:
        bond: its cash flows.
        dirty_price: per 100, with accrued interest.
        curve: whose forwards the index follows. With none it stays at its current fixing.

    >>> import jaxcredit as jc
    >>> floater = jc.dated_bond(0.06, "2029-04-19", date="2024-04-19", margin=0.01)
    >>> print(f"{jc.discount_margin(floater, 98.0):.4f}")
    0.0147
    """
    if (bond := checked_bond(bond)).floating is None:
        raise InputError("only a floating-rate bond has a discount margin")
    periods = jnp.diff(bond.coupons.terms, prepend=0.0)
    growth = 1 + bond.floating.index * periods
    if curve is not None:
        discounts = curve.discount(jnp.append(bond.settlement, bond.coupons.times))
        bond, growth = bond.projected(curve.discount), discounts[:-1] / discounts[1:]

    def excess(margin: Array) -> Array:
        factors = jnp.exp(-jnp.cumsum(jnp.log(growth + margin * periods)))
        return jnp.log(bond.value(factors, factors[-len(bond.principal.times) :]) / dirty_price)

    return newton(excess, floats(0.0))


@of_each("dirty_price")
def z_spread(bond: CashFlows, dirty_price: ArrayLike, curve: Curve) -> Array:
    """Return the continuous spread z at which B(t) exp(-z t), from settlement, gives the price.

    Floating coupons are at their forwards, and a callable bond's spread is to its worst date.

    Args:
        bond: its cash flows.
        dirty_price: per 100, with accrued interest.
        curve: the default-free one, whose discount factor is B.

    >>> import jaxcredit as jc
    >>> print(f"{jc.z_spread(jc.bullet(0.06, 5), 95.0, jc.FlatCurve(0.04)):.4f}")
    0.0308
    """

    def spread(ended: CashFlows) -> Array:
        return spread_over(ended, dirty_price, *ended.discounts(curve.discount))

    return spread(checked_bond(bond).projected(curve.discount).worst(spread))


def price_at_spread(bond: CashFlows, spread: ArrayLike, curve: Curve) -> Array:
    """Return the dirty price at this z-spread."""

    def value(ended: CashFlows) -> Array:
        return ended.value(*ended.discounts((curve + FlatCurve(spread)).discount))

    return value(bond.projected(curve.discount).worst(value))


def spread_over(bond: CashFlows, dirty_price: ArrayLike, coupon: Array, principal: Array) -> Array:
    """Return the continuous spread over these discount factors that gives the price."""
    values = _amounts(bond) * jnp.concatenate([coupon, principal])
    return _discount_rate(values, _times(bond) - bond.settlement, dirty_price)


def continuous_yield(bond: CashFlows, dirty_price: ArrayLike) -> Array:
    """Return the continuously compounded yield, in curve time from settlement."""
    return _discount_rate(_amounts(checked_bond(bond)), _times(bond) - bond.settlement, dirty_price)


def checked_bond(bond: CashFlows) -> CashFlows:
    """Return it, or refuse any other kind of instrument."""
    if not isinstance(bond, CashFlows):
        raise InputError(f"only a bond has a yield or a spread; got a {type(bond).__name__}")
    return bond


@jax.jit
def _discount_rate(amounts: Array, terms: Array, value: ArrayLike) -> Array:
    """Solve Σ amounts exp(-rate terms) = value.

    The logarithm of the sum is convex and falling in the rate, so Newton's method converges on it
    from any start, whatever the price.
    """
    amounts, terms = fusion_barrier((amounts, terms))

    def excess(rate: Array) -> Array:
        largest = jax.lax.stop_gradient(jnp.maximum(-rate * terms[-1], 0))
        scaled = exp(-rate * terms - largest)
        return largest + jnp.log(jnp.sum(amounts * scaled) / value)

    return newton(excess, floats(0.0))


def _in_last_period(bond: CashFlows) -> Array:
    return bond.coupons.times[0] >= bond.principal.times[-1]


def _past_half_year(bond: CashFlows, terms: Array) -> Array:
    return jnp.where(bond.frequency == 0, jnp.maximum(terms - 0.5, 0), 0)


def _amounts(bond: CashFlows) -> Array:
    return jnp.concatenate([bond.coupons.amounts, bond.principal.amounts])


def _times(bond: CashFlows) -> Array:
    return jnp.concatenate([bond.coupons.times, bond.principal.times])


def _terms(bond: CashFlows) -> Array:
    return jnp.concatenate([bond.coupons.terms, bond.principal.terms])
