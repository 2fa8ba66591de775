"""Which issuers default, when, and what they recover, in a one-factor copula.

An issuer's default variable is (-√ρ M + √(1 - ρ) ε) / s, for the credit factor M and a normal ε of
its own. The scale s is 1, or under Student's copula a draw that all issuers share. It defaults if
that variable is under a threshold, and the lower it is, the sooner.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, Float

from jaxcredit.risk.scenarios.factors import TIMING

DEFAULT_STEPS = 64
"""A default comes in the middle of one of this many equal parts of a position's life."""

_NO_CHANCE, _SURE = 1e-30, 1 - 1e-16
_LEAST_RECOVERY = 1e-12
MOST_EXPOSURE = 700
# Joined by straight lines, Student's tables are good to about six digits.
_NORMALS = np.linspace(-14, 14, 4097)


class Student(NamedTuple):
    """Student's law, as tables by standard normal, since JAX has neither quantile function.

    Attributes:
        log_scales: log s, for a normal that rises with the defaults.
        quantiles: asinh of the t variable that is as far into its tail.
    """

    freedom: Float[Any, ""]
    log_scales: Float[Any, " normals"]
    quantiles: Float[Any, " normals"]


@functools.cache
def student(freedom: float) -> Student:
    """Return the tables for some degrees of freedom."""
    tail, special = scipy.special.ndtr(-np.abs(_NORMALS)), scipy.special
    low, high = special.gammaincinv(freedom / 2, tail), special.gammainccinv(freedom / 2, tail)
    log_scales = np.log(2 * np.where(_NORMALS > 0, low, high) / freedom) / 2
    quantiles = -np.sign(_NORMALS) * np.arcsinh(special.stdtrit(freedom, tail))
    return Student(np.float64(freedom), log_scales, quantiles)


class Odds(NamedTuple):
    """What decides the default of one risk factor.

    Attributes:
        chance: that it defaults within the horizon, while it lives.
        threshold: of its default variable, at that chance.
        steps: the thresholds for defaulting by the start of each of `DEFAULT_STEPS`.
        recovery: the mean recovery given default.
        centre: a in the recovery Φ(a - b M).
    """

    chance: Float[Array, ""]
    threshold: Float[Array, ""]
    steps: Float[Array, " steps"]
    recovery: Float[Array, ""]
    centre: Float[Array, ""]


class Copula(NamedTuple):
    """The `correlation` ρ, the `recovery_sensitivity` b, and the tails, which may be Student's."""

    correlation: Float[Any, ""]
    recovery_sensitivity: Float[Any, ""]
    tails: Student | None

    def latent(
        self, credit: Float[Array, " scenarios"], own: Float[Array, "names scenarios"]
    ) -> Float[Array, "names scenarios"]:
        """Return the normal part of each default variable, from M and each issuer's own normal."""
        return mixed(-credit[None], own, self.correlation**0.5)

    def scale(self, normals: Float[Array, " scenarios"]) -> Float[Array, " scenarios"]:
        """Return s, from normals that rise with the defaults."""
        if self.tails is None:
            return jnp.ones_like(normals)
        return jnp.exp(jnp.interp(normals, _NORMALS, self.tails.log_scales))

    def threshold(self, chances: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """Return the levels that a default variable is under with these chances."""
        normals = jax.scipy.special.ndtri(jnp.clip(chances, _NO_CHANCE, _SURE))
        if self.tails is None:
            return normals
        return jnp.sinh(jnp.interp(normals, _NORMALS, self.tails.quantiles))

    def odds(
        self,
        exposure: Float[Array, " timing"],
        life: Float[Array, ""],
        recovery: Float[Array, ""],
        until: Float[Array, ""],
    ) -> Odds:
        """Return one risk factor's odds.

        Args:
            exposure: -log survival at the `TIMING` shares of the horizon.
            life: the share of the horizon for which it lives.
            recovery: its fitted one.
            until: the share of the horizon whose defaults recover that on average. It is the same
                for all of an issuer's claims, so that they recover alike.
        """
        exposure = jnp.clip(exposure, 0, MOST_EXPOSURE)
        rising = jnp.minimum(jax.lax.cummax(exposure), exposure[-1])
        shares = jnp.append(life * jnp.arange(DEFAULT_STEPS + 1) / DEFAULT_STEPS, until)
        chances = -jnp.expm1(-jnp.interp(shares, np.append(0, TIMING), jnp.pad(rising, (1, 0))))
        chances = jnp.maximum(chances, _NO_CHANCE)
        levels = self.threshold(chances)
        recovery = jnp.clip(recovery, _LEAST_RECOVERY, 1 - _LEAST_RECOVERY)
        centre = self._centre(chances[-1], levels[-1], recovery)
        return Odds(chances[-2], levels[-2], levels[:DEFAULT_STEPS], recovery, centre)

    def recovery_surprise(
        self, odds: Odds, credit: Float[Array, " scenarios"]
    ) -> Float[Array, " scenarios"]:
        """Return the share by which a default recovers more than its mean, at these values of M."""
        probit = odds.centre - self.recovery_sensitivity * credit
        return (1 + jax.lax.erf(probit / 2**0.5)) / (2 * odds.recovery) - 1

    def _centre(self, chance: Array, threshold: Array, recovery: Array) -> Array:
        """Return the a at which Φ(a - b M) has about this mean given default, when M is high.

        It is set from the mean and variance of M given default, which follow from those of the
        default variable's normal part Z. For a threshold c of chance p, E[Z; default] is
        -E[φ(c s)], and E[Z²; default] is p - c × density(c).
        """
        if self.tails is None:
            tail = density = jax.scipy.stats.norm.pdf(threshold)
        else:
            freedom = self.tails.freedom
            tail = (1 + threshold**2 / freedom) ** (-freedom / 2) / np.sqrt(2 * np.pi)
            density = jax.scipy.stats.t.pdf(threshold, freedom)
        mean = self.correlation**0.5 * tail / chance
        variance = jnp.maximum(1 - self.correlation * threshold * density / chance - mean**2, 0)
        widening = jnp.sqrt(1 + self.recovery_sensitivity**2 * variance)
        return jax.scipy.special.ndtri(recovery) * widening + self.recovery_sensitivity * mean


def share_of_life(odds: Odds, variables: Float[Array, " scenarios"]) -> Float[Array, " scenarios"]:
    """Return how far into its life a risk factor defaults, at these default variables."""
    step = jnp.zeros(variables.shape, jnp.int32)
    for power in reversed(range(DEFAULT_STEPS.bit_length() - 1)):
        later = step + 2**power
        step = jnp.where(
            variables >= odds.steps.at[later].get(mode="promise_in_bounds"), later, step
        )
    return (step + 0.5) / DEFAULT_STEPS


def mixed(first: Any, second: Any, correlation: Any) -> Any:
    """Return a standard normal with this correlation to the first of two independent ones."""
    return correlation * first + (1 - correlation**2) ** 0.5 * second
