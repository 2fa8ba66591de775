"""Greeks of positions, in currency, and their totals by date and currency."""

import polars as pl
from jaxtyping import Array

from jaxcredit.instruments.cashflows import FACE, CashFlows
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.positions import Positions
from jaxcredit.schemes import Scheme

from .greeks import BASIS_POINT, Greeks, greeks, ladders

_TOTAL_KEYS = ["date", "currency"]
_NAMES = ["issuer", "seniority", "currency", "notional"]
_GAMMAS = [name for name in Greeks._fields if name.startswith("gamma")]
_MEASURES = [
    "value",
    "dv01",
    "intensity01",
    "recovery01",
    "duration",
    "convexity",
    "jump_to_default",
]
_RELATIVE = {
    "duration": -pl.col("dv01") / pl.col("value") / BASIS_POINT,
    "convexity": pl.col("gamma_rate") / pl.col("value") / BASIS_POINT**2,
}


def risk_tables(positions: Positions) -> dict[str, pl.DataFrame]:
    """Return `risk`, `totals`, and each ladder by position and in total."""
    per_face = positions.table(_greeks, "Greeks").with_columns(**_RELATIVE)
    finite = positions.keep_finite(per_face["value"])
    held = positions.bonds.frame.select("id", "date", *_NAMES).hstack(per_face)
    held = held.with_columns(pl.col(Greeks._fields) * pl.col("notional") / FACE).filter(finite)

    totals = held.group_by(_TOTAL_KEYS, maintain_order=True).agg(
        pl.len().alias("positions"), pl.col("notional", *Greeks._fields).sum()
    )
    # A book that nets to nothing has no duration.
    totals = totals.with_columns(
        **{k: pl.when(pl.col("value") != 0).then(v) for k, v in _RELATIVE.items()}
    )
    tables = {
        "risk": held.select("id", "date", *_MEASURES, *_GAMMAS, *_NAMES).fill_nan(None),
        "totals": totals.select(*_TOTAL_KEYS, "positions", "notional", *_MEASURES, *_GAMMAS),
    }

    rungs = list(positions.map(ladders, "Ladders"))
    for name, greek, parts in [
        ("rate_ladder", "dv01", [(rows, r.rate_tenors, r.dv01) for rows, r in rungs]),
        (
            "hazard_ladder",
            "intensity01",
            [(rows, r.hazard_tenors, r.intensity01) for rows, r in rungs],
        ),
    ]:
        ladder = tables[name] = _ladder(positions.bonds.frame, finite, parts, greek)
        total = ladder.group_by(*_TOTAL_KEYS, "tenor").agg(pl.col(greek).sum())
        tables[f"{name}_totals"] = total.sort(*_TOTAL_KEYS, "tenor")
    return tables


def _greeks(bond: CashFlows, model: Model, scheme: Scheme) -> dict[str, Array]:
    return greeks(bond, model, scheme)._asdict()


def _ladder(
    bonds: pl.DataFrame, valued: Host, parts: list[tuple[Host, Host, Host]], greek: str
) -> pl.DataFrame:
    """Return a row for each position and tenor; a padded curve's repeated tenors are added up."""
    rungs = pl.concat(
        pl.DataFrame(
            {"row": rows.repeat(tenors.shape[1]), "tenor": tenors.ravel(), greek: values.ravel()}
        )
        for rows, tenors, values in parts
    )
    rungs = rungs.group_by("row", "tenor").sum().sort("row", "tenor")
    rows = rungs["row"].to_numpy()
    table = bonds[rows].select(
        "id",
        "date",
        rungs["tenor"],
        (rungs[greek] * pl.col("notional") / FACE).alias(greek),
        "issuer",
        "currency",
    )
    return table.filter(valued[rows])
