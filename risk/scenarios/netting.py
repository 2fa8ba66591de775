"""An issuer's fixed payments, netted before any scenario is valued.

Where the forward rate and the hazard are flat, a scenario adds a constant to each, and so
multiplies today's value of a payment at t by exp(-level - slope × t). Over one such piece, with u
running from -1 to 1, that is a power series in the slope:

    Σ payments' values × exp(-level - slope × u) = exp(-level) Σ_n (-slope)^n Σ values × u^n / n!

The inner sums, the moments, do not depend on the scenario, and add up over an issuer's positions.
So an issuer costs one exponential and two polynomials a piece, however many payments it has. The
second is for recovery, which is paid at the rate of the hazard.

The series' remainder is bounded in each scenario. One that could be off by `TOLERANCE` gives NaN.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import fusion_barrier
from jaxcredit.numerics.batched import take
from jaxcredit.numerics.special import polynomial, series_exp
from jaxcredit.pricing.marks import Mark, marked
from jaxcredit.pricing.measures import default_value
from jaxcredit.risk.scenarios.moments import TERMS, TOLERANCE, Piece, first_omitted
from jaxcredit.risk.scenarios.valuers import OnOneCurve
from jaxcredit.schemes import FaceValue, NoLoss, WithBasis

# Each node of a curve costs an issuer about as much as a payment does.
_MOST_NODES = 100
_MOST_GROWTH = 100


class Defaults(NamedTuple):
    """What each risk factor gains from its default, in currency, whatever else moves.

    Attributes:
        lost: from one in each step of its `life`, with no recovery.
        recovered: what the expected recovery adds to that.
    """

    life: Float[Any, " factors"]
    lost: Float[Any, "factors steps"]
    recovered: Float[Any, "factors steps"]

    def pnl(self, moves: Shift) -> Float[Array, "factors scenarios"]:
        """Return each factor's result in each scenario, were it to default there."""
        lost, recovered = self.lost, self.recovered
        if moves.default_time is not None:
            step = (moves.default_time * (lost.shape[1] / self.life)[:, None]).astype(jnp.int32)
            lost = jnp.take_along_axis(lost, step, 1, mode="clip")
            recovered = jnp.take_along_axis(recovered, step, 1, mode="clip")
        return lost + recovered * (1 + moves.recovery_surprise)


class Netted(NamedTuple):
    """A block's positions, netted by risk factor. Amounts are in currency.

    Attributes:
        pieces: stacked.
        to_settlement: the move of -log B until settlement, for a unit move of each zero rate.
        constant: what a factor gains besides the value of its pieces.
    """

    pieces: Piece
    to_settlement: Float[Array, "factors nodes"]
    constant: Float[Any, " factors"]
    defaults: Defaults

    def pnl(self, moves: Shift) -> Float[Array, "factors scenarios"]:
        """Return each factor's result, if all share the rates' move and hazards move as one."""
        rates, tolerance = moves.rates[0].T, TOLERANCE / len(self.pieces.half_width)

        def add(total: Array, piece: Piece) -> tuple[Array, None]:
            def with_piece() -> Array:
                return total + _value(piece, rates, moves, tolerance)

            return jax.lax.cond(jnp.any(piece.gross != 0), with_piece, lambda: total), None

        values = jax.lax.scan(add, jnp.zeros(moves.default.shape), self.pieces)[0]
        surviving = values * series_exp(self.to_settlement @ rates) + self.constant[:, None]
        return jnp.where(moves.default, self.defaults.pnl(moves), surviving)


def can_be_netted(valuer: OnOneCurve) -> bool:
    """Return whether the positions are fixed payments that recover face, on curves of one shape.

    Each factor's positions must also settle on one day.
    """
    model, scheme = valuer.market
    while isinstance(scheme, WithBasis):
        scheme = scheme.scheme
    plain = type(scheme) is NoLoss or (type(scheme) is FaceValue and scheme.pays_face_at_once)
    fixed = all(kind_of(stack).fixed_payments(stack) for stack in valuer.block.groups)
    if not (plain and fixed and type(model) is Intensity):
        return False
    if not (isinstance(model.hazard, HazardCurve) and model.rates.piecewise_flat):
        return False
    shapes = [leaf.shape for leaf in jax.tree.leaves((model.rates, model.hazard.times))]
    return all(shape[0] == 1 and shape[-1] <= _MOST_NODES for shape in shapes)


def default_values(valuer: OnOneCurve) -> Float[Array, " slots"]:
    """Return what each position recovers, per 100, if its issuer defaults now."""

    def recovered(item: Instrument, market: IssuerMarket, mark: Mark | None) -> Array:
        return default_value(item, market.model, marked(market.scheme, mark))

    return valuer.block.map(recovered, take(valuer.market, valuer.block.owner), valuer.marks)


def _value(
    piece: Piece, rates: Float[Array, "nodes scenarios"], moves: Shift, tolerance: float
) -> Float[Array, "factors scenarios"]:
    """Return the value of one piece, or NaN where a position could be off by the tolerance."""
    added = jnp.maximum(piece.hazard, 0)[:, None] * moves.relative_hazard
    level = piece.exposure[:, None] * moves.relative_hazard + (piece.rate_levels @ rates)[None]
    if moves.hazard is not None:
        added += moves.hazard
        level += piece.years[:, None] * moves.hazard
    slope = added * piece.half_width + (piece.rate_slopes @ rates)[None]
    hazard, discount = piece.hazard[:, None] + added, series_exp(-level)
    payments = polynomial(-slope, list(piece.payments[:, :, None]))
    recoveries = polynomial(-slope, list(piece.recoveries[:, :, None]))

    # Up to half the number of terms, the remainder is under twice the first that is left out.
    most_paid, most_recovered = piece.gross[:, :, None]
    remainder = 2 * discount * first_omitted(slope) * (most_paid + jnp.abs(hazard) * most_recovered)
    converged = (jnp.abs(slope) < TERMS / 2) & (remainder < tolerance)
    # Beyond that, the piece must be worth nothing even at its better end.
    highest = _MOST_GROWTH * (1 + jnp.abs(piece.hazard[:, None]))
    room = fusion_barrier(jnp.log(tolerance / (most_paid + highest * most_recovered)))
    negligible = (jnp.abs(slope) - level < room) & (hazard < highest)
    return jnp.where(converged | negligible, discount * (payments + hazard * recoveries), jnp.nan)
