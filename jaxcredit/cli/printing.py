"""Tables on standard output."""

import io
import re
import statistics
import sys

import polars as pl
import polars.selectors as cs

from jaxcredit.io.writers import as_csv

_ROWS_SHOWN = 200
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
# Notes are repeated as warnings, and gammas or a matrix would double the width.
_FILES_ONLY = cs.matches(r"^(note|gamma_.*|correlation_.*)$")


def print_table(table: pl.DataFrame, format: str, rows: int | None = None) -> None:
    """Print for a program (`csv`, `json`) or, rounded and without blank columns, for a person."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A program gets every name whole; a person sees an escape for what the console lacks.
        whole = format != "table" and not sys.stdout.isatty()
        sys.stdout.reconfigure(encoding="utf-8" if whole else None, errors="backslashreplace")
    if format == "csv":
        text = as_csv(table)
        sys.stdout.write(plain(text, keep_lines=True) if sys.stdout.isatty() else text)
    elif format == "json":
        print(_CONTROL.sub(lambda match: f"\\u{ord(match[0]):04x}", table.write_json()))
    else:
        shown = table.drop(_FILES_ONLY).head(rows or _ROWS_SHOWN)
        columns = [_align(column) for column in shown if not column.is_null().all()]
        for cells in zip(*columns, strict=True):
            print("  ".join(cells).rstrip())
        if table.height > shown.height:
            print(f"... {table.height - shown.height:,} more rows: use --out or --format csv")
    sys.stdout.flush()


def plain(text: str, keep_lines: bool = False) -> str:
    """Spell out control characters, so that a name in a file cannot drive the terminal."""
    if keep_lines:
        return "\n".join(map(plain, text.split("\n")))
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def _align(column: pl.Series) -> list[str]:
    spec = ""
    if column.dtype.is_float():
        typical = statistics.median_low(column.drop_nulls().abs())
        spec = f"z,.{0 if typical >= 1e4 else 2 if typical >= 200 else 4}f"
    cells = [column.name, *("" if cell is None else plain(format(cell, spec)) for cell in column)]
    width = max(map(len, cells))
    return [cell.rjust(width) if column.dtype.is_numeric() else cell.ljust(width) for cell in cells]
