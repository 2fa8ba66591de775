"""The legs of a credit default swap under any model, and the market's ways to quote one.

With deterministic, piecewise-flat curves this is the ISDA standard model. The legs are sums of the
blocks Z and X, so under a stochastic model they are those of Duffie (1998, section 5). Default pays
1 - recovery of the notional, whatever the scheme of the issuer's bonds.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.errors import InputError
from jaxcredit.instruments.calling import of_each
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.recovery import Recovery, RecoveryLaw
from jaxcredit.numerics.arrays import floats, require
from jaxcredit.numerics.roots import newton
from jaxcredit.schemes import Scheme
from jaxcredit.schemes.base import as_share


def legs(contract: CDS, model: Model, recovery: Recovery) -> tuple[Array, Array]:
    """Return the value of protection, and of a unit coupon net of the rebate, at cash settlement.

        protection = Σ E[D(τ) (1 - w) 1{start < τ ≤ end}]
        annuity = Σ accrual Z(end) B(payment) / B(end) + the premium accrued at default - rebate

    Both are per unit of notional.
    """
    return _legs(checked_cds(contract), model, as_share(recovery))


@eqx.filter_jit
def _legs(contract: CDS, model: Model, recovery: Recovery) -> tuple[Array, Array]:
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


@of_each("recovery")
def upfront(contract: CDS, model: Model, recovery: Recovery) -> Array:
    """Return the clean amount that the buyer of protection pays, as a share of the notional.

        the value of protection - coupon × the value of a unit coupon

    Args:
        contract: from `cds`.
        model: the law of rates and of default.
        recovery: the share of the notional that a default does not cost, as a decimal.

    >>> import jaxcredit as jc
    >>> contract = jc.cds(0.01, 5, date="2024-04-19")
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.upfront(contract, model, 0.4):.4f}")
    0.0344
    """
    protection, annuity = legs(contract, model, recovery)
    return protection - contract.coupon * annuity


@of_each("recovery")
def par_spread(contract: CDS, model: Model, recovery: Recovery) -> Array:
    """Return the coupon, as a decimal, at which a CDS would have no upfront amount.

    It is the value of protection over that of a unit coupon, and is near hazard × (1 - recovery).

    Args:
        contract: from `cds`.
        model: the law of rates and of default.
        recovery: the share of the notional that a default does not cost, as a decimal.

    >>> import jaxcredit as jc
    >>> contract = jc.cds(0.01, 5, date="2024-04-19")
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{1e4 * jc.par_spread(contract, model, 0.4):.1f} bp")
    178.4 bp
    """
    protection, annuity = legs(contract, model, recovery)
    return protection / annuity


def flat_hazard(contract: CDS, rates: Curve, paid: ArrayLike, recovery: ArrayLike) -> Array:
    """Return the constant hazard at which the upfront amount is `paid`, or NaN if there is none."""
    contract, share, zero = checked_cds(contract), as_share(recovery), floats(0.0)
    return newton(lambda h: upfront(contract, Intensity(rates, FlatCurve(h)), share) - paid, zero)


@of_each("spread", "recovery")
def upfront_from_spread(
    contract: CDS, spread: ArrayLike, rates: Curve, recovery: ArrayLike
) -> Array:
    """Return the clean upfront amount, as a share of the notional, that a quoted spread stands for.

    It is the amount on the constant hazard whose par spread that is, as in the ISDA standard model.

    Args:
        contract: from `cds`.
        spread: as a decimal.
        rates: the default-free curve.
        recovery: the one that is quoted with it, as a decimal.

    >>> import jaxcredit as jc
    >>> contract = jc.cds(0.01, 5, date="2024-04-19")
    >>> print(f"{jc.upfront_from_spread(contract, 0.015, jc.FlatCurve(0.04), 0.4):.4f}")
    0.0222
    """
    require(lambda s: ~(s >= 10), floats(spread), "spread is a decimal, as in 0.01 for 100 bp")
    hazard = flat_hazard(checked_cds(contract).with_coupon(floats(spread)), rates, 0.0, recovery)
    return upfront(contract, Intensity(rates, FlatCurve(hazard)), recovery)


@of_each("paid", "recovery")
def quoted_spread(contract: CDS, paid: ArrayLike, rates: Curve, recovery: ArrayLike) -> Array:
    """Return the spread, as a decimal, by which the market quotes an upfront amount.

    It is the par spread on the constant hazard that gives that amount, as in the ISDA standard
    model.

    Args:
        contract: from `cds`.
        paid: the clean upfront amount, as a share of the notional.
        rates: the default-free curve.
        recovery: the one that is quoted with it, as a decimal.

    >>> import jaxcredit as jc
    >>> contract = jc.cds(0.01, 5, date="2024-04-19")
    >>> print(f"{1e4 * jc.quoted_spread(contract, 0.02, jc.FlatCurve(0.04), 0.4):.1f} bp")
    145.0 bp
    """
    hazard = flat_hazard(contract, rates, paid, recovery)
    return par_spread(contract, Intensity(rates, FlatCurve(hazard)), recovery)


def at_wider_par_spread(contract: CDS, market: IssuerMarket, by: Array) -> IssuerMarket:
    """Return the market after the parallel move of the hazard that adds `by` to a par spread.

    The spread stops at zero. A model that has no hazard does not move.
    """
    if not market.model.has_hazard:
        return market

    def spread(move: Array) -> Array:
        model, scheme = market.shifted(Shift(hazard=move))
        return par_spread(contract, model, scheme.recovery)

    no_move = jnp.zeros_like(by)
    target = jnp.maximum(spread(no_move) + by, 0)
    return market.shifted(Shift(hazard=newton(lambda move: spread(move) - target, no_move)))


def par_spread_slope(
    price: Callable[[Model, Scheme], Array], contract: CDS, market: IssuerMarket
) -> Array:
    """Return the slope of a price in a contract's par spread, as the hazard moves in parallel."""

    def moved(by: Array) -> tuple[Array, Array]:
        model, scheme = market.shifted(Shift(hazard=by))
        return price(model.prepared(), scheme), par_spread(contract, model, scheme.recovery)

    value, spread = jax.jacfwd(moved)(0.0)
    return value / spread


def checked_cds(contract: CDS) -> CDS:
    """Return a CDS as it is, and refuse anything else."""
    if not isinstance(contract, CDS):
        raise InputError(f"this takes a CDS; got a {type(contract).__name__}")
    return contract
