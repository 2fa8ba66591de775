"""The columns that a bond has in the tables `yields` and `prices`."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.instruments.bond import yields
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.option_adjusted import at_spread, oas, option_adjusted
from jaxcredit.issuer_market import IssuerMarket

_BILL_FREQUENCY = 2


def yield_measures(bond: CashFlows, clean: Array, rates: Curve | None) -> dict[str, Array]:
    """Return a bond's yields and spreads at a clean price, and what follows from them."""
    dirty, found = clean + bond.accrued, {}
    if bond.floating:
        found["discount_margin_bp"] = 1e4 * yields.discount_margin(bond, dirty, rates)
    if rates is not None:
        spread = oas(bond, dirty, rates)
        found |= adjusted_measures(bond, at_spread(rates, spread), spread)
        bond = bond.projected(rates.discount)
        found["z_spread_bp"] = 1e4 * yields.z_spread(bond, dirty, rates)
    street = yields.street_yield(bond, dirty)
    to_maturity = {"yield_to_worst_pct": 100 * street, "workout_date": bond.maturity}
    last_year = bond.maturity - bond.settlement < 365.5 / 365
    money_market = yields.money_market_yield(bond, dirty)
    return found | {
        "accrued": bond.accrued,
        "dirty_price": dirty,
        "yield_pct": 100 * street,
        "modified_duration": yields.modified_duration(bond, street),
        "convexity": yields.convexity(bond, street),
        **(to_maturity if bond.calls is None else to_worst(bond, clean, rates)),
        "annual_yield_pct": 100 * yields.annual_yield(bond, street),
        "money_market_yield_pct": jnp.where(last_year, 100 * money_market, jnp.nan),
    }


def adjusted_measures(bond: CashFlows, market: IssuerMarket, spread: Array) -> dict[str, Array]:
    """Return the measures that allow for a bond's options, given its option-adjusted spread."""
    found = option_adjusted(bond, *market)
    discount = market.model.prepared().discount
    return {
        "compounded_oas_bp": 1e4 * _compounded(bond.straight.projected(discount), discount, spread),
        "oas_bp": 1e4 * spread,
        "option_value": found.option_value,
        "effective_duration": found.duration,
        "effective_convexity": found.convexity,
    }


def _compounded(bond: CashFlows, discount: Callable[[Array], Array], spread: Array) -> Array:
    """Return a continuous spread s as one that compounds f times a year, as the coupons do.

    It is f exp(y / f) (exp(s / f) - 1), where y is the bond's continuous default-free yield.
    """
    frequency = jnp.where(bond.frequency > 0, bond.frequency, _BILL_FREQUENCY)
    level = yields.continuous_yield(bond, bond.value(*bond.discounts(discount)))
    return frequency * jnp.exp(level / frequency) * jnp.expm1(spread / frequency)


def to_worst(bond: CashFlows, clean: Array, rates: Curve | None) -> dict[str, Array]:
    """Return the least yield to any call or to maturity, and the time of that date."""
    dirty = clean + bond.accrued
    worst = yields.worst_call(bond if rates is None else bond.projected(rates.discount), dirty)
    return {
        "yield_to_worst_pct": 100 * yields.street_yield(worst, dirty),
        "workout_date": worst.maturity,
    }
