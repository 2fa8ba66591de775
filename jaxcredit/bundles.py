"""Bonds laid out by issuer, for a book that is valued many times.

A `Book` gives each bond a model of its own. Here the work that an issuer's bonds share is done
once, and there is less padding; the price is a larger kernel, which fits only books of like shape.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit import devices
from jaxcredit.book import Book, padded_widths, scheduler
from jaxcredit.instruments.cashflows import Leaf
from jaxcredit.instruments.terms import Terms
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity, TabledIntensity, table_of
from jaxcredit.numerics.arrays import Host, pick, stored
from jaxcredit.numerics.stacks import over_rows, shared
from jaxcredit.schemes import Scheme

Market = Callable[..., tuple[Model, Scheme]]
_MOST_BONDS = 8192


class Bundle(NamedTuple):
    """Some `issuers`, and their bonds in `groups` of one width, each with its place among them."""

    issuers: Leaf
    groups: list[tuple[Any, Leaf]]

    def apply(self, function: Callable[..., Array], market: Market, *stacked: Any) -> Array:
        """Return each bond's `function(bond, model, scheme, *rows)`.

        `rows` are its issuer's rows of the stacked trees, and `market(*rows)` its model and scheme.
        """
        stacked = stored(_rows(stacked, self.issuers, keep_axis=True))
        tables = over_rows(lambda *rows: table_of(market(*rows)[0]), stacked)
        joined = stored(jax.tree.map(jnp.ravel, tables))

        def one(bond: Any, issuer: Array) -> Array:
            rows = _rows(stacked, issuer)
            model, scheme = market(*rows)
            if tables is not None and isinstance(model, Intensity):
                offset = issuer * (len(tables.onward) > 1) * tables.onward.shape[1]
                model = TabledIntensity(model.rates, model.hazard, joined._replace(offset=offset))
            return function(bond, model, scheme, *rows)

        return jnp.concatenate([stored(jax.vmap(one)(*group)) for group in self.groups])


class Bundles(NamedTuple):
    """A book of bundles for each kind of instrument, and each bond's place in their results."""

    books: list[Book]
    order: Host

    @classmethod
    def of(cls, terms: Terms, issuer: Host, tight: bool = True) -> "Bundles":
        """Build every schedule. Unless `tight`, all have one width, which compiles sooner."""
        books, rows = zip(
            *(
                _bundles(terms, issuer, np.flatnonzero(terms.kinds == kind), tight)
                for kind in np.unique(terms.kinds)
            ),
            strict=True,
        )
        return cls(list(books), np.unique(np.concatenate(rows), return_index=True)[1])

    def map(self, function: Callable[..., Array], *arguments: Any, repeats: int = 1) -> Host:
        """Apply `function(bundle, *arguments)`, which returns a row for each bond of a bundle."""
        parts = (book.map(function, *shared(arguments), repeats=repeats) for book in self.books)
        return np.concatenate([part.reshape(-1, *part.shape[2:]) for part in parts])[self.order]


def _bundles(terms: Terms, issuer: Host, rows: Host, tight: bool) -> tuple[Book, Host]:
    """Cut bonds of one kind into bundles of one shape, and return those with their bonds."""
    count, schedule = scheduler(terms[rows[:1]])
    widths = np.zeros(len(issuer), dtype=int)
    widths[rows] = padded_widths(count(terms[rows]), tight)
    lanes = devices.lanes() if tight else devices.mesh().size
    bundles = -(-len(rows) // (lanes * _MOST_BONDS)) * lanes
    height = -(-len(rows) // bundles)
    height = height if tight else 1 << (height - 1).bit_length()

    rows = np.resize(rows[np.argsort(issuer[rows], kind="stable")], (bundles, height))
    rows = np.take_along_axis(rows, np.argsort(widths[rows], kind="stable"), axis=1)
    issuers, local = zip(
        *(np.unique(row, return_inverse=True) for row in issuer[rows]), strict=True
    )
    by_rank = widths[rows].max(axis=0) if tight else np.full(height, widths.max())

    def group(width: int) -> tuple[Any, Host]:
        mine = rows[:, by_rank == width]
        flows = schedule(terms[mine.ravel()], width)
        flows = jax.tree.map(lambda leaf: leaf.reshape(*mine.shape, *leaf.shape[1:]), flows)
        return flows, np.array(local, dtype=np.int32)[:, by_rank == width]

    most = max(map(len, issuers))
    stacked = np.array([np.resize(row, most) for row in issuers]), [*map(group, np.unique(by_rank))]
    return Book.of(Bundle(*stacked), most_rows=1), rows.ravel()


def _rows(stacked: Any, index: Array, keep_axis: bool = False) -> Any:
    """Index each array, unless it is a single row that all share."""
    return jax.tree.map(
        lambda leaf: pick(leaf, index) if len(leaf) > 1 else leaf if keep_axis else leaf[0], stacked
    )
