"""Many issuers' quotes, grouped into fits, and the curves that minimise their loss.

Called plainly, these steps run as kernels and return NumPy arrays. Within a JAX transformation
they become a part of that program, and can be differentiated.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxcredit.calibrate.families.base import Family, Search
from jaxcredit.calibrate.noise import quote_weights
from jaxcredit.calibrate.objective import Solver
from jaxcredit.calibrate.recovery_rules import RecoveryRule, RecoverySource
from jaxcredit.calibrate.stages import Fits, Residuals, Setting, fit_block, quote_problem
from jaxcredit.curves.base import Curve
from jaxcredit.engine.batch import Batch
from jaxcredit.engine.kernels import Block
from jaxcredit.engine.layout import TURN_OWNERS
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, shared, take
from jaxcredit.numerics.either import totals, tracing, xp
from jaxcredit.schemes import Scheme


class Listing(NamedTuple):
    """What is known of each quote besides its price. `fit` numbers its curve."""

    fit: Int[Host, " quotes"]
    half_spread: Float[Host, " quotes"]
    years: Float[Host, " quotes"]
    has_yield: Bool[Host, " quotes"]


@dataclass(frozen=True)
class QuoteSet:
    """Priced bonds and CDS, with each curve's in one block of the `batch`.

    `clean` and `dirty` are the market price, `spread` its z-spread, and `noise` its likely error in
    points. `rates` is stacked by quote.
    """

    listing: Listing
    batch: Batch
    rates: Curve
    clean: Float[Any, " quotes"]
    dirty: Float[Any, " quotes"]
    spread: Float[Any, " quotes"]
    noise: Float[Any, " quotes"]

    @staticmethod
    def weighed(listing: Listing, batch: Batch, rates: Curve, clean: Any) -> "QuoteSet":
        """Return the quotes at these clean prices."""
        given = clean, listing.half_spread, rates
        weights = batch.map(quote_weights, *given, label="Reading quotes")
        return QuoteSet(listing, batch, rates, clean, *weights)

    def setting(self, family: Family, scheme: Scheme) -> Setting:
        """Return what each fit's prices need besides its unknowns."""
        return Setting(take(self.rates, self.first), *shared((family, scheme, Search.of(family))))

    @property
    def fit(self) -> Int[Host, " quotes"]:
        """Each quote's curve."""
        return self.listing.fit

    @property
    def counts(self) -> Int[Host, " fits"]:
        """The number of quotes in each fit."""
        return np.bincount(self.fit)

    @property
    def first(self) -> Int[Host, " fits"]:
        """The first quote of each fit."""
        return firsts(self.fit)

    @property
    def turns(self) -> int:
        """How often a kernel that works on a few fits at a time repeats its operations."""
        return -(-len(self.counts) // (TURN_OWNERS * len(self.batch.chunks)))

    def quantile(self, values: Float[Any, " quotes"], share: float) -> Float[Any, " fits"]:
        """Return, for each fit, the value that far up its ranking, rounding down, without NaN."""
        first, known = np.cumsum(self.counts) - self.counts, totals(~xp.isnan(values), self.fit)
        places = first + (share * xp.maximum(known - 1, 0)).astype(int)
        # Two plain sorts are several times as fast as one on two keys.
        order = xp.argsort(values)
        order = order[xp.argsort(xp.asarray(self.fit)[order] * len(order) + np.arange(len(order)))]
        return xp.asarray(values)[order[places]]

    def spreads_at(self, clean: Float[Any, " quotes"]) -> Float[Any, " quotes"]:
        """Return the z-spreads of other prices for the same bonds."""
        return self.batch.map(quote_weights, clean, self.listing.half_spread, self.rates)[1]


class Optimum(NamedTuple):
    """Curves that minimise one kind of loss. `quotes` are a `QuoteSet`, which may have labels."""

    quotes: Any
    family: Family
    scheme: Scheme
    fits: Fits
    residuals: Residuals

    @property
    def sources(self) -> Host:
        """The name of each fit's `RecoverySource`."""
        return np.array([source.name.lower() for source in RecoverySource])[self.fits.source]


def fit_each(
    quotes: QuoteSet, family: Family, scheme: Scheme, rule: RecoveryRule, solver: Solver
) -> Optimum:
    """Fit every curve to its own quotes."""
    noise = xp.where(
        quotes.listing.has_yield, family.noise(quotes.dirty, quotes.noise), quotes.noise
    )
    setting, by_quote = quotes.setting(family, scheme), (quotes.dirty, quotes.spread, noise)
    by_fit = setting, rule, shared(solver)
    fits, residuals = quotes.batch.apply(
        fit_block, by_fit, by_quote, "Fitting curves", quotes.turns
    )
    if tracing():
        x = quotes.batch.apply(_following_quotes, (setting, fits), (quotes.dirty, noise))[0]
        fits = fits._replace(x=x)
    return Optimum(quotes, family, scheme, fits, residuals)


def _following_quotes(
    block: Block, setting: Setting, fits: Fits, *quotes: Array
) -> tuple[Float[Array, "fits unknowns"], None]:
    """Return the unknowns at their minimum, with the derivatives that staying there implies."""
    dirty, noise = (jnp.broadcast_to(column, block.live.shape) for column in quotes)
    problem = quote_problem(block, len(fits.x), setting, dirty, noise)
    scale = jax.lax.stop_gradient(fits.noise_scale)
    return problem.rescaled(scale).implicit(fits.x, fits.free), None
