"""What calibration minimises, for a block of independent fits.

The unknowns x of a fit are its family's parameters, then its recovery. Its loss is

    Σ over quotes ρ((model price - market price) / noise) + the family's penalty,

with ρ(r) = (ν + 1) / 2 × log(1 + r² / ν), the negative log density of Student's t. It is quadratic
for a good quote and nearly flat for a stale one, which therefore has almost no pull on the curve.
A CDS quote anchors its curve, and is never set aside: for it ρ(r) = r² / 2.
"""

import abc
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.engine.kernels import Block
from jaxcredit.numerics.linear import solve
from jaxcredit.numerics.roots import inverse_jacobians, known_roots

MIN_DAMPING, _FIRST_DAMPING = 1e-6, 0.1
FREEDOM, _NORMAL = 4.0, 1e30
_CONVERGED_GAIN, _FLAT = 1e-6, 1e-5


class Linear(NamedTuple):
    """Each quote's error, and its gradient in the unknowns of its fit."""

    errors: Array
    slopes: Array


class Quadratic(NamedTuple):
    """Each fit's loss, its gradient, and its Gauss-Newton curvature, penalty included."""

    loss: Array
    gradient: Array
    curvature: Array

    def step(self, held: Array, moves: Array, damping: Array) -> Array:
        """Solve (curvature + damping) step = -gradient, with each held unknown moved by `moves`."""
        identity = jnp.eye(held.shape[1])[:, :, None]
        damped = self.curvature.T + damping[None, None] * identity
        system = jnp.where(held.T[:, None], identity, damped)
        target = jnp.where(held, moves, -self.gradient)
        return jnp.where(held, moves, solve(system, target.T[:, None])[:, 0].T)

    def times(self, step: Array) -> Array:
        """Return the curvature times a step."""
        return jnp.sum(self.curvature * step[:, None], axis=2)

    def gain(self, step: Array) -> Array:
        """Return the fall in the loss that a step promises."""
        return -jnp.sum(step * (self.gradient + self.times(step) / 2), axis=1)


class Progress(NamedTuple):
    """Each fit on its way to a minimum. `steps` is -1 while its start is yet to be priced."""

    x: Array
    here: Quadratic
    damping: Array
    steps: Array
    going: Array


class Solver(eqx.Module):
    """A minimiser."""

    @abc.abstractmethod
    def step(self, problem: "Problem", now: Progress, linear: Linear) -> tuple[Progress, Linear]:
        """Move each fit that is going, or stop it."""

    def run(
        self, problem: "Problem", now: Progress, linear: Linear, until: ArrayLike = 0
    ) -> tuple[Progress, Linear]:
        """Take steps `until` no more than that many fits are going."""
        return jax.lax.while_loop(
            lambda at: at[0].going.sum() > until, lambda at: self.step(problem, *at), (now, linear)
        )


class Problem(eqx.Module):
    """Fits that own the quotes of a block. A quote is off by `error(quote, x, *inputs)`.

    `inputs`, `noise` and `robust` are by quote. `lower` and `upper` have a row for each fit; an
    unknown is held by making them equal. The penalty is ½ (x - centre)' precision (x - centre),
    with a single row of each that all fits share.
    """

    error: Callable[..., Array] = eqx.field(static=True)
    block: Block
    inputs: tuple[Any, ...]
    noise: Array
    robust: Array
    lower: Array
    upper: Array
    precision: Array
    centre: Array

    @classmethod
    def plain(
        cls, error: Any, block: Block, inputs: Any, noise: ArrayLike, lower: Any, upper: Any
    ) -> "Problem":
        """Return least squares within bounds."""
        size, noise = lower.shape[1], jnp.broadcast_to(noise, block.live.shape)
        penalty = jnp.zeros((1, size, size)), jnp.zeros((1, size))
        return cls(error, block, inputs, noise, jnp.zeros_like(block.live), lower, upper, *penalty)

    def rescaled(self, scale: Array) -> "Problem":
        """Multiply each fit's noise by its scale. Ragged bond prices do not loosen a CDS."""
        scale = scale[self.block.owner]
        scale = jnp.where(self.robust, scale, jnp.minimum(scale, 1))
        return replace(self, noise=self.noise * scale)

    def total(self, by_quote: Array) -> Array:
        """Add up each fit's quotes."""
        return self.block.total(by_quote, len(self.lower))

    def errors(self, x: Array) -> Array:
        """Return each quote's error."""
        return self.block.map(self.error, x[self.block.owner], *self.inputs)

    def linear(self, x: Array, wanted: Array | None = None) -> Linear:
        """Return the errors with their gradients, at least for the fits that are `wanted`."""
        both, owner = jax.value_and_grad(self.error, argnums=1), self.block.owner
        if wanted is None:
            return Linear(*self.block.map(both, x[owner], *self.inputs))
        return Linear(*self.block.map_where(wanted[owner], both, x[owner], *self.inputs))

    def unpriced(self, x: Array, going: Array) -> tuple[Progress, Linear]:
        """Return a start that a solver is yet to price."""
        here = Quadratic(0 * x[:, 0], 0 * x, 0 * x[:, None] * x[:, :, None])
        start = Progress(x, here, here.loss + _FIRST_DAMPING, jnp.full(len(x), -1, int), going)
        return start, Linear(jnp.zeros_like(self.noise), jnp.zeros((len(self.noise), x.shape[1])))

    def penalty(self, x: Array) -> Quadratic:
        """Return each fit's penalty, to second order."""
        pull = jnp.sum((x - self.centre)[:, None] * self.precision, axis=2)
        return Quadratic(jnp.sum(pull * (x - self.centre), axis=1) / 2, pull, self.precision)

    def loss(self, x: Array, errors: Array) -> Array:
        """Return each fit's loss."""
        freedom = jnp.where(self.robust, FREEDOM, _NORMAL)
        by_quote = (freedom + 1) / 2 * jnp.log1p((errors / self.noise) ** 2 / freedom)
        return self.total(by_quote) + self.penalty(x).loss

    def weights(self, errors: Array) -> tuple[Array, Array]:
        """Return ρ'(r) / r, which makes least squares agree with ρ, and ρ''(r), kept positive."""
        freedom, square = jnp.where(self.robust, FREEDOM, _NORMAL), (errors / self.noise) ** 2
        weight = (freedom + 1) / (freedom + square) / self.noise**2
        return weight, weight * jnp.maximum((freedom - square) / (freedom + square), 0.1)

    def expand(self, x: Array, linear: Linear, close: ArrayLike = False) -> Quadratic:
        """Return the loss to second order.

        Curvature weights each quote by ρ'(r) / r, which never overshoots. For a quote whose fit is
        `close` to a minimum, ρ''(r) converges much faster.
        """
        (errors, slopes), (weight, second) = linear, self.weights(linear.errors)
        weighted, penalty = jnp.where(close, second, weight)[:, None] * slopes, self.penalty(x)
        return Quadratic(
            self.loss(x, errors),
            self.total((weight * errors)[:, None] * slopes) + penalty.gradient,
            self.total(weighted[:, :, None] * slopes[:, None]) + penalty.curvature,
        )

    def blocked(self, x: Array, here: Quadratic) -> Array:
        """Return which unknowns press against a bound."""
        return (x <= self.lower) & (here.gradient >= 0) | (x >= self.upper) & (here.gradient <= 0)

    def remaining_gain(self, x: Array, here: Quadratic) -> Array:
        """Return what an undamped step promises to each fit, as a share of 1 + loss."""
        step = here.step(self.blocked(x, here), 0 * x, jnp.full(len(x), MIN_DAMPING))
        return here.gain(step) / (1 + here.loss)

    def converged(self, x: Array, here: Quadratic) -> Array:
        """Return which fits are at a minimum, whichever solver took them there."""
        return self.remaining_gain(x, here) < _CONVERGED_GAIN

    def minimum(self, solver: Solver, start: Array) -> tuple[Array, Array, Quadratic]:
        """Return each fit's unknowns at its minimum, the errors, and the loss about it."""
        frozen, start = jax.lax.stop_gradient((self, start))
        everyone = frozen.total(jnp.ones_like(frozen.noise)) > 0
        (x, *_), linear = solver.run(frozen, *frozen.unpriced(start, everyone))
        here = frozen.expand(x, linear)
        return self.implicit(x, ~frozen.blocked(x, here)), linear.errors, here

    def implicit(self, x: Array, free: Array, order: int | None = None) -> Array:
        """Return a minimum x with its derivatives in the inputs, by the implicit function theorem.

        The gradient of the loss stays zero in the `free` unknowns. The rest move as `x` does.
        """

        def conditions(problem: Problem, anchor: Array) -> Callable[[Array], Array]:
            gradient = jax.grad(lambda y: problem.loss(y, problem.errors(y)).sum())
            return lambda y: jnp.where(free, gradient(y), y - anchor)

        frozen, root = jax.lax.stop_gradient((self, x))
        # A direction too flat for the solver to follow stays still. The second term restores the
        # others, as the next of the series for (damped - damping)⁻¹.
        damped = inverse_jacobians(lambda y: conditions(frozen, root)(y) + _FLAT * y, root)
        return known_roots(conditions(self, x), root, damped + _FLAT * damped @ damped, order)
