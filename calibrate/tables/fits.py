"""Fits as tables: a summary with a status for each, the credit table, and the parameters."""

import numpy as np
import polars as pl

from jaxcredit.calibrate import recovery_rules as rules
from jaxcredit.calibrate.families.base import NamedFamily
from jaxcredit.calibrate.quotes import Optimum
from jaxcredit.calibrate.recovery_rules import ASSUMED_RECOVERY, HIGH_RECOVERY, MAX_RECOVERY
from jaxcredit.calibrate.stages import Fits
from jaxcredit.calibrate.status import Status, judge
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.quotes import Quotes
from jaxcredit.calibrate.tables.residuals import phrases
from jaxcredit.engine.batch import map_rows
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import take
from jaxcredit.portfolio.credit_curves import FORMAT_VERSION

NOT_CONVERGED = "the optimiser stopped short of a minimum, so no curve is written"
FIT_COLUMNS = [
    *("issuer", "date", "status", "quotes", "rmse"),
    *("recovery", "recovery_source", "recovery_std_error", "default_prob_1y", "default_prob_5y"),
    *("seniority", "currency", "spread_bp", "outliers", "note"),
]
_POOR_SHARE = 0.25


def summary_table(optimum: Optimum, method: Method) -> pl.DataFrame:
    """Return a row for each fit."""
    (quotes, family, scheme, fits, residuals), source = optimum, optimum.sources
    horizon = np.zeros(len(quotes.counts))
    np.maximum.at(horizon, quotes.fit, quotes.listing.years)
    verdicts = map_rows(judge, fits, horizon, *quotes.setting(family, scheme)[:3])
    code, defaults, recovery, recovery_error, too_high = verdicts
    status = np.array([status.name.lower() for status in Status])[code]
    varies = method.by_seniority or quotes.positions.terms.protection.any()
    usual = "the usual level" if varies else ASSUMED_RECOVERY
    keeps = f"cannot identify recovery: it stays at {usual}"
    cap = "80% of what the median" if method.pool else "95% of what the cheapest"
    implied, unknown = source == "implied", source == "unidentified"
    high = (
        f"implied recovery is above {HIGH_RECOVERY}, which a call with no schedule can also cause"
    )
    notes = {
        NOT_CONVERGED: ~fits.converged,
        "prices leave no spread over the government curve": status == "zero_hazard",
        "prices lie below what the given recovery alone would pay": too_high,
        "prices scatter widely around the fitted curve": (status == "poor_fit") & ~too_high,
        "prices imply default within a month": status == "in_default",
        f"prices lie below a recovery of {usual} and cannot identify it: it is set to "
        f"{cap} bond allows": source == "capped",
        f"one bond {keeps}": unknown & (quotes.counts == 1),
        f"these prices, under this scheme, {keeps}": unknown & (quotes.counts > 1),
        "implied recovery rests on a bound": implied & np.isin(fits.x[:, -1], [0, MAX_RECOVERY]),
        high: implied & (recovery > HIGH_RECOVERY),
    }
    table = quotes.keys.with_columns(
        status=status,
        quotes=quotes.counts,
        rmse=np.sqrt(np.bincount(quotes.fit, residuals.errors**2) / quotes.counts),
        recovery=recovery,
        recovery_source=source,
        recovery_std_error=np.where(implied, recovery_error, np.nan),
        default_prob_1y=np.where(fits.converged, defaults[:, 0], np.nan),
        default_prob_5y=np.where(fits.converged, defaults[:, 1], np.nan),
        spread_bp=1e4 * quotes.quantile(quotes.spread, 0.5),
        outliers=np.bincount(quotes.fit, residuals.outliers).astype(int),
        note=phrases(notes),
    )
    return table.select(FIT_COLUMNS).fill_nan(None)


def credit_rows(keys: pl.DataFrame, rows: pl.DataFrame, written: Host, scheme: str) -> pl.DataFrame:
    """Return the rows of the fits that are `written`, with their keys in place of `fit`."""
    fit = rows["fit"].to_numpy()
    table = keys[fit].with_columns(*rows.drop("fit"), scheme=pl.lit(scheme))
    return table.with_columns(format_version=FORMAT_VERSION).filter(written[fit])


def parameter_table(quotes: Quotes, fits: Fits, family: NamedFamily) -> pl.DataFrame:
    """Return each fit's named parameters, with standard errors by the delta method."""
    rates = take(quotes.rates, quotes.first)
    values, slopes = family.slopes(fits.x, rates)
    errors = {name: _std_error(slope, fits) for name, slope in slopes.items()}
    for name, row in family.first_stage_errors(rates).items():
        errors[name] = np.resize(row, len(fits.x))
    for name in errors:
        # Held for want of evidence, not by choice.
        lacking = name.startswith("recovery") & (fits.source == rules.RecoverySource.UNIDENTIFIED)
        errors[name] = np.where(lacking, np.inf, errors[name])
    keys = quotes.keys.with_row_index()
    rows = [
        keys.with_columns(parameter=pl.lit(name), value=values[name], std_error=errors[name])
        for name in values
    ]
    error = pl.col("std_error")
    held = pl.when(error == 0).then(pl.lit("held"))
    status = held.when(error <= _POOR_SHARE * pl.col("value").abs()).then(pl.lit("identified"))
    table = pl.concat(rows).sort("index", maintain_order=True).drop("index")
    known = pl.when(error.is_finite()).then(error)
    return table.with_columns(std_error=known, status=status.otherwise(pl.lit("poorly_identified")))


def _std_error(slope: Host, fits: Fits) -> Host:
    """Return each fit's standard error of a quantity with this gradient, by the delta method."""
    return np.sqrt(np.abs(np.einsum("fi,fij,fj->f", slope, fits.covariance, slope)))
