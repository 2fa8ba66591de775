"""Each market's conventions, against published values, QuantLib, or the rule worked by hand."""

import datetime

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands
from jaxcredit.commands import File
from jaxcredit.dates.calendars import business_days
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.io.readers.positions import read_positions
from tests.support import CASES

CREDIT = CASES / "flat_credit.csv"


def close(value):
    return pytest.approx(value, abs=6e-7)


def as_ql(day):
    return ql.Date(str(day), "%Y-%m-%d")


@pytest.mark.parametrize(
    ("case", "row", "expected"),
    [
        ("frn_paid_early", 0, {"accrued": 0}),
        ("frn_floor", 0, {"accrued": 0}),
        ("bill_yield", 0, {"yield_pct": 4.323325}),
        ("bill_yield", 1, {"yield_pct": 4.281943}),
        ("premium_redemption", 0, {"yield_pct": 7.365091}),
        ("long_last_coupon", 0, {"accrued": 3.516667, "yield_pct": 5.796168}),
        ("coupons_on_28th", 0, {"accrued": 0.016667}),
        ("bond_basis_february", 0, {"accrued": 0.266667}),
        ("canada", 0, {"accrued": 2.486301}),
        ("canada", 1, {"yield_pct": 4.507511}),
        ("local_yields", 0, {"annual_yield_pct": 3.802474}),
        ("local_yields", 1, {"simple_yield_pct": 2.069133}),
        ("refused_bonds", 1, {"accrued": 0.25, "yield_pct": 5.999266}),
        ("refused_bonds", 2, {"accrued": 0, "dirty_price": 22}),
    ],
)
def test_accrued_interest_and_yields(case, row, expected):
    found = commands.yields(CASES / f"{case}.csv").table.row(row, named=True)
    assert {name: found[name] for name in expected} == close(expected)


def test_a_floater_s_period_starts_on_the_day_that_the_last_was_paid():
    table = commands.price(CASES / "frn_paid_early.csv", "5%", CREDIT).table
    assert table["dirty_price"][0] == close(102.591567)
    # Saturday 15 June 2024 is paid on Monday, so on Sunday the old coupon is still to come.
    late = jc.dated_bond(0.06, "2026-06-15", date="2024-06-16", margin=0.01, calendar="US")
    assert late.accrued == close(6 * 93 / 360)
    with pytest.raises(jc.InputError, match="has matured"):
        jc.dated_bond(0.06, "2024-08-31", date="2024-08-30", margin=0.01, calendar="US")


def test_a_floor_holds_for_later_coupons_too():
    terms = {"date": "2021-01-15", "margin": 0.002, "floor": 0.001, "volatility": None}
    bond = jc.dated_bond(-0.0035, "2022-01-15", **terms)
    days = np.array([90, 181, 273, 365])
    expected = np.exp(0.01 * days / 365) @ (0.1 * np.diff(days, prepend=0) / 360) + 100 * np.exp(
        0.01
    )
    model = jc.Intensity(jc.FlatCurve(-0.01), jc.FlatCurve(0.0))
    assert jc.price(bond, model, jc.FaceValue(0.4)) == close(expected)


def test_an_overnight_rate_compounds_in_arrears():
    days = pl.date_range(datetime.date(2022, 6, 1), datetime.date(2022, 7, 29), eager=True)
    calendar = ql.UnitedStates(ql.UnitedStates.SOFR)
    days = days.filter([calendar.isBusinessDay(as_ql(day)) for day in days])
    rates = np.where(days < datetime.date(2022, 7, 28), 1.5, 2.3)
    fixings, path = pl.DataFrame({"date": days, "SOFR": rates}), CASES / "sofr_arrears.csv"
    daily = commands.price(File(path, fixings=fixings), "3%", CREDIT).table
    so_far = commands.price(File(path, defaults={"rate_index": "SOFR"}), "3%", CREDIT)
    assert "compounded so far" in so_far.warnings[0]
    for clean, dirty in (
        pl.concat([daily, so_far.table[1]]).select("clean_price", "dirty_price").rows()
    ):
        assert (clean, dirty - clean) == close((102.226904, 0.309366))
    with pytest.raises(jc.InputError, match="every overnight rate from 2022-06-15 to 2022-08-01"):
        read_positions(File(path, fixings=fixings[:-3]))


def test_a_long_bill_compounds_once():
    """The example of 31 CFR 356, appendix B: a 52-week bill at 92.265 returns 8.237%."""
    bills = pl.DataFrame(
        {"type": ["T-Bill"], "maturity": "1991-06-06", "coupon": 0, "price": 92.265}
    )
    row = commands.yields(bills, date="1990-06-07").table.row(0, named=True)
    y = row["yield_pct"] / 100
    assert 92.265 * (1 + y / 2) * (1 + y * (364 / 365 - 0.5)) == close(100)
    assert row["yield_pct"] == pytest.approx(8.237, abs=5e-4)
    later = 364 / 365 - 0.5
    assert row["modified_duration"] == close(0.5 / (1 + y / 2) + later / (1 + y * later))


def test_a_premium_at_redemption_is_not_recovered_and_not_paid_on_a_call():
    terms = {"date": "2024-03-15", "maturity": "2029-03-15"}
    plain, premium = (jc.dated_bond(0.06, **terms, redemption_price=p) for p in (100, 105))
    model, scheme = jc.Intensity(jc.FlatCurve(0.03), jc.FlatCurve(0.05)), jc.FaceValue(0.4)
    gain = jc.price(premium, model, scheme) - jc.price(plain, model, scheme)
    assert gain == close(5 * np.exp(-0.08 * 1826 / 365))
    par = float(jc.par_coupon(premium, model, scheme))
    assert jc.price(jc.dated_bond(par, **terms, redemption_price=105), model, scheme) == close(100)
    callable = jc.dated_bond(
        0.06, **terms, redemption_price=105, calls={"2026-03-15": 100}, calls_listed_only=True
    )
    assert jc.yield_to_worst(callable, 100.0) == close(0.06)
    assert jc.yield_to_worst(callable, 70.0) == close(float(jc.street_yield(premium, 70.0)))


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("30/360 Bond Basis", lambda _: ql.Thirty360(ql.Thirty360.BondBasis)),
        ("30E/360 ISDA", lambda end: ql.Thirty360(ql.Thirty360.ISDA, end)),
        ("ACT/ACT ISDA", lambda _: ql.ActualActual(ql.ActualActual.ISDA)),
        ("ACT/365 Canadian", lambda _: ql.Actual365Fixed(ql.Actual365Fixed.Canadian)),
        ("ACT/ACT", lambda _: ql.ActualActual(ql.ActualActual.ISMA)),
    ],
)
def test_accrued_interest_on_random_days_matches_quantlib(name, theirs):
    rng, count = np.random.default_rng(0), 400
    months = np.datetime64("2027-01") + rng.integers(0, 48, count)
    ends = months.astype("datetime64[D]") - rng.choice([1, 1, 2, 3, 17], count)
    days = np.datetime64("2023-07-01") + rng.integers(0, 730, count)
    switch = rng.random(count) < 0.5
    book = pl.DataFrame({"date": days, "maturity": ends, "end_of_month": switch, "coupon": 6})
    ours = read_positions(book.with_columns(day_count=pl.lit(name))).accrued
    for accrued, day, end, month_end in zip(
        ours, map(as_ql, days), map(as_ql, ends), switch, strict=True
    ):
        rule = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward
        dates = ql.Schedule(ql.Date(1, 1, 2020), end, ql.Period("6M"), *rule, bool(month_end))
        expected = ql.FixedRateBond(0, 100, dates, [0.06], theirs(end)).accruedAmount(day)
        # QuantLib starts to count back a day before the Canadian rule does, at 182 days.
        if "Canadian" not in name or abs(accrued - 6 * 182 / 365) > 1e-9:
            assert accrued == close(expected)


@pytest.mark.parametrize("day_count", ["30E/360 ISDA", "ACT/ACT"])
def test_a_long_last_coupon_matches_quantlib(day_count):
    terms = {"date": "2027-01-10", "day_count": day_count, "penultimate_coupon": "2028-06-15"}
    bond, end = jc.dated_bond(0.06, "2029-02-28", **terms), ql.Date(28, 2, 2029)
    rule = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    dates = ql.Schedule(
        ql.Date(15, 12, 2026), end, ql.Period("6M"), *rule, ql.Date(), ql.Date(15, 6, 2028)
    )
    counter = (
        ql.ActualActual(ql.ActualActual.ISMA)
        if "ACT" in day_count
        else ql.Thirty360(ql.Thirty360.ISDA, end)
    )
    assert_allclose(
        bond.coupons.amounts, [c.amount() for c in ql.FixedRateLeg(dates, counter, [100], [0.06])]
    )


def test_a_factor_scales_the_original_face():
    assert commands.risk(CASES / "pool_factor.csv", "4%", CREDIT).table["value"][
        0
    ] == pytest.approx(632_531.43, abs=0.005)
    current = pl.DataFrame({"coupon": [5], "years": 3, "current_face": 600, "factor": 0.6})
    assert read_positions(current)["notional"] == [600]


def test_no_call_comes_before_its_notice_and_a_make_whole_costs_nothing():
    def to_worst(case, change=lambda schedule: schedule):
        schedule = change(pl.read_csv(CASES / f"{case}_schedule.csv"))
        return commands.yields(File(CASES / f"{case}.csv", schedules=schedule))

    worst = to_worst("call_inside_notice").table["yield_to_worst_pct"][0]
    assert worst == pytest.approx(-17.4868, abs=5e-5)
    sooner = to_worst("call_inside_notice", lambda s: s.with_columns(notice_days=10))
    assert sooner.table["workout_date"][0] == datetime.date(2024, 5, 15)
    whole = to_worst("make_whole")
    assert (
        whole.table.equals(commands.yields(CASES / "make_whole.csv").table),
        whole.warnings,
    ) == (True, [])


@pytest.mark.slow
def test_a_bond_in_default_past_its_maturity_is_worth_its_price():
    result = commands.run(CASES / "refused_bonds.csv", "4%", compare=False)
    claim = result["risk"].filter(id="DEF1")
    assert claim.select("value", "dv01", "jump_to_default").row(0) == (22, 0, 0)
    assert result["residuals"]["id"].to_list() == ["OK1", "GER1"]
    assert result["skipped"]["line"].to_list() == [4, 6]


@pytest.mark.parametrize(
    ("market", "date", "settlement"),
    [
        ("us_corporate", "2017-09-01", "2017-09-07"),
        ("us_corporate", "2024-05-24", "2024-05-29"),
        ("us_corporate", "2024-05-28", "2024-05-29"),
        ("euro", "2014-10-03", "2014-10-08"),
        ("euro", "2014-10-06", "2014-10-08"),
    ],
)
def test_settlement_is_that_of_the_day(market, date, settlement):
    bond = File(pl.DataFrame({"coupon": [5], "maturity": "2030-01-15"}), market=market)
    assert str(read_positions(bond, date).terms.settlement[0]) == settlement


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("CA", ql.Canada()),
        ("AU", ql.Australia()),
        ("SE", ql.Sweden()),
        ("DK", ql.Denmark()),
        ("MX", ql.Mexico()),
        ("HK", ql.HongKong()),
        (
            "US+UK",
            ql.JointCalendar(ql.UnitedStates(ql.UnitedStates.GovernmentBond), ql.UnitedKingdom()),
        ),
    ],
)
def test_a_country_s_calendar_has_its_banks_holidays(name, theirs):
    days = np.arange(np.datetime64("2024-01-01"), np.datetime64("2025-01-01"))
    ours = np.is_busday(days, busdaycal=business_days(name))
    assert [
        str(day)
        for day, open in zip(days, ours, strict=True)
        if open != theirs.isBusinessDay(as_ql(day))
    ] == []


def test_a_zero_that_was_never_stripped_claims_its_face():
    book = pl.DataFrame({"coupon": 0, "years": 10, "price": 60, "strip": [None, "principal"]})
    claims = commands.restructure(book, recovery=0.5, cac_rate=0.05)["claims"]["claim"]
    assert_allclose(claims, [100, 100 / 1.05**10])


def test_a_bond_that_floats_by_its_settlement_pays_its_fixing():
    terms = {"coupon": [2], "maturity": "2030-06-16", "margin_bp": 150, "float_from": "2025-06-16"}
    bond = pl.DataFrame(terms).with_columns(settle_days=1)
    assert read_positions(bond.with_columns(fixing=4.3), "2025-06-13").terms.coupon == close(
        [0.058]
    )
    with pytest.raises(jc.InputError, match="floats by settlement"):
        read_positions(bond, "2025-06-13")


def test_a_call_that_is_never_taken_changes_nothing():
    terms = {"date": "2024-03-15", "maturity": "2029-03-15", "redemption_price": 120}
    bonds = [jc.dated_bond(0.06, **terms, calls=calls) for calls in (None, {"2026-03-15": 150})]
    model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.1))
    for measure in (jc.price, jc.par_coupon):
        plain, callable = (measure(b, model, jc.FaceValue(0.4, claim_accrued=True)) for b in bonds)
        assert callable == close(float(plain))


def test_a_par_call_stays_beside_a_make_whole_spread_and_moves_with_a_floater():
    calls = pl.DataFrame(
        {"id": ["MW1"], "date": "2033-12-15", "call_price": 100, "make_whole_bp": 25}
    )
    table = commands.yields(File(CASES / "make_whole.csv", schedules=calls)).table
    assert table["workout_date"][0] == datetime.date(2033, 12, 15)
    terms = {"date": "2025-01-10", "margin": 0.01, "calendar": "US", "calls_listed_only": True}
    floater = jc.dated_bond(0.05, "2027-05-31", **terms, calls={"2025-05-31": 100})
    assert (365 * floater.calls.times[0], floater.calls.shares[0]) == close((140, 1))


@pytest.mark.parametrize(("currency", "year"), [("EUR", 360), ("ZAR", 365)])
def test_a_long_bill_elsewhere_has_simple_interest(currency, year):
    terms = {"name": ["Treasury Bill"], "coupon": 0, "maturity": "2026-01-14", "frequency": 0}
    bill = pl.DataFrame(terms | {"price": 97.5, "currency": currency})
    found = commands.yields(bill, date="2025-01-23").table["yield_pct"][0]
    assert found == close(100 * (100 / 97.5 - 1) * year / 356)


def test_a_claim_takes_part_in_its_issuer_s_swap():
    payoffs = commands.restructure(CASES / "refused_bonds.csv", recovery=0.5).table
    assert payoffs.filter(id="DEF1").select("claim", "payoff", "market_value").row(0) == (
        100,
        50,
        22,
    )


class TestIsda:
    def test_premiums_wait_for_the_holidays_of_their_currency(self):
        yen = read_positions(CASES / "jpy_cds_holiday.csv").batch.instruments()[0]
        assert 360 * yen.accrued_years == close(91)
        trades = pl.DataFrame({"tenor": "5Y", "coupon_bp": 100, "currency": ["USD", "EUR"]})
        assert_allclose(read_positions(trades, "2022-07-15").accrued * -360, [25, 26])
        # 3 May is a holiday in Tokyo, but not on ISDA's list.
        assert 365 * jc.cds(0.01, 5, date="2024-05-01", calendar="TYO").settlement == close(5)

    def test_a_tenor_of_no_months_and_joined_calendars(self):
        trades = read_positions(CASES / "refused_cds.csv")
        assert (len(trades), str(trades.terms.maturity[1])) == (3, "2020-12-20")

    @pytest.mark.parametrize("suffix", ["xml", "zip"])
    def test_the_overnight_file(self, suffix):
        curves = read_curves(CASES / f"isda_overnight_usd.{suffix}")
        curve = curves.build(np.array([0]))
        year = jc.FlatForwardCurve(curve.times[0], curve.rates[0]).discount(
            np.array([2, 369]) / 365
        )
        assert (year[0] / year[1] - 1) * 360 / 367 == pytest.approx(0.03162, abs=1e-12)

    def test_its_act_365_counts_a_leap_year_as_366_days(self, write):
        xml = (CASES / "isda_overnight_usd.xml").read_text().replace("ACT/360", "ACT/365")
        xml = xml.replace("2022-06-22", "2024-01-03").replace("2022-06-24", "2024-01-05")
        curve = read_curves(write("rates.xml", xml)).build(np.array([0]))
        month = jc.FlatForwardCurve(curve.times[0], curve.rates[0]).discount(
            np.array([2, 33]) / 365
        )
        assert (month[0] / month[1] - 1) * 366 / 31 == pytest.approx(0.015088, abs=1e-12)

    @pytest.mark.slow
    @pytest.mark.parametrize(
        "grid", ["EUR_20210426", "GBP_20210426", "JPY_20210426", "USD_20210426", "USD_20220622"]
    )
    def test_the_grids_on_overnight_rates(self, market, grid):
        path = market / "cds" / f"isda_ois_grid_{grid}.csv"
        table = commands.cds(path, market / "cds" / f"isda_ois_rates_{grid}.csv").table
        assert_allclose(
            table["principal"], 1e7 * pl.read_csv(path)["isda_clean_upfront"], rtol=0, atol=0.01
        )
