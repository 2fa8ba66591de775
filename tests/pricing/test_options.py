"""What must hold of calls and puts on any lattice."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import calibrate, risk
from jaxcredit.issuer_market import IssuerMarket, Shift
from tests.support import MODEL, SCHEMES, slope

LADDER = {"2026-06-15": 103.5, "2027-06-15": 101.75, "2028-06-15": 100}
FACE_VALUE = jc.FaceValue(0.4)
prices = jax.jit(jax.vmap(jc.price, (0, None, None)))


def callable_bond(coupon=0.07, date="2024-01-10", calls=LADDER, **terms):
    return jc.dated_bond(coupon, "2031-06-15", date=date, calls=calls, **terms)


@pytest.mark.parametrize("scheme", ["face_value", "market_value"])
def test_with_no_volatility_a_bond_is_worth_its_value_to_worst(scheme):
    kinds = [{}, {"calls_listed_only": True}, {"repayments": {"2029-06-15": 0.5}}]
    kinds += [{"calls": {"2023-06-15": 101}}, {"margin": 0.05, "float_from": "2026-06-15"}]
    still, worst = (
        jc.stack([callable_bond(c, **k, volatility=v) for k in kinds for c in (0.03, 0.09, 0.14)])
        for v in (jc.Volatility(0.0), None)
    )
    market = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03)), SCHEMES[scheme](0.4)
    assert_allclose(prices(still, *market), prices(worst, *market), atol=1e-8, rtol=0)
    assert (prices(worst.straight, *market) - prices(worst, *market) > 1).sum() > 7


def test_a_call_never_adds_value_and_a_distant_one_takes_none():
    strikes = np.linspace(100, 200, 41)
    bonds = jc.stack([callable_bond(0.05, calls={"2029-06-15": k}) for k in strikes])
    taken = np.array(prices(bonds.straight, MODEL, FACE_VALUE) - prices(bonds, MODEL, FACE_VALUE))
    assert taken[0] > 0.1
    assert (taken >= -1e-12).all()
    assert_allclose(taken[strikes > 140], 0, atol=1e-9)


@pytest.mark.slow
def test_greeks_agree_with_bumps():
    bond = callable_bond(0.075)

    @jax.jit
    def moved(rates=0.0, hazard=0.0, recovery=0.0, bond=bond):
        shift = Shift(rates + jnp.zeros(6), hazard, recovery)
        return jc.price(bond, *IssuerMarket(MODEL, FACE_VALUE).shifted(shift))

    def at_volatility(sigma):
        return moved(bond=callable_bond(0.075, volatility=jc.Volatility(sigma)))

    at_spread = jax.jit(lambda spread: jc.price(bond, *jc.at_spread(MODEL.rates, spread)))
    measures = risk.greeks, risk.ladders, risk.cs01, risk.vega
    greeks, ladders, cs01, vega = jax.jit(lambda: [f(bond, MODEL, FACE_VALUE) for f in measures])()
    bumped = [
        (greeks.dv01, 1e-4 * slope(moved, 0.0)),
        (greeks.intensity01, 1e-4 * slope(lambda h: moved(hazard=h), 0.0)),
        (greeks.recovery01, 1e-2 * slope(lambda w: moved(recovery=w), 0.0)),
        (cs01, 1e-4 * slope(at_spread, jax.jit(jc.oas)(bond, greeks.value, MODEL.rates))),
        (vega, 1e-4 * slope(at_volatility, 0.01)),
        *zip(ladders.dv01, [1e-4 * slope(lambda z: moved(z * e), 0.0) for e in np.eye(6)]),  # noqa: B023, B905
    ]
    assert_allclose(*np.transpose(bumped), rtol=1e-5, atol=1e-9)
    # A bump of 25 bp crosses many nodes, so it does not share the lattice's own curvature.
    gamma = (moved(0.0025) + moved(-0.0025) - 2 * moved(0.0)) / 25**2
    assert greeks.gamma_rate == pytest.approx(float(gamma), rel=0.03)
    assert greeks.gamma_rate < 0


@jax.jit
@jax.vmap
def measures(bond, clean):
    curve = jc.FlatCurve(0.04)
    spread = jc.oas(bond, clean + bond.accrued, curve)
    found = jc.option_adjusted(bond, *jc.at_spread(curve, spread))
    dirty = (clean + bond.accrued) / 100
    return jnp.stack([1e4 * spread, found.duration * dirty, found.convexity * dirty])


@pytest.mark.parametrize("first_call", ["2024-06-15", "2026-06-15"])
def test_measures_do_not_jump_as_days_pass_a_coupon_date(first_call):
    days = [datetime.date(2024, 11, 1) + datetime.timedelta(n) for n in range(64)]
    bonds = jc.stack(
        [callable_bond(date=day, calls={first_call: 102}, day_count="ACT/365F") for day in days]
    )
    steps = np.abs(np.diff(measures(bonds, np.full(64, 99.0)), axis=0)).max(axis=0)
    assert (steps < [0.5, 0.02, 5]).all()


def test_measures_do_not_jump_as_the_call_crosses_nodes():
    """Over these prices, the boundary of exercise crosses about ten nodes."""
    bonds = jc.stack([callable_bond()] * 64)
    found = np.array(measures(bonds, np.linspace(96, 104, 64)))
    assert (np.diff(found[:, :2], axis=0) < 0).all()
    assert (np.abs(np.diff(found, 2, axis=0)).max(axis=0) < [0.1, 0.002, 2]).all()


def test_a_reset_coupon_is_the_forward_par_yield_plus_the_margin():
    terms = {"margin": 0.03, "float_from": "2026-06-15", "reset_years": 5}
    bond = jc.dated_bond(0.07, "2041-06-15", date="2024-01-10", **terms)
    rates = jc.FlatForwardCurve([7.43, 40], [0.03, (0.03 * 7.43 + 0.05 * 32.57) / 40])
    coupons = bond.projected(rates.discount).coupons.amounts
    low, high = (100 * np.expm1(rate / 2) + 1.5 for rate in (0.03, 0.05))
    assert_allclose(coupons, [3.5] * 5 + [low] * 10 + [high] * 20, atol=0.002)


def test_a_stack_of_bonds_with_and_without_options_prices_each_as_it_is():
    bonds = [
        jc.bullet(0.05, 3),
        callable_bond(),
        callable_bond(calls=None, puts={"2027-06-15": 99}),
    ]
    alone = [jax.jit(jc.price)(bond, MODEL, FACE_VALUE) for bond in bonds]
    assert_allclose(prices(jc.stack(bonds), MODEL, FACE_VALUE), alone, rtol=1e-10)
    with pytest.raises(jc.InputError, match="all have a volatility"):
        jc.stack([callable_bond(), callable_bond(volatility=None)])


@pytest.mark.slow
def test_implied_recovery_does_not_read_a_call_as_recovery():
    def bonds(**terms):
        kinds = zip([3, 11, 5, 12, 4, 10, 6, 11], range(2027, 2035), strict=True)
        return jc.stack(
            [
                jc.dated_bond(c / 100, f"{y}-06-15", date="2024-01-10", calls=calls, **terms)
                for c, y in kinds
                for calls in [{"2026-06-15": 100 + c / 2}]
            ]
        )

    rates = jc.FlatCurve(0.04)
    dirty = prices(bonds(), jc.Intensity(rates, jc.FlatCurve(0.08)), jc.FaceValue(0.3))
    found = [
        calibrate.fit(quotes, dirty, rates, FACE_VALUE, imply_recovery=True).scheme.recovery
        for quotes in (bonds(), bonds().straight)
    ]
    assert float(found[0]) == pytest.approx(0.3, abs=0.005)
    assert found[1] > 0.38


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"rate": 0.22}, "normal volatility of rates"),
        ({"rate": 22, "lognormal": True}, "lognormal volatility"),
        ({"spread": 40}, "volatility of spreads"),
        ({"correlation": -1.1}, "correlation"),
        ({"reversion": 3}, "reversion"),
    ],
)
def test_a_volatility_in_the_wrong_unit_is_refused(given, cause):
    with pytest.raises(jc.InputError, match=cause):
        jc.Volatility(**given)
