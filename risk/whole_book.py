"""A whole book's scenarios, as pure functions. They take the same steps as the command does."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.book import Book
from jaxcredit.dates.arithmetic import ONE_DAY
from jaxcredit.dates.tenors import MAX_YEARS
from jaxcredit.dynamics import Dynamics
from jaxcredit.engine import devices
from jaxcredit.errors import InputError
from jaxcredit.instruments.ageing import may_end_early, mean_outstanding, years_alive
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.market import DEFAULT_FREE, Market, moves_of_positions
from jaxcredit.numerics.arrays import floats, fusion_barrier
from jaxcredit.numerics.batched import distinct_rows, take
from jaxcredit.pricing.market import IssuerMarket, Shift
from jaxcredit.pricing.marks import Mark
from jaxcredit.pricing.measures import widened
from jaxcredit.risk.scenarios.draws import Seed
from jaxcredit.risk.scenarios.factors import RiskFactors, factor_facts
from jaxcredit.risk.scenarios.law import drawn
from jaxcredit.risk.scenarios.lots import CurveLot, Lot, Usage, lots_of
from jaxcredit.risk.scenarios.netting import netted_pnl
from jaxcredit.risk.scenarios.revaluation import MANY_PRICES, NETTED_SCENARIOS
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.scenarios.valuers import step_by_step
from jaxcredit.valuation import by_position, marks_of, placed, value

_SHIFTS_AT_ONCE = 8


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


def simulate(
    key: Array, market: Market, dynamics: Dynamics | None = None, *, count: int, horizon: float
) -> Draws:
    """Return moves of rates and hazards, with defaults and recoveries, for `revalue`.

    They are the scenarios of `scenario --simulate --no-carry`, so they come at once, and no coupon
    is paid. Each depends only on the key and its number, and an issuer's draws on its name.

    Args:
        key: `jax.random.key(seed)` gives the scenarios of the command's `--seed`.
        market: its curves give the probabilities of default.
        dynamics: the volatilities and correlations; by default `Dynamics()`.
        count: the number of scenarios. It takes no memory.
        horizon: in years, such as 10 / 252.

    >>> import jax
    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> book = jc.read_book(pl.DataFrame({"coupon": [6], "years": 5, "price": 99}))
    >>> market = jc.calibrate.fit_market(book, book.quotes, jc.FlatCurve(0.04))
    >>> moves = jc.risk.simulate(jax.random.key(0), market, count=1000, horizon=10 / 252)
    >>> jc.risk.revalue(book, market, moves).shape
    (1000,)
    """
    if not (isinstance(count, int | np.integer) and count > 0):
        raise InputError(f"count is a whole number of scenarios above zero; got {count!r}")
    if not (isinstance(horizon, int | float) and 0 < horizon <= MAX_YEARS):
        raise InputError(f"horizon is a number of years, such as 10 / 252; got {horizon!r}")
    if not (isinstance(key, jax.Array) and isinstance(market, Market)):
        raise InputError("simulate takes a key, such as jax.random.key(0), and then a Market")
    seed = jax.random.key_data(key)[-2:]
    return Draws(seed, market, dynamics or Dynamics(), int(count), float(horizon))


def revalue(
    book: Book, market: Market, moves: Draws | Shift, *, by_position: bool = False
) -> Float[Array, "scenarios *positions"]:
    """Return a book's profit in each scenario, in currency.

        value(book, market.shifted(the scenario)) - value(book, market)

    Scenarios are taken a batch at a time, so that neither this nor its gradient needs memory for
    more than the result. A gradient holds fixed which issuers default in each scenario.

    Args:
        book: from `read_book`.
        market: from `calibrate.fit_market`.
        moves: from `simulate`; or a `Shift` whose moves each have a first axis of scenarios.
        by_position: give each position a column, in place of the total.

    >>> import numpy as np
    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> book = jc.read_book(pl.DataFrame({"coupon": [6], "years": 5, "price": 99, "notional": 1e6}))
    >>> market = jc.calibrate.fit_market(book, book.quotes, jc.FlatCurve(0.04))
    >>> print(jc.risk.revalue(book, market, jc.Shift(spread=np.array([0.0, 0.01]))).round())
    [     0. -42459.]
    """
    placed(book, market)
    if isinstance(moves, Draws):
        if book.contracts.is_index.any():
            raise InputError("an index is simulated name by name, which needs the command scenario")
        return _under_draws(book, market, moves, by_position)
    if not isinstance(moves, Shift):
        raise InputError(f"moves are from simulate, or are a Shift; got {type(moves).__name__}")
    moves = Shift(*(None if move is None else floats(move) for move in moves))
    if len(counts := {move.shape[:1] for move in jax.tree.leaves(moves)}) != 1 or () in counts:
        raise InputError(
            "each of the shift's moves needs a first axis, of one length, of scenarios"
        )
    return _under_shifts(book, market, moves, by_position)


@functools.partial(jax.jit, static_argnums=3)
def _under_shifts(book: Book, market: Market, moves: Shift, apart: bool) -> Array:
    today = value(book, market)

    def profit(shift: Shift) -> Array:
        change = value(book, market.shifted(shift)) - today
        return change if apart else change.sum()

    at_once = _SHIFTS_AT_ONCE * devices.chunk_scale()
    return _in_batches(
        lambda rows: jax.vmap(profit)(take(moves, rows)), len(jax.tree.leaves(moves)[0]), at_once
    )


@functools.partial(jax.jit, static_argnums=3)
def _under_draws(book: Book, market: Market, moves: Draws, apart: bool) -> Array:
    lives = _lives(book, market, moves.horizon)
    groups = list(_risk_factors(book, market, moves, lives))
    simulation = Simulation.of(groups, moves.dynamics, moves.horizon, moves.count, moves.seed)
    many = len(book) * moves.count > MANY_PRICES
    pending = moves_of_positions(market, placed(book, market).issuer)
    lots = [
        lot
        for factors in groups
        for earlier in [take(pending, factors.first)]
        for lot in lots_of(factors, _after(earlier, factors.at_rest(2)), Usage(tight=many))
    ]
    netting = many and not apart and not market.pending
    results = [
        _results(lot, simulation, take(pending, lot.factors.first[lot.owners]), netting)
        for lot in lots
    ]
    order = np.argsort(np.concatenate([lot.rows[lot.live] for lot in lots]))

    def profits(numbers: Int[Array, " scenarios"]) -> Array:
        parts = jnp.concatenate([of_lot(numbers) for of_lot in results])
        return parts[order].T if apart else parts.sum(axis=0)

    return _in_batches(profits, moves.count, NETTED_SCENARIOS * min(devices.chunk_scale(), 4))


def _in_batches(results: Callable[[Array], Array], count: int, at_once: int) -> Array:
    """Return the results of the scenarios up to `count`. A gradient works each batch out again."""
    at_once = min(at_once, count)
    batches = jnp.arange(-(-count // at_once) * at_once).clip(max=count - 1).reshape(-1, at_once)
    return jax.lax.collapse(jax.lax.map(jax.checkpoint(results), batches), 0, 2)[:count]


def _results(
    lot: Lot, simulation: Simulation, earlier: Shift, netting: bool
) -> Callable[[Array], Float[Array, "rows scenarios"]]:
    """Return the function that gives a lot's results: by position or, with `netting`, in one row."""
    names, revaluer = simulation.names_of(lot.factors, lot.owners), lot.revaluer
    hazards, size = lot.factors.hazards[lot.owners], lot.size
    netted = lot.netted if netting and isinstance(lot, CurveLot) and lot.can_be_netted else None

    def in_full(moves: Shift) -> Array:
        gains = lot.gains(_after(earlier, step_by_step(moves, hazards)), revaluer)[0]
        return (size[:, None] * gains)[lot.live]

    def results(numbers: Array) -> Array:
        moves = fusion_barrier(drawn(simulation.law, names, numbers))
        if netted is None:
            return in_full(moves)
        total = netted_pnl(netted, moves).sum(axis=0)
        otherwise = jax.checkpoint(lambda: in_full(moves).sum(axis=0))
        return jax.lax.cond(jnp.isfinite(total).all(), lambda: total, otherwise)[None]

    return results


def _after(earlier: Shift, moves: Shift) -> Shift:
    """Add to some scenarios the moves, by factor, that their market has had and no curve holds."""
    count = moves.default.shape[1]
    earlier = jax.tree.map(lambda move: move[:, None].repeat(count, 1), earlier)
    if earlier.default is not None:
        surprise = 0.0 if earlier.recovery_surprise is None else earlier.recovery_surprise
        surprises = jnp.where(earlier.default, surprise, moves.recovery_surprise)
        moves = moves._replace(default=moves.default | earlier.default, recovery_surprise=surprises)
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
        rate_times, *facts, _ = factor_facts(curves, len(first), moves.horizon)
        timing = factor_facts(drawn_on, len(first), moves.horizon)[-1]
        positions = rows, terms[rows], book.notionals[rows] / FACE, factor
        labels = issuers[first], placement.issuer[rows[first]] != DEFAULT_FREE
        fields: list[Any] = [*positions, curves, *labels, rate_times[:1], *facts, timing]
        yield RiskFactors(*fields, life[rows[first]], marks=take(marks, rows))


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
        years = jnp.minimum(years_alive(terms, dates, jax.lax.stop_gradient(durations)), horizon)
    return years * share, alike


def _spread_duration(item: Instrument, market: IssuerMarket, mark: Mark) -> Array:
    wider = functools.partial(widened, item, market.model, mark.on(market.scheme))
    price, slope = jax.jvp(wider, (jnp.zeros(()),), (jnp.ones(()),))
    return -slope / price
