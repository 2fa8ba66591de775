"""The pure `Book` and `Market` as the lots and the simulation that a command would make."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.book import Book
from jaxcredit.dates.arithmetic import ONE_DAY
from jaxcredit.dynamics import Dynamics
from jaxcredit.errors import InputError
from jaxcredit.instruments.ageing import may_end_early, mean_outstanding, years_alive
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.index.like_names import like_names, shortest_titles
from jaxcredit.issuer_market import Shift
from jaxcredit.market import DEFAULT_FREE, Group, Market, Placement, moves_of_positions
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host, fusion_barrier
from jaxcredit.numerics.batched import distinct_rows, take
from jaxcredit.pricing.marks import Mark
from jaxcredit.pricing.measures import widened
from jaxcredit.pricing.shifted import volatility_moves
from jaxcredit.risk.scenarios.draws import Seed
from jaxcredit.risk.scenarios.factors import RiskFactors, factor_facts
from jaxcredit.risk.scenarios.indices import on_like_names
from jaxcredit.risk.scenarios.law import drawn
from jaxcredit.risk.scenarios.lots import CurveLot, Lot, Usage, lots_of
from jaxcredit.risk.scenarios.netting import Netted
from jaxcredit.risk.scenarios.revaluation import is_large
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.scenarios.valuers import step_by_step
from jaxcredit.schemes import Scheme
from jaxcredit.valuation import by_position, groups_of, marks_of, option_marks_of, placed, prices


class Draws(eqx.Module):
    """Simulated scenarios, from `simulate`. `revalue` draws them as it goes, a batch at a time.

    >>> import jax
    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> book = jc.read_book(pl.DataFrame({"coupon": [6], "years": 5, "price": 99}))
    >>> market = jc.calibrate.fit_market(book, book.quotes, jc.FlatCurve(0.04))
    >>> len(jc.risk.simulate(jax.random.key(0), market, count=10**9, horizon=1 / 252))
    1000000000
    """

    seed: Seed
    market: Market
    dynamics: Dynamics = eqx.field(static=True)
    count: int = eqx.field(static=True)
    horizon: float = eqx.field(static=True)

    def __len__(self) -> int:
        return self.count


def profits_of(
    book: Book, market: Market, moves: Draws, apart: bool, netting: bool
) -> Callable[[Int[Array, " scenarios"]], Float[Array, "scenarios *positions"]]:
    """Return the function from scenarios' numbers to the book's profits, or each position's."""
    placement = placed(book, market)
    groups = list(_risk_factors(book, market, moves, placement))
    simulation = Simulation.of(groups, moves.dynamics, moves.horizon, moves.count, moves.seed)
    many, today = is_large(len(book), moves.count), prices(book, market)
    pending = moves_of_positions(market, placement.issuer)
    of_options, lots, results = option_marks_of(market, placement), [], []
    for factors in groups:
        for lot in lots_of(factors, factors.at_rest(1), Usage(tight=many)):
            lot = lot.with_option_marks(take(of_options, lot.rows))
            lots.append(lot := replace(lot, today=today[lot.rows]))
            earlier = take(pending, factors.first[lot.owners])
            nets = netting and many and not market.pending and lot.can_be_netted
            netted = lot.netted if nets and isinstance(lot, CurveLot) else None
            results.append(_results(lot, simulation, earlier, netted))
    order = np.argsort(np.concatenate([lot.rows[lot.live] for lot in lots]))

    def profits(numbers: Int[Array, " scenarios"]) -> Array:
        parts = jnp.concatenate([of_lot(numbers) for of_lot in results])
        return parts[order].T if apart else parts.sum(axis=0)

    return profits


def _results(
    lot: Lot, simulation: Simulation, earlier: Shift, netted: Netted | None
) -> Callable[[Array], Float[Array, "rows scenarios"]]:
    """Return the function for a lot's results: by position or, if it is `netted`, in one row."""
    names, revaluer = simulation.names_of(lot.factors, lot.owners), lot.revaluer
    hazards, size = lot.factors.hazards[lot.owners], lot.size

    def in_full(moves: Shift) -> Array:
        gains = lot.gains(_after(earlier, step_by_step(moves, hazards)), revaluer)[0]
        return (size[:, None] * gains)[np.flatnonzero(lot.live)]

    def results(numbers: Array) -> Array:
        moves = fusion_barrier(drawn(simulation.law, names, numbers))
        if netted is None:
            return in_full(moves)
        total = netted.pnl(moves).sum(axis=0)
        trusted = jnp.isfinite(total).all()
        return jax.lax.cond(trusted, lambda: total, lambda: in_full(moves).sum(axis=0))[None]

    return results


def _after(earlier: Shift, moves: Shift) -> Shift:
    """Add to some scenarios the moves, by factor, that their market has had and no curve holds."""
    earlier = jax.tree.map(lambda move: move[:, None] + 0 * moves.recovery, earlier)
    if earlier.default is not None:
        gone = earlier.default > 0
        surprise = 0.0 if earlier.recovery_surprise is None else earlier.recovery_surprise
        surprises = jnp.where(gone, surprise, moves.recovery_surprise)
        moves = moves._replace(default=moves.default | gone, recovery_surprise=surprises)
    if moves.relative_volatility is not None:
        # The scenario scales the volatility that the earlier moves have left.
        relative, added = volatility_moves(earlier)
        growth = 1 + moves.relative_volatility
        moves = moves._replace(relative_volatility=growth * (1 + relative) - 1)
        moves = moves._replace(volatility=growth * added)
    return moves._replace(spread=earlier.spread)


def _risk_factors(
    book: Book, market: Market, moves: Draws, placement: Placement
) -> Iterator[RiskFactors]:
    """Yield the groups of each stack of curves. Each contract of an index is one, on like names."""
    if moves.market.directory is not market.directory:
        raise InputError("the moves were simulated on the market of another book or other options")
    terms, is_index = book.contracts.terms, book.contracts.is_index
    marks, titles = marks_of(market, placement), shortest_titles(book.issuers[is_index])
    lives = _lives(book, market, placement, marks, moves.horizon)
    on_own_curves = functools.partial(_on_own_curves, book, market, moves, placement, marks, lives)
    contract = distinct_rows([terms.years_to_maturity, terms.coupon, terms.layouts, lives.alike])[1]
    for group in placement.groups:
        on_index = is_index[group.rows]
        if not on_index.all():
            yield on_own_curves(group, ~on_index)
        which = distinct_rows([group.places, contract[group.rows]])[1]
        for number in np.unique(which[on_index]):
            whole = on_own_curves(group, which == number)
            moving = lives.alike[whole.rows[0]] if whole.has_options else 1.0
            yield on_like_names(replace(whole, moving=moving), like_names(titles[whole.issuers[0]]))


def _on_own_curves(
    book: Book,
    market: Market,
    moves: Draws,
    placement: Placement,
    marks: Mark,
    lives: "_Lives",
    group: Group,
    chosen: Host,
) -> RiskFactors:
    """Return some of a group's positions. A factor has those of one curve and one life."""
    rows, places = group.rows[chosen], group.places[chosen]
    issuers = book.issuers[rows]
    named = np.unique(issuers, return_inverse=True)[1]
    first, factor = distinct_rows([places, named, lives.alike[rows]])
    curves, drawn_on = (
        take(own.stacks[group.stack], places[first]) for own in (market, moves.market)
    )
    rate_times, steps, hazards, recovery, timing = factor_facts(curves, len(first), moves.horizon)
    if moves.market is not market:
        timing = factor_facts(drawn_on, len(first), moves.horizon)[-1]
    return RiskFactors(
        rows=rows,
        terms=book.contracts.terms[rows],
        size=book.notionals[rows] / FACE,
        factor=factor,
        marks=take(marks, rows),
        market=curves,
        issuers=issuers[first],
        risky=placement.issuer[rows[first]] != DEFAULT_FREE,
        rate_times=rate_times[:1],
        hazard_times=steps,
        hazards=hazards,
        recovery=recovery,
        timing=timing,
        life=lives.shares[rows[first]],
    )


class _Lives(NamedTuple):
    """The `shares` of the horizon for which positions are at risk.

    `alike` is the same, but known before any price: one that may end early has a number of its own.
    """

    shares: Float[Any, " positions"]
    alike: Float[Host, " positions"]


def _lives(book: Book, market: Market, placement: Placement, marks: Mark, horizon: float) -> _Lives:
    terms = book.contracts.terms
    dates = terms.date + round(365 * horizon) * ONE_DAY
    with jax.core.eval_context():
        years = years_alive(terms, dates, np.full(len(terms), np.inf)).clip(max=horizon)
    early, outstanding = may_end_early(terms, dates), mean_outstanding(terms, years)
    alike = np.where(early, -1 - np.arange(len(terms)), years / horizon * outstanding)
    if early.any():
        durations = by_position(_spread_duration, groups_of(market, placement), marks)
        years = years_alive(terms, dates, jax.lax.stop_gradient(durations)).clip(max=horizon)
    return _Lives(years / horizon * outstanding, alike)


def _spread_duration(item: Instrument, model: Model, scheme: Scheme, mark: Mark) -> Array:
    wider = functools.partial(widened, item, model, mark.on(scheme))
    price, slope = jax.jvp(wider, (jnp.zeros(()),), (jnp.ones(()),))
    return -slope / price
