"""Fits as tables: a summary with a status for each, the credit table, and the parameters."""

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.curves.base import Curve
from jaxcredit.io.credit import FORMAT_VERSION
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.numerics.stacks import shared, take
from jaxcredit.schemes import Scheme

from .families import Family, NamedFamily, by_fit
from .fit import Fits
from .quotes import Quotes
from .recovery_rules import ASSUMED_RECOVERY, HIGH_RECOVERY, MAX_RECOVERY
from .residuals import phrases

_FAILED = "not_converged"
FIT_COLUMNS = [
    *("issuer", "date", "status", "quotes", "rmse"),
    *("recovery", "recovery_source", "recovery_std_error", "default_prob_1y", "default_prob_5y"),
    *("seniority", "currency", "spread_bp", "outliers", "note"),
]
_POOR_SHARE = 0.25


def summary_table(quotes: Quotes, fits: Fits, family: Family, scheme: Scheme) -> pl.DataFrame:
    """Return a row for each fit."""
    horizon = quotes.quantile(quotes.bonds["years"], 1)
    defaults, recovery, slope = Book.of((fits.x, horizon)).map(
        _describe, take(quotes.rates, quotes.first), *shared((family, scheme))
    )
    in_month, in_year, in_five, ever = defaults.T
    outliers = np.bincount(quotes.fit, fits.outliers)
    source = fits.recovery_source
    too_high = (source == "given") & (recovery > fits.ceiling)
    statuses = {
        _FAILED: ~fits.converged,
        "zero_hazard": ever < 1e-7,
        "poor_fit": too_high | (fits.noise_scale >= 4) | (outliers > quotes.counts / 3),
        "in_default": in_month > 0.99,
    }
    status = np.select(list(statuses.values()), list(statuses), "converged")
    keeps = f"cannot identify recovery: it stays at {ASSUMED_RECOVERY}"
    notes = {
        "the optimiser stopped short of a minimum, so no curve is written": status == _FAILED,
        "prices leave no spread over the government curve": status == "zero_hazard",
        "prices lie below what the given recovery alone would pay": too_high,
        "prices scatter widely around the fitted curve": (status == "poor_fit") & ~too_high,
        "prices imply default within a month": status == "in_default",
        f"prices lie below a recovery of {ASSUMED_RECOVERY} and cannot identify it: it is set to "
        "95% of what the cheapest bond allows": source == "capped",
        f"one bond {keeps}": (source == "unidentified") & (quotes.counts == 1),
        f"these prices, under this scheme, {keeps}": (source == "unidentified")
        & (quotes.counts > 1),
        "implied recovery rests on a bound": (source == "implied")
        & np.isin(fits.x[:, -1], [0, MAX_RECOVERY]),
        f"implied recovery is above {HIGH_RECOVERY}, which call options can also cause": (
            source == "implied"
        )
        & (recovery > HIGH_RECOVERY),
    }
    table = quotes.keys.with_columns(
        status=status,
        quotes=quotes.counts,
        rmse=np.sqrt(np.bincount(quotes.fit, fits.errors**2) / quotes.counts),
        recovery=recovery,
        recovery_source=source,
        recovery_std_error=np.where(source == "implied", _std_error(slope, fits), np.nan),
        default_prob_1y=np.where(fits.converged, in_year, np.nan),
        default_prob_5y=np.where(fits.converged, in_five, np.nan),
        spread_bp=1e4 * quotes.quantile(quotes.spread, 0.5),
        outliers=outliers.astype(int),
        note=phrases(notes),
    )
    return table.select(FIT_COLUMNS).fill_nan(None)


def credit_table(quotes: Quotes, fits: Fits, family: Family, scheme: str) -> pl.DataFrame:
    """Return the converged fits in the format that `--credit` reads."""
    rows = family.columns(fits.x, take(quotes.rates, quotes.first))
    return credit_rows(quotes.keys, rows, fits.converged, scheme)


def credit_rows(keys: pl.DataFrame, rows: pl.DataFrame, written: Host, scheme: str) -> pl.DataFrame:
    """Return the rows of the fits that are `written`, with their keys in place of `fit`."""
    fit = rows["fit"].to_numpy()
    table = keys[fit].with_columns(
        *rows.drop("fit"), scheme=pl.lit(scheme), format_version=FORMAT_VERSION
    )
    return table.filter(written[fit])


def parameter_table(quotes: Quotes, fits: Fits, family: NamedFamily) -> pl.DataFrame:
    """Return each fit's named parameters, with standard errors by the delta method."""
    rates = take(quotes.rates, quotes.first)
    values, slopes = (by_fit(f, fits.x, rates) for f in (family.named, jax.jacfwd(family.named)))
    errors = {name: _std_error(slope, fits) for name, slope in slopes.items()}
    errors |= {
        name: np.resize(row, len(fits.x)) for name, row in family.first_stage_errors(rates).items()
    }
    for name in errors:
        # Held for want of evidence, not by choice.
        lacking = name.startswith("recovery") & (fits.recovery_source == "unidentified")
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
    return table.with_columns(
        std_error=pl.when(error.is_finite()).then(error),
        status=status.otherwise(pl.lit("poorly_identified")),
    )


def _std_error(slope: Host, fits: Fits) -> Host:
    """Return each fit's standard error of a quantity with this gradient, by the delta method."""
    return np.sqrt(np.abs(np.einsum("fi,fij,fj->f", slope, fits.covariance, slope)))


def _describe(
    fit: tuple[Array, Array], rates: Curve, family: Family, scheme: Scheme
) -> tuple[Array, Array, Array]:
    """Return default probabilities up to four times, then today's recovery and its gradient."""
    x, horizon = fit

    def recovery(x: Array) -> Array:
        model, paid = family.at(x, rates, scheme)
        return model.recovery_now(paid.recovery)

    times = jnp.append(floats([1 / 12, 1, 5]), horizon)
    return 1 - family.model(x[:-1], rates).survival(times), *jax.value_and_grad(recovery)(x)
