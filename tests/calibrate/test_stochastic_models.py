import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands, examples
from tests.support import DATA

FIRMS = pl.read_csv(DATA / "first_passage" / "credit.csv").tail(4)
BONDS = pl.DataFrame({"coupon": [4.5, 8, 12]}, strict=False).join(
    pl.DataFrame({"years": [1, 2, 5, 10, 20]}), how="cross"
)


def fitted(result, column="value"):
    return result["fitted_parameters"].pivot("parameter", index="issuer", values=column)


def quotes(credit, curve, bonds=BONDS, **options):
    bonds = credit.select("issuer").join(bonds, how="cross")
    return bonds.with_columns(
        price=commands.price(bonds, curve, credit, **options).table["clean_price"]
    )


def cir_curve(kappa, theta, sigma, rate):
    """Return zero rates by the formula of Cox, Ingersoll and Ross."""
    t, gamma = np.array([0.5, 1, 2, 3, 5, 7, 10, 20, 30]), np.sqrt(kappa**2 + 2 * sigma**2)
    denominator = (gamma + kappa) * np.expm1(gamma * t) + 2 * gamma
    level = (
        2
        * kappa
        * theta
        / sigma**2
        * np.log(2 * gamma * np.exp((gamma + kappa) * t / 2) / denominator)
    )
    return pl.DataFrame(
        {"tenor": t, "zero": 100 * (rate * 2 * np.expm1(gamma * t) / denominator - level) / t}
    )


def test_first_passage_comes_back_from_the_reference_prices():
    prices = pl.read_csv(DATA / "first_passage" / "table_iii.csv").filter(scheme="face_value")
    bonds = (
        pl.read_csv(DATA / "first_passage" / "bonds.csv")
        .join(prices, on="id")
        .join(FIRMS, on="issuer", how="semi")
    )
    result = commands.calibrate(
        bonds.with_columns(price="dirty_price"), "8%", model="first_passage", recovery="implied"
    )
    found = FIRMS.select("issuer").join(result["credit"], on="issuer", maintain_order="left")
    for name in ("leverage", "asset_vol", "recovery"):
        assert_allclose(found[name], FIRMS[name], atol=1e-4)
    assert fitted(result, "status").row(0)[1:] == (
        "identified",
        "identified",
        "held",
        "held",
        "identified",
    )


@pytest.mark.slow
def test_first_passage_runs_on_a_curve_with_a_report(tmp_path):
    curve = DATA / "first_passage" / "curve_humped.csv"
    firms = FIRMS.tail(2)
    bonds = quotes(firms, curve, paths=0, bonds=BONDS.filter(pl.col("years") < 10))
    result = commands.run(bonds, curve, model="first_passage", recovery=0.5131, out=tmp_path)
    assert_allclose(
        fitted(result).select("leverage", "asset_vol"),
        firms.select("leverage", "asset_vol"),
        atol=1e-4,
    )
    assert_allclose(result["prices"]["clean_price"], result["residuals"]["model_price"], rtol=1e-10)
    assert (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_one_bond_cannot_identify_a_firm():
    result = commands.calibrate(quotes(FIRMS, "8%").tail(1), "8%", model="first_passage")
    assert fitted(result, "status")["asset_vol"].item() == "poorly_identified"
    assert any("asset_vol is poorly identified" in warning for warning in result.warnings)
    assert result.table["rmse"].item() < 1e-3


@pytest.mark.slow
def test_cir_comes_back_in_two_stages_within_its_constraints():
    truth = pl.read_csv(DATA / "cir" / "credit.csv").tail(2)
    result = commands.calibrate(
        quotes(truth, None), cir_curve(0.3, 0.05, 0.1, 0.03), model="cir", recovery="implied"
    )
    found, errors = fitted(result), fitted(result, "std_error")
    assert_allclose(
        found.select("kappa", "theta", "sigma", "short_rate").row(0),
        [0.3, 0.05, 0.1, 0.03],
        rtol=1e-6,
    )
    assert_allclose(found.select("hazard_base", "hazard_slope"), [[0.06, 0.8]] * 2, rtol=0.01)
    assert_allclose(result.table["recovery"], [0.2 + 0.3 * np.exp(-0.084), 0.4], atol=1e-3)
    for name in ("recovery", "recovery_extra"):
        assert ((found[name] - truth[name]).abs() < errors[name]).all()
        assert found[name].min() >= 0
    assert_allclose(result["residuals"]["residual"], 0, atol=1e-3)


@pytest.mark.slow
def test_noisy_prices_cannot_split_the_recovery_and_say_so():
    exact = quotes(pl.read_csv(DATA / "cir" / "credit.csv").tail(2), None)
    noisy = exact.with_columns(
        pl.col("price") + np.random.default_rng(0).normal(0, 0.2, exact.height)
    )
    result = commands.calibrate(
        noisy, cir_curve(0.3, 0.05, 0.1, 0.03), model="cir", recovery="implied"
    )
    assert set(fitted(result, "status")["recovery_extra"]) == {"poorly_identified"}
    assert (result["credit"]["recovery"] + result["credit"]["recovery_extra"]).max() <= 1
    prices = commands.price(noisy, None, result["credit"]).table["clean_price"]
    assert_allclose(prices, result["residuals"]["model_price"], rtol=1e-12)


@pytest.mark.parametrize(
    ("curve", "options", "message"),
    [
        ("-1%", {"model": "cir"}, "no negative rates"),
        ("8%", {"model": "first_passage", "scheme": "market_value"}, "no meaning"),
    ],
)
def test_what_cannot_be_fitted_says_why(curve, options, message):
    with pytest.raises(jc.InputError, match=message):
        commands.calibrate(BONDS.with_columns(price=90), curve, **options)


@pytest.mark.slow
def test_a_poor_fit_does_not_claim_a_precise_recovery():
    fit = commands.calibrate(*examples.FILES["worldcom"], date="2002-06-18", model="cir").table
    assert (fit["recovery_source"].item(), fit["rmse"].item() < 2) == ("implied", True)
    assert fit["recovery_std_error"].item() > 0.005


@pytest.mark.slow
def test_a_seniority_that_shares_a_hazard_is_stored_with_the_recovery_that_was_fitted():
    curve, rates = cir_curve(0.3, 0.05, 0.1, 0.03), {"kappa": 0.3, "theta": 0.05, "sigma": 0.1}
    senior = pl.DataFrame({"issuer": ["A"], "model": "cir", "short_rate": 0.03, **rates})
    senior = senior.with_columns(
        hazard_base=0.1,
        hazard_slope=0.5,
        recovery=0.2,
        recovery_extra=0.3,
        seniority=pl.lit("Senior"),
    )
    junior = quotes(senior.with_columns(recovery=0.1, recovery_extra=0.0), None)
    junior = junior.with_columns(seniority=pl.lit("Sub"))
    book = pl.concat([quotes(senior, None).with_columns(seniority=pl.lit("Senior")), junior])
    fit = commands.calibrate(book, curve, model="cir", recovery="implied", share_hazard=True)
    repriced = commands.price(book, None, fit["credit"]).table["clean_price"]
    assert fit["credit"]["recovery_extra"][0] > 0.05
    assert_allclose(repriced, fit["residuals"]["model_price"], atol=1e-8)
