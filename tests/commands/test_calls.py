"""Calls, puts and perpetuals in files and commands."""

import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands
from jaxcredit.commands.reading import Reader
from jaxcredit.instruments.terms import Schedule
from jaxcredit.options.commands import Yields
from jaxcredit.portfolio.diagnostics import diagnose
from tests.reference.finite_differences import TODAY, Bond, Grid, coupon_dates, from_then_on

D = datetime.date
HEAD = "id,date,coupon,maturity,price"
ROW = "2024-01-10,7,2031-01-15,99"


def read(source, **options):
    return Reader(Yields(bonds=source, **options)).positions(source)


def test_a_row_can_name_its_next_call_and_put(write):
    rows = [f"A,{ROW},2026-01-15,103.5,", f"B,{ROW},2026-01-15,,", f"C,{ROW},,,2027-01-15"]
    rows += [f"D,{ROW},#N/A Field Not Applicable,0,", f"E,{ROW},2032-01-15,100,"]
    rows += [f"F,{ROW},2026-01-15,1.035,"]
    bonds = read(
        write("b.csv", "\n".join([f"{HEAD},next_call_date,call_price,next_put_date", *rows]))
    )
    assert list(bonds.terms.schedule) == [
        Schedule(calls=((D(2026, 1, 15), 103.5),)),
        Schedule(calls=((D(2026, 1, 15), 100),)),
        Schedule(puts=((D(2027, 1, 15), 100),)),
        None,
    ]
    errors = " ".join(map(str, bonds.table.errors.values()))
    assert "is after maturity" in errors
    assert "is not a price per 100" in errors


def test_a_schedule_gives_puts_and_a_make_whole_margin(write):
    events = "id,date,call_price,put_price,make_whole_bp,call_style\n"
    events += (
        "A,2024-01-01,,,25,\nA,2030-10-15,100,,0,\nA,2027-01-15,,100,,\nB,2027-01-15,,98,,american"
    )
    bonds = write("b.csv", f"{HEAD}\nA,{ROW}\nB,{ROW}")
    first, second = read(commands.File(bonds, schedules=write("s.csv", events))).terms.schedule
    assert (first.make_whole_margin, first.calls) == (0.0025, ((D(2030, 10, 15), 100),))
    assert (first.puts, first.puts_listed_only) == (((D(2027, 1, 15), 100),), True)
    assert (second.puts, second.puts_listed_only) == (((D(2027, 1, 15), 98),), False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"calls": "best"}, "option or worst"),
        ({"option_vol": "100"}, "needs its unit"),
        ({"option_vol": "1%"}, "write 100bp"),
        ({"option_spread_vol": "40bp"}, "0.4 or 40%"),
        ({"option_spread_vol": 40}, "volatility of spreads"),
    ],
)
def test_an_unclear_volatility_is_refused(write, options, cause):
    with pytest.raises(jc.InputError, match=cause):
        commands.yields(write("b.csv", f"{HEAD}\nA,{ROW}"), "4%", **options)


def test_a_lognormal_rate_on_negative_forwards_is_warned_of(write):
    bonds = write("b.csv", f"{HEAD},next_call_date\nA,{ROW},2026-01-15")
    curve = pl.DataFrame({"tenor": [1, 10], "zero": [-0.6, -0.3]})
    reader = Reader(Yields(bonds=bonds, curve=curve, option_vol="20%"))
    held = reader.positions(bonds)
    list(reader.curves(held).warnings(held))
    assert "a lognormal rate cannot" in " ".join(held.table.warnings)


@pytest.mark.slow
def test_yields_of_a_file_match_finite_differences_and_a_perpetuity(write):
    """The long par call shares its kernel with the floater, and must not pass for one."""
    text = f"{HEAD},day_count,next_call_date,call_price,first_coupon,margin_bp,float_from\n"
    text += "call,2024-01-10,7,2031-01-15,99,ACT/365F,2026-01-15,102,,,\n"
    text += "long,2024-01-10,5,2038-01-15,99,ACT/365F,2037-07-15,100,,,\n"
    text += "bank,2024-01-10,5,2031-01-15,99,,2030-01-15,100,,150,2030-01-15\n"
    text += "perpetual,2024-01-10,6,perpetual,80,,,,2020-01-10,,\n"
    result = commands.yields(write("b.csv", text), "4%")
    rows = {row["id"]: row for row in result["yields"].iter_rows(named=True)}
    for name, coupon, end, first, strike in [
        ("call", 0.07, D(2031, 1, 15), D(2026, 1, 15), 102),
        ("long", 0.05, D(2038, 1, 15), D(2037, 7, 15), 100),
    ]:
        rate, years = 0.04 + rows[name]["oas_bp"] / 1e4, (end - TODAY).days / 365
        grid = Grid(years, lambda _, rate=rate: rate, lambda _: 0, 0.01)
        bond = Bond(coupon, coupon_dates(end), from_then_on({first: strike}, end))
        dirty, option = grid.price(bond, "face_value", 0, True), grid.option_value(bond)
        assert_allclose(
            [rows[name]["dirty_price"], rows[name]["option_value"]], [dirty, option], atol=0.02
        )
        assert rows[name]["discount_margin_bp"] is None
    assert rows["bank"]["discount_margin_bp"] > 0
    assert rows["perpetual"]["yield_pct"] == pytest.approx(600 / 80, abs=0.001)
    assert rows["perpetual"]["modified_duration"] == pytest.approx(80 / 6, abs=0.02)
    assert any("perpetual" in warning for warning in result.warnings)


def test_assumed_calls_are_the_usual_ones_and_are_labelled(write):
    text = f"{HEAD},accrual_start,rating,sector,yield_to_worst\n"
    text += "8 years,2024-01-10,8,2031-06-15,97,2023-06-15,B+,Energy,\n"
    text += "5 years,2024-01-10,8,2028-06-15,97,2023-06-15,Ba2,Energy,\n"
    text += "30 years,2024-01-10,5,2053-06-15,97,2023-06-15,A,Energy,\n"
    text += "bank,2024-01-10,5,2034-06-15,97,2023-06-15,A,Banking,\n"
    bonds = read(write("b.csv", text), assume_calls=True)
    assert bonds["assumed_calls"].tolist() == [
        "high_yield 2026-06-15 at 104",
        "high_yield 2025-06-15 at 104",
        "par_call 2052-12-15 at 100",
        "fixed_to_float 2033-06-15 at 100",
    ]
    assert [price for _, price in bonds.terms.schedule[0].calls] == [104, 102, 100]


def test_a_lone_call_above_par_is_warned_of_or_stepped_down(write):
    bonds = write("b.csv", f"{HEAD},next_call_date,call_price\nA,{ROW},2026-01-15,103.5")
    assert "above par until maturity" in " ".join(diagnose(read(bonds)))
    assumed = read(bonds, assume_calls=True)
    assert "above par" not in " ".join(diagnose(assumed))
    assert assumed.terms.schedule[0].calls == tuple(
        (D(2026 + k, 1, 15), price) for k, price in enumerate([103.5, 101.75, 100])
    )


def test_the_warning_suggests_assuming_calls(write):
    bonds = write("b.csv", f"{HEAD},type\nA,{ROW},CALLABLE")
    assert any("--assume-calls" in warning for warning in commands.yields(bonds).warnings)


@pytest.mark.slow
def test_blackrock_s_high_yield_durations(market):
    held = pl.read_csv(market / "callable" / "hyg_durations_2026-11-05.csv")
    curve = pl.read_csv(market / "curves" / "fred_1962-2026.csv", infer_schema=False).tail(1)
    curve = curve.with_columns(Date=pl.lit("2026-11-05"))
    blind = held.drop("effective_duration")
    found = commands.yields(blind, curve, date="2026-11-05", assume_calls=True)["yields"]
    error = (found["effective_duration"] - held["effective_duration"]).abs()
    assert (error.count(), error.mean() < 0.15) == (44, True)


@pytest.mark.slow
def test_blackrock_s_bank_durations(market):
    held = pl.read_csv(market / "as_saved" / "ishares_lqd_2026-07-13.csv", infer_schema=False)
    banks = held.filter(Sector="Banking").with_row_index("id")
    curve = market / "curves" / "fred_1962-2026.csv"
    found = commands.yields(banks.drop("Duration"), curve, date="2026-07-13", assume_calls=True)
    error = found["yields"]["effective_duration"] - banks["Duration"].cast(float)
    assert np.mean(error.abs().to_numpy() < 0.25) > 0.85


@pytest.mark.slow
def test_curves_and_schemes_are_fitted_through_the_calls():
    """The prices are by finite differences, at a hazard of 6% and a recovery of 0.4."""
    grid, first, rows = Grid(8.1, lambda _: 0.04, lambda _: 0.06, 0.01), D(2026, 1, 15), []
    for year, coupon in zip(range(2027, 2033), [9, 6, 10, 7, 11, 8], strict=True):
        end = D(year, 1, 15)
        bond = Bond(coupon / 100, coupon_dates(end), from_then_on({first: 100}, end))
        rows.append((coupon, end, grid.price(bond, "face_value", 0.4, True)))
    quotes = pl.DataFrame(rows, ["coupon", "maturity", "dirty_price"], orient="row")
    quotes = quotes.with_columns(date=TODAY, day_count=pl.lit("ACT/365F"), next_call_date=first)
    fits = commands.calibrate(quotes, "4%", recovery=0.4).table
    assert fits["default_prob_5y"][0] == pytest.approx(1 - np.exp(-0.3), abs=0.001)
    assert fits["rmse"][0] < 0.01
    ranked = commands.compare(quotes, "4%", recovery=0.4).table
    assert (ranked["rmse"].count(), ranked["rmse"].max() < 0.3) == (4, True)


@pytest.mark.slow
def test_a_fit_converges_on_a_bond_that_is_about_to_be_called(market):
    held = commands.File(market / "us_high_yield_2023.csv", where={"issuer": "FTAI"})
    curve = market / "curves" / "us_treasury_2023.csv"
    assert commands.calibrate(held, curve, assume_calls=True).table["status"][0] == "converged"
