"""The lattice's steps, fitted by forward induction so that they return today's discount factors.

A step discounts for half its length at the nodes where it starts, diffuses, and discounts for the
other half where it ends. For a normal short rate that is exact, however long the step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.bond.volatility import Volatility
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.batched import in_any_row
from jaxcredit.numerics.diffusion import grid
from jaxcredit.numerics.special import exp, mean_decay

_NEWTON_STEPS = 2


class Half(NamedTuple):
    """Half a step, at each node. The first two are relative to today's curves.

    Attributes:
        discount: for rates and the hazard.
        defaults: the value of what default pays in it.
        interest: the value of its floating interest less the forward's, per unit of face.
    """

    discount: Array
    defaults: Array
    interest: Array

    @classmethod
    def of(cls, discount: Array) -> "Half":
        """Return it for a hazard that is the same at every node."""
        return cls(discount, (1 + discount) / 2, 1 - discount)


class Steps(NamedTuple):
    """A row for each step: its `decay` on the grid, and its two halves.

    `rates` are the discounts with no default. `risky` is None unless the hazard has its own axis,
    which is then the second. A step that is not `real` is padding, at the maturity.
    """

    real: Array
    decay: Array
    rates: tuple[Array, Array]
    risky: tuple[Half, Half] | None


def fitted_steps(volatility: Volatility, times: Array, rates: Array, hazards: Array) -> Steps:
    """Return the steps from today to each of `times`.

    `rates` and `hazards` are today's integrals of r, and of the loss rate, over each step.
    """
    nodes, reversion = floats(grid().nodes), volatility.reversion
    lengths = jnp.diff(times, prepend=0.0)
    real = jnp.pad(times[:-1] < times[-1], (1, 0), constant_values=True)
    ends = jnp.sqrt(times * mean_decay(2 * reversion * times))
    starts = jnp.pad(ends[:-1], (1, 0))
    decay = grid().decay(jnp.log(jnp.maximum(starts / ends, 1e-30)) - reversion * lengths)
    # tanh(a Δ / 2) / a: the weight of each end in the mean of ∫ x over the step.
    spans = lengths * mean_decay(reversion * lengths) / (1 + exp(-reversion * lengths))

    def rate_discount(masses: Array, deviation: Array, span: Array, level: Array) -> Array:
        x = volatility.rate * deviation * nodes
        exposure = exp(x) * _level(masses, exp(x), level) if volatility.lognormal else span * x
        return _with_unit_mean(exp(-exposure), masses)

    def rate_step(masses: Array, step: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        decay, start, end, span, level = step
        first = rate_discount(masses, start, span, level)
        masses = grid().spread_out(masses * first, decay)
        second = rate_discount(masses, end, span, level)
        return masses * second, (first, second)

    weights = floats(grid().weights)
    by_step = decay, starts, ends, spans, rates / 2

    def unless_padding(masses: Array, row: tuple[Array, Any]) -> tuple[Array, tuple[Array, Array]]:
        no_discount = masses, (jnp.ones_like(masses),) * 2
        return jax.lax.cond(
            in_any_row(row[0]), lambda: rate_step(masses, row[1]), lambda: no_discount
        )

    halves = jax.lax.scan(unless_padding, weights, (real, by_step))[1]
    if volatility.spread is None:
        return Steps(real, decay, halves, None)

    own = jnp.sqrt(jnp.maximum(1 - volatility.correlation**2, 1e-30))
    y = volatility.spread * (volatility.correlation * nodes[:, None] + own * nodes[None])

    def risky_step(masses: Array, step: tuple[Array, ...]) -> tuple[Array, tuple[Half, Half]]:
        decay, start, end, level, *rates = step
        first = _risky_half(masses, rates[0][:, None], exp(start * y), level)
        masses = grid().spread_out(masses * first.discount, decay)
        second = _risky_half(masses, rates[1][:, None], exp(end * y), level)
        return masses * second.discount, (first, second)

    with_rates = decay, starts, ends, hazards / 2, *halves
    return Steps(
        real, decay, halves, jax.lax.scan(risky_step, jnp.outer(weights, weights), with_rates)[1]
    )


def _risky_half(masses: Array, rates: Array, shape: Array, integral: Array) -> Half:
    level, safe = _level(masses * rates, shape, integral), jnp.abs(integral) < 1e-12
    exposure = shape * level
    survival = exp(-exposure) / jnp.sum(masses * rates * exp(-exposure))
    hazard = jnp.where(safe, 1 / jnp.sum(masses * shape), level / jnp.where(safe, 1, integral))
    defaults = (1 + rates) / 2 * shape * hazard * mean_decay(exposure) / mean_decay(integral)
    return Half(rates * survival, defaults, survival * (1 - rates))


def _level(masses: Array, shape: Array, integral: Array) -> Array:
    """Return the c with Σ masses exp(-c shape) = exp(-integral), by Newton's method from zero."""

    def improve(level: Array, _: None) -> tuple[Array, None]:
        left = masses * exp(-level * shape)
        return level + (jnp.log(left.sum()) + integral) * left.sum() / jnp.sum(left * shape), None

    first = integral / jnp.sum(masses * shape)
    return jax.lax.scan(improve, first, length=_NEWTON_STEPS)[0]


def _with_unit_mean(values: Array, masses: Array) -> Array:
    return values / jnp.sum(masses * values)
