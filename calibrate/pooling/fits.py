"""Hazard curves fitted to their own prices, each under the prior that the pool gives it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.calibrate.noise import covariances, outliers
from jaxcredit.calibrate.objective import Linear, Problem, Progress, Quadratic, Solver
from jaxcredit.calibrate.pooling.spreads import spread_curve, spread_curve_slopes
from jaxcredit.calibrate.stages import Setting, price_error
from jaxcredit.engine.kernels import Block
from jaxcredit.numerics.batched import first_row, take
from jaxcredit.schemes import WithBasis

# The prior smooths spreads. A little of the family's own penalty keeps the hazard from zigzagging.
_SMOOTHING = 0.15


class Prior(NamedTuple):
    """By fit: a Gaussian law for its `spread_curve`, and the bounds of its recovery."""

    mean: Any
    precision: Any
    recovery_bounds: Any


class Found(NamedTuple):
    """By fit: its unknowns, which are free, their `spread_curve`, and its recovery's variance."""

    x: Any
    free: Any
    curve: Any
    variance: Any
    converged: Any


class PooledProblem(Problem):
    """A problem whose penalty also has a `prior`."""

    prior: Prior

    @classmethod
    def of(
        cls, block: Block, setting: Setting, prior: Prior, dirty: Array, noise: Array, own: Array
    ) -> "PooledProblem":
        """Return the loss of a block's fits. `own` is the spread that each bond's effects add."""
        search, count = first_row(setting.search), len(prior.mean)
        scheme = WithBasis(setting.scheme, -own)
        inputs = take(setting.rates, block.owner), setting.family, scheme, dirty
        ends = zip((search.lower, search.upper), prior.recovery_bounds.T, strict=True)
        bounds = (jnp.tile(bound, (count, 1)).at[:, -1].set(end) for bound, end in ends)
        penalty = _SMOOTHING * setting.search.precision, setting.search.centre
        return cls(price_error, block, inputs, noise, block.live, *bounds, *penalty, prior)  # type: ignore[call-arg, arg-type]

    def penalty(self, x: Array) -> Quadratic:
        offset = jax.vmap(spread_curve)(x) - self.prior.mean
        slopes = jax.vmap(spread_curve_slopes)(x)
        pull = jnp.sum(self.prior.precision * offset[:, None], axis=2)
        gradient = jnp.sum(pull[:, :, None] * slopes, axis=1)
        own = (
            jnp.sum(pull * offset, axis=1) / 2,
            gradient,
            slopes.mT @ self.prior.precision @ slopes,
        )
        return Quadratic(*map(jnp.add, super().penalty(x), own))


def fit_under_priors(
    block: Block, setting: Setting, prior: Prior, start: Array, solver: Solver, *quotes: Array
) -> tuple[Found, tuple[Array, Array]]:
    """Fit each owner, and return with each quote's error whether it is an outlier.

    The results have no derivatives: `following_quotes` gives them those.
    """
    given = jax.lax.stop_gradient((block, setting, prior, start, quotes))
    block, setting, prior, start, quotes = given
    quotes = tuple(jnp.broadcast_to(column, block.live.shape) for column in quotes)
    minimiser, whole = first_row(solver), PooledProblem.of(block, setting, prior, *quotes)

    def advance(part: Block, state: tuple[Progress, Linear], given: Any) -> Any:
        (rates, own), columns = given
        problem = PooledProblem.of(part, setting._replace(rates=rates), own, *columns)
        going = state[0].going & (problem.total(jnp.ones_like(problem.noise)) > 0)
        return minimiser.run(problem, state[0]._replace(going=going), state[1], going.sum() // 2)

    start = jnp.clip(start, whole.lower, whole.upper)
    state = whole.unpriced(start, whole.total(jnp.ones_like(whole.noise)) > 0)
    fixed = (setting.rates, prior), quotes
    (x, *_), linear = block.in_turns(advance, lambda now: now.going, state, fixed)
    here, far = whole.expand(x, linear), outliers(whole, linear.errors, jnp.ones(len(x)))
    facts = jax.vmap(spread_curve)(x), covariances(whole, here)[:, -1, -1], whole.converged(x, here)
    return Found(x, ~whole.blocked(x, here), *facts), (linear.errors, far)


def following_quotes(
    block: Block, setting: Setting, prior: Prior, found: Found, *quotes: Array
) -> tuple[Found, Array]:
    """Return the fits and the quotes' errors, with the derivatives that a minimum implies."""
    quotes = tuple(jnp.broadcast_to(column, block.live.shape) for column in quotes)
    problem = PooledProblem.of(block, setting, prior, *quotes)
    lower, upper = problem.lower, problem.upper
    on_bounds = jnp.select([found.x <= lower, found.x >= upper], [lower, upper], found.x)
    x = problem.implicit(on_bounds, found.free)
    linear = problem.linear(x)
    variance = covariances(problem, problem.expand(x, linear))[:, -1, -1]
    return found._replace(x=x, curve=jax.vmap(spread_curve)(x), variance=variance), linear.errors
