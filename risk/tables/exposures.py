"""Each instrument's risks against tradable quotes, as rows of one long table, for hedging."""

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.instruments.base import Instrument
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import Book
from jaxcredit.pricing.measures import default_value, price
from jaxcredit.risk.tables.quoted import tied_to_quotes
from jaxcredit.schemes import Scheme

RISK_KEYS = ["risk", "currency", "issuer", "seniority", "tenor"]
# A CDS at par has no rate risk, but rounding would offer a little to a large enough notional.
_ROUNDING = 1e-12


def exposures(book: Book) -> pl.DataFrame:
    """Return `row`, the `RISK_KEYS` and `amount`, per 100 of each instrument.

    Rates and recovery move with the credit quotes held. An issuer with no hazard has no credit
    risk, so a Treasury can be given either way: as `default_free`, or with a hazard of zero.
    """
    jumps = book.marked.table(_jump)
    book.keep_finite(jumps["jump"])
    risky = (jumps["survival"].to_numpy() != 1) & ~book.positions["default_free"]
    names = book.positions.frame.with_columns(
        # Bonds that share a credit curve share its ladder.
        seniority=pl.first("seniority").over("issuer", "currency", pl.lit(pl.Series(book.curve)))
    )

    def named(risk: str, rows: Host, tenor: Host | None, amount: Host) -> pl.DataFrame:
        rung, blank = pl.lit(None, pl.Float64) if tenor is None else tenor, pl.lit(None, pl.String)
        table = names[rows].select("currency", "issuer", "seniority")
        table = table.with_columns(row=rows, risk=pl.lit(risk), tenor=rung, amount=amount)
        if risk == "rates":
            return table.with_columns(issuer=blank, seniority=blank)
        if risk == "jump_to_default":
            table = table.with_columns(seniority=blank)
        return table.filter(risky[rows])

    parts = [named("jump_to_default", np.arange(len(risky)), None, jumps["jump"].to_numpy())]
    for rows, refit, quotes in tied_to_quotes(book):
        first, tenors = refit.first_order(), refit.moves.tenors[0]
        rungs = rows.repeat(len(tenors)), np.tile(tenors, len(rows))
        parts.append(named("rates", *rungs, first.dv01_refit.ravel()))
        mine = pl.DataFrame({"curve": refit.curve}).with_row_index("position")
        pairs = mine.join(pl.DataFrame({"curve": refit.owner}).with_row_index("quote"), on="curve")
        position, quote = pairs["position"].to_numpy(), pairs["quote"].to_numpy()
        cs01 = refit.cs01(refit.gradient[1][position], quote)
        parts.append(named("spreads", rows[position], quotes["tenor"].to_numpy()[quote], cs01))
        parts.append(named("recovery", rows, None, first.recovery01_refit))
    long = pl.concat(parts)
    return long.filter(book.positions.sound[long["row"]], pl.col("amount").abs() > _ROUNDING)


def _jump(instrument: Instrument, model: Model, scheme: Scheme) -> dict[str, Array]:
    model = model.prepared()
    jump = default_value(instrument, model, scheme) - price(instrument, model, scheme)
    return {"jump": jump, "survival": model.survival(30.0)}
