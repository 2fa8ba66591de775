"""The tables on indices: their skew, their adjusted names, their options and their risk by name."""

from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.tables.fits import credit_rows
from jaxcredit.calibrate.tables.indices import implied_vols
from jaxcredit.errors import Remark
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.index_option.contract import IndexOption, option_columns
from jaxcredit.instruments.index_option.premium import forward_price, forward_spread, quoting
from jaxcredit.models.base import Model
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.indices import Index
from jaxcredit.pricing.measures import default_value
from jaxcredit.risk.sensitivities.options import option_greeks
from jaxcredit.risk.tables.greeks import TOTAL_KEYS
from jaxcredit.risk.tables.look_through import name_jumps, name_ladders
from jaxcredit.schemes import Scheme

_NETTED = ["cs01", "jump_to_default"]
_AMOUNTS = ["value", "vega", "theta", "carry", "jump_to_default"]


def index_tables(book: LabelledBook, risk: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Return those that the book has a use for. `risk` has a row for each sound position."""
    if not book.positions["is_index"].any():
        return {}
    book = book.where(book.positions.sound)
    terms = book.positions.terms
    if terms.exercisable.any() and terms.optional.any():
        note = "the total vega adds that to rates, of bonds, and that to spreads, of index options"
        book.positions.table.warnings.append(Remark(f"{note}: the table options has the second"))
    tables = {"options": option_table(book)} if terms.exercisable.any() else {}
    return tables | skew_tables(book) | look_through_tables((book, risk))


def skew_tables(*books: LabelledBook) -> dict[str, pl.DataFrame]:
    """Return `skew`, by index and maturity; and `adjusted_names`, a credit table for each index."""
    if not (indices := [(book, index) for book in books for index in book.indices]):
        return {}
    skew = pl.concat(index.skew for _, index in indices if index.skew is not None)
    # Trades on their own quotes give one index several curves. The last has the most quotes.
    keys = ["index", *TOTAL_KEYS, "maturity"]
    skew = skew.unique(keys, keep="last").sort(keys)
    curves = {
        b.positions.frame.select("issuer", *TOTAL_KEYS).row(i.rows[0]): (b, i) for b, i in indices
    }
    names = pl.concat(_adjusted_names(*pair) for pair in curves.values())
    return {"skew": skew, "adjusted_names": names}


def _adjusted_names(book: LabelledBook, index: Index) -> pl.DataFrame:
    _, hazards, recoveries, _ = index.adjusted
    held = book.positions.frame[index.rows[:1]].select("date", "currency", index="issuer")
    keys = index.names.select("issuer").join(held, how="cross", maintain_order="left")
    name, step = np.nonzero(np.diff(hazards.times, prepend=0) > 0)
    steps = {"years": hazards.times[name, step], "hazard": hazards.rates[name, step]}
    rows = pl.DataFrame({"fit": name, "model": "hazard", **steps, "recovery": recoveries[name]})
    return credit_rows(keys, rows, np.ones(keys.height, bool), "").drop("scheme")


def option_table(book: LabelledBook) -> pl.DataFrame:
    """Return a row for each index option, with amounts in currency."""
    options = book.where(book.positions.terms.exercisable)
    held, more = options.positions, options.positions.terms.more
    found = options.table(_option_measures, "Options")
    implied = np.full((2, len(held)), np.nan)
    if (quoted := np.isfinite(more["premium"])).any():
        for of_price in (0, 1):
            terms = replace(
                held.terms, more={**more, "of_price": np.full(len(held), float(of_price))}
            )
            implied[of_price, quoted] = implied_vols(options.with_terms(terms).where(quoted))
    table = held.frame.with_columns(**option_columns(held.terms), premium_bp=100 * found["value"])
    table = table.select("id", "date", "option", "expiry", "premium_bp", "vol", "price_vol")
    table = table.with_columns(implied_vol=implied[0], implied_price_vol=implied[1])
    first = ["forward_price", "forward_bp", "delta", "gamma"]
    amounts = found.select(*first, pl.col(_AMOUNTS) * held["notional"] / FACE)
    return table.hstack(amounts).hstack(held.frame.select("issuer", "currency")).fill_nan(None)


def _option_measures(option: IndexOption, model: Model, scheme: Scheme) -> dict[str, Array]:
    found = option_greeks(option, model, scheme)
    forward = forward_price(option, model, scheme.recovery) - FACE * option.forward_basis
    return found._asdict() | {
        "forward_price": forward,
        "forward_bp": 1e4 * forward_spread(option, forward, *quoting(model, scheme.recovery)),
        "jump_to_default": default_value(option, model, scheme) - found.value,
    }


def look_through_tables(*valued: tuple[LabelledBook, pl.DataFrame]) -> dict[str, pl.DataFrame]:
    """Return `look_through`, the net risk by issuer; and `index_names`, by position and name.

    Each book comes with a table of its positions' own `cs01` and `jump_to_default`.
    """
    if not any(book.indices for book, _ in valued):
        return {}
    names = pl.concat(_by_name(book) for book, _ in valued if book.indices)
    keys, parts = [*TOTAL_KEYS, "issuer"], []
    for book, risk in valued:
        direct = ~book.by_name & ~book.positions["default_free"]
        parts.append(risk.filter(direct).select(*keys, pl.col(_NETTED).name.prefix("own_")))
    parts.append(names.select(*keys, pl.col(_NETTED).name.prefix("index_")))
    sums = pl.concat(parts, how="diagonal").group_by(keys, maintain_order=True).sum()
    net = {name: pl.col(f"own_{name}") + pl.col(f"index_{name}") for name in _NETTED}
    netted = sums.select(*keys, **net).hstack(sums.drop(keys))
    return {
        "look_through": netted.sort("date", "jump_to_default", maintain_order=True),
        "index_names": names,
    }


def _by_name(book: LabelledBook) -> pl.DataFrame:
    cs01 = name_ladders(book).group_by("row", "issuer").agg(cs01=pl.sum("amount"))
    pairs = name_jumps(book).rename({"amount": "jump_to_default"})
    pairs = pairs.join(cs01, ["row", "issuer"], "left", maintain_order="left")
    pairs = pairs.with_columns(pl.col("cs01").fill_null(0.0))
    held = book.positions.frame[pairs["row"]]
    amounts = pairs.select("issuer", "weight", pl.col(_NETTED) * held["notional"] / FACE)
    return held.select("id", *TOTAL_KEYS, index="issuer").hstack(amounts)
