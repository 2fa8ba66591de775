"""The standard contract, its legs and its discount curves."""

import datetime

import jax
import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxcredit as jc
from benchmarks import quantlib_cds
from jaxcredit import commands
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.io.readers.positions import read_positions
from jaxcredit.numerics.batched import first_row, shared

DAY = datetime.date(2024, 4, 19)


def test_maturities_roll_twice_a_year_since_december_2015_and_quarterly_before():
    stated = pl.DataFrame({"date": ["2016-03-19", "2016-03-20", "2016-09-20"], "tenor": "5Y"})
    maturities = read_positions(stated.with_columns(coupon_bp=100)).terms.maturity
    assert maturities.astype(str).tolist() == ["2020-12-20", "2021-06-20", "2021-12-20"]

    days = pl.date_range(datetime.date(2015, 1, 1), datetime.date(2017, 6, 30), eager=True)
    for tenor in ("6M", "5Y"):
        trades = pl.DataFrame({"date": days, "tenor": tenor, "coupon_bp": 100})
        rules = [
            ql.DateGeneration.CDS2015
            if day >= datetime.date(2015, 12, 20)
            else ql.DateGeneration.CDS
            for day in days
        ]
        expected = [
            ql.cdsMaturity(ql.Date.from_date(day), ql.Period(tenor), rule).to_date()
            for day, rule in zip(days, rules, strict=True)
        ]
        assert read_positions(trades).terms.maturity.tolist() == expected


def test_upfronts_and_par_spreads_match_quantlib_on_every_day_around_premium_dates():
    """The 20th is a Saturday in June and a Sunday in September, and so are some maturities."""
    days = [datetime.date(2020, month, day) for month in (3, 6, 9) for day in range(16, 25)]
    days = [day for day in days if day.weekday() < 5]
    trades = pl.DataFrame({"date": days}).join(pl.DataFrame({"tenor": [1, 2, 6]}), how="cross")
    trades = read_positions(trades.with_columns(coupon_bp=500))
    nodes, zeros, hazards = (
        np.array([40, 400, 1100, 4000]),
        [-0.004, 0.01, 0.03, 0.04],
        [0.3, 0, 0.08, 0.02],
    )
    model = jc.Intensity(
        jc.FlatForwardCurve(nodes / 365, zeros), jc.HazardCurve(nodes / 365, hazards)
    )
    ours = trades.batch.map(
        lambda *a: (jc.upfront(*a), jc.par_spread(*a)), shared(model), np.array([0.25])
    )

    expected = []
    for day, maturity in zip(
        trades.terms.date.tolist(), trades.terms.maturity.tolist(), strict=True
    ):
        today = quantlib_cds.today(day)
        dates = [today, *(today + int(n) for n in nodes)]
        rates = ql.DiscountCurve(dates, [1, *np.exp(-nodes / 365 * zeros)], quantlib_cds.TIME)
        credit = ql.HazardRateCurve(dates, [hazards[0], *hazards], quantlib_cds.TIME)
        swap = quantlib_cds.contract(today, ql.Date.from_date(maturity), 0.05)
        handles = (
            ql.DefaultProbabilityTermStructureHandle(credit),
            ql.YieldTermStructureHandle(rates),
        )
        swap.setPricingEngine(ql.IsdaCdsEngine(handles[0], 0.25, handles[1]))
        expected.append((swap.fairUpfront(), swap.fairSpread()))
    assert_allclose(np.transpose(ours), expected, rtol=1e-7, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["EUR_20090521", "JPY_20090521", "USD_20090521", "USD_20090908"])
def test_the_isda_grids(market, grid):
    path = market / "cds" / f"isda_grid_{grid}.csv"
    expected = pl.read_csv(path)
    table = commands.cds(path, market / "cds" / f"isda_rates_{grid}.xml").table
    assert_allclose(table["clean_price"], expected["Clean Price"], rtol=0, atol=1e-8)
    # The grids are for a notional of a billion.
    assert_allclose(100 * table["accrued"], expected["Accrued Premium"], rtol=0, atol=0.005)
    assert_allclose(100 * table["cash_amount"], expected["Upfront"], rtol=0, atol=1)


@pytest.mark.slow
def test_bloomberg_screens(market):
    path = market / "cds" / "bloomberg_2014.csv"
    screens, rates = pl.read_csv(path), market / "cds" / "bloomberg_2014_rates.csv"
    table = commands.cds(path, rates).table
    assert_allclose(table["principal"], screens["principal"], rtol=0, atol=2.7)
    for ours, theirs in [
        ("cs01", "spread_DV01"),
        ("dv01", "IR_DV01"),
        ("recovery01", "rec_risk_01"),
    ]:
        assert_allclose(table[ours], screens[theirs], rtol=0.004)

    by_upfront = screens.drop("spread_bp").with_columns(table["upfront_pct"])
    back = commands.cds(by_upfront, rates).table
    assert_allclose(back["par_spread_bp"], screens["spread_bp"], rtol=1e-10)
    assert_allclose(back["cs01"], table["cs01"], rtol=1e-8)


@pytest.mark.parametrize("encoding", ["utf-16", "gbk"])
def test_an_xml_file_of_overnight_index_swaps(write, encoding):
    text = f"""<?xml version="1.0" encoding="{encoding}"?><interestRateCurve>
        <effectiveasof>2024-04-19</effectiveasof><currency>USD</currency><ois>
        <fixeddaycountconvention>ACT/360</fixeddaycountconvention><spotdate>2024-04-23</spotdate>
        <curvepoint><tenor>1Y</tenor><parrate>0.05</parrate></curvepoint></ois></interestRateCurve>"""
    curve = read_curves(write("rates.xml", text, encoding)).build(np.array([0]))
    assert_allclose(curve.rates, [[np.log1p(0.05 * 365 / 360)]], rtol=1e-13)


@pytest.mark.parametrize("instrument", ["ois", None])
def test_discount_curves_match_quantlib(instrument):
    tenors = ["1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "10Y", "30Y"]
    rates = [0.053, 0.0533, 0.0531, 0.0522, 0.0489, 0.0465, 0.0442, 0.0428, 0.0401]
    table = pl.DataFrame({"date": DAY, "currency": "USD", "tenor": tenors, "rate": rates})
    curves = read_curves(table.with_columns(instrument=pl.lit(instrument, pl.String)))
    ours = first_row(curves.build(np.array([0])))

    today, calendar, roll = quantlib_cds.today(DAY), quantlib_cds.WEEKDAYS, ql.ModifiedFollowing
    overnight = ql.OvernightIndex("ON", 0, ql.USDCurrency(), calendar, ql.Actual360())
    term = ql.IborIndex(
        "3M", ql.Period("3M"), 2, ql.USDCurrency(), calendar, roll, False, ql.Actual360()
    )

    def helper(rate, tenor):
        if instrument:
            return ql.OISRateHelper(2, tenor, rate, overnight, paymentConvention=roll)
        if tenor <= ql.Period("1Y"):
            return ql.DepositRateHelper(rate, tenor, 2, calendar, roll, False, ql.Actual360())
        basis = ql.Thirty360(ql.Thirty360.BondBasis)
        return ql.SwapRateHelper(rate, tenor, calendar, ql.Semiannual, roll, basis, term)

    helpers = list(map(helper, rates, map(ql.Period, tenors)))
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, quantlib_cds.TIME)
    times = np.linspace(0.01, 30, 50)
    assert_allclose(ours.discount(times), [theirs.discount(t) for t in times], atol=1e-10)


def test_legs_under_a_square_root_short_rate_with_a_hazard_that_follows_it():
    """With h = a + b r, default's density is (a Z - b Z′) / (1 + b), and Z is a textbook bond."""
    kappa, theta, sigma, rate, a, b = 0.4, 0.05, 0.15, 0.03, 0.02, 0.8

    def bond(t, k):
        root = np.sqrt(kappa**2 + 2 * k * sigma**2)
        below = (root + kappa) * np.expm1(root * t) + 2 * root
        level = (2 * root * np.exp((root + kappa) * t / 2) / below) ** (
            2 * kappa * theta / sigma**2
        )
        return level * np.exp(-2 * k * rate * np.expm1(root * t) / below)

    def alive(t):
        return np.exp(-a * t) * bond(t, 1 + b)

    def density(t):
        return (a * alive(t) - b * alive(t + 1e-20j).imag / 1e-20) / (1 + b)

    swap = jc.cds(0.01, 2, date=DAY)
    periods = jax.device_get(
        (swap.starts, swap.ends, swap.accrual_starts, swap.accruals, swap.payments)
    )
    annuity = sum(
        accrual * alive(end) * bond(paid, 1) / bond(end, 1)
        + quad(lambda t, since=since: (t - since) * 365 / 360 * density(t), start, end)[0]
        for start, end, since, accrual, paid in zip(*periods, strict=True)
    )
    annuity -= 31 / 360 * bond(5 / 365, 1)
    expected = 0.6 * quad(density, 0, float(swap.ends[-1]))[0] / annuity
    model = jc.CIR(kappa, theta, sigma, rate, a, b)
    assert jc.par_spread(swap, model, 0.4) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tenor": "4M"}, "whole number of quarters"),
        ({"maturity": "2024-04-19"}, "the contract has expired"),
        ({"spread_bp": -3}, "cannot be negative"),
        ({"recovery": 1}, "nothing to pay"),
        ({"upfront_pct": 3, "coupon_bp": None}, "column coupon_bp: a value is needed"),
        ({"date": None}, "give --date"),
    ],
)
def test_a_bad_contract_is_named(change, message):
    row = {"date": "2024-04-19", "tenor": "5Y", "coupon_bp": 100, "spread_bp": 90, "recovery": 0.4}
    with pytest.raises(jc.InputError, match=message):
        read_positions(pl.DataFrame([row | change]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,currency,tenor,rate\n2024-04-19,USD,1Y,5.3", "write 0.053 or 5.3%"),
        ("date,currency,tenor,rate\n2024-04-19,BRL,2Y,0.1", "day_count: a value is needed"),
        ("currency,tenor,rate\nUSD,1Y,0.05", "needs a column named date"),
        ("<interestRateCurve><deposits>", "not well-formed XML"),
        ("<html></html>", "not an ISDA rates file"),
    ],
)
def test_bad_swap_rates_are_named(write, text, message):
    with pytest.raises(jc.InputError, match=message):
        read_curves(write("rates", text))


def test_a_quoted_spread_and_an_upfront_convert_as_in_quantlib():
    trade, rates = quantlib_cds.today(DAY), jc.FlatCurve(0.04)
    curve = ql.YieldTermStructureHandle(ql.FlatForward(trade, 0.04, quantlib_cds.TIME))
    at_par, standard = (quantlib_cds.contract(trade, ql.Date(20, 6, 2029), c) for c in (0.03, 0.01))
    hazard = at_par.impliedHazardRate(0, curve, quantlib_cds.TIME, 0.4, 1e-13, at_par.ISDA)
    flat = ql.FlatHazardRate(trade, ql.QuoteHandle(ql.SimpleQuote(hazard)), quantlib_cds.TIME)
    standard.setPricingEngine(
        ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(flat), 0.4, curve)
    )
    contract, paid = jc.cds(0.01, 5, date=DAY), standard.fairUpfront()
    assert_allclose(jc.upfront_from_spread(contract, 0.03, rates, 0.4), paid, atol=1e-9)
    assert_allclose(jc.quoted_spread(contract, paid, rates, 0.4), 0.03, atol=1e-9)


def test_a_coupon_in_basis_points_is_refused():
    with pytest.raises(jc.InputError, match="decimal"):
        jc.cds(100, 5, date=DAY)


@pytest.mark.slow
def test_a_total_is_blank_where_a_trade_s_greek_is():
    """First passage has no hazard with which to follow a spread."""
    trade = pl.DataFrame({"date": ["2024-04-19"], "tenor": "1Y", "coupon_bp": 100})
    firm = {"model": ["first_passage"], "leverage": 0.6, "asset_vol": 0.3, "recovery": 0.4}
    result = commands.cds(trade, "4%", pl.DataFrame(firm | {"payout": 0.06, "barrier": 0.6}))
    assert (result.table["cs01"].item(), result["totals"]["cs01"].item()) == (None, None)
    assert result["totals"]["cash_amount"].item() == result.table["cash_amount"].item()
