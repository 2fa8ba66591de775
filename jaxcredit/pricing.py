"""A bond's value under a model and a recovery scheme, and the measures that follow from it."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.instruments.cashflows import FACE, CashFlows
from jaxcredit.instruments.cds import CDS
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import divide
from jaxcredit.protection import upfront
from jaxcredit.schemes import Scheme
from jaxcredit.yields import continuous_yield, spread_over

Instrument: TypeAlias = CashFlows | CDS


def price(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the dirty price per 100, paid at settlement if the issuer survives until then.

    For a CDS it is the cash amount that the buyer of protection pays.
    """
    if isinstance(bond, CDS):
        return FACE * upfront(bond, model, scheme.recovery) + bond.accrued
    model = model.prepared()
    bond = expected_flows(bond, model, scheme)
    return bond.value(*scheme.discounts(bond, model))


def expected_flows(bond: CashFlows, model: Model, scheme: Scheme) -> CashFlows:
    """Return the bond with floating coupons at their forwards, and called when it is worth least.

    That is the issuer's best date on today's curves, and leaves out the option's time value.
    """
    return bond.projected(model.discount).worst(lambda ended: price(ended, model, scheme))


def default_value(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the value per 100 if the issuer defaults now; a CDS then owes its accrued premium."""
    if isinstance(bond, CDS):
        return FACE * (1 - model.recovery_now(scheme.recovery)) + bond.accrued
    return scheme.default_value(expected_flows(bond, model, scheme), model)


def basis(bond: CashFlows, model: Model, scheme: Scheme, dirty_price: ArrayLike) -> Array:
    """Return the basis at which `WithBasis(scheme, basis)` gives the bond this price."""
    model = model.prepared()

    def spread(ended: CashFlows) -> Array:
        return spread_over(ended, dirty_price, *scheme.discounts(ended, model))

    return -spread(bond.projected(model.discount).worst(spread))


def std_error(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the sampling error of `price`, from independent groups of paths; 0 with no paths."""
    groups = model.replicates()
    if groups is None:
        return jnp.zeros(())
    prices = jax.vmap(price, (None, 0, None))(bond, groups, scheme)
    return jnp.std(prices, ddof=1) / jnp.sqrt(len(prices))


def risky_annuity(bond: CashFlows, model: Model, scheme: Scheme) -> Array:
    """Return the clean value, in years, of a unit coupon rate on the bond's schedule.

    With prices as decimals, clean price = 1 + (coupon - par coupon) × risky annuity.
    """
    model = model.prepared()
    bond = expected_flows(bond, model, scheme)
    coupon_discount, _ = scheme.discounts(bond, model)
    return jnp.sum(bond.accruals * coupon_discount) - bond.accrued_years


def par_coupon(bond: CashFlows, model: Model, scheme: Scheme) -> Array:
    """Return the coupon rate, as a decimal, at which the bond's clean price would be 100.

    Near default the accrued interest outweighs all coupons; no coupon gives par, and this is NaN.
    """
    model = model.prepared()
    bond = expected_flows(bond, model, scheme)
    _, principal_discount = scheme.discounts(bond, model)
    principal = jnp.sum(bond.principal.amounts * principal_discount) / FACE
    annuity = risky_annuity(bond, model, scheme)
    return jnp.where(annuity > 0, divide(1 - principal, annuity), jnp.nan)


def recovery_value(bond: Instrument, model: Model, scheme: Scheme) -> Array:
    """Return the part of the price, per 100, that is owed to recovery."""
    model = model.prepared()
    return price(bond, model, scheme) - price(bond, model, scheme.with_recovery(0.0))


def credit_spread(bond: CashFlows, model: Model, scheme: Scheme) -> Array:
    """Return the bond's continuous yield less that of the same payments with no default."""
    model = model.prepared()
    bond = expected_flows(bond, model, scheme)
    risky = continuous_yield(bond, price(bond, model, scheme))
    return risky - continuous_yield(bond, bond.value(*bond.discounts(model.discount)))
