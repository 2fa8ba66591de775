"""A book: positions, each with its place in a market, ready to be valued in batches."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import polars as pl

from jaxcredit.defaults import SCHEME
from jaxcredit.doubts import Doubt
from jaxcredit.engine import devices
from jaxcredit.engine.progress import progress
from jaxcredit.errors import InputError, Remark, some
from jaxcredit.instruments.bond.constructors import bullet
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket, default_free
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import distinct_rows, first_row, take
from jaxcredit.numerics.sampling import paths_per_group
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.credit_models import Sampling
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.effects import Traits, band_at
from jaxcredit.portfolio.indices import Index
from jaxcredit.portfolio.keys import find, reject_unserved
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.registry import SchemeChoice
from jaxcredit.pricing.marks import Mark
from jaxcredit.pricing.measures import price
from jaxcredit.valuation import PricingGroup, bond_marks, by_position, marked_price


@dataclass(frozen=True)
class LabelledBook:
    """The positions that can be valued, in groups. `curve` is each one's row of credit curves.

    The groups hold the issuers' curves. With `marks`, it is `marked` that values the positions.
    On pooled curves, a bond's first mark is the spread that its `effects` add; and it has a band.
    `indices` are those whose constituents are known.
    """

    positions: Positions
    groups: list[PricingGroup]
    curves: RateCurves | None
    curve: Host
    marks: Mark | None = None
    effects: Mark | None = None
    bands: Host | None = None
    indices: tuple[Index, ...] = ()

    @classmethod
    def of(
        cls,
        held: Positions,
        curves: RateCurves | None,
        credit: CreditCurves,
        scheme: SchemeChoice | None,
        paths: int | None = None,
        seed: int = 0,
        horizon: float = 0.0,
    ) -> "LabelledBook":
        """Give each position its model, and `scheme` or else the one in the credit table.

        The models reach past the longest position, and past `horizon`.
        """
        if not 0 <= seed < 2**63:
            raise InputError(f"the seed must be a whole number from 0 up to 2^63; got {seed}")
        if paths:
            paths_per_group(paths)
        held = credit.covered(held)
        needy = credit.needs_curve(held)
        if curves is None:
            held.reject(needy, "", "has a model that needs a default-free curve: give --curve")
        elif needy.any():
            reject_unserved(held.where(needy), curves.keys, curves.name)
        held = held.usable()

        sampling = Sampling(paths, seed, float(np.ceil(max(held["years"].max(), horizon) + 0.1)))
        found, groups = find(held, credit.keys), list[PricingGroup]()
        for rows, market, index in _markets(held, curves, credit, scheme, sampling):
            if reason := _no_method(market):
                held.reject(np.isin(np.arange(len(held)), rows), "", f"has no price: {reason}")
            else:
                groups += _sharing_paths(held, rows, market, index)
        if len(usable := held.usable()) < len(held):
            return cls.of(usable, curves, credit, scheme, paths, seed, horizon)
        held.table.warnings.extend(_overruled(held, credit, found))
        if credit.effects is None or credit.bands is None:
            return cls(held, groups, curves, found)
        risky, own = ~held["default_free"], Traits.of(held).spreads(credit.effects[found])
        effects = Mark(-own * risky, 0 * own)
        bands = band_at(credit.bands, found, held["years"])
        return cls(held, groups, curves, found, effects, effects, np.where(risky, bands, np.nan))

    @property
    def by_name(self) -> Host:
        """Which positions are in one of the `indices`."""
        rows = [row for index in self.indices for row in index.rows]
        return np.isin(np.arange(len(self.positions)), rows)

    def where(self, keep: Host) -> "LabelledBook":
        """Return the book of the positions where `keep` is true."""
        if keep.all():
            return self
        rows, place, held = np.flatnonzero(keep), np.cumsum(keep) - 1, self.positions
        groups = [
            PricingGroup(place[own[mine]], held.take(own[mine]).batch, market, places[mine])
            for own, _, market, places in self.groups
            if (mine := keep[own]).any()
        ]
        indices = tuple(
            index._replace(rows=place[index.rows[mine]], gaps=index.gaps[mine])
            for index in self.indices
            if (mine := keep[index.rows]).any()
        )
        marks, effects, bands = jax.tree.map(
            lambda a: a[rows], (self.marks, self.effects, self.bands)
        )
        marks = effects if self.marks is self.effects else marks
        by_row = self.curve[rows], marks, effects, bands
        return LabelledBook(held.take(rows), groups, self.curves, *by_row, indices)

    def with_terms(self, terms: Terms, changed: Host | None = None) -> "LabelledBook":
        """Return the book with other terms for the rows that are `changed`, or for its options."""
        held = replace(self.positions, terms=terms)
        changed = terms.exercisable if changed is None else changed
        groups = [
            group._replace(batch=held.take(group.rows).batch)
            if changed[group.rows].any()
            else group
            for group in self.groups
        ]
        return replace(self, positions=held, groups=groups)

    def at_market(self) -> "LabelledBook":
        """Give each priced bond the mark at which its value is its price."""
        held = self.positions
        priced = held.terms.has_yield & np.isfinite(held["price"])
        if not priced.any():
            return self
        marks = np.array(bond_marks(self.groups, held["price"], priced))
        failed = np.isnan(marks[0])
        note = "valued on their issuer's curve, since no spread to it gives their price"
        held.table.warnings.extend(doubt_rows("unmarked", held, priced & failed, note))
        marks = np.where(priced & ~failed, marks, 0.0 if self.effects is None else self.effects)
        note = "priced under their recovery value, so their own recovery is capped at their price"
        held.table.warnings.extend(map(Remark, on_rows(held, marks[1] < 0, note)))
        bands = None if self.bands is None else np.where(priced & ~failed, np.nan, self.bands)
        return replace(self, marks=Mark(*marks), bands=bands)

    @property
    def model_prices(self) -> Host:
        """Each dirty price per 100 on its issuer's curve, whatever its quote."""
        return np.asarray(self.gathered(marked_price, self.effects))

    @functools.cached_property
    def marked(self) -> "LabelledBook":
        """The book in which each position has its own market, with its mark in the scheme."""
        if (marks := self.marks) is None:
            return self

        def own(group: PricingGroup) -> PricingGroup:
            model, scheme = take(group.market, group.places)
            market = IssuerMarket(model, jax.device_get(take(marks, group.rows).on(scheme)))
            return group._replace(market=market, places=np.arange(len(group.rows)))

        return replace(self, groups=list(map(own, self.groups)), marks=None)

    @property
    def models(self) -> list[Model]:
        """One model of each group."""
        return [first_row(group.market.model) for group in self.groups]

    def map(self, function: Callable[..., Any], label: str = "") -> list[tuple[Host, Any]]:
        """Return each group's rows, with `function(instrument, model, scheme)` stacked."""
        alone = len(self.groups) == 1
        with progress("" if alone else label, len(self.positions)) as advance:

            def run(group: PricingGroup) -> tuple[Host, Any]:
                results = group.map(function, label=label * alone)
                advance(len(group.rows))
                return group.rows, results

            return devices.in_parallel(run, self.groups)

    def gathered(self, function: Callable[..., Any], *by_row: Any) -> Any:
        """Return `function(instrument, model, scheme, *row)` for each position, in order."""
        return by_position(function, self.groups, *by_row)

    def table(self, function: Callable[..., dict[str, Any]], label: str = "") -> pl.DataFrame:
        """Return a row for each position, in order, from a function with named results."""
        rows, results = zip(*self.map(function, label), strict=True)
        return pl.concat(map(pl.DataFrame, results))[np.argsort(np.concatenate(rows))]

    def keep_finite(self, values: pl.Series) -> Host:
        """Return which positions have a finite value, and list the others as skipped."""
        finite = values.is_finite().to_numpy()
        self.positions.reject(~finite, "", "has no finite value under its credit curve")
        return finite


def _markets(
    held: Positions,
    curves: RateCurves | None,
    credit: CreditCurves,
    scheme: SchemeChoice | None,
    sampling: Sampling,
) -> Iterator[tuple[Host, IssuerMarket, Host]]:
    """Yield the rows of each kind of model and scheme, their market, and their indices in it."""
    found, safe = np.where(held["default_free"], -1, find(held, credit.keys)), held["default_free"]
    recorded = pl.lit(None) if scheme else pl.col("scheme").fill_null(SCHEME)
    kinds = distinct(credit.settings.select("model", "variant", recorded))[1]
    kinds = np.where(safe, -1, kinds[found])
    pairs = np.column_stack([found, find(held, curves.keys) if curves else 0 * found])
    needy = credit.needs_curve(held)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        first, index = distinct_rows(pairs[rows])
        rates = curves.of(held.take(rows[first])) if curves and needy[rows[0]] else None
        if rates and safe[rows[0]]:
            yield rows, default_free(rates), index
        else:
            yield rows, credit.market(found[rows[first]], rates, scheme, sampling), index


def _overruled(held: Positions, credit: CreditCurves, found: Host) -> Iterator[Doubt]:
    """Yield a warning for each input that is given and yet not used."""
    settings, safe = credit.settings[found], held["default_free"]
    if count := ((np.abs(held["recovery"] - settings["recovery"].to_numpy()) > 1e-9) & ~safe).sum():
        yield Doubt(
            "unused_recovery",
            f"{count:,} of the rows give a recovery that is not their curve's, which is used",
        )
    named = safe & (found >= 0) & credit.keys["issuer"].is_not_null().to_numpy()[found]
    if (named := named & held.terms.has_yield & held.table.blank("default_free")[held.rows]).any():
        yield (
            Doubt(
                "unused_input",
                f"{some(held['issuer'][named].tolist())} is default-free, so its credit curve is "
                "not used: to use it, give --set default_free=false",
            )
        )


def _no_method(market: IssuerMarket) -> str:
    """Return why a model and a scheme cannot be paired, found by tracing one price."""
    try:
        if not isinstance(market.model, Intensity):
            jax.eval_shape(price, bullet(0.0, 1), *first_row(market))
    except InputError as error:
        return str(error)
    return ""


def _sharing_paths(
    held: Positions, rows: Host, market: IssuerMarket, index: Host
) -> Iterator[PricingGroup]:
    """Split simulated models by issuer: `vmap` runs a model that its rows share only once."""
    if not first_row(market.model).simulated:
        yield PricingGroup(rows, held.take(rows).batch, market, index)
        return
    firsts, which = distinct_rows(market.model)
    for number, first in enumerate(firsts):
        mine = np.resize(which, index.max() + 1)[index] == number
        own = IssuerMarket(take(market.model, first[None]), market.scheme)
        yield PricingGroup(rows[mine], held.take(rows[mine]).batch, own, index[mine])
