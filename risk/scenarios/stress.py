"""Stress scenarios, from a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.errors import InputError
from jaxcredit.io import headers
from jaxcredit.io.bonds import Bonds
from jaxcredit.io.faults import some
from jaxcredit.io.file import Source, as_file
from jaxcredit.io.lookup import distinct
from jaxcredit.io.names import folded
from jaxcredit.io.table import Table
from jaxcredit.io.tenors import read_tenors, tenor_name
from jaxcredit.numerics.arrays import Host

from .sleeves import LEAST_LOSS, Shock, Sleeve, between

_STANDARD = Path(__file__).parent / "standard.csv"
_MOVES = ("rate_bp", "hazard_bp", "spread_bp", "hazard_scale", "recovery_shift", "default")
_REMARKS = ("note", "notes", "comment", "description", "date", "")
_KEYS = ("id", "issuer", "seniority", "currency")
_USUAL_SELECTORS = ("sector", "industry", "rating", "country", "region", "group")
_NEAR = 1.3


class _Move(NamedTuple):
    """One column of the rows that share a scenario and a selection; a parallel one has no tenor."""

    column: str
    selection: int
    tenors: Host
    sizes: Host

    def at(self, times: Host) -> Host:
        """Return the move at each node: joined by straight lines, or one tenor's at its nearest."""
        if len(self.tenors) != 1:
            return (
                between(self.tenors, times) @ self.sizes
                if self.tenors.size
                else self.sizes[0] + 0 * times
            )
        distance = np.abs(np.log(times / self.tenors[0]))
        return np.asarray(self.sizes[0] * (distance == distance.min(axis=1, keepdims=True)))


@dataclass(frozen=True)
class Stress:
    """The `moves` of each scenario, and whether each position is in each of their `selections`."""

    titles: list[str]
    moves: list[list[_Move]]
    selections: Host
    measure: str = "none: each stress scenario counts as equally likely"
    independent: None = None

    @property
    def names(self) -> pl.Series:
        return pl.Series(self.titles)

    @property
    def hazards_by_tenor(self) -> bool:
        """Whether any hazard moves by tenor."""
        return any(m.tenors.size and m.column != "rate_bp" for row in self.moves for m in row)

    def shocks(self, numbers: Host, sleeves: Sequence[Sleeve]) -> list[Shock]:
        return [self._shock(numbers, sleeve) for sleeve in sleeves]

    def doubts(self, sleeves: Sequence[Sleeve]) -> list[str]:
        """Return a warning if a lone tenor moves a node that is not near it."""
        lone = {
            (m.column == "rate_bp", m.tenors[0])
            for r in self.moves
            for m in r
            if m.tenors.size == 1
        }
        far = [
            tenor_name(tenor)
            for rate, tenor in sorted(lone)
            for sleeve in sleeves
            for times in [sleeve.rate_times if rate else sleeve.hazard_times[sleeve.risky]]
            if (np.abs(np.log(times / tenor)).min(axis=1) > np.log(_NEAR)).any()
        ]
        return [f"some curves have no node near {some(far)}, so their nearest moves"] if far else []

    def _shock(self, numbers: Host, sleeve: Sleeve) -> Shock:
        chosen, (units, steps) = self.selections[:, sleeve.first], sleeve.hazards.shape
        selective = any(
            m.column == "rate_bp" and not chosen[m.selection].all() for r in self.moves for m in r
        )
        rows = units if selective else len(sleeve.rate_times)
        rates = np.zeros((len(numbers), rows, sleeve.rate_times.shape[1]))
        scale, shift = np.ones((len(numbers), units, steps)), np.zeros((len(numbers), units, steps))
        recovery, default = np.zeros((2, len(numbers), units))
        # The credit triangle: a spread is the hazard times the loss given default.
        per_spread = 1 / np.maximum(1 - sleeve.recovery, LEAST_LOSS)[:, None]
        for row, number in enumerate(numbers):
            for move in self.moves[number]:
                mine = chosen[move.selection]
                if move.column == "rate_bp":
                    rates[row] += mine[:rows, None] * move.at(sleeve.rate_times) / 1e4
                elif move.column == "hazard_scale":
                    scale[row] *= 1 + mine[:, None] * move.at(sleeve.hazard_times)
                elif move.column in ("hazard_bp", "spread_bp"):
                    unit = per_spread if move.column == "spread_bp" else 1
                    shift[row] += mine[:, None] * unit * move.at(sleeve.hazard_times) / 1e4
                else:
                    (default if move.column == "default" else recovery)[row] += mine * move.sizes[0]
        return sleeve.shock(rates, scale, shift, recovery, default > 0)


def read_stress(source: Source, bonds: Bonds) -> tuple[Stress, pl.DataFrame, list[str]]:
    """Return the scenarios, a column that tells apart the positions they do, and any warnings."""
    shipped = isinstance(given := as_file(source).source, str) and given == "standard"
    table = Table(
        _STANDARD if shipped else source, "scenarios", {key: headers.BONDS[key] for key in _KEYS}
    )
    table.need("scenario")
    table.need(*_MOVES)
    table.reject(table.blank("scenario"), "scenario", "is needed on every row")
    tenor, sizes = read_tenors(table, "tenor", needed=False), _read_sizes(table)
    for column in ("recovery_shift", "default"):
        moved = np.nan_to_num(sizes[column]) != 0
        table.reject(moved & ~np.isnan(tenor), column, "takes no tenor: give it a row of its own")
    table.stop_at_faults()

    selections, selection, warnings = _select(table, bonds)
    warnings += table.notes
    titles, number = distinct(table.names("scenario").to_frame())
    long = pl.DataFrame({"number": number, "selection": selection, "tenor": tenor, **sizes})
    long = long.fill_nan(None).unpivot(index=["number", "selection", "tenor"]).drop_nulls("value")
    keys = ["number", "selection", "variable"]
    value = pl.col("value")
    together = (
        pl.when(pl.first("variable") == "hazard_scale")
        .then((1 + value).product() - 1)
        .otherwise(value.sum())
    )
    sloped = (
        long.drop_nulls("tenor").group_by(*keys, "tenor").agg(value=together).sort(*keys, "tenor")
    )
    sloped = sloped.group_by(keys, maintain_order=True).agg("tenor", "value")
    parallel = long.filter(pl.col("tenor").is_null()).select(*keys, "value")
    moves: list[list[_Move]] = [[] for _ in range(titles.height)]
    for index, chosen, column, tenors, values in [
        *sloped.rows(),
        *((*key, [], [value]) for *key, value in parallel.rows()),
    ]:
        moves[index].append(_Move(column, chosen, np.array(tenors), np.array(values)))
    alike = np.unique(selections, axis=1, return_inverse=True)[1]
    return (
        Stress(titles["scenario"].to_list(), moves, selections),
        pl.DataFrame({"selected": alike}),
        warnings,
    )


def _read_sizes(table: Table) -> dict[str, Host]:
    sizes = {name: table.basis_points(name) * 1e4 for name in _MOVES[:3]}
    scale, recovery = table.number("hazard_scale", np.nan), table.number("recovery_shift", np.nan)
    signed = table.cells("hazard_scale").str.starts_with("+").fill_null(False).to_numpy()
    table.reject(signed, "hazard_scale", "is a factor: write 1.5 for a rise of 50%")
    for name, size in sizes.items():
        if 0 < np.abs(np.nan_to_num(size)).max() < 0.1:
            table.notes.append(f"every {name} in {table.name} is under 0.1: write 100 for 1%")
    table.reject(scale < 0, "hazard_scale", "cannot be negative")
    table.reject(np.abs(recovery) > 1, "recovery_shift", "must be a decimal, as in -0.1 or -10%")
    table.reject(np.abs(sizes["rate_bp"]) > 1e4, "rate_bp", "must be within 10,000 bp")
    default = np.where(table.flag("default"), 1.0, np.nan)
    return sizes | {"hazard_scale": scale - 1, "recovery_shift": recovery, "default": default}


def _select(table: Table, bonds: Bonds) -> tuple[Host, Host, list[str]]:
    """Return the positions in each distinct selection, each row's selection, and warnings."""
    others = [
        name for name in table.header if name not in ("scenario", "tenor", *_MOVES, *_REMARKS)
    ]
    others = [name for name in others if not table.blank(name).all()]
    held = {name: bonds.table.cells(name)[bonds.rows] for name in others if name in bonds.table}
    held |= {name: bonds.frame[name].cast(pl.String) for name in others if name in _KEYS}
    unknown = [name for name in others if name not in held]
    if lacking := [name for name in unknown if name in _USUAL_SELECTORS]:
        raise InputError(
            f"{table.name} selects by {lacking[0]}, a column that {bonds.table.name} lacks"
        )
    warnings = [
        f"the column {name} of {table.name} selects nothing, as the positions lack it"
        for name in unknown
    ]
    if not held:
        return np.ones((1, len(bonds)), dtype=bool), np.zeros(len(table), dtype=int), warnings

    values = pl.DataFrame(held).select(folded(pl.all()))
    asked = pl.DataFrame([table.cells(name) for name in held])
    wanted, selection = distinct(asked.select(folded(pl.all())))
    selections = np.ones((wanted.height, len(bonds)), dtype=bool)
    for mask, row in zip(selections, wanted.iter_rows(named=True), strict=True):
        for name, value in row.items():
            mask &= True if value is None else values[name].eq_missing(value).to_numpy()
    if (idle := selections.sum(axis=1)[selection] == 0).any():
        names = asked.filter(idle).select(pl.concat_str(pl.all(), separator=" ", ignore_nulls=True))
        warnings.append(f"{table.name} selects no position by {some(names.to_series().to_list())}")
    return selections, selection, warnings
