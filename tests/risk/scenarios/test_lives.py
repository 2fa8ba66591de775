"""A position is at risk only while it lives."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxcredit import commands
from jaxcredit.io.readers.default_rates import read_default_rates
from jaxcredit.risk.scenarios.draws import random_bits
from tests.support import CASES

DEFAULTS = CASES / "defaults"
CREDIT = DEFAULTS / "flat_credit.csv"


def var_99(result):
    return result["summary"].filter(level_pct=99)["var"].item()


def assert_drawn_as_often(defaults, chance):
    error = np.sqrt(chance * (1 - chance) / len(defaults))
    assert abs(defaults.mean() - chance) < 3.5 * error


@pytest.mark.parametrize("carry", [None, False])
def test_a_bond_that_is_repaid_in_a_month_defaults_only_within_it(carry):
    bond = DEFAULTS / "one_month_bond.csv"
    result = commands.scenario(bond, "4%", CREDIT, simulate=20_000, carry=carry)
    assert_drawn_as_often(result.table["defaults"], 1 - np.exp(-0.06 * 30 / 365))
    # With no time passing, a year's move of rates and spreads costs a month's duration.
    assert var_99(result) < (0 if carry is None else 15_000)
    assert result["summary"].select(pl.col("date").cast(str), "horizon").row(0) == (
        "2024-04-19",
        "1Y",
    )


@pytest.mark.parametrize(
    ("options", "passes"),
    [({"horizon": "1M"}, False), ({"horizon": "2M"}, True), ({"carry": False}, False)],
)
def test_time_passes_in_a_simulation_over_more_than_a_month(options, passes):
    result = commands.scenario(DEFAULTS / "one_month_bond.csv", "4%", CREDIT, simulate=9, **options)
    assert ("carry" in result) == passes


def test_the_command_line_has_no_carry(cli):
    bond = DEFAULTS / "one_month_bond.csv"
    words = "scenario", bond, "--curve", "4%", "--credit", CREDIT, "--simulate", 9
    assert "Carry" in cli(*words)[1]
    assert "Carry" not in cli(*words, "--no-carry")[1]


def test_expected_loss_ends_at_maturity():
    bond = DEFAULTS / "matures_in_a_week.csv"
    rates = pl.DataFrame({"rating": ["B"], "default_prob": "4.5%"})
    result = commands.scenario(bond, "4%", simulate=50_000, default_rates=rates)
    chance = 1 - (1 - 0.045) ** (7 / 365)
    dirty = 99.9 + 6 * 173 / 360
    row = result["expected_loss"].row(0, named=True)
    assert row["default_prob"] == pytest.approx(chance)
    assert row["expected_loss"] == pytest.approx(1e4 * (dirty - 40) * chance)
    assert_drawn_as_often(result.table["defaults"], chance)


def test_a_week_on_moody_s_rates(market):
    (rates,) = market.glob("ratings/moodys*")
    result = commands.scenario(
        DEFAULTS / "matures_in_a_week.csv", "4%", simulate=9, default_rates=rates
    )
    assert result["expected_loss"]["expected_loss"][0] == pytest.approx(530, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("side", "coupon", "carry"), [("call", 20, False), ("put", 1, True)])
def test_a_bond_that_is_sure_to_end_early_defaults_only_until_then(side, coupon, carry):
    bond = pl.DataFrame({"date": ["2024-04-19"], "coupon": coupon, "maturity": "2029-04-19"})
    bond = bond.with_columns(**{f"next_{side}_date": pl.lit("2024-07-19")})
    result = commands.scenario(bond, "4%", CREDIT, simulate=4000, carry=carry)
    assert_drawn_as_often(result.table["defaults"], 1 - np.exp(-0.06 * 91 / 365))


@pytest.mark.slow
@pytest.mark.parametrize("carry", [True, False])
def test_an_option_meets_the_move_only_until_it_expires(carry):
    def summary(horizon):
        files = DEFAULTS / "expiring_payer.csv", "4%"
        result = commands.scenario(*files, simulate=4000, horizon=horizon, carry=carry)
        return result["summary"].filter(level_pct=99).row(0, named=True)

    # It expires in 18 trading days.
    at_expiry, after_a_year = summary("18D"), summary("1Y")
    assert after_a_year["var_low"] < at_expiry["var_high"] < 600_000
    assert after_a_year["var_high"] > at_expiry["var_low"] > 200_000


def test_a_month_of_a_matrix_comes_from_its_generator():
    files = {"default_rates": DEFAULTS / "matrix.csv"}
    files |= {"rating_spreads": DEFAULTS / "rating_spreads.csv"}
    book = DEFAULTS / "rated_book.csv"
    result = commands.scenario(book, "4%", CREDIT, simulate=9, horizon="1M", **files)
    chances = dict(result["expected_loss"].select("rating", "default_prob").rows())
    assert chances["CCC"] == pytest.approx(0.0354, abs=5e-5)
    assert chances["B"] == pytest.approx(0.00236, abs=5e-6)


def test_the_parts_of_a_year_make_up_its_matrix():
    rates = read_default_rates(DEFAULTS / "matrix.csv")[0]
    month = np.vstack([rates.chances(1 / 12), [0, 0, 0, 1]])
    printed = pl.read_csv(DEFAULTS / "matrix.csv").drop("from").to_numpy() / 100
    assert_allclose(np.linalg.matrix_power(month, 12)[:-1], printed, atol=1e-9)
    assert_allclose(rates.chances(1.5), np.linalg.matrix_power(month, 18)[:-1], atol=1e-9)


def test_cumulative_rates_have_a_constant_hazard_between_their_years():
    rates = read_default_rates(pl.DataFrame({"rating": ["CCC"], "1": 32.0, "3": 50.0}))[0]
    survival = [1 - rates.chances(years)[0, -1] for years in (1 / 12, 2)]
    assert_allclose(survival, [0.68 ** (1 / 12), np.sqrt(0.68 * 0.5)])


@pytest.mark.parametrize("name", ["Caa_C", "Caa-C", "Caa to C", "CCC/C", "CCC and below", "CaaC"])
def test_the_lowest_grades_are_read_in_any_spelling(name, write):
    text = (DEFAULTS / "moodys_matrix_caa_c.csv").read_text().replace("Caa_C", name)
    rates = read_default_rates(write("matrix.csv", text))[0]
    assert_allclose(rates.chances(1)[:, -1], [1 / 92, 3 / 89, 16.5 / 87])


def test_the_generator_gives_splitmix64_s_published_outputs():
    outputs = random_bits(np.array([1234567], np.uint64), np.arange(3))[0]
    assert outputs.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


@pytest.mark.slow
def test_a_bond_a_little_under_an_open_call_keeps_its_risk_of_default():
    bonds = pl.DataFrame({"issuer": ["A", "B", "C"], "price": [97.0, 98.0, 100.0], "rating": "B"})
    bonds = bonds.with_columns(
        coupon=8, maturity=pl.lit("2031-06-15"), next_call_date=pl.lit("2024-01-15")
    )
    rates = pl.DataFrame({"rating": ["B"], "default_prob": "4%"})
    options = {"date": "2024-04-19", "simulate": 9, "default_rates": rates, "carry": False}
    chances = commands.scenario(bonds, "4.2%", **options)["expected_loss"]["default_prob"]
    assert_allclose(chances[:2], 0.04)
    assert 0.04 / 12 < chances[2] < 0.04


@pytest.mark.parametrize("carry", [pytest.param(True, marks=pytest.mark.slow), False])
def test_what_has_been_repaid_cannot_be_lost(carry):
    bond = pl.DataFrame({"id": ["A"], "coupon": 6, "maturity": "2034-06-15", "rating": "B"})
    repayment = pl.DataFrame({"id": ["A"], "date": "2024-06-15", "principal": 90})
    rates = pl.DataFrame({"rating": ["B"], "default_prob": "4%"})
    options = {"date": "2024-04-19", "simulate": 9, "default_rates": rates, "carry": carry}
    file = commands.File(bond, schedules=repayment)
    jump = commands.risk(file, "4%", CREDIT, date="2024-04-19").table["jump_to_default"][0]
    mean_face = 0.1 + 0.9 * 57 / 365
    found = commands.scenario(file, "4%", CREDIT, **options)["expected_loss"]["expected_loss"][0]
    assert found == pytest.approx(-jump * 0.04 * mean_face, rel=0.02)


def test_an_issuer_has_the_rating_of_its_senior_priced_debt():
    rows = [("BBB", None, 99.0), ("B", "Subordinated", 85.0), ("CCC", None, None)]
    bonds = pl.DataFrame(rows, ["rating", "seniority", "price"], orient="row")
    rates = pl.DataFrame(
        {"rating": ["BBB", "BB", "B", "CCC"], "1": [0.2, 1, 4, 25.0]}, strict=False
    )
    options = {"simulate": 9, "default_rates": rates, "carry": False}
    result = commands.scenario(bonds.with_columns(coupon=5, years=5), "4%", CREDIT, **options)
    assert set(result["expected_loss"]["rating"]) == {"BBB"}
