"""The value of a whole book on a market."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.book import Book
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.market import DEFAULT_FREE, Market, Placement, moves_of_positions
from jaxcredit.numerics.batched import take
from jaxcredit.numerics.either import xp
from jaxcredit.pricing.marks import Mark
from jaxcredit.pricing.shifted import price_after


def value(book: Book, market: Market) -> Float[Array, " positions"]:
    """Return each position's value in currency, with accrued interest, in the order of its file.

        notional × price(instrument, its issuer's model, its own scheme) / 100

    Greeks are its gradient in a shift of the market, and scenarios are a `vmap` of it.

    Args:
        book: from `read_book`.
        market: from `calibrate.fit_market`.

    >>> import jax
    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> book = jc.read_book(pl.DataFrame({"coupon": [6], "years": 5, "price": 99, "notional": 1e6}))
    >>> market = jc.calibrate.fit_market(book, book.quotes, jc.FlatCurve(0.04))
    >>> def total(rates):
    ...     return jc.value(book, market.shifted(jc.Shift(rates=rates))).sum()
    >>> print(f"{total(0.0):,.0f}, and {1e-4 * jax.grad(total)(0.0):.0f} for 1 bp")
    990,000, and -420 for 1 bp
    """
    return prices(book, market) * book.notionals / FACE


def prices(book: Book, market: Market) -> Float[Array, " positions"]:
    """Return each position's dirty price per 100."""
    placement = placed(book, market)
    moves = moves_of_positions(market, placement.issuer)
    return jnp.asarray(by_position(_price, market, placement, marks_of(market, placement), moves))


def placed(book: Book, market: Market) -> Placement:
    """Return where a book's positions are in a market."""
    if not (isinstance(book, Book) and isinstance(market, Market)):
        got = f"{type(book).__name__} and {type(market).__name__}"
        raise InputError(f"this takes a Book from read_book, and then a Market; got {got}")
    with jax.core.eval_context():
        return market.directory.place(book.contracts)


def by_position(
    function: Callable[..., Any], market: Market, placement: Placement, *by_row: Any
) -> Any:
    """Return `function(instrument, its issuer's market, *row)` for each position, in order."""
    parts = [
        group.batch.map(
            function, take(market.stacks[group.stack], group.places), *take(by_row, group.rows)
        )
        for group in placement.groups
    ]
    order = np.argsort(np.concatenate([group.rows for group in placement.groups]))
    return jax.tree.map(lambda *leaves: xp.concatenate(leaves)[order], *parts)


def marks_of(market: Market, placement: Placement) -> Mark:
    """Return each position's mark. One that has none takes the spread that a pool expects of it."""
    own = np.zeros(len(placement.curve))
    if market.effects is not None:
        own = take(market.effects, placement.curve).spreads(placement.features)
    expected = Mark(-own * (placement.curve != DEFAULT_FREE), 0 * own)

    def either(marks: Array, otherwise: Array) -> Array:
        found = xp.append(marks, np.nan)[placement.mark]
        return xp.where(xp.isnan(found), otherwise, found)

    return Mark(*map(either, market.marks, expected))


def _price(item: Instrument, market: IssuerMarket, mark: Mark, moves: Shift) -> Array:
    return price_after(item, market.model, mark.on(market.scheme), moves)
