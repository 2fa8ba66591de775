"""The value of a whole book on a market."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcredit.book import Book
from jaxcredit.engine.batch import Batch
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.market import DEFAULT_FREE, Market, Placement, moves_of_positions
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host, Tree, require
from jaxcredit.numerics.batched import take
from jaxcredit.numerics.either import xp
from jaxcredit.pricing.marks import Mark, OptionMark, mark, marked, option_mark
from jaxcredit.pricing.shifted import price_after
from jaxcredit.schemes import Scheme


class PricingGroup(NamedTuple):
    """The positions at `rows`, which take one kernel. They have `places` in the `market`."""

    rows: Int[Host, " positions"]
    batch: Batch
    market: IssuerMarket
    places: Int[Host, " positions"]

    def map(self, function: Callable[..., Any], *by_row: Any, label: str = "") -> Any:
        """Return `function(instrument, model, scheme, *row)` for each position."""
        return self.batch.map(function, *take(self.market, self.places), *by_row, label=label)

    def where(self, keep: Bool[Host, " positions"], terms: Terms) -> "PricingGroup":
        """Return some of its positions. `terms` are those of the whole book."""
        if keep.all():
            return self
        rows = self.rows[keep]
        with jax.core.eval_context():
            return PricingGroup(rows, Batch.of(terms[rows]), self.market, self.places[keep])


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
    marks = marks_of(market, placement), option_marks_of(market, placement)
    return jnp.asarray(by_position(marked_price, groups_of(market, placement), *marks, moves))


def marked_price(
    item: Instrument,
    model: Model,
    scheme: Scheme,
    mark: Mark | None,
    of_option: OptionMark | None = None,
    moves: Shift = Shift(),  # noqa: B008
) -> Float[Array, ""]:
    """Return a position's dirty price per 100, with its marks and any moves that no curve holds."""
    item = item if of_option is None else of_option.on(item)
    return price_after(item, model, marked(scheme, mark), moves)


def placed(book: Book, market: Market) -> Placement:
    """Return where a book's positions are in a market."""
    if not (isinstance(book, Book) and isinstance(market, Market)):
        got = f"{type(book).__name__} and {type(market).__name__}"
        raise InputError(f"this takes a Book from read_book, and then a Market; got {got}")
    with jax.core.eval_context():
        return market.directory.place(book.contracts)


def groups_of(market: Market, placement: Placement) -> list[PricingGroup]:
    """Return a book's positions with their curves."""
    return [
        PricingGroup(group.rows, group.batch, market.stacks[group.stack], group.places)
        for group in placement.groups
    ]


def by_position(function: Callable[..., Any], groups: list[PricingGroup], *by_row: Any) -> Any:
    """Return `function(instrument, model, scheme, *row)` for the groups' positions, in order."""
    parts = [group.map(function, *take(by_row, group.rows)) for group in groups]
    order = np.argsort(np.concatenate([group.rows for group in groups]))
    return jax.tree.map(lambda *leaves: xp.concatenate(leaves)[order], *parts)


def bond_marks(
    groups: list[PricingGroup], clean: Float[Any, " positions"], wanted: Bool[Host, " positions"]
) -> Mark:
    """Return the marks at which the `wanted` bonds have their prices; NaN if there is none."""
    groups = [group for group in groups if wanted[group.rows].any()]
    found = _among(
        mark, groups, Mark(*np.full((2, len(wanted)), np.nan)), xp.where(wanted, clean, FACE)
    )
    met = wanted & xp.isfinite(found.basis + found.recovery)
    return Mark(*(xp.where(met, own, np.nan) for own in found))


def option_marks(groups: list[PricingGroup], terms: Terms) -> OptionMark | None:
    """Return the marks at which options meet their premiums and forward prices, if any have one."""
    forward, premium = terms.forward_prices, terms.premiums
    by_premium = np.isfinite(premium)
    by_forward = np.isfinite(forward) & ~by_premium
    if not (by_premium | by_forward).any():
        return None
    marks = OptionMark(*np.zeros((2, len(terms))))
    for rows, premiums in [(by_premium, premium), (by_forward, None)]:
        own = [group.where(rows[group.rows], terms) for group in groups if rows[group.rows].any()]
        marks = _among(option_mark, own, marks, forward, premiums)
    rule = "an option's premium_bp must be its value at some volatility"
    require(np.isfinite, marks.volatility[by_premium], rule)
    return marks


def option_marks_of(market: Market, placement: Placement) -> OptionMark | None:
    """Return each position's, which is zero for one that has none."""
    return jax.tree.map(lambda marks: xp.append(marks, 0.0)[placement.mark], market.option_marks)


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


def _among(
    function: Callable[..., Tree], groups: list[PricingGroup], otherwise: Tree, *by_row: Any
) -> Tree:
    """Do as `by_position` for groups that hold only some positions. The rest keep `otherwise`."""
    if not groups:
        return otherwise
    rows, count = (
        np.sort(np.concatenate([g.rows for g in groups])),
        len(jax.tree.leaves(otherwise)[0]),
    )
    place = np.arange(count)
    place[rows] = count + np.arange(len(rows))
    found = by_position(function, groups, *by_row)
    return jax.tree.map(lambda *both: xp.concatenate(both)[place], otherwise, found)
