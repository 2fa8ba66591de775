"""The table of bonds and CDS: quotes and positions alike."""

import functools
from dataclasses import dataclass, fields, replace

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.errors import InputError
from jaxcredit.instruments.cashflows import FACE, CashFlows
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.faults import Fault, describe, some
from jaxcredit.io.table import Table
from jaxcredit.numerics.arrays import Host

CREDIT_KEYS = ("issuer", "date", "seniority", "currency")
"""The columns that, together, name one credit curve."""

DEFAULT_ISSUER = "issuer"


@dataclass(frozen=True)
class Bonds:
    """The usable rows of a table of bonds, among which there may be CDS, in order.

    Attributes:
        frame: `id`, the credit keys, `notional`, `years`, the clean `price`, and the `mid` and
            `half_spread` of bid and ask, and `default_free`; for a CDS, the `spread`, `upfront`,
            `tenor` and whether the spread is a `quoted` one; any `recovery` that the row gives; and
            the feature that it is marked with but is `unscheduled`.
        terms: the contracts.
        rows: where each bond is in `table`.
        table: the table as read, which keeps the reasons for the rows left out.
        selected: the rows of `table` that were asked for.
    """

    frame: pl.DataFrame
    terms: Terms
    rows: Host
    table: Table
    selected: Host

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Host:
        return self.frame[column].to_numpy()

    @functools.cached_property
    def book(self) -> Book:
        """The bonds' cash flows."""
        return Book.from_terms(self.terms)

    @property
    def accrued(self) -> Host:
        """Each bond's accrued interest, per 100."""
        return self.book.map(_accrued)

    def reject(self, bad: Host, column: str, reason: str) -> None:
        """Mark the bonds where `bad` is true, for a reason that users will see."""
        marked = np.zeros(len(self.table), dtype=bool)
        marked[self.rows[bad]] = True
        self.table.reject(marked, column, reason)

    @property
    def priced(self) -> Host:
        """Which rows have a price or, if they are CDS, a spread or an upfront amount."""
        return np.isfinite(np.fmax(self["price"], np.fmax(self["spread"], self["upfront"])))

    def quoted(self) -> "Bonds":
        """Leave out the rows that have no quote."""
        cds = self.terms.cds
        if not cds.any():
            self.table.need("price", "bid")
        self.reject(~self.priced & ~cds, "price", "is needed, or both bid and ask")
        self.reject(~self.priced & cds, "spread_bp", "is needed, or upfront_pct")
        if self.terms.ex_days.any():
            worthless = self["price"] + self.accrued <= 0
            self.reject(worthless, "price", "is less than the negative accrued interest")
        return self.usable()

    def at_par(self) -> "Bonds":
        """Give each CDS its clean `price`: its upfront amount, or 0 with its spread as coupon."""
        by_spread = self.terms.cds & np.isnan(self["upfront"])
        if not self.terms.cds.any():
            return self
        price = np.select([by_spread, self.terms.cds], [0.0, FACE * self["upfront"]], self["price"])
        terms = replace(self.terms, coupon=np.where(by_spread, self["spread"], self.terms.coupon))
        return replace(self, frame=self.frame.with_columns(price=price), terms=terms)

    def without_repeats(self) -> tuple["Bonds", Host]:
        """Return one of each set of lots of the same bond at the same price, and each lot's row."""
        if not self.frame.select("issuer", "years", "price").is_duplicated().any():
            return self, np.arange(len(self))
        terms = {field.name: getattr(self.terms, field.name) for field in fields(Terms)}
        terms["schedule"] = np.zeros(len(self), dtype=int)
        terms["schedule"][self.terms.scheduled] = list(
            map(hash, self.terms.schedule[self.terms.scheduled])
        )
        quote = self.frame.drop("id", "notional", "years", "tenor").with_columns(**terms)
        first = quote.with_row_index().select(pl.first("index").over(quote.columns))["index"]
        rows, which = np.unique(first, return_inverse=True)
        return self.take(rows), which

    def take(self, rows: Host) -> "Bonds":
        """Return the bonds at these positions, which may repeat."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(self, frame=self.frame[rows], terms=self.terms[rows], rows=self.rows[rows])

    @property
    def skipped(self) -> list[Fault]:
        """Why each row that was asked for is left out."""
        return [fault for row, fault in self.table.faults.items() if self.selected[row]]

    @property
    def sound(self) -> Host:
        """Which rows were asked for and are not marked."""
        return np.asarray(self.selected[self.rows] & ~np.isin(self.rows, list(self.table.faults)))

    def of_kind(self, cds: bool, instead: str) -> tuple["Bonds", list[str]]:
        """Keep only the CDS, or only the bonds; with a warning that sends the rest elsewhere."""
        others, kinds = self.terms.cds != cds, ("bonds", "CDS")
        if others.all():
            raise InputError(
                f"{self.table.name} has no {kinds[cds]}; for {kinds[not cds]}, use {instead}"
            )
        note = f"the {kinds[not cds]} ({others.sum():,}) are left out; for those, use {instead}"
        return self.where(~others), [note] if others.any() else []

    def on_one_date(self) -> "Bonds":
        """Refuse a panel."""
        if len(dates := self.frame["date"].drop_nulls().unique().sort()) > 1:
            names = some(dates.cast(pl.String).to_list())
            raise InputError(f"{self.table.name} has several dates ({names}): choose one by --date")
        return self

    def usable(self) -> "Bonds":
        """Leave out the marked bonds, and refuse the table if none is left."""
        keep = self.sound
        if not keep.any():
            raise InputError(describe(self.skipped))
        return self.where(keep)

    def where(self, keep: Host) -> "Bonds":
        """Return the bonds where `keep` is true."""
        return self.take(np.flatnonzero(keep))


def _accrued(bond: CashFlows | CDS) -> Array:
    return bond.accrued
