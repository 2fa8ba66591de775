"""Affine state processes and their transforms (Duffie 1998, eq. 7 and 8)."""

import abc
from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Numbers, floats, require
from jaxcredit.numerics.ode import solve

Coefficient: TypeAlias = Array | Callable[[Array], Array]
"""An array, or a function from time to one."""


def coefficient(given: Numbers | Callable[[Array], Array] | None) -> Any:
    """Return a coefficient as a pytree, so that a model which holds a function can be traced."""
    if given is None or isinstance(given, eqx.Module | jax.tree_util.Partial):
        return given
    return jax.tree_util.Partial(given) if callable(given) else floats(given)


def at(value: Coefficient, t: Array) -> Array:
    """Return a coefficient's value at time t."""
    return floats(value(t)) if callable(value) else value


class Process(eqx.Module):
    """A vector X whose transform is exponential-affine in its value today, `initial`."""

    initial: eqx.AbstractVar[Array]

    @abc.abstractmethod
    def exponent(
        self, start: Array, end: Array, running: Coefficient, terminal: Array
    ) -> tuple[Array, Array]:
        """Return α, β in E[exp(-∫ running·X + terminal·X(end)) | X(start)] = exp(α + β·X)."""

    def log_transform(self, t: ArrayLike, running: Coefficient, terminal: Numbers = 0.0) -> Array:
        """Return the logarithm of `transform`."""
        terminal = jnp.broadcast_to(floats(terminal), self.initial.shape)
        alpha, beta = self.exponent(floats(0.0), floats(t), coefficient(running), terminal)
        return alpha + beta @ self.initial

    def transform(self, t: ArrayLike, running: Coefficient, terminal: Numbers = 0.0) -> Array:
        """Return E[exp(-∫ running · X + terminal · X(t))], over [0, t] (eq. 7)."""
        return jnp.exp(self.log_transform(t, running, terminal))

    def extended_transform(
        self,
        t: ArrayLike,
        running: Coefficient,
        terminal: Numbers,
        level: ArrayLike,
        slope: Numbers,
    ) -> Array:
        """Return the same with the factor level + slope · X(t) inside the expectation (eq. 8).

        The factor comes from differentiating the transform in its terminal coefficient.
        """
        point = jnp.broadcast_to(floats(terminal), self.initial.shape)
        value, change = jax.jvp(lambda b: self.transform(t, running, b), (point,), (floats(slope),))
        return level * value + change


def _vector(values: Numbers) -> Array:
    return jnp.atleast_1d(floats(values))


class SquareRootFactors(Process):
    """Independent factors that stay above zero, for an `Affine` model. They are in closed form.

        dX = kappa (theta - X) dt + sigma sqrt(X) dW

    Args:
        kappa: the speed at which each factor reverts, a year.
        theta: the level that it reverts to.
        sigma: its volatility.
        initial: its value today.

    >>> import jaxcredit as jc
    >>> rate = jc.SquareRootFactors(kappa=0.3, theta=0.05, sigma=0.1, initial=0.03)
    >>> print(f"{jc.Affine(rate, [1.0], [0.0]).discount(5.0):.4f}")
    0.8225
    """

    kappa: Array = eqx.field(converter=_vector)
    theta: Array = eqx.field(converter=_vector)
    sigma: Array = eqx.field(converter=_vector)
    initial: Array = eqx.field(converter=_vector)

    def __check_init__(self) -> None:
        require(lambda sigma: sigma >= 1e-4, self.sigma, "sigma must be at least 0.0001")
        for name in ("kappa", "theta", "initial"):
            require(lambda x: x >= 0, getattr(self, name), f"{name} cannot be negative")

    def exponent(
        self, start: Array, end: Array, running: Coefficient, terminal: Array
    ) -> tuple[Array, Array]:
        """Solve the Riccati equations with γ² = κ² + 2 σ² ρ, for running coefficient ρ.

        Where γ² < 0 the hyperbolic functions turn circular, and the result is NaN once infinite.
        """
        if callable(running):
            cause = "loadings that change with time have no closed form"
            raise InputError(f"{cause}: use JumpDiffusion")
        half, variance = (end - start) / 2, self.sigma**2
        square = self.kappa**2 + 2 * variance * running
        real, gamma = square >= 0, jnp.sqrt(jnp.abs(square) + 1e-20)
        y, angle = gamma * half, jnp.where(real, 0.0, gamma * half)
        tangent = jnp.where(real, jnp.tanh(y), jnp.tan(angle)) / gamma
        circular = jnp.log(jnp.cos(jnp.minimum(angle, jnp.pi)))
        log_cosine = jnp.where(real, y + jnp.log1p(jnp.expm1(-2 * y) / 2), circular)
        excess = (self.kappa - variance * terminal) * tangent
        beta = (terminal * (1 - self.kappa * tangent) - 2 * running * tangent) / (1 + excess)
        growth = self.kappa * half - log_cosine - jnp.log1p(excess)
        return jnp.sum(2 * self.kappa * self.theta / variance * growth), beta


class JumpDiffusion(Process):
    """A general affine jump-diffusion X, solved by its Riccati equations (Duffie 1998, section 3).

    Each coefficient is an array, or a function of time that returns one.

    Args:
        initial: X today.
        drift, drift_loadings: the drift is drift + drift_loadings @ X.
        covariance, covariance_loadings: the covariance is covariance + covariance_loadings @ X.
        jump_rate, jump_rate_loadings: jumps arrive at jump_rate + jump_rate_loadings @ X.
        jump_transform: the function b -> E[exp(b · jump)].
        steps: Runge-Kutta steps for each transform. Too few give NaN, not a rough answer.

    >>> import jaxcredit as jc
    >>> gaussian = jc.JumpDiffusion([0.03], [0.015], [[-0.5]], covariance=[[1e-4]])
    >>> print(f"{jc.Affine(gaussian, [1.0], [0.0]).discount(5.0):.4f}")
    0.8611
    """

    initial: Array = eqx.field(converter=_vector)
    drift: Coefficient = eqx.field(converter=coefficient)
    drift_loadings: Coefficient = eqx.field(converter=coefficient)
    covariance: Coefficient | None = eqx.field(converter=coefficient, default=None)
    covariance_loadings: Coefficient | None = eqx.field(converter=coefficient, default=None)
    jump_rate: Coefficient | None = eqx.field(converter=coefficient, default=None)
    jump_rate_loadings: Coefficient | None = eqx.field(converter=coefficient, default=None)
    jump_transform: Callable[[Array], Array] | None = eqx.field(converter=coefficient, default=None)
    steps: int = eqx.field(static=True, default=64)

    def __check_init__(self) -> None:
        ranks = {"drift": 1, "drift_loadings": 2, "covariance": 2, "covariance_loadings": 3}
        for name, rank in (ranks | {"jump_rate": 0, "jump_rate_loadings": 1}).items():
            given, shape = getattr(self, name), self.initial.shape * rank
            if given is not None and (found := at(given, floats(0.0)).shape) != shape:
                raise InputError(f"{name} must have shape {shape}; got {found}")
        no_rate = self.jump_rate is None and self.jump_rate_loadings is None
        if (self.jump_transform is None) != no_rate:
            raise InputError("jumps need both a jump_transform and a jump rate")

    def exponent(
        self, start: Array, end: Array, running: Coefficient, terminal: Array
    ) -> tuple[Array, Array]:
        def riccati(remaining: Array, state: Array) -> Array:
            t, beta = end - remaining, state[1:]
            rise = jnp.zeros(()) if self.jump_transform is None else self.jump_transform(beta) - 1

            def generator(drift: Coefficient, covariance: Any, jump_rate: Any) -> Array:
                total = beta @ at(drift, t)
                if covariance is not None:
                    total += jnp.einsum("i,j,ij...->...", beta, beta, at(covariance, t)) / 2
                return total if jump_rate is None else total + rise * at(jump_rate, t)

            loadings = self.drift_loadings, self.covariance_loadings, self.jump_rate_loadings
            level = generator(self.drift, self.covariance, self.jump_rate)
            return jnp.append(level, generator(*loadings) - at(running, t))

        state = solve(riccati, jnp.pad(terminal, (1, 0)), end - start, self.steps)
        return state[0], state[1:]
