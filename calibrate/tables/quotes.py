"""Quotes with their labels, grouped into fits."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.quotes import Listing, Optimum, QuoteSet, fit_each
from jaxcredit.calibrate.recovery_rules import RecoverySource
from jaxcredit.calibrate.stages import price_error
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.curves.base import Curve
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared
from jaxcredit.portfolio.positions import Positions
from jaxcredit.schemes import Scheme, WithBasis


@dataclass(frozen=True)
class Quotes(QuoteSet):
    """Quotes with their labels. `keys` has a row for each fit."""

    positions: Positions
    keys: pl.DataFrame

    @classmethod
    def of(cls, bonds: Positions, rates: Curve) -> "Quotes":
        """Group the bonds by issuer, date, seniority and currency. `rates` is stacked by bond."""
        keys, fit = bonds.credit_keys
        weighed = QuoteSet.weighed(listing(bonds, fit), bonds.by_curve, rates, bonds["price"])
        return cls(**vars(weighed), positions=bonds, keys=keys)


def listing(bonds: Positions, fit: Host) -> Listing:
    """Return what a fit needs to know of some quotes, given the curve of each."""
    return Listing(fit, bonds["half_spread"], bonds["years"], bonds.terms.has_yield)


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


def optimum_of(quotes: Quotes, family: Family, scheme: Scheme, method: Method) -> Optimum:
    """Fit every curve of `quotes`."""
    rule = method.recovery_rule(quotes.positions, quotes.fit)
    found = fit_each(quotes, family, scheme, rule, method.solver())
    by_rank = (found.fits.source == RecoverySource.ASSUMED) & method.by_seniority
    source = np.where(by_rank, RecoverySource.SENIORITY, found.fits.source)
    return found._replace(fits=found.fits._replace(source=source))
