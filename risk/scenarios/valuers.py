"""Full revaluation of a block of positions under scenarios, as pure functions.

Shifts have a row for each risk factor, or one that all share, and then one for each scenario. A
block's places are its `slots`, of which some are padding.
"""

import abc
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.engine import devices
from jaxcredit.engine.kernels import Block
from jaxcredit.instruments.base import Instrument
from jaxcredit.issuer_market import IssuerMarket, Shift, hazard_moves
from jaxcredit.models.base import Model
from jaxcredit.numerics.batched import first_row
from jaxcredit.pricing.marks import Mark, marked
from jaxcredit.pricing.measures import default_value, price, widened
from jaxcredit.pricing.shifted import at_volatility
from jaxcredit.schemes import Scheme
from jaxcredit.valuation import marked_price

SUMS = "pnl", "greeks_pnl", "default_pnl", "defaults"
# Prices that are worked out side by side: enough to vectorise, and few enough to stay in cache.
_AT_ONCE = 4096


class Slopes(NamedTuple):
    """By factor, in currency: the value, its gradient in each move, and the jump to default."""

    value: Any
    gradient: Shift
    jump: Any


class Ledger(NamedTuple):
    """What turns a block's results into `SUMS`. Each factor of a plain block is a `part` of it.

    Attributes:
        size: each notional over 100; 0 for padding.
        drift: what each part gains with no move, if time passes.
        counts: the positions in each part.
        currencies: 1 in the column of each part's currency.
    """

    size: Float[Any, " slots"]
    slopes: Slopes
    drift: Float[Any, " parts"]
    counts: Float[Any, " parts"]
    currencies: Float[Any, "parts currencies"]


class Valuer(eqx.Module):
    """Positions that take one formula, with the market of their risk factors."""

    @abc.abstractmethod
    def prices(self, moves: Shift) -> Float[Array, "sets slots scenarios"]:
        """Return the prices per 100. A second set, if any, is what they are with no default."""

    @abc.abstractmethod
    def sums(
        self, ledger: Ledger, moves: Shift, gains: Float[Array, "sets slots scenarios"]
    ) -> Float[Array, "sums scenarios currencies"]:
        """Return each of `SUMS`, from the gains per 100."""


class OnOneCurve(Valuer):
    """Positions that each depend on one credit curve, which is their owner in the block."""

    block: Block
    market: IssuerMarket
    marks: Mark | None

    def prices(self, moves: Shift) -> Float[Array, "1 slots scenarios"]:
        by_scenario = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), moves)
        room = _AT_ONCE * devices.chunk_scale() // len(self.block.live)
        at_once = min(1 << max(room, 1).bit_length() - 1, len(jax.tree.leaves(by_scenario)[0]))
        revalue = functools.partial(
            self.block.value, _marked_price, IssuerMarket.shifted, self.market, by_row=(self.marks,)
        )
        return jax.lax.map(revalue, by_scenario, batch_size=at_once if at_once > 1 else None).T[
            None
        ]

    def sums(
        self, ledger: Ledger, moves: Shift, gains: Float[Array, "1 slots scenarios"]
    ) -> Float[Array, "sums scenarios currencies"]:
        pnl = self.block.total(ledger.size[:, None] * gains[0], len(ledger.counts))
        return sums_by_factor(ledger, moves, pnl)


def sums_by_factor(
    ledger: Ledger, moves: Shift, pnl: Float[Array, "factors scenarios"]
) -> Float[Array, "sums scenarios currencies"]:
    """Return each of `SUMS`, from each factor's result."""
    slopes, default = ledger.slopes, moves.default
    predicted = jnp.where(default, slopes.jump[:, None], first_order(slopes.gradient, moves))
    measures = (
        pnl,
        predicted + ledger.drift[:, None],
        pnl * default,
        ledger.counts[:, None] * default,
    )
    return jnp.stack([(ledger.currencies.T @ measure).T for measure in measures])


def first_order(gradient: Shift, moves: Shift) -> Float[Array, "factors scenarios"]:
    """Return the result that a gradient predicts, for the moves that it has a slope in."""
    terms = [
        jnp.einsum("fn,fsn->fs", slope, move) if move.ndim == 3 else slope[:, None] * move
        for slope, move in zip(gradient, moves, strict=True)
        if slope is not None and move is not None
    ]
    return functools.reduce(jnp.add, terms)


def step_by_step(moves: Shift, hazards: Float[Any, "factors steps"]) -> Shift:
    """Return parallel moves in the form of any others, so that one kernel values them all."""
    parallel = Shift(hazard=moves.hazard, relative_hazard=moves.relative_hazard)
    by_step = jax.vmap(jax.vmap(hazard_moves, (0, None)))(parallel, hazards)
    none = jnp.zeros_like(moves.relative_hazard)
    return moves._replace(
        hazard=by_step,
        relative_hazard=None,
        recovery=none,
        volatility=None if moves.relative_volatility is None else none,
        default_time=none if moves.default_time is None else moves.default_time,
    )


def position_slopes(
    item: Instrument, market: IssuerMarket, mark: Mark | None, moves: Shift
) -> Slopes:
    """Return the slopes per 100 of one position, in a lone scenario with no default."""
    moves, market = first_row(moves), IssuerMarket(market.model, marked(market.scheme, mark))

    def moved(shift: Shift) -> Array:
        return price(at_volatility(item, shift), *market.shifted(shift))

    value, gradient = jax.value_and_grad(moved)(smooth_part(moves)._replace(spread=None))
    if moves.spread is not None:
        gradient = gradient._replace(spread=jax.jacfwd(widened, 3)(item, *market, moves.spread))
    return Slopes(value, gradient, default_value(item, *market) - value)


def smooth_part(moves: Shift) -> Shift:
    """Return the moves without their defaults, which have no slope."""
    return moves._replace(default=None, default_time=None, recovery_surprise=None)


def prices(valuer: Valuer, moves: Shift) -> Float[Array, "sets slots scenarios"]:
    """Return `valuer.prices`. As a function with a name, its trace can be kept on disk."""
    return valuer.prices(moves)


def prices_in_float32(valuer: Valuer, moves: Shift) -> Float[Array, "sets slots scenarios"]:
    """Return the same, worked out in single precision."""

    def narrow(leaf: Array) -> Array:
        return leaf.astype(jnp.float32) if leaf.dtype == float else leaf

    valuer, moves = jax.tree.map(narrow, (valuer, moves))
    with jax.enable_x64(False):
        found = valuer.prices(moves)
    return found.astype(float)


def sums(valuer: Valuer, *results: Any) -> Float[Array, "sums scenarios currencies"]:
    """Return `valuer.sums`, likewise."""
    return valuer.sums(*results)


def _marked_price(
    item: Instrument, model: Model, scheme: Scheme, _: IssuerMarket, shift: Shift, mark: Mark | None
) -> Array:
    return marked_price(item, model, scheme, mark, moves=shift)
