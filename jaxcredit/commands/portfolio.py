"""A table of bonds, held ready to be valued again and again on models built in Python."""

import functools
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
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.bonds import CREDIT_KEYS
from jaxcredit.io.faults import describe
from jaxcredit.io.file import Sources
from jaxcredit.io.lookup import distinct
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import shared, take
from jaxcredit.pricing import price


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
        self._keys, self._issuer = distinct(self._bonds.frame.select(CREDIT_KEYS))

    @property
    def issuers(self) -> pl.DataFrame:
        """The distinct `issuer`, `date`, `seniority` and `currency`, in the order of the table."""
        return self._keys

    def price(self, market: Market, own: Any, common: Any = None) -> Host:
        """Return each dirty price: `map(jaxcredit.price, ...)`, with issuers' work done once."""
        return self._bundles.map(_prices(market), self._checked(own), shared(common))

    def map(
        self, function: Callable[..., Any], market: Market, own: Any, common: Any = None
    ) -> Any:
        """Return `function(bond, model, scheme)` of each bond, stacked in NumPy arrays."""
        own = take(self._checked(own), self._issuer)
        return self._book.map(_on_market(function, market), own, shared(common))

    @functools.cached_property
    def _book(self) -> Book:
        return Book.from_terms(self._bonds.terms, tight=True)

    @functools.cached_property
    def _bundles(self) -> Bundles:
        return Bundles.of(self._bonds.terms, self._issuer)

    def _checked(self, own: Any) -> Any:
        own, count = jax.tree.map(np.asarray, own), self._keys.height
        for leaf in jax.tree.leaves(own):
            if leaf.shape[:1] != (count,):
                raise InputError(
                    f"each array of own needs a row for each of the {count} issuers; "
                    f"got the shape {leaf.shape}"
                )
        return own


@functools.cache
def _prices(market: Market) -> Callable[..., Array]:
    def prices(bundle: Bundle, own: Any, common: Any) -> Array:
        return bundle.apply(lambda *inputs: price(*inputs[:3]), market, own, common)

    return prices


@functools.cache
def _on_market(function: Callable[..., Any], market: Market) -> Callable[..., Any]:
    return lambda bond, own, common: function(bond, *market(own, common))
