"""The pure `Book` and `Market` as the lots and the simulation that a command would make."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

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
from jaxcredit.market import DEFAULT_FREE, Market, moves_of_positions
from jaxcredit.numerics.arrays import fusion_barrier
from jaxcredit.numerics.batched import distinct_rows, take
from jaxcredit.pricing.market import IssuerMarket, Shift
from jaxcredit.pricing.marks import Mark
from jaxcredit.pricing.measures import widened
from jaxcredit.risk.scenarios.draws import Seed
from jaxcredit.risk.scenarios.factors import RiskFactors, factor_facts
from jaxcredit.risk.scenarios.law import drawn
from jaxcredit.risk.scenarios.lots import Usage, lots_of
from jaxcredit.risk.scenarios.netting import netted_pnl
from jaxcredit.risk.scenarios.revaluation import MANY_PRICES
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.scenarios.valuers import step_by_step
from jaxcredit.valuation import by_position, marks_of, placed, prices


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
    groups = list(_risk_factors(book, market, moves, _lives(book, market, moves.horizon)))
    simulation = Simulation.of(groups, moves.dynamics, moves.horizon, moves.count, moves.seed)
    many, today = len(book) * moves.count > MANY_PRICES, prices(book, market)
    pending = moves_of_positions(market, placed(book, market).issuer)
    lots, results = [], []
    for factors in groups:
        for lot in lots_of(factors, factors.at_rest(1), Usage(tight=many)):
            lots.append(replace(lot, today=today[lot.rows]))
            earlier = take(pending, factors.first[lot.owners])
            netted = netting and many and not market.pending and lot.can_be_netted
            results.append(_results(lots[-1], simulation, earlier, netted))
    order = np.argsort(np.concatenate([lot.rows[lot.live] for lot in lots]))

    def profits(numbers: Int[Array, " scenarios"]) -> Array:
        parts = jnp.concatenate([of_lot(numbers) for of_lot in results])
        return parts[order].T if apart else parts.sum(axis=0)

    return profits


def _results(
    lot: Any, simulation: Simulation, earlier: Shift, netting: bool
) -> Callable[[Array], Float[Array, "rows scenarios"]]:
    """Return the function for a lot's results: by position or, with `netting`, in one row."""
    names, revaluer = simulation.names_of(lot.factors, lot.owners), lot.revaluer
    hazards, size = lot.factors.hazards[lot.owners], lot.size
    netted = lot.netted if netting else None

    def in_full(moves: Shift) -> Array:
        gains = lot.gains(_after(earlier, step_by_step(moves, hazards)), revaluer)[0]
        return (size[:, None] * gains)[np.flatnonzero(lot.live)]

    def results(numbers: Array) -> Array:
        moves = fusion_barrier(drawn(simulation.law, names, numbers))
        if netted is None:
            return in_full(moves)
        total = netted_pnl(netted, moves).sum(axis=0)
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
    return moves._replace(spread=earlier.spread)


def _risk_factors(
    book: Book, market: Market, moves: Draws, lives: tuple[Any, Any]
) -> Iterator[RiskFactors]:
    """Yield those of each stack of curves. Positions share one if they also live as long."""
    placement, terms = placed(book, market), book.contracts.terms
    if moves.market.directory is not market.directory:
        raise InputError("the moves were simulated on the market of another book or other options")
    marks, (life, alike) = marks_of(market, placement), lives
    for stack, rows, places, _ in placement.groups:
        issuers = book.issuers[rows]
        first, factor = distinct_rows(
            [places, np.unique(issuers, return_inverse=True)[1], alike[rows]]
        )
        curves, drawn_on = (
            take(own.stacks[stack], places[first]) for own in (market, moves.market)
        )
        rate_times, steps, hazards, recovery, _ = factor_facts(curves, len(first), moves.horizon)
        yield RiskFactors(
            rows=rows,
            terms=terms[rows],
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
            timing=factor_facts(drawn_on, len(first), moves.horizon)[-1],
            life=life[rows[first]],
        )


def _lives(book: Book, market: Market, horizon: float) -> tuple[Any, Any]:
    """Return the share of the horizon for which each position is at risk, as the command has it.

    The second result is known beforehand, and is equal only where that is.
    """
    terms, placement = book.contracts.terms, placed(book, market)
    dates = terms.date + round(365 * horizon) * ONE_DAY
    early, years = may_end_early(terms, dates), np.minimum(terms.years_to_maturity, horizon)
    share = mean_outstanding(terms, years) / horizon
    alike = np.where(early, -1 - np.arange(len(terms)), years * share)
    if early.any():
        durations = by_position(_spread_duration, market, placement, marks_of(market, placement))
        years = years_alive(terms, dates, jax.lax.stop_gradient(durations)).clip(max=horizon)
    return years * share, alike


def _spread_duration(item: Instrument, market: IssuerMarket, mark: Mark) -> Array:
    wider = functools.partial(widened, item, market.model, mark.on(market.scheme))
    price, slope = jax.jvp(wider, (jnp.zeros(()),), (jnp.ones(()),))
    return -slope / price
