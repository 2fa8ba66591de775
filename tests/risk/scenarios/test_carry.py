"""Scenarios in which time passes, against closed forms and the default-free return."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxcredit as jc
from jaxcredit import InputError, commands
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.risk import Dynamics
from tests.indexed import DAY, PAYER, SWAP, table
from tests.planted import dirty_price
from tests.support import MODEL, SCHEMES, TENORS, ZEROS

YEAR_ON = "2025-04-19"
STILL = Dynamics(rate_vol_bp=0, spread_vol=0, recovery_sensitivity=0)
ALONE = replace(STILL, correlation=0)
SAFE = replace(STILL, default_scale=0)
BONDS = {"long": (7.0, "2034-06-15"), "short": (9.0, "2024-12-15")}
BOOK = table(
    *(
        {"date": DAY, "id": name, "issuer": name, "coupon": c, "maturity": end, "notional": 1e6}
        for name, (c, end) in BONDS.items()
    )
)
FLAT = pl.DataFrame({"hazard": [0.03], "recovery": 0.4})
SLOPED = pl.DataFrame({"tenor": [0.25, 1, 2, 5, 10], "zero": [5.5, 5.0, 4.2, 3.6, 3.9]})
RISING = pl.DataFrame({"years": [0.5, 2, 5], "hazard": [0.3, 0.1, 0.2], "recovery": 0.4})


def grown(amount, *days):
    years = (np.datetime64(YEAR_ON) - np.array(days, "datetime64[D]")).astype(int) / 365
    return amount * np.exp(0.04 * years).sum()


@pytest.mark.parametrize("years", [0.0, 0.25, 1.5, 40.0])
@pytest.mark.parametrize("kind", [jc.FlatForwardCurve, jc.HazardCurve, jc.CubicSplineCurve])
def test_a_later_curve_has_the_forward_discount_factors(kind, years):
    curve, t = kind(TENORS, ZEROS), np.array([0.01, 0.4, 3.0, 9.0, 35.0])
    expected = curve.discount(years + t) / curve.discount(years)
    assert_allclose(curve.later(years).discount(t), expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["face_value", "treasury", "market_value"])
def test_any_model_can_be_seen_later_and_shifted_then(scheme):
    """An affine model with no volatility is a pair of flat curves, which time does not change."""
    steady = jc.CIR(0.5, 0.04, 1e-4, 0.04, hazard_base=0.03, hazard_slope=0.0)
    flat, bond = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03)), jc.bullet(0.06, 5)
    shift, paid = Shift(np.linspace(0, 0.01, 12), np.linspace(0.02, 0, 12)), SCHEMES[scheme](0.4)
    later = jc.price(bond, *IssuerMarket(steady, paid).later(1.5).shifted(shift))
    assert_allclose(later, jc.price(bond, *IssuerMarket(flat, paid).shifted(shift)), rtol=1e-6)
    zero, forward = jc.bullet(0.0, 4), IssuerMarket(MODEL, jc.FaceValue(0.0)).later(1.0)
    alive = MODEL.survival_discount(np.array([1.0, 5.0]))
    assert_allclose(jc.price(zero, *forward), 100 * alive[1] / alive[0])


def test_a_stress_is_met_at_the_horizon_with_the_coupons_and_redemptions_on_the_way():
    stress = pl.DataFrame({"scenario": ["still", "wide", "fails"], "hazard_bp": [0, 200, 0]})
    stress = stress.with_columns(default=pl.col("scenario") == "fails")
    result = commands.scenario(BOOK, "4%", FLAT, scenarios=stress, carry=True)
    today = np.array([dirty_price(*terms, DAY) for terms in BONDS.values()])
    cash = [grown(3.5, "2024-06-15", "2024-12-15"), grown(4.5, "2024-06-15", "2024-12-15")]
    cash[1] += grown(100, "2024-12-15")

    def worth(hazard):
        return np.add(cash, [dirty_price(*BONDS["long"], YEAR_ON, hazard=hazard), 0])

    expected = [(after - today).sum() for after in (worth(0.03), worth(0.05), grown(40, DAY))]
    assert_allclose(result.table["pnl"], 1e4 * np.array(expected), rtol=1e-10)
    assert_allclose(result.table["greeks_pnl"][::2], result.table["pnl"][::2])
    carry = result["carry"]
    assert_allclose(carry["carry"], 1e4 * (worth(0.03) - today), rtol=1e-10)
    assert_allclose(carry["roll_down"], 0, atol=1e-6)
    assert_allclose(carry["cash"], [7e4, 1.09e6])
    even, none = carry["break_even_bp"]

    def at_yield(rate):
        return cash[0] + dirty_price(*BONDS["long"], YEAR_ON, rate=rate, hazard=0)

    own = optimize.brentq(lambda rate: at_yield(rate) - worth(0.03)[0], 0.01, 1)
    assert at_yield(own + even / 1e4) == pytest.approx(grown(today[0], DAY), abs=1e-6)
    assert none is None


def assert_default_free(result, within):
    """The mean is the default-free return, and the sample is large enough to show that."""
    found = result["summary"].row(0, named=True)
    error = found["std_pnl"] / np.sqrt(found["scenarios"])
    assert abs(found["mean_pnl"] - found["default_free_pnl"]) < 3 * error < within


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [*SCHEMES, "face_value+accrued"])
def test_with_risk_neutral_defaults_a_book_earns_the_default_free_rate(scheme):
    swap = {"date": DAY, "id": "cds", "coupon_bp": 500, "maturity": "2027-06-20", "notional": -1e6}
    one = table(*BOOK.to_dicts(), swap)
    book = pl.concat(one.with_columns(issuer=pl.lit(str(k))) for k in range(200))
    options = {"simulate": 4000, "carry": True, "dynamics": ALONE, "scheme": scheme}
    result = commands.scenario(book, SLOPED, RISING, **options)
    value = result["carry"]["value"].sum()
    assert result["summary"]["default_free_pnl"][0] / value == pytest.approx(np.expm1(0.05), 1e-3)
    # Were every default put at the horizon, the coupons would add 0.9 million.
    assert_default_free(result, within=5e5)


@pytest.mark.slow
def test_an_index_and_a_bond_that_is_sure_to_be_called_earn_it_too():
    options = {"simulate": 4000, "carry": True, "dynamics": ALONE}
    index = table(SWAP | {"spread_bp": 1500.0})
    assert_default_free(commands.scenario(index, SLOPED, **options), within=2e4)
    called = BOOK[:1].with_columns(coupon=25.0, next_call_date=pl.lit("2024-12-15"), call_price=100)
    book = pl.concat(called.with_columns(issuer=pl.lit(str(k))) for k in range(200))
    result = commands.scenario(book, SLOPED, RISING, calls="worst", **options)
    assert_default_free(result, within=2e5)
    assert result["carry"]["cash"][0] == pytest.approx(1.25e6)


@pytest.mark.slow
def test_an_option_decays_to_its_price_at_the_horizon():
    payer, options = table(PAYER), {"carry": True, "horizon": "3M", "dynamics": SAFE}
    found = commands.scenario(payer, "4%", FLAT, simulate=2, **options)
    both = table(PAYER, PAYER | {"date": "2024-07-19"})
    before, after = commands.price(both, "4%", FLAT).table["dirty_price"]
    assert after < 0.5 * before
    assert_allclose([found.table["pnl"][0], found["carry"]["carry"][0]], 2e5 * (after - before))


@pytest.mark.slow
def test_real_world_curves_stay_put_unless_forwards_are_asked_for():
    found = commands.scenario(BOOK, SLOPED, RISING, simulate=2, dynamics=SAFE, carry=True)
    carry, roll_down = (found["carry"][name].sum() for name in ("carry", "roll_down"))
    assert abs(roll_down) > 1e4
    assert found.table["pnl"][0] == pytest.approx(carry + roll_down)
    assert found["summary"]["measure"][0].endswith("from today's")
    options = {"simulate": 2, "dynamics": SAFE, "carry": True, "drift": "forwards"}
    assert commands.scenario(BOOK, SLOPED, RISING, **options).table["pnl"][0] == pytest.approx(
        carry
    )


@pytest.mark.slow
def test_the_high_yield_fund_earns_the_default_free_rate(market):
    inputs = market / "us_high_yield_2023.csv", market / "curves" / "us_treasury_2023.csv"
    result = commands.scenario(*inputs, simulate=10_000, carry=True, dynamics=STILL)
    assert_default_free(result, within=2e7)


def test_a_long_history_with_no_carry_gets_a_hint():
    days = np.busday_offset(DAY, np.arange(-99, 1))
    curves = pl.DataFrame({"date": days, "tenor": 10, "zero": 4 + np.sin(np.arange(100)) / 10})

    def hinted(horizon, **options):
        found = commands.scenario(BOOK, curves, FLAT, history=True, horizon=horizon, **options)
        return any("give --carry" in warning for warning in found.warnings)

    assert (hinted("1M"), hinted("3M"), hinted("3M", carry=False)) == (False, True, False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reverse": 1.0, "carry": True}, "--carry needs --scenarios"),
        ({"simulate": 9, "drift": "none", "horizon": "10D"}, "--drift needs --carry"),
        ({"simulate": 9, "carry": True, "drift": "up"}, "forwards or none"),
        ({"simulate": 9, "scale_vol": True}, "--scale-vol needs --history"),
        ({"history": True, "estimate": True}, "need --simulate"),
        ({"history": True, "importance": True}, "--importance needs --simulate"),
        ({"simulate": 9, "importance": True}, "at least 100"),
        ({"history": True, "default_rates": "a.csv"}, "--default-rates needs --simulate"),
        ({"simulate": 9, "rating_spreads": "a.csv"}, "needs --default-rates"),
        (
            {"simulate": 9, "default_rates": "a", "dynamics": Dynamics(default_scale=2)},
            "choose one",
        ),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        commands.scenario(BOOK, "4%", FLAT, **options)
