"""The notionals of some hedges that best cancel a portfolio's risks.

With r the risks after hedging, each scaled to the loss on a typical move, the notionals n minimise
|r| + Σ cost |n|. So a hedge is bought as long as it removes more typical loss than it costs.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl
import scipy

from jaxcredit.dynamics import tenor_correlation
from jaxcredit.instruments.cashflows import FACE
from jaxcredit.numerics.arrays import Host

from .exposures import RISK_KEYS

TYPICAL_MOVES = {"rates": 50.0, "spreads": 50.0, "jump_to_default": 0.05, "recovery": 10.0}
"""In each Greek's own unit: basis points, a share of the loss, and points of recovery."""

MAX_HEDGES = 2_000
_REMAINDER = 0.1
# A ladder's total also counts by itself, this many times over, so that it is cancelled first.
_PARALLEL_WEIGHT = 10.0
_MAX_ROUNDS = 40
# Among hedges that do equally well, this prefers small notionals to large offsetting ones.
_RIDGE = 1e-4


class Limits(NamedTuple):
    """Each hedge's cost, as a share of its notional, and the bounds on that notional."""

    cost: Host
    lowest: Host
    highest: Host


class Hedge(NamedTuple):
    """The notionals, each risk before and after, and a warning for each kind that remains."""

    notionals: Host
    risks: pl.DataFrame
    warnings: list[str]


def best_hedge(
    exposures: pl.DataFrame, held: Host, hedges: Host, limits: Limits, moves: Mapping[str, float]
) -> Hedge:
    """Solve for the rows `hedges` of the exposures, given the notionals `held` of every row."""
    risks = (
        exposures.select(RISK_KEYS)
        .unique()
        .with_columns(
            order=pl.col("risk").replace_strict({name: i for i, name in enumerate(TYPICAL_MOVES)})
        )
    )
    risks = risks.sort("order", *RISK_KEYS).drop("order")
    long = exposures.join(risks.with_row_index(), RISK_KEYS, nulls_equal=True)
    index, row, amount = (long[name].to_numpy() for name in ("index", "row", "amount"))
    before = np.bincount(index, amount * held[row] / FACE, risks.height)
    unit, offered = np.zeros((risks.height, len(hedges))), np.isin(row, hedges)
    np.add.at(unit, (index[offered], np.searchsorted(hedges, row[offered])), amount[offered] / FACE)

    scaled, kinds = _typical_losses(risks, np.column_stack([before, unit]), moves)
    target, matrix = scaled[:, 0], scaled[:, 1:]
    notionals = _cheapest(matrix, target, limits)
    free = Limits(0 * limits.cost, np.full(len(hedges), -np.inf), np.full(len(hedges), np.inf))
    warnings, whole = [], max(_norm(target[kinds != ""]), 1e-300)
    left, least = (target + matrix @ n for n in (notionals, _solve(matrix, target, free, 1.0)))
    for kind in moves:
        share, unspanned = (_norm(risk[kinds == kind]) / whole for risk in (left, least))
        if share > _REMAINDER:
            cause = "the hedges cannot span" if unspanned > _REMAINDER else "costs or bounds leave"
            warnings.append(
                f"{cause} the {kind} risk: {share:.0%} of the typical loss remains in it"
            )
    table = risks.with_columns(
        before=before, after=before + unit @ notionals, hedged=pl.col("risk").is_in(list(moves))
    )
    return Hedge(notionals, table, warnings)


def _typical_losses(
    risks: pl.DataFrame, amounts: Host, moves: Mapping[str, float]
) -> tuple[Host, Host]:
    """Return the chosen risks as losses on independent typical moves, and the kind of each.

    The rungs of a ladder move together, so that a hedge counts against its neighbours too. The
    extra row for its total has no kind.
    """
    rows, kinds = [np.zeros((0, amounts.shape[1]))], []
    for ladder in risks.with_row_index().partition_by(RISK_KEYS[:-1]):
        if (kind := ladder["risk"][0]) not in moves:
            continue
        part = moves[kind] * amounts[ladder["index"]]
        if ladder["tenor"][0] is not None:
            factor = scipy.linalg.cholesky(tenor_correlation(ladder["tenor"].to_numpy()))
            rows.append(_PARALLEL_WEIGHT * part.sum(axis=0, keepdims=True))
            kinds.append("")
            part = factor @ part
        rows.append(part)
        kinds += [kind] * len(part)
    return np.vstack(rows), np.array(kinds, dtype=str)


def _cheapest(matrix: Host, target: Host, limits: Limits) -> Host:
    """Minimise |r| + cost, as a sequence of |r|² / (2 s) + cost with s the last |r|."""
    last = _norm(target)
    for _ in range(_MAX_ROUNDS if limits.cost.any() else 1):
        notionals = _solve(matrix, target, limits, last)
        left = _norm(target + matrix @ notionals)
        if not 1e-6 * _norm(target) < left < 0.999 * last:
            break
        last = left
    return notionals


def _solve(matrix: Host, target: Host, limits: Limits, risk: float) -> Host:
    """Minimise |r|² / (2 risk) + cost. A hedge with a cost splits into a purchase and a sale."""
    size, norms = _norm(target) or 1.0, np.linalg.norm(matrix, axis=0)
    costly = np.flatnonzero(limits.cost > 0)
    hedge = np.append(np.arange(len(norms)), costly)
    lowest, highest, slope = (
        limits.lowest[hedge],
        limits.highest[hedge],
        limits.cost[hedge] * risk / size,
    )
    sales = slice(len(norms), None)
    lowest[costly], highest[costly] = np.maximum([lowest[costly], highest[costly]], 0)
    lowest[sales], highest[sales] = np.minimum([lowest[sales], highest[sales]], 0)
    slope[sales] *= -1

    # The floor keeps a hedge that has almost no risk, such as a bill, from being bought in bulk.
    scale = size / np.maximum(norms, 0.1 * norms.max(initial=0) or 1)[hedge]
    result, open_ = lowest.copy(), lowest < highest
    columns = matrix[:, hedge] * scale / size
    fixed = columns[:, ~open_] @ (lowest / scale)[~open_]
    if open_.any():
        # Completing the square folds the linear cost into the ridge.
        solution = scipy.optimize.lsq_linear(
            np.vstack([columns[:, open_], _RIDGE * np.eye(open_.sum())]),
            np.append(-target / size - fixed, -(slope * scale / size / _RIDGE)[open_]),
            ((lowest / scale)[open_], (highest / scale)[open_]),
            method="bvls",
            tol=1e-14,
        )
        result[open_] = np.clip(solution.x * scale[open_], lowest[open_], highest[open_])
    return np.bincount(hedge, result)


def _norm(vector: Host) -> float:
    return float(np.linalg.norm(vector))
