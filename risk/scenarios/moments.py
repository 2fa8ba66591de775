"""The moments of fixed payments on the pieces of their curves. `netting` says what they are for."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.curves.interpolated import FlatForwardCurve, HazardCurve, InterpolatedCurve
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import divide, fusion_barrier
from jaxcredit.numerics.batched import first_row, over_rows, take
from jaxcredit.pricing.marks import Mark, marked
from jaxcredit.risk.scenarios.valuers import OnOneCurve

TERMS = 14
TOLERANCE = 1e-6
"""In points, for each position. Each piece has an equal share of it."""

_LONG_KNOTS = 30.0, 45.0, 70.0
_FEW_KNOTS = 6
# A piece is halved if moves of this size, in hazards and in rates, would need it.
_LARGE_GROWTHS, _LARGE_RATE_MOVE = (-0.6, 1.5), 0.05
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


class Piece(NamedTuple):
    """A span of time in which both curves are flat. Its level and slope are moves of -log Z.

    Attributes:
        payments, recoveries: the moments of the values, in currency, of what is paid if the issuer
            survives, and of what is recovered for each unit of hazard.
        gross: the most that one position has of each of those, per 100. It bounds the error.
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


def pieces_of(
    valuer: OnOneCurve,
    size: Float[Array, " slots"],
    left: Float[Array, " slots"],
    factors: Float[Array, " factors"],
) -> tuple[Piece, Float[Array, "factors nodes"]]:
    """Return the pieces, stacked; and the move of -log B until settlement, for each zero rate.

    Args:
        valuer: the positions, on stacked `Intensity` models that differ only in their hazards.
        size, left: each notional over 100, and the share of it that is outstanding.
        factors: any array with a place for each.
    """
    block, count = valuer.block, len(factors)
    models: Any = valuer.market.model
    nodes = first_row(models).ladder_shifts()[0]

    def largest(by_slot: Array) -> Array:
        return jax.ops.segment_max(by_slot, block.owner, count).clip(0)

    def netted(moments: Float[Array, "slots pieces terms"]) -> Float[Array, "pieces terms factors"]:
        return jnp.moveaxis(block.total((size * left)[:, None, None] * moments, count), 0, -1)

    def per_rate(times: Float[Array, " times"]) -> Float[Array, "times nodes"]:
        units = jnp.eye(len(nodes.times))
        return jax.vmap(lambda unit: nodes.with_rates(unit).integral(times), out_axes=1)(units)

    held = left * block.live
    last_payments = largest(block.map(lambda item: item.maturity) * (held > 0))
    edges = _halved_where_needed(_knots(models, nodes), models.hazard, last_payments)
    middles = (edges[1:] + edges[:-1]) / 2
    by_slot = take(valuer.market, block.owner), valuer.marks, edges[None]
    payments, recoveries, gross, settlement = block.map(_moments, *by_slot)
    settlement = largest(settlement * block.live)

    def of_hazard(hazard: HazardCurve, start: Array) -> tuple[Array, Array]:
        growing = hazard.with_rates(jnp.maximum(hazard.rates, 0))
        return hazard.forward(middles), growing.integral(middles) - growing.integral(start)

    hazard, exposure = over_rows(of_hazard, (models.hazard, settlement))
    at_edges = per_rate(edges)
    pieces = Piece(
        half_width=jnp.diff(edges) / 2,
        payments=netted(payments),
        recoveries=netted(recoveries),
        gross=jnp.moveaxis(largest(held[:, None, None] * gross), 0, -1),
        hazard=hazard.T,
        exposure=exposure.T,
        years=middles[:, None] - settlement[None],
        rate_levels=(at_edges[1:] + at_edges[:-1]) / 2,
        rate_slopes=jnp.diff(at_edges, axis=0) / 2,
    )
    return pieces, per_rate(settlement)


def first_omitted(slopes: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Return the first term of exp(slope) that the series leaves out."""
    return slopes**TERMS / math.factorial(TERMS)


def _knots(models: Any, nodes: InterpolatedCurve) -> Float[Array, " knots"]:
    """Return in order the times, from 0 to infinity, between which curves and moves are flat.

    So that shapes do not depend on numbers, a knot that is not needed is put at 0.
    """
    model = first_row(models)
    steps = model.hazard.knots * jnp.any(jnp.diff(models.hazard.rates) != 0, axis=0)
    knots = [steps, nodes.knots, jnp.array([0, *_LONG_KNOTS, jnp.inf])]
    if not isinstance(model.rates, FlatForwardCurve):
        knots.append(model.rates.knots)
    if len(nodes.knots) < _FEW_KNOTS:
        knots.append(jnp.array(STANDARD_TENORS))
    return jnp.sort(jnp.concatenate(knots))


def _halved_where_needed(
    knots: Float[Array, " knots"], hazards: HazardCurve, last_payments: Float[Array, " factors"]
) -> Float[Array, " edges"]:
    """Return the knots up to the last payment, and the middle of each piece that is too wide."""
    edges = jnp.minimum(knots, last_payments.max())
    exposures = over_rows(lambda hazard: hazard.integral(edges), (hazards,))
    to_middle = (exposures[:, 1:] + exposures[:, :-1]) / 2
    from_rates = _LARGE_RATE_MOVE * jnp.diff(edges)[None]

    def remainder(growth: float) -> Float[Array, "factors pieces"]:
        slopes = (abs(growth) * jnp.diff(exposures) + from_rates) / 2
        return FACE * first_omitted(slopes) * jnp.exp(-(1 + growth) * to_middle)

    slow = jnp.maximum(*map(remainder, _LARGE_GROWTHS)) > TOLERANCE / (2 * len(knots))
    too_wide = jnp.any(slow & (edges[None, :-1] < last_payments[:, None]), axis=0)
    middles = (edges[1:] + edges[:-1]) / 2
    return jnp.sort(jnp.concatenate([edges, middles * too_wide]))


def _moments(
    item: Instrument, market: IssuerMarket, mark: Mark | None, edges: Float[Array, " edges"]
) -> tuple[Array, ...]:
    """Return one position's `payments`, `recoveries` and `gross` by piece; and its settlement."""
    bond: Any = kind_of(item).fixed_payments(item)
    scheme, basis = marked(market.scheme, mark).without_basis()
    model, starts, ends = market.model, edges[:-1, None], edges[1:, None]

    def places(times: Array) -> Array:
        return divide(2 * times - starts - ends, ends - starts)

    def value(amounts: Array, times: Array, due: Array) -> Array:
        """Return that of amounts paid on survival. A bond's own spread runs until they are due."""
        return amounts * model.survival_discount(times) * jnp.exp(basis * (due - bond.settlement))

    def add_recovered(moments: Array, repayment: tuple[Array, Array]) -> tuple[Array, None]:
        due, face = repayment
        first, last = (jnp.clip(edge, bond.settlement, due) for edge in (starts, ends))
        defaults = first + (last - first) * (_NODES[None] + 1) / 2
        claims = model.recovery_now(scheme.recovery) * face * (last - first) * _WEIGHTS[None] / 2
        values = value(claims, defaults, due)
        return moments + _powers(values, (last > first) * places(defaults), axis=1), None

    times = jnp.concatenate([bond.coupons.times, bond.principal.times])
    amounts = jnp.concatenate([bond.coupons.amounts, bond.principal.amounts])
    inside = 1.0 * ((starts < times[None]) & (times[None] <= ends))
    surviving = fusion_barrier(value(amounts, times, times))
    payments = inside @ _powers(surviving, jnp.sum(inside * places(times[None]), axis=0))
    repayments = bond.principal.times, bond.principal.amounts
    recoveries = jax.lax.scan(add_recovered, jnp.zeros_like(payments), repayments)[0]
    gross = jnp.stack([inside @ jnp.abs(surviving), jnp.abs(recoveries[:, 0])], axis=1)
    settled = model.survival_discount(bond.settlement)
    return payments / settled, recoveries / settled, gross / settled, bond.settlement


def _powers(
    values: Float[Array, "*points"], places: Float[Array, "*points"], axis: int | None = None
) -> Float[Array, "rows terms"]:
    """Return values × places^n / n!, summed over any `axis`, with a column for each n."""

    def next_power(terms: Array, n: Array) -> tuple[Array, Array]:
        return terms * places / n, terms if axis is None else terms.sum(axis)

    return jax.lax.scan(next_power, values, jnp.arange(1.0, TERMS + 1))[1].T
