"""Fitting Bakshi, Madan and Zhang's square-root model, in their two stages (eq. 37 and 38)."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcredit.calibrate.families.base import HAZARD_UNIT, MAX_HAZARD, Family, NamedFamily
from jaxcredit.calibrate.objective import Problem
from jaxcredit.calibrate.solvers.levenberg_marquardt import LevenbergMarquardt
from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import InterpolatedCurve
from jaxcredit.engine.batch import map_rows
from jaxcredit.engine.kernels import Block
from jaxcredit.errors import InputError
from jaxcredit.models.affine.ready_made import CIR
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.models.recovery import ExponentialRecovery
from jaxcredit.numerics.arrays import Host, floats, namespace
from jaxcredit.numerics.batched import distinct_rows, take
from jaxcredit.numerics.linear import invert
from jaxcredit.schemes import MarketValue, Scheme

_RATE_NAMES = ("kappa", "theta", "sigma", "short_rate")
_RATE_BOUNDS = ([1e-3, 1e-4, 1e-3, 0.0], [10.0, 1.0, 1.0, 1.0])
_WORST_CURVE_ERROR = 0.05
_STRIP_NOISE = 1e-3
_PRICE_NOISE_SHARE = 0.005


class _ShortRate(Curve):
    """A square-root short rate's discount curve; `fitted` follows `_RATE_NAMES`."""

    fitted: Array
    std_errors: Array

    def model(self, hazard_base: ArrayLike, hazard_slope: ArrayLike) -> CIR:
        kappa, theta, sigma, short_rate = self.fitted
        return CIR(kappa, theta, sigma, short_rate, floats(hazard_base), floats(hazard_slope))

    def integral(self, t: ArrayLike) -> Array:
        return -jnp.log(self.model(0.0, 0.0).discount(t))


class CIRFamily(NamedFamily):
    """The models `CIR`, fitted in the two stages of Bakshi, Madan and Zhang (2006).

    The short rate is fitted first, to default-free strips, and then each issuer. Both stages use
    relative errors. An issuer's parameters are asinh(hazard_base / 0.5%), hazard_slope, and the
    share of its recovery that moves with the hazard; so the limits on recovery are plain bounds.

    >>> import jaxcredit as jc
    >>> print(*jc.calibrate.CIRFamily().bounds())
    [ 0.  -0.9  0. ] [11.8913619 10.         1.       ]
    """

    name: ClassVar[str] = "cir"

    @property
    def costly(self) -> bool:
        return True

    def prepared(self, rates: Curve, horizon: float) -> tuple[Family, Curve]:
        first, which = distinct_rows(rates) if namespace(rates) is np else (np.zeros(1, int),) * 2
        *fitted, worst = map_rows(_fit_short_rate, take(rates, first), most=1)
        if namespace(worst) is np and not (worst := worst.max()) <= _WORST_CURVE_ERROR:
            raise InputError(
                f"no square-root short rate fits the curve: a strip is {worst:.1%} off. "
                "The model cir has no negative rates"
            )
        return self, take(_ShortRate(*fitted), which)

    def model(self, parameters: Array, rates: Curve) -> Model:
        assert isinstance(rates, _ShortRate)
        return rates.model(HAZARD_UNIT * jnp.sinh(parameters[0]), parameters[1])

    def scheme(self, x: Array, scheme: Scheme) -> Scheme:
        if isinstance(scheme, MarketValue):
            return super().scheme(x, scheme)
        return scheme.with_recovery(_recovery(x))

    def named(self, x: Array, rates: Curve) -> dict[str, Array]:
        recovery = _recovery(x)
        model = self.model(x, rates)
        columns = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
        return columns | {"recovery": recovery.base, "recovery_extra": recovery.extra}

    def first_stage_errors(self, rates: Curve) -> dict[str, Host]:
        assert isinstance(rates, _ShortRate)
        return dict(zip(_RATE_NAMES, np.asarray(rates.std_errors).T, strict=True))

    def noise(self, dirty: Any, usual: Any) -> Any:
        return _PRICE_NOISE_SHARE * dirty

    def recovery_parameters(self) -> list[int]:
        return [2]

    def bounds(self) -> tuple[Host, Host]:
        return np.array([0, -0.9, 0]), np.array([np.arcsinh(MAX_HAZARD / HAZARD_UNIT), 10, 1])

    def start(self, hazards: Host) -> Host:
        return np.pad(np.arcsinh(hazards / HAZARD_UNIT)[:, None], ((0, 0), (0, 2)))

    def penalty(self) -> tuple[Host, Host]:
        """Pull faintly towards a constant hazard and recovery, for when the prices do not say."""
        return 0.1 * np.eye(3)[1:], np.zeros(3)


def _recovery(x: Array) -> ExponentialRecovery:
    return ExponentialRecovery(x[-1] * (1 - x[2]), x[-1] * x[2])


def _short_rate(x: Array) -> Array:
    """The unknowns are the logarithms of kappa, theta and sigma, and the rate in percent."""
    return jnp.append(jnp.exp(x[:3]), x[3] / 100)


def _relative_error(strip: tuple[Array, Array], x: Array) -> Array:
    return _ShortRate(_short_rate(x), x).discount(strip[0]) / strip[1] - 1


def _fit_short_rate(curve: Curve) -> tuple[Array, Array, Array]:
    """Return the best fit from three starts, NaN if too poor; its errors; and its worst strip's.

    They are plain arrays, since the trace of a kernel that returns a module is not kept on disk.
    """
    # Between its nodes a curve says only how it was interpolated.
    times = floats(STANDARD_TENORS)
    if isinstance(curve, InterpolatedCurve) and len(curve.times) > len(_RATE_NAMES):
        times = curve.times
    zeros, owner = jnp.clip(curve.zero(times), 1e-3, 0.9), np.arange(3).repeat(len(times))
    starts = [[np.log(k), jnp.log(zeros[-1]), np.log(0.1), 100 * zeros[0]] for k in (0.1, 0.5, 2)]
    strips = jnp.tile(times, 3), jnp.tile(curve.discount(times), 3)
    block = Block([strips], jnp.asarray(owner), jnp.ones(len(owner), bool))
    lower, upper = (np.tile([*np.log(bound[:3]), 100 * bound[3]], (3, 1)) for bound in _RATE_BOUNDS)
    problem = Problem.plain(_relative_error, block, (), _STRIP_NOISE, lower, upper)
    x, errors, _ = problem.minimum(LevenbergMarquardt(floats(1e-14)), jnp.array(starts))
    squares = block.total(errors**2, 3)
    best = jnp.nanargmin(squares)
    fitted, worst = _short_rate(x[best]), jnp.abs(errors.reshape(3, -1)[best]).max()
    slopes = jax.jacfwd(lambda p: _ShortRate(p, p).discount(times) / curve.discount(times))(fitted)
    variance = jnp.maximum(squares[best] / (len(times) - len(_RATE_NAMES)), 1e-16)
    covariance = invert(slopes.T @ slopes / variance + 0.01 * jnp.eye(len(_RATE_NAMES)))
    fitted = jnp.where(worst <= _WORST_CURVE_ERROR, fitted, jnp.nan)
    return fitted, jnp.sqrt(jnp.abs(jnp.diag(covariance))), worst
