"""Quotes as markets, one for each date and currency, each solved on its z-spreads."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcredit.calibrate.pooling.effects import EffectColumns
from jaxcredit.calibrate.pooling.hierarchy import Design
from jaxcredit.calibrate.pooling.market import PooledMarket, Solution
from jaxcredit.calibrate.pooling.spreads import pooled_scale, tenor_weights
from jaxcredit.calibrate.pooling.strengths import Strengths, noise_sources
from jaxcredit.calibrate.quotes import QuoteSet
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.either import totals, xp

_FIRST_STEPS = 8
_PRICE_BUMP = 1e-5


class Member(NamedTuple):
    """A market within a pool, as far as its labels settle it.

    Attributes:
        rows, curves: its quotes and its curves, among the pool's.
        loadings: each curve's on each group. That on loss given default is left at zero.
        by_loss: marks that group, if there is one.
        losses: each curve's loss given default, as a multiple of the usual one.
        unrated: which issuers have no rating, if others have.
        names: those of the shared coefficients' variances.
    """

    rows: Int[Host, " quotes"]
    curves: Int[Host, " curves"]
    loadings: Float[Host, "curves groups"]
    by_loss: Bool[Host, " groups"]
    losses: Float[Host, " curves"]
    unrated: Bool[Host, " issuers"]
    names: list[str]
    effects: EffectColumns


class PoolDesign(NamedTuple):
    """All that a pool takes from the labels of its quotes.

    Attributes:
        counted: which quotes say anything. The others only ask for a curve.
        doubts: the last two arguments of `noise_sources`.
        issuer, rank: each curve's issuer within its market, and its rank of seniority or -1.
    """

    counted: Bool[Host, " quotes"]
    doubts: Float[Host, "quotes 2"]
    features: Float[Host, "quotes effects"]
    issuer: Int[Host, " curves"]
    rank: Int[Host, " curves"]
    members: list[Member]

    def by_quote(self, parts: list[Any]) -> Any:
        """Put the markets' results in the order of the quotes."""
        return xp.concatenate(parts)[np.argsort(np.concatenate([m.rows for m in self.members]))]

    def by_curve(self, parts: list[Any]) -> Any:
        """Put the markets' results in the order of the curves."""
        return xp.concatenate(parts)[np.argsort(np.concatenate([m.curves for m in self.members]))]


@dataclass(frozen=True)
class Pool:
    """Quotes and their markets.

    Attributes:
        counted: which of those that the design counts have a spread.
        points: what each quote loses for a unit of spread.
        spread: each curve's median, or NaN.
        starts: each market's first solution.
    """

    quotes: QuoteSet
    design: PoolDesign
    counted: Bool[Any, " quotes"]
    points: Float[Any, " quotes"]
    spread: Float[Any, " curves"]
    starts: list[Solution]

    @staticmethod
    def solved(quotes: QuoteSet, design: PoolDesign, points: Float[Any, " quotes"]) -> "Pool":
        """Solve each market on its z-spreads. `points` are the quotes' `spread_durations`."""
        fit, counted = quotes.fit, design.counted & xp.isfinite(points)
        points, spreads = xp.where(counted, points, 1.0), xp.where(counted, quotes.spread, 0.0)
        spread = quotes.quantile(xp.where(counted, spreads, np.nan), 0.5)
        sources = noise_sources(spreads, points, *design.doubts.T)
        values, tenors, starts = pooled_scale(spreads), tenor_weights(quotes.listing.years), []
        for member in design.members:
            rows, curves = member.rows, member.curves
            issuer = np.unique(design.issuer[curves], return_inverse=True)[1]
            features = member.effects.columns(design.features[rows], known(spread[fit[rows]]))
            by_loss = _on_one_hazard(member.losses, spread[curves], issuer)
            loadings = member.loadings + xp.outer(by_loss, member.by_loss)
            curve = np.searchsorted(curves, fit[rows])
            market = PooledMarket(
                Design(tenors[rows], features, curve, loadings, issuer),
                sources[rows],
                counted[rows],
                evidence=int(design.counted[rows].sum()),
            )
            first = Strengths.start(
                member.names, _distances(spread[curves], issuer), member.unrated
            )
            starts.append(market.learn(values[rows], 0 * values[rows], first, _FIRST_STEPS))
        return Pool(quotes, design, counted, points, spread, starts)


def spread_durations(quotes: QuoteSet) -> Float[Any, " quotes"]:
    """Return the points that each quote loses for a unit of spread; NaN if it has no spread."""
    bump = _PRICE_BUMP * xp.maximum(quotes.dirty, 1)
    move = xp.abs(quotes.spreads_at(quotes.clean - bump) - quotes.spread)
    moves = xp.isfinite(move) & (move > 0)
    return xp.where(moves, bump / xp.where(moves, move, 1), np.nan)


def known(spreads: Float[Any, "*shape"], otherwise: Any = 0.0) -> Float[Any, "*shape"]:
    """Return the spreads, with something else for those of curves that have no quote."""
    return xp.where(xp.isnan(spreads), otherwise, spreads)


def _on_one_hazard(
    losses: Float[Host, " curves"], spread: Float[Any, " curves"], issuer: Int[Host, " curves"]
) -> Float[Any, " curves"]:
    """Return how far each curve's loss given default would move its issuer's mean spread."""
    quoted = ~xp.isnan(spread)
    counts = totals(quoted, issuer)[issuer]
    means = totals(known(spread), issuer)[issuer] / xp.maximum(counts, 1)
    spreads = xp.where(counts > 0, means, _median(means, quoted))
    return pooled_scale(spreads * losses) - pooled_scale(spreads)


def _distances(
    spread: Float[Any, " curves"], issuer: Int[Host, " curves"]
) -> Float[Any, " issuers"]:
    """Return how far each issuer's farthest curve is from the middle of the market."""
    quoted, levels = ~xp.isnan(spread), pooled_scale(known(spread))
    gaps = quoted * xp.abs(levels - _median(levels, quoted))
    return gaps[xp.lexsort((gaps, issuer))][np.cumsum(np.bincount(issuer)) - 1]


def _median(values: Float[Any, " curves"], among: Bool[Any, " curves"]) -> Float[Any, ""]:
    ranked, count = xp.sort(xp.where(among, values, np.inf)), among.sum()
    return xp.where(count > 0, (ranked[(count - 1) // 2] + ranked[count // 2]) / 2, 0.0)
