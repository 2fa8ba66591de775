"""Reading the names in CDS indices, with any quotes that their table has for them."""

import datetime
from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt
from jaxcredit.errors import InputError, some
from jaxcredit.instruments.index.families import index_key
from jaxcredit.io import journal
from jaxcredit.io.file import Source
from jaxcredit.io.parsing import headers
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.cds import as_contracts, reject_single_name_options
from jaxcredit.io.readers.positions import join, read_table
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts
from jaxcredit.portfolio.constituents import Constituents, with_constituents
from jaxcredit.portfolio.names import distinct, folded
from jaxcredit.portfolio.positions import CREDIT_KEYS, DEFAULT_ISSUER, Positions

_INDEX_COLUMNS = "index", "index_name", "index_ticker", "index_symbol"
_NAME_COLUMNS = "issuer", "ticker", "name", "short_name", "reference_entity", "red", "red_code"
_QUOTES = "spread_bp", "quoted_spread_bp", "upfront_pct"
_ROUNDING = 0.011
_LEAST_WEIGHT = 0.75


def read_constituents(
    source: Source | None, held: Positions, first_hedge: int | None = None
) -> Positions:
    """Return the positions with the constituents of their indices. A bad row refuses the table."""
    if source is None:
        return held
    table = Table(source, "constituents", headers.BONDS | headers.CONSTITUENTS)
    table.need("issuer")
    table = as_contracts(table)
    table.reject(table.blank("issuer"), "issuer", "is needed")
    _name_as_held(table, held)
    rows = _members(table)
    table.stop_at_errors()

    wanted = held.frame.with_columns(exercisable=held.terms.exercisable)
    wanted = wanted.filter(held.terms.protection & held.sound)
    parts = [
        _on_date(table, rows.filter(key=key), index, date)
        for index, key in _matches(table, rows, wanted).items()
        for date in wanted.filter(issuer=index)["date"].unique(maintain_order=True)
    ]
    if parts:
        lines = pl.concat(parts)
        members = lines.unique(["index", "date", "issuer"], keep="first", maintain_order=True)
        names = [name for name in table.header if name and table.header.count(name) == 1]
        labels = pl.DataFrame({name: table.column(name).cells for name in names})[members["row"]]
        found = Constituents(table.name, members, labels, _quotes(table, lines, wanted))
        held = with_constituents(held, found, held.rows >= (first_hedge or np.inf))
    reject_single_name_options(held)
    journal.current().check(table.warnings)
    held.table.warnings.extend(table.warnings)
    return held


def _name_as_held(table: Table, held: Positions) -> None:
    """Call each name as the positions do, if any of its tickers and names is one of theirs."""

    def bare(column: str) -> pl.Expr:
        return folded(pl.col(column)).str.replace_all(r"[.,]", "")

    theirs = held.frame.select("issuer", key=bare("issuer")).unique("key", keep="first")
    names = pl.DataFrame({name: table.column(name).cells for name in _NAME_COLUMNS})
    found = names.select(
        bare(name).replace_strict(theirs["key"], theirs["issuer"], default=None)
        for name in _NAME_COLUMNS
    )
    both = found.select(pl.concat_list(pl.all()).list.drop_nulls().list.unique(maintain_order=True))
    if twice := [" and ".join(own) for own in both.to_series().to_list() if len(own) > 1]:
        cause = f"the book has two spellings of one name in {table.name} ({some(twice)})"
        note = f"{cause}: only the first is netted with the index"
        table.warnings.append(Doubt("constituents", note))
    own = found.select(pl.coalesce(pl.all(), table.names("issuer"))).to_series()
    table.put("issuer", table.column("issuer")._replace(cells=own))


def _members(table: Table) -> pl.DataFrame:
    """Return the facts on each row. `key` numbers the indices."""
    indices = pl.DataFrame([table.names(name) for name in (*_INDEX_COLUMNS, "index_series")])
    table.assume("weight", "equal", np.ones(len(table), dtype=bool))
    facts = {
        "weight": table.number("weight", np.nan),
        "recovery": table.share("recovery", np.nan),
        "default_date": table.date("default_date"),
    }
    rows = pl.DataFrame({"key": distinct(indices)[1], "issuer": table.names("issuer"), **facts})
    rows = rows.with_columns(quoted_on=table.date("date")).with_row_index("row")
    unknown = np.isnan(facts["weight"])
    table.reject(unknown & ~unknown.all(), "weight", "is needed, since other rows have one")
    table.reject(facts["weight"] < 0, "weight", "cannot be negative")
    unsettled = ~np.isnat(facts["default_date"]) & np.isnan(facts["recovery"])
    table.reject(unsettled, "recovery", "is needed with a default_date")
    table.reject(
        rows["default_date"].is_null().to_numpy() & (facts["recovery"] == 1),
        "recovery",
        "leaves a CDS nothing to pay",
    )
    name = "key", "issuer", "quoted_on"
    for column in facts:
        differs = rows.select(pl.col(column).n_unique().over(name) > 1).to_series().to_numpy()
        table.reject(differs, column, "differs between the rows of one name")
    terms = {column: table.column(column).cells for column in ("tenor", "maturity")}
    twice = rows.select(name, **terms).is_duplicated().to_numpy()
    table.reject(twice, "issuer", "is listed twice in one index")
    return rows


def _matches(table: Table, rows: pl.DataFrame, wanted: pl.DataFrame) -> dict[str, int]:
    """Return the `key` of each issuer among the positions that is an index of the table."""
    first = firsts(rows["key"].to_numpy())
    series = table.cells("index_series")[first].fill_null("")
    columns = [table.cells(name)[first] for name in _INDEX_COLUMNS]
    titles = pl.DataFrame(columns + [(c + " " + series).alias(f"{c.name}_") for c in columns])
    spellings = [{index_key(title) for title in row if title} for row in titles.rows()]
    others = wanted.filter(~pl.col("issuer").is_in(rows["issuer"].implode()))
    indices = others.filter("is_index")["issuer"].unique(maintain_order=True).to_list()
    issuers = others["issuer"].unique(maintain_order=True).to_list()
    found: dict[str, int] = {}
    for issuer in issuers:
        keys = [key for key, own in enumerate(spellings) if index_key(issuer) in own]
        if len(keys) > 1:
            raise InputError(f"{issuer} could be any of {len(keys)} indices in {table.name}")
        if keys:
            found[issuer] = keys[0]
    outright = others.filter(~pl.col("exercisable"))["issuer"].unique(maintain_order=True).to_list()
    alone = indices or outright or issuers
    if len(alone) == len(spellings) == 1 and (not spellings[0] or alone == [DEFAULT_ISSUER]):
        return {alone[0]: 0}

    listed = titles.select(pl.coalesce(pl.all())).to_series().drop_nulls().to_list()
    has = f"it has {some(listed)}" if listed else "give it a column named index"
    if lacking := [index for index in indices if index not in found]:
        cause = f"{table.name} has no constituents of {some(lacking)}: {has}"
        if not found:
            raise InputError(cause)
        table.warnings.append(Doubt("constituents", cause))
    elif not found:
        note = f"no CDS has an index of {table.name} as its issuer: {has}"
        table.warnings.append(Doubt("constituents", note))
    return found


def _on_date(table: Table, rows: pl.DataFrame, index: str, date: datetime.date) -> pl.DataFrame:
    """Return an index's rows for a date: those of its latest listing by then, or its first."""
    days = rows["quoted_on"].drop_nulls()
    if len(days):
        day = days.filter(days <= date).max() or days.min()
        rows = rows.filter(pl.col("quoted_on").eq(day).fill_null(True))
        if day != date and not all(table.blank(name).all() for name in _QUOTES):
            note = f"the quotes of {table.name} are of {day!s}, not of {date}"
            table.warnings.append(Doubt("date", note))
    rows = rows.with_columns(pl.col("weight").fill_nan(1 / rows["issuer"].n_unique()))
    total = rows.unique("issuer")["weight"].sum()
    share = total / (100 if total > 2 else 1)
    if not _LEAST_WEIGHT < share < 1 + _ROUNDING:
        raise InputError(
            f"the weights of {index} in {table.name} add up to {total:g}, not 1 or 100"
        )
    if share < 1 - 0.002:
        note = (
            f"the weights of {index} in {table.name} add up to {share:.1%}: if the rest has "
            "defaulted, list it with its default_date, or give the positions their factor"
        )
        table.warnings.append(Doubt("constituents", note))
    past = pl.when(pl.col("default_date") <= date).then("default_date")
    rows = rows.with_columns(past, pl.col("weight") / total, index=pl.lit(index), date=date)
    if not rows.filter(pl.col("default_date").is_null())["weight"].sum():
        raise InputError(f"every name of {index} in {table.name} has defaulted")
    return rows


def _quotes(table: Table, lines: pl.DataFrame, wanted: pl.DataFrame) -> Positions | None:
    """Return the live names' quotes, as far out as the first that outlasts their index."""
    quoted: Host = np.any([~table.blank(name) for name in _QUOTES], axis=0)
    held = wanted.group_by(pl.col("issuer").alias("index"), "date")
    lines = lines.join(
        held.agg(pl.max("years"), pl.max("currency")), ["index", "date"], maintain_order="left"
    )
    lines = lines.filter(pl.col("default_date").is_null() & quoted[lines["row"]])
    if lines.is_empty():
        return None
    table.assume("recovery", "the standard one", quoted)
    own = table.take(lines["row"].to_numpy())
    own.put("date", lines["date"].cast(pl.String))
    own.put("currency", lines["currency"])
    # The title of an index of subordinated debt gives the rank of names that have none.
    own.put("seniority", own.cells("seniority").fill_null(lines["index"]))
    quotes = join([read_table(own, None)])
    own.stop_at_errors()
    # A name may be quoted differently in two indices, so each has a curve of its own.
    quotes = replace(quotes, frame=quotes.frame.with_columns(seniority=lines["index"]))
    beyond = pl.col("years") >= pl.col("last")
    needed = pl.col("years") <= pl.col("years").filter(beyond).min().over(CREDIT_KEYS)
    quotes = quotes.where(quotes.evaluate(needed.fill_null(True), last=lines["years"]))
    return replace(quotes, frame=quotes.frame.with_columns(is_index=False))
