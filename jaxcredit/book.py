"""A book of positions, as a pytree."""

import datetime
from dataclasses import dataclass, replace
from typing import Any, Protocol

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcredit.errors import InputError
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host, floats


class Labels(Protocol):
    """The table that a book was read from. Only the layers of tables can look into it."""

    def plan(self, **options: Any) -> Any:
        """Return the `Plan` of `fit_market` for these options."""


@dataclass(frozen=True, eq=False)
class Contracts:
    """What no transformation changes about some positions. It is equal only to itself."""

    terms: Terms
    ids: Host
    issuers: Host
    is_index: Bool[Host, " positions"]
    date: datetime.date | None
    labels: Labels


class Book(eqx.Module):
    """The positions of one date and one currency, in the order of their file. See `read_book`.

    It is a pytree of its `notionals` and `quotes`, so it can be passed to `jit` and `grad`.

    Attributes:
        notionals: in currency. That of a CDS is positive for protection that is bought.
        quotes: a bond's clean price per 100. A CDS has its upfront amount as a share of the
            notional, or else its spread, as a decimal. NaN is no quote.

    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> bonds = pl.DataFrame({"issuer": ["A", "B"], "coupon": 6, "years": 5, "price": [99, 85]})
    >>> book = jc.read_book(bonds).with_notionals([2e6, -1e6])
    >>> print(book.issuers, book.quotes, book.notionals.sum())
    ['A' 'B'] [99. 85.] 1000000.0
    """

    notionals: Float[Array, " positions"]
    quotes: Float[Array, " positions"]
    contracts: Contracts = eqx.field(static=True, repr=False)

    def __len__(self) -> int:
        return len(self.contracts.terms)

    @property
    def date(self) -> datetime.date | None:
        """The date of the quotes, if the file has one."""
        return self.contracts.date

    @property
    def ids(self) -> Host:
        """Each position's `id`, as in the commands' tables."""
        return self.contracts.ids

    @property
    def issuers(self) -> Host:
        """Each position's issuer."""
        return self.contracts.issuers

    def with_notionals(self, notionals: Float[ArrayLike, " positions"]) -> "Book":
        """Return the same contracts, held in other amounts."""
        return replace(self, notionals=for_each(self, notionals, "notionals"))


def for_each(book: Book, values: ArrayLike, name: str) -> Float[Array, " positions"]:
    """Return the values as an array, checked to have one for each of a book's positions."""
    if (shape := jnp.shape(floats(values))) != (len(book),):
        raise InputError(
            f"{name} takes one for each of {len(book):,} positions; got the shape {shape}"
        )
    return floats(values)
