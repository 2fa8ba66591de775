import dataclasses

import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxcredit as jc
from jaxcredit import commands
from jaxcredit.engine.compilation import Kernel
from jaxcredit.risk import greeks
from tests.support import DATA, MODEL, RATES, SCHEMES, flat_price, slope

FOLDER = DATA / "cir"
FACTORS = [0.3, 0.8], [0.05, 0.04], [0.1, 0.2], [0.03, 0.06]
BOND = jc.bullet(0.08, 5, 1)
price = Kernel(jc.price)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_reference_prices(scheme):
    result = commands.price(FOLDER / "bonds.csv", None, FOLDER / "credit.csv", scheme=scheme)
    expected = pl.read_csv(FOLDER / "expected.csv").filter(scheme=scheme)
    assert result.table["id"].to_list() == expected["id"].to_list()
    assert_allclose(result.table["dirty_price"], expected["dirty_price"], rtol=0, atol=1e-6)
    assert result["skipped"]["reason"].str.contains("not affine").sum() == 8 - expected.height
    assert all(
        any(word in warning for warning in result.warnings) for word in ("Feller", "turns negative")
    )


def test_risk_gives_every_parameter_of_cir():
    bonds, credit = (
        pl.read_csv(FOLDER / "bonds.csv").head(6),
        pl.read_csv(FOLDER / "credit.csv").head(3),
    )
    result = commands.risk(bonds, None, credit)
    found = result["parameters"].pivot("parameter", index="id", values="sensitivity").drop("id")
    assert set(found.columns) == set(credit.columns) - {"issuer", "model"}
    for column in found:
        up, down = (
            commands.price(bonds, None, credit.with_columns(pl.col(column.name) + move)).table[
                "dirty_price"
            ]
            for move in (1e-5, -1e-5)
        )
        assert_allclose(column, (up - down) / 2e-5, rtol=1e-6, err_msg=column.name)
    assert_allclose(result.table["intensity01"], 1e-4 * found["hazard_base"])
    assert_allclose(result.table["recovery01"], 0.01 * found["recovery"])
    recovery_now = 0.24 + 0.245 * np.exp(-(0.031 - 0.107 * 0.05))
    assert_allclose(result.table["jump_to_default"][0], 100 * recovery_now - 100.35777581)
    assert_allclose(result["rate_ladder_totals"]["dv01"].sum(), result["totals"]["dv01"][0])


def test_models_mix_in_one_file_and_only_cir_needs_no_curve():
    flat = pl.DataFrame({"issuer": ["flat"], "hazard": 0.02, "recovery": 0.4})
    credit = pl.concat([pl.read_csv(FOLDER / "credit.csv"), flat], how="diagonal")
    bonds = pl.DataFrame({"issuer": ["flat", "high_yield"], "coupon": 8, "years": 2})
    expected = [flat_price(8, 2, 0.04, 0.02, 0.4), 99.46188006]
    assert_allclose(commands.price(bonds, "4%", credit).table["dirty_price"], expected)
    assert "give --curve" in commands.price(bonds, None, credit)["skipped"]["reason"].item()


@pytest.mark.parametrize(
    "scheme",
    [jc.FaceValue(jc.ExponentialRecovery(0.2, 0.3)), jc.Treasury(0.4), jc.MarketValue(0.4)],
)
def test_the_general_engine_agrees_with_the_closed_form(scheme):
    general, closed = jc.jump_model(*FACTORS, 0.0, 0.1, 0.5), jc.square_root_model(*FACTORS, 0.5)
    assert_allclose(price(BOND, general, scheme), price(BOND, closed, scheme), rtol=0, atol=1e-8)


def test_the_closed_form_holds_where_its_root_is_imaginary_and_is_nan_once_infinite():
    general, closed = (
        jc.jump_model(*FACTORS, 0.0, 0.1).process,
        jc.square_root_model(*FACTORS).process,
    )
    arguments = 3.0, jnp.array([-8.0, 1.0]), jnp.array([0.5, -1.0]), 0.3, jnp.array([1.0, 2.0])
    assert_allclose(
        closed.extended_transform(*arguments), general.extended_transform(*arguments), rtol=1e-8
    )
    assert np.isnan(closed.transform(40.0, arguments[1]))


def test_too_few_steps_give_nan_and_more_give_the_answer():
    stiff = ([20.0, 0.8], *FACTORS[1:])
    process, ones = jc.jump_model(*stiff, 0.0, 0.1).process, jnp.ones(2)
    assert np.isnan(process.transform(30.0, ones))
    expected = jc.square_root_model(*stiff).process.transform(30.0, ones)
    assert_allclose(dataclasses.replace(process, steps=1024).transform(30.0, ones), expected)


def test_vasicek_matches_its_textbook_formula():
    model, t = jc.vasicek_model([0.3, 0.3], [0.05, 0.02], [0.01, 0.02], [0.03, 0.04], -0.5), 12.0
    # At one speed of reversion, the sum of the two factors is itself a Vasicek process.
    variance, b = 0.01**2 + 0.02**2 - 0.01 * 0.02, (1 - np.exp(-0.3 * t)) / 0.3
    expected = (0.07 - variance / (2 * 0.3**2)) * (b - t) - variance * b**2 / (4 * 0.3) - b * 0.07
    assert_allclose(np.log(model.survival_discount(t)), expected, rtol=1e-10)


def test_coefficients_may_depend_on_time():
    process = jc.JumpDiffusion(
        [0.02], lambda t: 0.004 * t[None], [[0.0]], lambda t: 1e-4 * t[None, None]
    )
    model = jc.Affine(process, lambda t: (1 + t / 10)[None], [0.0])

    def weight(u):
        return 5 - u + (25 - u**2) / 20

    expected = (
        -0.02 * weight(0)
        + quad(lambda u: -0.004 * u * weight(u) + 0.5e-4 * u * weight(u) ** 2, 0, 5)[0]
    )
    assert_allclose(np.log(Kernel(jc.Affine.discount)(model, 5.0)), expected, rtol=1e-10)


SIMULATED = {name: rest for name, *rest in pl.read_csv(DATA / "affine_simulated.csv").rows()}


def assert_within_sampling_error(value, case):
    mean, error = SIMULATED[case]
    assert abs(value - mean) < 3.5 * error


@pytest.mark.slow
def test_the_jump_model_agrees_with_a_simulation():
    model = jc.jump_model(*FACTORS, 0.4, 0.15, 0.5)
    built = jc.AffineRecovery(-0.5, [-4.0, -1.0]), jc.LaplaceGammaRecovery(2.0, 0.5)
    assert_within_sampling_error(price(BOND, model, jc.FaceValue(built[0])), "jump_affine")
    assert_within_sampling_error(price(BOND, model, jc.FaceValue(built[1])), "jump_gamma")
    assert_within_sampling_error(price(BOND, model, jc.Treasury(built[0])), "jump_treasury")
    assert_within_sampling_error(
        price(BOND, model, jc.FaceValue(built[0], pay_times=[1.5, 4])), "jump_listed_times"
    )
    assert (
        abs(
            price(BOND, jc.jump_model(*FACTORS, 0.0, 0.15, 0.5), jc.FaceValue(built[0]))
            - SIMULATED["jump_affine"][0]
        )
        > 5
    )


def test_the_three_factor_model_agrees_with_a_simulation():
    model = jc.three_factor_model(
        [0.6, 0.2, 0.4],
        [0.08, 0.5],
        [0.03, 0.02, 0.1],
        [0.02, 0.05, 0.3],
        0.05,
        [-0.2, 0.3, 0.2],
        [0.5, -0.6],
    )
    assert_within_sampling_error(
        price(BOND, model, jc.FaceValue(jc.ExponentialRecovery(0.2, 0.3))), "three_factor"
    )


def test_a_shift_fits_todays_curves_exactly():
    t = np.array([0.1, 1.0, 7.7, 40.0])
    model = jc.square_root_model(*FACTORS, 0.5).fitted_to(RATES, MODEL.hazard)
    assert_allclose(model.discount(t), MODEL.discount(t), rtol=1e-13)
    assert_allclose(model.survival_discount(t), MODEL.survival_discount(t), rtol=1e-13)
    # With rates and hazard independent, the two curves settle the payment at default as well.
    independent = jc.square_root_model(*FACTORS).fitted_to(RATES, MODEL.hazard)
    scheme = jc.FaceValue(0.4, claim_accrued=True)
    assert_allclose(price(BOND, independent, scheme), price(BOND, MODEL, scheme), rtol=1e-12)


def test_greeks_of_the_general_engine_match_differences():
    model, scheme = jc.jump_model(*FACTORS, 0.4, 0.15, 0.5), jc.FaceValue(0.4)
    found = Kernel(greeks)(BOND, model, scheme)

    def value(rate, hazard):
        return price(
            BOND, model.shifted(jc.FlatCurve(1e-4 * rate), jc.FlatCurve(1e-4 * hazard)), scheme
        )

    assert_allclose(found.dv01, slope(lambda bp: value(bp, 0), 0, 1), rtol=1e-8)
    assert_allclose(found.intensity01, slope(lambda bp: value(0, bp), 0, 1), rtol=1e-8)
    assert_allclose(found.gamma_rate, value(1, 0) - 2 * value(0, 0) + value(-1, 0), rtol=1e-5)


def test_a_constant_recovery_still_has_a_sensitivity_to_its_extra_part():
    result = commands.risk(pl.read_csv(FOLDER / "bonds.csv").tail(6), None, FOLDER / "credit.csv")
    found = dict(
        result["parameters"]
        .filter(id="constant_recovery-10")
        .select("parameter", "sensitivity")
        .rows()
    )
    assert 0.8 * found["recovery"] < found["recovery_extra"] < np.exp(-0.06) * found["recovery"]
