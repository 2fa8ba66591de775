"""Options on a CDS index: Pedersen's (2003) model of the spread, and Black's of the price.

Both start from the forward value F of the index. It includes the front-end protection, since an
option that is exercised also delivers the losses of names that default before its expiry.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import OnwardCurve
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.calling import of_each
from jaxcredit.instruments.cds.legs import legs
from jaxcredit.instruments.index_option.contract import MOST_VOL, IndexOption
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.recovery import Recovery
from jaxcredit.numerics.arrays import divide, floats
from jaxcredit.numerics.linear import invert
from jaxcredit.numerics.roots import bisect, newton
from jaxcredit.numerics.special import black, exp, mean_decay
from jaxcredit.schemes.base import as_share

_Function = Callable[[Array], Array]
_NORMALS, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_FAR = 8.0
# The annuity is interpolated in a measure of hazard × years that runs from -1 to 1 over this
# range, with half of its nodes under `_MIDDLE`.
_MOST_DECAY, _MIDDLE = 40.0, 4.0
_CHEBYSHEV = np.polynomial.chebyshev.chebpts1(12)
_SPREADS = 1e-8, 5.0
_LEAST_VOL, _TINY = 1e-4, 1e-9


@of_each("recovery")
def forward_price(option: IndexOption, model: Model, recovery: Recovery) -> Array:
    """Return 100 (1 - F): the strike price at which a payer and a receiver are worth the same.

        F = the index's value at exercise + (1 - recovery) (1 - S(expiry))

    Args:
        option: from `index_option`. Only its dates and coupon count.
        model, recovery: the index's own.

    >>> import jaxcredit as jc
    >>> option = jc.index_option(
    ...     "payer", 0.05, 5, date="2024-04-19", expiry="2024-07-17", strike_price=105, vol=0.4)
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.05))
    >>> print(f"{jc.forward_price(option, model, 0.3):.2f}")
    105.23
    """
    model, share = model.prepared(), as_share(recovery)
    protection, annuity, survival = _forward_legs(_checked(option), model, share)
    front_end = (1 - model.recovery_now(share)) * (1 - survival)
    return FACE * (1 - protection + option.forward.coupon * annuity - front_end)


def _forward_legs(option: IndexOption, model: Model, recovery: Recovery) -> tuple[Array, ...]:
    """Return the legs at exercise, and the chance of surviving to it; only survivors are traded."""
    protection, annuity = legs(option.forward, model, recovery)
    survival = model.survival_discount(option.expiry) / model.discount(option.expiry)
    return protection, annuity + option.forward.accrued_years * (1 - survival), survival


@of_each("forward", "recovery")
def option_premium(
    option: IndexOption, forward: ArrayLike, rates: Curve, recovery: ArrayLike
) -> Array:
    """Return today's value of an option, per 100 of notional, given the index's forward price.

        payer = B E[(factor H + losses - G)+]

    H is the index's value at exercise, with mean F. G is 1 - the strike price, or the value at the
    strike spread. B discounts from the settlement of the exercise. On a spread's volatility,
    H = (X - coupon) × the annuity on a flat curve at X, for a lognormal X (Pedersen 2003). On a
    price's, 1 - H is lognormal (Black 1976).

    Args:
        forward: the `forward_price`, per 100.
        rates: the default-free curve.
        recovery: the one with which the index is quoted.

    >>> import jaxcredit as jc
    >>> option = jc.index_option(
    ...     "payer", 0.05, 5, date="2024-04-19", expiry="2024-07-17", strike_price=105, vol=0.4)
    >>> print(f"{jc.option_premium(option, 105.0, jc.FlatCurve(0.04), 0.3):.3f}")
    1.206
    """
    at_spread = _value_at_spread(_checked(option), rates, floats(recovery))
    value = 1 - floats(forward) / FACE + option.forward_basis
    exercise = _cost_of_exercise(option, at_spread)
    strike = divide(exercise, option.factor)
    deviation = jnp.maximum(
        option.volatility * jnp.sqrt(jnp.maximum(option.expiry, _TINY**2)), _TINY
    )
    # Both are the value of the side that is out of the money, which keeps its digits.
    side = jnp.where(option.factor * value > exercise, -1.0, 1.0)
    time_value = jnp.where(
        option.of_price,
        black(1 - value, 1 - strike, deviation, -side),
        _pedersen(at_spread, value, strike, deviation, side),
    )
    in_the_money = side != option.sign
    intrinsic = jnp.where(in_the_money, option.sign * (option.factor * value - exercise), 0.0)
    discount = rates.discount(option.forward.settlement)
    return FACE * discount * (intrinsic + option.factor * time_value)


def value_in_default(option: IndexOption, rates: Curve, recovery: Array) -> Array:
    """Return an option's value, per 100, if every name in its index defaults now."""
    at_spread = _value_at_spread(option, rates, recovery)
    paid = -option.sign * _cost_of_exercise(option.after_defaults(1.0, 1 - recovery), at_spread)
    return FACE * rates.discount(option.forward.settlement) * jnp.maximum(paid, 0)


def _cost_of_exercise(option: IndexOption, at_spread: _Function) -> Array:
    strike = jnp.where(option.price_strike, 1 - option.strike, at_spread(option.strike))
    return strike - option.losses


def _pedersen(
    at_spread: _Function, value: Array, strike: Array, deviation: Array, sign: Array
) -> Array:
    """Return E[(sign (H(X) - strike))+], where log X has that deviation and E[H(X)] = value."""

    def at_normals(mean: Array, deviation: Array, z: Array) -> Array:
        return at_spread(mean * exp(deviation * z - deviation**2 / 2))

    def mean_spread(target: Array, deviation: Array) -> Array:
        weights, z = floats(_NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum()), floats(_NORMALS)
        return _spread_at(lambda mean: at_normals(mean, deviation, z) @ weights, target)

    targets, deviations = jnp.stack([value, strike]), jnp.stack([deviation, 0 * deviation])
    mean, boundary = jax.vmap(mean_spread)(targets, deviations)
    start = jnp.clip(sign * (jnp.log(boundary / mean) / deviation + deviation / 2), -_FAR, _FAR)
    half = (jnp.maximum(start, 0) + _FAR - start) / 2
    z = sign * (start + half * floats(_NODES + 1))
    payoffs = jnp.maximum(sign * (at_normals(mean, deviation, z) - strike), 0)
    return half * (payoffs * jnp.exp(-(z**2) / 2)) @ floats(_WEIGHTS / np.sqrt(2 * np.pi))


def _spread_at(value: _Function, target: Array) -> Array:
    """Return the spread that has a value, or the nearest. It is concave, so Newton's steps rise."""
    reachable = jnp.clip(target, *jax.vmap(value)(floats(_SPREADS)))
    root = newton(lambda spread: value(spread) - reachable, floats(_SPREADS[0]))
    return jnp.maximum(root, _SPREADS[0] / 2)


def forward_spread(option: IndexOption, forward: Array, rates: Curve, recovery: Array) -> Array:
    """Return the strike spread, as a decimal, that is equal to a `forward` price."""
    return _spread_at(_value_at_spread(option, rates, recovery), 1 - forward / FACE)


def _value_at_spread(option: IndexOption, rates: Curve, recovery: Array) -> _Function:
    """Return H, the index's value at exercise as a function of its quoted spread then.

    The ISDA model gives the annuity on a few flat curves. Its ratio to the annuity of a continuous
    premium at zero rates hardly varies, so a polynomial gives it between them.
    """
    years, top = option.forward.maturity - option.expiry, _MOST_DECAY / (_MOST_DECAY + _MIDDLE)

    def on_flat_curve(decay: Array) -> tuple[Array, Array]:
        model = Intensity(rates, OnwardCurve(option.expiry, decay / years))
        protection, annuity, _ = _forward_legs(option, model, recovery)
        return protection / annuity, annuity

    def rough(spread: Array) -> tuple[Array, Array]:
        decay = spread * years / jnp.maximum(1 - recovery, _TINY)
        return jnp.minimum(2 * decay / (decay + _MIDDLE) / top - 1, 1), mean_decay(decay, 0)

    shares = top * (_CHEBYSHEV + 1) / 2
    spreads, annuities = jax.vmap(on_flat_curve)(floats(_MIDDLE * shares / (1 - shares)))
    nodes, continuous = rough(spreads)
    # The nodes are close to Chebyshev's, so the matrix that is inverted is nearly the identity.
    basis = floats(np.linalg.inv(np.vander(_CHEBYSHEV)))
    coefficients = basis @ (invert(jnp.vander(nodes) @ basis) @ (annuities / continuous))

    def at_spread(spread: Array) -> Array:
        place, annuity = rough(spread)
        return (spread - option.forward.coupon) * annuity * jnp.polyval(coefficients, place)

    return at_spread


@of_each("premium", "recovery")
def implied_vol(option: IndexOption, premium: ArrayLike, model: Model, recovery: Recovery) -> Array:
    """Return the volatility at which an option is worth `premium` per 100, or NaN if none does.

    It is of the spread or of the price, as the option's own is.

    >>> import jaxcredit as jc
    >>> option = jc.index_option(
    ...     "payer", 0.05, 5, date="2024-04-19", expiry="2024-07-17", strike_price=105, vol=0.4)
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.05))
    >>> print(f"{jc.implied_vol(option, 1.0, model, 0.3):.3f}")
    0.369
    """
    inputs = forward_price(option, model, recovery), *quoting(model, recovery)

    def excess(volatility: Array) -> Array:
        return option_premium(option.with_volatility(volatility), *inputs) - premium

    return bisect(excess, _LEAST_VOL, MOST_VOL)


class _Discounting(Curve):
    model: Model

    def integral(self, t: ArrayLike) -> Array:
        return -jnp.log(self.model.discount(t))


def quoting(model: Model, recovery: Recovery) -> tuple[Curve, Array]:
    """Return the curve and the recovery with which the market turns a spread into a price."""
    rates = model.rates if isinstance(model, Intensity) else _Discounting(model.prepared())
    return rates, model.recovery_now(as_share(recovery))


def _checked(option: IndexOption) -> IndexOption:
    if not isinstance(option, IndexOption):
        raise InputError(f"this takes an index option; got a {type(option).__name__}")
    return option
