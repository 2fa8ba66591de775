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
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.models.control_variate import Differences
from jaxcredit.models.first_passage.closed_form import FlatFirstPassage, hitting_probability
from jaxcredit.numerics.arrays import Host, floats, fusion_barrier, require
from jaxcredit.numerics.autodiff import by_forward_mode
from jaxcredit.numerics.sampling import GROUPS, antithetic_normals, paths_per_group
from jaxcredit.numerics.special import mean_decay, series_exp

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
    """The paths so far. What rates alone decide is a single number, unless they are random.

    Attributes:
        trend, noise: the log distance to the barrier is trend + vol × noise.
        weight: the chance that the bridge has stayed above the barrier.
        discount, survival: the latest discount factor, and estimate of survival.
    """

    trend: Array
    noise: Array
    weight: Array
    discount: Array
    survival: Array


class _Draws(eqx.Module):
    """Which random numbers are used: so many `shocks` for each path and step."""

    key: Array
    horizon: float = eqx.field(static=True)
    paths: int = eqx.field(static=True)
    shocks: int = eqx.field(static=True)


def simulation_times(horizon: float) -> Host:
    """Return the end of each step. A longer horizon only adds steps, and changes no price."""
    steps = np.arange(1, np.ceil(horizon * _STEPS_A_YEAR) + 1)
    return np.append(2.0 ** np.arange(-_HALVINGS, 0), steps) / _STEPS_A_YEAR


def simulate(
    control: FlatFirstPassage,
    rates: Curve,
    factors: RateFactors | None,
    horizon: float,
    paths: int,
    seed: int,
) -> Differences:
    """Return, for each group of paths, the simulated blocks less the control's simulated blocks."""
    draws = _Draws(jax.random.key(seed), horizon, paths, 1 if factors is None else 3)
    firm = control.distance, control.vol, control.payout
    # Apart, the control is differentiated in its one rate, and not in every node of the curve.
    own = _blocks((firm, rates, factors, draws))
    flat = _blocks((firm, FlatCurve(control.rate), None, draws))
    return Differences(*map(jnp.subtract, own, flat))


@by_forward_mode
@jax.jit
def _blocks(inputs: tuple[tuple[Array, ...], Curve, RateFactors | None, _Draws]) -> Differences:
    (distance, asset_vol, payout), rates, factors, draws = inputs
    times, pairs = simulation_times(draws.horizon), paths_per_group(draws.paths)
    edges, ones = np.pad(times, (1, 0)), jnp.ones((GROUPS, 2 * pairs))
    expected, x, shared = rates.integral(edges), None, jnp.ones((1, 1))
    if factors is not None:
        kappa = jnp.stack([factors.kappa_level, factors.kappa_slope])
        vol = jnp.stack([factors.vol_level, factors.vol_slope])
        expected += _convexity(kappa, vol, factors.corr_level_slope, edges)
        x, shared = jnp.zeros((2, *ones.shape)), ones

    def step(state: tuple[_Firms, Any], inputs: Any) -> tuple[Any, Array]:
        (firms, x), (index, dt, foreseen) = state, inputs
        key, interest = jax.random.fold_in(draws.key, index), foreseen
        shocks = fusion_barrier(antithetic_normals(key, draws.shocks, pairs))
        if factors is not None:
            moves = jnp.tensordot(factors.mixing()[1:], shocks, axes=1)
            moves *= (vol * jnp.sqrt(_fading(2 * kappa, dt)))[:, None, None]
            foreseen += jnp.tensordot(_fading(kappa, dt), x, axes=1)
            interest = foreseen + dt / 2 * moves.sum(axis=0)
            x = jnp.exp(-kappa * dt)[:, None, None] * x + moves
        firms, blocks = _advance(firms, asset_vol, payout, dt, foreseen, interest, shocks[0])
        return (firms, x), blocks

    start = _Firms(distance * shared, 0 * ones, ones, shared, ones[:, : shared.shape[1]])
    steps = np.arange(len(times)), np.diff(edges), jnp.diff(expected)
    default, due, paid = jax.lax.scan(step, (start, x), steps)[1].swapaxes(0, 1)
    return Differences(default, due / rates.discount(times)[:, None], jnp.cumsum(paid, axis=0))


def _advance(
    firms: _Firms, vol: Array, payout: Array, dt: Array, foreseen: Any, interest: Any, shock: Array
) -> tuple[_Firms, Array]:
    """Take a step; return by group the default probability, its value when due, and X's increment.

    `interest` is the step's ∫ r, and `foreseen` its expectation at the start of the step.
    """
    carry = -(payout + vol**2 / 2) * dt
    trend, noise = firms.trend + interest + carry, firms.noise + jnp.sqrt(dt) * shock
    before, after = (
        jnp.maximum(mean + vol * moved, 0) for mean, moved in [firms[:2], (trend, noise)]
    )
    survival = firms.weight * (1 - hitting_probability(before, (foreseen + carry) / dt, vol, dt))
    if firms.survival.shape != survival.shape:
        survival = fusion_barrier(survival.mean(axis=-1, keepdims=True))
    weight = firms.weight * (1 - series_exp(-2 / (vol**2 * dt) * before * after))
    blocks = [
        1 - survival,
        firms.discount * series_exp(-foreseen) * (1 - survival),
        firms.discount * series_exp(-foreseen / 2) * (firms.survival - survival),
    ]
    moved = _Firms(trend, noise, weight, firms.discount * series_exp(-interest), survival)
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
