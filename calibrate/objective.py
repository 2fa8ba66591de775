"""What calibration minimises.

The unknowns x of a fit are its family's parameters, then its recovery. Its loss is

    Σ over quotes ρ((model price - market price) / noise) + the family's penalty,

with ρ(r) = (ν + 1) / 2 × log(1 + r² / ν), the negative log density of Student's t. It is quadratic
for a good quote and nearly flat for a stale one, which therefore has almost no pull on the curve.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Array

from jaxcredit.book import Book, shared
from jaxcredit.curves.base import Curve
from jaxcredit.instruments.cashflows import CashFlows
from jaxcredit.numerics.arrays import Host
from jaxcredit.pricing import price
from jaxcredit.schemes import Scheme

from .families import Family

_DEGREES_OF_FREEDOM = 4.0


def model_price(bond: CashFlows, x: Array, rates: Curve, family: Family, scheme: Scheme) -> Array:
    """Return the dirty price at the unknowns x."""
    return price(bond, family.model(x[:-1], rates), scheme.with_recovery(x[-1]))


def robust_loss(residual: Array) -> Array:
    """Return ρ(r)."""
    return (_DEGREES_OF_FREEDOM + 1) / 2 * jnp.log1p(residual**2 / _DEGREES_OF_FREEDOM)


def _measure(
    bond: CashFlows, x: Array, rates: Curve, family: Family, scheme: Scheme, market: Array, noise: Array
) -> tuple[Array, Array, Array]:
    value, slope = jax.value_and_grad(model_price, argnums=1)(bond, x, rates, family, scheme)
    residual = (value - market) / noise
    return residual, robust_loss(residual), slope / noise


class Quadratic(NamedTuple):
    """Each fit's loss, its gradient, and its Gauss-Newton curvature, penalty included."""

    loss: Host
    gradient: Host
    curvature: Host


@dataclass(frozen=True)
class Problem:
    """Many independent fits, as one flat list of quotes; `fit` says whose each quote is.

    `market` (dirty) and `noise` are in points. `lower` and `upper` have a row for each fit; an
    unknown is held fixed by making them equal.
    """

    book: Book
    fit: Host
    market: Host
    noise: Host
    rates: Curve
    family: Family
    scheme: Scheme
    lower: Host
    upper: Host

    def only(self, fits: Host) -> "Problem":
        """Return the problem with only these fits computed; the results of the rest are NaN."""
        return replace(self, book=self.book.only(fits[self.fit]))

    def total(self, by_quote: Host) -> Host:
        """Add up an array over the quotes of each fit."""
        size = len(self.fit)
        layout = np.ones(size), self.fit, np.arange(size + 1)
        members = scipy.sparse.csc_array(layout, shape=(len(self.lower), size))
        return np.asarray(members @ by_quote.reshape(size, -1)).reshape(-1, *by_quote.shape[1:])

    def penalty(self) -> tuple[Host, Host]:
        """Return P and c of the penalty ½ (x - c)' P (x - c), which leaves recovery alone."""
        matrix, centre = self.family.penalty()
        return np.pad(matrix.T @ matrix, (0, 1)), np.pad(centre, (0, 1))

    def measure(self, x: Host) -> tuple[Host, Host, Host]:
        """Return each quote's residual in units of noise, its loss, and the residual's gradient."""
        settings = shared((self.family, self.scheme))
        return self.book.map(_measure, x[self.fit], self.rates, *settings, self.market, self.noise)

    def expand(self, x: Host) -> Quadratic:
        """Return the loss to second order about x, with quotes reweighted by `robust_weight`."""
        residual, loss, slope = self.measure(x)
        weighted = robust_weight(residual)[:, None] * slope
        precision, centre = self.penalty()
        pull = (x - centre) @ precision
        return Quadratic(
            self.total(loss) + np.sum(pull * (x - centre), axis=1) / 2,
            self.total(weighted * residual[:, None]) + pull,
            self.total(weighted[:, :, None] * slope[:, None, :]) + precision,
        )


def robust_weight(residual: Host) -> Host:
    """Return ρ'(r) / r, the weight that makes least squares agree with ρ at this residual."""
    return (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + residual**2)
