"""Bonds, each with its own model and scheme, ready to be valued in batches."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from jaxcredit.book import Book
from jaxcredit.io.bonds import Bonds
from jaxcredit.io.credit import Credit
from jaxcredit.io.curve import Curves
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme


@dataclass(frozen=True)
class _Group:
    """Bonds whose models, and whose schemes, differ only in their numbers."""

    rows: Host
    book: Book
    model: Model
    scheme: Scheme


@dataclass(frozen=True)
class Positions:
    """The bonds that have both a default-free curve and a credit curve."""

    bonds: Bonds
    groups: list[_Group]

    @classmethod
    def of(cls, bonds: Bonds, curves: Curves, credit: Credit, scheme: str | None) -> "Positions":
        """Give each bond its model, and `scheme` or else the one in the credit table."""
        bonds = credit.covered(curves.covered(bonds))
        groups = [
            _Group(rows, bonds.where(np.isin(np.arange(len(bonds)), rows)).book, model, recovery)
            for rows, model, recovery in credit.groups(bonds, curves.of(bonds), scheme)
        ]
        return cls(bonds, groups)

    def map(
        self, function: Callable[..., Any], label: str = "", wanted: Host | None = None
    ) -> Iterator[tuple[Host, Any]]:
        """Yield each group's wanted rows, and `function(bond, model, scheme)` stacked over them."""
        for group in self.groups:
            book = group.book if wanted is None else group.book.only(wanted[group.rows])
            if book.chunks:
                yield (
                    group.rows[book.rows],
                    book.map(function, group.model, group.scheme, label=label),
                )

    def table(
        self, function: Callable[..., dict[str, Any]], label: str = "", wanted: Host | None = None
    ) -> pl.DataFrame:
        """Return a row for each wanted bond, in order, from a function with named results."""
        rows, results = zip(*self.map(function, label, wanted), strict=True)
        return pl.concat(map(pl.DataFrame, results))[np.argsort(np.concatenate(rows))]

    def keep_finite(self, values: pl.Series) -> Host:
        """Return which bonds have a finite value, and list the others as skipped."""
        finite = values.is_finite().to_numpy()
        self.bonds.reject(~finite, "", "has no finite value under its credit curve")
        return finite
