"""Adjusting the names of an index so that together they are worth what the index is."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.errors import InputError
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.index.basket import Basket
from jaxcredit.numerics.arrays import Numbers, floats, require
from jaxcredit.numerics.compiled import compiled
from jaxcredit.numerics.roots import newton


@compiled
def adjust_basket(basket: Basket, contracts: CDS, upfronts: Numbers) -> tuple[Basket, Array]:
    """Return the basket on which each of the index's contracts has its upfront, and the powers.

    From one maturity to the next, every name's survival is raised to a common power, which is to
    say that its hazard is multiplied by it. The last power goes on for ever. If no positive powers
    will do, this is an `InputError` or, under a transformation, NaN.

    Args:
        contracts: from `jaxcredit.stack`, in order of maturity, with the index's coupon.
        upfronts: their clean values, as decimals.

    >>> import jaxcredit as jc
    >>> hazards = jc.stack([jc.HazardCurve([5], [rate]) for rate in (0.01, 0.15)])
    >>> basket = jc.Basket(jc.FlatCurve(0.04), hazards, [0.4, 0.4], [0.5, 0.5])
    >>> contracts = jc.stack([jc.cds(0.05, years, date="2024-04-19") for years in (3, 5)])
    >>> print(jc.calibrate.adjust_basket(basket, contracts, [-0.02, -0.03])[1].round(3))
    [0.982 1.185]
    """
    maturities, upfronts = floats(contracts.maturity), floats(upfronts)
    if upfronts.shape != maturities.shape:
        raise InputError(f"give an upfront for each contract; got the shape {upfronts.shape}")
    require(lambda t: t[1:] > t[:-1], maturities, "maturities must increase")
    basket = basket._replace(hazards=jax.vmap(_cut, (0, None))(basket.hazards, maturities))
    step = jnp.searchsorted(maturities[:-1], basket.hazards.times, method="compare_all")

    def raised(powers: Array) -> Basket:
        hazards = basket.hazards.with_rates(basket.hazards.rates * powers[step])
        return basket._replace(hazards=hazards)

    def excess(powers: Array) -> Array:
        return jax.vmap(raised(powers).upfront)(contracts) - upfronts

    powers = newton(excess, jnp.ones_like(maturities))
    require(lambda p: p > 0, powers, "no positive powers make the names reprice the index")
    powers *= jnp.where((powers > 0).all(), 1, jnp.nan)
    return raised(powers), powers


def _cut(hazard: HazardCurve, at: Array) -> HazardCurve:
    """Return an equal curve that also has steps that end at these times."""
    times = jnp.sort(jnp.concatenate([hazard.times, at]))
    step = jnp.searchsorted(hazard.times[:-1], times, method="compare_all")
    return HazardCurve(times, hazard.rates[step])
