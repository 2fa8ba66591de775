"""The legs of a credit default swap under any model, and the market's ways to quote one.

With deterministic, piecewise-flat curves this is the ISDA standard model. The legs are sums of the
blocks Z and X, so under a stochastic model they are those of Duffie (1998, section 5). Default pays
1 - recovery of the notional, whatever the scheme of the issuer's bonds.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.instruments.cds import CDS
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.roots import newton
from jaxcredit.recovery import Recovery, RecoveryLaw


@eqx.filter_jit
def legs(contract: CDS, model: Model, recovery: Recovery) -> tuple[Array, Array]:
    """Return the value of protection, and of a unit coupon net of the rebate, at cash settlement.

        protection = Σ E[D(τ) (1 - w) 1{start < τ ≤ end}]
        annuity = Σ accrual Z(end) B(payment) / B(end) + the premium accrued at default - rebate

    Both are per unit of notional.
    """
    model, starts, ends = model.prepared(), contract.starts, contract.ends
    defaults = model.paid_at_default(ends, 1.0, starts)
    if isinstance(recovery, RecoveryLaw):
        protection = defaults - model.paid_at_default(ends, recovery, starts)
    else:
        protection = defaults * (1 - floats(recovery))
    delay = model.discount(contract.payments) / model.discount(ends)
    premiums = contract.accruals * model.survival_discount(ends) * delay
    at_default = model.accrued_at_default(ends, 1.0, starts)
    at_default += (starts - contract.accrual_starts) * defaults
    settled = model.discount(contract.settlement)
    annuity = jnp.sum(premiums + at_default * (365 / 360)) / settled
    return jnp.sum(protection) / settled, annuity - contract.accrued_years


def upfront(contract: CDS, model: Model, recovery: Recovery) -> Array:
    """Return the clean amount that the buyer of protection pays, as a share of the notional."""
    protection, annuity = legs(contract, model, recovery)
    return protection - contract.coupon * annuity


def par_spread(contract: CDS, model: Model, recovery: Recovery) -> Array:
    """Return the coupon, as a decimal, at which the upfront amount would be zero."""
    protection, annuity = legs(contract, model, recovery)
    return protection / annuity


def flat_hazard(contract: CDS, rates: Curve, paid: ArrayLike, recovery: ArrayLike) -> Array:
    """Return the constant hazard at which the upfront amount is `paid`, or NaN if there is none."""
    return newton(
        lambda hazard: upfront(contract, Intensity(rates, FlatCurve(hazard)), recovery) - paid,
        floats(0.0),
    )


def upfront_from_spread(
    contract: CDS, spread: ArrayLike, rates: Curve, recovery: ArrayLike
) -> Array:
    """Return the upfront amount on the constant hazard whose par spread is the quoted `spread`."""
    hazard = flat_hazard(contract.with_coupon(floats(spread)), rates, 0.0, recovery)
    return upfront(contract, Intensity(rates, FlatCurve(hazard)), recovery)


def quoted_spread(contract: CDS, paid: ArrayLike, rates: Curve, recovery: ArrayLike) -> Array:
    """Return the par spread on the constant hazard at which the upfront amount is `paid`."""
    hazard = flat_hazard(contract, rates, paid, recovery)
    return par_spread(contract, Intensity(rates, FlatCurve(hazard)), recovery)
