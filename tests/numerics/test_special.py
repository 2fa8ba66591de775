import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.integrate import quad

from jaxcredit.numerics.linear import invert
from jaxcredit.numerics.special import chi_squared_quantile, mean_decay, mills_ratio, series_exp


def test_the_exponential_is_numpy_s_to_rounding():
    x = np.random.default_rng(0).uniform(-1, 1, 30_000) * np.resize([1e-3, 2, 708], 30_000)
    assert_allclose(series_exp(x), np.exp(x), rtol=7e-16)
    assert_allclose(jax.vmap(jax.hessian(series_exp))(x[:30]), np.exp(x[:30]), rtol=7e-16)


def test_the_exponential_at_its_limits():
    x = np.array([-np.inf, -1e300, -746, 0, 710, 1e300, np.inf, np.nan])
    assert_array_equal(series_exp(x), [0, 0, 0, 1, np.inf, np.inf, np.inf, np.nan])


@pytest.mark.parametrize("power", [0, 1, 2])
def test_mean_decay_on_both_sides_of_its_series(power):
    gaps = np.array([0, 1e-9, -0.029, 0.029, 0.031, 0.24, 0.26, -3, 40])
    expected = [quad(lambda u, g=g: u**power * np.exp(-u * g), 0, 1)[0] for g in gaps]
    assert_allclose(mean_decay(gaps, power), expected, rtol=1e-12)


def test_inverting_a_matrix():
    matrix = np.random.default_rng(0).normal(size=(6, 6)) + 5 * np.eye(6)
    assert_allclose(invert(matrix), np.linalg.inv(matrix), atol=1e-14)


@pytest.mark.parametrize("share", [0.05, 0.95])
def test_chi_squared_quantiles_are_scipy_s(share):
    freedom = np.geomspace(1, 1e6, 999)
    assert_allclose(chi_squared_quantile(share, freedom), stats.chi2.ppf(share, freedom), rtol=1e-7)


def test_mills_ratio_is_scipy_s_from_zero_to_the_far_tail():
    x = np.append(np.linspace(0, 40, 997), np.geomspace(40, 1e9, 100))
    assert_allclose(mills_ratio(x), np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2)), rtol=3e-14)
