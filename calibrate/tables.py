"""Fits as tables: a summary with a status for each, the credit table, and the residuals."""

import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.book import shared
from jaxcredit.curves.base import Curve
from jaxcredit.instruments.cashflows import CashFlows
from jaxcredit.io.bonds import CREDIT_KEYS
from jaxcredit.io.credit import FORMAT_VERSION
from jaxcredit.numerics.arrays import Host, floats

from .families import Family
from .fit import ASSUMED_RECOVERY, MAX_RECOVERY, Fits
from .quotes import Quotes

FAILED = "not_converged"


def summary_table(quotes: Quotes, fits: Fits, family: Family) -> pl.DataFrame:
    """Return a row for each fit."""
    first = np.unique(quotes.fit, return_index=True)[1]
    horizon = quotes.quantile(quotes.bonds["years"], 1)
    by_quote = quotes.bonds.book.map(
        _default_probabilities,
        fits.x[quotes.fit],
        quotes.rates,
        shared(family),
        horizon[quotes.fit],
    )
    in_month, in_year, in_five, ever = by_quote[first].T
    outliers = np.bincount(quotes.fit, fits.outliers)
    recovery, source = fits.x[:, -1], fits.recovery_source
    too_high = (source == "given") & (recovery > fits.ceiling)
    statuses = {
        FAILED: ~fits.converged,
        "zero_hazard": ever < 1e-7,
        "poor_fit": too_high | (fits.noise_scale >= 4) | (outliers > quotes.counts / 3),
        "in_default": in_month > 0.99,
    }
    status = np.select(list(statuses.values()), list(statuses), "converged")
    keeps = f"cannot identify recovery: it stays at {ASSUMED_RECOVERY}"
    notes = {
        "the optimiser stopped short of a minimum, so no curve is written": status == FAILED,
        "prices leave no spread over the government curve": status == "zero_hazard",
        "prices lie below what the given recovery alone would pay": too_high,
        "prices scatter widely around the fitted curve": (status == "poor_fit") & ~too_high,
        "prices imply default within a month": status == "in_default",
        f"prices lie below a recovery of {ASSUMED_RECOVERY} and cannot identify it: it is set to "
        "80% of what the cheapest bond allows": source == "capped",
        f"one bond {keeps}": (source == "unidentified") & (quotes.counts == 1),
        f"these prices, under this scheme, {keeps}": (source == "unidentified")
        & (quotes.counts > 1),
        "implied recovery rests on a bound": (source == "implied")
        & np.isin(recovery, [0, MAX_RECOVERY]),
    }
    table = quotes.keys.select("issuer", "date").with_columns(
        status=status,
        quotes=quotes.counts,
        rmse=np.sqrt(np.bincount(quotes.fit, fits.errors**2) / quotes.counts),
        recovery=recovery,
        recovery_source=source,
        recovery_std_error=np.where(source == "implied", fits.std_errors[:, -1], np.nan),
        default_prob_1y=np.where(fits.converged, in_year, np.nan),
        default_prob_5y=np.where(fits.converged, in_five, np.nan),
        seniority=quotes.keys["seniority"],
        currency=quotes.keys["currency"],
        spread_bp=1e4 * quotes.quantile(quotes.spread, 0.5),
        outliers=outliers.astype(int),
        note=_join(notes),
    )
    return table.fill_nan(None)


def credit_table(quotes: Quotes, fits: Fits, family: Family, scheme: str) -> pl.DataFrame:
    """Return the converged fits in the format that `--credit` reads."""
    rows = family.columns(fits.x[:, :-1])
    fit = rows["fit"].to_numpy()
    table = quotes.keys[fit].with_columns(
        *rows.drop("fit"),
        recovery=fits.x[fit, -1],
        scheme=pl.lit(scheme),
        format_version=FORMAT_VERSION,
    )
    return table.filter(fits.converged[fit])


def residual_table(quotes: Quotes, fits: Fits) -> pl.DataFrame:
    """Return a row for each quote. Rich means a positive `residual`, a negative `residual_bp`."""
    fitted = quotes.bonds["price"] + fits.errors
    flags = {"below_government": quotes.spread < 0, "outlier": fits.outliers}
    table = quotes.bonds.frame.select("id", *CREDIT_KEYS, "years").with_columns(
        coupon=100 * quotes.bonds.terms.coupon,
        market_price=quotes.bonds["price"],
        model_price=fitted,
        residual=-fits.errors,
        z_spread_bp=1e4 * quotes.spread,
        residual_bp=1e4 * (quotes.spread - quotes.spreads_at(fitted)),
        flag=_join(flags),
    )
    return table.fill_nan(None)


def _default_probabilities(
    _: CashFlows, x: Array, rates: Curve, family: Family, horizon: Array
) -> Array:
    return 1 - family.model(x[:-1], rates).survival(jnp.append(floats([1 / 12, 1, 5]), horizon))


def _join(phrases: dict[str, Host]) -> pl.Series:
    """Return, for each row, the phrases that hold for it, or null."""
    holding = [pl.when(pl.Series(rows)).then(pl.lit(phrase)) for phrase, rows in phrases.items()]
    joined = pl.select(pl.concat_str(holding, separator="; ", ignore_nulls=True)).to_series()
    return joined.replace("", None)
