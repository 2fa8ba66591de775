"""The names in each index that is held, and what their past defaults do to its positions."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from jaxcredit.errors import Remark
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.names import matched, place_in
from jaxcredit.portfolio.positions import Positions

_FACTOR_ROUNDING = 0.002
_NAME = ["issuer", "date"]


@dataclass(frozen=True)
class Constituents:
    """A table of constituents, matched to some positions.

    Attributes:
        members: for each `index` and `date` of the positions, a row for each `issuer`, with its
            share of the original `weight`, its `recovery` or NaN, and any `default_date` so far.
        labels: beside each of those rows, the text of every column of the table.
        quotes: the CDS quotes that the table has for live names, on the positions' dates.
    """

    name: str
    members: pl.DataFrame
    labels: pl.DataFrame
    quotes: Positions | None

    def live(self, position: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Return the members and labels of the names left in the index of one row of positions."""
        index, date = position.select("issuer", "date").row(0)
        mine = pl.col("index").eq(index) & pl.col("date").eq(date)
        rows = self.members.select(mine & pl.col("default_date").is_null()).to_series()
        return self.members.filter(rows), self.labels.filter(rows)


def with_constituents(held: Positions, constituents: Constituents, new: Host) -> Positions:
    """Give each index position its factor, and each option the losses since its `trade_date`.

    An option that has none was struck before every default, unless it is `new` today.
    """
    options, table = held.terms.exercisable, held.table
    struck = np.where(new & np.isnat(struck := trade_dates(held)), held.terms.date, struck)
    rows = held.frame.select("date", index="issuer").with_columns(struck=struck)
    rows = rows.with_row_index("row").filter(held.terms.protection)
    pairs = matched(rows, constituents.members, ["index", "date"], "inner")
    weight, gone = pl.col("weight"), pl.col("default_date").is_not_null()
    since = gone & (pl.col("default_date") > pl.col("struck")).fill_null(True)
    sums = pairs.group_by("row").agg(
        gone=weight.filter(gone).sum(),
        since=weight.filter(since).sum(),
        losses=(weight * (1 - pl.col("recovery"))).filter(since).sum(),
    )
    listed, found = np.isin(np.arange(len(held)), sums["row"]), np.zeros((3, len(held)))
    found[:, sums["row"].to_numpy()] = sums.drop("row").to_numpy().T
    left, recent, losses = 1 - found[0], found[1] * options, found[2] * options

    stated = np.isfinite(held["factor"])
    factor = np.where(stated, held["factor"], left)
    note = f"given a factor that is not the weight left in {constituents.name}; theirs is used"
    differs = (left < 1) & (factor > left + recent + _FACTOR_ROUNDING)
    table.warnings.extend(doubt_rows("index_factor", held, differs, note))
    note = "options that are taken as struck before every default listed, and so deliver those "
    note += "losses: if they were not, give their trade_date"
    undated = (recent > 0) & np.isnat(struck)
    table.warnings.extend(map(Remark, on_rows(held, undated, note)))

    gone_names = constituents.members.drop_nulls("default_date")
    live = held.terms.protection & (place_in(held.frame, gone_names.unique(_NAME), _NAME) >= 0)
    note = f"CDS on a name that has defaulted by {constituents.name}, yet are valued as live"
    table.warnings.extend(doubt_rows("constituents", held, live, note))

    # An option's notional is that which was left when it was struck.
    traded = np.minimum(factor + recent, 1)
    notional = held["notional"] / np.where(stated, factor, 1) * traded
    frame = held.frame.with_columns(
        notional=np.where(listed, notional, held["notional"]),
        factor=np.where(listed, traded, held["factor"]),
        is_index=held["is_index"] | listed,
    )
    own = {"factor": 1 - recent / traded, "losses": losses / traded} if options.any() else {}
    terms = replace(held.terms, more={**held.terms.more, **own})
    return replace(held, frame=frame, terms=terms, constituents=constituents)


def trade_dates(held: Positions) -> Host:
    """Return the date on which each option was struck, where its row says."""
    options = np.isin(np.arange(len(held.table)), held.rows[held.terms.exercisable])
    return np.asarray(held.table.only(options).date("trade_date")[held.rows])
