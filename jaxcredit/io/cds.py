"""The rows of a table that are credit default swaps: trades, and quotes to calibrate to."""

import dataclasses
import re

import numpy as np
import polars as pl

from jaxcredit.instruments.cds import CASH_SETTLEMENT_DAYS, standard_maturity
from jaxcredit.instruments.terms import Terms
from jaxcredit.io import headers
from jaxcredit.io.names import folded
from jaxcredit.io.table import Table
from jaxcredit.io.tenors import read_tenors
from jaxcredit.numerics.arrays import Host

_MARKS = ("coupon_bp", "spread_bp", "quoted_spread_bp", "upfront_pct")
_TENOR_COLUMN = re.compile(r"(?:(?:cds_)?(?:par_)?spread_?)?(\d+_?[my])(?:_spread)?(?:_bp)?")


def as_contracts(table: Table) -> Table:
    """Give a table of CDS alone its usual names, and one row for each tenor that has a column."""
    wide = {name: m[1].upper() for name in table.header if (m := _TENOR_COLUMN.fullmatch(name))}
    table.rename({"quoted_spread_bp": headers.CDS["quoted_spread_bp"]})
    if "quoted_spread_bp" in table and (table.number("coupon", 0) >= 25).all():
        table.rename({"coupon_bp": ["coupon"]})
    if "coupon" in table or not (
        wide or any(name in table for name in (*_MARKS, *headers.CDS["spread_bp"]))
    ):
        return table
    table.rename(headers.CDS | {"coupon_bp": ["cds_coupon"]})
    if "running_coupon" in table and "coupon_bp" not in table:
        # Markit gives this one as a decimal.
        given = table.number("running_coupon", np.nan)
        in_bp = pl.Series(np.where(given < 1, np.round(1e4 * given, 8), given)).fill_nan(None)
        table.put("coupon_bp", in_bp.cast(pl.String).str.strip_suffix(".0"))
    if wide and "spread_bp" not in table:
        table = table.melt(wide, "tenor", "spread_bp")
        name = table.cells("id").fill_null(table.cells("issuer")).fill_null("")
        table.put("id", name + " " + table.cells("tenor"))
    return table


def contract_rows(table: Table) -> Host:
    """Return which rows are CDS: those with a term or a quote of one, and no bond's coupon."""
    if "coupon" not in table and "margin_bp" not in table:
        return np.full(len(table), any(name in table for name in _MARKS))
    # Beside a bond's maturity, a spread alone is more likely the bond's own.
    marked = ~(table.blank("coupon_bp") & table.blank("upfront_pct"))
    spread = ~(table.blank("spread_bp") & table.blank("quoted_spread_bp"))
    marked |= spread & table.blank("maturity") & ~table.blank("tenor")
    standard = (
        table.cells("coupon").is_in(["100", "500", "100.0", "500.0"]).fill_null(False).to_numpy()
    )
    standard = standard | (~table.blank("quoted_spread_bp") & table.blank("price"))
    mixed = (marked | (spread & standard)) & ~table.blank("coupon")
    table.reject(mixed, "coupon", "is for bonds: give the premium of a CDS as coupon_bp")
    return marked & table.blank("coupon")


def read_contracts(table: Table, terms: Terms) -> tuple[Terms, dict[str, Host]]:
    """Return `terms` with its CDS filled in; and `spread`, `upfront`, `tenor` and `quoted`."""
    mine, size = terms.cds, len(table)
    if not mine.any():
        blank = dict.fromkeys(["spread", "upfront", "tenor"], np.full(size, np.nan))
        return terms, blank | {"quoted": mine}
    table.need("maturity", "tenor")
    own = table.only(mine)
    coupon, spread = own.basis_points("coupon_bp"), own.basis_points("spread_bp")
    quoted = own.basis_points("quoted_spread_bp")
    own.reject(quoted < 0, "quoted_spread_bp", "cannot be negative")
    by_quoted = np.isnan(spread) & ~np.isnan(quoted)
    spread = np.where(by_quoted, quoted, spread)
    own.reject(coupon < 0, "coupon_bp", "cannot be negative")
    own.reject(spread < 0, "spread_bp", "cannot be negative")
    upfront = own.number("upfront_pct", np.nan, percent=True) / 100
    own.reject(np.abs(upfront) >= 1, "upfront_pct", "must be between -100 and 100")
    unpriced = mine & np.isnan(coupon) & (np.isnan(spread) | ~np.isnan(upfront))
    own.reject(
        unpriced,
        "coupon_bp" if "coupon_bp" in own or "spread_bp" not in own else "spread_bp",
        "is needed",
    )

    by_tenor = mine & np.isnat(terms.maturity)
    tenor = read_tenors(own, "tenor", by_tenor)
    quarters = np.nan_to_num(4 * tenor)
    odd = by_tenor & (np.abs(quarters - np.rint(quarters)) > 1e-6)
    own.reject(odd, "tenor", "must be a whole number of quarters; or give a maturity")
    own.reject(mine & np.isnat(terms.date), "date", "is needed: add the column, or give --date")
    by_tenor &= (quarters > 0) & (quarters < 1e4) & ~np.isnat(terms.date)
    maturity = terms.maturity.copy()
    months = 3 * np.rint(quarters[by_tenor]).astype(int)
    maturity[by_tenor] = standard_maturity(terms.date[by_tenor], months)
    terms = dataclasses.replace(
        terms,
        # A quote with no coupon is a contract at its par spread.
        coupon=np.where(mine, np.where(np.isnan(coupon), spread, coupon), terms.coupon),
        maturity=maturity,
        settle_days=np.where(mine, CASH_SETTLEMENT_DAYS, terms.settle_days),
    )
    tenor = np.where(by_tenor, tenor, np.nan)
    return terms, {"spread": spread, "upfront": upfront, "tenor": tenor, "quoted": by_quoted}


def match_keys(frame: pl.DataFrame, cds: Host) -> pl.DataFrame:
    """Give each CDS the seniority and currency of its issuer's bonds, where it can only mean those.

    A blank takes the one value that the bonds have. Senior unsecured debt may be left unnamed.
    """
    swap, rank = pl.col("cds"), pl.col("seniority")
    senior = (folded(rank) == "senior unsecured").fill_null(True)

    def agreed(key: str, among: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
        values = pl.col(key).filter(among)
        return swap & (values.n_unique() == 1).over("issuer"), values.first().over("issuer")

    one_currency, currency = agreed("currency", ~swap)
    one_rank, only_rank = agreed("seniority", ~swap)
    one_senior, senior_rank = agreed("seniority", ~swap & senior)
    matched = frame.with_columns(cds=cds).with_columns(
        pl.col("currency").fill_null(pl.when(one_currency).then(currency)),
        seniority=pl.when(one_rank & rank.is_null())
        .then(only_rank)
        .when(one_senior & senior)
        .then(senior_rank)
        .otherwise(rank),
    )
    return matched.drop("cds")
