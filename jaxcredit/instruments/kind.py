"""What it takes to value a kind of instrument."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import Columns, Instrument
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme

if TYPE_CHECKING:
    from jaxcredit.instruments.bond.cashflows import CashFlows
    from jaxcredit.instruments.terms import Terms

Priced = TypeVar("Priced", bound=Instrument)

LEAST_LOSS = 0.01
"""The floor on 1 - recovery, where a spread is turned into a hazard."""


class Promised(NamedTuple):
    """What each period pays, per 100, if the issuer survives to its time; and its coupon rate."""

    times: Array
    interest: Array
    principal: Array
    rates: Array

    @classmethod
    def nothing(cls) -> "Promised":
        """Return the payments of an instrument that has none."""
        return cls(*jnp.zeros((4, 1)))


class Kind(abc.ABC, Generic[Priced]):
    """Values one kind of instrument, per 100, on a prepared model.

    The first two methods give it Greeks, hedges and scenarios; the rest are optional.
    """

    name: ClassVar[str]
    instrument: ClassVar[type[Instrument]]

    funded = False
    """Whether it is bought for its whole value, as a bond is, and so has a duration."""

    def recognise(self, table: Columns) -> Host | bool:
        return False

    def read(self, table: Columns, terms: "Terms") -> tuple["Terms", dict[str, Host]]:
        return terms, {}

    @abc.abstractmethod
    def periods(self, terms: "Terms") -> Host: ...

    @abc.abstractmethod
    def build(self, terms: "Terms", width: int) -> Priced: ...

    @abc.abstractmethod
    def price(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the dirty value."""

    @abc.abstractmethod
    def default_value(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the value if the issuer defaults now."""

    def recovery_value(self, item: Priced, model: Model, scheme: Scheme) -> Array:
        """Return the part of the value that is owed to recovery."""
        return self.price(item, model, scheme) - self.price(item, model, scheme.with_recovery(0.0))

    def measures(self, item: Priced, model: Model, scheme: Scheme) -> dict[str, Array]:
        """Return the columns of the table `prices` that it has."""
        dirty, recovered = self.price(item, model, scheme), self.recovery_value(item, model, scheme)
        clean = dirty - item.accrued
        return {"clean_price": clean, "dirty_price": dirty, "recovery_value": recovered}

    def promised(self, item: Priced, model: Model) -> Promised:
        """Return its payments, one for each of its kind's periods. They let time pass."""
        raise InputError(f"time cannot pass for a {type(item).__name__}: it lists no payments")

    def fixed_payments(self, item: Priced) -> "CashFlows | None":
        """Return the item as payments that no curve changes, if it is no more than that.

        It must go by the item's structure, and not by its numbers. Such items can be netted.
        """
        return None

    def default_value_at(self, item: Priced, model: Model, scheme: Scheme, t: Array) -> Array:
        """Return its value at time t if the issuer defaults then, without what was due by then."""
        return self.default_value(item, model, scheme)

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

    def spread(self, item: Priced, dirty: Array, rates: Curve) -> tuple[Array, Array]:
        """Return the spread that a quote implies with no model, and its value for a unit of it."""
        raise InputError(f"a curve cannot be fitted to a {type(item).__name__}")

    def bumped(self, item: Priced, dirty: Array, rates: Curve, by: Array) -> tuple[Priced, Array]:
        """Return the instrument and its dirty value, were its spread wider `by` a decimal."""
        raise InputError(f"a {type(item).__name__} has no quoted spread")


KINDS: dict[str, Kind[Any]] = {}


def add_kind(kind: Kind[Any]) -> None:
    KINDS[kind.name] = kind


def kind_of(item: Instrument) -> Kind[Any]:
    """Return an instrument's kind."""
    for kind in KINDS.values():
        if isinstance(item, kind.instrument):
            return kind
    raise InputError(f"a {type(item).__name__} is not a bond or a CDS; `stack` joins several")
