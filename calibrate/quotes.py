"""Quotes, grouped into fits, with what can be said of each before any model is fitted."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.instruments.cashflows import FACE
from jaxcredit.instruments.cds import CDS
from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.lookup import distinct
from jaxcredit.numerics.arrays import Host
from jaxcredit.pricing import Instrument
from jaxcredit.yields import z_spread

_PRICE_NOISE = 0.05
_YIELD_NOISE = 3e-4
_SPREAD_NOISE_SHARE = 0.03
CDS_NOISE_SHARE = 0.03


@dataclass(frozen=True)
class Quotes:
    """Priced bonds and CDS. `keys` has a row for each fit, and `fit` gives each bond's row.

    `dirty` is the market price, `spread` its z-spread, and `noise` its likely error in points.
    """

    bonds: Bonds
    rates: Curve
    keys: pl.DataFrame
    fit: Host
    dirty: Host
    spread: Host
    noise: Host

    @classmethod
    def of(cls, bonds: Bonds, rates: Curve) -> "Quotes":
        """Group the bonds by issuer, date, seniority and currency. `rates` is stacked by bond."""
        keys, fit = distinct(bonds.frame.select(CREDIT_KEYS))
        surveyed = bonds.book.map(
            survey, bonds["price"], bonds["half_spread"], rates, label="Reading quotes"
        )
        return cls(bonds, rates, keys, fit, *surveyed)

    @property
    def counts(self) -> Host:
        """The number of quotes in each fit."""
        return np.bincount(self.fit)

    @property
    def first(self) -> Host:
        """The first quote of each fit."""
        return np.unique(self.fit, return_index=True)[1]

    def quantile(self, values: Host, share: float) -> Host:
        """Return, for each fit, the value that far up its ranking, rounding down, without NaN."""
        first, known = (
            np.cumsum(self.counts) - self.counts,
            np.bincount(self.fit, ~np.isnan(values)),
        )
        order = np.argsort(values)
        ranked = values[order[np.argsort(self.fit[order] * len(order) + np.arange(len(order)))]]
        return np.asarray(ranked[first + (share * np.maximum(known - 1, 0)).astype(int)])

    def spreads_at(self, clean: Host) -> Host:
        """Return the z-spreads of other prices for the same bonds."""
        return np.asarray(
            self.bonds.book.map(survey, clean, self.bonds["half_spread"], self.rates)[1]
        )


def survey(bond: Instrument, clean: Array, half_spread: Array, rates: Curve) -> tuple[Array, ...]:
    """Return the dirty price, the spread z and the noise, whose square for a bond is

    (half the bid-ask)² + 0.05² + (price × duration)² ((3 bp)² + (3% of z)²).

    A CDS is given 3% of the noise in that last term, on a rough annuity that needs no curve.
    """
    dirty = clean + bond.accrued
    if isinstance(bond, CDS):
        years = bond.ends[-1]
        annuity = FACE * years / (1 + years * (bond.coupon + jnp.abs(clean) / FACE / years))
        spread = bond.coupon + clean / annuity
        in_spread = _YIELD_NOISE**2 + (_SPREAD_NOISE_SHARE * spread) ** 2
        return dirty, spread, CDS_NOISE_SHARE * annuity * jnp.sqrt(in_spread)
    spread, slope = jax.jvp(lambda p: z_spread(bond, p, rates), (dirty,), (jnp.ones_like(dirty),))
    in_yield = _YIELD_NOISE**2 + (_SPREAD_NOISE_SHARE * spread) ** 2
    return dirty, spread, jnp.sqrt(half_spread**2 + _PRICE_NOISE**2 + in_yield / slope**2)
