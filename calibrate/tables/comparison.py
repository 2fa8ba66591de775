"""Fitting every scheme to the same prices, and pricing the quotes that each fit did not see."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.families.hazard_steps import HazardSteps
from jaxcredit.calibrate.pooling.rounds import Outcome, Task, fit_pool, fit_round
from jaxcredit.calibrate.quotes import Optimum, QuoteSet
from jaxcredit.calibrate.tables.calibration import prepare_quotes
from jaxcredit.calibrate.tables.equivalents import without_options
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.pooled.curves import effects_table
from jaxcredit.calibrate.tables.pooled.peers import curve_peers, with_stand_ins
from jaxcredit.calibrate.tables.pooled.pool import LabelledPool
from jaxcredit.calibrate.tables.quotes import Quotes, listing, optimum_of, price_errors
from jaxcredit.defaults import TOLERANCE
from jaxcredit.engine import devices
from jaxcredit.engine.batch import Batch
from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, take
from jaxcredit.numerics.choice import OneOf
from jaxcredit.portfolio.effects import Traits
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.registry import scheme_named

_COMPARED = ("face_value", "treasury", "discounted_face", "market_value")
# These are fitted by one kernel. That of `face_value` is larger, and `run` needs it anyway.
_SHARING = _COMPARED[1:]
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
        effects: by scheme, each fit's, if they are pooled.
    """

    quotes: Quotes
    family: Family
    x: dict[str, Host]
    fits: pl.DataFrame
    errors: pl.DataFrame
    refused: dict[str, str]
    effects: dict[str, pl.DataFrame]


def comparable(quotes: Positions) -> Host:
    """Return which rows a comparison can take: the bonds of a market in which one has a price."""
    market = pl.col("priced_bond").any().over("date", "currency")
    has_yield = quotes.terms.has_yield
    return has_yield & quotes.evaluate(market, priced_bond=has_yield & quotes.priced)


def compare_schemes(held: Positions, curves: RateCurves, method: Method) -> Comparison:
    """Fit each scheme to all the quotes and, in one batch, with each fourth maturity left out."""
    method = replace(method, optimizer="lm", tolerance=TOLERANCE)
    bonds, priced = with_stand_ins(held) if method.pool else (held, held.priced)
    rates = curves.of(bonds)
    quotes, family, which = prepare_quotes(without_options(bonds, rates), rates, method.family)
    priced, size = priced[firsts(which)], quotes.keys.height
    folds, traits = _folds(quotes, whole=method.pool), None
    if method.pool:
        traits, peers = Traits.of(quotes.positions), curve_peers(held, quotes.keys)
        counted, copy = priced[folds.rows] & folds.kept, folds.curves // size
        pool = LabelledPool.of(
            folds.batch, counted, take(traits, folds.rows), peers[folds.curves % size], copy
        )

    sharing = isinstance(family, HazardSteps)
    groups = [_SHARING, _COMPARED[:1]] if sharing else [_COMPARED[1::2], _COMPARED[::2]]

    def fit(name: str) -> tuple[Optimum, pl.DataFrame | None] | str:
        scheme = among(name, _SHARING) if sharing and name in _SHARING else scheme_named(name)

        def one_round(_: int, task: Task) -> Outcome:
            return fit_round(folds.batch, family, scheme, task)

        try:
            if method.pool:
                pooling = method.pooling(folds.batch.positions, folds.batch.fit)
                pooled = fit_pool(pool, pooling, scheme_named(name), one_round)
                return pooled.optimum, effects_table(pooled)
            return optimum_of(folds.batch, family, scheme, method), None
        except InputError as error:
            return str(error)

    def fit_each(names: Sequence[str]) -> dict[str, Any]:
        return {name: fit(name) for name in names}

    # On a first run, one group's kernel is traced while the other's compiles.
    parts = devices.side_by_side(*(functools.partial(fit_each, names) for names in groups))
    found = {name: fitted for part in parts for name, fitted in part.items()}
    refused = {name: why for name in _COMPARED if isinstance(why := found[name], str)}
    if not (names := [name for name in _COMPARED if name not in refused]):
        raise InputError(refused[_COMPARED[0]])

    def tested(name: str) -> tuple[Host, pl.DataFrame, pl.DataFrame]:
        (fitted, slopes), errors = found[name], []
        unknowns = np.where(fitted.fits.converged[:, None], fitted.fits.x, np.nan)
        for test, source in folds.sources.items():
            own = None if traits is None or slopes is None else traits.spreads(slopes[source])
            scheme, repeats = among(name, names), len(names) * len(folds.sources)
            error = price_errors(quotes, family, scheme, unknowns[source], own, repeats)
            table = _errors(quotes, -error).filter((source >= 0) & priced)
            errors.append(table.with_columns(scheme=pl.lit(name), test=pl.lit(test)))
        x, table = unknowns[:size], quotes.keys.with_columns(scheme=pl.lit(name))
        table = table.with_columns(recovery=x[:, -1], recovery_source=fitted.sources[:size])
        return x, table.filter(np.bincount(quotes.fit, priced) > 0), pl.concat(errors)

    x, fits, errors = zip(*map(tested, names), strict=True)
    effects = {name: found[name][1][:size] for name in names if method.pool}
    tables = pl.concat(fits).fill_nan(None), pl.concat(errors)
    return Comparison(quotes, family, dict(zip(names, x, strict=True)), *tables, refused, effects)


def among(name: str, names: Sequence[str]) -> Any:
    """Return a scheme in the form in which it shares a kernel with the others of these names."""
    return OneOf(tuple(map(scheme_named, names)), list(names).index(name))


class _Folds(NamedTuple):
    """All the quotes and then a copy for each fold, as one `batch`.

    Attributes:
        rows, kept: by quote of the batch; which quote it copies, and whether its fold may see it.
        curves: by fit of the batch; its copy's number times the number of curves, plus its curve.
        sources: for each test that can be made, the fit in the batch that prices each quote, or -1.
    """

    batch: Quotes
    rows: Host
    kept: Host
    curves: Host
    sources: dict[str, Host]


def _folds(quotes: Quotes, whole: bool) -> _Folds:
    """Copy only the quotes that a tested curve keeps, or else the `whole` market, for a pool."""
    years = pl.col("years")
    fold = quotes.positions.evaluate(years.rank("dense").over("fit") % _FOLDS, fit=quotes.fit)
    maturities = quotes.positions.evaluate(years.n_unique().over("fit"), fit=quotes.fit)
    tested = maturities >= _FEWEST_MATURITIES
    seen = ~tested | (fold != np.arange(-1, _FOLDS)[:, None])
    copied = np.vstack([seen[0], (tested & seen[1:]) | (whole and tested.any())])
    (numbers, rows), size = np.nonzero(copied), quotes.keys.height
    used, fit = np.unique(numbers * size + quotes.fit[rows], return_inverse=True)
    positions, rates = quotes.positions.take(rows), take(quotes.rates, rows)
    weights = (column[rows] for column in (quotes.dirty, quotes.spread, quotes.noise))
    blocks = quotes.batch.tiled(numbers[-1] + 1) if whole else Batch.by_owner(positions.terms, fit)
    weighed = QuoteSet(listing(positions, fit), blocks, rates, positions["price"], *weights)
    batch = Quotes(**vars(weighed), positions=positions, keys=quotes.keys[used % size])

    earlier = pl.col("index").shift().over("issuer", "seniority", "currency", order_by="date")
    previous = quotes.keys.with_row_index().select(earlier.cast(pl.Int64).fill_null(-1))
    left_out = np.searchsorted(used, (fold.astype(int) + 1) * size + quotes.fit)
    sources = {
        "in_sample": quotes.fit,
        "left_out": np.where(tested, left_out, -1),
        "next_date": previous.to_series().to_numpy()[quotes.fit],
    }
    sources = {test: source for test, source in sources.items() if (source >= 0).any()}
    return _Folds(batch, rows, seen[copied], used, sources)


def _errors(quotes: Quotes, error: Host) -> pl.DataFrame:
    """Return market less model, in points, in percent of the dirty price, and in yield."""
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
