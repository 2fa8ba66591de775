"""First passage by simulation, on any curve and with Gaussian rate factors (eq. 11, appendix B).

No path is ever killed. Each is weighted by the probability that a Brownian bridge through its
points stays above the barrier, and the last step is integrated in closed form. The estimate is then
smooth in every parameter, so its first and second derivatives are right too. The same shocks also
drive the control variate, a firm on a flat curve, whose exact value is known.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.models.control_variate import Differences
from jaxcredit.models.first_passage.closed_form import FlatFirstPassage, hitting_probability
from jaxcredit.numerics.arrays import Host, floats, require
from jaxcredit.numerics.sampling import GROUPS, antithetic_normals, paths_per_group
from jaxcredit.numerics.special import mean_decay

_STEPS_A_YEAR = 6
# A firm near its barrier defaults within days, so the first step is split by halves.
_HALVINGS = 5


class RateFactors(eqx.Module):
    """Two Gaussian factors that `FirstPassage` adds to the short rate (Guha and Sbuelz 2005).

        dx = -kappa x dt + vol dW, from zero

    Args:
        kappa_level, kappa_slope: the speed at which each reverts, a year.
        vol_level, vol_slope: the yearly volatility of each, as a decimal.
        corr_level_slope: the correlation of their shocks.
        corr_level_asset, corr_slope_asset: that of each with the firm's value.

    >>> import jaxcredit as jc
    >>> factors = jc.RateFactors(0.04, 0.2, 0.01, 0.015, -0.3, -0.15, 0.0)
    >>> firm = jc.FirstPassage(jc.FlatCurve(0.08), 0.64, 0.37, 0.06, 0.6, factors)
    >>> print(firm.simulated)
    True
    """

    kappa_level: Array = eqx.field(converter=floats)
    kappa_slope: Array = eqx.field(converter=floats)
    vol_level: Array = eqx.field(converter=floats)
    vol_slope: Array = eqx.field(converter=floats)
    corr_level_slope: Array = eqx.field(converter=floats)
    corr_level_asset: Array = eqx.field(converter=floats)
    corr_slope_asset: Array = eqx.field(converter=floats)

    def __check_init__(self) -> None:
        rule = "the three correlations must leave each shock a variance of its own"
        require(lambda own: own > 0, jnp.stack([self.mixing()[..., k, k] for k in (1, 2)]), rule)

    def mixing(self) -> Array:
        """Return the Cholesky factor of the correlations of the asset, the level and the slope."""
        a, b, c = jnp.broadcast_arrays(
            self.corr_level_asset, self.corr_slope_asset, self.corr_level_slope
        )
        level, zero = jnp.sqrt(1 - a**2), jnp.zeros_like(a)
        shared = (c - a * b) / level
        entries = [zero + 1, zero, zero, a, level, zero, b, shared, jnp.sqrt(1 - b**2 - shared**2)]
        return jnp.stack(entries, axis=-1).reshape(*a.shape, 3, 3)


class _Firms(NamedTuple):
    """Each path's log distance, bridge weight, discount factor and latest survival estimate."""

    distance: Array
    weight: Array
    discount: Array
    survival: Array


def simulation_times(horizon: float) -> Host:
    """Return the end of each step. A longer horizon only adds steps, and changes no price."""
    steps = np.arange(1, np.ceil(horizon * _STEPS_A_YEAR) + 1)
    return np.append(2.0 ** np.arange(-_HALVINGS, 0), steps) / _STEPS_A_YEAR


def simulate(
    control: FlatFirstPassage,
    rates: Curve,
    factors: RateFactors | None,
    times: Host,
    paths: int,
    seed: int,
) -> Differences:
    """Return, for each group of paths, the simulated blocks less the control's simulated blocks."""
    pairs, edges = paths_per_group(paths), np.pad(times, (1, 0))
    expected, kappa, vol, mixing = rates.integral(edges), jnp.zeros(0), jnp.zeros(0), jnp.eye(1)
    if factors is not None:
        kappa = jnp.stack([factors.kappa_level, factors.kappa_slope])
        vol = jnp.stack([factors.vol_level, factors.vol_slope])
        mixing = factors.mixing()
        expected += _convexity(kappa, vol, factors.corr_level_slope, edges)

    def step(state: tuple[_Firms, _Firms, Array], inputs: Any) -> tuple[Any, Array]:
        firms, controls, x = state
        index, dt, expected_interest, today = inputs
        key = jax.random.fold_in(jax.random.key(seed), index)
        shocks = jnp.tensordot(mixing, antithetic_normals(key, len(mixing), pairs), axes=1)
        deviation = vol * jnp.sqrt(_fading(2 * kappa, dt))
        moved = jnp.exp(-kappa * dt)[:, None, None] * x + deviation[:, None, None] * shocks[1:]
        foreseen = expected_interest + jnp.tensordot(_fading(kappa, dt), x, axes=1)
        interest = foreseen + dt / 2 * jnp.tensordot(deviation, shocks[1:], axes=1)

        firms, blocks = _advance(control, firms, dt, foreseen, interest, shocks[0])
        flat = control.rate * dt
        controls, controlled = _advance(control, controls, dt, flat, flat, shocks[0])
        blocks = blocks.at[1].divide(today) - controlled.at[1].set(controlled[0])
        return (firms, controls, moved), blocks

    ones = jnp.ones((GROUPS, 2 * pairs))
    start = _Firms(control.distance * ones, ones, ones, ones)
    steps = np.arange(len(times)), np.diff(edges), jnp.diff(expected), rates.discount(times)
    blocks = jax.lax.scan(step, (start, start, jnp.zeros((len(kappa), *ones.shape))), steps)[1]
    return Differences(blocks[:, 0], blocks[:, 1], jnp.cumsum(blocks[:, 2], axis=0))


def _advance(
    control: FlatFirstPassage, firms: _Firms, dt: Array, foreseen: Any, interest: Any, shock: Array
) -> tuple[_Firms, Array]:
    """Take a step; return by group the default probability, its value when due, and X's increment.

    `interest` is the step's ∫ r, and `foreseen` its expectation at the start of the step.
    """
    carry, before = (control.drift - control.rate) * dt, jnp.maximum(firms.distance, 0)
    hit = hitting_probability(before, (foreseen + carry) / dt, control.vol, dt)
    survival = firms.weight * (1 - hit)
    blocks = [
        1 - survival,
        firms.discount * jnp.exp(-foreseen) * (1 - survival),
        firms.discount * jnp.exp(-foreseen / 2) * (firms.survival - survival),
    ]
    distance = firms.distance + interest + carry + control.vol * jnp.sqrt(dt) * shock
    bridge = 1 - jnp.exp(-2 * before * jnp.maximum(distance, 0) / (control.vol**2 * dt))
    moved = _Firms(distance, firms.weight * bridge, firms.discount * jnp.exp(-interest), survival)
    return moved, jnp.stack([block.mean(axis=-1) for block in blocks])


def _fading(kappa: Array, t: Array) -> Array:
    """Return (1 - exp(-kappa t)) / kappa."""
    return t * mean_decay(kappa * t, 0)


def _convexity(kappa: Array, vol: Array, correlation: Array, edges: Host) -> Array:
    """Return A(t) of eq. A5, by Simpson's rule: what the mean ∫ r adds to fit today's curve."""

    def slope(t: Any) -> Array:
        level, steepness = vol * _fading(kappa, t)
        return (level**2 + steepness**2) / 2 + correlation * level * steepness

    ends, middles = jax.vmap(slope)(edges), jax.vmap(slope)((edges[1:] + edges[:-1]) / 2)
    return jnp.pad(jnp.cumsum(np.diff(edges) / 6 * (ends[1:] + 4 * middles + ends[:-1])), (1, 0))
