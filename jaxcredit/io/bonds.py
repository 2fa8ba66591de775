"""The bond table: quotes and positions alike."""

import datetime
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.errors import InputError
from jaxcredit.instruments.calendars import WEEKENDS
from jaxcredit.instruments.cashflows import FACE, CashFlows
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.source import Source
from jaxcredit.io.table import Fault, Table, describe
from jaxcredit.numerics.arrays import Host

CREDIT_KEYS = ("issuer", "date", "seniority", "currency")
"""The columns that, together, name one credit curve."""

DEFAULT_ISSUER = "issuer"


@dataclass(frozen=True)
class Bonds:
    """The usable rows of a bond table, in order.

    Attributes:
        frame: `id`, the credit keys, `notional`, `years`, the clean `price`, and the `mid` and
            `half_spread` of bid and ask.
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

    def quoted(self) -> "Bonds":
        """Leave out the bonds that have no price."""
        self.table.need("price", "bid")
        self.reject(np.isnan(self["price"]), "price", "is needed, or both bid and ask")
        if self.terms.ex_days.any():
            worthless = self["price"] + self.accrued <= 0
            self.reject(worthless, "price", "is less than the negative accrued interest")
        return self.usable()

    def without_repeats(self) -> tuple["Bonds", Host]:
        """Return one of each set of lots of the same bond at the same price, and each lot's row."""
        terms = {name: column for name, column in vars(self.terms).items() if name != "date"}
        quote = self.frame.drop("id", "notional", "years").with_columns(**terms)
        first = quote.with_row_index().select(pl.first("index").over(quote.columns))["index"]
        rows, which = np.unique(first, return_inverse=True)
        return self.take(rows), which

    def take(self, rows: Host) -> "Bonds":
        """Return the bonds at these positions, which may repeat."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        return replace(self, frame=self.frame[rows], terms=self.terms[rows], rows=self.rows[rows])

    def doubts(self) -> Iterator[str]:
        """Yield a warning for each likely mistake of units."""
        if 0 < self.terms.coupon.max() < 0.002:
            yield f"every coupon in {self.table.name} is under 0.2: write 5 for a coupon of 5%"
        if (self["price"] > 500).any():
            yield f"{self.table.name} has prices above 500: prices are per 100 of face"
        if (self["price"] < 1.5).all():
            yield f"every price in {self.table.name} is under 1.5: prices are per 100 of face"

    @property
    def skipped(self) -> list[Fault]:
        """Why each row that was asked for is left out."""
        return [fault for row, fault in self.table.faults.items() if self.selected[row]]

    def usable(self) -> "Bonds":
        """Leave out the marked bonds, and refuse the table if none is left."""
        keep = self.selected[self.rows] & ~np.isin(self.rows, list(self.table.faults))
        if not keep.any():
            raise InputError(describe(self.skipped))
        return self.where(keep)

    def where(self, keep: Host) -> "Bonds":
        """Return the bonds where `keep` is true."""
        return self.take(np.flatnonzero(keep))


def _accrued(bond: CashFlows) -> Array:
    return bond.accrued


def read_bonds(source: Source, date: datetime.date | str | None = None) -> Bonds:
    """Read a bond table. `date` dates the rows that have none, and picks one date from a panel."""
    table = Table(source, "bonds")
    dates, selected = _read_dates(table, date)
    terms = _read_terms(table, dates)
    for broken, column, rule in terms.faults():
        table.reject(broken, column, rule)

    price, mid, half_spread = _read_prices(table)
    table.all_or_none("issuer")
    row_numbers = pl.int_range(1, len(table) + 1, eager=True).cast(pl.String)
    frame = pl.DataFrame(
        {
            "id": table.cells("id").fill_null(row_numbers),
            "issuer": table.names("issuer").fill_null(DEFAULT_ISSUER),
            "date": dates,
            "seniority": table.names("seniority"),
            "currency": table.cells("currency").str.to_uppercase(),
            "price": price,
            "mid": mid,
            "half_spread": half_spread,
            "notional": _read_notionals(table),
            "years": terms.years_to_maturity,
        }
    )
    return Bonds(frame, terms, np.arange(len(table)), table, selected).usable()


def parse_date(date: object, option: str) -> np.datetime64:
    """Return the date that an option gives."""
    try:
        return np.datetime64(datetime.datetime.fromisoformat(str(date)), "D")
    except ValueError:
        raise InputError(f"{option} {date!r} is not a date written as YYYY-MM-DD") from None


def _read_dates(table: Table, date: datetime.date | str | None) -> tuple[Host, Host]:
    dates = table.date("date")
    if date is None:
        return dates, np.ones(len(table), dtype=bool)
    day = parse_date(date, "--date")
    selected = np.isnat(dates) | (dates == day)
    if not selected.any():
        raise InputError(
            f"{table.name} has no row dated {day}; it runs from {dates.min()} to {dates.max()}"
        )
    return np.where(np.isnat(dates), day, dates), selected


def _read_terms(table: Table, dates: Host) -> Terms:
    coupon = table.number("coupon", percent=True) / 100
    table.need("maturity", "years")
    maturity = table.date("maturity")
    strip = table.choice("strip", {"coupon": "coupon", "principal": "principal"}, "")
    table.reject((strip != "") & (coupon > 0), "coupon", "must be 0 for a strip")
    frequency = table.number("frequency", 2)
    return Terms(
        date=dates,
        coupon=coupon,
        maturity=maturity,
        years=table.number("years", np.nan),
        # Vendors give a zero-coupon bond a frequency of 0.
        frequency=np.where((frequency == 0) & (coupon == 0), 2, frequency),
        day_count=table.cells("day_count").str.to_uppercase().fill_null("30/360").to_numpy(),
        accrual_start=table.date("accrual_start"),
        first_coupon=table.date("first_coupon"),
        settle_days=table.number("settle_days", 0),
        calendar=table.text("calendar", WEEKENDS),
        ex_days=table.number("ex_days", 0),
        flat=table.flag("flat"),
        coupon_strip=strip == "coupon",
    )


def _read_prices(table: Table) -> tuple[Host, Host, Host]:
    quotes = {name: table.number(name, np.nan, percent=True) for name in ("price", "bid", "ask")}
    for name, values in quotes.items():
        table.reject(values <= 0, name, "must be positive")
        table.reject(values > 100 * FACE, name, "is not a price per 100 of face")
    price, bid, ask = quotes.values()
    table.reject(ask < bid, "ask", "is below the bid")
    mid = (bid + ask) / 2
    price = np.where(np.isnan(price), mid, price)
    return price, np.where(np.isnan(mid), price, mid), np.nan_to_num((ask - bid) / 2)


def _read_notionals(table: Table) -> Host:
    table.all_or_none("notional")
    return table.number("notional", FACE)
