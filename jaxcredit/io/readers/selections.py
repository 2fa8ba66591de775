"""Which positions, and which names in indices, each row of a table of stresses moves."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt
from jaxcredit.errors import InputError, some
from jaxcredit.instruments.index.families import curve_key
from jaxcredit.io.parsing.table import Table
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts
from jaxcredit.portfolio.names import distinct, folded
from jaxcredit.portfolio.peers import is_rating, label_notches, sectors_and_ratings
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.ratings import SCALE, notch_or_nan, selected_notches

KEYS = ("id", "issuer", "seniority", "currency")
# Positions can have these too, but in a stress they were meant as moves.
_MEANT_AS = {"recovery": "recovery_shift", "price": "spread_bp", "vol": "vol_shift"}


class _Labels(NamedTuple):
    """One column's folded `text`; and if it holds ratings, their `notches` or NaN."""

    text: pl.Series
    notches: Host

    def match(self, text: str, notches: list[int]) -> Host:
        if notches:
            # A split rating that lies between two notches counts as the worse.
            return np.isin(np.floor(self.notches + 0.5), notches)
        return self.text.eq_missing(text).to_numpy()


def selected_by(
    table: Table, columns: list[str], held: Positions, names: pl.DataFrame | None
) -> tuple[Host, Host]:
    """Return who is in each distinct selection that the `columns` make, and each row's selection.

    The positions come first, then any `names` in indices. Each of those is in the position `#`,
    and is selected by that position's labels as well as by its own.
    """
    names = pl.DataFrame(schema={"#": int}) if names is None else names
    chosen = np.ones((1, len(held) + names.height), dtype=bool)
    if not columns:
        return chosen, np.zeros(len(table), dtype=int)
    asked = pl.DataFrame([table.cells(column) for column in columns])
    for column in filter(is_rating, columns):
        asked = asked.with_columns(_with_middle_notches(asked[column], table.names("scenario")))
    selection = distinct(asked.select(folded(pl.all())))[1]
    first_rows = firsts(selection)
    chosen = chosen.repeat(len(first_rows), axis=0)
    positions = np.append(np.arange(len(held)), names["#"]).astype(int)
    for column in columns:
        of_positions, of_names = _of_positions(held, column), _of_names(names, column)
        if of_positions is None and of_names is None:
            raise InputError(_not_understood(table, column, held))
        wanted = asked[first_rows].select(folded(pl.col(column))).to_series()
        for selected, text in zip(chosen, wanted, strict=True):
            if text is None:
                continue
            notches = selected_notches(text) if is_rating(column) else []
            matches = np.zeros(len(selected), dtype=bool)
            if of_positions:
                matches |= of_positions.match(text, notches)[positions]
            if column == "issuer":
                matches |= _same_index(held, text)[positions]
            if of_names:
                matches[len(held) :] |= of_names.match(text, notches)
            selected &= matches
    _check_idle(table, asked.filter(np.asarray(chosen.sum(axis=1))[selection] == 0))
    return chosen, selection


def _with_middle_notches(ratings: pl.Series, scenarios: pl.Series) -> pl.Series:
    """In a scenario that lists BBB+ and BBB-, the BBB between them is the one notch."""
    named = [selected_notches(text or "") for text in ratings]
    listed = {(name, own[0]) for name, own in zip(scenarios, named, strict=True) if len(own) == 1}
    texts = ratings.to_list()
    for row, (name, own) in enumerate(zip(scenarios, named, strict=True)):
        if len(own) == 3 and {(name, own[0]), (name, own[2])} <= listed:
            texts[row] = f"{SCALE[own[1]]}2"
    return pl.Series(ratings.name, texts, pl.String)


def _same_index(held: Positions, title: str) -> Host:
    """Return which positions are in that index, of any version and tenor that it leaves open."""
    asked = set(curve_key(title))
    titles = [own for own in set(held["issuer"][held["is_index"]]) if asked <= set(curve_key(own))]
    return np.isin(held["issuer"], titles)


def _of_positions(held: Positions, column: str) -> _Labels | None:
    if column in KEYS:
        return _labels(held.frame[column].cast(pl.String), column)
    if column in held.table:
        return _labels(held.table.labels(column)[held.rows], column)
    if column == "rating" and any(map(is_rating, held.table.header)):
        notches = sectors_and_ratings(held)["notch"]
        unrated = pl.select(pl.when(notches.is_null()).then(pl.lit("nr"))).to_series()
        return _Labels(unrated, notches.to_numpy())
    return None


def _of_names(names: pl.DataFrame, column: str) -> _Labels | None:
    if column in names:
        return _labels(names[column], column)
    if column == "rating" and any(map(is_rating, names.columns)):
        return _Labels(pl.Series([None] * names.height, dtype=pl.String), label_notches(names))
    return None


def _labels(cells: pl.Series, column: str) -> _Labels:
    texts = cells.fill_null("").to_list() if is_rating(column) else []
    notches = np.array([notch_or_nan(text) for text in texts])
    return _Labels(pl.select(folded(pl.lit(cells))).to_series(), notches)


def _not_understood(table: Table, column: str, held: Positions) -> str:
    return (
        f"{table.name} selects by {table.spelt(column)}, a column that {held.table.name} lacks: "
        "each column of a stress is a move such as rate_bp or spread_bp, a column of the "
        "positions, or a note"
    )


def _check_idle(table: Table, idle: pl.DataFrame) -> None:
    """Tell of the rows that select nobody."""
    for column, move in _MEANT_AS.items():
        if column in idle and idle[column].count():
            cause = f"{table.name} selects no position by its {column}"
            raise InputError(f"{cause}: to move that, give {move}")
    if idle.height:
        labels = idle.select(pl.concat_str(pl.all(), separator=" ", ignore_nulls=True))
        note = f"{table.name} selects no position by {some(labels.to_series().to_list())}"
        table.warnings.append(Doubt("empty_selection", note))
