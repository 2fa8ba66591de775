"""A table of bonds, held ready to be valued again and again on models built in Python."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.commands.reading import reject_unmarked_options
from jaxcredit.commands.result import finish
from jaxcredit.dates.arithmetic import Date
from jaxcredit.engine.batch import Batch
from jaxcredit.engine.kernels import Block
from jaxcredit.errors import InputError
from jaxcredit.instruments.bond.constructors import bullet
from jaxcredit.instruments.bond.volatility import USUAL_VOLATILITY, Volatility
from jaxcredit.io.file import Sources
from jaxcredit.io.readers.positions import join, read_tables
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import floats, namespace
from jaxcredit.numerics.batched import shared, take
from jaxcredit.portfolio.row_errors import describe
from jaxcredit.pricing.measures import price
from jaxcredit.schemes import Scheme

_Markets: TypeAlias = Callable[[Any, Any], tuple[Model, Scheme]]
_BLOCK_BONDS = 8192


class Portfolio:
    """The cash flows of a table of bonds and CDS, built once.

    An unusable row is an error, and warnings about the file are logged. Calls and puts are valued
    at `volatility`; with None, a bond is taken to its worst date.

    Its methods take a function `market(own, common)` that returns one issuer's model and scheme.
    `own` is a tree of float arrays, by row of `issuers`; `common` is the same for all.
    As with `jax.jit`, each new function is compiled anew. Results are in the order of the table:
    NumPy arrays or, under `jit`, `grad` or `vmap`, traced ones.

    >>> import numpy as np
    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> from jaxcredit import commands
    >>> book = commands.Portfolio(pl.DataFrame({"issuer": ["A", "B"], "coupon": 6, "years": 5}))
    >>> def market(hazard, rate):
    ...     return jc.Intensity(jc.FlatCurve(rate), jc.FlatCurve(hazard)), jc.FaceValue(0.4)
    >>> print(book.price(market, np.array([0.03, 0.1]), 0.04).round(2))
    [100.4   84.87]
    """

    def __init__(
        self,
        bonds: Sources,
        *,
        date: Date | None = None,
        volatility: Volatility | None = USUAL_VOLATILITY,
    ) -> None:
        self._bonds = join(read_tables(bonds, date), volatility=volatility).usable()
        reject_unmarked_options(self._bonds)
        if self._bonds.skipped:
            raise InputError(describe(self._bonds.skipped))
        finish({}, self._bonds, out=None)
        self._tried: set[Any] = set()
        self._keys, self._issuer = self._bonds.credit_keys

    @property
    def issuers(self) -> pl.DataFrame:
        """The distinct `issuer`, `date`, `seniority` and `currency`, in the order of the table."""
        return self._keys

    def price(self, market: _Markets, own: Any, common: Any = None) -> Any:
        """Return each dirty price: `map(jaxcredit.price, ...)`, with issuers' work done once."""
        return self._by_issuer.apply(_prices(market), self._checked(market, own, common))[1]

    def map(
        self, function: Callable[..., Any], market: _Markets, own: Any, common: Any = None
    ) -> Any:
        """Return `function(bond, model, scheme)` of each bond, stacked."""
        own, common = self._checked(market, own, common)
        return self._by_length.map(_on_market(function, market), take(own, self._issuer), common)

    @functools.cached_property
    def _by_length(self) -> Batch:
        return Batch.of(self._bonds.terms, tight=True)

    @functools.cached_property
    def _by_issuer(self) -> Batch:
        return Batch.beside(self._bonds.terms, self._issuer, _BLOCK_BONDS)

    def _checked(self, market: _Markets, own: Any, common: Any) -> tuple[Any, Any]:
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
            self._tried |= {kind} if namespace(own, common) is np else set()
        return own, shared(common)


def _numbers(leaf: Any) -> Any:
    if namespace(leaf) is not np:
        return floats(leaf)
    try:
        numbers = np.asarray(leaf, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"own and common take numbers; got {leaf!r}") from None
    if not np.isfinite(numbers).all():
        raise InputError("own and common cannot hold a missing or infinite number")
    return numbers


def _try(market: _Markets, own: Any, common: Any) -> None:
    """Build the issuers with the most extreme inputs, whose checks a kernel would pass by."""
    known = (leaf for leaf in jax.tree.leaves(own) if namespace(leaf) is np)
    columns = [leaf.reshape(len(leaf), -1) for leaf in known]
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
def _prices(market: _Markets) -> Callable[..., Any]:
    def prices(block: Block, own: Any, common: Any) -> tuple[None, Array]:
        return None, block.value(
            lambda *inputs: price(*inputs[:3]), market, own, common, reused=False
        )

    return prices


@functools.cache
def _on_market(function: Callable[..., Any], market: _Markets) -> Callable[..., Any]:
    return lambda bond, own, common: function(bond, *market(own, common))
