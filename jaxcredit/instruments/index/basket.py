"""A CDS index as the names in it: its intrinsic value, and its options on those names."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.instruments.calling import of_each
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import legs
from jaxcredit.instruments.index_option.contract import IndexOption
from jaxcredit.instruments.index_option.premium import forward_price, option_premium
from jaxcredit.instruments.kind import kind_of
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import divide, floats
from jaxcredit.schemes import FaceValue


class Basket(NamedTuple):
    """The names of an index that have not defaulted.

    Attributes:
        rates: the default-free curve.
        hazards: a curve for each name, from `jaxcredit.stack`.
        recoveries, weights: decimals, by name. Only the ratios of the weights count.

    >>> import jaxcredit as jc
    >>> hazards = jc.stack([jc.HazardCurve([5], [rate]) for rate in (0.01, 0.15)])
    >>> print(jc.Basket(jc.FlatCurve(0.04), hazards, [0.4, 0.4], [3, 1]).shares)
    [0.75 0.25]
    """

    rates: Curve
    hazards: HazardCurve
    recoveries: Any
    weights: Any

    @property
    def shares(self) -> Array:
        """The weights, scaled to add up to 1."""
        return floats(self.weights) / floats(self.weights).sum()

    def each(self, function: Callable[[Intensity, Array], Any]) -> Any:
        """Return `function(model, recovery)` of each name, stacked."""

        def one(hazard: HazardCurve, recovery: Array) -> Any:
            return function(Intensity(self.rates, hazard), recovery)

        return jax.vmap(one)(self.hazards, floats(self.recoveries))

    def legs(self, contract: CDS) -> tuple[Array, Array]:
        """Return the means over the names of a contract's protection and annuity."""
        protection, annuity = self.each(lambda model, recovery: legs(contract, model, recovery))
        return self.shares @ protection, self.shares @ annuity

    def upfront(self, contract: CDS) -> Array:
        """Return the mean over the names of a contract's clean value."""
        protection, annuity = self.legs(contract)
        return protection - contract.coupon * annuity


@of_each()
def intrinsic_spread(contract: CDS, basket: Basket) -> Array:
    """Return the coupon, as a decimal, at which a contract on every name is worth nothing in all.

        Σ weight × protection / Σ weight × annuity

    It is under the names' mean spread, since the widest names are the likeliest to stop paying.

    >>> import jaxcredit as jc
    >>> hazards = jc.stack([jc.HazardCurve([5], [rate]) for rate in (0.01, 0.15)])
    >>> basket = jc.Basket(jc.FlatCurve(0.04), hazards, [0.4, 0.4], [0.5, 0.5])
    >>> print(f"{1e4 * jc.intrinsic_spread(jc.cds(0.05, 5, date='2024-04-19'), basket):.0f}")
    409
    """
    protection, annuity = basket.legs(contract)
    return protection / annuity


@of_each("recovery")
def basket_price(
    item: CDS | IndexOption, basket: Basket, recovery: ArrayLike, defaulted: ArrayLike = False
) -> Array:
    """Return the dirty value per 100 of an index, or of an option on it, from its names' curves.

    Args:
        recovery: the one with which the index is quoted. It plays a part only in an option.
        defaulted: which of the names default now. They pay their own recovery.

    >>> import jax.numpy as jnp, jaxcredit as jc
    >>> hazards = jc.stack([jc.HazardCurve([5], [rate]) for rate in (0.01, 0.15)])
    >>> basket = jc.Basket(jc.FlatCurve(0.04), hazards, [0.4, 0.4], [0.5, 0.5])
    >>> index, second = jc.cds(0.05, 5, date="2024-04-19"), jnp.array([False, True])
    >>> jump = jc.basket_price(index, basket, 0.4, second) - jc.basket_price(index, basket, 0.4)
    >>> print(f"{jump:.1f}")
    23.5
    """
    gone = basket.shares * defaulted
    alive = basket.shares - gone
    if not isinstance(item, IndexOption):
        kind = kind_of(item)
        prices, payments = basket.each(
            lambda model, own: [
                f(item, model, FaceValue(own)) for f in (kind.price, kind.default_value)
            ]
        )
        return alive @ prices + gone @ payments
    forwards = basket.each(lambda model, own: forward_price(item, model, own))
    share = jnp.where(alive.any(), gone.sum(), 1.0)
    option = item.after_defaults(share, gone @ (1 - floats(basket.recoveries)))
    return option_premium(option, divide(alive @ forwards, alive.sum()), basket.rates, recovery)
