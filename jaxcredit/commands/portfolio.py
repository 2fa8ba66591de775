"""A table of bonds, held ready to be valued again and again on models built in Python."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.bundles import Bundle, Bundles, Market
from jaxcredit.commands.result import finish
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import Date, bullet
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.bonds import CREDIT_KEYS
from jaxcredit.io.faults import describe
from jaxcredit.io.file import Sources
from jaxcredit.io.lookup import distinct
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import shared, take
from jaxcredit.pricing import price
from jaxcredit.schemes import Scheme


class Portfolio:
    """The cash flows of a table of bonds and CDS, built once.

    An unusable row is an error, and doubts about the file are logged.

    Its methods take a function `market(own, common)` that returns one issuer's model and scheme.
    `own` is a tree of float arrays, by row of `issuers`; `common` is the same for all.
    As with `jax.jit`, each new function is compiled anew. Results are in the order of the table.
    """

    def __init__(self, bonds: Sources, *, date: Date | None = None) -> None:
        self._bonds = read_bonds(bonds, date)
        if self._bonds.skipped:
            raise InputError(describe(self._bonds.skipped))
        finish({}, self._bonds, out=None)
        self._tried: set[Any] = set()
        self._keys, self._issuer = distinct(self._bonds.frame.select(CREDIT_KEYS))

    @property
    def issuers(self) -> pl.DataFrame:
        """The distinct `issuer`, `date`, `seniority` and `currency`, in the order of the table."""
        return self._keys

    def price(self, market: Market, own: Any, common: Any = None) -> Host:
        """Return each dirty price: `map(jaxcredit.price, ...)`, with issuers' work done once."""
        return self._bundles.map(_prices(market), *self._checked(market, own, common))

    def map(
        self, function: Callable[..., Any], market: Market, own: Any, common: Any = None
    ) -> Any:
        """Return `function(bond, model, scheme)` of each bond, stacked in NumPy arrays."""
        own, common = self._checked(market, own, common)
        return self._book.map(_on_market(function, market), take(own, self._issuer), common)

    @functools.cached_property
    def _book(self) -> Book:
        return Book.from_terms(self._bonds.terms, tight=True)

    @functools.cached_property
    def _bundles(self) -> Bundles:
        return Bundles.of(self._bonds.terms, self._issuer)

    def _checked(self, market: Market, own: Any, common: Any) -> tuple[Any, Any]:
        """Return the inputs stacked. Those of a new kind are first tried outside a kernel."""
        own, common = jax.tree.map(_numbers, (own, common))
        for leaf in jax.tree.leaves(own):
            if leaf.shape[:1] != (self._keys.height,):
                raise InputError(
                    f"own takes arrays, not lists, with a row for each of the {self._keys.height} "
                    f"issuers; got the shape {leaf.shape}"
                )
        leaves, structure = jax.tree.flatten((own, common))
        if (kind := (market, structure, *map(np.shape, leaves))) not in self._tried:
            _try(market, own, common)
            self._tried.add(kind)
        return own, shared(common)


def _numbers(leaf: Any) -> Host:
    try:
        numbers = np.asarray(leaf, dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            f"own and common take numbers, and cannot be traced; got {leaf!r}"
        ) from None
    if not np.isfinite(numbers).all():
        raise InputError("own and common cannot hold a missing or infinite number")
    return numbers


def _try(market: Market, own: Any, common: Any) -> None:
    """Build the issuers with the most extreme inputs, whose checks a kernel would pass by."""
    columns = [leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(own)]
    extremes = [end(values, axis=0) for values in columns for end in (np.argmin, np.argmax)]
    for row in np.unique(np.concatenate([[0], *extremes])):
        built: Any = market(jax.tree.map(operator.itemgetter(row), own), common)
        if not isinstance(built, tuple) or [*map(isinstance, built, (Model, Scheme))] != [True] * 2:
            raise InputError(f"market must return a model and a scheme; got {built!r}")
    try:
        jax.eval_shape(price, bullet(0.0, 0.5), *built)
    except (TypeError, ValueError) as error:
        raise InputError(f"market must return one issuer's model and scheme: {error}") from error


@functools.cache
def _prices(market: Market) -> Callable[..., Array]:
    def prices(bundle: Bundle, own: Any, common: Any) -> Array:
        return bundle.apply(lambda *inputs: price(*inputs[:3]), market, own, common)

    return prices


@functools.cache
def _on_market(function: Callable[..., Any], market: Market) -> Callable[..., Any]:
    return lambda bond, own, common: function(bond, *market(own, common))
