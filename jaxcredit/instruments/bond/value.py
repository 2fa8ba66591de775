"""A bond's value: each payment times the discount factor that the scheme gives it."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.bond import yields
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.lattice.flows import option_value
from jaxcredit.models.base import Model
from jaxcredit.numerics.roots import newton
from jaxcredit.schemes import NoLoss, Scheme, WithBasis


def expected(bond: CashFlows, model: Model, scheme: Scheme) -> CashFlows:
    """Return the payments as today's curves settle them, without the option's time value."""
    return bond.projected(model.discount, time_value=True).worst(
        lambda ended: bond_price(ended, model, scheme)
    )


def bond_price(bond: CashFlows, model: Model, scheme: Scheme) -> Array:
    """Return the dirty price per 100, on a prepared model."""
    if bond.options:
        return bond_price(bond.straight, model, scheme) - option_value(bond, model, scheme)
    bond = expected(bond, model, scheme)
    return bond.value(*scheme.discounts(bond, model))


def bond_basis(bond: CashFlows, model: Model, scheme: Scheme, dirty: Array) -> Array:
    """Return the basis at which `WithBasis(scheme, basis)` gives this price."""

    def spread(ended: CashFlows) -> Array:
        return yields.spread_over(ended, dirty, *scheme.discounts(ended, model))

    def excess(basis: Array) -> Array:
        return jnp.log(bond_price(bond, model, WithBasis(scheme, basis)) / dirty)

    to_worst = -spread(bond.projected(model.discount, time_value=True).worst(spread))
    return newton(excess, jax.lax.stop_gradient(to_worst)) if bond.options else to_worst


def oas_on(bond: CashFlows, dirty: Array, model: Model) -> Array:
    """Return the spread over a prepared model's default-free curve that gives this price."""
    return -bond_basis(on_rates_alone(bond), model, NoLoss(), dirty)


def on_rates_alone(bond: CashFlows) -> CashFlows:
    """Return the bond without its lattice's axis for the hazard, for a price with no default."""
    if bond.options is None or bond.options.volatility.spread is None:
        return bond
    return eqx.tree_at(lambda bond: bond.options.volatility.spread, bond, None)
