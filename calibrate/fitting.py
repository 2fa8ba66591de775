"""One issuer's fit, as a pure function."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.calibrate.families.base import Family, Search
from jaxcredit.calibrate.families.hazard_steps import HazardSteps
from jaxcredit.calibrate.noise import quote_weights
from jaxcredit.calibrate.objective import Solver
from jaxcredit.calibrate.recovery_rules import RecoveryRule
from jaxcredit.calibrate.solvers import Optimizer, solver_for
from jaxcredit.calibrate.stages import Setting, fit_block, quote_problem
from jaxcredit.calibrate.status import judge
from jaxcredit.curves.base import Curve
from jaxcredit.dates.tenors import MAX_YEARS
from jaxcredit.defaults import TOLERANCE
from jaxcredit.engine.kernels import Block
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.models.base import Model
from jaxcredit.models.recovery import constant
from jaxcredit.numerics.arrays import Numbers, floats, require
from jaxcredit.numerics.batched import first_row, shared
from jaxcredit.schemes import Scheme


class Fit(NamedTuple):
    """The result of `fit`. Its first three fields can be differentiated, to any order.

    Attributes:
        model, scheme: to price with; their numbers are NaN if the fit did not converge.
        parameters: the family's parameters, then the recovery.
        status: a `Status`.
        covariance: of the parameters; zero for one that is held.
        recovery_source: a `RecoverySource`.
        errors: each quote's model price less its market price, in points.
        outliers: which quotes were too far from the rest to count.

    >>> import jax.numpy as jnp
    >>> import jaxcredit as jc
    >>> bonds = jc.stack([jc.bullet(0.04, 2), jc.bullet(0.09, 5), jc.bullet(0.06, 10)])
    >>> prices = jnp.array([98.2, 116.5, 105.0])
    >>> found = jc.calibrate.fit(bonds, prices, jc.FlatCurve(0.04), jc.FaceValue(0.4))
    >>> print(found.errors.round(1) + 0, found.outliers.any())
    [0. 0. 0.] False
    """

    model: Model
    scheme: Scheme
    parameters: Array
    status: Array
    covariance: Array
    recovery_source: Array
    errors: Array
    outliers: Array


def fit(
    bonds: Instrument,
    dirty_prices: Numbers,
    rates: Curve,
    scheme: Scheme,
    *,
    family: Family | None = None,
    noise: Numbers | None = None,
    imply_recovery: ArrayLike = False,
    optimizer: Optimizer = "lm",
    tolerance: float = TOLERANCE,
) -> Fit:
    """Fit one issuer's credit curve to its prices, as the command `calibrate` does.

    It minimises Σ 2.5 log(1 + (error / noise)² / 4) plus the family's penalty, within its bounds.
    Derivatives come from the implicit function theorem; a parameter on a bound stays there. It
    works under `jit`, `grad`, `hessian` and, for many issuers, `vmap`.

    Args:
        bonds: from `jaxcredit.stack`. They may all be CDS instead.
        dirty_prices: per 100, as `jaxcredit.price` gives them. NaN is a bond with no quote.
        rates: the default-free curve.
        scheme: what default pays, with the recovery to hold.
        family: the models to choose among; by default `HazardSteps()`.
        noise: each price's likely error, in points; by default from its duration and spread.
            Either is rescaled if the residuals contradict it.
        imply_recovery: fit the recovery too, and hold the scheme's only if prices cannot tell it.
        optimizer: `lm`, the name of an optax optimiser, or one that you have built.
        tolerance: `lm` stops when a step would gain less than this share of 1 + loss.

    >>> import jaxcredit as jc
    >>> bonds = jc.stack([jc.bullet(0.04, 2), jc.bullet(0.06, 10)])
    >>> found = jc.calibrate.fit(bonds, [97.7, 105.9], jc.FlatCurve(0.04), jc.FaceValue(0.4))
    >>> print(f"{1 - found.model.survival(5.0):.3f}")
    0.091
    """
    prices, funded = floats(dirty_prices), kind_of(bonds).has_yield
    if prices.ndim != 1 or prices.shape != jnp.shape(bonds.accrued):
        raise InputError(
            "fit takes one issuer's stack of bonds and a price for each; for several, use "
            f"jax.vmap. Got the shapes {jnp.shape(bonds.accrued)} and {prices.shape}"
        )
    rule = "prices are per 100 of face, and a bond's is positive"
    require(lambda p: ~((p <= 0) & funded | (abs(p) > 100 * FACE)), prices, rule)
    if noise is not None:
        require(lambda points: points > 0, noise := floats(noise), "noise must be positive")
    # No period is longer than a year, bar an odd first one.
    periods = max(leaf.shape[-1] for leaf in jax.tree.leaves(bonds) if leaf.ndim == 2)
    family, rates = (family or HazardSteps()).prepared(shared(rates), min(periods + 1, MAX_YEARS))
    setting = Setting(rates, *shared((family, scheme, Search.of(family))))
    return _fit(bonds, prices, noise, setting, imply_recovery, solver_for(optimizer, tolerance))


@jax.jit
def _fit(
    bonds: Instrument, prices: Array, noise: Any, setting: Setting, imply: Array, solver: Solver
) -> Fit:
    rates, family, scheme, _ = first_row(setting)
    block = Block([bonds], jnp.zeros(len(prices), int), ~jnp.isnan(prices))
    clean = jnp.where(block.live, prices, FACE) - bonds.accrued
    dirty, spreads, usual = block.map(quote_weights, clean, 0 * clean, setting.rates)
    noise = family.noise(dirty, usual) if noise is None and kind_of(bonds).has_yield else noise
    noise = usual if noise is None else jnp.broadcast_to(noise, dirty.shape)
    recovery = constant(scheme.recovery, "is for the family to fit: give the scheme a number")
    rule = RecoveryRule(recovery, jnp.asarray(imply, bool), jnp.where(imply, -jnp.inf, jnp.inf))
    fits, residuals = fit_block(block, setting, *shared((rule, solver)), dirty, spreads, noise)
    problem = quote_problem(block, 1, setting, dirty, noise)
    x = problem.rescaled(fits.noise_scale).implicit(fits.x, fits.free)[0]
    horizon = jnp.max(bonds.maturity * block.live)
    own = jax.lax.stop_gradient((first_row(fits), horizon, rates, family, scheme))
    market = family.at(x * jnp.where(own[0].converged, 1, jnp.nan), rates, scheme)
    errors = jnp.where(block.live, residuals.errors, jnp.nan)
    facts = judge(*own).status, own[0].covariance, own[0].source
    return Fit(*market, x, *facts, errors, residuals.outliers & block.live)
