"""Prices that take a lattice, as a regression on a few hundred of that lattice's own.

A callable's price bends mostly along one direction of the moves z: that of its own yield, in which
its call comes into the money. Call it u, scaled to a deviation of 1. With a, b and c linear in z,

    price = a(z) + b(z) × u / √(1 + u²) + c(z) / (1 + u²) + a few terms in u and the hazard alone

So its slopes in every rate and in the hazard pass from those of the bond to maturity to those of
the bond to its call. Nothing here bounds the error: whoever uses it must check it on the lattice.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from jaxcredit.issuer_market import Shift
from jaxcredit.numerics.batched import over_rows, take
from jaxcredit.numerics.linear import solve
from jaxcredit.risk.scenarios.carry import Holding
from jaxcredit.risk.scenarios.netting import Defaults

TRAINING_SCENARIOS = 192
# Most scenarios to learn from are this much larger than those to come, so that few lie beyond
# them. The first are not, and set the regression's level, which the larger ones would bias.
_WIDER, _ORDINARY = 1.4, 64
_LEAST_GROWTH = 1e-3
# Of each term's own size. Rates at neighbouring tenors are nearly the same move.
_RIDGE = 1e-9
_SLOTS_AT_ONCE = 64


class _Moves(NamedTuple):
    """What one position's price depends on. `rates` has a row of ones first, for a constant."""

    rates: Float[Array, "nodes scenarios"]
    hazard: Float[Array, "3 scenarios"]

    @classmethod
    def of(cls, moves: Shift) -> "_Moves":
        growth = moves.relative_hazard
        added = 0 * growth if moves.hazard is None else moves.hazard
        log_growth = jnp.log(jnp.maximum(1 + growth, _LEAST_GROWTH))
        rates = jnp.pad(moves.rates.T, ((1, 0), (0, 0)), constant_values=1.0)
        return cls(rates, jnp.stack([log_growth, growth, added]))

    def linear(self, weights: Float[Array, " inputs"]) -> Float[Array, " scenarios"]:
        """Return a linear form. Positions share their rates, so those make one matrix product."""
        on_rates, on_hazard = jnp.split(weights, [len(self.rates)])
        return on_rates @ self.rates + sum(map(jnp.multiply, on_hazard, self.hazard))


class Curvature(NamedTuple):
    """The weights of a, b and c, and those of the terms in u and the hazard alone."""

    forms: Float[Array, "3 inputs"]
    bends: Float[Array, " 4"]


class Regression(NamedTuple):
    """One position's price. Its `direction` gives u."""

    direction: Float[Array, " inputs"]
    curvature: Curvature

    def price(self, moves: _Moves) -> Float[Array, " scenarios"]:
        """Return the price per 100 with no default."""
        u = moves.linear(self.direction)
        bell = 1 / (1 + u**2)
        step = u * jnp.sqrt(bell)
        level, turn, kink = map(moves.linear, self.curvature.forms)
        bends = u**2, step * bell, bell**2, moves.hazard[0] ** 2
        return (
            level + turn * step + kink * bell + sum(map(jnp.multiply, self.curvature.bends, bends))
        )


class Proxy(NamedTuple):
    """A block's positions, each with a regression in the place of its pricer.

    Attributes:
        size: each notional over 100; 0 for padding.
        owner: each slot's risk factor.
    """

    regressions: Regression
    holding: Holding
    size: Float[Any, " slots"]
    owner: Int[Any, " slots"]
    defaults: Defaults

    def pnl(self, moves: Shift) -> Float[Array, "factors scenarios"]:
        """Return each factor's result, if its hazard moves in parallel."""

        def gain(regression: Regression, holding: Holding, own: Shift) -> Array:
            return holding.worth(regression.price(_Moves.of(own))) - holding.today

        gains = over_rows(gain, (self.regressions, self.holding, take(_market(moves), self.owner)))
        surviving = jax.ops.segment_sum(self.size[:, None] * gains, self.owner, len(moves.default))
        return jnp.where(moves.default, self.defaults.pnl(moves), surviving)


def to_learn_from(moves: Shift, places: Int[Array, " scenarios"]) -> Shift:
    """Return drawn scenarios with no default, as they must be at these places among them all."""
    size = jnp.where(places < _ORDINARY, 1, _WIDER)
    rates, growth = size[None, :, None] * moves.rates, (1 + moves.relative_hazard) ** size[None] - 1
    return moves._replace(
        rates=rates, relative_hazard=growth, default=jnp.zeros_like(moves.default)
    )


def regressions(
    batches: list[Shift], prices: list[Float[Array, "slots batch"]], owner: Int[Array, " slots"]
) -> Regression:
    """Return each slot's regression, from its prices in some batches of scenarios."""

    def joined(*by_batch: Array) -> Array:
        return jnp.concatenate(by_batch, axis=1)[:, :TRAINING_SCENARIOS]

    moves = jax.tree.map(joined, *map(_market, batches))

    def of_slot(slot: tuple[Array, Array]) -> Regression:
        own = jax.tree.map(lambda leaf: leaf[slot[0] * (len(leaf) > 1)], moves)
        return _regression(_Moves.of(own), slot[1])

    return jax.lax.map(of_slot, (owner, joined(*prices)), batch_size=_SLOTS_AT_ONCE)


def _market(moves: Shift) -> Shift:
    return Shift(moves.rates, moves.hazard, relative_hazard=moves.relative_hazard)


def _regression(moves: _Moves, prices: Float[Array, " scenarios"]) -> Regression:
    inputs = jnp.zeros(len(moves.rates) + len(moves.hazard))
    deviation = jnp.maximum(prices.std(), 1e-9)
    direction = _least_squares(moves.linear, inputs, (prices - prices.mean()) / deviation)
    flat = Curvature(jnp.stack([inputs] * 3), jnp.zeros(4))
    curvature = _least_squares(lambda own: Regression(direction, own).price(moves), flat, prices)
    bias = (Regression(direction, curvature).price(moves) - prices)[:_ORDINARY].mean()
    return Regression(direction, curvature._replace(forms=curvature.forms.at[0, 0].add(-bias)))


def _least_squares(linear: Callable[[Any], Array], zeros: Any, targets: Array) -> Any:
    """Return the weights, shaped as `zeros`, at which a linear function best meets some targets."""
    weights, unravel = ravel_pytree(zeros)
    terms = jax.jacfwd(lambda flat: linear(unravel(flat)))(weights)
    gram = terms.T @ terms
    ridge = jnp.diag(_RIDGE * jnp.diag(gram) + 1e-30)
    return unravel(solve(gram + ridge, (terms.T @ targets)[:, None])[:, 0])
