"""Indices under scenarios, name by name: each name's moves and default reach those that hold it."""

import functools
from dataclasses import dataclass, fields
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.engine import devices
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import at_wider_par_spread
from jaxcredit.instruments.index.basket import Basket, basket_price
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import first_row, over_rows, shared
from jaxcredit.pricing.shifted import at_volatility
from jaxcredit.risk.scenarios.factors import RiskFactors
from jaxcredit.risk.scenarios.valuers import Ledger, Valuer, first_order, smooth_part
from jaxcredit.schemes import FaceValue

_SCENARIOS_AT_ONCE = 32
_BY_FACTOR = "risky", "hazard_times", "hazards", "recovery", "timing", "life"


@dataclass(frozen=True)
class IndexFactors(RiskFactors):
    """Positions in one contract of an index, or options of one expiry. The factors are its names.

    Attributes:
        weights: by name.
        index_recovery: the one with which the index is quoted.
        places: each name's column among the selections of a stress.
    """

    weights: Host
    index_recovery: float
    places: Host

    @functools.cached_property
    def first(self) -> Host:
        return np.full(len(self.weights), self.rows[0])

    @property
    def maturities(self) -> Host:
        return np.full(len(self.weights), self.terms.years_to_maturity[0])

    @property
    def selected_as(self) -> Host:
        return self.places

    @property
    def basket(self) -> Basket:
        """The names' curves."""
        model, scheme = self.market
        assert isinstance(model, Intensity)
        assert isinstance(model.hazard, HazardCurve)
        return Basket(first_row(model.rates), model.hazard, scheme.recovery, self.weights)


def on_like_names(whole: RiskFactors, names: list[str]) -> RiskFactors:
    """Return positions on one index's curve as on so many names that each have that curve.

    Under any model but a curve of hazards, the index stays a single issuer.
    """
    model, copies = whole.market.model, np.zeros(len(names), int)
    if not (isinstance(model, Intensity) and isinstance(model.hazard, HazardCurve)):
        return whole
    hazard = jax.tree.map(lambda leaf: leaf[copies], model.hazard)
    paid = shared(FaceValue(0.0)).with_recovery(whole.recovery[copies])
    kept = {field.name: getattr(whole, field.name) for field in fields(whole)}
    kept |= {name: kept[name][copies] for name in _BY_FACTOR}
    kept["market"] = IssuerMarket(Intensity(model.rates, hazard), paid)
    kept |= {"issuers": np.array(names), "marks": None}
    weights = np.ones(len(names))
    return IndexFactors(**kept, weights=weights, index_recovery=whole.recovery[0], places=copies)


class OnNames(Valuer):
    """Stacked `items` that are all on one `basket`, whose index is quoted at some `recovery`.

    Rates and volatility move as they do for the first name.
    """

    items: Any
    basket: Basket
    recovery: Float[Any, ""]

    def prices(self, moves: Shift) -> Float[Array, "2 #slots scenarios"]:
        def with_and_without_defaults(shift: Shift) -> Array:
            both = jnp.stack([shift.default, jnp.zeros_like(shift.default)])
            return jax.vmap(lambda default: self.values(shift._replace(default=default)))(both)

        by_scenario = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), moves)
        at_once = min(_SCENARIOS_AT_ONCE * devices.chunk_scale(), len(by_scenario.default))
        found = jax.lax.map(with_and_without_defaults, by_scenario, batch_size=at_once)
        return jnp.moveaxis(found, 0, -1)

    def sums(
        self, ledger: Ledger, moves: Shift, gains: Float[Array, "2 slots scenarios"]
    ) -> Float[Array, "sums scenarios currencies"]:
        pnl, spared = jnp.einsum("p,kps->ks", ledger.size, gains)
        gradient = ledger.slopes.gradient
        credit = Shift(hazard=gradient.hazard, recovery=gradient.recovery, spread=gradient.spread)
        common = gradient._replace(hazard=None, recovery=None, spread=None)
        by_name = jnp.where(moves.default, ledger.slopes.jump[:, None], first_order(credit, moves))
        predicted = first_order(common, moves)[0] + by_name.sum(axis=0) + ledger.drift[0]
        return jnp.stack([pnl, predicted, pnl - spared, 0 * pnl])[:, :, None] @ ledger.currencies

    def values(self, shift: Shift) -> Float[Array, " #slots"]:
        """Return the prices in one scenario, whose shift has a row for each name."""
        moved = self._shifted(shift, first_row(self.items).underlying)
        surprises = shift.default * shift.recovery_surprise
        moved = moved._replace(recoveries=moved.recoveries * (1 + surprises))

        def value(item: Any) -> Array:
            at_move: Any = at_volatility(item, first_row(shift))
            return basket_price(at_move, moved, self.recovery, shift.default)

        return over_rows(value, (self.items,))

    def _shifted(self, shift: Shift, contract: CDS) -> Basket:
        """Move each name. Its spread is its par spread on the index's own `contract`."""
        basket = self.basket

        def name(hazard: HazardCurve, recovery: Array, own: Shift) -> tuple[Any, ...]:
            market = IssuerMarket(Intensity(basket.rates, hazard), FaceValue(recovery))
            market = market.shifted(own._replace(rates=shift.rates[0]))
            if own.spread is not None:
                market = at_wider_par_spread(contract, market, own.spread)
            assert isinstance(market.model, Intensity)
            return market.model.rates, market.model.hazard, market.scheme.recovery

        by_name = basket.hazards, basket.recoveries, shift._replace(rates=None)
        rates, hazards, recoveries = jax.vmap(name, out_axes=(None, 0, 0))(*by_name)
        return Basket(rates, hazards, recoveries, basket.weights)


def value_and_gradient(
    valuer: OnNames, size: Float[Array, " slots"], moves: Shift
) -> tuple[Float[Array, ""], Shift]:
    """Return the positions' value in a lone scenario with no default, and its gradient by name."""
    shift = jax.tree.map(lambda leaf: leaf[:, 0], moves)

    def total(smooth: Shift) -> Array:
        whole = smooth._replace(default=shift.default, recovery_surprise=shift.recovery_surprise)
        return jnp.sum(size * valuer.values(whole))

    return jax.value_and_grad(total)(smooth_part(shift))
