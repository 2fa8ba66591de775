"""One file's way with numbers and dates, learnt from all its cells."""

import copy
import datetime
import functools

import numpy as np
import polars as pl

from jaxcredit.dates import arithmetic
from jaxcredit.errors import InputError
from jaxcredit.io.file import File
from jaxcredit.io.parsing.dates import needs_order, orders, parse_parts
from jaxcredit.io.parsing.layout import Cells
from jaxcredit.io.parsing.numbers import EITHER_WAY, Marks, marks, parse_number
from jaxcredit.numerics.arrays import Host


class Spelling:
    """Reads columns of trimmed cells. `usual_order` is for a format that is known to have one.

    Options decide only what the file leaves open, so they can be given for all files at once.
    """

    def __init__(self, cells: Cells, file: File) -> None:
        self._cells, self._order = cells, file.date_order
        self._mark = {"point": ".", "comma": ",", None: None}[file.decimal]
        self.name, self.usual_order = cells.name, ""

    def numbers(self, cells: pl.Series, lines: Host, price: bool, small: bool) -> Host:
        """Return the numbers, with NaN for a cell that is blank or is not one.

        Where decimal commas are usual, 1.250 needs evidence, unless it is too `small` to be 1250.
        """
        trusted = self._cells.delimiter in ("", ",") or (small and self._cells.delimiter != ";")
        values = cells.cast(pl.Float64, strict=False)
        plain = values.null_count() == cells.null_count()
        plain = plain and (trusted or not cells.str.contains(".", literal=True).any())
        if plain and not self._may_group(cells):
            return values.to_numpy()
        mark, spellings = self._decimal_mark(cells, lines, trusted), cells.drop_nulls().unique()
        parsed = [parse_number(text, mark, price) for text in spellings]
        values = cells.replace_strict(spellings, parsed, default=None, return_dtype=pl.Float64)
        return values.to_numpy()

    def dates(self, cells: pl.Series, lines: Host, latest_year: Host | None = None) -> Host:
        """Return the dates, or NaT. A two-digit year is the last such up to `latest_year`."""
        spellings = cells.drop_nulls().unique(maintain_order=True)
        unsure = next((text for text in spellings if needs_order(text)), None)
        order = unsure and self._date_order(unsure, cells, lines)
        parts = [parse_parts(text, order, self._cells.epoch) or (1970, 1, 0) for text in spellings]
        places = range(len(parts))
        which = cells.replace_strict(spellings, places, default=-1, return_dtype=pl.Int64)
        year, month, day = np.array([*parts, (1970, 1, 0)])[which.to_numpy()].T
        latest = datetime.date.today().year + 1 if latest_year is None else latest_year
        year = np.where(year < 100, latest - (latest - year) % 100, year)
        found = arithmetic.on_day(12 * (year - 1970) + month - 1, day)
        return np.where(day > 0, found, arithmetic.NO_DATE)

    def title_dates(self, cells: pl.Series) -> Host:
        """Return dates from outside the table, which may themselves show their order."""
        own = copy.copy(self)
        own._orders = orders([cells]) or self._orders
        return own.dates(cells, np.ones(len(cells), dtype=int))

    def _may_group(self, cells: pl.Series) -> bool:
        """Whether points in this column could be thousands, as decimal commas would make them."""
        if not cells.str.contains(EITHER_WAY).any() or marks([cells]).point:
            return False
        return self._mark == "," or self._marks.comma

    def _decimal_mark(self, cells: pl.Series, lines: Host, trusted: bool) -> str:
        """Ask the column, then the file, then the option."""
        own, unsure = marks([cells]), cells.str.contains(EITHER_WAY).fill_null(False)
        commas = cells.str.contains(",").fill_null(False)
        if not (own.point or own.comma or unsure.any()):
            return "," if cells.str.contains(r"\d,\d+[eE]").any() else self._marks.only or "."
        if mark := own.only or self._marks.only or self._mark:
            return mark
        if trusted and not (self._marks.comma or commas.any()):
            return "."
        grouped = cells.str.contains(r"\.\d{3}\.").fill_null(False)
        row = int((commas | grouped if own.point else unsure).arg_max() or 0)
        raise InputError(
            f"{self._cells.name}, line {lines[row]}, column {cells.name}: {cells[row]!r} is "
            "ambiguous, since the file does not settle on one decimal mark: give --decimal point "
            "or --decimal comma"
        )

    def _date_order(self, example: str, cells: pl.Series, lines: Host) -> str:
        if len(self._orders) == 1:
            return next(iter(self._orders))
        if order := (None if self._orders else self.usual_order) or self._order:
            return order
        line = lines[(cells == example).arg_true()[0]]
        both = " and ".join(self._orders.values())
        cause = f"the file has both {both}" if both else "no day is over 12"
        raise InputError(
            f"{self._cells.name}, line {line}, column {cells.name}: dates such as {example!r} are "
            f"ambiguous, since {cause}: give --date-order dmy or --date-order mdy"
        )

    @functools.cached_property
    def _marks(self) -> Marks:
        columns = zip(self._cells.columns, self._cells.typed.T, strict=True)
        return marks(cells.filter(~typed) for cells, typed in columns)

    @functools.cached_property
    def _orders(self) -> dict[str, str]:
        return orders(self._cells.columns)
