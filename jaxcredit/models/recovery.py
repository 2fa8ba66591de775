"""Recovery that moves with the state of an affine model (Bakshi, Madan and Zhang 2006).

Every law is a sum of terms weight × exp(-decay × h + loading · X), for the hazard h and the state X
at default, since an affine model can value each such term with one transform.
"""

import abc
from typing import NamedTuple, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import floats, require
from jaxcredit.numerics.quadrature import gamma_rule

_LAGUERRE_NODES = 24


class LawTerms(NamedTuple):
    """A row for each term of a law. `loadings` has one column if the state has no part in it."""

    weights: Array
    decays: Array
    loadings: Array


class RecoveryLaw(eqx.Module):
    """A constant `base`, which `recovery01` moves, plus a part that varies."""

    base: eqx.AbstractVar[Array]

    @abc.abstractmethod
    def varying(self) -> LawTerms:
        """Return the terms other than `base`."""

    def __add__(self, shift: ArrayLike) -> Self:
        return eqx.tree_at(lambda law: law.base, self, self.base + shift)


Recovery: TypeAlias = ArrayLike | RecoveryLaw


class ExponentialRecovery(RecoveryLaw):
    """A recovery that falls as the hazard h rises (Bakshi, Madan and Zhang 2006, equation 28).

        w = base + extra × exp(-h)

    Args:
        base: the recovery when default is imminent, as a decimal.
        extra: what is added to it when the hazard is zero.

    >>> import jaxcredit as jc
    >>> model = jc.CIR(0.3, 0.04, 0.05, 0.04, hazard_base=0.02, hazard_slope=0.2)
    >>> scheme = jc.FaceValue(jc.ExponentialRecovery(0.25, 0.2))
    >>> print(f"{jc.default_value(jc.bullet(0.06, 5), model, scheme):.2f}")
    44.45
    """

    base: Array = eqx.field(converter=floats)
    extra: Array = eqx.field(converter=floats)

    def __check_init__(self) -> None:
        for share in (self.base, self.extra, 1 + 1e-12 - self.base - self.extra):
            require(lambda w: w >= 0, share, "base, extra and 1 - base - extra cannot be negative")

    def varying(self) -> LawTerms:
        return LawTerms(self.extra[None], jnp.ones(1), jnp.zeros((1, 1)))


class LaplaceGammaRecovery(RecoveryLaw):
    """A recovery that falls as the hazard h rises (Bakshi, Madan and Zhang 2006, equation 25).

        w = base + (beta / (beta + h))^alpha

    That is the mean of exp(-z h) over a gamma-distributed z. It is taken by Gauss-Laguerre
    quadrature, which is good to 1e-6 while h is under three times `beta`.

    Args:
        alpha, beta: the shape and the rate of z.
        base: the part that does not move, as a decimal.

    >>> import jaxcredit as jc
    >>> model = jc.CIR(0.3, 0.04, 0.05, 0.04, hazard_base=0.02, hazard_slope=0.2)
    >>> scheme = jc.FaceValue(jc.LaplaceGammaRecovery(2.0, 0.05))
    >>> print(f"{jc.default_value(jc.bullet(0.06, 5), model, scheme):.2f}")
    41.09
    """

    alpha: Array = eqx.field(converter=floats)
    beta: Array = eqx.field(converter=floats)
    base: Array = eqx.field(converter=floats, default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        least = jnp.minimum(self.alpha, self.beta)
        require(lambda x: x > 0, least, "alpha and beta must be positive")

    def varying(self) -> LawTerms:
        nodes, weights = gamma_rule(self.alpha, _LAGUERRE_NODES)
        return LawTerms(weights, nodes / self.beta, jnp.zeros((len(nodes), 1)))


class AffineRecovery(RecoveryLaw):
    """A recovery that moves with the state X of an affine model (Duffie 1998, section 3.3).

        w = base + exp(level + loadings · X)

    Args:
        level: the logarithm of the part that moves, at X = 0.
        loadings: a number for each factor.
        base: the part that does not move, as a decimal.

    >>> import jaxcredit as jc
    >>> model = jc.CIR(0.3, 0.04, 0.05, 0.04, hazard_base=0.02, hazard_slope=0.2)
    >>> scheme = jc.FaceValue(jc.AffineRecovery(-0.8, [-2.0]))
    >>> print(f"{jc.default_value(jc.bullet(0.06, 5), model, scheme):.2f}")
    41.48
    """

    level: Array = eqx.field(converter=floats)
    loadings: Array = eqx.field(converter=floats)
    base: Array = eqx.field(converter=floats, default=0.0, kw_only=True)

    def varying(self) -> LawTerms:
        return LawTerms(jnp.exp(self.level)[None], jnp.zeros(1), self.loadings[None])


def independent_recovery(alpha: ArrayLike, beta: ArrayLike) -> Array:
    """Return the mean of a recovery w = 1 - exp(-z), where z has a gamma law.

    A recovery that is independent of rates and of default enters prices only by its mean
    (Bakshi, Madan and Zhang 2006, equation 23).

    Args:
        alpha, beta: the shape and the rate of z.

    >>> import jaxcredit as jc
    >>> print(f"{jc.independent_recovery(2.0, 3.0):.4f}")
    0.4375
    """
    return 1 - (floats(beta) / (floats(beta) + 1)) ** alpha


def terms(recovery: Recovery) -> LawTerms:
    """Return all the terms of a law or a number, the constant one first."""
    if not isinstance(recovery, RecoveryLaw):
        return LawTerms(floats(recovery)[None], jnp.zeros(1), jnp.zeros((1, 1)))
    weights, decays, loadings = recovery.varying()
    weights = jnp.append(recovery.base, weights)
    return LawTerms(weights, jnp.pad(decays, (1, 0)), jnp.pad(loadings, ((1, 0), (0, 0))))


def constant(recovery: Recovery, otherwise: str = "needs an affine model") -> Array:
    """Return a recovery that is a number; refuse a law."""
    if isinstance(recovery, RecoveryLaw):
        raise InputError(f"a recovery that moves with the hazard or the state {otherwise}")
    return floats(recovery)
