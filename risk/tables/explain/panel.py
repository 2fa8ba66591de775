"""The rows of a panel as holdings: which contract each is, and which row it becomes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.dates.arithmetic import curve_time
from jaxcredit.doubts import Doubt
from jaxcredit.errors import Remark, some
from jaxcredit.instruments.ageing import aged, ended, outstanding
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.names import distinct, matched, place_in
from jaxcredit.portfolio.positions import Positions

_QUOTES = "price", "mid", "half_spread", "spread", "upfront"


class Links(NamedTuple):
    """Each row that is held into a later date: a step of its profit and loss.

    Attributes:
        rows: in order.
        dates: to which each is held.
        quotes: a row of the same contract on that date, or -1.
        heirs: the row of the same lot on that date, or -1.
    """

    rows: Host
    dates: Host
    quotes: Host
    heirs: Host

    def later(self, values: Host) -> Host:
        """Return a value of each contract on the later date; or its own, if it is gone."""
        return np.asarray(values[np.where(self.quotes < 0, self.rows, self.quotes)])


def with_contracts(held: Positions) -> Positions:
    """Number the rows' contracts, in the column `contract`. None is `copied` yet.

    A bond is known by its id or, with none, by its terms. A derivative is by its terms too, since
    a row that gives a tenor becomes another contract when the market rolls.
    """
    terms, table = held.terms, held.table
    unnamed = table.blank("id")[held.rows]
    by_terms = unnamed | ~terms.funded
    fixed = by_terms & ~terms.floats
    written = table.cells("maturity")[held.rows].set(pl.Series(~unnamed | ~terms.funded), None)
    facts = held.frame.select(
        pl.when(~pl.Series(unnamed)).then("id"),
        pl.when(pl.Series(unnamed)).then(pl.struct("issuer", "seniority", "currency")),
        written=written,
        maturity=np.where(terms.funded, 0, terms.maturity.astype(int)),
        coupon=np.where(fixed, terms.coupon, 0),
        own=terms.each("identity"),
    )
    return replace(held, frame=held.frame.with_columns(contract=distinct(facts)[1], copied=False))


def without_repeated_dates(held: Positions) -> Positions:
    """Keep one copy of a date on which every row comes twice, if other dates are not like that."""
    row, date = pl.struct("date", "contract", "notional"), pl.col("date")
    doubled = row.is_duplicated().all().over(date)
    again = held.evaluate(doubled & ~doubled.all() & ~row.is_first_distinct())
    if again.any():
        dates = some(held.frame["date"].filter(again).cast(pl.String).to_list())
        held.table.warnings.append(
            Doubt("repeated_rows", f"{held.table.name} repeats {dates}: its first rows are held")
        )
    return held.where(~again)


def held_through(held: Positions, dates: Host) -> Positions:
    """Add each of one date's rows that is `held`, on every later date that it lasts until.

    Those rows are `copied`, and have no quote.
    """
    mine = held["held"]
    rows, days = np.tile(np.flatnonzero(mine), len(dates)), np.repeat(dates, mine.sum())
    before = held.terms[rows]
    terms = aged(before, days, curve_time(before.date, days))
    share = outstanding(terms) / outstanding(before)
    lasts = (days > before.date) & ~ended(terms) & (share > 1e-3)
    lasts &= ~(before.expiry < days)
    terms = terms.with_columns(terms.exercisable, {"forward_price": np.nan})
    unknown = mine & held.terms.lacks_volatility
    held.reject(unknown, "vol", "is needed to hold an option past the date of its premium")
    note = "floaters, which keep today's coupon unless they have a row for each date"
    held.table.warnings.extend(map(Remark, on_rows(held, mine & held.terms.floats, note)))
    frame = held.frame[rows].with_columns(
        pl.col("notional") * share,
        date=days,
        copied=True,
        years=terms.years_to_maturity,
        **dict.fromkeys((*_QUOTES, "tenor"), np.nan),
    )
    return replace(
        held,
        frame=pl.concat([held.frame, frame.filter(lasts)]),
        terms=Terms.join([held.terms, terms[lasts]]),
        rows=np.append(held.rows, held.rows[rows[lasts]]),
    )


def with_prices(held: Positions, quotes: Positions) -> Positions:
    """Give each bond that has no price that of its contract on its date among the quotes."""
    keys = ["contract", "date"]
    priced = quotes.frame.filter(quotes.priced & quotes.terms.funded).unique(keys, keep="first")
    found = np.append(priced["price"].to_numpy(), np.nan)[place_in(held.frame, priced, keys)]
    return replace(held, frame=held.frame.with_columns(pl.col("price").fill_nan(pl.lit(found))))


def links_of(held: Positions, dates: Host) -> Links:
    """Link each row to the next of the dates.

    Of several lots, those that are unchanged are matched first. One that is missing for a while,
    with every other lot of its contract, and comes back unchanged, is taken to be held meanwhile.
    """
    day = np.searchsorted(dates, held["date"])
    rows = held.frame.select("contract", "notional", day=day, price=trade_prices(held))
    listed = rows.select("contract", "day").unique().sort("day")
    listed = listed.with_columns(back=pl.col("day").shift(-1).over("contract"))
    rows = matched(rows.with_row_index("row"), listed, ["contract", "day"], "left")
    heirs, back = np.full(len(held), -1), rows["back"].fill_null(-1).to_numpy()
    for alike in (["notional", "price"], ["price"], ["notional"], []):
        keys = ["contract", "day", *alike]
        lot = pl.int_range(pl.len()).over(keys).alias("lot")
        seeking = (heirs < 0) & ((back == day + 1) | ("notional" in alike))
        earlier = rows.filter(seeking).with_columns(day="back").with_columns(lot)
        later = rows.filter(~np.isin(np.arange(len(held)), heirs)).with_columns(lot)
        pairs = matched(earlier, later, [*keys, "lot"], "inner")
        heirs[pairs["row"].to_numpy()] = pairs["row_right"].to_numpy()
    firsts = rows.unique(["contract", "day"], keep="first")
    place = place_in(rows.with_columns(pl.col("day") + 1), firsts, ["contract", "day"])
    quotes = np.where(heirs < 0, np.append(firsts["row"].to_numpy().astype(int), -1)[place], heirs)
    linked = np.flatnonzero(day < len(dates) - 1)
    until = dates[np.where(heirs < 0, day + 1, back)[linked]]
    return Links(linked, until, quotes[linked], heirs[linked])


def trade_prices(held: Positions) -> Host:
    """Return each row's clean `trade_price`, or NaN."""
    return np.asarray(held.table.figures("trade_price", percent=True)[held.rows])


def passed_over(held: Positions, first: np.datetime64, last: np.datetime64) -> bool:
    """Return whether the holdings between two dates differ from the first's, or miss a payment."""
    rows = held.frame.with_columns(flat=held.terms.flat).filter(held["date"] <= last)
    cured = pl.col("flat") & ~pl.col("flat").last().over("contract", order_by="date")
    rows = rows.with_columns(cured=cured).filter(rows["date"].to_numpy() >= first)
    between = rows.filter(rows["date"].to_numpy() < last)
    books = between.group_by("date").agg(pl.struct("contract", "notional").hash().sum())
    return books["contract"].n_unique() > 1 or between["cured"].any()
