"""Reading a table of stress scenarios."""

from pathlib import Path

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt
from jaxcredit.errors import InputError
from jaxcredit.io import journal
from jaxcredit.io.file import Source, as_file
from jaxcredit.io.parsing import headers
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.repeats import repeated_moves
from jaxcredit.io.readers.selections import KEYS, selected_by
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.scenarios.stress import Stress, StressRow

_STANDARD = Path(__file__).parent / "standard_scenarios.csv"
_MOVES = ["rate_bp", "hazard_bp", "spread_bp", "hazard_scale", "recovery_shift", "default"]
_MOVES += ["vol_scale", "vol_shift"]
_REMARKS = ("note", "notes", "comment", "description", "date", "")


def read_stress(
    source: Source, bonds: Positions, names: pl.DataFrame | None = None
) -> tuple[Stress, pl.DataFrame, list[str]]:
    """Return the scenarios, a column that tells apart the positions they do, and any warnings.

    The selections go on from the positions to any `names` in indices, each in the position `#`.
    """
    shipped = isinstance(given := as_file(source).source, str) and given == "standard"
    synonyms = {key: headers.BONDS[key] for key in KEYS[1:]} | {
        "id": headers.IDENTIFIERS + headers.LABELS
    }
    table = Table(_STANDARD if shipped else source, "scenarios", synonyms)
    table.need("scenario")
    table.need(*_MOVES)
    table.warnings += repeated_moves(table)
    table.reject(table.blank("scenario"), "scenario", "is needed on every row")
    tenor, sizes = table.tenor("tenor", needed=False), _read_sizes(table)
    for column in _MOVES[4:]:
        moved = np.nan_to_num(sizes[column]) != 0
        table.reject(moved & ~np.isnan(tenor), column, "takes no tenor: give it a row of its own")
    table.stop_at_errors()

    selections, selection = selected_by(table, _selecting_columns(table), bonds, names)
    journal.current().check(table.warnings)
    warnings: list[str] = [*table.warnings]
    titles, number = distinct(table.names("scenario").to_frame())
    long = pl.DataFrame({"number": number, "selection": selection, "tenor": tenor, **sizes})
    long = long.fill_nan(None).unpivot(index=["number", "selection", "tenor"]).drop_nulls("value")
    keys = ["number", "selection", "variable"]
    value, scales = pl.col("value"), pl.first("variable") == "hazard_scale"
    together = pl.when(scales).then((1 + value).product() - 1).otherwise(value.sum())
    sloped = long.drop_nulls("tenor").group_by(*keys, "tenor").agg(value=together)
    sloped = sloped.sort(*keys, "tenor").group_by(keys, maintain_order=True).agg("tenor", "value")
    parallel = long.filter(pl.col("tenor").is_null()).select(*keys, "value")
    moves: list[list[StressRow]] = [[] for _ in range(titles.height)]
    flat = [(*key, [], [value]) for *key, value in parallel.rows()]
    for index, chosen, column, tenors, values in [*sloped.rows(), *flat]:
        moves[index].append(StressRow(column, chosen, np.array(tenors), np.array(values)))
    pattern = np.unique(selections, axis=1, return_inverse=True)[1]
    alike = pl.DataFrame({"selected": pattern[: len(bonds)]})
    if names is not None:
        pairs = names.select("#").with_columns(pattern=pattern[len(bonds) :])
        own = pairs.group_by("#").agg(pl.col("pattern").cast(pl.String).str.join(" "))
        texts = pl.repeat("", len(bonds), eager=True).scatter(own["#"], own["pattern"])
        alike = alike.with_columns(names_selected=texts)
    volatile = np.nan_to_num([sizes[name] for name in _MOVES[-2:]]).any()
    if volatile and not bonds.terms.exercisable.any():
        warnings.append(f"{table.name} moves the volatility of index options, but none is held")
    stress = Stress(titles["scenario"].to_list(), moves, selections)
    if stress.spreads_by_tenor:
        alike = alike.with_columns(years=bonds.frame["years"])
    return stress, alike, warnings


def _read_sizes(table: Table) -> dict[str, Host]:
    sizes = {name: table.basis_points(name) * 1e4 for name in _MOVES[:3]}
    scale, recovery = _factor(table, "hazard_scale"), table.number("recovery_shift", np.nan)
    for name, size in sizes.items():
        if 0 < np.abs(np.nan_to_num(size)).max() < 0.1:
            table.warnings.append(
                Doubt("units", f"every {name} in {table.name} is under 0.1: write 100 for 1%")
            )
    table.reject(np.abs(recovery) > 1, "recovery_shift", "must be a decimal, as in -0.1 or -10%")
    table.reject(np.abs(sizes["rate_bp"]) > 1e4, "rate_bp", "must be within 10,000 bp")
    default = np.where(table.flag("default"), 1.0, np.nan)
    times, points = _factor(table, "vol_scale"), table.number("vol_shift", np.nan)
    table.reject(np.abs(points) > 2, "vol_shift", "must be a decimal, as in 0.1 or 10%")
    sizes |= {"hazard_scale": scale - 1, "recovery_shift": recovery, "default": default}
    return sizes | {"vol_scale": times - 1, "vol_shift": points}


def _factor(table: Table, column: str) -> Host:
    factor = table.number(column, np.nan)
    table.reject(table.says(column, r"^\+"), column, "is a factor: write 1.5 for a rise of 50%")
    table.reject(factor < 0, column, "cannot be negative")
    return factor


def _selecting_columns(table: Table) -> list[str]:
    # A column of numbers with no name is a frame's index.
    for use in table.reading.uses:
        if not use.column.strip() and not (use.example or "0").isdigit():
            raise InputError(f"{table.name} has a column with no name, which holds {use.example!r}")
    own = "scenario", "tenor", *_MOVES, *_REMARKS
    return [name for name in table.header if name not in own and not table.blank(name).all()]
