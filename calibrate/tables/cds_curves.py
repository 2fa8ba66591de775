"""Issuers that have only CDS quotes: their bootstrap, its statuses and its tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.bootstrap import Ladder, bootstrap_steps, ladders, lowest_hazard
from jaxcredit.calibrate.tables.fits import FIT_COLUMNS, credit_rows
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.residuals import cds_residual_table
from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.dates.tenors import tenor_name
from jaxcredit.engine.batch import map_rows
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.cds.contract import CDS, count_premiums, premium_schedule
from jaxcredit.instruments.cds.legs import legs, upfront_from_spread
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import distinct_rows, firsts, take
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.registry import scheme_name

_MET_BP = 1e-6


def bootstrap_tables(quotes: Positions, rates: Curve, method: Method) -> dict[str, pl.DataFrame]:
    """Return the tables of a calibration in which each step of a curve ends at a quote's maturity.

    `quotes` are CDS at par, and `rates` is stacked by quote.
    """
    keys, fit = quotes.credit_keys
    held, assumed, _ = method.recovery_rule(quotes, fit)
    policy, scheme = method.negative_hazard, scheme_name(method.scheme)
    hazard, needed, protection, annuity = np.zeros((4, len(quotes)))
    defaults, nodes = np.zeros((len(quotes), 2)), node_quotes(quotes, fit)
    for fits, rows in by_length(nodes, fit):
        curves = take(rates, rows[:, 0])
        ladder = shared_ladders(quotes, rows, curves)
        coupons, upfronts = quotes.terms.coupon[rows], quotes["price"][rows] / FACE
        inputs = ladder, curves, coupons, upfronts, held[fits], lowest_hazard(policy)
        hazard[rows], needed[rows] = bootstrap_steps(*inputs)
        mine = np.flatnonzero(np.isin(fit, fits))
        fitted = Intensity(curves, HazardCurve.stacked(ladder.maturities, hazard[rows]))
        own = take((fitted, held[fits]), np.searchsorted(fits, fit[mine]))
        found = quotes.take(mine).batch.map(_reprice, *own)
        protection[mine], annuity[mine], defaults[mine] = found

    residuals = cds_residual_table(quotes, protection, annuity)
    missed = ~(residuals["residual_bp"].abs().to_numpy() < _MET_BP)
    negative = (needed < 0) & (missed | (policy == "allow"))
    is_node = np.isin(np.arange(len(fit)), nodes)
    unreachable = missed & is_node & ~negative
    status, note = _statuses(quotes, fit, negative, unreachable, policy)
    written = np.bincount(fit, unreachable | (negative & (policy == "fail"))) == 0
    defaults = np.where(written[:, None], defaults[firsts(fit)], np.nan)
    unknown = {"implied": "unidentified", "seniority": "seniority"}.get(
        str(method.recovery), "assumed"
    )
    summary = residuals.group_by(CREDIT_KEYS, maintain_order=True).agg(
        quotes=pl.len().cast(pl.Int64),
        rmse=pl.col("residual").pow(2).mean().sqrt(),
        spread_bp=pl.col("spread_bp").median(),
    )
    summary = summary.with_columns(
        status=status,
        recovery=held,
        recovery_source=np.where(assumed, unknown, "given"),
        recovery_std_error=np.nan,
        default_prob_1y=defaults[:, 0],
        default_prob_5y=defaults[:, 1],
        outliers=pl.lit(0, pl.Int64),
        note=note,
    )
    steps = pl.DataFrame({"fit": fit, "model": "hazard", "years": quotes["years"]})
    steps = steps.with_columns(hazard=hazard, recovery=held[fit])
    if (hazard < 0).any():
        steps = steps.with_columns(allow_negative=hazard < 0)
    repeated = pl.when(pl.Series(missed & ~is_node)).then(pl.lit("repeated"))
    return {
        "fits": summary.select(FIT_COLUMNS).fill_nan(None),
        "credit": credit_rows(keys, steps[nodes], written, scheme),
        "residuals": residuals.with_columns(flag=repeated),
    }


def with_upfronts(quotes: Positions, rates: Curve) -> Positions:
    """Turn each quoted spread, which assumes a flat curve, into its upfront amount."""
    rows = np.flatnonzero(quotes["quoted"] & np.isnan(quotes["upfront"]))
    if not rows.size:
        return quotes
    mine, upfronts = quotes.take(rows), quotes["upfront"].copy()
    inputs = mine["spread"], take(rates, rows), mine.quoting_recovery
    upfronts[rows] = mine.batch.map(upfront_from_spread, *inputs)
    return replace(quotes, frame=quotes.frame.with_columns(upfront=upfronts))


def node_quotes(quotes: Positions, fit: Host) -> Host:
    """Return the first quote of each curve and maturity, in the order of those two."""
    return np.unique(np.column_stack([fit, quotes["years"]]), axis=0, return_index=True)[1]


def shared_ladders(quotes: Positions, rows: Host, rates: Curve) -> Ladder:
    """Lay out the steps of curves that each have a row of these quotes, and of `rates`."""
    knots = map_rows(_knots, rates)
    contracts, first, which = distinct_contracts(quotes, rows, knots)
    return take(ladders(contracts, rows.shape[1], take(knots, first)), which)


def distinct_contracts(quotes: Positions, rows: Host, *alike: Host) -> tuple[CDS, Host, Host]:
    """Build each set of dates once, since most names trade the same standard contracts.

    Return also the first of the `rows` that has each set, and the set that each has. Those that
    share one are `alike` in some other arrays too.
    """
    terms = quotes.terms
    calendar = np.unique(terms.calendar, return_inverse=True)[1]
    dates = [column[rows].astype(int) for column in (terms.date, terms.maturity, calendar)]
    first, which = distinct_rows((dates, alike))
    terms = terms[rows[first].ravel()]
    return premium_schedule(terms, count_premiums(terms).max()), first, which


def _knots(rates: Curve) -> Array:
    return rates.knots


def by_length(nodes: Host, fit: Host) -> Iterator[tuple[Host, Host]]:
    """Yield the fits that have one number of maturities, and a row of quotes for each."""
    counts = np.bincount(fit[nodes])
    first = np.cumsum(counts) - counts
    for count in np.unique(counts):
        fits = np.flatnonzero(counts == count)
        yield fits, nodes[first[fits, None] + np.arange(count)]


def _reprice(contract: CDS, model: Intensity, recovery: Array) -> tuple[Array, Array, Array]:
    return *legs(contract, model, recovery), 1 - model.survival(np.array([1.0, 5.0]))


def _statuses(
    quotes: Positions, fit: Host, negative: Host, unreachable: Host, policy: str
) -> tuple[Host, pl.Series]:
    """Name the first tenor at which each curve departs from its quotes or from a true hazard."""
    status, note = (np.full(fit.max() + 1, text, dtype=object) for text in ("converged", None))
    word, outcome = {
        "floor": ("floored", "it is floored at zero, and that quote is not met"),
        "allow": ("negative_hazard", "it is kept, so survival rises with time"),
        "fail": ("failed", "no curve is written"),
    }[policy]
    tenors, maturities = quotes["tenor"], quotes.terms.maturity
    longest_first = np.argsort(-quotes["years"])
    for marked, prefix, cause in [
        (negative, word, f"needs a negative hazard: {outcome}"),
        (unreachable, "failed", "is beyond what any hazard gives, so no curve is written"),
    ]:
        for row in longest_first[marked[longest_first]]:
            name = maturities[row] if np.isnan(tenors[row]) else tenor_name(tenors[row])
            status[fit[row]], note[fit[row]] = f"{prefix}_at_{name}", f"the {name} quote {cause}"
    return status.astype(str), pl.Series(note.tolist(), dtype=pl.String)
