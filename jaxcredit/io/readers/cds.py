"""Vendors' tables of CDS: their headers and layouts, and the keys that they leave blank."""

import re

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt
from jaxcredit.errors import some
from jaxcredit.instruments.cds.reader import MARKS
from jaxcredit.instruments.index.families import curve_key
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.parsing import headers
from jaxcredit.io.parsing.table import Table
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.names import folded
from jaxcredit.portfolio.positions import CREDIT_KEYS, DEFAULT_ISSUER, Positions

_TENOR_COLUMN = re.compile(r"(?:(?:cds_)?(?:par_)?spread_?)?(\d+_?[my])(?:_spread)?(?:_bp)?")


def tenor_columns(table: Table) -> dict[str, str]:
    """Return the columns that each hold the spreads of one tenor, with that tenor."""
    return {name: m[1].upper() for name in table.header if (m := _TENOR_COLUMN.fullmatch(name))}


def as_contracts(table: Table) -> Table:
    """Give a table of CDS alone its usual names, and one row for each tenor that has a column."""
    wide = tenor_columns(table)
    table.rename({"quoted_spread_bp": headers.CDS["quoted_spread_bp"]})
    if "quoted_spread_bp" in table and (table.figures("coupon") >= 25).all():
        table.rename({"coupon_bp": ["coupon"]})
    if "coupon_bp" in table:
        table.rename({"spread_bp": headers.CDS["spread_bp"]})
    marked = wide or any(name in table for name in (*MARKS, *headers.CDS["spread_bp"]))
    if "coupon" in table or not marked:
        return table
    table.rename(headers.CDS | {"coupon_bp": ["cds_coupon"]})
    if "running_coupon" in table and "coupon_bp" not in table:
        # Markit gives this one as a decimal.
        given = table.number("running_coupon", np.nan)
        in_bp = pl.Series(np.where(given < 1, np.round(1e4 * given, 8), given)).fill_nan(None)
        table.put("coupon_bp", in_bp)
    clauses = _apart_by_clause(table)
    if wide and "spread_bp" not in table:
        table = table.melt(wide, "tenor", "spread_bp")
        name = table.cells("id").fill_null(table.cells("issuer")).fill_null("")
        clause = (" " + table.cells("doc_clause")).fill_null("") if clauses else ""
        table.put("id", name + clause + " " + table.cells("tenor"))
    return table


def _apart_by_clause(table: Table) -> bool:
    """Give each restructuring clause a curve of its own, where one curve would have several."""
    if "doc_clause" not in table:
        return False
    rows = pl.DataFrame([table.names(name) for name in (*CREDIT_KEYS, "doc_clause")])
    several = rows.select(
        pl.col("doc_clause").drop_nulls().n_unique().over(CREDIT_KEYS) > 1
    ).to_series()
    if several.any():
        longer = rows.select(
            pl.concat_str("seniority", "doc_clause", separator=" ", ignore_nulls=True)
        )
        table.put("seniority", longer.to_series().zip_with(several, rows["seniority"]))
        clauses = rows["doc_clause"].filter(several).drop_nulls().to_list()
        note = (
            f"{table.name} quotes one issuer under several restructuring clauses "
            f"({some(clauses)}), so each is a seniority of its own: to choose, give "
            f"--where doc_clause={clauses[0]}"
        )
        table.warnings.append(Doubt("doc_clause", note))
    return several.any()


def match_keys(frame: pl.DataFrame, cds: Host, sound: Host) -> pl.DataFrame:
    """Give each derivative its issuer's bonds' seniority and currency, where it can mean no other.

    A blank takes the one value that the `sound` bonds have. Senior unsecured may be left unnamed.
    """
    swap, bond, rank = pl.col("cds"), pl.col("bond"), pl.col("seniority")
    senior = (folded(rank) == "senior unsecured").fill_null(True)

    def agreed(key: str, among: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        values = pl.col(key).filter(among)
        return swap & (values.n_unique() == 1).over("issuer"), values.first().over("issuer")

    one_currency, currency = agreed("currency", bond)
    one_rank, only_rank = agreed("seniority", bond)
    one_senior, senior_rank = agreed("seniority", bond & senior)
    ranked = pl.when(one_rank & rank.is_null()).then(only_rank).when(one_senior & senior)
    matched = frame.with_columns(cds=cds, bond=sound & ~cds).with_columns(
        pl.col("currency").fill_null(pl.when(one_currency).then(currency)),
        seniority=ranked.then(senior_rank).otherwise(rank),
    )
    return matched.drop("cds", "bond")


def with_indices(frame: pl.DataFrame, terms: Terms, table: Table, sound: Host) -> pl.DataFrame:
    """Mark all the CDS of an issuer that one shows to be an index, and share out its recovery.

    Besides a name or a type, a factor under 1 shows that, if the issuer has no bonds. An option
    shows it only of itself.
    """
    cds, option, is_index = pl.col("cds"), pl.col("option"), pl.col("is_index")
    rows = frame.with_columns(
        cds=terms.protection, option=terms.exercisable, funded=terms.funded, sound=sound
    )
    outright = pl.col("sound") & ~option
    has_bonds = (outright & pl.col("funded")).any().over("issuer")
    shown = is_index | (cds & (pl.col("factor") < 1) & ~has_bonds)
    index_issuer = (shown & outright).any().over("issuer")
    single_issuer = outright.any().over("issuer") & ~index_issuer
    # A file that names no issuer may hold anything beside an option.
    unnamed = option & (pl.col("issuer") == DEFAULT_ISSUER)
    rows = rows.with_columns(is_index=cds & (index_issuer | unnamed | (shown & ~single_issuer)))

    quoted = pl.col("spread").is_not_nan() | pl.col("upfront").is_not_nan()
    unread = rows.select(is_index & ~quoted).to_series().to_numpy() & table.says("price", r"\d")
    table.reject(unread, "price", "is not a price per 100")
    rows = rows.with_columns(_one_spelling(rows.filter(is_index & pl.col("sound"))["issuer"]))

    def given(among: pl.Expr) -> pl.Expr:
        return pl.col("recovery").filter(among).drop_nans().first().over("issuer", "date")

    # A row with no quote cannot say at what recovery another row's quote is meant.
    of_quotes = given(pl.col("sound") & quoted)
    shared = pl.coalesce(of_quotes, pl.when(~quoted).then(given(pl.col("sound"))))
    recovery = pl.col("recovery").fill_nan(pl.when(is_index).then(shared)).fill_null(np.nan)
    return rows.with_columns(recovery).drop("cds", "option", "funded", "sound")


def reject_single_name_options(held: Positions) -> None:
    """Mark the options that are not on an index, once all that could show one has been read."""
    rule = (
        "is not an index, and only an option on an index has a model: if it is one, give it the "
        "type CDS index"
    )
    held.reject(held.terms.exercisable & ~held["is_index"], "issuer", rule)


def _one_spelling(indices: pl.Series) -> pl.Expr:
    """Return the issuers with each index as it is first spelt."""
    first = dict[tuple[str, ...], str]()
    titles = indices.unique(maintain_order=True)
    spelt = {title: first.setdefault(curve_key(title), title) for title in titles}
    return pl.col("issuer").replace(spelt)
