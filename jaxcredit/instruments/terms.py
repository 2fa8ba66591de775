"""The contractual terms of many instruments, a column for each term."""

import datetime
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxcredit.dates.arithmetic import DAY, NO_DATE, ONE_DAY, curve_time
from jaxcredit.dates.calendars import WEEKENDS, advance, payment_dates, unknown_calendars
from jaxcredit.dates.day_counts import DAY_COUNTS
from jaxcredit.dates.tenors import MAX_YEARS
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.bond.volatility import Volatility
from jaxcredit.instruments.kind import KINDS, Kind
from jaxcredit.numerics.arrays import Host

USUAL_KIND = "bond"
"""The kind of a row that no other kind takes."""

FREQUENCIES = (1, 2, 3, 4, 6, 12)
MAX_LAG_DAYS = 30
CALL_NOTICE_DAYS = 30
NO_FLOOR, NO_CAP = -1.0, 10.0
CALL_LAYOUT, LONG_LAYOUT, BOND_LAYOUTS = 4, 8, 16
# Beyond this, a lattice has so many dates that it should not pad the others.
_LONG_LATTICE_YEARS = 7
_FEW_PAYMENTS = 23
# A new issue trades for some days before it starts to accrue.
_WAITING_DAYS = 10
_USUAL: dict[str, Any] = {"kind": USUAL_KIND, "coupon": 0.0, "frequency": 2, "day_count": "30/360"}
_USUAL |= {"years": np.nan, "settle_days": 0, "calendar": WEEKENDS, "ex_days": 0, "flat": False}
_USUAL |= {"margin": np.nan, "float_frequency": 4, "float_day_count": "ACT/360"}
_USUAL |= {"coupon_strip": False, "schedule": None, "volatilities": None}
_USUAL |= {"redemption_price": 100.0, "end_of_month": np.nan, "bill": False}
_USUAL |= {"floor": NO_FLOOR, "cap": NO_CAP, "arrears": False}
_USUAL |= {"reset_years": np.nan, "perpetual": False}
_DATES = (
    "date",
    "maturity",
    "accrual_start",
    "first_coupon",
    "penultimate_coupon",
    "float_from",
    "expiry",
)

Events: TypeAlias = tuple[tuple[datetime.date, float], ...]


@dataclass(frozen=True)
class Schedule:
    """One bond's changes, each in order of date.

    Attributes:
        steps: the coupon rate, as a decimal, for periods that start on or after each date.
        repayments: as shares of the original face. What is left is repaid at maturity.
        calls: clean prices per 100, each open from its date on, or on it alone if `listed_only`.
        notice_days: how long before a call the issuer must announce it.
        make_whole: whether it can also be called at a price that leaves the holder no loss.
        make_whole_margin: that price's spread over the government curve, if it is known.
        puts: as `calls`, for the holder.
    """

    steps: Events = ()
    repayments: Events = ()
    calls: Events = ()
    listed_only: bool = False
    notice_days: int = CALL_NOTICE_DAYS
    make_whole: bool = False
    make_whole_margin: float | None = None
    puts: Events = ()
    puts_listed_only: bool = True

    @property
    def first_exercise(self) -> datetime.date | None:
        """The first date of any call or put that has a price."""
        if self.make_whole_margin is not None:
            return datetime.date.min
        return min((day for day, _ in self.calls[:1] + self.puts[:1]), default=None)


@dataclass(frozen=True)
class Terms:
    """Instruments, each of a `kind`. A dated one has a `maturity`, and a textbook bond `years`.

    Fields are the columns of a bond table, with `coupon` as a decimal and NaT or NaN where absent.
    A bond with a `margin` floats, from `float_from` if it has one; `coupon` is its current one,
    before any `floor` or `cap`. In `arrears`, that is the overnight rate so far plus the margin.
    `end_of_month` is 1, 0, or NaN to go by the dates. A `bill` is one of the US Treasury's kind.
    With `reset_years`, the floating rate is a par yield of that tenor, set that often. A
    `perpetual` has a `maturity` so far off that it does not matter. `volatilities` are `Volatility`
    objects, or None to take a bond to its worst date.
    `more` holds the numbers that only some kind has.

    What a row is, code outside `instruments` does not ask. It asks the row's kind to do the work,
    through `each`, or picks rows by a trait that kinds declare, such as `has_yield`.
    """

    date: Host
    coupon: Host
    maturity: Host
    years: Host
    frequency: Host
    day_count: Host
    accrual_start: Host
    first_coupon: Host
    settle_days: Host
    calendar: Host
    ex_days: Host
    flat: Host
    coupon_strip: Host
    kind: Host
    margin: Host
    float_from: Host
    float_frequency: Host
    float_day_count: Host
    schedule: Host
    penultimate_coupon: Host
    end_of_month: Host
    redemption_price: Host
    bill: Host
    floor: Host
    cap: Host
    arrears: Host
    reset_years: Host
    perpetual: Host
    volatilities: Host
    expiry: Host
    more: Mapping[str, Host] = field(default_factory=dict)

    @classmethod
    def of(cls, **given: Any) -> "Terms":
        """Return the terms with these columns or single values, and the usual ones otherwise."""
        columns = _USUAL | given
        for name in _DATES:
            columns[name] = np.array(given.get(name), dtype=DAY)
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        return cls._from(dict(zip(columns, arrays, strict=True)))

    def __len__(self) -> int:
        return len(self.coupon)

    def __getitem__(self, rows: Host) -> "Terms":
        return Terms._from({name: column[rows] for name, column in self.columns.items()})

    def otherwise(self, kept: Host, other: "Terms") -> "Terms":
        """Return these terms on the rows that are `kept`, and the other's on the rest."""
        rows = np.arange(len(self))
        return Terms.join([self, other])[np.where(kept, rows, len(self) + rows)]

    @staticmethod
    def join(parts: Sequence["Terms"]) -> "Terms":
        """Return the rows of each in turn."""
        tables = [(part.columns, len(part)) for part in parts]
        blanks = {name: _blank(column) for table, _ in tables for name, column in table.items()}
        columns = {
            name: np.concatenate(
                [t[name] if name in t else np.full(rows, blank) for t, rows in tables]
            )
            for name, blank in blanks.items()
        }
        return Terms._from(columns)

    @staticmethod
    def _from(columns: dict[str, Any]) -> "Terms":
        return Terms(**{f.name: columns.pop(f.name) for f in fields(Terms)[:-1]}, more=columns)

    @property
    def columns(self) -> dict[str, Host]:
        """Every term, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self)[:-1]} | dict(self.more)

    def by_kind(self) -> Iterator[tuple[Kind[Any], Host, "Terms"]]:
        """Yield each kind that is here, with which rows are its own, and their terms."""
        for name, kind in KINDS.items():
            if (mine := self.kind == name).any():
                yield kind, mine, self if mine.all() else self[mine]

    def each(self, method: str, *by_row: Host) -> Host:
        """Return for each row what that method of its `Kind` gives, from its terms and `by_row`."""
        found = [
            (np.flatnonzero(mine), getattr(kind, method)(own, *(a[mine] for a in by_row)))
            for kind, mine, own in self.by_kind()
        ]
        if not found:
            return np.zeros(0, dtype=bool)
        rows, values = map(np.concatenate, zip(*found, strict=True))
        return np.asarray(values[np.argsort(rows)])

    def remade(self, method: str) -> "Terms":
        """Return the terms that this method of each row's `Kind` makes of them."""
        terms = self
        for kind, mine, own in self.by_kind():
            if (made := getattr(kind, method)(own)) is not own:
                terms = made[(np.cumsum(mine) - 1).clip(0)].otherwise(mine, terms)
        return terms

    def with_columns(self, rows: Host, columns: Mapping[str, Any]) -> "Terms":
        """Return the terms with these, by name, on some rows. A new one is blank on the others."""
        kept = self.columns
        new = {
            name: np.where(rows, new, kept.get(name, _blank(new))) for name, new in columns.items()
        }
        return Terms._from(kept | new)

    def number(self, name: str) -> Host:
        """Return one of `more`, which is NaN for the kinds that lack it."""
        return self.more.get(name, np.full(len(self), np.nan))

    def stacked(self, width: int) -> Instrument:
        """Return instruments that are all of one kind and layout, padded to `width` periods."""
        stack: Instrument = KINDS[self.kind[0]].build(self, width)
        return stack

    @property
    def periods(self) -> Host:
        """The number of payment periods that each has left."""
        return self.each("periods").astype(int)

    @property
    def underlying(self) -> "Terms":
        """The instruments that any quotes on these rows belong to."""
        return self.remade("underlying") if self.exercisable.any() else self

    @functools.cached_property
    def has_yield(self) -> Host:
        """Which promise coupons and principal, and are quoted at a price per 100."""
        return self._trait("has_yield")

    @functools.cached_property
    def protection(self) -> Host:
        """Which buy a standard CDS, now or on exercise, and take its spread or upfront amount."""
        return self._trait("protection")

    @functools.cached_property
    def exercisable(self) -> Host:
        """Which are rights that end at their `expiry`, with a volatility of their own."""
        return self._trait("exercisable")

    @property
    def defaulted(self) -> Host:
        """Which are past their issuer's default, and so are held at their price."""
        return self._trait("defaulted")

    @property
    def funded(self) -> Host:
        """Which are debt, sound or not: bought for their whole value, at a price per 100."""
        return np.asarray(self.has_yield | self.defaulted)

    @property
    def unquoted(self) -> Host:
        """Which are of a kind that has no quote, and is only ever valued on its issuer's curve."""
        return np.asarray(~self.funded & ~self.protection)

    @property
    def lacks_volatility(self) -> Host:
        """Which are rights that have only a premium, from which it has yet to be implied."""
        return np.asarray(self.exercisable & np.isnan(self.number("volatility")))

    @property
    def premiums(self) -> Host:
        """What each right is quoted at, per 100; NaN where there is none."""
        return np.where(self.exercisable, self.number("premium"), np.nan)

    @property
    def forward_prices(self) -> Host:
        """The forward price of each right's underlying, where its row gives one; or else NaN."""
        return np.where(self.exercisable, self.number("forward_price"), np.nan)

    def _trait(self, trait: str) -> Host:
        found = np.zeros(len(self), dtype=bool)
        for name in (name for name, kind in KINDS.items() if getattr(kind, trait)):
            found |= self.kind == name
        return found

    @property
    def dated(self) -> Host:
        """Whether each bond has dates."""
        return np.asarray(~np.isnat(self.maturity))

    @property
    def floats(self) -> Host:
        """Whether each bond's coupon floats, or will."""
        return np.isfinite(self.margin)

    @property
    def collared(self) -> Host:
        """Whether its floating coupons have a floor or a cap."""
        return np.asarray(self.floats & ((self.floor > NO_FLOOR) | (self.cap < NO_CAP)))

    @property
    def floats_now(self) -> Host:
        """Whether its current coupon is a floating one."""
        floats = self.floats & ~self.resets
        return floats & ~(self.float_from > self.settlement) if floats.any() else floats

    @property
    def resets(self) -> Host:
        """Whether it floats by being reset every few years, on a fixed coupon's conventions."""
        return np.isfinite(self.reset_years)

    @functools.cached_property
    def scheduled(self) -> Host:
        """Whether each bond has a `Schedule`."""
        return self.schedule.astype(bool)

    @property
    def amortises(self) -> Host:
        """Whether it repays face before maturity."""
        return self._has("repayments")

    @property
    def stepped(self) -> Host:
        """Whether its fixed coupon changes."""
        return self._has("steps")

    @property
    def callable(self) -> Host:
        """Whether it has a call schedule."""
        return self._has("calls")

    @property
    def call_excess(self) -> Host:
        """The points that each call is taken to cost over its listed price.

        It is 0 unless the bond trades above its calls.
        """
        return np.nan_to_num(self.more.get("call_excess", np.zeros(len(self))))

    @property
    def puttable(self) -> Host:
        """Whether it has a put schedule."""
        return self._has("puts")

    @functools.cached_property
    def optional(self) -> Host:
        """Whether it has a call or a put that is valued on a lattice."""
        return np.asarray(self._has("first_exercise") & self.volatilities.astype(bool))

    @property
    def volatility(self) -> Volatility:
        """The volatility of bonds that have one, with a row for each."""
        return jax.tree.map(lambda leaf: np.full(len(self), leaf), self.volatilities[0])

    def valued_at(self, volatility: Volatility | None) -> "Terms":
        """Return the same bonds, with their options at this volatility, or else to worst."""
        return replace(self, volatilities=np.full(len(self), volatility, dtype=object))

    @property
    def layouts(self) -> Host:
        """A number that instruments share if their arrays are alike; 0 for a bullet."""
        long = self.perpetual | (self.lattice_years > _LONG_LATTICE_YEARS)
        # A lattice is slow to compile, so all but the short and fixed ones pass as floaters.
        wide = long | (self.years_to_maturity * self.frequency >= _FEW_PAYMENTS)
        floats = self.floats | (self.optional & wide)
        layouts = self.amortises + 2 * floats + CALL_LAYOUT * (self.callable | self.optional)
        layouts += LONG_LAYOUT * long
        for number, name in enumerate(KINDS):
            if name != USUAL_KIND:
                layouts[self.kind == name] = BOND_LAYOUTS + number
        return np.asarray(layouts)

    @property
    def lattice_years(self) -> Host:
        """The years from the first day of exercise to maturity; 0 with no lattice."""
        years, rows = np.zeros(len(self)), self.optional
        first = [schedule.first_exercise for schedule in self.schedule[rows]]
        start = np.maximum(np.array(first, DAY), self.date[rows])
        years[rows] = curve_time(start, self.maturity[rows])
        return years

    def _has(self, events: str) -> Host:
        has = self.scheduled.copy()
        has[has] = [bool(getattr(schedule, events)) for schedule in self.schedule[has]]
        return has

    @functools.cached_property
    def settlement(self) -> Host:
        """The date on which each price is paid. A textbook bond settles at once.

        So does one whose lag or calendar is an error.
        """
        sound = self.dated & np.isin(self.settle_days, range(MAX_LAG_DAYS + 1))
        days = np.where(sound & ~unknown_calendars(self.calendar), self.settle_days, 0).astype(int)
        return advance(self.date, days, self.calendar)

    @property
    def matured(self) -> Host:
        """Whether each bond ends by its settlement. A floater's last day can move back."""
        end, moves = self.maturity.copy(), self.floats & self.dated
        end[moves] = payment_dates(end[moves], self.calendar[moves], "modifiedfollowing")
        return np.asarray(self.settlement >= np.minimum(end, self.maturity))

    @property
    def years_to_maturity(self) -> Host:
        """Curve time to each maturity."""
        return np.where(self.dated, curve_time(self.date, self.maturity), self.years)

    def errors(self) -> Iterator[tuple[Host, str, str]]:
        """Yield the bonds that break each rule, the term at fault, and the rule."""
        yield ~(self.coupon >= np.where(self.floats, -0.1, 0)), "coupon", "must be zero or more"
        yield (self.coupon >= 2) & self.has_yield, "coupon", "must be under 200% a year"
        yield (
            ~self.dated & np.isnan(self.years),
            "maturity",
            "is needed; a perpetual says so there, or in its type",
        )
        yield self.dated & np.isnat(self.date), "date", "is needed: add the column, or give --date"
        yield self.years <= 0, "years", "must be positive"
        too_long = self.years_to_maturity > MAX_YEARS
        yield too_long & self.dated, "maturity", f"must be within {MAX_YEARS} years"
        yield too_long, "years", f"must be at most {MAX_YEARS}"
        yield ~np.isin(self.frequency, FREQUENCIES), "frequency", f"must be one of {FREQUENCIES}"
        unknown = ~np.isin(self.day_count, list(DAY_COUNTS))
        yield unknown, "day_count", f"must be one of {', '.join(DAY_COUNTS)}"
        yield from self._feature_errors()
        yield self.accrual_start >= self.maturity, "accrual_start", "must be before maturity"
        yield self.first_coupon > self.maturity, "first_coupon", "cannot be after maturity"
        yield self.first_coupon <= self.accrual_start, "first_coupon", "must follow accrual_start"

        yield from self._ending_errors()

        period = 366 / np.fmax(self.frequency, 1) + _WAITING_DAYS
        long_first = self.first_coupon > self.date + period.astype(int) * ONE_DAY
        rule = "is needed when the first coupon is more than a period away"
        yield long_first & np.isnat(self.accrual_start), "accrual_start", rule

        usable = np.ones(len(self), dtype=bool)
        for name in ("settle_days", "ex_days"):
            bad = ~np.isin(getattr(self, name), range(MAX_LAG_DAYS + 1))
            usable &= ~bad
            yield bad, name, f"must be a whole number from 0 to {MAX_LAG_DAYS}"
        unknown = unknown_calendars(self.calendar)
        yield unknown, "calendar", "must be US, UK, TARGET, JP or a country code, or as in US+UK"
        usable &= ~unknown & self.has_yield
        matured = np.zeros(len(self), dtype=bool)
        matured[usable] = self[usable].matured
        yield matured, "maturity", "is not after settlement: the bond has matured"
        expired = ~self.has_yield & (self.maturity <= self.date)
        yield expired, "maturity", "is not after the date: the contract has expired"

    def _ending_errors(self) -> Iterator[tuple[Host, str, str]]:
        price, last, name = self.redemption_price, self.penultimate_coupon, "penultimate_coupon"
        yield ~((price >= 20) & (price <= 1000)), "redemption_price", "is not a price per 100"
        if not (given := ~np.isnat(last)).any():
            return
        yield given & ~(last < self.maturity), name, "must be before maturity"
        early = (last < self.first_coupon) | (last <= self.accrual_start) | (last < self.float_from)
        yield early, name, "is before the first coupon"
        apart = (last.astype("datetime64[M]") - self.first_coupon.astype("datetime64[M]")).astype(
            int
        )
        off = (apart * self.frequency % 12 != 0) & given & ~np.isnat(self.first_coupon)
        yield off & np.isnat(self.float_from), name, "is not whole periods after first_coupon"

    def _feature_errors(self) -> Iterator[tuple[Host, str, str]]:
        floats = self.floats
        undated = (floats | self.scheduled) & ~self.dated
        yield undated, "maturity", "is needed for a floater or a schedule"
        unset = ~np.isnat(self.float_from) & ~floats
        yield unset, "margin_bp", "is needed, since it has float_from"
        if self.resets.any():
            years, name = self.reset_years, "reset_years"
            yield (
                self.resets & np.isnat(self.float_from),
                "float_from",
                "is needed: the first reset",
            )
            yield self.resets & ~np.isin(years, range(1, 31)), name, "must be whole, from 1 to 30"
        if floats.any():
            yield (self.floor < NO_FLOOR) | (self.floor > 0.5), "floor", "must be a rate in percent"
            yield (self.cap > 1) & (self.cap != NO_CAP), "cap", "must be a rate in percent"
            yield self.cap < self.floor, "cap", "is under the floor"
            yield np.abs(self.margin) > 0.5, "margin_bp", "must be within 5,000 bp"
            yield self.float_from >= self.maturity, "float_from", "must be before maturity"
            yield self.float_from <= self.accrual_start, "float_from", "must follow accrual_start"
            yield self.float_from < self.first_coupon, "float_from", "is before first_coupon"
            odd = floats & ~np.isin(self.float_frequency, FREQUENCIES)
            yield odd, "float_frequency", f"must be one of {FREQUENCIES}"
            unknown = floats & ~np.isin(self.float_day_count, list(DAY_COUNTS))
            yield unknown, "float_day_count", f"must be one of {', '.join(DAY_COUNTS)}"


def _blank(like: Any) -> Any:
    """Return what stands for no value among dates, texts or numbers."""
    return {"M": NO_DATE, "U": "", "O": None}.get(np.asarray(like).dtype.kind, np.nan)
