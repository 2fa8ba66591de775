"""Calibration to prices made with the textbook formulas of `tests.support`."""

import itertools

import numpy as np
import optax
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxcredit import commands
from tests.support import flat_price, flat_quotes


def calibrate(*issuers, **options):
    # Every batch gets the same size, so that the tests share their compiled kernels.
    filler = [flat_quotes(0.02, 0.4, issuer=f"filler {k}") for k in range(7 - len(issuers))]
    quotes = pl.concat([*issuers, *filler])
    return commands.calibrate(quotes, "4%", **options)


def moved(quotes, row, by):
    return quotes.with_columns(pl.col("price") + by * (pl.int_range(pl.len()) == row))


@pytest.mark.parametrize("scheme", ["face_value", "treasury", "discounted_face"])
def test_hazard_and_recovery_come_back_with_no_starting_values(scheme):
    cases = [(0.08, 0.7), (0.15, 0.05), (0.6, 0.25), (4.0, 0.6)]
    issuers = [flat_quotes(*case, scheme, issuer=str(case)) for case in cases]
    fits = calibrate(*issuers, scheme=scheme, recovery="implied").table.head(4)
    hazards, recoveries = np.transpose(cases)
    assert set(fits["status"]) == {"converged"}
    assert_allclose(fits["recovery"], recoveries, atol=1e-4)
    assert_allclose(fits["default_prob_1y"], 1 - np.exp(-hazards), atol=1e-4)


def test_a_hazard_of_fifty_is_fitted():
    bills = pl.DataFrame({"issuer": "A", "coupon": 0, "years": [0.01, 0.03, 0.06, 5]})
    alive = np.exp(-50.04 * bills["years"].to_numpy())
    bills = bills.with_columns(price=100 * (alive + 0.2 * 50 / 50.04 * (1 - alive)))
    result = commands.calibrate(bills, "4%")
    assert result.table["status"][0] == "converged"
    assert_allclose(result["credit"].select("hazard", "recovery").row(0), [50, 0.2], rtol=1e-4)


def test_auto_implies_recovery_only_beyond_400_bp():
    fits = calibrate(flat_quotes(0.04, 0.2), flat_quotes(0.06, 0.2, issuer="B")).table
    assert fits["recovery_source"].to_list()[:2] == ["assumed", "implied"]
    assert_allclose(fits["recovery"][:2], [0.4, 0.2], atol=1e-4)
    assert fits["recovery_std_error"].is_null().to_list()[:2] == [True, False]


@pytest.mark.parametrize(("count", "scheme"), [(1, "face_value"), (10, "market_value")])
def test_recovery_that_cannot_be_identified_stays_and_says_so(count, scheme):
    result = calibrate(
        flat_quotes(0.1, 0.2, scheme, count=count), scheme=scheme, recovery="implied"
    )
    fit = result.table.row(0, named=True)
    assert (fit["recovery"], fit["recovery_source"], fit["recovery_std_error"]) == (
        0.4,
        "unidentified",
        None,
    )
    assert fit["rmse"] < 1e-3
    assert any("cannot identify recovery" in warning for warning in result.warnings)


def test_a_lone_price_below_the_assumed_recovery_caps_it():
    fit = calibrate(moved(flat_quotes(0.1, 0.4, count=1), 0, -85)).table.row(0, named=True)
    assert (fit["status"], fit["recovery_source"]) == ("converged", "capped")
    assert fit["recovery"] < 0.09
    assert fit["rmse"] < 1e-3


def test_a_given_recovery_above_the_prices_is_kept_and_explained():
    fit = calibrate(flat_quotes(5.0, 0.1), recovery=0.4).table.row(0, named=True)
    assert (fit["status"], fit["recovery"], fit["recovery_source"]) == ("poor_fit", 0.4, "given")
    assert "below what the given recovery" in fit["note"]


def test_standard_errors_cover_the_true_recovery():
    rng, exact = np.random.default_rng(0), flat_quotes(0.2, 0.3)
    noisy = [
        exact.with_columns(pl.col("price") + rng.normal(0, 0.7, 10), issuer=k) for k in range(100)
    ]
    fits = commands.calibrate(pl.concat(noisy), "4%").table
    scores = ((fits["recovery"] - 0.3) / fits["recovery_std_error"]).to_numpy()
    assert np.mean(np.abs(scores) < 2) >= 0.9
    assert scores.std() > 0.25


@pytest.mark.parametrize(("row", "by"), [(0, -5), (2, 4), (4, -6), (7, 8), (5, -70)])
def test_one_stale_price_does_not_bend_the_curve(row, by):
    exact = flat_quotes(0.02, 0.4)
    residuals = calibrate(moved(exact, row, by))["residuals"].head(10)
    assert_allclose(residuals["model_price"], exact["price"], atol=abs(by) / 100)
    assert residuals["flag"].str.contains("outlier").fill_null(False).arg_true().to_list() == [row]


def test_a_wide_bid_ask_counts_for_less():
    twins = pl.DataFrame({"coupon": 5, "years": 5, "bid": [97.99, 96.6], "ask": [98.01, 98.6]})
    assert 97.95 < commands.calibrate(twins, "4%")["residuals"]["model_price"][0] < 98


def test_smoothness_flattens_the_curve():
    ragged = flat_quotes(0.03, 0.4).with_columns(
        pl.col("price") + pl.Series([0.0, 0.2, -0.3, 0.4, -0.4] * 2)
    )
    spreads = [
        calibrate(ragged, smoothness=s)["credit"]["hazard"].head(12).std() for s in (0.1, 1e4)
    ]
    assert spreads[1] < spreads[0] / 20


def test_bonds_below_the_government_curve_are_flagged_not_fatal():
    result = calibrate(flat_quotes(-0.002, 0.4), moved(flat_quotes(0.01, 0.4, issuer="B"), 0, 1))
    assert result.table["status"].to_list()[:2] == ["zero_hazard", "converged"]
    assert result["residuals"]["flag"].str.contains("below_government").sum() == 11
    assert (result["credit"]["hazard"].min(), result.failures) == (0, 0)


def test_a_fit_does_not_depend_on_its_batch():
    ragged = moved(flat_quotes(0.2, 0.3), 3, 1.5)
    absurd = flat_quotes(0.1, 0.4, issuer="B").with_columns(price=pl.Series([1e-4, 9e3] * 5))
    alone, together = commands.calibrate(ragged, "4%"), calibrate(ragged, absurd)
    assert_allclose(together["credit"]["hazard"].head(12), alone["credit"]["hazard"], rtol=1e-9)
    assert together.table["status"][1] != "converged"


def test_an_optimiser_that_goes_nowhere_fails_the_fit_and_writes_no_curve():
    result = commands.calibrate(flat_quotes(0.2, 0.3), "4%", optimizer=optax.sgd(0.0))
    assert (result.table["status"][0], result.failures, result["credit"].height) == (
        "not_converged",
        1,
        0,
    )


def test_the_credit_file_reads_back_exactly(tmp_path):
    quotes = moved(flat_quotes(0.2, 0.3, "treasury"), 3, 1.5)
    result = commands.calibrate(quotes, "4%", scheme="treasury", out=tmp_path)
    assert pl.read_csv(tmp_path / "credit.csv")["hazard"].equals(result["credit"]["hazard"])
    prices = commands.price(quotes, "4%", tmp_path / "credit.csv").table
    assert_allclose(prices["clean_price"], result["residuals"]["model_price"], rtol=1e-13)


def test_two_similar_prices_are_not_read_as_an_issuer_in_default():
    cases = itertools.product([4.5, 6.0], [4.5, 5.5], [6, 7], [80.0, 80.5, 82.0])
    rows = [(str(case), *bond) for case in cases for bond in [(case[0], 5, 80.0), case[1:]]]
    pairs = pl.DataFrame(rows, ["issuer", "coupon", "years", "price"], orient="row")
    fits = commands.calibrate(pairs, "4%").table
    assert fits["default_prob_1y"].max() < 0.3
    assert fits.filter(issuer="(4.5, 5.5, 6, 80.0)")["recovery_source"].item() == "unidentified"


def test_lots_of_one_bond_count_once():
    ragged = moved(flat_quotes(0.1, 0.3, count=4), 2, 0.5)
    once, thrice = calibrate(ragged), calibrate(pl.concat([ragged] * 3))
    assert thrice.table.equals(once.table)
    assert thrice["residuals"]["id"].to_list() == [str(row + 1) for row in range(72)]


def test_a_cheaper_lone_bond_is_never_safer():
    prices = [46.0, 43.0, 42.0, 41.0, 40.7, 30.0, 10.0]
    lone = pl.DataFrame({"issuer": range(7), "coupon": 5, "years": 5, "price": prices})
    assert commands.calibrate(lone, "4%").table["default_prob_1y"].is_sorted()


def test_an_assumed_recovery_that_the_prices_rule_out_is_not_kept():
    years = [2, 3, 5, 7, 10, 20, 25, 30]
    prices = [flat_price(8, t, 0.04, 0.045, 0.0, "treasury") - 2 * (t > 15) for t in years]
    quotes = pl.DataFrame({"issuer": "A", "coupon": [8] * 8, "years": years, "price": prices})
    fit = calibrate(quotes, scheme="treasury").table.row(0, named=True)
    assert (fit["recovery_source"], fit["recovery"] < 0.25, fit["rmse"] < 0.5) == (
        "implied",
        True,
        True,
    )


def test_a_warning_on_a_panel_gives_the_date_of_its_quote():
    quotes = flat_quotes(0.02, 0.4).with_columns(id=pl.format("A{}", pl.int_range(10)))
    days = {"2024-04-22": quotes, "2024-04-23": moved(quotes, 4, -15)}
    panel = pl.concat(rows.with_columns(date=pl.lit(day)) for day, rows in days.items())
    warnings = commands.calibrate(panel, "4%").warnings
    assert any(text.startswith("1 quote (A4 on 2024-04-23): the price is far") for text in warnings)
