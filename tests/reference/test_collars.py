"""Floors, caps and accreting calls, against QuantLib's Hull-White model."""

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands

TODAY = ql.Date(19, 4, 2024)
FLOATERS = """id,date,maturity,fixing,margin_bp,index_floor,cap,default_free
plain,2024-04-19,2029-04-19,4,100,,,true
floor 4,2024-04-19,2029-04-19,4,100,4,,true
floor 3,2024-04-19,2029-04-19,4,100,3,,true
cap 6,2024-04-19,2029-04-19,4,100,,6,true
"""
NO_CREDIT = pl.DataFrame({"hazard": [0.0], "recovery": 0.4})


def hull_white(today, volatility=0.01):
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, ql.Actual365Fixed()))
    return curve, ql.HullWhite(curve, 0.03, volatility)


def on_the_index(side, strike, volatility=0.01):
    """Value each later quarter's floorlet or caplet as an option on a zero, per 100."""
    curve, model = hull_white(TODAY, volatility)
    ends = ql.MakeSchedule(
        TODAY,
        TODAY + ql.Period("5Y"),
        ql.Period("3M"),
        calendar=ql.NullCalendar(),
        convention=ql.ModifiedFollowing,
    )
    total = 0
    for start, end in zip(ends.dates()[1:-1], ends.dates()[2:], strict=True):
        growth, times = 1 + strike * (end - start) / 360, map(curve.timeFromReference, (start, end))
        total += 100 * growth * model.discountBondOption(side, 1 / growth, *times)
    return total


def test_floors_and_caps_have_their_time_value(write):
    inputs = write("floaters.csv", FLOATERS), "4%", NO_CREDIT
    options = [(ql.Option.Call, 0.04), (ql.Option.Call, 0.03), (ql.Option.Put, 0.05)]
    signs = np.array([1, 1, -1])
    expected, bumped, lower = (
        signs * [on_the_index(*option, volatility) for option in options]
        for volatility in (0.01, 0.01001, 0.00999)
    )
    risk = commands.risk(*inputs).table
    assert_allclose(risk["value"][1:] - risk["value"][0], expected, atol=1e-9)
    assert_allclose(risk["vega"], [0, *5 * (bumped - lower)], atol=1e-7)
    # Only the floor that is above the forwards has a value with no volatility.
    at_forwards = commands.price(*inputs, calls="worst").table["dirty_price"]
    assert (at_forwards[1:] - at_forwards[0]).round(9).sign().to_list() == [1, 0, 0]


def test_a_floor_in_arrears_is_worth_more_by_the_variance_within_its_period():
    terms = {"date": "2024-04-19", "margin": 0.0, "float_frequency": 1, "arrears": True}
    bonds = (jc.dated_bond(0.04, "2025-04-17", **terms, floor=floor) for floor in (None, 0.04))
    plain, floored = jc.price(jc.stack(bonds), *jc.at_spread(jc.FlatCurve(0.04), 0.0))
    rng, years = np.random.default_rng(0), 363 / 365
    paths = rng.normal(0, 0.01 * np.sqrt(years / 100), (20_000, 100)).cumsum(axis=1)
    moves = years * (paths.sum(axis=1) - paths[:, -1] / 2) / 100
    # Two days have accrued at 4%.
    growth = (1 + 0.04 * 2 / 360) * np.exp(0.04 * years + np.append(moves, -moves))
    payoffs = 100 * (1 + 0.04 * 365 / 360 - growth).clip(0) / growth
    assert floored - plain == pytest.approx(payoffs.mean(), abs=0.005)


def test_a_zero_s_call_price_accretes_between_the_dates_that_are_listed(write):
    days = [ql.Date(15, 1, year) for year in range(2029, 2044)]
    bond = write("zero.csv", "id,date,coupon,maturity,price\nZ,2024-01-15,0,2044-01-15,34.27\n")
    end = ql.Date(15, 1, 2044)

    def accreted(day):
        return 100 * 1.055 ** ((day - end) / 365.25)

    calls = pl.DataFrame(
        {"id": "Z", "date": [day.ISO() for day in days], "call_price": map(accreted, days)}
    )
    curve, model = hull_white(today := ql.Date(15, 1, 2024))
    monthly = [days[0] + ql.Period(months, ql.Months) for months in range(15 * 12)]
    schedule = [
        ql.Callability(ql.BondPrice(accreted(day), ql.BondPrice.Clean), ql.Callability.Call, day)
        for day in monthly
    ]
    zero = ql.CallableZeroCouponBond(
        0, 100, ql.NullCalendar(), end, ql.Actual365Fixed(), ql.Unadjusted, 100, today, schedule
    )
    zero.setPricingEngine(ql.TreeCallableFixedRateBondEngine(model, 480))
    expected = zero.OAS(34.27, curve, ql.Actual365Fixed(), ql.Continuous, ql.Annual)
    for listed in (calls, calls.head(1)):
        found = commands.yields(commands.File(bond, schedules=listed), "4%").table["oas_bp"]
        assert found.item() == pytest.approx(1e4 * expected, abs=0.5)
