"""Valuing a table again and again, through the tables that an issuer's bonds share."""

import functools

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from benchmarks import market
from benchmarks.numpy_side import NumPyBook
from jaxcredit.commands import File, Portfolio
from jaxcredit.risk import greeks
from tests.instruments.test_bond_features import BOOK, SCHEDULE
from tests.support import TENORS, ZEROS, flat_price, slope

STEPS = [0.7, 3, 8]


def stepped(own, zeros):
    rates, hazard = jc.FlatForwardCurve(TENORS, zeros), jc.HazardCurve(STEPS, own["hazards"])
    return jc.Intensity(rates, hazard), jc.FaceValue(own["recovery"])


def flat(hazard, rate):
    return jc.Intensity(jc.FlatCurve(rate), jc.FlatCurve(hazard)), jc.FaceValue(0.4)


def test_prices_equal_those_of_closed_forms_in_numpy():
    def curves(own, zeros):
        rates = jc.FlatForwardCurve(market.RATE_DAYS / 365, zeros)
        hazard = jc.HazardCurve(market.HAZARD_DAYS / 365, own[0])
        return jc.Intensity(rates, hazard), jc.FaceValue(own[1])

    # Issuers are interleaved, and their 149 bonds do not split evenly among the cores.
    bonds = market.bonds(15)[:-1].sort("coupon")
    portfolio, today = Portfolio(bonds), market.curves(15, 0)
    order = portfolio.issuers["issuer"].cast(int).to_numpy()
    own = today.hazards[order], today.recoveries[order]
    assert_allclose(
        portfolio.price(curves, own, today.zeros), NumPyBook(bonds).price(today), atol=1e-11
    )


def test_tables_change_no_price_for_any_kind_of_instrument_or_hazard():
    swap = pl.DataFrame({"id": ["cds"], "date": BOOK["date"][0], "tenor": "5Y", "coupon_bp": 100})
    issuers = pl.Series(["A", "B", "A", "C", "D"])
    files = File(BOOK.with_columns(issuer=issuers, settle_days=5), schedules=SCHEDULE)
    files = [files, swap.with_columns(issuer=pl.lit("B"))]
    hazards = np.array([[0.02, 0.09, 0.05], [0, 0, 0.3], [12, 1, 0], [365, 365, 365]])
    own = {"hazards": hazards, "recovery": np.array([0.4, 0.2, 0.6, 0.3])}
    inputs, portfolio = (stepped, own, np.array(ZEROS)), Portfolio(files)
    assert_allclose(portfolio.price(*inputs), portfolio.map(jc.price, *inputs), atol=1e-10)


def test_any_function_of_a_bond():
    portfolio = Portfolio(pl.DataFrame({"issuer": ["A", "B"], "coupon": [6, 9], "years": [3, 4]}))
    expected = [flat_price(6, 3, 0.04, 0.01, 0.4), flat_price(9, 4, 0.04, 0.2, 0.4)]
    hazards = np.array([0.01, 0.2])
    assert_allclose(portfolio.map(greeks, flat, hazards, 0.04).value, expected, rtol=1e-13)
    assert_allclose(portfolio.price(flat, hazards, 0.04), expected, rtol=1e-13)


def test_bad_rows_and_shapes_are_refused(caplog):
    bonds = pl.DataFrame({"issuer": ["A", "B"], "coupon": [0.06, 0.09], "years": [3, 4]})
    with pytest.raises(jc.InputError, match=r"each of the 2 issuers; got the shape \(1,\)"):
        Portfolio(bonds).price(flat, np.array([0.01]), 0.04)
    assert "coupon" in caplog.text
    with pytest.raises(jc.InputError, match="years"):
        Portfolio(bonds.with_columns(years=pl.Series([3, -4])))


@pytest.mark.parametrize(
    ("function", "own", "common", "words"),
    [
        (flat, [0.01, 0.2], 0.04, "not lists"),
        (flat, np.array([0.01, np.nan]), 0.04, "missing"),
        (flat, np.array([0.01, 0.2]), "4%", "take numbers"),
        (flat, np.array([0.01, 0.2]), np.array([0.04, 0.04]), "one issuer's"),
        (lambda *inputs: flat(*inputs)[::-1], np.zeros(2), 0.04, "a model and a scheme"),
        (lambda w, _: (flat(0.1, 0.1)[0], jc.FaceValue(w)), np.array([0.4, 40]), None, "decimal"),
    ],
)
def test_mistakes_in_the_market_are_named(function, own, common, words):
    portfolio = Portfolio(pl.DataFrame({"issuer": ["A", "B"], "coupon": [6, 9], "years": [3, 4]}))
    with pytest.raises(jc.InputError, match=words):
        portfolio.price(function, own, common)


@jax.numpy_rank_promotion("allow")
@pytest.mark.parametrize("length", [2, 3, 32])
def test_a_vector_of_rates_is_not_taken_for_one_for_each_coupon(length):
    bond, several = jc.bullet(0.06, 1), np.linspace(0.03, 0.04, length)
    with pytest.raises(jc.InputError, match="vmap"):
        jc.price(bond, flat(0.02, several)[0], jc.Treasury(0.4))
    with pytest.raises(jc.InputError, match="vmap"):
        jc.price(bond, flat(0.02, 0.03)[0], jc.Treasury(several))
    with pytest.raises(jc.InputError, match="vmap"):
        jc.z_spread(bond, 99.0, jc.FlatCurve(several))


def test_it_works_under_jit_grad_and_vmap():
    portfolio = Portfolio(
        pl.DataFrame({"issuer": ["A", "B", "A"], "coupon": [6, 9, 3], "years": [3, 4, 20]})
    )
    hazards = np.array([0.01, 0.2])

    def textbook(hazards, rate):
        return sum(
            flat_price(c, t, rate, hazards[k], 0.4)
            for c, t, k in [(6, 3, 0), (9, 4, 1), (3, 20, 0)]
        )

    expected = [
        slope(lambda t, u=unit: textbook(hazards + t * u[:2], 0.04 + t * u[2]), 0.0)
        for unit in np.eye(3)
    ]
    for prices in (portfolio.price, functools.partial(portfolio.map, jc.price)):
        slopes = jax.jit(jax.grad(lambda *inputs, f=prices: f(flat, *inputs).sum(), (0, 1)))(
            hazards, 0.04
        )
        assert_allclose(np.append(*slopes), expected, rtol=1e-8)
    rates = np.array([0.03, 0.05])
    values = jax.vmap(lambda rate: portfolio.price(flat, hazards, rate).sum())(rates)
    assert_allclose(values, [textbook(hazards, rate) for rate in rates], rtol=1e-13)
    assert portfolio.price(flat, hazards, 0.04).sum() == pytest.approx(textbook(hazards, 0.04))
