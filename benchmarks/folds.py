"""Pricing bonds that a fit has not seen, through the commands that users call."""

import numpy as np
import polars as pl

from jaxcredit import commands
from jaxcredit.io.parsing.headers import normalise
from jaxcredit.io.readers.positions import read_positions

TURNS = 4
CURVE = ["issuer", "seniority", "date"]
_TELLING = (
    r"^(id|isin|cusip|sedol|name|issuer|seniority|date|bid|ask)$|price|yield|ytm|value|dur|accrued"
)


def read_bonds(path: str, date: str | None = None, without: str | None = None) -> pl.DataFrame:
    """Return the usable rows of a CSV file, with no column but the quote that could tell a price.

    `without` is a pattern of sectors to leave out. A bond's `turn` is its rank by maturity in its
    curve, and is blank if it has no other; its `issuer_turn` is its issuer's rank by name.
    """
    found, raw = read_positions(path, date), pl.read_csv(path, infer_schema=False)
    raw = raw.rename(normalise)[found.table.lines[found.rows] - 2]
    held = "notional" in raw or "market_value" in raw
    bonds = raw.select(c for c in raw.columns if not pl.Series([c]).str.contains(_TELLING)[0])
    bonds = bonds.with_columns(found.frame.select(*CURVE, "price", *["notional"] * held))
    if "bid" in raw:
        half = found.frame["half_spread"]
        bonds = bonds.with_columns(bid=pl.col("price") - half, ask=pl.col("price") + half)
    bonds = bonds.with_columns(id=pl.int_range(pl.len()).cast(str), maturity=found.terms.maturity)
    bonds = bonds.filter(~pl.col("sector").str.contains(without)) if without else bonds
    rank = pl.col("maturity").rank("ordinal").over(CURVE) % TURNS
    return bonds.with_columns(
        turn=pl.when(pl.len().over(CURVE) > 1).then(rank),
        issuer_turn=pl.col("issuer").rank("dense") % TURNS,
    )


def left_out(
    bonds: pl.DataFrame, curve: str, turns: str = "turn", **options: object
) -> pl.DataFrame:
    """Return each bond's `error` in the turn that hid its price, and if its interval `holds` it.

    Each turn is a calibration of its own.
    """
    found = []
    for turn in range(TURNS):
        hidden = pl.col(turns).eq_missing(turn)
        quotes = pl.when(~hidden).then(pl.col("^(price|bid|ask)$"))
        seen = bonds.with_columns(quotes) if options.get("pool") else bonds.filter(~hidden)
        credit = commands.calibrate(seen, curve, **options)["credit"]
        asked = bonds.filter(hidden)
        prices = commands.price(
            asked.drop("price", "bid", "ask", strict=False), curve, credit
        ).table
        found.append(asked.join(prices, "id"))
    table, price = pl.concat(found), pl.col("price")
    holds = price.is_between("price_low", "price_high") if "price_low" in table else None
    return table.with_columns(error=(pl.col("clean_price") - price).abs(), holds=holds)


def mean_error(table: pl.DataFrame, among: pl.DataFrame | None = None) -> float:
    """Return the mean absolute error, in points."""
    return float(
        np.mean((table if among is None else table.join(among, "id", "semi"))["error"].to_numpy())
    )
