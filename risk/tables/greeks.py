"""Greeks of positions, in currency, and their totals by date and currency."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import polars as pl
import polars.selectors as cs
from jaxtyping import Array

from jaxcredit.defaults import BASIS_POINT
from jaxcredit.engine.devices import side_by_side
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.kind import kind_of
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.risk import (
    Greeks,
    RateHedge,
    greeks,
    ladders,
    parameter_sensitivities,
    rate_hedge,
    vega,
)
from jaxcredit.schemes import Scheme

TOTAL_KEYS = ["date", "currency"]
_NAMES = ["issuer", "seniority", "currency", "notional"]
_GAMMAS = [name for name in Greeks._fields if name.startswith("gamma")]
_MEASURES = [*Greeks._fields[:4], "duration", "convexity", "jump_to_default"]
_MARKET = ["market_value", "model_value", "cs01", "spread_duration", "vega"]
_SUMMED = [*Greeks._fields, "market_value", "model_value", "cs01", "vega"]
_RELATIVE = {
    "duration": -pl.col("dv01") / pl.col("value") / BASIS_POINT,
    "convexity": pl.col("gamma_rate") / pl.col("value") / BASIS_POINT**2,
    "spread_duration": -pl.col("cs01") / pl.col("value") / BASIS_POINT,
}


def totals(risk: pl.DataFrame, *by: str) -> pl.DataFrame:
    """Add up the table `risk` by date, currency and any other columns.

    A position with no price counts in `market_value` at its model value.
    """
    risk = risk.with_columns(pl.coalesce("market_value", "model_value"))
    keys = list(dict.fromkeys([*by, *TOTAL_KEYS]))
    sums = risk.with_columns(pl.col(_SUMMED).fill_null(np.nan)).group_by(keys, maintain_order=True)
    table = sums.agg(
        pl.len().alias("positions"),
        pl.col("notional", *_SUMMED).sum(),
        gross=pl.col("value").abs().sum(),
    )
    # A book that nets to nothing has no duration.
    net = pl.col("value").abs() > 1e-12 * pl.col("gross")
    table = table.with_columns(**{k: pl.when(net).then(v) for k, v in _RELATIVE.items()})
    return table.select(*keys, "positions", "notional", *_MEASURES, *_GAMMAS, *_MARKET).fill_nan(
        None
    )


def risk_tables(whole: LabelledBook) -> dict[str, pl.DataFrame]:
    """Return `risk`, `totals`, each ladder and its total, and any models' `parameters`."""
    book, bonds = whole.marked, whole.positions
    named = not all(isinstance(model, Intensity) for model in book.models)
    per_face, rungs, modelled, slopes = side_by_side(
        lambda: book.table(_greeks, "Greeks"),
        lambda: book.map(ladders),
        lambda: None if whole.marks is whole.effects else whole.model_prices,
        lambda: book.map(parameter_sensitivities) if named else None,
    )
    model = per_face["value"] if modelled is None else modelled
    no_spread = pl.Series(bonds["default_free"])
    per_face = per_face.with_columns(
        pl.when(no_spread).then(0.0).otherwise("cs01").alias("cs01"),
        market_value=per_face["accrued"] + bonds.frame["price"],
        model_value=model,
    )
    # The value of a CDS is near zero, so it has no duration.
    has_yield = pl.Series(bonds.terms.has_yield)
    per_face = per_face.with_columns(
        **{k: pl.when(has_yield).then(v) for k, v in _RELATIVE.items()}
    )
    finite = book.keep_finite(per_face["value"])
    held = bonds.frame.select("id", "date", *_NAMES).hstack(per_face).fill_nan(None)
    held = held.with_columns(pl.col(_SUMMED) * pl.col("notional") / FACE)
    held = held.select("id", "date", *_MEASURES, *RateHedge._fields, *_GAMMAS, *_NAMES, *_MARKET)
    risk = bonds.labelled(held).filter(finite)
    tables = {"risk": risk, "totals": totals(risk)}

    for name, greek in [("rate", "dv01"), ("hazard", "intensity01")]:
        parts = [(rows, getattr(r, f"{name}_tenors"), getattr(r, greek)) for rows, r in rungs]
        ladder = tables[f"{name}_ladder"] = _ladder(book.positions.frame, finite, parts, greek)
        total = ladder.group_by(*TOTAL_KEYS, "tenor").agg(pl.col(greek).sum())
        tables[f"{name}_ladder_totals"] = total.sort(*TOTAL_KEYS, "tenor")
    if named:
        tables["parameters"] = _parameters(bonds.frame, finite, slopes)
    return tables


def _greeks(item: Any, model: Model, scheme: Scheme) -> dict[str, Array]:
    kind, parallel = kind_of(item), greeks(item, model, scheme)
    cs01 = BASIS_POINT * kind.spread_slope(item, IssuerMarket(model, scheme), parallel.value)
    found = {"cs01": cs01, "vega": vega(item, model, scheme), "accrued": item.accrued}
    no_hedge = dict.fromkeys(RateHedge._fields, jnp.nan * parallel.value)
    hedge = rate_hedge(item, model, parallel)._asdict() if kind.has_yield else no_hedge
    return parallel._asdict() | found | hedge


def _parameters(bonds: pl.DataFrame, valued: Host, parts: list[tuple[Host, Any]]) -> pl.DataFrame:
    """Return a row for each position and parameter of its model."""
    wide = (pl.DataFrame(slopes).select(cs.float(), row=rows) for rows, slopes in parts)
    long = pl.concat(part.unpivot(index="row", variable_name="parameter") for part in wide)
    long = long.sort("row", maintain_order=True)
    return _by_position(bonds, valued, long, "parameter", "sensitivity")


def _ladder(
    bonds: pl.DataFrame, valued: Host, parts: list[tuple[Host, Host, Host]], greek: str
) -> pl.DataFrame:
    """Return a row for each position and tenor; a padded curve's repeated tenors are added up."""
    rungs = pl.concat(
        pl.DataFrame({"row": rows.repeat(t.shape[1]), "tenor": t.ravel(), "value": values.ravel()})
        for rows, t, values in parts
    )
    rungs = rungs.group_by("row", "tenor").sum().sort("row", "tenor")
    return _by_position(bonds, valued, rungs, "tenor", greek)


def _by_position(
    bonds: pl.DataFrame, valued: Host, long: pl.DataFrame, key: str, name: str
) -> pl.DataFrame:
    """Name the position at each `row`, and turn each `value` per 100 of face into currency."""
    rows = long["row"].to_numpy()
    held = (long["value"] * pl.col("notional") / FACE).alias(name)
    table = bonds[rows].select("id", "date", long[key], held, "issuer", "currency")
    return table.filter(valued[rows])
