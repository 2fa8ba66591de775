"""What it takes to read, value and hold a kind of instrument."""

import abc
import functools
import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.doubts import Note
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE, Columns, Instrument
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import FaceValue, Scheme

if TYPE_CHECKING:
    from jaxcredit.instruments.bond.cashflows import CashFlows
    from jaxcredit.instruments.terms import Terms

Priced = TypeVar("Priced", bound=Instrument)

LEAST_LOSS = 0.01
"""The floor on 1 - recovery, where a spread is turned into a hazard."""

# As in the count of a textbook bond's periods.
_NO_TIME = 1e-5


class Promised(NamedTuple):
    """What each period pays the holder, per 100, if the issuer survives to its time.

    Attributes:
        times: in years.
        principal: what repays the notional, so that less of it is outstanding afterwards.
        rates: the coupon rate, as a decimal.

    >>> import jaxcredit as jc
    >>> print(jc.Promised.nothing().interest)
    [0.]
    """

    times: Float[Array, " periods"]
    interest: Float[Array, " periods"]
    principal: Float[Array, " periods"]
    rates: Float[Array, " periods"]

    @classmethod
    def nothing(cls) -> "Promised":
        """Return the payments of an instrument that has none."""
        return cls(*jnp.zeros((4, 1)))


class Kind(abc.ABC, Generic[Priced]):
    """One kind of instrument: the rows that it takes, its price, and its life.

    `add_kind` gives a subclass to every command. It needs a `name`, its `instrument`, and the
    methods `build`, `price` and `default_value`; and `promised`, for time to pass. Values are per
    100 of notional, for one instrument, on a prepared model.

    Attributes:
        name: what the column `type` calls it.
        instrument: the class of its arrays.
        columns: the columns of numbers that it needs, besides those that any position has.
        has_yield: whether its instrument is `CashFlows`, which is quoted at a price per 100.
        protection: whether it buys a standard CDS, now or on exercise, and takes that one's quote.
        exercisable: whether it is a right that ends at an expiry, with a volatility of its own.
        defaulted: whether it is past its issuer's default, so that no curve moves it.

    >>> import jax, jaxcredit as jc
    >>> class Digital(jc.Instrument):
    ...     maturity: jax.Array
    ...     accrued: jax.Array
    >>> class Digitals(jc.Kind):
    ...     name, instrument = "digital", Digital
    ...     def build(self, terms, width):
    ...         return Digital(terms.years_to_maturity, 0 * terms.years_to_maturity)
    ...     def price(self, digital, model, scheme):
    ...         return 100 * model.paid_at_default(digital.maturity, 1.0)
    ...     def default_value(self, digital, model, scheme):
    ...         return 100.0
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.02))
    >>> print(f"{Digitals().price(Digital(5.0, 0.0), model, jc.FaceValue(0.4)):.2f}")
    8.64
    """

    name: ClassVar[str]
    instrument: ClassVar[type[Instrument]]
    columns: ClassVar[tuple[str, ...]] = ()

    has_yield = False
    protection = False
    exercisable = False
    defaulted = False

    @property
    def built_in(self) -> bool:
        """Whether it comes with the package."""
        return type(self).__module__.startswith("jaxcredit.instruments.")

    # Its rows. All `terms` are of this kind alone, but for those of `read`.

    def recognise(self, table: Columns) -> Bool[Host, " rows"]:
        """Return which rows are of this kind: those whose `type` is its name."""
        return np.asarray(_as_type(table.text("type", "")) == _as_type(self.name))

    def read(self, table: Columns, terms: "Terms", mine: Bool[Host, " rows"]) -> dict[str, Any]:
        """Return, by name, the terms that it reads from its own rows of a table.

        `terms` has every row's date and maturity. A name that `Terms` lacks goes into `more`.
        """
        if taken := sorted(set(self.columns) & set(terms.columns) - set(terms.more)):
            raise InputError(f"the kind {self.name} cannot have {taken[0]} among its own columns")
        own = table.only(mine)
        numbers = {name: own.number(name, np.nan) for name in self.columns}
        for name, values in numbers.items():
            own.reject(mine & np.isnan(values), name, f"is needed for a {self.name}")
        return numbers

    def written(self, terms: "Terms") -> dict[str, Host]:
        """Return the columns from which `recognise` and `read` would give these terms back."""
        own = {name: terms.more[name] for name in self.columns}
        return {"type": terms.kind, "years": terms.years, **own}

    def identity(self, terms: "Terms") -> Host:
        """Return a text for what, besides its maturity, tells one contract from another."""
        return as_texts(self.labels(terms), *(terms.more[name] for name in self.columns))

    def labels(self, terms: "Terms") -> Host:
        """Return the word that follows an issuer and a maturity, to name a row that has no id."""
        return terms.kind

    def doubts(self, terms: "Terms") -> Iterator[tuple[Bool[Host, " rows"], Note]]:
        """Yield the rows that may not mean what they say, with a note that can follow a count."""
        yield from ()

    def periods(self, terms: "Terms") -> Int[Host, " rows"]:
        """Return the number of payment periods that each has left."""
        return np.ones(len(terms), dtype=int)

    @abc.abstractmethod
    def build(self, terms: "Terms", width: int) -> Priced:
        """Return the instruments in NumPy arrays with a row for each, padded to `width` periods."""

    def underlying(self, terms: "Terms") -> "Terms":
        """Return the instruments that any quotes on its rows belong to."""
        return terms

    def credit_side(self, terms: "Terms") -> Float[Host, " rows"]:
        """Return 1 where a buyer is long the issuer's credit, and -1 where short."""
        return np.ones(len(terms))

    # Its price.

    @abc.abstractmethod
    def price(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the dirty value."""

    @abc.abstractmethod
    def default_value(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the value if the issuer defaults now.

        It is dirty, as the price is: the `accrued` amount is taken to be paid up to a default.
        """

    def recovery_value(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the part of the value that is owed to recovery."""
        return self.price(item, model, scheme) - self.price(item, model, scheme.with_recovery(0.0))

    def measures(self, item: Priced, model: Model, scheme: Scheme) -> dict[str, Array]:
        """Return the columns of the table `prices` that it has."""
        dirty, recovered = self.price(item, model, scheme), self.recovery_value(item, model, scheme)
        clean = dirty - item.accrued
        return {"clean_price": clean, "dirty_price": dirty, "recovery_value": recovered}

    def adjusted_measures(
        self, item: Priced, market: IssuerMarket, dirty: Array
    ) -> dict[str, Array]:
        """Return the columns of that table which allow for its calls and puts."""
        return {}

    def yield_measures(self, item: Priced, clean: Array, rates: Curve | None) -> dict[str, Array]:
        """Return the columns of the table `yields` that it has."""
        return {"accrued": item.accrued, "dirty_price": clean + item.accrued}

    def at_spreads(self, item: Priced, clean: Array, rates: Curve, moves: Array) -> Array:
        """Return the clean price after each move in asinh(z-spread / 100 bp); NaN with no yield."""
        return jnp.nan * moves

    def fixed_payments(self, item: Priced) -> "CashFlows | None":
        """Return the item as payments that no curve changes, if it is no more than that.

        It must go by the item's structure, and not by its numbers. Such items can be netted.
        """
        return None

    def basis(self, item: Priced, model: Model, scheme: Scheme, dirty: Array) -> Array:
        """Return the basis at which `WithBasis(scheme, basis)` gives this value; 0 if none can."""
        return jnp.zeros(())

    def risky_annuity(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the clean value, in years, of a unit coupon rate."""
        raise InputError(f"a {type(item).__name__} has no risky annuity")

    def par_coupon(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the coupon rate that puts it at par."""
        raise InputError(f"a {type(item).__name__} has no par coupon")

    def credit_spread(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return what it pays each year for the risk of default, as a decimal."""
        return self.par_coupon(item, model, scheme)

    def widened(self, item: Priced, market: IssuerMarket, by: Array) -> Array:
        """Return the dirty value, were the spread that `cs01` measures wider `by` a decimal.

        A kind that has no such spread has its hazard raised by that over the loss given default.
        """
        loss = jnp.maximum(1 - market.model.recovery_now(market.scheme.recovery), LEAST_LOSS)
        model, scheme = market.shifted(Shift(hazard=by / loss))
        return self.price(item, model.prepared(), scheme)

    def spread_slope(self, item: Priced, market: IssuerMarket, dirty: Array) -> Array:
        """Return the slope of `widened` with no move, given the `dirty` value."""
        return jax.jacfwd(self.widened, argnums=2)(item, market, 0.0)

    def vega(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the change in value for a rise of one point in any volatility of its own."""
        return jnp.zeros(())

    def option_mark(
        self, item: Priced, model: Model, scheme: Scheme, forward: Array, premium: Array | None
    ) -> tuple[Array, Array]:
        """Return what its volatility and its forward basis must gain to meet any such quotes."""
        return jnp.zeros(()), jnp.zeros(())

    def spread(self, item: Priced, dirty: Array, rates: Curve) -> tuple[Array, Array]:
        """Return the spread that a quote implies with no model, and its value for a unit of it."""
        raise InputError(f"a curve cannot be fitted to a {type(item).__name__}")

    def bumped(self, item: Priced, dirty: Array, rates: Curve, by: Array) -> tuple[Priced, Array]:
        """Return the instrument and its dirty value, were its spread wider `by` a decimal."""
        raise InputError(f"a {type(item).__name__} has no quoted spread")

    # Its life.

    def promised(self, item: Priced, model: Model) -> Promised:
        """Return its payments, one for each of its kind's periods. They let time pass."""
        raise InputError(f"time cannot pass for a {type(item).__name__}: see Kind.promised")

    def aged(self, terms: "Terms") -> "Terms":
        """Return the terms as they stand on a later date, which they have been given already."""
        return terms

    def ended(self, terms: "Terms") -> Bool[Host, " rows"]:
        """Return which have nothing left to pay on their date."""
        return np.where(terms.dated, terms.maturity <= terms.date, terms.years < _NO_TIME)

    def default_value_at(self, item: Priced, model: Model, scheme: Scheme, t: Array) -> Array:
        """Return its value at time t if the issuer defaults then, without what was due by then."""
        return jnp.where(t < item.maturity, self.default_value(item, model, scheme), 0.0)

    def settled(self, terms: "Terms", recovered: Float[Host, " rows"]) -> Float[Host, " rows"]:
        """Return the clean value after a default that leaves the issuer's bonds at these prices."""
        model = Intensity(FlatCurve(0.0), FlatCurve(0.0))

        def value(item: Priced, recovery: Any) -> Array:
            return self.default_value(item, model, FaceValue(recovery)) - item.accrued

        items = self.build(terms, self.periods(terms).max())
        return np.asarray(jax.vmap(value)(items, recovered / FACE))


KINDS: dict[str, Kind[Any]] = {}
"""By name. A later kind takes rows from an earlier one."""


def add_kind(kind: Kind[Any]) -> None:
    """Give a kind of instrument to every function, and to every command that Python calls.

    To change one that you have added, define its class of instrument again, and add it again.

    >>> import jaxcredit as jc
    >>> jc.add_kind("digital")
    Traceback (most recent call last):
    jaxcredit.errors.InputError: add_kind takes an instance of a Kind; got 'digital'
    """
    if not isinstance(kind, Kind):
        raise InputError(f"add_kind takes an instance of a Kind; got {kind!r}")
    if not (hasattr(kind, "name") and hasattr(kind, "instrument")):
        raise InputError(f"{type(kind).__name__} needs a name and an instrument")
    for other in KINDS.values():
        if type(other) is type(kind) and eqx.tree_equal(vars(other), vars(kind)):
            continue
        if other.name == kind.name and other.built_in:
            raise InputError(f"the kind {kind.name} is built in: choose another name")
        # Compiled kernels know a kind only by the class of its instrument.
        if other.instrument is kind.instrument:
            cause = f"{kind.instrument.__name__} belongs to the kind {other.name} already"
            raise InputError(f"{cause}: define a new class of instrument")
    KINDS[kind.name] = kind


def added_kinds() -> list[Kind[Any]]:
    """Return the kinds that a user has added."""
    return [kind for kind in KINDS.values() if not kind.built_in]


def definition(kind: Kind[Any]) -> list[Any]:
    """Return a user's kind as its settings, and the methods of its class and its instrument's."""
    methods = {
        (owner.__name__, name): method
        for owner in (type(kind), kind.instrument)
        for name, method in inspect.getmembers(owner, inspect.isfunction)
        if not name.startswith("__")
    }
    return [vars(kind), methods]


def kind_of(item: Instrument) -> Kind[Any]:
    """Return an instrument's kind."""
    by_class = {kind.instrument: kind for kind in KINDS.values()}
    for ancestor in type(item).__mro__:
        if ancestor in by_class:
            return by_class[ancestor]
    hint = "`add_kind` adds one" if isinstance(item, Instrument) else "`stack` joins several"
    raise InputError(f"a {type(item).__name__} is not a bond, a CDS or another known kind; {hint}")


def as_texts(*columns: Host) -> Host:
    """Return each row of some columns as one text."""
    spaced = (np.strings.add(column.astype(str), " ") for column in columns)
    return functools.reduce(np.strings.add, spaced)


def _as_type(words: Any) -> Host:
    lower = np.strings.lower(np.asarray(words, dtype=str))
    return np.strings.replace(np.strings.replace(lower, "_", " "), "-", " ")
