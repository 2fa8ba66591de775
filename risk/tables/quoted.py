"""Positions tied to the quotes that fix their curves, ready for Greeks against those quotes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.jacobian import Minimised, Repriced
from jaxcredit.calibrate.quotes import Optimum
from jaxcredit.calibrate.rate_curves import NodeMoves
from jaxcredit.calibrate.tables.calibration import Calibration
from jaxcredit.calibrate.tables.cds_curves import node_quotes
from jaxcredit.curves.base import Curve
from jaxcredit.dates.arithmetic import date_at
from jaxcredit.engine.batch import Batch, map_rows
from jaxcredit.instruments.cds.contract import CASH_SETTLEMENT_DAYS
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.affine.ready_made import CIR
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import first_row, firsts, take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.effects import Traits
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.names import distinct, place_in
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.pricing.measures import par_coupon
from jaxcredit.risk.sensitivities.refit import Refit
from jaxcredit.schemes import Scheme
from jaxcredit.valuation import PricingGroup

# Textbook bonds have no date, and a CDS needs one: this is a premium date.
_UNDATED = np.datetime64("2024-03-20")
# Beyond this, nothing of value depends on the hazard, and rounding would decide its response.
_LEAST_SURVIVAL = 1e-12


class Quoted(NamedTuple):
    """The positions at `rows`, whose curves respond in one way; and the `names` of their quotes.

    A row of `names` with no tenor only stands in for a quote.
    """

    rows: Host
    refit: Refit
    names: pl.DataFrame


def tied_to_quotes(book: LabelledBook, fits: Calibration | None = None) -> Iterator[Quoted]:
    """Yield every position once.

    A curve responds as in `fits`. Without them, its quotes are the par CDS spreads at its nodes:
    for a bootstrapped curve, the very quotes that it came from.
    """
    held, waiting = book.positions, np.ones(len(book.positions), dtype=bool)
    tables, optima, bootstrapped, pooled = fits or ({}, [], None, None)
    for optimum in optima:
        fit = _among(held, tables["credit"], optimum.quotes.keys)
        if (rows := np.flatnonzero(fit >= 0)).size:
            waiting[rows] = False
            yield _minimised(book, rows, fit[rows], optimum)
    if pooled:
        # It needs scipy's sparse algebra, which is slow to import.
        from jaxcredit.risk.tables.pooled import with_pool

        keys, credit = pooled.pool.quotes.keys, tables["credit"]
        fit = _among(held, credit, keys)
        # A curve that CDS anchor is not the pool's own, and has no band.
        own = np.isin(fit, place_in(credit.drop_nulls("band"), keys, CREDIT_KEYS))
        if (rows := np.flatnonzero(own)).size:
            waiting[rows] = False
            _, alone, names = _minimised(book, rows, fit[rows], pooled.optimum)
            names = names.with_columns(pl.when(pl.Series(pooled.pool.counted)).then("tenor"))
            yield Quoted(rows, with_pool(alone, pooled, take(Traits.of(held), rows)), names)
    for rows, batch, market, places in book.groups:
        if (mine := waiting[rows]).any():
            batch = batch if mine.all() else held.take(rows[mine]).batch
            group = PricingGroup(rows[mine], batch, market, places[mine])
            yield _repriced(book, group, bootstrapped)


def spread_ladder(quoted: Quoted) -> pl.DataFrame:
    """Return `row`, `tenor`, the par `spread` there, and the `amount` per 100 for 1 bp on it."""
    rows, refit, quotes = quoted
    mine = pl.DataFrame({"curve": refit.curve}).with_row_index("position")
    pairs = mine.join(pl.DataFrame({"curve": refit.owner}).with_row_index("quote"), on="curve")
    position, quote = pairs["position"].to_numpy(), pairs["quote"].to_numpy()
    amount = refit.cs01(refit.gradient[1][position], quote)
    columns = {"tenor": quotes["tenor"][quote], "spread": refit.terms.coupon[quote]}
    return pl.DataFrame({"row": rows[position], **columns, "amount": amount})


def _minimised(book: LabelledBook, rows: Host, fit: Host, optimum: Optimum) -> Quoted:
    (quotes, family, scheme, fits, _), priced = optimum, optimum.quotes.positions
    setting = quotes.setting(family, scheme)
    market = map_rows(_member, fits.x, *setting[:3])
    moves = node_moves(book, priced.take(quotes.first), market)
    curves = fit, market, Minimised(fits.free, fits, setting), moves
    by_quote = priced.terms, quotes.fit, (priced["price"], priced["half_spread"])
    refit = Refit(book.positions.take(rows).batch, *curves, *by_quote, take(book.marks, rows))
    return Quoted(rows, refit, _names(priced))


def _member(x: Array, rates: Curve, family: Family, scheme: Scheme) -> IssuerMarket:
    return family.at(x, rates, scheme)


def _repriced(book: LabelledBook, group: PricingGroup, quotes: Positions | None) -> Quoted:
    """Return a group whose curves keep repricing `quotes`, or else a CDS at each of their nodes."""
    held = book.positions.take(group.rows)
    fit = distinct(held.frame.select("issuer", "date", "currency", place=group.places))[1]
    first = firsts(fit)
    market, owners = take(group.market, group.places[first]), held.take(first)
    times, free = _steps(market.model, len(first))
    if quotes is None or not free.any():
        owner, step = np.nonzero(free)
        terms = _at_par(owners.terms.date[owner], times[owner, step], take(market, owner))
        names = _names(owners.take(owner))
        names = names.with_columns(id=pl.lit(None, pl.String), tenor=terms.years_to_maturity)
    else:
        own_keys, own = quotes.credit_keys
        nodes = node_quotes(quotes, own)
        served = pl.DataFrame({"own": find(owners, own_keys), "owner": np.arange(len(first))})
        steps = pl.DataFrame({"own": own[nodes], "node": nodes})
        steps = steps.with_columns(step=pl.int_range(pl.len()).over("own")).join(served, on="own")
        owner, step, chosen = (steps[name].to_numpy() for name in ("owner", "step", "node"))
        terms, names = quotes.terms[chosen], _names(quotes.take(chosen))
    repriced = Repriced(np.pad(free, ((0, 0), (0, 1))), market)
    curves = market, repriced, node_moves(book, owners, market)
    refit = Refit(group.batch, fit, *curves, terms, owner, (step,), take(book.marks, group.rows))
    return Quoted(group.rows, refit, names)


def _steps(models: Model, count: int) -> tuple[Host, Host]:
    """Return the end of each curve's hazard steps, and which of them respond to quotes."""
    model = first_row(models)
    if isinstance(models, Intensity):
        times, hazards = np.broadcast_arrays(models.hazard.times, models.hazard.rates)  # type: ignore[attr-defined]
        times, hazards = (np.broadcast_to(a, (count, a.shape[1])) for a in (times, hazards))
        exposure = hazards * np.diff(times, prepend=0)
        alive = np.cumsum(exposure, axis=1) - exposure < -np.log(_LEAST_SURVIVAL)
        return times, (hazards != 0) & alive & (np.diff(np.rint(365 * times), prepend=0) > 0)
    times = np.tile(model.ladder_shifts()[1].times, (count, 1))
    return times, np.full(times.shape, model.has_hazard)


def _at_par(dates: Host, years: Host, market: IssuerMarket) -> Terms:
    """Return a CDS of each length, with its par spread as coupon."""
    dates = np.where(np.isnat(dates), _UNDATED, dates)
    maturity = date_at(dates, years)
    terms = Terms.of(kind="cds", date=dates, maturity=maturity, settle_days=CASH_SETTLEMENT_DAYS)
    if not len(terms):
        return terms
    spreads = Batch.of(terms).map(par_coupon, *market)
    return replace(terms, coupon=spreads)


def node_moves(book: LabelledBook, owners: Positions, market: IssuerMarket) -> NodeMoves:
    """Return how the owners' curves move. One with no quotes is moved by its zero rates."""
    curves, model = book.curves, first_row(market.model)
    if curves and not isinstance(model, CIR) and (moves := curves.moves(owners)):
        return moves
    tenors = np.asarray(model.ladder_shifts()[0].times)[None]
    return NodeMoves(tenors, np.eye(tenors.size)[None], 0 * tenors)


def _among(bonds: Positions, credit: pl.DataFrame, keys: pl.DataFrame) -> Host:
    """Return the row of `keys` that values each position, or -1 if another curve does."""
    written = credit.select(CREDIT_KEYS).unique(maintain_order=True)
    chosen = place_in(written, keys, CREDIT_KEYS)[find(bonds, written)]
    return np.where(bonds["default_free"], -1, chosen)


def _names(quotes: Positions) -> pl.DataFrame:
    return quotes.frame.select("id", *CREDIT_KEYS, tenor="years")
