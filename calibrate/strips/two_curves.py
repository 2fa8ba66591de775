"""Smooth coupon and principal discount curves, fitted with no model of default."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.families.hazard_steps import HazardSteps
from jaxcredit.curves.base import Curve
from jaxcredit.errors import InputError
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.models.recovery import Recovery
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.schemes import Scheme
from jaxcredit.schemes.debt import Debt

_LOWEST_FORWARD = -0.2
_SHARE_STIFFNESS = 5.0
_FAINT = 0.3
_START_SHARE = 0.1


class _NoDefault(Scheme):
    """A way to discount that says nothing of default."""

    recovery: Recovery = eqx.field(default_factory=lambda: floats(0.0), kw_only=True)

    def default_value(self, bond: Debt, model: Model) -> Array:
        raise InputError("strip prices alone do not say what default pays")


class Stripped(_NoDefault):
    """Reads a model's two curves as they stand: Z discounts coupons, and B principal."""

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        return model.survival_discount(bond.coupons.times), model.discount(bond.principal.times)


class _Retained(_NoDefault):
    """Between standard tenors, principal keeps a share of what a coupon loses."""

    shares: Array

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        edges = floats((0.0, *STANDARD_TENORS[:-1], jnp.inf))[:, None]
        coupon = model.survival(jnp.clip(edges, bond.settlement, bond.principal.times[None, :]))
        principal = coupon[-1] + self.shares @ (coupon[:-1] - coupon[1:])
        settled = model.survival(bond.settlement)
        return model.survival(bond.coupons.times) / settled, principal / settled


class TwoCurves(Family):
    """Stepped forward rates for coupons, then the share of each step that principal escapes.

    Under `face_value` the share is w h / (r + h), which is smooth even for an issuer in distress,
    where the principal curve's own forward rate is not. A faint pull takes it to zero, the street
    curve, where prices do not speak. With `street`, it is held there.
    """

    street: bool = eqx.field(static=True, default=False)

    def model(self, parameters: Array, rates: Curve) -> Model:
        return HazardSteps().model(parameters[: len(STANDARD_TENORS)], rates)

    def scheme(self, x: Array, scheme: Scheme) -> Scheme:
        return _Retained(x[len(STANDARD_TENORS) : -1])

    def bounds(self) -> tuple[Host, Host]:
        zero, highest = HazardSteps().bounds()
        lowest = HazardSteps().start(np.array([_LOWEST_FORWARD]))[0]
        return np.append(lowest, zero), np.append(highest, zero + (not self.street))

    def start(self, hazards: Host) -> Host:
        forwards = HazardSteps().start(hazards)
        return np.hstack([forwards, np.full_like(forwards, _START_SHARE)])

    def penalty(self) -> tuple[Host, Host]:
        steps, centre = HazardSteps().penalty()
        shares = np.vstack([_SHARE_STIFFNESS * steps, np.full(len(centre), _FAINT / len(centre))])
        return scipy.linalg.block_diag(steps, shares), np.tile(centre, 2)
