"""The numbers that the report shows, rounded to keep the file small."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import polars as pl
import polars.selectors as cs
from jaxtyping import Array

from jaxcredit.engine.batch import map_rows
from jaxcredit.instruments.bond.constructors import bullet
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.names import matched
from jaxcredit.portfolio.positions import CREDIT_KEYS
from jaxcredit.schemes import Scheme

MAX_DATES = 24
"""The latest dates, shown in full. Implied recovery is shown for every date."""

_YEARS, _POINTS_A_YEAR = 30, 4
_TIMES = np.arange(_YEARS * _POINTS_A_YEAR + 1) / _POINTS_A_YEAR
_BINS, _DOTS = 60, 300
_SUMMED = ["value", "dv01", "jump_to_default"]
_BANDS = {"curve": "spread_bp", "curve_low": "spread_low_bp", "curve_high": "spread_high_bp"}
_TRADE = ["id", "issuer", "maturity", "option", "notional", "cost", "currency"]
_GROUP_KEYS = ["date", "currency", "term", "label", "curves"]


def report_data(
    tables: Mapping[str, pl.DataFrame], structures: pl.DataFrame, by: Sequence[str]
) -> dict[str, Any]:
    """Return what `page.js` draws: lists of records, in which `name` stands for a credit curve."""
    dates = tables["fits"]["date"].unique().sort()
    shown = dates.tail(MAX_DATES)
    name = pl.concat_str("issuer", *_varying(tables["fits"]), separator=" · ", ignore_nulls=True)

    def recent(table: pl.DataFrame) -> pl.DataFrame:
        return table.filter(pl.col("date").is_in(shown.implode(), nulls_equal=True))

    def named(table: pl.DataFrame) -> pl.DataFrame:
        return table.with_columns(name=name).drop("seniority")

    exposure = tables["risk"].group_by(CREDIT_KEYS).agg(pl.col(_SUMMED).sum())
    extras = [exposure, structures]
    if "hazard" in tables["credit"]:
        steps = tables["credit"].group_by(CREDIT_KEYS)
        bands = _BANDS if "band" in tables["credit"] else {}
        extras.append(steps.agg(hazard_years="years", hazard="hazard", **bands))
    fits = recent(tables["fits"])
    for more in extras:
        fits = matched(fits, more, CREDIT_KEYS, "left")
    recoveries = "recovery", "recovery_source", "recovery_std_error"
    history = named(tables["fits"]).select("name", "date", *recoveries)
    parts = {
        "fits": named(fits),
        "history": history.sort("date"),
        "bonds": named(recent(tables["residuals"])).drop("issuer", "currency"),
        "totals": recent(tables["totals"]),
        "rate_ladder": recent(tables["rate_ladder_totals"]),
        "hazard_ladder": recent(tables["hazard_ladder_totals"]),
    }
    if "totals_by" in tables:
        parts["totals_by"] = _grouped(recent(tables["totals_by"]), by)
    parts |= {k: recent(tables[k]) for k in ("options", "skew", "look_through") if k in tables}
    if "group_curves" in tables:
        groups = recent(tables["group_curves"]).group_by(_GROUP_KEYS, maintain_order=True)
        parts["groups"] = groups.agg("years", "spread_bp")
        parts["ranked"] = named(recent(tables["rich_cheap"]).filter(pl.col("verdict") != "fair"))
    if "comparison" in tables:
        parts |= {"comparison": tables["comparison"], "overall": tables["overall"]}
        parts["model_risk"] = recent(tables["model_risk"])
    return {
        "dates": shown.cast(pl.String).to_list(),
        "date_count": len(dates),
        "times": _TIMES.tolist(),
        **{key: _records(table) for key, table in parts.items()},
    }


def scenario_data(tables: Mapping[str, pl.DataFrame], by: Sequence[str]) -> dict[str, Any]:
    """Return what `scenarios.js` draws, for each currency."""
    if "pnl" not in tables:
        return {"scenarios": []}
    books = []
    for currency in tables["pnl"]["currency"].unique(maintain_order=True):
        mine = pl.col("currency").eq_missing(currency)
        pnl, worst = tables["pnl"].filter(mine), tables["worst"].filter(mine)
        weights = pnl["weight"] * pnl.height if "weight" in pnl else None
        counts, edges = np.histogram(pnl["pnl"], _bins(pnl.height), weights=weights)
        sample = pl.concat([pnl.gather_every(pnl.height // _DOTS + 1), worst.select(pnl.columns)])
        parts = {"worst": worst, "sample": sample}
        if "summary" in tables:
            highest = pl.col("level_pct") == tables["summary"]["level_pct"].max()
            parts["summary"] = tables["summary"].filter(mine)
            parts["issuers"] = tables["issuer_contributions"].filter(mine, highest).head(20)
            if "contributions_by" in tables:
                parts["groups"] = _grouped(tables["contributions_by"].filter(mine, highest), by)
        elif "pnl_by" in tables:
            parts["groups"] = _grouped(
                tables["pnl_by"].filter(mine, scenario=worst["scenario"][0]), by
            )
        bins = {"counts": counts.tolist(), "low": edges[0], "width": edges[1] - edges[0]}
        records = {name: _records(table) for name, table in parts.items()}
        books.append({"currency": currency, "count": pnl.height, "bins": bins} | records)
    return {"scenarios": books}


def hedge_data(tables: Mapping[str, pl.DataFrame]) -> dict[str, Any]:
    """Return what `hedge.js` draws."""
    if "hedge" not in tables:
        return {}
    risks, sides = tables["hedge_risk"], pl.col("before", "after")
    rungs = risks.drop_nulls("tenor").with_columns(
        tenor=_nearest_tenors(risks["tenor"].drop_nulls().to_numpy())
    )
    ladders = rungs.group_by("risk", "currency", "tenor").agg(sides.sum()).sort("risk", "tenor")
    jumps = risks.filter(risk="jump_to_default").sort("before")
    trades = tables["hedge"].filter(pl.col("notional") != 0)
    parts = {"trades": trades.select(cs.by_name(_TRADE, require_all=False)), "ladders": ladders}
    parts |= {
        "summary": tables["hedge_summary"],
        "totals": tables["totals"],
        "jumps": jumps.head(10),
    }
    found: dict[str, Any] = {}
    if "shortfall" in tables:
        parts["shortfall"], pnl = tables["shortfall"], tables["hedge_pnl"].select(sides)
        edges = np.histogram_bin_edges(pnl.to_numpy(), _bins(pnl.height))
        counts = {side.name: np.histogram(side, edges)[0].tolist() for side in pnl}
        found["bins"] = {**counts, "middles": ((edges[1:] + edges[:-1]) / 2).tolist()}
    return {"hedge": found | {name: _records(table) for name, table in parts.items()}}


def past_data(tables: Mapping[str, pl.DataFrame], by: Sequence[str]) -> dict[str, Any]:
    """Return what `explain.js` or `backtest.js` draws."""
    if "backtest" in tables:
        parts = {"summary": tables["coverage"], "days": tables["backtest"]}
    elif "explain" in tables:
        largest = tables["explain"].sort(-pl.col("pnl").abs()).group_by("currency").head(_DOTS)
        parts = {"totals": tables["totals"], "daily": tables["daily"], "positions": largest}
        parts |= {"groups": _grouped(tables["totals_by"], by)} if by else {}
    else:
        return {}
    return {next(iter(tables)): {name: _records(table) for name, table in parts.items()}}


def _nearest_tenors(years: Host) -> Host:
    standard = np.array(STANDARD_TENORS)
    return np.asarray(standard[np.abs(np.log(years[:, None] / standard)).argmin(axis=1)])


def _bins(count: int) -> int:
    return min(_BINS, max(count // 5, 8))


def _grouped(table: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    values = pl.col(by).cast(pl.String).fill_null("(blank)")
    return table.with_columns(group=pl.concat_str(values, separator=" · "))


def _varying(fits: pl.DataFrame) -> list[str]:
    return [key for key in ("seniority", "currency") if fits[key].n_unique() > 1]


def term_structures(book: LabelledBook) -> pl.DataFrame:
    """Return each credit curve's term structures on `_TIMES`, up to its longest bond."""
    keys, curve = book.positions.credit_keys
    horizon = np.zeros(keys.height)
    np.maximum.at(horizon, curve, book.positions["years"])
    first = firsts(curve)
    parts, order = [], []
    for rows, _, market, places in book.groups:
        if (mine := np.isin(rows, first)).any():
            order.append(curve[rows[mine]])
            found = map_rows(_term_structures, order[-1], *take(market, places[mine]))
            parts.append(pl.DataFrame(found))
    sampled = pl.concat(parts)[np.argsort(np.concatenate(order))]
    points = pl.Series(np.ceil(np.maximum(horizon, 1) * _POINTS_A_YEAR).astype(int) + 1)
    return keys.hstack(sampled.select(pl.all().arr.to_list().list.head(pl.lit(points))))


def _term_structures(_: Array, model: Model, scheme: Scheme) -> dict[str, Array]:
    strips, model = bullet(0.0, _YEARS, _POINTS_A_YEAR), model.prepared()
    strips = dataclasses.replace(strips, principal=strips.coupons)
    coupon, principal = scheme.discounts(strips, model)
    return {
        "survival": model.survival(_TIMES),
        "government": model.discount(_TIMES),
        "coupon": jnp.pad(coupon, (1, 0), constant_values=1),
        "principal": jnp.pad(principal, (1, 0), constant_values=1),
    }


def _records(table: pl.DataFrame) -> pl.DataFrame:
    def short(value: pl.Expr, digits: int) -> pl.Expr:
        return pl.when(value.is_finite()).then(value.round(digits))

    lists = cs.list().list.eval(short(pl.element(), 5))
    return table.with_columns(short(cs.float().as_expr(), 6), lists, cs.date().cast(pl.String))


def as_json(value: Any) -> str:
    """Return compact JSON, in which a frame is a list of records. Polars is quick at those."""
    if isinstance(value, pl.DataFrame):
        return value.write_json()
    if isinstance(value, dict):
        return "{" + ",".join(f'"{key}":{as_json(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(as_json, value)) + "]"
    return json.dumps(value, allow_nan=False)
