"""From files to the pytrees that the pure functions take.

The readers are imported only when they are called, so that `import jaxcredit` needs no Polars.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxcredit.book import Book
from jaxcredit.curves.base import Curve
from jaxcredit.defaults import INTERPOLATION

if TYPE_CHECKING:
    from jaxcredit.dates.arithmetic import Date
    from jaxcredit.io.file import Source, Sources


def read_book(positions: Sources, **options: Any) -> Book:
    """Read the positions of one date and one currency, as the commands do.

    Doubts, and rows that cannot be used, are reported to the logger `jaxcredit`. Those rows are
    left out; `book.ids` names the others.

    Args:
        positions: a path, a frame or a `commands.File`; or a list of those.
        options: `date`, and the commands' options for calls and puts, such as `assume_calls`.
            With a `curve`, as a command takes it, calls are read as they are there.

    >>> import jaxcredit as jc
    >>> book = jc.read_book(jc.examples.FILES["worldcom"][0], date="2002-04-30")
    >>> print(len(book), book.date)
    9 2002-04-30
    """
    from jaxcredit.commands import books

    return books.book_of(positions, options)


def read_curve(
    source: Source,
    *,
    date: Date | None = None,
    currency: str | None = None,
    interpolation: str = INTERPOLATION,
) -> Curve:
    """Read one default-free curve, as the commands do. Its `rates` are continuous zero rates.

    Args:
        source: a path, a frame or a `commands.File`; or a flat rate, such as `"4%"`.
        date, currency: which curve to take, if the table has several.
        interpolation: `flat_forward`, `linear_zero` or `cubic_spline`.

    >>> import jaxcredit as jc
    >>> rates = jc.read_curve(jc.examples.FILES["worldcom"][1], date="2002-04-30")
    >>> print(f"{rates.zero(5.0):.4f}")
    0.0455
    """
    from jaxcredit.commands import books

    return books.curve_of(source, date, currency, interpolation)
