"""Scenario results as tables: by scenario, in summary, and by position and issuer."""

from collections.abc import Sequence

import numpy as np
import polars as pl
import scipy

from jaxcredit.engine import devices
from jaxcredit.errors import InputError
from jaxcredit.instruments.index.like_names import as_listed
from jaxcredit.io.writers import as_parquet, from_parquet
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.scenarios.law import TENORS
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.scenarios.valuers import SUMS
from jaxcredit.risk.tables.tails import tails_in_full
from jaxcredit.runs.checkpoint import Tables
from jaxcredit.runs.runner import Runner

_CHUNK_VALUES = 10_000_000
_CLUSTER_CHUNKS = 32
_NETTING_GAIN = 10


def scenario_tables(
    job: Revaluation, bonds: Positions, levels: Sequence[float], runner: Runner
) -> dict[str, pl.DataFrame]:
    """Return `pnl`, `summary`, `worst`, `position_pnl` and the two tables of contributions.

    With no `levels`, as for stress scenarios, there is no summary and there are no contributions.
    Only totals are kept from the first pass. A second revalues the tail, position by position.
    """
    names = pl.Series(job.source.names)
    currencies = bonds.frame["currency"].unique(maintain_order=True)
    size = runner.start(len(names), _chunk_size(job, runner))
    spans = [(start, min(start + size, len(names))) for start in range(0, len(names), size)]
    parts = runner.resumed(_totals, job, spans, "Scenarios")
    pnl = pl.concat(from_parquet(part)["pnl"] for part in parts)
    if not (finite := pnl["pnl"].is_finite()).all():
        name = names[pnl["number"].filter(~finite)[0]]
        raise InputError(f"the scenario {name} has no finite value")
    totals = pnl.select(SUMS).to_numpy().T.reshape(len(SUMS), len(names), -1).copy()
    ratios = job.source.likelihood_ratios() if isinstance(job.source, Simulation) else None
    found = [
        tails_in_full(job, totals, currency, levels, ratios, size, runner)
        for currency in range(len(currencies))
    ]
    sums_by_name = dict(zip(SUMS, totals.reshape(len(SUMS), -1), strict=True))
    pnl = pnl.select(
        scenario=names[pnl["number"]], **sums_by_name, currency=currencies[pnl["currency"]]
    )
    pnl = pnl.cast({"defaults": pl.Int64})
    pnl = pnl if ratios is None else pnl.with_columns(weight=ratios / len(ratios))
    if job.proxied:
        pnl = pnl.with_columns(in_full=np.column_stack([own.in_full for own in found]).ravel())

    summary, contributions, worst, details = [], [], [], []
    for index, (tails, numbers, by_weights, _) in enumerate(found):
        loss, mine = -totals[0, :, index], job.currency == index
        mean = np.average(loss, weights=ratios)
        deviation = np.sqrt(np.average((loss - mean) ** 2, weights=ratios))
        sums = by_weights[mine]
        held = bonds.frame.filter(mine).select("id", "issuer", "currency")
        for k, (level, one) in enumerate(zip(map(float, levels), tails, strict=True)):
            facts = {"mean_pnl": -mean, "std_pnl": deviation, "scenarios": len(loss)}
            facts["currency"] = currencies[index]
            summary.append({"level_pct": level, **one.measures, **facts})
            var, es = -sums[:, 2 * k], -sums[:, 2 * k + 1]
            contributions.append(held.with_columns(level_pct=level, var=var, es=es))
        by_position = pl.concat(
            held.select(pl.lit(name, names.dtype).alias("scenario"), pl.all(), pnl=column)
            for name, column in zip(names[numbers], sums[:, 2 * len(tails) :].T, strict=True)
        )
        details.append(by_position)
        worst.append(_with_largest_loss(pnl[numbers * len(currencies) + index], by_position))

    by_scenario = {"worst": pl.concat(worst), "position_pnl": pl.concat(details)}
    if not levels:
        return {"pnl": pnl, **by_scenario}
    by_position = pl.concat(contributions)
    issuers = by_position.group_by("issuer", "currency", "level_pct", maintain_order=True)
    by_issuer = issuers.agg(pl.col("var", "es").sum())
    table = pl.DataFrame(summary, schema_overrides={"currency": pl.String})
    return {
        "pnl": pnl,
        "summary": table.with_columns(measure=pl.lit(job.source.measure)).fill_nan(None),
        **by_scenario,
        "contributions": by_position,
        "issuer_contributions": by_issuer.sort("level_pct", -pl.col("es"), maintain_order=True),
    }


def _chunk_size(job: Revaluation, runner: Runner) -> int:
    """Return whole batches that take a few seconds."""
    quick = job.netted + job.proxied
    in_full = sum(lot.live.sum() for k, lot in enumerate(job.lots) if k not in quick)
    work = in_full + (len(job.currency) - in_full) // _NETTING_GAIN
    size = _CHUNK_VALUES * devices.chunk_scale() // int(max(work, 250))
    if runner.cluster:
        size = min(size, job.source.count // _CLUSTER_CHUNKS)
    batch = job.quick_at_once if quick else job.at_once
    return max(size // batch, 1) * batch


def _totals(job: Revaluation, span: tuple[int, int]) -> Tables:
    """Return a row for each scenario and currency."""
    sums = job.totals(np.arange(*span))
    number, currency = np.indices(sums.shape[1:]).reshape(2, -1)
    columns = dict(zip(SUMS, sums.reshape(len(SUMS), -1), strict=True))
    table = pl.DataFrame({"number": span[0] + number, "currency": currency} | columns)
    return as_parquet({"pnl": table})


def _with_largest_loss(worst: pl.DataFrame, by_position: pl.DataFrame) -> pl.DataFrame:
    issuers = by_position.group_by("scenario", "issuer", maintain_order=True).agg(pl.sum("pnl"))
    largest = issuers.sort("pnl", maintain_order=True).unique("scenario", keep="first")
    largest = largest.rename({"issuer": "worst_issuer", "pnl": "worst_issuer_pnl"})
    return worst.join(largest, "scenario", "left", maintain_order="left")


def reverse_tables(market: Simulation, z: Host, pnl: float) -> dict[str, pl.DataFrame]:
    """Return `reverse`, how unlikely the move is, and `reverse_scenario`, the move as a stress."""
    rates, spreads = (moves.T for moves in market.law.market(market.normals(z), market.spread_vols))
    distance = np.linalg.norm(z)
    summary = {
        "scenario": "reverse",
        "pnl": pnl,
        "standard_deviations": distance,
        "probability": scipy.special.ndtr(-distance),
        "mean_rate_bp": 1e4 * rates.mean(),
        "median_hazard_scale": np.exp(np.median(spreads)),
    }
    by_tenor = pl.DataFrame({"scenario": "reverse", "tenor": TENORS, "rate_bp": 1e4 * rates[0]})
    issuers = as_listed(market.issuers)
    scales = {"scenario": "reverse", "issuer": issuers, "hazard_scale": np.exp(spreads[0])}
    by_issuer = pl.DataFrame(scales).unique("issuer", keep="first", maintain_order=True)
    moves = pl.concat([by_tenor, by_issuer], how="diagonal")
    return {"reverse": pl.DataFrame([summary]), "reverse_scenario": moves}
