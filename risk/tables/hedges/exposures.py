"""Each instrument's risks against tradable quotes, as rows of one long table, for hedging."""

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.instruments.base import Instrument
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.names import matched
from jaxcredit.pricing.measures import default_value, price
from jaxcredit.risk.tables.look_through import name_jumps, name_ladders
from jaxcredit.risk.tables.quoted import spread_ladder, tied_to_quotes
from jaxcredit.schemes import Scheme

RISK_KEYS = ["risk", "currency", "issuer", "seniority", "tenor"]
# A CDS at par has no rate risk, but rounding would offer a little to a large enough notional.
_ROUNDING = 1e-12


def exposures(book: LabelledBook) -> pl.DataFrame:
    """Return `row`, the `RISK_KEYS`, `amount` per 100, any par `spread`, and whether it `is_index`.

    Rates and recovery move with the credit quotes held. An issuer with no hazard has no credit
    risk, so a Treasury can be given either way: as `default_free`, or with a hazard of zero.
    An index whose constituents are known has their risks of spread and default, not its own.
    """
    jumps = book.marked.table(_jump)
    book.keep_finite(jumps["jump"])
    risky = (jumps["survival"].to_numpy() != 1) & ~book.positions["default_free"]
    names = book.positions.frame.with_columns(
        # Bonds that share a credit curve share its ladder.
        seniority=pl.first("seniority").over("issuer", "currency", pl.lit(pl.Series(book.curve)))
    )

    def named(
        risk: str, rows: Host, tenor: Host | None, amount: Host, **more: Host
    ) -> pl.DataFrame:
        rung, blank = pl.lit(None, pl.Float64) if tenor is None else tenor, pl.lit(None, pl.String)
        table = names[rows].select("currency", "issuer", "seniority", "is_index")
        table = table.with_columns(row=rows, risk=pl.lit(risk), tenor=rung, amount=amount, **more)
        if risk == "rates":
            return table.with_columns(issuer=blank, seniority=blank)
        if risk == "jump_to_default":
            table = table.with_columns(seniority=blank)
        return table.filter((risky & (~book.by_name | (risk == "recovery")))[rows])

    parts = [named("jump_to_default", np.arange(len(risky)), None, jumps["jump"].to_numpy())]
    for quoted in tied_to_quotes(book):
        (rows, refit, _), ladder = quoted, spread_ladder(quoted)
        first, tenors = refit.first_order(), refit.moves.tenors[0]
        rungs = rows.repeat(len(tenors)), np.tile(tenors, len(rows))
        parts.append(named("rates", *rungs, first.dv01_refit.ravel()))
        place, tenor, spread, amount = (column.to_numpy() for column in ladder)
        parts.append(named("spreads", place, tenor, amount, spread=spread))
        parts.append(named("recovery", rows, None, first.recovery01_refit))
    if book.indices:
        parts += [_of_names("spreads", name_ladders(book), names)]
        parts += [_of_names("jump_to_default", name_jumps(book).drop("weight"), names)]
    long = pl.concat(parts, how="diagonal_relaxed")
    return long.filter(book.positions.sound[long["row"]], pl.col("amount").abs() > _ROUNDING)


def _of_names(risk: str, found: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    """A name's spreads net with those of the one seniority that the book has of it."""
    table = found.with_columns(
        positions["currency"][found["row"]], risk=pl.lit(risk), is_index=False
    )
    held = positions.select("issuer", "currency", "seniority").unique()
    held = held.unique(["issuer", "currency"], keep="none")
    return matched(table, held, ["issuer", "currency"], "left") if risk == "spreads" else table


def _jump(instrument: Instrument, model: Model, scheme: Scheme) -> dict[str, Array]:
    model = model.prepared()
    jump = default_value(instrument, model, scheme) - price(instrument, model, scheme)
    return {"jump": jump, "survival": model.survival(30.0)}
