"""First passage at a constant interest rate."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery, constant
from jaxcredit.numerics.arrays import floats, fusion_barrier
from jaxcredit.numerics.special import exp, mills_ratio

NO_MARKET_VALUE = (
    "market_value has no meaning under first passage: default is foreseen, so the price just "
    "before it is already the price after it"
)


def hitting_probability(distance: Array, drift: Array, vol: Array, t: ArrayLike) -> Array:
    """Return the probability that distance + drift t + vol W(t) has reached zero by t (eq. 3)."""
    return _digital(distance, drift, drift, vol, floats(t))


def _digital(distance: Array, drift: Array, root: Array, vol: Array, t: Array) -> Array:
    """Return eq. 8, with `root` as its λ; λ = drift gives eq. 3."""
    years = jnp.where(t > 0, t, 1.0)
    scale = 1 / (vol * jnp.sqrt(years))
    down, up, _ = _terms(distance * scale, drift * years * scale, root * years * scale)
    return jnp.where(t > 0, down + up, 0.0)


@jax.custom_jvp
@jax.jit
def _terms(d: Array, m: Array, k: Array) -> tuple[Array, Array, Array]:
    """Return exp(-d (m ∓ k)) Φ(∓k - d), and what both give with φ in place of Φ.

    For a safe firm one factor overflows as the other vanishes, so each term is found as that
    density times Mills' ratio. The derivatives of the three are in terms of the same three.
    """
    density = exp(-d * m - (d**2 + k**2) / 2) / math.sqrt(2 * math.pi)
    whole = exp(-d * (m + jnp.abs(k)))

    def term(z: Array) -> Array:
        tail = density * mills_ratio(jnp.abs(z))
        return jnp.where(z > 0, whole - tail, tail)

    return term(-k - d), term(k - d), density


@_terms.defjvp
def _slopes(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Any, Any]:
    (d, m, k), (dd, dm, dk) = primals, tangents
    down, up, density = values = fusion_barrier(_terms(d, m, k))
    return values, (
        (down * (k - m) - density) * dd - down * d * dm + (down * d - density) * dk,
        (-up * (k + m) - density) * dd - up * d * dm + (density - up * d) * dk,
        -density * ((m + d) * dd + d * dm + k * dk),
    )


class FlatFirstPassage(Model):
    """Log firm value starts `distance` above the barrier; it drifts at rate - payout - vol² / 2."""

    rate: Array
    distance: Array
    vol: Array
    payout: Array

    @property
    def drift(self) -> Array:
        """The drift of log firm value."""
        return self.rate - self.payout - self.vol**2 / 2

    def discount(self, t: ArrayLike) -> Array:
        return jnp.exp(-self.rate * t)

    def survival(self, t: ArrayLike) -> Array:
        return 1 - self._default(t)

    def survival_discount(self, t: ArrayLike) -> Array:
        return self.discount(t) * self.survival(t)

    def paid_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        root = jnp.sqrt(self.drift**2 + 2 * self.vol**2 * self.rate + 1e-16)
        digital = functools.partial(_digital, self.distance, self.drift, root, self.vol)
        return constant(recovery) * (digital(floats(t)) - digital(floats(after)))

    def paid_when_due(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        return constant(recovery) * self.discount(t) * (self._default(t) - self._default(after))

    def loss_adjusted_discount(self, t: ArrayLike, recovery: Recovery) -> Array:
        raise InputError(NO_MARKET_VALUE)

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> Model:
        raise InputError("shift a model before it is prepared")

    def _default(self, t: ArrayLike) -> Array:
        return hitting_probability(self.distance, self.drift, self.vol, t)
