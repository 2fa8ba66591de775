"""A whole book's scenarios, as pure functions. They take the same steps as the command does."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.book import Book
from jaxcredit.dates.tenors import MAX_YEARS
from jaxcredit.dynamics import Dynamics
from jaxcredit.engine import devices
from jaxcredit.errors import InputError
from jaxcredit.issuer_market import Shift
from jaxcredit.market import Market
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.batched import take
from jaxcredit.risk.scenarios.of_book import Draws, profits_of
from jaxcredit.risk.scenarios.revaluation import NETTED_SCENARIOS
from jaxcredit.valuation import placed, value

_SHIFTS_AT_ONCE, _GRADIENTS_AT_ONCE = 8, 8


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
    if not (isinstance(horizon, int | float | np.number) and 0 < horizon <= MAX_YEARS):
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
    more than the result. Of simulated ones, a gradient revalues only those that bear on it, and
    holds fixed which issuers default. It needs reverse mode: `grad`, `jacrev` or `hessian`.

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
    [     0. -42438.]
    """
    placed(book, market)
    if isinstance(moves, Draws):
        return jax.jit(_under_draws, static_argnums=3)(book, market, moves, by_position)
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
    today, count = value(book, market), len(jax.tree.leaves(moves)[0])

    def profit(shift: Shift) -> Array:
        change = value(book, market.shifted(shift)) - today
        return change if apart else change.sum()

    def profits(numbers: Int[Array, " scenarios"]) -> Array:
        return jax.vmap(profit)(take(moves, numbers))

    return _in_batches(jax.checkpoint(profits), count, _SHIFTS_AT_ONCE * devices.chunk_scale())


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def _under_draws(book: Book, market: Market, moves: Draws, apart: bool) -> Array:
    profits = profits_of(book, market, moves, apart, netting=not apart)
    return _in_batches(profits, moves.count, NETTED_SCENARIOS * min(devices.chunk_scale(), 4))


def _with_inputs(book: Book, market: Market, moves: Draws, apart: bool) -> tuple[Array, Any]:
    return _under_draws.fun(book, market, moves, apart), (book, market, moves)


def _gradient(apart: bool, inputs: tuple[Book, Market, Draws], weights: Array) -> Any:
    """Revalue in full just the scenarios that have a weight, which for a tail are few."""
    book, market, moves = inputs
    wanted = (weights != 0).reshape(moves.count, -1).any(axis=1)
    at_once = min(_GRADIENTS_AT_ONCE * min(devices.chunk_scale(), 32), moves.count)
    numbers = jnp.pad(jnp.argsort(~wanted), (0, -moves.count % at_once), constant_values=-1)

    def weighted(varied: tuple[Book, Market, Market], batch: Int[Array, " scenarios"]) -> Array:
        draws = replace(moves, market=varied[2])
        profits = profits_of(varied[0], varied[1], draws, apart, netting=False)(batch.clip(0))
        return jnp.sum((batch >= 0) * (weights[batch] * profits).T)

    def add(total: Any, batch: Int[Array, " scenarios"]) -> tuple[Any, None]:
        def more() -> Any:
            return jax.tree.map(jnp.add, total, jax.grad(weighted)(varied, batch))

        return jax.lax.cond(wanted[batch[0]], more, lambda: total), None

    varied = book, market, moves.market
    zeros = jax.tree.map(jnp.zeros_like, varied)
    *of_values, of_odds = jax.lax.scan(add, zeros, numbers.reshape(-1, at_once))[0]
    no_slope = np.zeros(moves.seed.shape, jax.dtypes.float0)
    return *of_values, replace(moves, seed=no_slope, market=of_odds)


_under_draws.defvjp(_with_inputs, _gradient)


def _in_batches(results: Callable[[Array], Array], count: int, at_once: int) -> Array:
    """Return the results of the scenarios up to `count`."""
    at_once = min(at_once, count)
    batches = jnp.arange(-(-count // at_once) * at_once).clip(max=count - 1).reshape(-1, at_once)
    return jax.lax.collapse(jax.lax.map(results, batches), 0, 2)[:count]
