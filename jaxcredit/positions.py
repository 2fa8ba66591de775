"""Bonds, each with its own model and scheme, ready to be valued in batches."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.devices import CORES
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import bullet
from jaxcredit.instruments.cds import CDS
from jaxcredit.io.bonds import Bonds
from jaxcredit.io.credit import Credit, Group
from jaxcredit.io.credit_models import Sampling
from jaxcredit.io.curve_set import Curves
from jaxcredit.io.lookup import find, reject_unserved
from jaxcredit.io.scheme_names import SchemeChoice
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.tabulated import paths_per_group
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import distinct_rows, first_row, take
from jaxcredit.pricing import Instrument, basis, price
from jaxcredit.progress import progress
from jaxcredit.schemes import Scheme, WithBasis


@dataclass(frozen=True)
class Positions:
    """The bonds that can be valued, in groups that each take one kernel.

    `curve` is each bond's row in the credit table.
    """

    bonds: Bonds
    groups: list[tuple[Group, Book]]
    curves: Curves | None
    curve: Host

    @classmethod
    def of(
        cls,
        bonds: Bonds,
        curves: Curves | None,
        credit: Credit,
        scheme: SchemeChoice | None,
        paths: int | None = None,
        seed: int = 0,
        horizon: float = 0.0,
    ) -> "Positions":
        """Give each bond its model, and `scheme` or else the one in the credit table.

        The models reach past the longest bond, and past `horizon`.
        """
        if not 0 <= seed < 2**63:
            raise InputError(f"the seed must be a whole number from 0 up to 2^63; got {seed}")
        if paths:
            paths_per_group(paths)
        bonds = credit.covered(bonds)
        needy = credit.needs_curve(bonds)
        if curves is None:
            bonds.reject(needy, "", "has a model that needs a default-free curve: give --curve")
        elif needy.any():
            reject_unserved(bonds.where(needy), curves.keys, curves.name)
        bonds = bonds.usable()

        sampling = Sampling(paths, seed, float(np.ceil(max(bonds["years"].max(), horizon) + 0.1)))
        groups = list(credit.groups(bonds, curves, scheme, sampling))
        for group in groups:
            if reason := _no_method(group):
                bonds.reject(
                    np.isin(np.arange(len(bonds)), group.rows), "", f"has no price: {reason}"
                )
        if len(usable := bonds.usable()) < len(bonds):
            return cls.of(usable, curves, credit, scheme, paths, seed, horizon)
        parts = [part for group in groups for part in _sharing_paths(group)]
        found = find(bonds, credit.keys)
        if count := (
            np.abs(bonds["recovery"] - credit.settings["recovery"].to_numpy()[found]) > 1e-9
        ).sum():
            bonds.table.notes.append(
                f"{count:,} of the rows give a recovery that is not their curve's, which is used"
            )
        books = [(group, bonds.take(group.rows).book) for group in parts]
        return cls(bonds, books, curves, found)

    def at_market(self) -> "Positions":
        """Give each priced bond the basis at which its model value is its price."""
        groups = []
        for group, book in self.groups:
            prices = self.bonds["price"][group.rows]
            if np.isfinite(prices).any():
                own = np.nan_to_num(book.map(_own_basis, group.model, group.scheme, prices))
                group = group._replace(scheme=WithBasis(group.scheme, own))
            groups.append((group, book))
        return replace(self, groups=groups)

    @property
    def models(self) -> list[Model]:
        """One model of each group."""
        return [first_row(group.model) for group, _ in self.groups]

    def map(
        self, function: Callable[..., Any], label: str = "", wanted: Host | None = None
    ) -> list[tuple[Host, Any]]:
        """Return each group's wanted rows with `function(bond, model, scheme)` stacked."""
        alone = len(self.groups) == 1
        with progress("" if alone else label, len(self.bonds)) as advance:

            def run(group: Group, book: Book) -> list[tuple[Host, Any]]:
                book = book if wanted is None else book.only(wanted[group.rows])
                if not book.chunks:
                    return []
                results = book.map(function, group.model, group.scheme, label=label * alone)
                advance(len(group.rows))
                return [(group.rows[book.rows], results)]

            with ThreadPoolExecutor(CORES) as pool:
                return [
                    part
                    for parts in pool.map(run, *zip(*self.groups, strict=True))
                    for part in parts
                ]

    def table(
        self, function: Callable[..., dict[str, Any]], label: str = "", wanted: Host | None = None
    ) -> pl.DataFrame:
        """Return a row for each wanted bond, in order, from a function with named results."""
        rows, results = zip(*self.map(function, label, wanted), strict=True)
        return pl.concat(map(pl.DataFrame, results))[np.argsort(np.concatenate(rows))]

    def keep_finite(self, values: pl.Series) -> Host:
        """Return which bonds have a finite value, and list the others as skipped."""
        finite = values.is_finite().to_numpy()
        self.bonds.reject(~finite, "", "has no finite value under its credit curve")
        return finite


def _own_basis(bond: Instrument, model: Model, scheme: Scheme, clean: Array) -> Array:
    if isinstance(bond, CDS):
        return 0 * clean
    return basis(bond, model, scheme, clean + bond.accrued)


def _no_method(group: Group) -> str:
    """Return why the group's model and scheme cannot be paired, found by tracing one price."""
    if isinstance(group.model, Intensity):
        return ""
    try:
        jax.eval_shape(price, bullet(0.0, 1), *first_row((group.model, group.scheme)))
    except InputError as error:
        return str(error)
    return ""


def _sharing_paths(group: Group) -> Iterator[Group]:
    """Split simulated models by issuer: `vmap` runs a model that its rows share only once."""
    if not first_row(group.model).simulated:
        yield group
        return
    firsts, which = distinct_rows(group.model)
    for index, first in enumerate(firsts):
        mine = np.flatnonzero(which == index)
        yield Group(group.rows[mine], take(group.model, first[None]), take(group.scheme, mine))
