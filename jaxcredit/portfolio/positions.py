"""The table of bonds and CDS: quotes and positions alike."""

import datetime
import functools
from collections import Counter
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.doubts import Note
from jaxcredit.engine.batch import Batch
from jaxcredit.errors import InputError, some
from jaxcredit.instruments.base import FACE, Columns, Instrument
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.row_errors import RowError, describe

if TYPE_CHECKING:
    from jaxcredit.portfolio.constituents import Constituents

CREDIT_KEYS = ("issuer", "date", "seniority", "currency")
"""The columns that, together, name one credit curve."""

DEFAULT_ISSUER = "issuer"


class Origin(Columns, Protocol):
    """The table that positions were read from, which keeps what is wrong with its rows."""

    name: str
    header: list[str]
    lines: Host
    warnings: list[Note]

    @property
    def title(self) -> str: ...
    @property
    def errors(self) -> dict[int, RowError]: ...
    def cells(self, column: str) -> pl.Series: ...
    def labels(self, column: str) -> pl.Series: ...
    def names(self, column: str) -> pl.Series: ...
    def named(self, column: str) -> str: ...


@dataclass(frozen=True)
class Positions:
    """The usable rows of a table of instruments, in order.

    Attributes:
        frame: `id`, the credit keys, `notional`, `years`, the clean `price`, and the `mid` and
            `half_spread` of bid and ask, and `default_free`; for a CDS, the `spread`, `upfront`,
            `tenor` and whether the spread is said to be a `quoted` or a `par` one; any `recovery`
            that the row gives, and a CDS's `standard_recovery`; whether it was `stripped` from a
            bond; the feature that it is marked with but is `unscheduled`; any `assumed_calls`, in
            words; whether it `is_index`, or an option on one; the `factor` that has been applied
            to its notional; and for a government, its `home_currency` or that it is a `treasury`.
        terms: the contracts.
        rows: where each bond is in `table`.
        table: the table as read, which keeps the reasons for the rows left out.
        selected: the rows of `table` that were asked for.
        constituents: the names in their indices, if those are given.
    """

    frame: pl.DataFrame
    terms: Terms
    rows: Host
    table: Origin
    selected: Host
    constituents: "Constituents | None" = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> Host:
        return self.frame[column].to_numpy()

    @functools.cached_property
    def batch(self) -> Batch:
        """The instruments, with their schedules built."""
        return Batch.of(self.terms)

    @functools.cached_property
    def credit_keys(self) -> tuple[pl.DataFrame, Host]:
        """The distinct `CREDIT_KEYS`, and which of them each row has."""
        return distinct(self.frame.select(CREDIT_KEYS))

    @functools.cached_property
    def by_curve(self) -> Batch:
        """The instruments, with those of each credit curve in one block."""
        return Batch.by_owner(self.terms, self.credit_keys[1])

    @property
    def date(self) -> datetime.date | None:
        """The quote date, if there is just one."""
        dates = self.frame["date"].drop_nulls().unique()
        return dates[0] if len(dates) == 1 else None

    @property
    def accrued(self) -> Host:
        """Each bond's accrued interest, per 100."""
        return self.batch.map(_accrued)

    def labelled(self, table: pl.DataFrame) -> pl.DataFrame:
        """Return a table with a row for each of them, and the column `assumed_calls` if any are."""
        labels = self.frame["assumed_calls"]
        return table.with_columns(labels) if labels.is_not_null().any() else table

    def evaluate(self, formula: pl.Expr, **more: Host | pl.Series) -> Host:
        """Return a formula in the columns of `frame`, and in any `more`."""
        return self.frame.with_columns(**more).select(formula).to_series().to_numpy()

    def reject(self, bad: Host, column: str, reason: str) -> None:
        """Mark the bonds where `bad` is true, for a reason that users will see."""
        marked = np.zeros(len(self.table), dtype=bool)
        marked[self.rows[bad]] = True
        self.table.reject(marked, column, reason)

    @property
    def priced(self) -> Host:
        """Which rows have a price or, if they are CDS, a spread or an upfront amount."""
        return np.isfinite(np.fmax(self["price"], np.fmax(self["spread"], self["upfront"])))

    def quoted(self) -> "Positions":
        """Leave out the rows that have no quote."""
        cds = self.terms.protection
        if not cds.any() and not self.priced.any():
            self.table.need("price", "bid", "yield_pct")
        self.reject(self.terms.unquoted, "type", "has no quote that a curve can be fitted to")
        self.reject(~self.priced & ~cds, "price", "is needed, or a bid or a yield")
        self.reject(~self.priced & cds, "spread_bp", "is needed, or upfront_pct or price")
        if self.terms.ex_days.any():
            worthless = self["price"] + self.accrued <= 0
            self.reject(worthless, "price", "is less than the negative accrued interest")
        return self.usable()

    @property
    def single_names(self) -> Host:
        """Which rows are CDS on one issuer."""
        return np.asarray(self.terms.protection & ~self["is_index"])

    @property
    def quoting_recovery(self) -> Host:
        """The recovery at which each CDS's quote is meant: its row's, or else the standard one."""
        return np.where(np.isnan(self["recovery"]), self["standard_recovery"], self["recovery"])

    def underlying(self) -> "Positions":
        """Put each option's index in its place, since any quote on its row is the index's."""
        terms = self.terms.underlying
        return self if terms is self.terms else replace(self, terms=terms)

    def as_quotes(self) -> "Positions":
        """Return the `underlying`, with each index's spread read as the market quotes it.

        That is on a flat curve, for a contract with the index's own fixed coupon.
        """
        held = self.underlying()
        if not (mine := held["is_index"] & ~held["par"] & np.isfinite(held["spread"])).any():
            return held
        coupon, name = pl.col("coupon"), pl.col("issuer")
        stated = pl.when(coupon.ne_missing(pl.col("spread"))).then(coupon)
        fixed = pl.coalesce(stated, stated.drop_nulls().first().over(name), coupon)
        coupons = np.where(mine, held.evaluate(fixed, coupon=held.terms.coupon), held.terms.coupon)
        frame = held.frame.with_columns(quoted=held["quoted"] | mine)
        return replace(held, frame=frame, terms=replace(held.terms, coupon=coupons))

    def at_par(self) -> "Positions":
        """Give each CDS its clean `price`: its upfront amount, or 0 with its spread as coupon."""
        if not (swaps := self.terms.protection).any():
            return self
        by_spread = swaps & np.isnan(self["upfront"])
        price = np.where(swaps, FACE * np.nan_to_num(self["upfront"]), self["price"])
        terms = replace(self.terms, coupon=np.where(by_spread, self["spread"], self.terms.coupon))
        return replace(self, frame=self.frame.with_columns(price=price), terms=terms)

    def without_repeats(self) -> tuple["Positions", Host]:
        """Return one of each set of lots of the same bond at the same price, and each lot's row."""
        if not self.frame.select("issuer", "years", "price").is_duplicated().any():
            return self, np.arange(len(self))
        terms = self.terms.columns
        terms["schedule"] = np.array([hash(schedule) for schedule in self.terms.schedule])
        del terms["volatilities"]
        quote = self.frame.drop("id", "notional", "factor", "years", "tenor").with_columns(**terms)
        which = distinct(quote)[1]
        return self.take(firsts(which)), which

    def take(self, rows: Host) -> "Positions":
        """Return the bonds at these positions, which may repeat."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(self, frame=self.frame[rows], terms=self.terms[rows], rows=self.rows[rows])

    @property
    def skipped(self) -> list[RowError]:
        """Why each row that was asked for is left out."""
        return [error for row, error in self.table.errors.items() if self.selected[row]]

    @property
    def sound(self) -> Host:
        """Which rows were asked for and are not marked."""
        return np.asarray((self.selected & unmarked(self.table))[self.rows])

    def of_kind(self, cds: bool, instead: str) -> tuple["Positions", list[str]]:
        """Keep only the CDS, or only the bonds; with a warning that sends the rest elsewhere."""
        others = ~self.terms.protection if cds else ~self.terms.funded
        kinds = "bonds", "CDS"
        if (unusual := self.terms.unquoted).any():
            self.reject(unusual, "type", f"is not among the {kinds[cds]}: use price")
            return self.usable().of_kind(cds, instead)
        if others.all():
            hint = f"for {kinds[not cds]}, use {instead}"
            hint += "; if its coupon is a CDS premium in bp, give --column coupon_bp=coupon" * cds
            raise InputError(f"{self.table.name} has no {kinds[cds]}; {hint}")
        note = f"the {kinds[not cds]} ({others.sum():,}) are left out; for those, use {instead}"
        return self.where(~others), [note] if others.any() else []

    def as_issuers(self) -> "Positions":
        """Take a table of nothing but government debt as risky: it is given to be fitted."""
        if (self["default_free"] & self.table.blank("default_free")[self.rows]).all():
            claims = self.terms.defaulted
            return replace(self, frame=self.frame.with_columns(default_free=claims))
        return self

    def on_one_date(self) -> "Positions":
        """Refuse a panel."""
        if len(dates := self.frame["date"].drop_nulls().unique().sort()) > 1:
            names = some(dates.cast(pl.String).to_list())
            raise InputError(f"{self.table.name} has several dates ({names}): choose one by --date")
        return self

    def usable(self) -> "Positions":
        """Leave out the marked bonds, and refuse the table if none is left."""
        keep = self.sound
        if not keep.any():
            hints = [note for note in self.table.warnings if "--column" in note]
            # The commonest reason is the one that stops the command.
            counts = Counter(error.reason for error in self.skipped)
            errors = sorted(self.skipped, key=lambda error: -counts[error.reason])
            raise InputError("\n".join([describe(errors), *hints]))
        return self.where(keep)

    def where(self, keep: Host) -> "Positions":
        """Return the bonds where `keep` is true."""
        return self.take(np.flatnonzero(keep))


def unmarked(table: Origin) -> Host:
    """Return which rows of a table have no error so far."""
    return ~np.isin(np.arange(len(table)), list(table.errors))


def _accrued(item: Instrument) -> Array:
    return item.accrued
