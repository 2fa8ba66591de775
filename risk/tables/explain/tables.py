"""Results per 100 as amounts, with the trades: by position, by date and in total."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from jaxcredit.errors import InputError, Remark
from jaxcredit.instruments.base import FACE
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.tables.explain.causes import CAUSES, Outcome
from jaxcredit.risk.tables.explain.panel import Links, trade_prices
from jaxcredit.risk.tables.groups import labels_of, refuse_measures

PARTS = [*CAUSES, "trades", "unexplained"]
_FLOWS = ["pnl", *PARTS, "greeks_pnl"]
_AMOUNTS = [*_FLOWS, "start_value", "end_value", "cash", "bought"]
_SAME_NOTIONAL = 1e-9
# The ratio by which a trade's price may lie outside those of its two dates; an option's moves more.
_FURTHEST_TRADE = 2
_FURTHEST_PREMIUM = 6
# In points. A price that is as near as this is possible, whatever the ratio.
_A_TICK = 0.05


def explain_tables(
    held: Positions, now: Host, links: Links, found: Outcome, by: Sequence[str]
) -> dict[str, pl.DataFrame]:
    """Return `explain`, `totals`, `daily`, `daily_positions` and any `totals_by`."""
    steps = _steps(held, now, links, found)
    if not (finite := steps.select(pl.sum_horizontal(PARTS).is_finite()).to_series()).all():
        name, date = steps.filter(~finite).select("id", "date").row(0)
        raise InputError(f"{name} has no finite value on the way to {date}")
    refuse_measures(list(by), steps.select(_AMOUNTS))
    if by:
        steps = steps.with_columns(labels_of(held, list(by))[steps["row"]])
    # Within the period, one step's end is the next one's start.
    first, last = pl.col("from") == pl.col("from").min(), pl.col("date") == pl.col("date").max()
    whole = steps.with_columns(pl.col("start_value") * first, pl.col("end_value") * last)
    sums, events = pl.col(_AMOUNTS).sum(), pl.col("event").drop_nulls().unique(maintain_order=True)
    positions = whole.group_by("id", "currency", maintain_order=True).agg(
        sums, pl.first("issuer"), events.str.join(", ").replace("", None)
    )
    daily = steps.group_by("date", "currency").agg(pl.col(*_FLOWS, "cash", "bought").sum())
    daily = daily.sort("date", "currency")
    tables = {
        "explain": positions.select("id", *_AMOUNTS, "issuer", "currency", "event"),
        "totals": whole.group_by("currency", maintain_order=True).agg(
            pl.min("from"), pl.max("date").alias("to"), sums
        ),
        "daily": daily.with_columns(running_pnl=pl.col("pnl").cum_sum().over("currency")),
        "daily_positions": steps.select("date", "id", *_AMOUNTS, "issuer", "currency", "event"),
    }
    if by:
        groups = whole.group_by(*dict.fromkeys([*by, "currency"]), maintain_order=True).agg(sums)
        tables["totals_by"] = groups.sort("currency", -pl.col("pnl").abs(), maintain_order=True)
    return {name: table.fill_nan(None) for name, table in tables.items()}


def _steps(held: Positions, now: Host, links: Links, found: Outcome) -> pl.DataFrame:
    """Return a row for each link, and one for each holding that first appears after the start."""
    notional, dates = held["notional"], held["date"]
    new = np.setdiff1d(np.flatnonzero(dates > dates.min()), links.heirs)
    rows, heirs = np.append(links.rows, new), np.append(links.heirs, new)

    def longer(values: Host, fill: object = 0.0) -> Host:
        return np.append(values, np.full(len(new), fill))

    before, after = longer(notional[links.rows]), np.where(heirs < 0, 0, notional[heirs])
    value, traded = np.append(found.value, now[new]), after - before * longer(found.left)
    traded *= np.abs(traded) > _SAME_NOTIONAL * np.abs(before)
    prices, refused = _trade_prices(held, now, longer(links.rows, -1), heirs, traded != 0)
    assumed = (traded != 0) & np.isnan(prices) & ~refused
    bought = traded / FACE * np.where(np.isnan(prices), value, prices)
    event = longer(found.event, "")
    settled = (event == "defaulted") | held.terms.defaulted[rows]
    _warn(held, rows, heirs, assumed & ~(settled & (heirs < 0)), np.append(links.quotes, new) < 0)

    amounts = {name: before / FACE * longer(part) for name, part in found.parts.items()}
    amounts |= {"trades": traded / FACE * value - bought, "bought": bought}
    amounts |= {"start_value": before / FACE * now[rows], "end_value": after / FACE * value}
    amounts["cash"] = before / FACE * longer(found.cash) - bought
    amounts["pnl"] = amounts["end_value"] + amounts["cash"] - amounts["start_value"]
    event = np.where(
        event == "", np.select([traded > 0, traded < 0], ["bought", "sold"], ""), event
    )
    first_id = pl.col("id").first().over("contract", order_by="date")
    steps = held.frame.select(first_id, "issuer", "currency")[rows].with_columns(
        pl.Series("from", dates[rows]),
        row=rows,
        date=np.append(links.dates, dates[new]),
        event=pl.Series(event.astype(str)).replace("", None),
        **{name: amount + 0.0 for name, amount in amounts.items()},
    )
    return steps.sort("date", maintain_order=True)


def _trade_prices(
    held: Positions, now: Host, before: Host, after: Host, traded: Host
) -> tuple[Host, Host]:
    """Return the dirty price of each trade or NaN, and which were refused as impossible.

    `before` and `after` are each step's rows, or -1. A price that a row repeats is an old one.
    """
    written = np.append(~held.table.blank("trade_price")[held.rows], False)
    if not written.any():
        return np.full(len(after), np.nan), np.zeros(len(after), dtype=bool)
    given = np.append(trade_prices(held), np.nan)
    stated = traded & written[after] & (given[after] != given[before])

    # Protection is quoted as 100 less its value.
    swaps = held["protection"] & ~held.terms.exercisable
    clean = now - held.accrued
    quoted = np.append(np.where(swaps, FACE - clean, clean), np.nan)
    ratio = np.where(held.terms.exercisable[after], _FURTHEST_PREMIUM, _FURTHEST_TRADE)
    lowest = np.fmin(quoted[before], quoted[after]) / ratio - _A_TICK
    highest = np.fmax(quoted[before], quoted[after]) * ratio + _A_TICK
    refused = stated & ~((given[after] >= lowest) & (given[after] <= highest))
    note = "given a trade_price that is no price near that of its day, so they are traded at the "
    note += "day's, for no profit: give a clean price per 100"
    marked = np.isin(np.arange(len(held)), after[refused])
    held.table.warnings.extend(doubt_rows("trade_price", held, marked, note))

    dirty = np.where(swaps, FACE - given[:-1], given[:-1]) + held.accrued
    return np.where(stated & ~refused, dirty[after], np.nan), refused


def _warn(held: Positions, rows: Host, heirs: Host, assumed: Host, unquoted: Host) -> None:
    notes = {
        "traded at no known price, so at that day's, for no profit: give trade_price": (
            np.where(heirs < 0, rows, heirs)[assumed & ~unquoted]
        ),
        "gone by the next date, and taken as sold at their value on its curves: to give their "
        "price, list them there with a notional of 0": rows[assumed & unquoted],
    }
    for note, chosen in notes.items():
        marked = np.isin(np.arange(len(held)), chosen)
        held.table.warnings.extend(map(Remark, on_rows(held, marked, note)))
