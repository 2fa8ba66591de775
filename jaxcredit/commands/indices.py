"""Valuing a book that may hold indices: their curves, their names' and their options' marks."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.tables.indices import looked_through, names_basket, with_marked_options
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.fitting import fit_warnings, fitted_curves, risky_quotes
from jaxcredit.doubts import Doubt, Note
from jaxcredit.errors import Remark
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.index.basket import Basket
from jaxcredit.instruments.index.families import curve_key
from jaxcredit.numerics.batched import first_row, shared
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.registry import SchemeChoice


def valued_book(
    held: Positions,
    curves: RateCurves | None,
    credit: CreditCurves,
    scheme: SchemeChoice | None,
    *sampling: Any,
    **more: Any,
) -> tuple[LabelledBook, CreditCurves]:
    """Do as `LabelledBook.of`, for every kind. The credit curves gain any index that they lack."""
    names = name_curves(held, curves)
    credit = with_index_curves(held, curves, _under_held_titles(held, credit), names)
    book = LabelledBook.of(held, curves, credit, scheme, *sampling, **more)
    return with_marked_options(looked_through(book, [*names, credit])), credit


def _under_held_titles(held: Positions, credit: CreditCurves) -> CreditCurves:
    """Repeat an index's curve under the positions' title for it, if that is spelt otherwise."""
    titles = held.frame.filter("is_index")["issuer"].unique(maintain_order=True)
    if titles.is_empty():
        return credit
    stored = credit.keys["issuer"].drop_nulls().unique(maintain_order=True)
    spellings = {curve_key(title): title for title in stored}
    named = {title.lower() for title in stored}
    for title in titles:
        if title.lower() not in named and (spelt := spellings.get(curve_key(title))):
            credit = credit.extended(
                credit.rows.filter(issuer=spelt).with_columns(issuer=pl.lit(title))
            )
    return credit


def name_curves(held: Positions, curves: RateCurves | None) -> list[CreditCurves]:
    """Return the curves that the table of constituents has quotes for, if it has any."""
    if held.constituents is None or held.constituents.quotes is None or curves is None:
        return []
    quotes = held.constituents.quotes
    served = quotes.where(find(quotes, curves.keys) >= 0)
    rows = bootstrapped(served, curves, held.table.warnings)
    return [CreditCurves.of(rows, name=held.constituents.name)] if rows.height else []


def bootstrapped(quotes: Positions, curves: RateCurves, warnings: list[Note]) -> pl.DataFrame:
    """Return the credit table of some CDS quotes, and add to the warnings."""
    if not len(quotes):
        return pl.DataFrame()
    tables = fitted_curves(risky_quotes(quotes, method := Method()), curves, method).tables
    warnings.extend(Doubt("cds_fit", note) for note in fit_warnings(tables, method))
    return tables["credit"]


def with_index_curves(
    held: Positions, curves: RateCurves | None, credit: CreditCurves, names: list[CreditCurves]
) -> CreditCurves:
    """Add a curve for each index that has none, from the first thing that its rows have.

    That is a quote; or the forward price of an option; or else the value of its names.
    """
    if curves is None or not held["is_index"].any():
        return credit
    for quote in (lambda rows: rows, _at_forward_prices, None):
        lacking = held["is_index"] & (find(held, credit.keys) < 0) & (find(held, curves.keys) >= 0)
        if not len(rows := held.where(lacking)):
            break
        rows = quote(rows) if quote else _at_intrinsic(rows.underlying(), curves, [*names, credit])
        quotes = rows.as_quotes().where(rows.priced)
        credit = credit.extended(bootstrapped(quotes, curves, held.table.warnings))
    return credit


def _at_forward_prices(rows: Positions) -> Positions:
    """The option's own mark then makes up what the forward differs by."""
    prices = rows.terms.forward_prices
    alike = pl.col("price").fill_nan(None).mean().over("issuer", "date", "years")
    return _quoted(rows, 1 - rows.evaluate(alike, price=prices) / FACE)


def _at_intrinsic(rows: Positions, curves: RateCurves, sources: list[CreditCurves]) -> Positions:
    upfronts, index = np.full(len(rows), np.nan), rows.credit_keys[1]
    recovery = rows["recovery"].copy()
    for mine in (index == k for k in np.unique(index) if rows.constituents):
        first = rows.take(np.flatnonzero(mine)[:1])
        if found := names_basket(first, first_row(curves.of(first)), sources, None):
            upfronts[mine] = rows.where(mine).batch.map(_upfront, shared(found[1]))
            mean = np.average(found[1].recoveries, weights=found[1].weights)
            recovery[mine] = np.nan_to_num(recovery[mine], nan=mean)
    note = "on an index with no quote, which is valued as its names are"
    rows.table.warnings.extend(map(Remark, on_rows(rows, np.isfinite(upfronts), note)))
    return _quoted(replace(rows, frame=rows.frame.with_columns(recovery=recovery)), upfronts)


def _quoted(rows: Positions, upfronts: Any) -> Positions:
    return replace(rows, frame=rows.frame.with_columns(upfront=upfronts, spread=np.nan))


def _upfront(contract: CDS, basket: Basket) -> Array:
    return basket.upfront(contract)
