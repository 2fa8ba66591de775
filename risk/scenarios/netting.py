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

from jaxcredit.curves.interpolated import FlatForwardCurve, HazardCurve
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import divide, fusion_barrier
from jaxcredit.numerics.batched import first_row, over_rows, take
from jaxcredit.numerics.special import exp, polynomial
from jaxcredit.pricing.kinds import pricer_of
from jaxcredit.pricing.market import IssuerMarket, Shift
from jaxcredit.pricing.marks import Mark, marked
from jaxcredit.pricing.measures import default_value
from jaxcredit.risk.scenarios.valuers import OnOneCurve
from jaxcredit.schemes import FaceValue, NoLoss, WithBasis

TOLERANCE = 1e-6
"""In points, for each position."""

_TERMS = 14
# There are far fewer pieces than this that can each be off by their share of the tolerance.
_SHARES = 50
_LONG_KNOTS = 30.0, 45.0, 70.0
_FEW_KNOTS = 6
_MOST_GROWTH = 100
# A piece is halved if moves of this size, in hazards and rates, would need it.
_LARGE_GROWTHS, _LARGE_RATE_MOVE = np.array([-0.6, 1.5])[:, None, None], 0.05
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Piece(NamedTuple):
    """A span of time in which both curves are flat. Its moves are those of -log Z.

    Attributes:
        payments, recoveries: the moments of the values, in currency, of what is paid if the issuer
            survives, and of what is recovered for each unit of hazard.
        gross: the most that one position has of each, per 100. It bounds the error.
        hazard: today's.
        exposure, years: from settlement to the middle: the hazard that can grow, and the time.
        rate_levels, rate_slopes: the level and the slope for a unit move of each zero rate.
    """

    half_width: Float[Array, ""]
    payments: Float[Array, "terms factors"]
    recoveries: Float[Array, "terms factors"]
    gross: Float[Array, "2 factors"]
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
    constant: Float[Any, " factors"]
    life: Float[Any, " factors"]
    in_default: Float[Any, "factors steps"]
    recovered: Float[Any, "factors steps"]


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
    if not (isinstance(model.hazard, HazardCurve) and model.rates.piecewise_flat):
        return False
    return all(len(leaf) == 1 for leaf in jax.tree.leaves((model.rates, model.hazard.times)))


def pieces_of(
    valuer: OnOneCurve, size: Float[Array, " slots"], left: Float[Array, " slots"], factors: Array
) -> tuple[Piece, Float[Array, "factors nodes"]]:
    """Return the `pieces` and `to_settlement` of positions with a share `left` of some sizes."""
    block, count = valuer.block, len(factors)
    model: Any = valuer.market.model

    def largest(by_slot: Array) -> Array:
        return jax.ops.segment_max(by_slot, block.owner, count).clip(0)

    edges = _edges(model, largest(block.map(lambda item: item.maturity) * block.live * (left > 0)))
    by_slot = take(valuer.market, block.owner), valuer.marks
    middles, half_widths = (edges[1:] + edges[:-1]) / 2, jnp.diff(edges) / 2
    payments, recoveries, gross, settlement = block.map(_moments, *by_slot, edges[None])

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
        gross=jnp.moveaxis(largest((left * block.live)[:, None, None] * gross), 0, -1),
        hazard=hazard.T,
        exposure=exposure.T,
        years=middles[:, None] - settlement[None],
        rate_levels=(at_edges[1:] + at_edges[:-1]) / 2,
        rate_slopes=jnp.diff(at_edges, axis=0) / 2,
    ), per_rate(settlement)


def default_values(valuer: OnOneCurve) -> Float[Array, " slots"]:
    """Return what each position recovers, per 100, if its issuer defaults now."""

    def recovered(item: Instrument, market: IssuerMarket, mark: Mark | None) -> Array:
        return default_value(item, market.model, marked(market.scheme, mark))

    return valuer.block.map(recovered, take(valuer.market, valuer.block.owner), valuer.marks)


def netted_pnl(netted: Netted, moves: Shift) -> Float[Array, "factors scenarios"]:
    """Return each factor's result, if all share the rates' move and hazards move in parallel."""
    rates = moves.rates[0].T

    def add(total: Array, piece: Piece) -> tuple[Array, None]:
        needed = jnp.any(piece.gross != 0)
        return jax.lax.cond(
            needed, lambda: total + _value(piece, rates, moves), lambda: total
        ), None

    values = jax.lax.scan(add, jnp.zeros(moves.default.shape), netted.pieces)[0]
    surviving = values * exp(netted.to_settlement @ rates) + netted.constant[:, None]

    lost, recovered = netted.in_default, netted.recovered
    if moves.default_time is not None:
        step = (moves.default_time * (lost.shape[1] / netted.life)[:, None]).astype(jnp.int32)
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
    hazard = piece.hazard[:, None] + added
    value = discount * (payments + hazard * recoveries)

    # Up to half the number of terms, the remainder is under twice the first that is left out.
    # Beyond, the piece must be worth nothing even at its better end.
    share, (most_paid, most_recovered) = TOLERANCE / _SHARES, piece.gross[:, :, None]
    gross = most_paid + jnp.abs(hazard) * most_recovered
    converged = (jnp.abs(slope) < _TERMS / 2) & (
        2 * discount * _first_omitted(slope) * gross < share
    )
    highest = _MOST_GROWTH * (1 + jnp.abs(piece.hazard[:, None]))
    room = fusion_barrier(jnp.log(share / (most_paid + highest * most_recovered)))
    negligible = (jnp.abs(slope) - level < room) & (hazard < highest)
    return jnp.where(converged | negligible, value, jnp.nan)


def _rate_nodes(models: Any) -> Any:
    return first_row(models).ladder_shifts()[0]


def _edges(models: Any, last: Float[Array, " factors"]) -> Float[Array, " edges"]:
    """Return the knots up to the factors' `last` payment, and more where a series needs them.

    So that shapes do not depend on numbers, one that is not needed is put at 0.
    """
    model, hazards = first_row(models), models.hazard
    steps = model.hazard.knots * jnp.any(jnp.diff(hazards.rates) != 0, axis=0)
    knots = [steps, _rate_nodes(models).knots, jnp.array([0, *_LONG_KNOTS, jnp.inf])]
    if not isinstance(model.rates, FlatForwardCurve):
        knots.append(model.rates.knots)
    if len(knots[1]) < _FEW_KNOTS:
        knots.append(jnp.array(STANDARD_TENORS))
    edges = jnp.minimum(jnp.sort(jnp.concatenate(knots)), last.max())

    exposures = over_rows(lambda hazard: hazard.integral(edges), (hazards,))
    in_piece, to_middle = (
        jnp.diff(exposures)[None],
        (exposures[:, 1:] + exposures[:, :-1])[None] / 2,
    )
    slopes = (
        jnp.abs(_LARGE_GROWTHS) * in_piece + _LARGE_RATE_MOVE * jnp.diff(edges)[None, None]
    ) / 2
    remainders = FACE * _first_omitted(slopes) * jnp.exp(-(1 + _LARGE_GROWTHS) * to_middle)
    too_wide = jnp.any(remainders > TOLERANCE / _SHARES, axis=0) & (
        edges[None, :-1] < last[:, None]
    )
    middles = (edges[1:] + edges[:-1]) / 2 * too_wide.any(axis=0)
    return jnp.sort(jnp.concatenate([edges, middles]))


def _first_omitted(slopes: Array) -> Array:
    return slopes**_TERMS / math.factorial(_TERMS)


def _moments(
    item: Instrument, market: IssuerMarket, mark: Mark | None, edges: Float[Array, " edges"]
) -> tuple[Array, ...]:
    """Return one position's `payments`, `recoveries` and `gross` by piece; and its settlement."""
    bond: Any = pricer_of(item).fixed_payments(item)
    model: Any = market.model
    scheme, basis = marked(market.scheme, mark).without_basis()
    starts, ends = edges[:-1, None], edges[1:, None]

    def places(times: Array) -> Array:
        return divide(2 * times - starts - ends, ends - starts)

    def value(amounts: Array, times: Array, due: Array) -> Array:
        """Return that of amounts paid on survival. A bond's own spread runs until they are due."""
        return amounts * model.survival_discount(times) * jnp.exp(basis * (due - bond.settlement))

    def recovered(due: Array, face: Array) -> Array:
        first, last = (jnp.clip(edge, bond.settlement, due) for edge in (starts, ends))
        defaults = first + (last - first) * (_NODES[None] + 1) / 2
        claims = model.recovery_now(scheme.recovery) * face * (last - first) * _WEIGHTS[None] / 2
        return _powers(value(claims, defaults, due), (last > first) * places(defaults), axis=1)

    times = jnp.concatenate([bond.coupons.times, bond.principal.times])
    amounts = jnp.concatenate([bond.coupons.amounts, bond.principal.amounts])
    inside = (starts < times[None]) & (times[None] <= ends)
    surviving = fusion_barrier(value(amounts, times, times))
    payments = 1.0 * inside @ _powers(surviving, jnp.sum(inside * places(times[None]), axis=0))
    recoveries = jax.vmap(recovered)(bond.principal.times, bond.principal.amounts).sum(axis=0)
    gross = jnp.stack([1.0 * inside @ jnp.abs(surviving), jnp.abs(recoveries[:, 0])], axis=1)
    settled = model.survival_discount(bond.settlement)
    return payments / settled, recoveries / settled, gross / settled, bond.settlement


def _powers(
    values: Float[Array, "*points"], places: Float[Array, "*points"], axis: int | None = None
) -> Array:
    """Return values × places^n / n!, summed over any `axis`, with n along a new last one."""

    def next_power(terms: Array, n: Array) -> tuple[Array, Array]:
        return terms * places / n, terms if axis is None else terms.sum(axis)

    return jax.lax.scan(next_power, values, jnp.arange(1.0, _TERMS + 1))[1].T
