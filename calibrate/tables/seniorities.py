"""Seniorities of one issuer that share a hazard curve, with a recovery for each.

The curve is fitted to one seniority: that of the CDS, else senior unsecured, else the most quoted.
Each of the others has one unknown, its recovery, which is fitted to its prices on that curve.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.objective import Problem, Solver
from jaxcredit.calibrate.recovery_rules import MAX_RECOVERY
from jaxcredit.calibrate.tables.calibration import in_order
from jaxcredit.calibrate.tables.cds_curves import with_upfronts
from jaxcredit.calibrate.tables.fits import NOT_CONVERGED
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.quotes import Quotes
from jaxcredit.calibrate.tables.residuals import bond_residual_table, phrases
from jaxcredit.engine.batch import Batch
from jaxcredit.engine.kernels import Block
from jaxcredit.instruments.base import Instrument
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import first_row, shared, take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.names import distinct, folded, matched
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.pricing.measures import price

_ISSUER = ["issuer", "date", "currency"]
_FIRST_GUESS = 0.2
_BLOCK_QUOTES = 256


def reference_seniority(quotes: Positions) -> Host:
    """Return which quotes are of the seniority that sets their issuer's hazard."""
    has_cds, count = pl.col("cds").any().over(CREDIT_KEYS), pl.len().over(CREDIT_KEYS)
    senior = (folded(rank := pl.col("seniority")) == "senior unsecured").fill_null(False)
    ranks = quotes.frame.with_columns(cds=quotes.terms.protection)
    ranks = ranks.with_columns(has_cds=has_cds, senior=senior, count=count)
    lead = rank.sort_by("has_cds", "senior", "count", rank, descending=[True, True, True, False])
    return ranks.select(rank.eq_missing(lead.first().over(_ISSUER))).to_series().to_numpy()


def with_other_seniorities(
    tables: dict[str, pl.DataFrame], quotes: Positions, curves: RateCurves, method: Method
) -> dict[str, pl.DataFrame]:
    """Return the tables of the reference quotes, with the others' recoveries and residuals."""
    lead = reference_seniority(quotes)
    keys = quotes.frame.select(CREDIT_KEYS)
    borrowed = _borrow(keys.filter(~lead).unique(maintain_order=True), tables["credit"])
    # Each of these has one recovery, even if that of the reference seniority moves with the hazard.
    borrowed = borrowed.with_columns(pl.col("^recovery_extra$") * 0)
    places = keys.with_row_index().join(borrowed, CREDIT_KEYS, "semi", nulls_equal=True)["index"]
    served = np.isin(np.arange(len(quotes)), places)
    reason = "has no hazard curve to share, since its fit failed"
    quotes.reject(~lead & ~served, "seniority", reason)
    if not (rows := np.flatnonzero(served)).size:
        return tables
    others = with_upfronts(quotes.take(rows), rates := curves.of(quotes.take(rows))).at_par()
    market = Quotes.of(others, rates)
    held = LabelledBook.of(others, curves, CreditCurves.of(borrowed, method.family), method.scheme)

    by_rank = method.recovery == "seniority"
    rule = (method if by_rank else replace(method, recovery="auto")).recovery_rule(
        others, market.fit
    )
    given, implied = rule.recovery, rule.assumed & (not by_rank)
    bounds = np.where(implied[:, None], [0, MAX_RECOVERY], given[:, None])
    (recovery, curvature, converged), errors = _recoveries(held, market, bounds, method.solver())

    own = market.keys.with_columns(recovery=recovery).filter(converged > 0)
    credit = matched(borrowed.drop("recovery"), own, CREDIT_KEYS, "inner")
    notes = {
        "the hazard curve is that of another seniority": converged > 0,
        NOT_CONVERGED: converged == 0,
        "implied recovery rests on a bound": implied & np.isin(recovery, [0, MAX_RECOVERY]),
    }
    poor = market.quantile(np.abs(errors) / market.noise, 0.5) > 4
    std_error = np.where(implied & (curvature > 0), np.maximum(curvature, 1e-12) ** -0.5, np.nan)
    fits = _borrow(market.keys, tables["fits"]).with_columns(
        pl.col("^default_prob.*$") * pl.Series(np.where(converged, 1, np.nan)),
        status=np.select([converged == 0, poor], ["not_converged", "poor_fit"], "converged"),
        quotes=market.counts,
        rmse=np.sqrt(np.bincount(market.fit, errors**2) / market.counts),
        recovery=recovery,
        recovery_source=np.where(rule.assumed, "seniority" if by_rank else "implied", "given"),
        recovery_std_error=std_error,
        spread_bp=1e4 * market.quantile(market.spread, 0.5),
        outliers=0,
        note=phrases(notes),
    )
    residuals = bond_residual_table(market, errors, np.zeros(len(rows), dtype=bool))
    mine = {"fits": fits.fill_nan(None), "credit": credit, "residuals": residuals}
    return in_order([(np.flatnonzero(lead), tables), (rows, mine)], distinct(keys)[0])


def _borrow(keys: pl.DataFrame, table: pl.DataFrame) -> pl.DataFrame:
    """Return, for each of `keys`, the rows of its issuer's reference seniority."""
    return matched(keys, table.drop("seniority"), _ISSUER, "inner").select(table.columns)


def _recoveries(
    held: LabelledBook, quotes: Quotes, bounds: Host, solver: Solver
) -> tuple[Host, Host]:
    """Return each fit's recovery, the curvature there and if it converged; and each error."""
    by_fit, errors = np.zeros((3, len(bounds))), np.zeros(len(quotes.fit))
    for rows, _, market, places in held.groups:
        fits, owner = np.unique(quotes.fit[rows], return_inverse=True)
        batch = Batch.by_owner(quotes.positions.terms[rows], owner, _BLOCK_QUOTES)
        by_quote = take(market, places), quotes.dirty[rows], quotes.noise[rows]
        by_fit[:, fits], errors[rows] = batch.apply(_fit, (bounds[fits], shared(solver)), by_quote)
    return by_fit, errors


def _fit(
    block: Block, bounds: Array, solver: Solver, market: IssuerMarket, dirty: Array, noise: Array
) -> Any:
    problem = Problem.plain(_error, block, (market, dirty), noise, bounds[:, :1], bounds[:, 1:])
    start = jnp.clip(_FIRST_GUESS, problem.lower, problem.upper)
    x, errors, here = problem.minimum(first_row(solver), start)
    return (x[:, 0], here.curvature[:, 0, 0], problem.converged(x, here)), errors


def _error(quote: Instrument, x: Array, market: IssuerMarket, dirty: Array) -> Array:
    return price(quote, market.model, market.scheme.with_recovery(x[0])) - dirty
