"""Fitting Bakshi, Madan and Zhang's square-root model, in their two stages (eq. 37 and 38)."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import InterpolatedCurve
from jaxcredit.errors import InputError
from jaxcredit.models.affine.ready_made import CIR
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.numerics.stacks import distinct_rows, first_row, take
from jaxcredit.recovery import ExponentialRecovery
from jaxcredit.schemes import MarketValue, Scheme

from .families import HAZARD_UNIT, MAX_HAZARD, Family, NamedFamily

_RATE_NAMES = ("kappa", "theta", "sigma", "short_rate")
_RATE_BOUNDS = ([1e-3, 1e-4, 1e-3, 0.0], [10.0, 1.0, 1.0, 1.0])
_WORST_CURVE_ERROR = 0.05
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
    """First the short rate, to default-free strips; then each issuer. Both use relative errors.

    The parameters are asinh(hazard_base / 0.5%), hazard_slope, and the share of recovery that is
    `recovery_extra`; so w0 ≥ 0, w1 ≥ 0 and w0 + w1 ≤ 1 are plain bounds.
    """

    name: ClassVar[str] = "cir"

    def prepared(self, rates: Curve, horizon: float) -> tuple[Family, Curve]:
        firsts, which = distinct_rows(rates)
        fits = [_fit_short_rate(first_row(take(rates, row[None]))) for row in firsts]
        return self, take(_ShortRate(*map(floats, np.stack(fits, axis=1))), which)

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

    def noise(self, dirty: Host, usual: Host) -> Host:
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


def _relative_errors(fitted: Array, times: Array, discounts: Array) -> Array:
    return _ShortRate(fitted, fitted).discount(times) / discounts - 1


_ERRORS, _SLOPES = jax.jit(_relative_errors), jax.jit(jax.jacfwd(_relative_errors))


def _fit_short_rate(curve: Curve) -> tuple[Host, Host]:
    """Return the four parameters and their standard errors, from the best of three starts."""
    # Between its nodes a curve says only how it was interpolated.
    times = floats(STANDARD_TENORS)
    if isinstance(curve, InterpolatedCurve) and len(curve.times) > len(_RATE_NAMES):
        times = curve.times
    zeros, strips = np.clip(curve.zero(times), 1e-3, 0.9), (times, curve.discount(times))
    precise = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "x_scale": "jac"}
    starts = [[kappa, zeros[-1], 0.1, zeros[0]] for kappa in (0.1, 0.5, 2.0)]
    fits = [
        scipy.optimize.least_squares(_ERRORS, x, _SLOPES, _RATE_BOUNDS, args=strips, **precise)
        for x in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    if (worst := np.abs(best.fun).max()) > _WORST_CURVE_ERROR:
        raise InputError(
            f"no square-root short rate fits the curve: a strip is {worst:.1%} off. "
            "The model cir has no negative rates"
        )
    variance = max(2 * best.cost / (len(times) - len(_RATE_NAMES)), 1e-16)
    covariance = np.linalg.inv(best.jac.T @ best.jac / variance + 0.01 * np.eye(len(_RATE_NAMES)))
    return best.x, np.sqrt(np.abs(np.diag(covariance)))
