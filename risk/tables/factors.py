"""A book's risk factors: its credit curves, and the names in its indices."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxcredit.calibrate.tables.indices import index_curves, own_basket
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.index.like_names import shortest_titles
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.diagnostics import doubt_rows
from jaxcredit.portfolio.indices import Index, as_market
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.risk.scenarios.factors import RiskFactors, factor_facts, with_tenors
from jaxcredit.risk.scenarios.indices import IndexFactors


def risk_factors(
    book: LabelledBook,
    horizon: float,
    lives: Host | None = None,
    selectors: Iterable[pl.Series] = (),
    by_tenor: bool = False,
) -> list[RiskFactors]:
    """Return each group's. If hazards will move `by_tenor`, a flat one gets the standard tenors.

    `lives` are the years until each position ends; by default all outlast the horizon.
    """
    held, groups = book.positions, list[RiskFactors]()
    life = np.ones(len(held)) if lives is None else np.minimum(lives / horizon, 1)
    moving = np.where(held.terms.exercisable, life, 1.0)
    keys = held.frame.select(*CREDIT_KEYS, "default_free", *selectors)
    # A bond whose recovery is capped at its price is a factor of its own.
    cut = np.zeros(len(held)) if book.marks is None else book.marks.recovery
    keys = keys.with_columns(life=life, moving=moving, cut=cut)
    for rows, _, curves, places in book.groups:
        direct = ~book.by_name[rows]
        for share in np.unique(moving[rows[direct]]):
            own = direct & (moving[rows] == share)
            names, factor = distinct(keys[rows[own]].with_columns(place=places[own]))
            market = take(_movable(curves, by_tenor), names["place"].to_numpy())
            labels = names["issuer"].to_numpy(), ~names["default_free"].to_numpy()
            *curve, recovery, timing = factor_facts(market, names.height, horizon)
            facts = *curve, recovery + names["cut"].to_numpy(), timing, names["life"].to_numpy()
            fields: list[Any] = [*_held(held, rows[own]), factor, market, *labels, *facts]
            groups.append(
                RiskFactors(
                    *fields,
                    marks=take(book.marks, rows[own]),
                    cut=names["cut"].to_numpy(),
                    moving=share,
                )
            )
    start = len(held)
    for index in book.indices:
        for factors in index_factors(held, index, horizon, keys, start, by_tenor):
            row = factors.rows[0]
            groups.append(replace(factors, life=factors.life * life[row], moving=moving[row]))
        start += len(index.rows) * index.names.height
    return groups


def index_factors(
    held: Positions,
    index: Index,
    horizon: float = 0.0,
    keys: pl.DataFrame | None = None,
    start: int = 0,
    by_tenor: bool = False,
) -> Iterator[IndexFactors]:
    """Yield a group for each contract and expiry, split further by any `keys` of the positions.

    Among a stress's selections, each position's names follow one another from `start`.
    """
    market, weights = _movable(as_market(index.adjusted), by_tenor), index.adjusted.weights
    count = len(weights)
    by_name = market, index.names["issuer"].to_numpy(), np.ones(count, bool)
    facts, terms = factor_facts(market, count, horizon), held.terms[index.rows]
    if terms.exercisable.any():
        # The names themselves now give what their gap to the index's curve stood for.
        own = {"forward_basis": terms.more["forward_basis"] - index.gaps}
        terms = replace(terms, more={**terms.more, **own})
    alike = pl.DataFrame({"end": terms.maturity, "rate": terms.coupon})
    alike = alike.with_columns(expiry=terms.expiry)
    which = distinct(alike if keys is None else alike.hstack(keys[index.rows]))[1]
    for mine in (np.flatnonzero(which == k) for k in range(which.max() + 1)):
        rows, _, size = _held(held, index.rows[mine])
        places = start + mine[0] * count + np.arange(count)
        fields: list[Any] = [*by_name, *facts, np.ones(count), weights, index.recovery, places]
        yield IndexFactors(rows, terms[mine], size, 0 * rows, *fields)


def names_held(book: LabelledBook) -> pl.DataFrame | None:
    """Return the labels of each name of each index position, with that position's row as `#`."""
    pairs = [
        pl.DataFrame({"#": index.rows}).join(index.names, how="cross", maintain_order="left_right")
        for index in book.indices
    ]
    return pl.concat(pairs, how="diagonal") if pairs else None


def with_unlisted_names(book: LabelledBook) -> LabelledBook:
    """Give like names to each index that has no constituents, lest it default as one issuer."""
    held, more = book.positions, []
    shortest = shortest_titles(held["issuer"][held["is_index"]])
    for rows, market in index_curves(book):
        if book.by_name[rows[0]]:
            continue
        if (own := own_basket(market)) is not None:
            title = shortest[held["issuer"][rows[0]]]
            more.append(Index.of_like_names(rows, title, own))
        else:
            note = "on an index whose model is not hazard, so it is simulated as a single issuer"
            held.table.warnings.extend(
                doubt_rows("index_model", held, np.isin(range(len(held)), rows), note)
            )
    return replace(book, indices=(*book.indices, *more)) if more else book


def _held(held: Positions, rows: Host) -> tuple[Host, Terms, Host]:
    return rows, held.terms[rows], held["notional"][rows] / FACE


def _movable(market: IssuerMarket, by_tenor: bool) -> IssuerMarket:
    model, scheme = market
    return jax.device_get(IssuerMarket(with_tenors(model) if by_tenor else model, scheme))
