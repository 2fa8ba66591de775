"""Quotes, grouped into fits, with what can be said of each before any model is fitted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.calibrate.families.base import Family, Search
from jaxcredit.calibrate.noise import quote_weights
from jaxcredit.calibrate.recovery_rules import RecoverySource
from jaxcredit.calibrate.stages import Fits, Residuals, Setting, fit_block, price_error
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.curves.base import Curve
from jaxcredit.engine.batch import Batch
from jaxcredit.engine.layout import TURN_OWNERS
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, shared, take
from jaxcredit.portfolio.positions import Positions
from jaxcredit.schemes import Scheme, WithBasis


@dataclass(frozen=True)
class Quotes:
    """Priced bonds and CDS. `keys` has a row for each fit, and `fit` gives each bond's row.

    `dirty` is the market price, `spread` its z-spread, and `noise` its likely error in points.
    """

    positions: Positions
    rates: Curve
    keys: pl.DataFrame
    fit: Host
    batch: Batch
    dirty: Host
    spread: Host
    noise: Host

    @classmethod
    def of(cls, bonds: Positions, rates: Curve) -> "Quotes":
        """Group the bonds by issuer, date, seniority and currency. `rates` is stacked by bond."""
        keys, fit = bonds.credit_keys
        inputs = bonds["price"], bonds["half_spread"], rates
        weights = bonds.by_curve.map(quote_weights, *inputs, label="Reading quotes")
        return cls(bonds, rates, keys, fit, bonds.by_curve, *weights)

    def setting(self, family: Family, scheme: Scheme) -> Setting:
        """Return what each fit's prices need besides its unknowns."""
        return Setting(take(self.rates, self.first), *shared((family, scheme, Search.of(family))))

    @property
    def counts(self) -> Host:
        """The number of quotes in each fit."""
        return np.bincount(self.fit)

    @property
    def first(self) -> Host:
        """The first quote of each fit."""
        return firsts(self.fit)

    @property
    def turns(self) -> int:
        """How often a kernel that works on a few fits at a time repeats its operations."""
        return -(-self.keys.height // (TURN_OWNERS * len(self.batch.chunks)))

    def quantile(self, values: Host, share: float) -> Host:
        """Return, for each fit, the value that far up its ranking, rounding down, without NaN."""
        first = np.cumsum(self.counts) - self.counts
        known, order = np.bincount(self.fit, ~np.isnan(values)), np.argsort(values)
        ranked = values[order[np.argsort(self.fit[order] * len(order) + np.arange(len(order)))]]
        return np.asarray(ranked[first + (share * np.maximum(known - 1, 0)).astype(int)])

    def spreads_at(self, clean: Host) -> Host:
        """Return the z-spreads of other prices for the same bonds."""
        return self.batch.map(quote_weights, clean, self.positions["half_spread"], self.rates)[1]


def price_errors(
    quotes: Quotes,
    family: Family,
    scheme: Scheme,
    x: Host,
    own: Host | None = None,
    repeats: int = 1,
) -> Host:
    """Return model less market, at each quote's unknowns x, and with any spread of its `own`."""
    inputs = shared(family), with_own_spreads(shared(scheme), own), quotes.dirty
    return quotes.batch.map(price_error, x, quotes.rates, *inputs, repeats=repeats)


def with_own_spreads(scheme: Scheme, own: Host | None) -> Scheme:
    """Return a batched scheme in which each bond is discounted by that much more."""
    return scheme if own is None else WithBasis(scheme, -own)


class Optimum(NamedTuple):
    """Curves that minimise one kind of loss."""

    quotes: Quotes
    family: Family
    scheme: Scheme
    fits: Fits
    residuals: Residuals

    @classmethod
    def of(cls, quotes: Quotes, family: Family, scheme: Scheme, method: Method) -> "Optimum":
        """Fit every curve of `quotes`."""
        rule = method.recovery_rule(quotes.positions, quotes.fit)
        is_bond = quotes.positions.terms.is_bond
        noise = np.where(is_bond, family.noise(quotes.dirty, quotes.noise), quotes.noise)
        by_fit = quotes.setting(family, scheme), rule, shared(method.solver())
        by_quote = quotes.dirty, quotes.spread, noise
        fits, errors = quotes.batch.apply(
            fit_block, by_fit, by_quote, "Fitting curves", quotes.turns
        )
        by_rank = (fits.source == RecoverySource.ASSUMED) & method.by_seniority
        source = np.where(by_rank, RecoverySource.SENIORITY, fits.source)
        return cls(quotes, family, scheme, fits._replace(source=source), errors)

    @property
    def sources(self) -> Host:
        """The name of each fit's `RecoverySource`."""
        return np.array([source.name.lower() for source in RecoverySource])[self.fits.source]
