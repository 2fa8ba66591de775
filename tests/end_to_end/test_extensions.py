"""A user's own scheme and family, through the commands."""

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands
from jaxcredit.calibrate import Family
from jaxcredit.commands.panel import read_panel
from jaxcredit.options.commands import Explain
from tests.support import COUPONS, YEARS, flat_price, flat_quotes, slope

QUOTES = flat_quotes(0.08, 0.25, "treasury")


class WhenDue(jc.Scheme):
    """Recovery of Treasury, written anew."""

    recovery: jax.Array

    def discounts(self, bond, model):
        return bond.discounts(
            lambda t: model.survival_discount(t) + model.paid_when_due(t, self.recovery)
        )

    def default_value(self, bond, model):
        return self.recovery * bond.value(*bond.discounts(model.discount))


class Constant(Family):
    def model(self, parameters, rates):
        return jc.Intensity(rates, jc.FlatCurve(jnp.exp(parameters[0])))

    def bounds(self):
        return np.log([1e-6]), np.log([400.0])

    def start(self, hazards):
        return np.log(np.maximum(hazards, 1e-6))[:, None]


OWN = {"scheme": WhenDue(0.0), "model": Constant()}


def value(rate=0.04, hazard=0.08):
    bonds = zip(COUPONS, YEARS, strict=True)
    return sum(flat_price(*bond, rate, hazard, 0.25, "treasury") for bond in bonds)


@pytest.fixture(scope="module")
def credit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    commands.calibrate(QUOTES, "4%", recovery=0.25, out=folder, **OWN)
    return folder / "credit.csv"


def test_they_are_fitted_stored_and_used_for_greeks(credit):
    assert_allclose(np.exp(pl.read_csv(credit)["x0"]), 0.08, rtol=1e-6)
    totals = commands.risk(QUOTES, "4%", credit, **OWN)["totals"]
    expected = value(), 1e-4 * slope(value, 0.04), 1e-4 * slope(lambda h: value(hazard=h), 0.08)
    assert_allclose(totals.select("value", "dv01", "intensity01").row(0), expected, rtol=1e-6)


def test_they_are_used_for_scenarios(credit):
    stress = pl.DataFrame({"scenario": ["both"], "rate_bp": 100, "hazard_scale": 2})
    pnl = commands.scenario(QUOTES, "4%", credit, scenarios=stress, **OWN).table["pnl"]
    assert_allclose(pnl, value(0.05, 0.16) - value(), rtol=1e-6)


@pytest.mark.parametrize(("missing", "words"), [("scheme", "scheme="), ("model", "model=")])
def test_their_curves_are_refused_without_them(credit, missing, words):
    with pytest.raises(jc.InputError, match=words):
        commands.price(QUOTES, "4%", credit, **OWN | {missing: None})


def test_a_built_in_scheme_keeps_its_name():
    fit = commands.calibrate(QUOTES, "4%", recovery=0.25, scheme=jc.Treasury(0.9))
    assert fit["credit"].select("scheme", "recovery").unique().rows() == [("treasury", 0.25)]


def test_a_curve_is_scaled_from_either_side():
    assert (2 * jc.FlatCurve(0.03)).zero(5.0) == pytest.approx(0.06)


@pytest.mark.parametrize(
    ("method", "wrong", "words"),
    [
        ("bounds", lambda _: (np.ones(1), np.zeros(1)), "lowest values, then the highest"),
        ("start", lambda _, hazards: np.log(hazards), r"shape \(3, 1\)"),
    ],
)
def test_a_mistaken_family_is_named(method, wrong, words):
    with pytest.raises(jc.InputError, match=words):
        commands.calibrate(QUOTES, "4%", model=type("Wrong", (Constant,), {method: wrong})())


def test_a_family_that_the_table_does_not_use_is_refused():
    with pytest.raises(jc.InputError, match="model= has no use"):
        commands.price(
            QUOTES, "4%", pl.DataFrame({"hazard": [0.1], "recovery": 0.4}), model=Constant()
        )


def test_explain_finds_its_dates_in_a_table_of_their_curves():
    days = ["2024-04-22", "2024-04-23"]
    credit = pl.DataFrame({"date": days, "model": "custom", "x0": np.log(0.08), "recovery": 0.25})
    held = pl.DataFrame({"date": days[:1], "coupon": 6, "maturity": "2029-06-15"})
    options = Explain(held, "4%", credit=credit, **OWN)
    assert read_panel(options)[2].astype(str).tolist() == days
