"""The tables of Greeks against quotes."""

import numpy as np
import polars as pl

from jaxcredit.calibrate.tables.calibration import Calibration
from jaxcredit.engine.devices import side_by_side
from jaxcredit.instruments.base import FACE
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.risk.tables.greeks import TOTAL_KEYS
from jaxcredit.risk.tables.quoted import tied_to_quotes


def refit_tables(
    book: LabelledBook, tables: dict[str, pl.DataFrame], fits: Calibration | None = None
) -> dict[str, pl.DataFrame]:
    """Return `risk` and `totals` with the refit Greeks added, and the ladders against quotes."""
    frame, valued = book.positions.frame, book.positions.sound
    measures, ladders, quotes = [], [], []
    for rows, refit, names in tied_to_quotes(book, fits):
        gammas, slopes = side_by_side(refit.gammas, refit.first_order)
        first, size = slopes._asdict(), book.positions["notional"][rows] / FACE
        columns = {k: v.sum(axis=1) if v.ndim > 1 else v for k, v in first.items()} | gammas
        measures.append(pl.DataFrame({"row": rows} | {k: size * v for k, v in columns.items()}))
        tenors = refit.moves.tenors[0]
        rungs = {k: (size[:, None] * first[k]).ravel() for k in ("dv01_par", "dv01_refit")}
        places = {"row": rows.repeat(len(tenors)), "tenor": np.tile(tenors, len(size))}
        ladders.append(pl.DataFrame(places | rungs))
        by_quote = names.with_columns(cs01_refit=refit.quote_ladder(size * valued[rows]))
        quotes.append(by_quote.drop_nulls("tenor"))

    greeks = pl.concat(measures).sort("row").drop("row").filter(valued)
    risk = tables["risk"].hstack(greeks)
    totals = risk.group_by(TOTAL_KEYS, maintain_order=True).agg(pl.col(greeks.columns).sum())
    ladder = pl.concat(ladders).sort("row", "tenor")
    names = frame[ladder["row"]].select("id", "date", "issuer", "currency")
    ladder = ladder.hstack(names).filter(valued[ladder["row"]])
    ladder = ladder.select("id", "date", "tenor", *rungs, "issuer", "currency")
    by_tenor = ladder.group_by(*TOTAL_KEYS, "tenor").agg(pl.col(list(rungs)).sum())
    by_quote = pl.concat(quotes, how="vertical_relaxed")
    if fits and fits.pooled:
        # A CDS moves its own curve, and through the pool the others.
        by_quote = by_quote.group_by(pl.exclude("cs01_refit"), maintain_order=True).sum()
    return {
        "risk": risk.fill_nan(None),
        "totals": tables["totals"].hstack(totals.drop(TOTAL_KEYS)).fill_nan(None),
        "par_ladder": ladder,
        "par_ladder_totals": by_tenor.sort(*TOTAL_KEYS, "tenor"),
        "quote_ladder": by_quote,
    }
