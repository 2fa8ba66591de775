"""What every command returns."""

import functools
import itertools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from jaxcredit.commands.outputs import REPORT
from jaxcredit.errors import InputError, counted
from jaxcredit.io import journal
from jaxcredit.io.writers import Folder, folder_of, table_files
from jaxcredit.market import Market
from jaxcredit.portfolio.diagnostics import diagnose
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.row_errors import RowError, describe
from jaxcredit.runs.lock import holding
from jaxcredit.runs.results import publish

_log = logging.getLogger("jaxcredit")
_ERROR_SCHEMA = dict.fromkeys(RowError._fields, pl.String) | {"line": pl.Int64}


class Result(Mapping[str, pl.DataFrame]):
    """A command's tables by name; `table` is the main one.

    Attributes:
        warnings: what the user should know, as also sent to the `jaxcredit` logger.
        failures: the number of rows in the table `skipped`, plus the number of failed fits.
        readings: for each file, a few lines on what was read and what was assumed.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> result = commands.yields(pl.DataFrame({"coupon": [6, -1], "years": 5, "price": 95.0}))
    >>> list(result), result.table.height, result.failures
    (['yields', 'skipped'], 1, 1)
    """

    def __init__(
        self,
        tables: Mapping[str, pl.DataFrame],
        warnings: Sequence[str] = (),
        failures: int = 0,
        readings: Sequence[str] = (),
    ) -> None:
        self.readings = list(readings)
        self._tables, self.warnings, self.failures = dict(tables), list(warnings), failures
        self._origin = journal.current().origin
        self._market: Callable[[], Market] | None = None

    @functools.cached_property
    def market(self) -> Market:
        """The curves of `calibrate`, with its bonds' marks, for `jaxcredit.value`."""
        if self._market is None:
            raise InputError("only the result of calibrate has a market, and pickling drops it")
        return self._market()

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name != "market"}
        return kept | {"_market": None}

    @property
    def table(self) -> pl.DataFrame:
        """The table that the command prints."""
        return next(iter(self._tables.values()))

    def write(self, folder: Folder) -> None:
        """Write each table to `folder`, as CSV unless it is an `Output` that says otherwise.

        As with `out`, there is a manifest too, and no file that the command read is replaced.
        """
        with holding(folder_of(folder)):
            write_result(self, folder, {})

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __repr__(self) -> str:
        return f"Result with tables {', '.join(self)}\n{self.table}"


def write_result(result: Result, out: Folder, other_files: Mapping[str, bytes]) -> None:
    """Write the tables and other files to a folder that is held, as a command's `out` is."""
    files = {**table_files(result, out), **other_files}
    for warning in publish(folder_of(out), files, result._origin):
        _log.warning("%s", warning)
        result.warnings.append(warning)


def finish(
    tables: Mapping[str, pl.DataFrame],
    bonds: Positions | None,
    out: Folder | None,
    warnings: Sequence[str] = (),
    failed_fits: int = 0,
    other_bonds: Positions | None = None,
    report: Callable[[Result], str] | None = None,
) -> Result:
    """Add the skipped rows, log the warnings, and write the tables and any report to `out`."""
    tables_read = [read for read in (bonds, other_bonds) if read is not None]
    skipped = [error for read in tables_read for error in read.skipped]
    doubts = list(itertools.chain(*map(diagnose, tables_read)))
    (kept := journal.current()).check(doubts)
    readings = list(dict.fromkeys(reading.summary() for reading in kept.readings))
    for reading in readings:
        _log.info("%s", reading)
    warnings = list(dict.fromkeys([*doubts, *warnings]))
    if skipped:
        warnings.insert(0, f"{counted(len(skipped), 'row')} skipped:\n{describe(skipped)}")
    for warning in warnings:
        _log.warning("%s", warning)
    tables = {**tables, "skipped": pl.DataFrame(skipped, _ERROR_SCHEMA, orient="row")}
    result = Result(tables, warnings, len(skipped) + failed_fits, readings)
    if out is not None:
        write_result(result, out, {REPORT: report(result).encode()} if report else {})
    return result
