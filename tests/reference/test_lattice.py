"""The lattice against Bloomberg's screens, QuantLib's tree and finite differences."""

import datetime
import functools

import jax
import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxcredit as jc
from benchmarks import quantlib_callable
from jaxcredit import commands
from jaxcredit.schemes import NoLoss
from tests.reference.finite_differences import TODAY, Bond, Grid, coupon_dates, from_then_on
from tests.support import SCHEMES

D = datetime.date
price = jax.jit(jc.price)


def test_bloomberg_s_screen_for_the_10_percent_of_2032(market):
    screen = pl.read_csv(market / "callable" / "bloomberg_oas_2026.csv").row(0, named=True)
    tenors = [0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 20, 30]
    par = list(map(float, screen["par_curve_3m_6m_1y_2y_3y_4y_5y_7y_10y_20y_30y"].split()))
    bond = {name: screen[name] for name in ("coupon", "frequency", "day_count", "maturity")}
    bond = pl.DataFrame(bond | {"id": "A", "date": screen["settle"], "price": screen["clean"]})
    calls = [("A", *call.split(":")) for call in screen["calls"].split()]
    calls = pl.DataFrame(calls, ["id", "date", "call_price"], orient="row")
    found = commands.yields(
        commands.File(bond, schedules=calls),
        pl.DataFrame({"tenor": tenors, "par": par}, strict=False),
        option_vol=f"{100 * screen['lognormal_vol']:g}%",
        option_reversion=0,
    )["yields"].row(0, named=True)
    assert found["compounded_oas_bp"] == pytest.approx(screen["oas_bp"], abs=2)
    assert found["option_value"] == pytest.approx(screen["option_value"], abs=0.05)
    assert found["effective_duration"] == pytest.approx(screen["oas_duration"], abs=0.02)
    assert found["effective_convexity"] / 100 == pytest.approx(screen["oas_convexity"], abs=0.03)


def test_bloomberg_s_hull_white_prices(market):
    quoted = pl.read_csv(market / "callable" / "bloomberg_hull_white_2007.csv")
    calls = {D(y, m, 15): 100 for y in range(2007, 2013) for m in (3, 6, 9, 12)}
    terms = {"date": "2007-10-16", "frequency": 4, "day_count": "ACT/ACT", "settle_days": 3}
    terms |= {"calls": {day: p for day, p in calls.items() if day < D(2012, 9, 15)}}
    model = jc.Intensity(jc.FlatCurve(2 * np.log1p(0.055 / 2)), jc.FlatCurve(0.0))
    for sigma, expected in quoted.select("sigma", "bloomberg_price").rows():
        volatility = jc.Volatility(sigma)
        bond = jc.dated_bond(
            0.0465, "2012-09-15", **terms, calls_listed_only=True, volatility=volatility
        )
        assert price(bond, model, NoLoss()) - bond.accrued == pytest.approx(expected, abs=0.06)


def test_random_calls_and_puts_match_quantlib_s_tree():
    rng, today = np.random.default_rng(6), ql.Date.from_date(TODAY)
    ql.Settings.instance().evaluationDate = today
    days, bonds, markets, expected = np.array([365, 1095, 2555, 5475]), [], [], []
    for case in range(18):
        maturity = D(rng.integers(2027, 2037), rng.integers(1, 13), rng.integers(1, 28))
        dates = coupon_dates(maturity)[rng.integers(2, 5) : -1]
        zeros = rng.uniform(0.02, 0.05) + rng.uniform(-0.003, 0.008) * np.arange(4)
        hazard, sigma, reversion = rng.uniform([0, 0.004, 0.01], [0.06, 0.016, 0.1])
        coupon = zeros[2] + 0.6 * hazard + rng.uniform(-0.01, 0.015)
        falling = np.linspace(rng.uniform(100, 105), 100, len(dates))
        calls = dict(zip(dates, falling.tolist(), strict=True)) if case % 3 else {}
        puts = dict.fromkeys(dates[::3], rng.uniform(95, 100)) if case % 3 < 2 else {}
        rights = {"calls": calls, "calls_listed_only": True, "puts": puts}
        volatility = jc.Volatility(sigma, reversion=reversion)
        bonds.append(jc.dated_bond(coupon, maturity, date=TODAY, **rights, volatility=volatility))
        markets.append([hazard, *zeros])

        nodes = [today + int(n) for n in (0, *days)]
        discounts = [1, *np.exp(-(zeros + 0.6 * hazard) * days / 365)]
        curve = ql.YieldTermStructureHandle(ql.DiscountCurve(nodes, discounts, ql.Actual365Fixed()))
        theirs = quantlib_callable.bond(TODAY, coupon, maturity, calls, puts)
        theirs.setPricingEngine(quantlib_callable.tree(curve, sigma, reversion, 800))
        expected.append(theirs.dirtyPrice())

    def both(bond, own):
        model = jc.Intensity(jc.FlatForwardCurve(days / 365, own[1:]), jc.FlatCurve(own[0]))
        return [jc.price(item, model, jc.MarketValue(0.4)) for item in (bond, bond.straight)]

    found, straight = jax.jit(jax.vmap(both))(jc.stack(bonds), np.array(markets))
    assert_allclose(found, expected, atol=0.02, rtol=0)
    assert np.median(np.abs(found - straight)) > 0.5


END = D(2031, 1, 15)
DATES = coupon_dates(END)
LADDER = {D(2026, 1, 15): 103.75, D(2027, 1, 15): 101.875, D(2028, 1, 15): 100.0}
SINKING = {D(2027, 1, 15): 0.2, D(2029, 1, 15): 0.3}
PUTS = {D(2027, 1, 15): 100.0, D(2029, 1, 15): 100.0}
FLOATS = {"margin": 0.04, "float_frequency": 2, "float_day_count": "ACT/365F"}
FIRST = min(LADDER)
AMERICAN = from_then_on(LADDER, END)
# Our terms, and the same for the finite differences.
BONDS = {
    "american": ({"calls": LADDER}, {"calls": AMERICAN}),
    "bermudan": ({"calls": LADDER, "calls_listed_only": True}, {"calls": LADDER}),
    "open now": ({"calls": {DATES[0]: 101.0}}, {"calls": from_then_on({DATES[0]: 101.0}, END)}),
    "call and put": ({"calls": LADDER, "puts": PUTS}, {"calls": AMERICAN, "puts": PUTS}),
    "american put": (
        {"puts": {FIRST: 98.0}, "puts_listed_only": False},
        {"puts": from_then_on({FIRST: 98.0}, END)},
    ),
    "amortising": (
        {"calls": LADDER, "repayments": SINKING},
        {"calls": AMERICAN, "repayments": SINKING},
    ),
    "make-whole": ({"make_whole_margin": 0.04}, {"make_whole": 0.04}),
    "make-whole, then calls": (
        {"calls": LADDER, "make_whole_margin": 0.04},
        {"calls": AMERICAN, "make_whole": 0.04},
    ),
    "fixed-to-float": (
        {"calls": {FIRST: 100.0}, "calls_listed_only": True, "float_from": FIRST, **FLOATS},
        {"calls": {FIRST: 100.0}, "floats_from": FIRST, "margin": 0.04},
    ),
}
MODEL = jc.Intensity(
    jc.FlatForwardCurve([2, 9], [0.04, 0.044]), jc.HazardCurve([3, 9], [0.04, 0.055])
)
RECOVERY = 0.35


@functools.cache
def grid(loss, vol, **more):
    def forward(t):
        return 0.04 if t < 2 else (9 * 0.044 - 2 * 0.04) / 7

    return Grid(7.1, forward, lambda t: loss * (0.04 if t < 3 else 0.055), vol, **more)


def gaps(names, scheme, volatility, **factors):
    """Return how far each bond's option value is from that by finite differences."""
    terms = {"date": TODAY, "day_count": "ACT/365F", "volatility": volatility}
    bonds = jc.stack([jc.dated_bond(0.075, END, **terms, **BONDS[name][0]) for name in names])

    def value(bond):
        market = MODEL, SCHEMES[scheme](RECOVERY)
        return jc.price(bond.straight, *market) - jc.price(bond, *market)

    on = grid(1 - RECOVERY * (scheme == "market_value"), float(volatility.rate), **factors)
    theirs = [on.option_value(Bond(0.075, DATES, **BONDS[n][1]), scheme, RECOVERY) for n in names]
    ours = np.array(jax.jit(jax.vmap(value))(bonds))
    return dict(zip(names, np.abs(ours - theirs), strict=True))


def assert_within(gaps, tolerance):
    """A make-whole call that is worth something is a barrier, which few dates price less well."""
    assert not {k: gap for k, gap in gaps.items() if not gap < (0.1 if "whole" in k else tolerance)}


@pytest.mark.parametrize(
    "scheme",
    [pytest.param(name, marks=[pytest.mark.slow] * (name != "treasury")) for name in SCHEMES],
)
def test_each_right_under_each_scheme(scheme):
    assert_within(gaps(BONDS, scheme, jc.Volatility(0.012)), 0.03)


@pytest.mark.slow
def test_a_lognormal_rate():
    volatility = jc.Volatility(0.25, lognormal=True)
    assert_within(gaps(BONDS, "face_value", volatility, lognormal=True), 0.03)


@pytest.mark.parametrize(
    ("scheme", "rho"),
    [
        ("face_value", -0.3),
        *(pytest.param(name, 0.4, marks=pytest.mark.slow) for name in SCHEMES),
    ],
)
def test_two_factors(scheme, rho):
    volatility = jc.Volatility(0.012, spread=0.4, correlation=rho)
    names = ["american", "call and put", "fixed-to-float", "make-whole, then calls"]
    assert_within(gaps(names, scheme, volatility, eta=0.4, rho=rho, nodes=101), 0.04)
