"""Affine models by name. In the two-factor ones, each argument is a pair: short rate, hazard."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.models.affine.model import Affine
from jaxcredit.models.affine.processes import JumpDiffusion, SquareRootFactors
from jaxcredit.models.prepared import PreparedModel
from jaxcredit.numerics.arrays import Numbers, floats, require


class CIR(PreparedModel):
    """A square-root short rate r, and a hazard h that is linear in it.

        dr = kappa (theta - r) dt + sigma sqrt(r) dW, and h = hazard_base + hazard_slope × r

    It is equation 29 of Bakshi, Madan and Zhang (2006), with the rate of Cox, Ingersoll and Ross.

    Args:
        kappa: the speed at which the rate reverts, a year.
        theta: the level that it reverts to, as a decimal.
        sigma: its volatility.
        short_rate: its value today.
        hazard_base: the hazard at a rate of zero, a year.
        hazard_slope: what the hazard gains for a unit of the rate.

    >>> import jaxcredit as jc
    >>> model = jc.CIR(0.3, 0.04, 0.05, 0.04, hazard_base=0.02, hazard_slope=0.2)
    >>> print(f"{model.survival(5.0):.3f}")
    0.869
    """

    kappa: Array = eqx.field(converter=floats)
    theta: Array = eqx.field(converter=floats)
    sigma: Array = eqx.field(converter=floats)
    short_rate: Array = eqx.field(converter=floats)
    hazard_base: Array = eqx.field(converter=floats)
    hazard_slope: Array = eqx.field(converter=floats)

    def prepared(self) -> Affine:
        process = SquareRootFactors(self.kappa, self.theta, self.sigma, self.short_rate)
        base = FlatCurve(self.hazard_base)
        return Affine(process, jnp.ones(1), self.hazard_slope[None], hazard=base)


def vasicek_model(
    kappa: Numbers, theta: Numbers, sigma: Numbers, initial: Numbers, correlation: ArrayLike = 0.0
) -> Affine:
    """Return an `Affine` model in which the short rate and the hazard are Gaussian.

        dX = kappa (theta - X) dt + sigma dW, so that either can turn negative

    Args:
        kappa: the speeds at which the short rate and the hazard's factor revert, a year.
        theta: the levels that they revert to, as decimals.
        sigma: their volatilities.
        initial: their values today.
        correlation: of their shocks.

    >>> import jaxcredit as jc
    >>> model = jc.vasicek_model([0.3, 0.8], [0.04, 0.03], [0.01, 0.02], [0.04, 0.03])
    >>> print(f"{model.survival(5.0):.3f}")
    0.862
    """
    require(lambda rho: abs(rho) <= 1, floats(correlation), "a correlation lies from -1 to 1")
    correlations = jnp.where(jnp.eye(2, dtype=bool), 1.0, correlation)
    drift = floats(kappa) * floats(theta)
    process = _gaussian(initial, drift, -jnp.diag(floats(kappa)), sigma, correlations)
    return Affine(process, jnp.eye(2)[0], jnp.eye(2)[1])


def square_root_model(
    kappa: Numbers, theta: Numbers, sigma: Numbers, initial: Numbers, hazard_slope: ArrayLike = 0.0
) -> Affine:
    """Return an `Affine` model of two independent square-root factors.

    The first is the short rate r. The hazard is the second, plus `hazard_slope` × r.

    Args:
        kappa: the speeds at which the short rate and the hazard's factor revert, a year.
        theta: the levels that they revert to, as decimals.
        sigma: their volatilities.
        initial: their values today.
        hazard_slope: what the hazard gains for a unit of the short rate.

    >>> import jaxcredit as jc
    >>> model = jc.square_root_model([0.3, 0.8], [0.04, 0.03], [0.1, 0.2], [0.04, 0.03])
    >>> print(f"{model.survival(5.0):.3f}")
    0.863
    """
    process = SquareRootFactors(*map(floats, (kappa, theta, sigma, initial)))
    return Affine(process, jnp.eye(2)[0], jnp.append(hazard_slope, 1.0))


def jump_model(
    kappa: Numbers,
    theta: Numbers,
    sigma: Numbers,
    initial: Numbers,
    jump_rate: ArrayLike,
    mean_jump: ArrayLike,
    hazard_slope: ArrayLike = 0.0,
) -> Affine:
    """Return `square_root_model` with exponentially distributed jumps in the hazard.

    Args:
        kappa: the speeds at which the short rate and the hazard's factor revert, a year.
        theta: the levels that they revert to, as decimals.
        sigma: their volatilities.
        initial: their values today.
        jump_rate: the expected number of jumps a year.
        mean_jump: what a jump adds to the hazard, on average.
        hazard_slope: what the hazard gains for a unit of the short rate.

    >>> import jaxcredit as jc
    >>> factors = [0.3, 0.8], [0.04, 0.03], [0.1, 0.2], [0.04, 0.03]
    >>> model = jc.jump_model(*factors, jump_rate=0.1, mean_jump=0.2)
    >>> print(f"{model.survival(5.0):.3f}")
    0.799
    """
    least = jnp.minimum(jump_rate, mean_jump)
    require(lambda x: x >= 0, least, "jumps cannot have a negative rate or mean")
    smooth = square_root_model(kappa, theta, sigma, initial, hazard_slope)
    process = JumpDiffusion(
        floats(initial),
        drift=floats(kappa) * floats(theta),
        drift_loadings=-jnp.diag(floats(kappa)),
        covariance_loadings=jnp.eye(2)[:, :, None] * jnp.diag(floats(sigma) ** 2)[None],
        jump_rate=floats(jump_rate),
        jump_transform=jax.tree_util.Partial(_exponential_jump, floats(mean_jump)),
    )
    return dataclasses.replace(smooth, process=process)


def three_factor_model(
    kappa: Numbers,
    theta: Numbers,
    sigma: Numbers,
    initial: Numbers,
    hazard_base: ArrayLike,
    hazard_loadings: Numbers,
    correlations: Numbers = (0.0, 0.0),
) -> Affine:
    """Return the Gaussian `Affine` model of Bakshi, Madan and Zhang (2006), equations 39 to 41.

    The state is the short rate r, a moving mean m that it reverts to, and a variable g of the firm.

    Args:
        kappa: the speed at which each of the three reverts, a year.
        theta: the means of m and g.
        sigma: the three volatilities.
        initial: the state today.
        hazard_base, hazard_loadings: the hazard is the first, plus the second times the state.
        correlations: of r with m, and of r with g.

    >>> import jaxcredit as jc
    >>> state = [0.5, 0.1, 0.3], [0.05, 0.0], [0.01, 0.005, 0.1], [0.04, 0.05, 0.0]
    >>> model = jc.three_factor_model(*state, 0.02, [0.1, 0.0, 0.05])
    >>> print(f"{model.survival(5.0):.3f}")
    0.884
    """
    speeds, rho = floats(kappa), floats(correlations)
    require(lambda x: x <= 1, jnp.sum(rho**2), "the squared correlations add up to at most 1")
    reversion = (-jnp.diag(speeds)).at[0, 1].set(speeds[0])
    matrix = jnp.eye(3).at[0, 1:].set(rho).at[1:, 0].set(rho)
    process = _gaussian(initial, speeds * jnp.pad(floats(theta), (1, 0)), reversion, sigma, matrix)
    return Affine(process, jnp.eye(3)[0], floats(hazard_loadings), hazard=FlatCurve(hazard_base))


def _gaussian(
    initial: Numbers, drift: Array, reversion: Array, sigma: Numbers, correlations: Array
) -> JumpDiffusion:
    covariance = jnp.outer(floats(sigma), floats(sigma)) * correlations
    return JumpDiffusion(floats(initial), drift, reversion, covariance)


def _exponential_jump(mean: Array, b: Array) -> Array:
    return jnp.where(mean * b[1] < 1, 1 / (1 - mean * b[1]), jnp.nan)
