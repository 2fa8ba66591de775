"""Fitting every scheme to the same prices, and pricing the quotes that each fit did not see."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.stages import price_error
from jaxcredit.calibrate.tables.calibration import prepare_quotes
from jaxcredit.calibrate.tables.equivalents import without_options
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.quotes import Optimum, Quotes
from jaxcredit.curves.base import Curve
from jaxcredit.defaults import TOLERANCE
from jaxcredit.engine import devices
from jaxcredit.engine.batch import Batch
from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared, take
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.registry import scheme_named
from jaxcredit.schemes import Scheme

_COMPARED = ("face_value", "treasury", "discounted_face", "market_value")
_FOLDS = 4
_FEWEST_MATURITIES = 3


@dataclass(frozen=True)
class Comparison:
    """The schemes' fits to all the quotes, and their errors.

    Attributes:
        x: by scheme, each fit's parameters and recovery; NaN where it failed.
        fits: a row for each scheme and fit.
        errors: a row for each scheme, quote and `test`: in_sample, left_out or next_date.
        refused: the reason for each scheme that the model cannot be paired with.
    """

    quotes: Quotes
    family: Family
    x: dict[str, Host]
    fits: pl.DataFrame
    errors: pl.DataFrame
    refused: dict[str, str]


def compare_schemes(bonds: Positions, rates: Curve, method: Method) -> Comparison:
    """Fit each scheme to all the quotes and, in one batch, with each fourth maturity left out."""
    method = replace(method, optimizer="lm", tolerance=TOLERANCE)
    quotes, family, _ = prepare_quotes(without_options(bonds, rates), rates, method.family)
    batch, sources = _folds(quotes)
    x, fits, errors, refused = {}, [], [], {}

    def fit(name: str) -> Optimum | str:
        try:
            return Optimum.of(batch, family, scheme_named(name), method)
        except InputError as error:
            return str(error)

    for name, fitted in zip(_COMPARED, devices.in_parallel(fit, _COMPARED), strict=True):
        if isinstance(fitted, str):
            refused[name] = fitted
            continue
        unknowns = np.where(fitted.fits.converged[:, None], fitted.fits.x, np.nan)
        x[name], origin = unknowns[: quotes.keys.height], fitted.sources[: quotes.keys.height]
        table = quotes.keys.with_columns(scheme=pl.lit(name))
        fits.append(table.with_columns(recovery=x[name][:, -1], recovery_source=origin))
        for test, source in sources.items():
            table = _errors(quotes, family, fitted.scheme, unknowns[source]).filter(source >= 0)
            errors.append(table.with_columns(scheme=pl.lit(name), test=pl.lit(test)))
    if not x:
        raise InputError(refused[_COMPARED[0]])
    return Comparison(quotes, family, x, pl.concat(fits).fill_nan(None), pl.concat(errors), refused)


def _folds(quotes: Quotes) -> tuple[Quotes, dict[str, Host]]:
    """Return the batch and, for each test, the fit in it that prices each quote, or -1.

    The batch is all the quotes, then a copy for each fold without that fold's quotes.
    """
    years = pl.col("years")
    fold = quotes.positions.evaluate(years.rank("dense").over("fit") % _FOLDS, fit=quotes.fit)
    maturities = quotes.positions.evaluate(years.n_unique().over("fit"), fit=quotes.fit)
    tested = maturities >= _FEWEST_MATURITIES
    copies = [np.arange(len(fold)), *(np.flatnonzero(tested & (fold != k)) for k in range(_FOLDS))]
    rows, size = np.concatenate(copies), quotes.keys.height
    numbers = np.repeat(np.arange(len(copies)), list(map(len, copies)))
    used, fit = np.unique(numbers * size + quotes.fit[rows], return_inverse=True)
    positions, rates = quotes.positions.take(rows), take(quotes.rates, rows)
    weights = (column[rows] for column in (quotes.dirty, quotes.spread, quotes.noise))
    blocks = Batch.by_owner(positions.terms, fit)
    batch = Quotes(positions, rates, quotes.keys[used % size], fit, blocks, *weights)

    earlier = pl.col("index").shift().over("issuer", "seniority", "currency", order_by="date")
    previous = quotes.keys.with_row_index().select(earlier.cast(pl.Int64).fill_null(-1))
    left_out = np.searchsorted(used, (fold.astype(int) + 1) * size + quotes.fit)
    return batch, {
        "in_sample": quotes.fit,
        "left_out": np.where(tested, left_out, -1),
        "next_date": previous.to_series().to_numpy()[quotes.fit],
    }


def _errors(quotes: Quotes, family: Family, scheme: Scheme, x: Host) -> pl.DataFrame:
    """Return market less model, in points, in percent of the dirty price, and in yield."""
    error = -quotes.batch.map(price_error, x, quotes.rates, *shared((family, scheme)), quotes.dirty)
    gap = quotes.spread - quotes.spreads_at(quotes.positions["price"] - error)
    terms = quotes.positions.terms
    dated = pl.lit(pl.Series(terms.maturity)).cast(pl.String)
    maturity = pl.coalesce(dated, pl.col("years").cast(pl.String))
    # A bond is told by its terms, since ids may be mere row numbers.
    contract = (pl.lit(pl.Series(column)) for column in (terms.coupon, terms.coupon_strip))
    keys = pl.col("issuer", "seniority", "currency")
    bond = pl.concat_str(keys, maturity, *contract, separator="|", ignore_nulls=True)
    table = quotes.positions.frame.select("issuer", "date", "years", bond=bond, price=error)
    return table.with_columns(percent=100 * error / quotes.dirty, yield_bp=1e4 * gap)
