"""What calibration minimises.

The unknowns x of a fit are its family's parameters, then its recovery. Its loss is

    Σ over quotes ρ((model price - market price) / noise) + the family's penalty,

with ρ(r) = (ν + 1) / 2 × log(1 + r² / ν), the negative log density of Student's t. It is quadratic
for a good quote and nearly flat for a stale one, which therefore has almost no pull on the curve.
A CDS quote anchors its curve, and is never set aside: for it ρ(r) = r² / 2.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.curves.base import Curve
from jaxcredit.instruments.cds import CDS
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import shared
from jaxcredit.pricing import Instrument, price
from jaxcredit.schemes import Scheme

from .families import Family

_BOND_FREEDOM, _CDS_FREEDOM = 4.0, 1e30
_USUAL_STEPS = 30


def model_price(bond: Instrument, x: Array, rates: Curve, family: Family, scheme: Scheme) -> Array:
    """Return the dirty price at the unknowns x."""
    return price(bond, *family.at(x, rates, scheme))


def quote_loss(
    bond: Instrument,
    x: Array,
    rates: Curve,
    family: Family,
    scheme: Scheme,
    market: Array,
    noise: Array,
) -> Array:
    """Return one quote's term of the loss."""
    return robust_loss(bond, (model_price(bond, x, rates, family, scheme) - market) / noise)


def robust_loss(quote: Instrument, residual: Array) -> Array:
    """Return ρ(residual)."""
    freedom = _CDS_FREEDOM if isinstance(quote, CDS) else _BOND_FREEDOM
    return (freedom + 1) / 2 * jnp.log1p(residual**2 / freedom)


def noise_factor(cds: Host, scale: Host) -> Host:
    """Return what multiplies each quote's noise. Ragged bond prices do not loosen a CDS."""
    return np.where(cds, np.minimum(scale, 1), scale)


def penalty(family: Family) -> tuple[Host, Host]:
    """Return P and c of the penalty ½ (x - c)' P (x - c), which leaves recovery alone."""
    matrix, centre = family.penalty()
    return np.pad(matrix.T @ matrix, (0, 1)), np.pad(centre, (0, 1))


def _measure(
    bond: Instrument,
    x: Array,
    settings: tuple[Curve, Family, Scheme],
    market: Array,
    noise: Array,
) -> tuple[Array, Array, Array]:
    value, slope = jax.value_and_grad(model_price, argnums=1)(bond, x, *settings)
    residual = (value - market) / noise
    return residual, robust_loss(bond, residual), slope / noise


class Quadratic(NamedTuple):
    """Each fit's loss, its gradient, and its Gauss-Newton curvature, penalty included."""

    loss: Host
    gradient: Host
    curvature: Host

    def take(self, fits: Host) -> "Quadratic":
        """Return these rows."""
        return Quadratic(*(part[fits] for part in self))


@dataclass(frozen=True)
class Problem:
    """Many independent fits, as one flat list of quotes; `fit` says whose each quote is.

    `market` (dirty) and `noise` are in points. `lower` and `upper` have a row for each fit; an
    unknown is held fixed by making them equal.
    """

    book: Book
    fit: Host
    cds: Host
    market: Host
    noise: Host
    rates: Curve
    family: Family
    scheme: Scheme
    lower: Host
    upper: Host
    penalty: tuple[Host, Host]

    @functools.cached_property
    def fits(self) -> Host:
        """The fits that are computed, in increasing order."""
        return np.flatnonzero(np.bincount(self.fit[self.book.rows]))

    def only(self, fits: Host) -> "Problem":
        """Return the problem with only those fits computed where `fits` is true."""
        return replace(self, book=self.book.only(fits[self.fit]))

    def scaled(self, scale: Host) -> "Problem":
        """Return the problem with each fit's noise multiplied by its scale."""
        return replace(self, noise=self.noise * noise_factor(self.cds, scale[self.fit]))

    def total(self, by_quote: Host) -> Host:
        """Add up, for each computed fit, an array with a row for each computed quote."""
        return np.asarray(self._members @ by_quote)

    @functools.cached_property
    def _members(self) -> scipy.sparse.csc_array:
        fit = self.fit[self.book.rows]
        owner = (np.cumsum(np.bincount(fit) > 0) - 1)[fit]
        return scipy.sparse.csc_array((np.ones(owner.size), owner, np.arange(owner.size + 1)))

    def _outer_total(self, left: Host, right: Host) -> Host:
        """Add up the outer products of two arrays' rows, as `total` would, but store none."""
        size, owner = left.shape[1], self._members.indices
        places = (size * owner[:, None] + np.arange(size, dtype=owner.dtype)).ravel()
        spread = scipy.sparse.csc_array(
            (left.ravel(), places, size * self._members.indptr), (size * len(self.fits), len(left))
        )
        return np.asarray(spread @ right).reshape(-1, size, size)

    def weights(self, residual: Host) -> tuple[Host, Host]:
        """Return ρ'(r) / r, which makes least squares agree with ρ, and ρ''(r), kept positive."""
        freedom = np.where(self.cds[self.book.rows], _CDS_FREEDOM, _BOND_FREEDOM)
        weight = (freedom + 1) / (freedom + residual**2)
        return weight, weight * np.maximum((freedom - residual**2) / (freedom + residual**2), 0.1)

    def measure(self, x: Host) -> tuple[Host, Host, Host]:
        """Return each computed quote's residual in units of noise, its loss, and its gradient."""
        inputs = x.take(self.fit, axis=0), self._settings, self.market, self.noise
        return self.book.map(_measure, *inputs, repeats=_USUAL_STEPS)

    @functools.cached_property
    def _settings(self) -> tuple[Curve, Family, Scheme]:
        return self.rates, *shared((self.family, self.scheme))

    def expand(self, x: Host, close: bool = False) -> tuple[Quadratic, Host]:
        """Return the loss to second order about x, and the residuals.

        Curvature weights each quote by ρ'(r) / r, which never overshoots. Once `close` to a
        minimum, ρ''(r), kept positive, converges much faster.
        """
        residual, loss, slope = self.measure(x)
        weight, bend = self.weights(residual)
        bend = bend if close else weight
        precision, centre = self.penalty
        offset = x[self.fits] - centre
        pull = offset @ precision
        here = Quadratic(
            self.total(loss) + np.sum(pull * offset, axis=1) / 2,
            self.total((weight * residual)[:, None] * slope) + pull,
            self._outer_total(bend[:, None] * slope, slope) + precision,
        )
        return here, residual
