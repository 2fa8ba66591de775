"""A whole market fitted to a book's quotes, as one pure function."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxcredit.book import Book, for_each
from jaxcredit.calibrate.bootstrap import bootstrap_steps, ladders, lowest_hazard
from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.families.basis import BasisFamily
from jaxcredit.calibrate.objective import Solver
from jaxcredit.calibrate.pooling.effects import Effects
from jaxcredit.calibrate.pooling.pool import Pool, PoolDesign, spread_durations
from jaxcredit.calibrate.pooling.rounds import Pooling, fit_pool
from jaxcredit.calibrate.quotes import Listing, Optimum, QuoteSet, fit_each
from jaxcredit.calibrate.recovery_rules import RecoveryRule
from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.engine.batch import Batch
from jaxcredit.engine.stages import staged
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import upfront_from_spread
from jaxcredit.issuer_market import IssuerMarket, default_free
from jaxcredit.market import Directory, Market
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host, require
from jaxcredit.numerics.batched import alike_once, over_rows_sharing, shared, take
from jaxcredit.numerics.either import totals, tracing, xp
from jaxcredit.pricing.marks import Mark
from jaxcredit.schemes import Scheme
from jaxcredit.valuation import bond_marks, groups_of, option_marks, placed


class FlatSpreads(NamedTuple):
    """The quotes, at some `rows`, that are spreads on a flat curve at a `recovery`."""

    rows: Int[Host, " spreads"]
    batch: Batch
    recovery: Float[Host, " spreads"]


class Quoted(NamedTuple):
    """Some distinct quotes, and how they follow from a book's.

    Attributes:
        lots, quote: the positions that have one of them, and which. Their mean is taken.
        stand_in: the made-up quote of a curve that has none; NaN for a real one.
        at_par: which are CDS that are quoted by their par spread.
    """

    listing: Listing
    batch: Batch
    lots: Int[Host, " lots"]
    quote: Int[Host, " lots"]
    stand_in: Float[Host, " quotes"]
    at_par: Bool[Host, " quotes"]
    flat: FlatSpreads | None

    def prices(self, quotes: Float[Any, " positions"], rates: Curve) -> tuple[Any, Any]:
        """Return each one's clean price; and the par spread of those `at_par`, or else NaN."""
        given = totals(quotes[self.lots], self.quote) / np.bincount(self.quote)
        given = xp.where(np.isnan(self.stand_in), given, self.stand_in)
        upfronts = xp.where(self.at_par, 0.0, given)
        if flat := self.flat:
            found = flat.batch.map(upfront_from_spread, given[flat.rows], rates, flat.recovery)
            is_flat = np.isin(np.arange(len(given)), flat.rows)
            upfronts = xp.where(is_flat, totals(found, flat.rows, len(given)), upfronts)
        clean = xp.where(self.listing.has_yield, given, FACE * upfronts)
        return clean, xp.where(self.at_par, given, np.nan)

    def weighed(self, quotes: Float[Any, " positions"], rates: Curve) -> QuoteSet:
        """Return them as a fit takes them."""
        clean, spreads = self.prices(quotes, rates)
        batch = self.batch.remade(_at_par_spread, spreads) if self.at_par.any() else self.batch
        return QuoteSet.weighed(self.listing, batch, rates, clean)


class Bootstrapped(NamedTuple):
    """Curves that have CDS alone, as many for each: its `rows` of the quotes, by maturity.

    `contracts` has each distinct set of dates, and `dates` says which each curve has.
    """

    quoted: Quoted
    rows: Int[Host, "curves steps"]
    contracts: CDS
    dates: Int[Host, " curves"]
    coupons: Float[Host, " quotes"]
    recovery: Float[Host, " curves"]
    negative_hazard: str

    def fitted(self, quotes: Any, rates: Curve, scheme: Scheme) -> IssuerMarket:
        """Return the curves, stacked."""
        clean, spreads = self.quoted.prices(quotes, rates)
        coupons = xp.where(self.quoted.at_par, spreads, self.coupons)[self.rows]
        steps = ladders(self.contracts, self.rows.shape[1], _knots(rates))
        given = coupons, clean[self.rows] / FACE, self.recovery, lowest_hazard(self.negative_hazard)
        hazards, needed = bootstrap_steps(take(steps, self.dates), rates, *given)
        met = xp.isfinite(needed) & ((needed >= 0) | (self.negative_hazard != "fail"))
        times = alike_once(take(steps.maturities, self.dates))
        curves = HazardCurve.stacked(times, xp.where(met.all(1, keepdims=True), hazards, np.nan))
        return IssuerMarket(Intensity(rates, curves), shared(scheme).with_recovery(self.recovery))


class Minimised(NamedTuple):
    """Curves that each minimise a loss on their own quotes, `with_basis` if some are CDS."""

    quoted: Quoted
    family: Family
    with_basis: bool
    rule: RecoveryRule
    solver: Solver

    def fitted(self, quotes: Any, rates: Curve, scheme: Scheme) -> IssuerMarket:
        """Return the curves, stacked."""
        family, rates = self.family.prepared(rates, self.quoted.listing.years.max())
        family = BasisFamily(family) if self.with_basis else family
        weighed = self.quoted.weighed(quotes, rates)
        return _stacked(fit_each(weighed, family, scheme, self.rule, self.solver))


class Pooled(NamedTuple):
    """Curves that are fitted together. `served` marks those that no later stack replaces."""

    quoted: Quoted
    design: PoolDesign
    pooling: Pooling
    served: Bool[Host, " curves"]

    def fitted(self, quotes: Any, rates: Curve, scheme: Scheme) -> tuple[IssuerMarket, Effects]:
        """Return the curves, stacked, and the effects on their bonds."""
        weighed = self.quoted.weighed(quotes, rates)
        pool = Pool.solved(weighed, self.design, spread_durations(weighed))
        found = fit_pool(pool, self.pooling, scheme)
        return _stacked(found.optimum), found.effects._replace(
            scale=found.effects.scale * self.served
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a fit takes from a book's labels and from its options.

    The market has a stack of curves for any `pooled` ones, then for each of the `parts`, and last
    one for what cannot default. `marked` are the bonds that have a price.
    """

    pooled: Pooled | None
    parts: list[Bootstrapped | Minimised]
    scheme: Scheme
    marked: Bool[Host, " positions"]
    directory: Directory


def fit_market(
    book: Book, quotes: Float[ArrayLike, " positions"], rates: Curve, **options: Any
) -> Market:
    """Fit every issuer's curve to a book's quotes, as the command `calibrate` does, and mark them.

    It works under `jit`, `grad` and `vmap`, in the quotes and in the rates. Each minimum is
    differentiated implicitly. A curve whose fit fails is NaN, and so are its positions' values.
    A default-free bond gets no curve, even in a book that has nothing else.

    Args:
        book: from `read_book`. Its own quotes say which positions have one.
        quotes: one for each position, in the units of `book.quotes`. Lots of one bond that the
            book has at one price count as one quote, at their mean.
        rates: the default-free curve.
        options: `pool`, `model`, `scheme`, `recovery`, and the command's other options of the fit,
            but for `share_hazard`.

    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> bonds = pl.DataFrame({"coupon": 6, "years": [2, 5, 10], "price": [101, None, 97]})
    >>> book = jc.read_book(bonds).with_notionals([100, 100, 100])
    >>> market = jc.calibrate.fit_market(book, book.quotes, jc.FlatCurve(0.04))
    >>> print(jc.value(book, market).round(1))
    [101.   99.8  97. ]
    """
    if not (isinstance(book, Book) and isinstance(rates, Curve)):
        got = f"{type(book).__name__} and {type(rates).__name__}"
        raise InputError(f"fit_market takes a Book, its quotes and a Curve; got {got}")
    with jax.core.eval_context():
        plan: Plan = book.contracts.labels.plan(**options)
    quotes = for_each(book, quotes, "quotes")
    if tracing():
        # The steps between kernels broadcast as NumPy does.
        with jax.numpy_rank_promotion("allow"):
            return jax.jit(_fitted, static_argnums=0)(plan, book, quotes, rates)
    rule = "each position that the book has a quote for needs a number, and a bond a positive one"
    require(
        lambda q: (np.isnan(book.quotes) | np.isfinite(q)) & ~(plan.marked & (q <= 0)), quotes, rule
    )
    return jax.device_put(_fitted(plan, book, np.asarray(quotes), jax.device_get(rates)))


def _fitted(plan: Plan, book: Book, quotes: Float[Any, " positions"], rates: Curve) -> Market:
    stacks, effects, rates = [], None, shared(rates)
    if plan.pooled:
        stack, effects = plan.pooled.fitted(quotes, rates, plan.scheme)
        stacks.append(stack)
    stacks += [part.fitted(quotes, rates, plan.scheme) for part in plan.parts]
    unmarked = Mark(*np.full((2, len(book)), np.nan))
    market = Market([*stacks, default_free(rates)], unmarked, effects, plan.directory)
    groups = groups_of(market, placed(book, market))
    of_options = option_marks(groups, book.contracts.terms)
    return replace(market, marks=bond_marks(groups, quotes, plan.marked), option_marks=of_options)


def _stacked(optimum: Optimum) -> IssuerMarket:
    """Return the model and the scheme of each fit."""
    quotes, family, scheme, fits, _ = optimum
    x = xp.where(fits.converged[:, None], fits.x, np.nan)
    return staged(_at, shared(family), x, take(quotes.rates, quotes.first), shared(scheme))


def _at(*stacked: Any) -> IssuerMarket:
    return over_rows_sharing(lambda family, *row: family.at(*row), stacked)


def _knots(rates: Curve) -> Float[Any, "1 knots"]:
    return xp.asarray(staged(_first_knots, rates))


def _first_knots(rates: Curve) -> Float[Array, "1 knots"]:
    return jax.vmap(lambda curve: curve.knots, axis_size=1)(rates)


def _at_par_spread(item: Instrument, spread: Array) -> Instrument:
    return item.at_par_spread(spread)
