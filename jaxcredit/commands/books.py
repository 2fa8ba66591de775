"""`read_book` and `read_curve`: the commands' readers, with pytrees as their results."""

import logging
from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxcredit.book import Book
from jaxcredit.commands.markets import pure_book
from jaxcredit.commands.reading import Reader
from jaxcredit.commands.result import finish
from jaxcredit.curves.base import Curve
from jaxcredit.dates.arithmetic import Date
from jaxcredit.defaults import INTERPOLATION
from jaxcredit.errors import InputError, some
from jaxcredit.io import journal
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.readers.curves import CurveSource, read_curves
from jaxcredit.io.readers.identities import parse_date
from jaxcredit.numerics.batched import first_row
from jaxcredit.options.shared import Exercising

_log = logging.getLogger("jaxcredit")


@dataclass(frozen=True, kw_only=True)
class _Options(Exercising):
    date: Date | None = None
    curve: CurveSource | None = None
    interpolation: str = INTERPOLATION


def book_of(positions: Sources, options: dict[str, Any]) -> Book:
    """Do the work of `read_book`."""
    known = [option.name for option in fields(_Options)]
    if unknown := sorted(set(options) - set(known)):
        raise InputError(f"read_book has no option {unknown[0]}; it has {', '.join(known)}")
    with journal.kept(strict=False), jax.core.eval_context():
        held = Reader(_Options(**options)).positions(positions)
        book = pure_book(held := held.usable())
        finish({}, held, out=None)
    return book


def curve_of(source: Source, date: Date | None, currency: str | None, interpolation: str) -> Curve:
    """Do the work of `read_curve`."""
    day: Any = None if date is None else parse_date(date, "date").item()
    with journal.kept(strict=False), jax.core.eval_context():
        curves = read_curves(source, interpolation, day)
        rows = curves.keys.with_row_index()
        for key, wanted in {"currency": currency and currency.upper(), "date": day}.items():
            if wanted is not None:
                rows = rows.filter(pl.col(key).fill_null(wanted) == wanted)
            if rows.is_empty():
                raise InputError(f"{curves.name} has no curve with the {key} {wanted}")
            if rows[key].n_unique() > 1:
                several = some(rows[key].unique().sort().cast(pl.String).to_list())
                raise InputError(f"{curves.name} has several curves ({several}): give {key}=")
        for warning in curves.read_warnings:
            _log.warning("%s", warning)
        return jax.device_put(first_row(jax.device_get(curves.build(np.array([rows["index"][0]])))))
