"""The tables of `yields` and `price`."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.dates.day_counts import year_fraction
from jaxcredit.engine.batch import Batch
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.bond.measures import to_worst
from jaxcredit.instruments.bond.periods import coupon_cycle
from jaxcredit.instruments.kind import kind_of
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.positions import Positions
from jaxcredit.pricing.measures import moved_prices, std_error
from jaxcredit.schemes import Scheme

_YIELDS = ["accrued", "dirty_price", "yield_pct", "modified_duration", "convexity", "z_spread_bp"]
_LOCAL_YIELDS = ["annual_yield_pct", "simple_yield_pct", "money_market_yield_pct"]
_PRICES = ["clean_price", "dirty_price", "yield_pct", "credit_spread_bp", "par_coupon_pct"]
_PRICES += ["risky_annuity", "recovery_value"]
_LAST = "compounded_oas_bp"
_WORST = ["yield_to_worst_pct", "workout_date"]
_ADJUSTED = ["oas_bp", "option_value", "effective_duration", "effective_convexity", _LAST]


def yield_table(bonds: Positions, rates: Curve | None) -> pl.DataFrame:
    """Return the table of `yields`. `rates` is stacked by bond."""
    measures = bonds.batch.map(_yield_measures, bonds["price"], rates, label="Yields")
    if (raised := bonds.terms.call_excess > 0).any():
        # The worst yield is a matter of contract, so it is to the calls as they are listed.
        terms = bonds.terms[raised].valued_at(None)
        listed = Batch.of(replace(terms, more={}))
        own_rates = take(rates, np.flatnonzero(raised))
        for name, values in listed.map(to_worst, bonds["price"][raised], own_rates).items():
            measures[name][raised] = values
    dates = bonds.frame.select("id", "date", settlement=pl.Series(bonds.terms.settlement))
    names = _YIELDS + ["discount_margin_bp"] * bool(bonds.terms.floats.any())
    names += _WORST * bool(bonds.terms.callable.any())
    measures["discount_margin_bp"][~bonds.terms.floats] = np.nan
    measures = pl.DataFrame(measures).with_columns(simple_yield_pct=100 * _simple_yields(bonds))
    measures = _defined(measures.select(*names, *_LOCAL_YIELDS, *_ADJUSTED))
    return _in_order(bonds.labelled(_with_workout(dates.hstack(measures))))


def _simple_yields(bonds: Positions) -> Host:
    """Return Japan's yield of each fixed bullet: (coupon + gain to redemption a year) / price."""
    terms, years = bonds.terms, bonds.terms.years.copy()
    plain = terms.has_yield & ~(terms.floats | terms.amortises | terms.stepped | terms.coupon_strip)
    if len(dated := terms[plain & terms.dated]):
        span = dated.settlement[:, None], dated.maturity[:, None], coupon_cycle(dated)[0]
        years[plain & terms.dated] = year_fraction(np.array("ACT/ACT"), *span)[:, 0]
    gain = (terms.redemption_price - bonds["price"]) / np.where(plain, years, np.nan)
    return np.asarray((FACE * terms.coupon + gain) / bonds["price"])


def price_tables(book: LabelledBook) -> dict[str, pl.DataFrame]:
    """Return the table of `price`."""
    names = _PRICES + ["std_error"] * any(model.simulated for model in book.models)
    names += ["workout_date"] * bool(book.positions.terms.callable.any())
    measures = book.table(_price_measures, "Pricing").select(*names, *_ADJUSTED)
    valued = book.keep_finite(measures["dirty_price"])
    table = book.positions.frame.select("id", "date").hstack(_defined(measures))
    if book.bands is not None and book.curves is not None:
        held, moves = book.positions, np.outer(book.bands, [1, -1])
        clean = measures["clean_price"].to_numpy()
        ends = held.batch.map(moved_prices, clean, book.curves.of(held), moves)
        table = table.hstack(
            _defined(pl.DataFrame(ends, ["price_low", "price_high"], orient="row"))
        )
    return {"prices": _in_order(book.positions.labelled(_with_workout(table))).filter(valued)}


def _in_order(table: pl.DataFrame) -> pl.DataFrame:
    """Keep the places of the columns that only some books have."""
    return table.select(pl.exclude(_LAST), _LAST)


def _with_workout(table: pl.DataFrame) -> pl.DataFrame:
    """Turn the time at which a callable bond is taken to end into the day of that payment."""
    if "workout_date" not in table:
        return table
    days = pl.duration(days=(365 * pl.col("workout_date")).round().cast(pl.Int64))
    return table.with_columns(workout_date=pl.col("date") + days)


def _yield_measures(item: Instrument, clean: Array, rates: Curve | None) -> dict[str, Array]:
    names = *_YIELDS, *_LOCAL_YIELDS, *_ADJUSTED, *_WORST, "discount_margin_bp"
    return dict.fromkeys(names, jnp.nan * clean) | kind_of(item).yield_measures(item, clean, rates)


def _price_measures(item: Instrument, model: Model, scheme: Scheme) -> dict[str, Array]:
    kind, prepared = kind_of(item), model.prepared()
    own = kind.measures(item, prepared, scheme)
    own |= kind.adjusted_measures(item, IssuerMarket(model, scheme), own["dirty_price"])
    blank = dict.fromkeys(_PRICES + _ADJUSTED, jnp.nan * own["dirty_price"])
    return (
        blank
        | {"workout_date": item.maturity, "std_error": std_error(item, prepared, scheme)}
        | own
    )


def _defined(measures: pl.DataFrame) -> pl.DataFrame:
    """Leave blank what does not exist, such as the yield of a bond with no time left."""
    return measures.select(pl.when(pl.all().is_finite()).then(pl.all()).name.keep())
