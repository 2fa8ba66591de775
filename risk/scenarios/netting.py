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

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.instruments.base import Instrument
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import divide
from jaxcredit.numerics.batched import first_row, over_rows, take
from jaxcredit.numerics.special import exp, polynomial
from jaxcredit.pricing.kinds import pricer_of
from jaxcredit.pricing.market import IssuerMarket, Shift
from jaxcredit.pricing.marks import Mark, marked
from jaxcredit.risk.scenarios.valuers import OnOneCurve
from jaxcredit.schemes import FaceValue, NoLoss, WithBasis

TOLERANCE = 1e-6
"""In points, for each position."""

_TERMS = 14
# There are far fewer pieces than this that can each be off by their share of the tolerance.
_SHARES = 50
_LONG_KNOTS = 30.0, 45.0, 70.0
_FEW_KNOTS = 6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Piece(NamedTuple):
    """A span of time in which both curves are flat. Its moves are those of -log Z.

    Attributes:
        payments, recoveries: the moments of the values, in currency, of what is paid if the issuer
            survives, and of what is recovered for each unit of hazard.
        gross: the most that one position has of both, per 100. It bounds the error.
        hazard: today's.
        exposure, years: from settlement to the middle: the hazard that can grow, and the time.
        rate_levels, rate_slopes: the level and the slope for a unit move of each zero rate.
    """

    half_width: Float[Array, ""]
    payments: Float[Array, "terms factors"]
    recoveries: Float[Array, "terms factors"]
    gross: Float[Array, " factors"]
    hazard: Float[Array, " factors"]
    exposure: Float[Array, " factors"]
    years: Float[Array, " factors"]
    rate_levels: Float[Array, " nodes"]
    rate_slopes: Float[Array, " nodes"]


class Netted(NamedTuple):
    """A block's positions, netted by risk factor. Amounts are in currency.

    Attributes:
        pieces: stacked.
        to_settlement: the move of -log B until settlement, for a unit move of each zero rate.
        constant: what a factor gains besides the value of its pieces.
        in_default: what it gains from a default in each step of its `life`, with no recovery.
        recovered: what the expected recovery adds to that.
    """

    pieces: Piece
    to_settlement: Float[Array, "factors nodes"]
    constant: Float[Array, " factors"]
    life: Float[Any, " factors"]
    in_default: Float[Array, "factors steps"]
    recovered: Float[Array, "factors steps"]


def can_be_netted(valuer: OnOneCurve) -> bool:
    """Return whether the positions are fixed payments that recover face, on curves of one shape.

    Each factor's positions must also settle on one day.
    """
    model, scheme = valuer.market
    while isinstance(scheme, WithBasis):
        scheme = scheme.scheme
    plain = type(scheme) is NoLoss or (type(scheme) is FaceValue and scheme.pays_face_at_once)
    fixed = all(pricer_of(stack).fixed_payments(stack) for stack in valuer.block.groups)
    if not (plain and fixed and type(model) is Intensity):
        return False
    alike = jax.tree.leaves(model.rates) + [getattr(model.hazard, "times", np.zeros(2))]  # noqa: RUF005
    curves = model.rates, model.hazard, jax.eval_shape(_rate_nodes, model)
    return all(len(leaf) == 1 for leaf in alike) and all(c.piecewise_flat for c in curves)


def pieces_of(
    valuer: OnOneCurve, size: Float[Array, " slots"], left: Float[Array, " slots"], factors: Array
) -> tuple[Piece, Float[Array, "factors nodes"]]:
    """Return the `pieces` and `to_settlement` of positions with a share `left` of some sizes."""
    block, count = valuer.block, len(factors)
    model: Any = valuer.market.model
    by_slot = take(valuer.market, block.owner), valuer.marks
    maturity = block.map(lambda item: item.maturity)
    edges = _edges(model, jnp.max(maturity))
    middles, half_widths = (edges[1:] + edges[:-1]) / 2, jnp.diff(edges) / 2
    payments, recoveries, gross, settlement = block.map(_moments, *by_slot, edges[None])

    def largest(by_slot: Array) -> Array:
        return jax.ops.segment_max(by_slot, block.owner, count).clip(0)

    def netted(moments: Array) -> Array:
        return jnp.moveaxis(block.total((size * left)[:, None, None] * moments, count), 0, -1)

    def of_hazard(hazard: Any, start: Array) -> tuple[Array, Array]:
        growing = hazard.with_rates(jnp.maximum(hazard.rates, 0))
        return hazard.forward(middles), growing.integral(middles) - growing.integral(start)

    settlement = largest(settlement * block.live)
    hazard, exposure = over_rows(of_hazard, (model.hazard, settlement))
    nodes = _rate_nodes(model)

    def per_rate(times: Array) -> Array:
        units = jnp.eye(len(nodes.times))
        return jax.vmap(lambda unit: nodes.with_rates(unit).integral(times), out_axes=1)(units)

    at_edges = per_rate(edges)
    return Piece(
        half_width=half_widths,
        payments=netted(payments),
        recoveries=netted(recoveries),
        gross=jax.lax.stop_gradient(largest((left * block.live)[:, None] * gross).T),
        hazard=hazard.T,
        exposure=exposure.T,
        years=middles[:, None] - settlement[None],
        rate_levels=(at_edges[1:] + at_edges[:-1]) / 2,
        rate_slopes=jnp.diff(at_edges, axis=0) / 2,
    ), per_rate(settlement)


def netted_pnl(netted: Netted, moves: Shift) -> Float[Array, "factors scenarios"]:
    """Return each factor's result, under moves of rates that all share and of hazards in parallel."""
    rates = moves.rates[0].T

    def add(total: Array, piece: Piece) -> tuple[Array, None]:
        needed = jnp.any(piece.gross != 0)
        return jax.lax.cond(
            needed, lambda: total + _value(piece, rates, moves), lambda: total
        ), None

    values = jax.lax.scan(jax.checkpoint(add), jnp.zeros(moves.default.shape), netted.pieces)[0]
    surviving = values * exp(netted.to_settlement @ rates) + netted.constant[:, None]

    lost, recovered = netted.in_default, netted.recovered
    if moves.default_time is not None:
        step = (moves.default_time * divide(lost.shape[1], netted.life)[:, None]).astype(jnp.int32)
        lost, recovered = (jnp.take_along_axis(a, step, 1, mode="clip") for a in (lost, recovered))
    return jnp.where(moves.default, lost + recovered * (1 + moves.recovery_surprise), surviving)


def _value(
    piece: Piece, rates: Float[Array, "nodes scenarios"], moves: Shift
) -> Float[Array, "factors scenarios"]:
    """Return the value of one piece, or NaN where its series cannot be trusted."""
    added = jnp.maximum(piece.hazard, 0)[:, None] * moves.relative_hazard
    level = piece.exposure[:, None] * moves.relative_hazard + (piece.rate_levels @ rates)[None]
    if moves.hazard is not None:
        added += moves.hazard
        level += piece.years[:, None] * moves.hazard
    slope = added * piece.half_width + (piece.rate_slopes @ rates)[None]
    payments, recoveries = (
        polynomial(-slope, list(moments[:, :, None])) for moments in (piece[1:3])
    )
    discount = exp(-level)
    value = discount * (payments + (piece.hazard[:, None] + added) * recoveries)

    # Up to half the number of terms, the remainder is under twice the first that is left out.
    # Beyond, the piece must be worth nothing even at its better end.
    room = divide(jnp.asarray(TOLERANCE / _SHARES), piece.gross)[:, None]
    remainder = 2 * discount * slope**_TERMS / math.factorial(_TERMS)
    converged = (jnp.abs(slope) < _TERMS / 2) & (remainder < room)
    negligible = (jnp.abs(slope) - level < jnp.log(room)) | (room == 0)
    return jnp.where(converged | negligible, value, jnp.nan)


def _rate_nodes(models: Any) -> Any:
    return first_row(models).ladder_shifts()[0]


def _edges(models: Any, last: Float[Array, ""]) -> Float[Array, " edges"]:
    """Return every knot up to the last payment, and more where the curves have few."""
    model = first_row(models)
    knots = [model.hazard.knots, _rate_nodes(models).knots, jnp.array([0, *_LONG_KNOTS, jnp.inf])]
    if not isinstance(model.rates, type(_rate_nodes(models))):
        knots.append(model.rates.knots)
    if max(map(len, knots)) < _FEW_KNOTS:
        knots.append(jnp.array(STANDARD_TENORS))
    return jax.lax.stop_gradient(jnp.minimum(jnp.sort(jnp.concatenate(knots)), last))


def _moments(
    item: Instrument, market: IssuerMarket, mark: Mark | None, edges: Float[Array, " edges"]
) -> tuple[Array, ...]:
    """Return one position's `payments`, `recoveries` and `gross` by piece; and its settlement."""
    bond: Any = pricer_of(item).fixed_payments(item)
    model, scheme = market.model, marked(market.scheme, mark)
    starts, ends = edges[:-1, None], edges[1:, None]

    def places(times: Array) -> Array:
        return divide(2 * times - starts - ends, ends - starts)

    times = jnp.concatenate([bond.coupons.times, bond.principal.times])[None]
    amounts = jnp.concatenate([bond.coupons.amounts, bond.principal.amounts])
    surviving = amounts * jnp.concatenate(scheme.with_recovery(0.0).discounts(bond, model))
    inside = (starts < times) & (times <= ends)
    payments = _power_sums(inside * surviving[None], inside * places(times))

    def recovered(due: Array, face: Array) -> Array:
        first, last = (jnp.clip(edge, bond.settlement, due) for edge in (starts, ends))
        defaults = first + (last - first) * (_NODES[None] + 1) / 2
        alive = model.survival_discount(defaults) / model.survival_discount(bond.settlement)
        claim = scheme.recovery * face * exp(scheme.without_basis()[1] * (due - bond.settlement))
        values = claim * alive * (last - first) * _WEIGHTS[None] / 2
        return _power_sums(values, (last > first) * places(defaults))

    recoveries = jax.vmap(recovered)(bond.principal.times, bond.principal.amounts).sum(axis=0)
    # A scenario whose series converges has at most this hazard.
    hazard = jnp.abs(market.model.hazard.forward(edges[1:])) + divide(_TERMS, jnp.diff(edges))  # type: ignore[attr-defined, arg-type]
    gross = jnp.abs(inside * surviving[None]).sum(axis=1) + hazard * jnp.abs(recoveries[:, 0])
    return payments, recoveries, gross, bond.settlement


def _power_sums(
    values: Float[Array, "pieces points"], places: Float[Array, "pieces points"]
) -> Float[Array, "pieces terms"]:
    """Return Σ values × places^n / n! for each n."""

    def next_power(terms: Array, n: Array) -> tuple[Array, Array]:
        return terms * places / n, terms.sum(axis=1)

    return jax.lax.scan(next_power, values, jnp.arange(1.0, _TERMS + 1))[1].T
