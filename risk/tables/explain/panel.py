"""The rows of a panel as holdings: which contract each is, and which row it becomes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.dates.arithmetic import curve_time
from jaxcredit.errors import Remark, some
from jaxcredit.instruments.ageing import aged, ended, outstanding
from jaxcredit.instruments.cds.option import expiry_dates
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.names import distinct, place_in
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
    """Number the rows' contracts, in the column `contract`.

    A bond is known by its id or, with none, by its terms. A CDS always is by its terms too, since
    a row that gives a tenor becomes another contract when the market rolls.
    """
    terms, table = held.terms, held.table
    unnamed = table.blank("id")[held.rows]
    by_terms = unnamed | terms.is_cds
    fixed = by_terms & ~terms.floats
    written = table.cells("maturity")[held.rows].set(pl.Series(~unnamed | terms.is_cds), None)
    facts = held.frame.select(
        pl.when(~pl.Series(unnamed)).then("id"),
        pl.when(pl.Series(unnamed)).then(pl.struct("issuer", "seniority", "currency")),
        written=written,
        maturity=np.where(terms.is_cds, terms.maturity.astype(int), 0),
        coupon=np.where(fixed, terms.coupon, 0),
        **{k: terms.more[k] for k in ("expiry", "sign", "strike") if k in terms.more},
    )
    return replace(held, frame=held.frame.with_columns(contract=distinct(facts)[1]))


def without_repeated_dates(held: Positions) -> Positions:
    """Keep one copy of a date on which every row comes twice, if other dates are not like that."""
    row, date = pl.struct("date", "contract", "notional"), pl.col("date")
    doubled = row.is_duplicated().all().over(date)
    again = held.evaluate(doubled & ~doubled.all() & ~row.is_first_distinct())
    if again.any():
        dates = some(held.frame["date"].filter(again).cast(pl.String).to_list())
        held.table.warnings.append(f"{held.table.name} repeats {dates}: its first rows are held")
    return held.where(~again)


def held_through(held: Positions, mine: Host, dates: Host) -> tuple[Positions, Host]:
    """Add each of one date's holdings, which are `mine`, on every later date that it lasts until.

    Those rows have no quote. Also return which rows are now holdings.
    """
    rows, days = np.tile(np.flatnonzero(mine), len(dates)), np.repeat(dates, mine.sum())
    before = held.terms[rows]
    terms = aged(before, days, curve_time(before.date, days))
    share = outstanding(terms) / outstanding(before)
    lasts = (days > before.date) & ~ended(terms) & (share > 1e-3)
    if terms.is_option.any():
        lasts &= ~(expiry_dates(before) < days)
        terms = replace(terms, more={**terms.more, "forward_price": np.full(len(rows), np.nan)})
        unknown = mine & held.terms.is_option & np.isnan(held.terms.more["volatility"])
        held.reject(unknown, "vol", "is needed to hold an option past the date of its premium")
    note = "floaters, which keep today's coupon unless they have a row for each date"
    held.table.warnings.extend(map(Remark, on_rows(held, mine & held.terms.floats, note)))
    frame = held.frame[rows].with_columns(
        pl.col("notional") * share,
        date=days,
        years=terms.years_to_maturity,
        **dict.fromkeys((*_QUOTES, "tenor"), np.nan),
    )
    whole = replace(
        held,
        frame=pl.concat([held.frame, frame.filter(lasts)]),
        terms=Terms.join([held.terms, terms[lasts]]),
        rows=np.append(held.rows, held.rows[rows[lasts]]),
    )
    return whole, np.append(mine, np.ones(lasts.sum(), bool))


def with_prices(held: Positions, quotes: Positions) -> Positions:
    """Give each bond that has no price that of its contract on its date among the quotes."""
    keys = ["contract", "date"]
    priced = quotes.frame.filter(quotes.priced & ~quotes.terms.is_cds).unique(keys, keep="first")
    found = np.append(priced["price"].to_numpy(), np.nan)[place_in(held.frame, priced, keys)]
    return replace(held, frame=held.frame.with_columns(pl.col("price").fill_nan(pl.lit(found))))


def links_of(held: Positions, dates: Host) -> Links:
    """Link each row to the next of the dates.

    A holding that is missing there, and comes back unchanged, is taken to be held meanwhile.
    """
    lot = ["contract", "lot"]
    rows = held.frame.select("contract", "notional", day=np.searchsorted(dates, held["date"]))
    rows = rows.with_columns(lot=pl.int_range(pl.len()).over("contract", "day")).with_row_index()
    following = pl.col("index", "day", "notional").shift(-1).over(lot, order_by="day")
    rows = rows.with_columns(following.name.prefix("next_")).filter(pl.col("day") < len(dates) - 1)
    firsts = held.frame.select("contract", day=np.searchsorted(dates, held["date"]) - 1)
    firsts = firsts.with_row_index().unique(["contract", "day"], keep="first")
    quotes = np.append(firsts["index"].to_numpy().astype(int), -1)
    quotes = quotes[place_in(rows, firsts, ["contract", "day"])]

    day, back = rows["day"].to_numpy(), rows["next_day"].fill_null(0).to_numpy()
    same = rows["notional"].eq_missing(rows["next_notional"]).to_numpy()
    goes_on = (back == day + 1) | (same & (quotes < 0))
    heirs = np.where(goes_on, rows["next_index"].fill_null(0).to_numpy().astype(int), -1)
    until = dates[np.where(goes_on, back, day + 1)]
    return Links(
        rows["index"].to_numpy().astype(int), until, np.where(goes_on, heirs, quotes), heirs
    )
