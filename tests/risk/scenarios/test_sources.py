"""Stress, historical and simulated scenarios, against pricing each one alone and closed forms."""

import datetime
import json
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxcredit as jc
from jaxcredit import commands, examples
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.io.readers.positions import read_positions
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.risk import Dynamics
from jaxcredit.risk.scenarios.tail import tail
from tests.support import DATA, flat_price

DAY = datetime.date(2024, 4, 19)
TENORS, ZEROS = [1, 2, 5, 10, 30], np.array([5.0, 4.7, 4.4, 4.3, 4.5])
STEPS, HAZARDS = [1, 3, 7], {"A": np.array([0.01, 0.02, 0.03]), "B": np.array([0.2, 0.1, 0.003])}
BOOK = pl.DataFrame(
    [
        ("a1", "A", "Energy", 5.0, "2031-02-15", None, 2e6),
        ("a2", "A", "Retail", 8.0, "2044-08-31", None, -5e5),
        ("b1", "B", "Energy", 9.0, "2027-11-01", None, 1e6),
        ("b2", "B", "Retail", None, "2029-06-20", 500, 7e5),
    ],
    ["id", "issuer", "sector", "coupon", "maturity", "coupon_bp", "notional"],
    orient="row",
).with_columns(date=DAY)
STILL = Dynamics(rate_vol_bp=0, spread_vol=0, recovery_sensitivity=0)


def curve(zeros=ZEROS):
    return pl.DataFrame({"tenor": TENORS, "zero": zeros})


def credit(hazards=HAZARDS, recovery=(0.4, 0.3)):
    return pl.concat(
        pl.DataFrame({"issuer": name, "years": STEPS, "hazard": row, "recovery": float(w)})
        for (name, row), w in zip(hazards.items(), recovery, strict=True)
    ).with_columns(allow_negative=True)


def values(zeros=ZEROS, hazards=HAZARDS, recovery=(0.4, 0.3)):
    prices = commands.price(BOOK, curve(zeros), credit(hazards, recovery)).table["dirty_price"]
    return (
        np.where(BOOK["coupon"].is_null(), 100 - prices, prices) * BOOK["notional"].to_numpy() / 100
    )


@pytest.mark.slow
def test_each_stress_equals_pricing_its_inputs_alone(write):
    table = write(
        "stress.csv",
        """scenario,issuer,sector,tenor,rate_bp,hazard_bp,spread_bp,hazard_scale,recovery_shift,default
        nothing,,,,0,,,,,
        rates,,,,75,,,,,
        one node,,,5Y,40,,,,,
        one node,b,,3Y,,300,,,,
        twist,,,2Y,-30,,,,,
        twist,,,10Y,50,,,,,
        floored,,,,,-150,,0.5,,
        hazards,A,,,,200,,,-0.1,
        energy,,Energy,,25,,,2,,
        failure,B,,,,,,,-0.5,true
        failure,A,,,,,,,0.9,""",
    )
    a, b = HAZARDS.values()
    energy = (BOOK["sector"] == "Energy").to_numpy()
    expected = {
        "nothing": values(),
        "rates": values(ZEROS + 0.75),
        "one node": values(ZEROS + np.eye(5)[2] * 0.4, {"A": a, "B": b + np.eye(3)[1] * 0.03}),
        "twist": values(ZEROS + np.array([-0.3, -0.3, 0, 0.5, 0.5])),
        "floored": values(hazards={k: np.maximum(h / 2 - 0.015, 0) for k, h in HAZARDS.items()}),
        "hazards": values(hazards={"A": a + 0.02, "B": b}, recovery=(0.3, 0.3)),
        "energy": np.where(energy, values(ZEROS + 0.25, {"A": 2 * a, "B": 2 * b}), values()),
        "failure": np.r_[values(recovery=(1, 0.3))[:2], 0, 7e5 * (1 - 0.05 * 31 / 360)],
    }
    result = commands.scenario(BOOK, curve(), credit(), scenarios=table)
    assert (result.table["scenario"].to_list(), result.warnings) == (list(expected), [])
    for name, pnl in result.table["scenario", "pnl"].rows():
        assert pnl == pytest.approx((expected[name] - values()).sum(), rel=1e-9, abs=0)
        by_position = result["position_pnl"].filter(scenario=name)["pnl"]
        assert_allclose(by_position, expected[name] - values(), rtol=1e-9, atol=1e-7)

    risk = commands.risk(BOOK, curve(), credit()).table
    assert result.table["greeks_pnl"][1] == pytest.approx(75 * risk["dv01"].sum(), rel=1e-10)
    assert result.table["defaults"].to_list() == [0] * 7 + [2]
    assert result["worst"]["scenario"][0] == "energy"


def test_history_adds_past_changes_in_both_panels_to_today():
    rng, days = (
        np.random.default_rng(1),
        pl.date_range(datetime.date(2024, 4, 15), datetime.date(2024, 4, 22), eager=True),
    )
    zeros = ZEROS + rng.normal(0, 0.1, (8, 5))
    hazards = [{k: h * rng.uniform(0.1, 3, 3) for k, h in HAZARDS.items()} for _ in days]
    recovery = rng.uniform(0.3, 0.5, (8, 2))
    curves = pl.concat(curve(z).with_columns(date=day) for z, day in zip(zeros, days, strict=True))
    panel = pl.concat(
        credit(*state).with_columns(date=day)
        for day, *state in zip(days, hazards, recovery, strict=True)
    )
    panel = panel.filter((pl.col("issuer") == "A") | (pl.col("date") != days[0]))

    result = commands.scenario(BOOK, curves, panel, history=True, horizon="2D")
    assert result.table["scenario"].to_list() == ["2024-04-17", "2024-04-18", "2024-04-19"]
    assert "where B had no hazard curve" in result.warnings[0]
    for k, pnl in enumerate(result.table["pnl"]):
        moved = {}
        for index, name in enumerate("AB"):
            before, later = (hazards[day][name] * (1 - recovery[day, index]) for day in (k, k + 2))
            change = (later - before) / (1 - recovery[4, index]) * (name == "A" or k > 0)
            exposure = np.cumsum((hazards[4][name] + change) * [1, 2, 4]).clip(0)
            moved[name] = (np.diff(exposure, prepend=0) / [1, 2, 4]).clip([-np.inf, -np.inf, 0])
        after = values(zeros[4] + zeros[k + 2] - zeros[k], moved, recovery[4])
        assert pnl == pytest.approx(
            (after - values(zeros[4], hazards[4], recovery[4])).sum(), rel=1e-9
        )


def test_worldcoms_crash_is_a_loss_even_as_its_fitted_recovery_jumps():
    bonds, treasury = examples.FILES["worldcom"]
    panel = commands.calibrate(bonds, treasury)["credit"]
    pnl = dict(
        commands.scenario(bonds, treasury, panel, history=True, date="2002-05-31")
        .table["scenario", "pnl"]
        .rows()
    )
    # The mean price fell from 86 to 51 in April, and rose by 5 in May.
    assert pnl["2002-04-30"] < -1e6 < 0 < pnl["2002-05-31"]


def test_a_stress_selects_by_the_vendors_headers_too():
    book = BOOK.rename({"issuer": "Ticker"})
    stress = pl.DataFrame({"scenario": ["x"], "Ticker": "B", "date": "2008-09-15", "default": True})
    assert (
        commands.scenario(book, curve(), credit(), scenarios=stress).table["defaults"].item() == 2
    )


@pytest.mark.slow
def test_a_historical_var_of_a_high_yield_fund(market):
    fund, treasury = market / "us_high_yield_2023.csv", market / "curves/us_treasury_1990-2024.csv"
    flat = pl.DataFrame({"hazard": [0.06], "recovery": 0.4})
    result = commands.scenario(fund, treasury, flat, history=True, window=250)
    assert result.table["scenario"][-1] == "2023-05-11"
    assert any("only rates move" in warning for warning in result.warnings)
    published = pl.read_csv(treasury).with_columns(pl.col("Date").str.to_date("%m/%d/%y"))
    moves = (
        published.filter(pl.col("Date") <= datetime.date(2023, 5, 11)).sort("Date")["5 Yr"].diff()
    )
    assert np.corrcoef(moves[-250:], result.table["pnl"])[0, 1] < -0.98
    assert_allclose(
        result.table["greeks_pnl"], result.table["pnl"], atol=0.02 * result.table["pnl"].abs().max()
    )
    assert result["summary"]["var"][1] == -result.table["pnl"].sort()[2]


@pytest.fixture(scope="module")
def pool():
    """Alike issuers, with a probability of default of 5% in a year."""
    bonds = pl.DataFrame({"issuer": np.arange(256), "coupon": 6, "years": 2})
    table = pl.DataFrame({"hazard": [-np.log(0.95)], "recovery": 0.4})
    return lambda count, **changes: commands.scenario(
        bonds, "4%", table, simulate=count, carry=False, dynamics=Dynamics(**vars(STILL) | changes)
    )


def test_default_losses_match_the_large_portfolio_formula(pool):
    """Vasicek's loss at each factor value, with the binomial spread of a pool of this size."""
    count, result = 6000, pool(6000)
    loss = flat_price(6, 2, 0.04, -np.log(0.95), 0.4) - 40
    assert_allclose(result.table["pnl"], -loss * result.table["defaults"], rtol=1e-9)
    factor, weights = np.polynomial.hermite_e.hermegauss(150)
    given = stats.norm.cdf((stats.norm.ppf(0.05) + np.sqrt(0.2) * factor) / np.sqrt(0.8))
    for most in (2, 10, 25, 50, 70):
        share = weights @ stats.binom.cdf(most, 256, given) / weights.sum()
        found = (result.table["defaults"] <= most).mean()
        assert abs(found - share) < 3 * np.sqrt(share * (1 - share) / count)
    limit = (
        256
        * loss
        * stats.norm.cdf(
            (stats.norm.ppf(0.05) + np.sqrt(0.2) * stats.norm.ppf(0.99)) / np.sqrt(0.8)
        )
    )
    row = result["summary"].row(1, named=True)
    assert row["var_low"] < limit < row["var_high"]
    assert row["measure"].startswith("risk-neutral")


def test_the_student_copula_keeps_default_probability_and_mean_recovery(pool):
    table = pool(6000, copula="student", degrees_of_freedom=4, recovery_sensitivity=0.5).table
    defaults = table["defaults"].to_numpy()
    assert abs(defaults.mean() / 256 - 0.05) < 3 * defaults.std() / 256 / np.sqrt(6000)
    c = stats.t.ppf(0.05, 4)
    both = integrate.quad(
        lambda v: (
            stats.chi2.pdf(v, 4)
            * stats.multivariate_normal.cdf([c * np.sqrt(v / 4)] * 2, cov=[[1, 0.2], [0.2, 1]])
        ),
        0,
        40,
    )[0]
    pairs = defaults * (defaults - 1) / (256 * 255)
    assert abs(pairs.mean() - both) < 3 * pairs.std() / np.sqrt(6000)

    recovered = (
        table["pnl"].to_numpy() + defaults * flat_price(6, 2, 0.04, -np.log(0.95), 0.4)
    ) / 100
    excess = recovered - 0.4 * defaults
    assert abs(excess.mean()) < 3 * excess.std() / np.sqrt(6000)
    assert recovered[defaults > 50].sum() / defaults[defaults > 50].sum() < 0.37


def test_simulated_rates_and_spreads_have_their_stated_deviation_and_correlation(pool):
    rates, spreads = (
        pool(2000, default_scale=0, **on).table["greeks_pnl"]
        for on in ({"rate_vol_bp": 100}, {"spread_vol": 0.1})
    )
    hazard = -np.log(0.95)
    by_rate = (
        (flat_price(6, 2, 0.0401, hazard, 0.4) - flat_price(6, 2, 0.04, hazard, 0.4)) * 256 * 100
    )
    by_hazard = (
        (flat_price(6, 2, 0.04, 1.001 * hazard, 0.4) - flat_price(6, 2, 0.04, hazard, 0.4))
        * 256
        * 100
    )
    assert rates.std() == pytest.approx(-by_rate, rel=0.05)
    assert spreads.std() == pytest.approx(-by_hazard * np.sqrt(0.5), rel=0.05)
    assert np.corrcoef(rates, spreads)[0, 1] == pytest.approx(-0.3, abs=0.06)


def test_contributions_add_up_and_reach_the_report(tmp_path):
    book = BOOK.with_columns(currency=pl.Series(["USD", "USD", "EUR", "EUR"]))
    result = commands.scenario(book, curve(), credit(), simulate=1000, out=tmp_path)
    for name in ("contributions", "issuer_contributions"):
        sums = result[name].group_by("currency", "level_pct").agg(pl.col("var", "es").sum())
        joined = result["summary"].join(sums, ["currency", "level_pct"])
        assert joined.height == 4
        assert_allclose(joined["var", "es"], joined["var_right", "es_right"], rtol=1e-10)
    page = (tmp_path / "report.html").read_text("utf-8")
    drawn = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["scenarios"]
    assert [
        (b["currency"], sum(b["bins"]["counts"]), b["issuers"][0]["issuer"]) for b in drawn
    ] == [("USD", 1000, "A"), ("EUR", 1000, "B")]


def test_confidence_intervals_cover_the_true_var_and_shortfall():
    rng, var = np.random.default_rng(0), stats.norm.ppf(0.95)
    found = pl.DataFrame([tail(rng.normal(size=2000), 0.95, 2000).measures for _ in range(400)])
    for name, truth in [("var", float(var)), ("es", float(stats.norm.pdf(var) / 0.05))]:
        held = ((found[f"{name}_low"] < truth) & (truth < found[f"{name}_high"])).mean()
        assert 0.92 < held < (0.985 if name == "var" else 1)
    # The shortfall's allows for a heavier tail than this one, at the cost of some width.
    assert (found["es_high"] - found["es_low"]).mean() < 1.4 * 2 * 1.96 * found["es"].std()
    few = tail(np.arange(1.0, 11), 0.85, None).measures
    assert (few["var"], few["es"]) == (9, pytest.approx((10 + 0.5 * 9) / 1.5))


def test_the_reverse_stress_loses_the_amount_and_is_the_nearest_that_does():
    result = commands.scenario(BOOK, curve(), credit(), reverse=2e5)
    replayed = commands.scenario(BOOK, curve(), credit(), scenarios=result["reverse_scenario"])
    assert replayed.table["pnl"].item() == pytest.approx(-2e5, rel=1e-6)

    # With one zero-coupon bond and rates alone, the answer is a move of its own zero rate.
    zero = pl.DataFrame({"coupon": [0], "years": 10, "default_free": True})
    alone = commands.scenario(zero, "4%", credit(), reverse=10.0, dynamics=Dynamics(rate_vol_bp=80))
    needed = -np.log(1 - 10 / (100 * np.exp(-0.4))) / 10
    assert alone.table["standard_deviations"].item() == pytest.approx(needed / 0.008, rel=1e-6)
    with pytest.raises(jc.InputError, match="no move of rates and spreads"):
        commands.scenario(zero, "4%", credit(), reverse=70.0)


def test_float32_is_close_and_really_is_single_precision():
    exact, rough = (
        commands.scenario(BOOK, curve(), credit(), scenarios="standard", precision=name).table[
            "pnl"
        ]
        for name in ("float64", "float32")
    )
    assert 1e-10 < (exact - rough).abs().max() / BOOK["notional"].abs().sum() < 1e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give one of --scenarios"),
        ({"history": True}, "needs several dates"),
        ({"simulate": 10, "horizon": "10"}, "not a tenor such as 10D"),
        ({"simulate": 10, "levels": [0.99]}, "a level is in percent"),
        ({"simulate": 10, "device": "cpu:9"}, "does not exist"),
        (
            {"scenarios": pl.DataFrame({"scenario": ["x"], "rating": "B", "default": True})},
            "selects by rating",
        ),
        (
            {"scenarios": pl.DataFrame({"scenario": ["x"], "recovery_shift": -10})},
            "must be a decimal",
        ),
    ],
)
def test_a_bad_request_is_named(options, message):
    with pytest.raises(jc.InputError, match=message):
        commands.scenario(BOOK, curve(), credit(), **options)


FIRM = pl.DataFrame(
    {"model": ["first_passage"], "leverage": 0.9, "asset_vol": 0.3, "payout": 0.06, "barrier": 0.6}
).with_columns(recovery=0.4)


def test_a_horizon_beyond_the_longest_bond_still_has_defaults(monkeypatch):
    def probability(job, *_):
        found.append(1 - np.exp(-job.groups[0].timing[0, -1]))
        raise StopIteration

    monkeypatch.setattr("jaxcredit.risk.tables.run_scenarios.scenario_tables", probability)
    bond, found = pl.DataFrame({"coupon": [5], "years": 1}), []
    # The flat curve is in closed form; the same rates as a table are solved on a grid.
    for curve in ("4%", pl.DataFrame({"tenor": [1, 10], "zero": 4})):
        with pytest.raises(StopIteration):
            commands.scenario(bond, curve, FIRM, simulate=100, horizon="3Y")
    assert found[0] > 0.2
    assert found[1] == pytest.approx(found[0], abs=1e-6)


def test_a_firm_with_rate_factors_is_given_paths():
    credit = pl.read_csv(DATA / "first_passage" / "credit_stochastic_rates.csv").head(1)
    bonds = read_positions(pl.DataFrame({"coupon": [5], "years": 1}))
    held = LabelledBook.of(bonds, read_curves("4%"), read_credit(credit), None)
    assert [model.paths for model in held.models] == [100_000]
