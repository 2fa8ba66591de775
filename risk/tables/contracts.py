"""CDS trades as the market's calculators show them: amounts to pay, and Greeks against quotes."""

from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.jacobian import Repriced
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.cds.legs import flat_hazard, legs
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.risk.sensitivities.refit import Refit
from jaxcredit.risk.tables.indices import option_table
from jaxcredit.risk.tables.quoted import Quoted, node_moves, tied_to_quotes
from jaxcredit.schemes import FaceValue, Scheme
from jaxcredit.valuation import PricingGroup

_SKEWS = ["intrinsic_spread_bp", "skew_bp"]
_LEGS = ["protection", "annuity", "accrued_years", "recovery"]


def on_own_quotes(trades: Positions, curves: RateCurves) -> LabelledBook:
    """Give each trade the constant hazard that its quote implies, as the ISDA converter does."""
    quotes = trades.underlying().at_par()
    recovery = trades.quoting_recovery
    hazard = quotes.batch.map(flat_hazard, curves.of(quotes), quotes["price"] / FACE, recovery)
    beyond = "is more than any hazard gives at this recovery"
    for column, mine in [("upfront_pct", np.isfinite(trades["upfront"])), ("spread_bp", True)]:
        trades.reject(mine & (hazard < -1e-12), column, "needs a negative hazard")
        trades.reject(mine & np.isnan(hazard), column, beyond)
    kept = np.flatnonzero(trades.sound)
    trades, rows = trades.usable(), np.arange(len(kept))
    flat = HazardCurve.stacked(trades["years"][:, None], hazard[kept, None])
    paid = FaceValue(0.0).with_recovery(recovery[kept])
    market = IssuerMarket(Intensity(curves.of(trades), flat), paid)
    return LabelledBook(trades, [PricingGroup(rows, trades.batch, market, rows)], curves, rows)


def contract_table(book: LabelledBook, own_quotes: bool) -> pl.DataFrame:
    """Return a row for each trade, in currency. Without `own_quotes`, they are its curve's."""
    trades = book.positions
    protection, annuity, accrued_years, recovery = book.table(_legs, "CDS")[_LEGS].to_numpy().T
    notional, coupon = trades["notional"], trades.terms.coupon
    upfront, accrued = protection - coupon * annuity, coupon * accrued_years
    greeks = np.full((3, len(trades)), np.nan)
    quoted = [_on_own(book, protection / annuity)] if own_quotes else tied_to_quotes(book)
    for rows, refit, _ in quoted:
        first = refit.first_order()
        # A curve with no quotes, such as one of first passage, has no spread to move.
        spreads = np.where(np.isin(refit.curve, refit.owner), first.cs01_refit, np.nan)
        greeks[:, rows] = spreads, first.dv01_refit.sum(axis=1), first.recovery01_refit
    cs01, dv01, recovery01 = greeks * notional / FACE
    table = trades.frame.select("id").with_columns(
        clean_price=FACE * (1 - upfront),
        upfront_pct=100 * upfront,
        cash_amount=notional * (upfront - accrued),
        accrued=notional * accrued,
        par_spread_bp=1e4 * protection / annuity,
        cs01=cs01,
        dv01=dv01,
        recovery01=recovery01,
        jump_to_default=notional * (1 - recovery - upfront),
        principal=notional * upfront,
        accrued_days=np.rint(360 * accrued_years).astype(int),
        risky_annuity=annuity,
        coupon_bp=1e4 * coupon,
        recovery=recovery,
        maturity=trades.terms.maturity,
        settlement=trades.terms.settlement,
    )
    table = table.hstack(trades.frame.select("date", "issuer", "currency", "notional"))
    table = _with_options(table.with_columns(premium_bp=np.nan, **_skews(book)), book)
    return table.filter(book.keep_finite(table["principal"])).fill_nan(None)


def _skews(book: LabelledBook) -> dict[str, Host]:
    found = np.full((2, len(book.positions)), np.nan)
    for index in book.indices:
        assert index.skew is not None
        places = np.searchsorted(index.skew["maturity"], book.positions.terms.maturity[index.rows])
        found[:, index.rows] = index.skew.select(_SKEWS).to_numpy()[places].T
    return dict(zip(_SKEWS, found, strict=True))


def _with_options(table: pl.DataFrame, book: LabelledBook) -> pl.DataFrame:
    """Put each option's premium in the place of its index's upfront amount, and add its Greeks."""
    if not (mine := book.positions.terms.exercisable).any():
        return table
    own = option_table(book).drop("id", "date", "issuer", "currency")
    value, blank = pl.col("value"), pl.lit(None)
    own = own.with_columns(
        principal=value, cash_amount=value, upfront_pct=pl.col("premium_bp") / 100
    )
    own = own.with_columns(accrued=0.0, accrued_days=blank, clean_price=blank).drop("value")
    numbered = table.with_row_index("row")
    options = numbered.filter(mine).with_columns(own)
    both = pl.concat([numbered.filter(~mine), options], how="diagonal_relaxed")
    return both.sort("row").drop("row")


def _on_own(book: LabelledBook, spreads: Host) -> Quoted:
    """Return the trades, each on a curve of one step that keeps its quoted spread."""
    ((rows, batch, market, _),), trades = book.groups, book.positions
    curves = Repriced(np.tile([True, False], (len(rows), 1)), market)
    moves, at_par = (
        node_moves(book, trades, market),
        replace(trades.terms.underlying, coupon=spreads),
    )
    refit = Refit(batch, rows, market, curves, moves, at_par, rows, (0 * rows,))
    return Quoted(rows, refit, pl.DataFrame())


def _legs(item: Instrument, model: Model, scheme: Scheme) -> dict[str, Array]:
    contract = item.underlying
    protection, annuity = legs(contract, model, scheme.recovery)
    values = protection, annuity, contract.accrued_years, model.recovery_now(scheme.recovery)
    return dict(zip(_LEGS, values, strict=True))
