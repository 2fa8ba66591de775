"""A bond's payments, recoveries and strikes, step by step, as a scheme values them today."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.bond.cashflows import CashFlows, Payments
from jaxcredit.instruments.bond.lattice.rollback import Flows, Leg, Right, Riskless, rolled_back
from jaxcredit.instruments.bond.lattice.steps import fitted_steps
from jaxcredit.instruments.bond.options import Exercise, Options
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import fusion_barrier, pick
from jaxcredit.numerics.special import exp
from jaxcredit.schemes import FaceValue, Scheme, WithBasis

# One step to the first date is exact only for a normal rate and a fixed hazard.
_LEAD_STEPS = 5


class _Promises(NamedTuple):
    """What is due on each date, and after it the `accrued` interest and the `face` left.

    `floating` is the face on which interest floats in the step up to it.
    """

    coupons: Array
    repaid: Array
    accrued: Array
    face: Array
    floating: Array


@jax.jit
def option_value(bond: CashFlows, model: Model, scheme: Scheme) -> Array:
    """Return what calls take from a bond's price, less what puts add, per 100.

    It is the lattice's value of the straight bond less its value of this one.
    """
    if bond.options is None:
        raise ValueError("the bond has no options")
    options, (inner, basis) = _with_lead(bond.options), scheme.without_basis()
    times, floating, bond = (
        options.times,
        bond.floating,
        bond.projected(model.discount, time_value=True).straight,
    )
    owed = _promises(bond, options, floating.faces if floating else None)

    riskless = model.discount(times) / model.discount(bond.settlement)
    growth = _before(riskless, 1.0) / riskless
    based, shares = exp(basis * (times - bond.settlement)), inner.when_due(model)
    settled = inner if shares is None else FaceValue(0.0)
    risky, received = fusion_barrier(_received(bond, options, owed, model, settled, basis))

    def leg(discount: Array, coupon_share: Array | float, face_share: Array | float) -> Leg:
        paid = (coupon_share * owed.coupons + face_share * owed.repaid) * discount
        interest = coupon_share * owed.floating * discount * growth if floating else None
        return Leg(paid, None, interest)

    def right(exercise: Exercise) -> Right:
        strike = (owed.face + exercise.premiums + owed.accrued) * risky
        return Right(strike, exercise.open, exercise.since * _before(strike, 0.0))

    put = right(options.put) if options.put else None
    flows = Flows(leg(risky, 1.0, 1.0), right(options.call), put)
    if shares is None:
        recovered = received - _before(received, 0.0) - flows.leg.paid
        flows = flows._replace(leg=flows.leg._replace(recovered=recovered))
    else:
        deferred = _riskless(leg(riskless * based, *shares), risky / (riskless * based))
        flows = flows._replace(leg=leg(risky, 1 - shares[0], 1 - shares[1]), deferred=deferred)
    if whole := options.make_whole:
        discount = riskless * exp(-whole.margin * times)
        last = (times == whole.until) & (times > _before(times, 0.0))
        ended = last * (owed.face + whole.premium + owed.accrued) * discount
        until = leg(discount * (times <= whole.until), 1.0, 1.0)
        payments = _riskless(until._replace(paid=until.paid + ended), risky / discount)
        flows = flows._replace(make_whole=payments, whole=right(whole.call))

    losses = jnp.log(riskless * based / risky)
    steps = fitted_steps(options.volatility, times, jnp.log(growth), losses - _before(losses, 0.0))
    straight = flows.leg.paid.sum() if shares else received[-1]
    if steps.risky:
        # A correlation moves the value of recovery and of floating coupons off today's curves.
        straight = rolled_back(steps, Flows(flows.leg))
    value = straight - rolled_back(steps, flows)
    # Far from a call, the rounding of the kink can leave a trace of the wrong sign.
    return jnp.where((value > 0) | (options.put is not None and options.put.open.any()), value, 0.0)


def _riskless(leg: Leg, scale: Array) -> Riskless:
    return Riskless(leg, scale, _before(scale, 1.0))


def _with_lead(options: Options) -> Options:
    """Add dates on the way to the first, on which nothing happens, if the volatility needs them."""
    if options.volatility.spread is None and not options.volatility.lognormal:
        return options
    early = options.times[0] * jnp.arange(1, _LEAD_STEPS) / _LEAD_STEPS
    longer = jax.tree.map(lambda a: jnp.pad(a, (len(early), 0)) if jnp.ndim(a) else a, options)
    return replace(longer, times=jnp.concatenate([early, options.times]))


def _promises(bond: CashFlows, options: Options, floating: Array | None) -> _Promises:
    times, period = options.times, options.periods.astype(int)
    fresh = times > _before(times, 0.0)

    def due(payments: Payments) -> Array:
        return fresh * _total(payments.amounts, payments.times[None] == times[:, None])

    unpaid = pick(bond.coupons.times, period) > times
    accrued = unpaid * options.shares * pick(bond.coupons.amounts, period)
    face = _total(bond.principal.amounts, bond.principal.times[None] > times[:, None])
    faces = 0 * face if floating is None else pick(floating, period)
    return _Promises(due(bond.coupons), due(bond.principal), accrued, face, faces)


def _received(
    bond: CashFlows, options: Options, owed: _Promises, model: Model, scheme: Scheme, basis: Array
) -> tuple[Array, Array]:
    """Return the value of 1 paid on each date if no default has come, and of all received by then.

    The scheme is asked about payments on those dates, so any scheme will do.
    """
    times, scheme, count = options.times, WithBasis(scheme, basis), len(options.times)
    starts = jnp.minimum(pick(bond.period_starts, options.periods.astype(int)), times)
    instant, ones = Payments(times, *[jnp.ones(count)] * 2), jnp.ones(count)

    def coupons(starts: Array) -> Array:
        probe = replace(bond, coupons=instant, period_starts=starts, accruals=ones)
        return scheme.discounts(probe, model)[0]

    risky, principal = coupons(times), scheme.discounts(replace(bond, principal=instant), model)[1]
    total = owed.face * (principal - risky) + owed.accrued * (coupons(starts) - risky)
    for paid, discount in zip(
        (bond.coupons, bond.principal), scheme.discounts(bond, model), strict=True
    ):
        total += _total(fusion_barrier(paid.amounts * discount), paid.times[None] <= times[:, None])
    return risky, total


def _total(amounts: Array, chosen: Array) -> Array:
    return jnp.sum(jnp.where(chosen, amounts[None], 0.0), axis=1)


def _before(values: Array, first: float) -> Array:
    return jnp.pad(values[:-1], (1, 0), constant_values=first)
