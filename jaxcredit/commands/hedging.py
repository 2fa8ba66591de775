"""The command `hedge`."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from jaxcredit.calibrate import Family
from jaxcredit.commands.fitting import credit_curves
from jaxcredit.commands.result import Folder, Result, finish
from jaxcredit.defaults import DEFAULT_INTERPOLATION
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import join, read_tables, with_treasuries
from jaxcredit.io.bonds import DEFAULT_ISSUER, Bonds
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.faults import describe
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.scheme_names import SchemeChoice
from jaxcredit.numerics.arrays import Host
from jaxcredit.positions import Positions
from jaxcredit.risk import MAX_HEDGES, TYPICAL_MOVES, Limits, best_hedge, exposures

_LARGE = 5


def hedge(
    positions: Sources,
    hedges: Sources,
    curve: CurveSource | None,
    credit: Source | None = None,
    *,
    risks: Sequence[str] | Mapping[str, float] = ("rates", "spreads"),
    scheme: SchemeChoice | None = None,
    model: Family | None = None,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Return the notional of each hedge that best cancels the risks, and the risk before and after.

    Args:
        hedges: bonds and CDS, with optional `cost_bp`, `min_notional` and `max_notional`.
        credit: by default, curves from each issuer's CDS quotes or, with none, its bond prices.
        risks: of `rates`, `spreads`, `jump_to_default` and `recovery`; `rates=100` sets the size
            of a typical move, which weighs one risk against another.
    """
    moves = _chosen(risks)
    held, offered = read_tables(positions, date), read_tables(hedges, date)
    bonds, first_hedge = join(held + offered), sum(map(len, held))
    bonds = with_treasuries(bonds)
    limits = _read_limits(bonds, bonds.rows >= first_hedge)
    bonds = bonds.usable().on_one_date()
    curves = None if curve is None else read_curves(curve, interpolation)
    issuers, warnings = credit_curves(credit, bonds, curves, scheme, model)
    warnings += curves.doubts(bonds) if curves else []
    valued = Positions.of(bonds, curves, issuers, scheme).at_market()

    long, bonds = exposures(valued), valued.bonds
    mine = bonds.rows < first_hedge
    rows = np.flatnonzero(~mine & bonds.sound)
    _check_counts(bonds, (mine & bonds.sound).sum(), len(rows))
    limits = Limits(*(column[bonds.rows[rows]] for column in limits))
    best = best_hedge(long, bonds["notional"] * mine, rows, limits, moves)
    warnings += best.warnings
    if (~bonds.terms.cds & (bonds["issuer"] == DEFAULT_ISSUER) & ~bonds["default_free"])[
        rows
    ].any():
        warnings.append(
            "hedges that name no issuer are taken as risky: mark Treasuries default_free"
        )
    if np.abs(best.notionals).sum() > _LARGE * np.abs(bonds["notional"][mine]).sum():
        warnings.append(
            f"the hedges add up to over {_LARGE} times the portfolio: give costs or bounds"
        )
    table = (
        bonds.frame[rows]
        .select("id", "issuer", "currency")
        .with_columns(
            notional=best.notionals,
            maturity=bonds.terms.maturity[rows],
            cost=limits.cost * np.abs(best.notionals),
        )
    )
    sums = pl.col("before", "after")
    totals = best.risks.group_by("risk", "currency", "hedged", maintain_order=True).agg(
        sums.sum(), sums.abs().sum().name.suffix("_gross")
    )
    tables = {
        "hedge": table.select("id", "notional", "issuer", "maturity", "currency", "cost"),
        "totals": totals,
        "hedge_risk": best.risks,
    }
    return finish(tables, bonds, out, warnings)


def _chosen(risks: Sequence[str] | Mapping[str, float]) -> dict[str, float]:
    if isinstance(risks, Mapping):
        risks = [f"{name}={move}" for name, move in risks.items()]
    moves = {}
    for word in re.findall(r"[^\s,]+", risks if isinstance(risks, str) else " ".join(risks)):
        name, _, size = word.partition("=")
        try:
            moves[name] = float(size or TYPICAL_MOVES[name])
        except (KeyError, ValueError):
            moves[name] = np.nan
        if name not in TYPICAL_MOVES or not 0 < moves[name] < np.inf:
            raise InputError(
                f"risk {word!r} is not one of {', '.join(TYPICAL_MOVES)}, with an optional "
                "positive move as in rates=100"
            )
    if not moves:
        raise InputError(f"choose at least one risk of {', '.join(TYPICAL_MOVES)}")
    return moves


def _read_limits(bonds: Bonds, is_hedge: Host) -> Limits:
    table = bonds.table.only(is_hedge)
    limits = Limits(
        table.number("cost_bp", 0) / 1e4,
        table.number("min_notional", -np.inf),
        table.number("max_notional", np.inf),
    )
    table.reject(limits.cost < 0, "cost_bp", "cannot be negative")
    table.reject(limits.lowest > limits.highest, "min_notional", "is above max_notional")
    return limits


def _check_counts(bonds: Bonds, positions: int, hedges: int) -> None:
    if not (positions and hedges):
        missing = "hedge" if positions else "position"
        raise InputError(f"no {missing} can be valued\n{describe(bonds.skipped)}".rstrip())
    if hedges > MAX_HEDGES:
        raise InputError(f"at most {MAX_HEDGES:,} hedges can be chosen among; got {hedges:,}")
