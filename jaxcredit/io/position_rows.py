"""Positions as a table that reads back as the same positions, with no option needed."""

from typing import Any

import numpy as np
import polars as pl

from jaxcredit.dates.calendars import WEEKENDS
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.terms import NO_CAP, NO_FLOOR, Schedule
from jaxcredit.io.readers.standard_recoveries import PLACE_COLUMNS
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.constituents import trade_dates
from jaxcredit.portfolio.positions import Positions

_LABELS = "sector", "rating"
# Units are converted on the way in and out, which would leave 4.125 as 4.125000000000001.
_DIGITS = 12


def position_rows(held: Positions) -> pl.DataFrame:
    """Return the terms and quotes of each, in the columns that any of them needs."""
    terms = held.terms
    parts = [(np.ones(len(held), bool), _shared(held)), (terms.funded, _bonds(held))]
    parts += [(terms.floats, _floaters(held)), (terms.protection, _contracts(held))]
    for kind, mine, own_terms in terms.by_kind():
        place = (np.cumsum(mine) - 1).clip(0)
        parts.append((mine, {name: own[place] for name, own in kind.written(own_terms).items()}))
    struck = trade_dates(held)
    parts.append(
        (terms.exercisable, {"trade_date": np.where(np.isnat(struck), terms.date, struck)})
    )
    columns: dict[str, pl.Series] = {}
    for rows, own in parts:
        for name, values in own.items():
            cells = _series(values)
            cells = cells.zip_with(pl.Series(rows), columns.get(name, cells.clear(len(cells))))
            columns[name] = cells
    return pl.DataFrame({name: cells for name, cells in columns.items() if cells.count()})


def needs_schedule(held: Positions) -> Host:
    """Return which have terms that one row cannot hold."""
    return np.array([own is not None and own != _in_a_row(own) for own in held.terms.schedule])


def _series(values: Any) -> pl.Series:
    plain = isinstance(values, np.ndarray) and values.dtype.kind in "OU"
    cells = pl.Series(values.tolist() if plain else values)
    return cells.round(_DIGITS).fill_nan(None) if cells.dtype.is_float() else cells


def _unless(usual: object, values: Host) -> pl.Series:
    return _series(values).set(pl.Series(values == usual), None)


def _shared(held: Positions) -> dict[str, Any]:
    names = {name: held.frame[name] for name in ("date", "seniority", "recovery")}
    names["calendar"] = _unless(WEEKENDS, held.terms.calendar)
    return names | {name: held.table.labels(name)[held.rows] for name in _LABELS}


def _bonds(held: Positions) -> dict[str, Any]:
    terms = held.terms
    whole = {name: getattr(terms, name).astype(int) for name in ("frequency", "settle_days")}
    dates = "accrual_start", "first_coupon", "penultimate_coupon"
    strip = np.where(terms.coupon_strip, "coupon", np.where(held["stripped"], "principal", ""))
    simple = [
        None if long else own
        for own, long in zip(terms.schedule, needs_schedule(held), strict=True)
    ]
    marked = (
        held.frame["unscheduled"].eq_missing("callable") | held.frame["assumed_calls"].is_not_null()
    )
    return {
        "coupon": 100 * terms.coupon,
        "years": terms.years,
        "price": held["price"],
        "default_free": held["default_free"] & terms.has_yield,
        **whole,
        "day_count": terms.day_count,
        **{name: getattr(terms, name) for name in dates},
        "ex_days": _unless(0, terms.ex_days.astype(int)),
        "flat": _unless(False, terms.flat),
        "strip": _unless("", strip),
        "end_of_month": _series(terms.end_of_month).cast(pl.Boolean),
        "redemption_price": _unless(FACE, terms.redemption_price),
        "perpetual": _unless(False, terms.perpetual),
        "callable": _unless(False, marked.to_numpy()),
        **_first_options([own or Schedule() for own in simple]),
    }


def _in_a_row(schedule: Schedule) -> Schedule:
    style = {"listed_only": schedule.listed_only} if schedule.calls else {}
    return Schedule(calls=schedule.calls[:1], puts=schedule.puts[:1], **style)  # type: ignore[arg-type]


def _first_options(schedules: list[Schedule]) -> dict[str, Any]:
    columns = {}
    for side in ("call", "put"):
        events = [(getattr(own, f"{side}s") or [(None, None)])[0] for own in schedules]
        days, prices = zip(*events, strict=True)
        columns[f"next_{side}_date"] = pl.Series(days, dtype=pl.Date)
        columns[f"{side}_price"] = pl.Series(prices, dtype=pl.Float64)
    styles = ["bermudan" if own.listed_only else None for own in schedules]
    return columns | {"call_style": pl.Series(styles, dtype=pl.String)}


def _floaters(held: Positions) -> dict[str, Any]:
    terms = held.terms
    return {
        "margin_bp": 1e4 * terms.margin,
        "float_from": terms.float_from,
        "float_frequency": terms.float_frequency.astype(int),
        "float_day_count": terms.float_day_count,
        "floor": np.where(terms.floor > NO_FLOOR, 100 * terms.floor, np.nan),
        "cap": np.where(terms.cap < NO_CAP, 100 * terms.cap, np.nan),
        "arrears": terms.arrears,
        "reset_years": terms.reset_years,
    }


def _contracts(held: Positions) -> dict[str, Any]:
    spread = np.where(np.isnan(held["upfront"]), 1e4 * held["spread"], np.nan)
    index = held["is_index"]
    quoted = held["quoted"] | (index & ~held["par"])
    par = "par_spread_bp" if (index & ~quoted).any() else "spread_bp"
    left = held["factor"] * np.nan_to_num(held.terms.number("factor"), nan=1)
    return {
        "coupon_bp": 1e4 * held.terms.coupon,
        par: np.where(quoted, np.nan, spread),
        "quoted_spread_bp": np.where(quoted, spread, np.nan),
        "price": FACE * (1 - held["upfront"]),
        "type": _unless("", np.where(index, "CDS index", "")),
        "factor": np.where(index, left, np.nan),
        **{name: held.table.labels(name)[held.rows] for name in PLACE_COLUMNS},
    }
