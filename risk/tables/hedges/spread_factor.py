"""How each spread moves with the factor that all have in common, and how much it moves alone."""

import numpy as np
import polars as pl

from jaxcredit.errors import InputError, listing
from jaxcredit.instruments.index.like_names import UNLISTED_NAMES
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.names import folded, matched
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.tables.hedges.typical_losses import Risks
from jaxcredit.risk.tables.history import past_spreads

FEWEST_MOVES = 20
_KEYS = ["currency", "issuer"]


def by_level(risks: pl.DataFrame, correlation: float) -> pl.DataFrame:
    """Add each spread's `common` and `specific` moves, as multiples of the typical move.

    Together they are in proportion to its level, and the book's mean spread makes the typical move.
    """
    level = pl.col("spread").clip(0)
    weight = pl.col("before").abs() * level.is_not_null()
    mean = ((weight * level).sum() / weight.sum()).fill_nan(level.mean()).over("currency")
    alone = pl.when("is_index").then(UNLISTED_NAMES**-0.5).otherwise(1)
    return risks.with_columns(
        per_spread=np.sqrt(correlation) / mean,
        common=level / mean * np.sqrt(correlation),
        specific=level / mean * np.sqrt(1 - correlation) * alone,
    )


def by_history(
    risks: pl.DataFrame, credit: CreditCurves, index: Positions
) -> tuple[pl.DataFrame, list[str]]:
    """Scale the moves `by_level` to a regression of each issuer's past changes on the index's."""
    title, changes = index["issuer"][0], _changes(credit.past or credit, index)
    own = changes.filter(name=folded(pl.lit(title)))
    own = own.select("date", "spread", x="change")
    if (count := own["x"].count()) < FEWEST_MOVES or not own["x"].std():
        raise InputError(
            f"--betas history needs {FEWEST_MOVES} moves of {title}, in --credit or in a panel "
            "of its quotes, up to the date; "
            f"it has {count}" + ", and all are the same" * (count >= FEWEST_MOVES)
        )
    x, y = pl.col("x"), pl.col("change")
    beta = pl.cov(x, y) / x.var()
    pairs = changes.join(own.drop("spread"), "date").drop_nulls(["x", "change"]).group_by("name")
    fits = pairs.agg(pl.len(), beta=beta, alone=(y.var() / x.var() - beta**2).clip(0).sqrt())
    fits = fits.filter(pl.col("len") >= FEWEST_MOVES).drop("len").fill_nan(None)
    found = matched(risks.with_columns(name=folded(pl.col("issuer"))), fits, ["name"], "left")
    unit = pl.col("per_spread") * own.sort("date")["spread"][-1]
    unknown = found.filter(pl.col("beta").is_null(), risk="spreads")
    lacking = unknown["issuer"].unique(maintain_order=True)
    note = f"have under {FEWEST_MOVES} past moves, so their spreads move by their level"
    scaled = found.with_columns(
        common=(unit * pl.col("beta")).fill_null(pl.col("common")),
        specific=(unit * pl.col("alone")).fill_null(pl.col("specific")),
    )
    warnings = [f"{listing(lacking.to_list(), 'issuer')} {note}"] if len(lacking) else []
    return scaled.select(risks.columns), warnings


def beta_table(risks: Risks, hedges: Positions) -> dict[str, pl.DataFrame]:
    """Return `betas`: how far each issuer held moves, for 1 bp on the first index offered."""
    spreads = (risks.table["risk"] == "spreads").to_numpy()
    if "common" not in risks.table or not (index := np.flatnonzero(hedges["is_index"])).size:
        return {}
    table, own = risks.table.filter(spreads), risks.unit[spreads, index[0]]
    weight = pl.col("before").abs() / pl.col("before").abs().sum()
    held = table.filter(pl.col("before") != 0).group_by(_KEYS, maintain_order=True)
    betas = held.agg(
        cs01=pl.sum("before"),
        spread_bp=1e4 * (weight * pl.col("spread")).sum(),
        beta=(weight * pl.col("common")).sum() * own.sum() / (table["common"] * own).sum(),
    )
    return {"betas": betas.fill_nan(None)}


def _changes(credit: CreditCurves, index: Positions) -> pl.DataFrame:
    """Return each issuer's change in spread, by the credit triangle, from each date to the next."""
    past = credit.keys.with_row_index().filter(credit.settings["model"] == "hazard")
    past = past.filter(pl.col("date") <= index.frame["date"][0])
    spreads = past_spreads(credit, past["index"].to_numpy().astype(int))
    past = past.with_columns(spread=spreads, day=pl.col("date").rank("dense")).sort("date")
    change = pl.when(pl.col("day").diff() == 1).then(pl.col("spread").diff())
    past = past.with_columns(change=change.over("seniority", *_KEYS), name=folded(pl.col("issuer")))
    return past.group_by("name", "date").agg(pl.mean("spread", "change"))
