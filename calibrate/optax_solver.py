"""Calibration with any optax optimiser.

The fits are independent, so their losses are summed and minimised as one. Each round starts by
rescaling the unknowns to unit curvature, without which first-order methods crawl.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.numerics.stacks import shared
from jaxcredit.progress import progress

from .levenberg_marquardt import TOLERANCE, blocked, remaining_gain
from .objective import Problem, quote_loss

_ROUNDS = 40
_STEPS = 100
_LEAST_RIDGE = 1e-6


@functools.cache
def named_optimizer(name: str) -> optax.GradientTransformation:
    """Return `optax.lbfgs()`, or the optax optimiser of that name with a decaying learning rate."""
    if name == "lbfgs":
        return optax.lbfgs()
    try:
        optimizer = getattr(optax, name)(learning_rate=optax.exponential_decay(0.5, _STEPS, 1e-3))
    except (AttributeError, TypeError):
        optimizer = None
    if not isinstance(optimizer, optax.GradientTransformation):
        raise InputError(f"optimizer {name!r} is not lm, lbfgs, adam or another optimiser of optax")
    return optimizer


def descend(
    optimizer: optax.GradientTransformation, problem: Problem, start: Host, fits: Host
) -> Host:
    """Return `start` with the rows where `fits` is true moved to a minimum of their loss."""
    x, identity = start.copy(), np.eye(start.shape[1])
    quotes = problem.rates, *shared((problem.family, problem.scheme)), problem.market, problem.noise
    limits = problem.lower, problem.upper, *problem.penalty
    with progress("Fitting curves", _ROUNDS) as advance:
        for _ in range(_ROUNDS):
            here = problem.expand(x)[0]
            gain = remaining_gain(problem, x, here, problem.fits)
            going = fits & (gain > TOLERANCE)
            if not going.any():
                break
            free = ~blocked(here, problem.lower - x, problem.upper - x) & going[:, None]
            both = free[:, :, None] & free[:, None, :]
            # Each fit's optimum then lies about 1 away, which suits the learning rate, and the
            # ridge keeps a unit step within a unit of x in directions that have no curvature.
            distance = np.sqrt(2 * np.where(going, gain * (1 + here.loss), 1))
            ridge = (_LEAST_RIDGE + distance**2)[:, None, None] * identity
            curvature = np.where(both, here.curvature + ridge, identity)
            basis = both * np.linalg.inv(np.linalg.cholesky(curvature)).mT * distance[:, None, None]
            x = np.array(
                _round(optimizer, problem.book, problem.fit, quotes, limits, x, basis, distance)
            )
            advance(1)
    return x


@eqx.filter_jit
def _round(
    optimizer: optax.GradientTransformation,
    book: Book,
    fit: Host,
    quotes: tuple[Any, ...],
    limits: tuple[Host, ...],
    origin: Host,
    basis: Host,
    distance: Host,
) -> Array:
    """Take `_STEPS` steps, and return the best point that each fit has seen."""
    lower, upper, precision, centre = limits
    stepper = optax.with_extra_args_support(optimizer)

    def losses(z: Array) -> tuple[Array, tuple[Array, Array]]:
        x = jnp.einsum("fij,fj->fi", basis, z) + origin
        x = jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))
        offset = x - centre[None]
        by_fit = jnp.sum(offset @ precision * offset, axis=1) / 2
        by_fit = by_fit.at[fit].add(book.trace(quote_loss, x[fit], *quotes))
        # A fit that has no finite loss must not spoil the sum.
        return jnp.sum(jnp.where(jnp.isfinite(by_fit), by_fit, 0) / distance**2), (by_fit, x)

    def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
        z, state, least, best = carry
        (total, (by_fit, x)), slope = jax.value_and_grad(losses, has_aux=True)(z)
        slope = jnp.nan_to_num(slope)
        update, state = stepper.update(
            slope, state, z, value=total, grad=slope, value_fn=lambda z: losses(z)[0]
        )
        best = jnp.where((by_fit < least)[:, None], x, best)
        return (z + update, state, jnp.fmin(by_fit, least), best), None

    z = jnp.zeros_like(origin)
    first = z, stepper.init(z), jnp.full(len(z), jnp.inf), origin
    return floats(jax.lax.scan(step, first, length=_STEPS)[0][-1])
