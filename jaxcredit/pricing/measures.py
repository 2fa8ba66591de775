"""An instrument's value under a model and a recovery scheme, and the measures that follow."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.calling import of_each
from jaxcredit.instruments.kind import kind_of
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.schemes import Scheme


@of_each()
def price(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the dirty price per 100, paid at settlement if the issuer survives until then.

        Σ coupon × the scheme's discount for coupons + Σ repayment × its discount for principal

    For a CDS it is the cash amount that the buyer of protection pays.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.4f}")
    100.4034
    """
    return kind_of(bond).price(bond, model.prepared(), scheme)


@of_each()
def default_value(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the value per 100 if the issuer defaults now. A CDS then owes its accrued premium.

    Less `price`, it is the jump to default.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.default_value(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.2f}")
    40.00
    """
    return kind_of(bond).default_value(bond, model, scheme)


def basis(bond: Instrument, model: Model, scheme: Scheme, dirty_price: Array) -> Array:
    """Return the basis at which `WithBasis(scheme, basis)` gives a bond this price."""
    return kind_of(bond).basis(bond, model.prepared(), scheme, dirty_price)


def widened(item: Instrument, model: Model, scheme: Scheme, by: Array) -> Array:
    """Return the dirty price, were the spread that `cs01` measures wider `by` a decimal."""
    return kind_of(item).widened(item, IssuerMarket(model, scheme), by)


@of_each()
def std_error(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the sampling error of `price`, per 100. It is 0 for a model that has no paths.

    It is the deviation of the price between independent groups of paths, over the root of their
    number.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.std_error(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.1f}")
    0.0
    """
    groups = model.replicates()
    if groups is None:
        return jnp.zeros(())
    prices = jax.vmap(price, (None, 0, None))(bond, groups, scheme)
    return jnp.std(prices, ddof=1) / jnp.sqrt(len(prices))


@of_each()
def risky_annuity(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the clean value, in years, of a unit coupon rate on a bond's or a CDS's schedule.

    With prices as decimals, a bond's clean price = 1 + (coupon - par coupon) × risky annuity.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.risky_annuity(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.3f}")
    4.145
    """
    return kind_of(bond).risky_annuity(bond, model.prepared(), scheme)


@of_each()
def par_coupon(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the coupon rate, as a decimal, for a clean price of 100; or a CDS's par spread.

    Near default the accrued interest outweighs all coupons; no coupon gives par, and this is NaN.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.par_coupon(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.4f}")
    0.0590
    """
    return kind_of(bond).par_coupon(bond, model.prepared(), scheme)


@of_each()
def recovery_value(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the part of the price, per 100, that is owed to recovery.

    It is the price less the price at a recovery of zero.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.recovery_value(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.2f}")
    5.06
    """
    return kind_of(bond).recovery_value(bond, model.prepared(), scheme)


@of_each()
def credit_spread(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return a bond's continuous yield less that with no default, as a decimal.

    For a CDS it is the par spread.

    Args:
        bond: a bond, a CDS or an index option.
        model: the law of rates and of default.
        scheme: what a default pays.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.credit_spread(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.4f}")
    0.0182
    """
    return kind_of(bond).credit_spread(bond, model.prepared(), scheme)


def moved_prices(item: Instrument, clean: Array, rates: Curve, moves: Array) -> Array:
    """Return the clean price after each move in asinh(z-spread / 100 bp); NaN with no yield."""
    return kind_of(item).at_spreads(item, clean, rates, moves)
