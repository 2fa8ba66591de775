"""Seeded trials of the intervals of VaR and expected shortfall, and of importance sampling."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from jaxcredit import commands
from jaxcredit.risk import Dynamics
from jaxcredit.risk.scenarios.tail import tail
from tests.support import flat_price

LAWS = {"normal": stats.norm(), "student": stats.t(4), "lognormal": stats.lognorm(1)}


def covered(samples, var, es):
    """Return the share of the intervals that hold each truth. A blank bound is no bound."""
    found = pl.DataFrame([sample.measures for sample in samples])
    pairs = ("var", var), ("es", es)
    return [
        (~(found[f"{k}_low"].to_numpy() > truth) & ~(found[f"{k}_high"].to_numpy() < truth)).mean()
        for k, truth in pairs
    ]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(("count", "level"), [(250, 0.99), (1000, 0.99), (250, 0.95), (5000, 0.99)])
def test_the_intervals_hold_the_truth_or_are_blank(law, count, level):
    var = LAWS[law].ppf(level)
    es = LAWS[law].expect(lb=var, conditional=True)
    samples = [tail(row, level, count) for row in LAWS[law].rvs((300, count), random_state=1)]
    assert min(covered(samples, var, es)) >= 0.92
    widths = [sample.measures["es_high"] - sample.measures["es_low"] for sample in samples]
    assert np.isnan(widths).all() if count * (1 - level) < 5 else np.median(widths) < 1.3 * es


def test_the_intervals_hold_under_importance_sampling():
    var, draws = stats.norm.ppf(0.999), np.random.default_rng(2).normal(3, 1, (300, 1000))
    samples = [tail(z, 0.999, 1000, np.exp(4.5 - 3 * z)) for z in draws]
    assert min(covered(samples, var, stats.norm.pdf(var) / 0.001)) >= 0.92
    assert np.std([sample.measures["var"] for sample in samples]) < 0.03


def book(count):
    return pl.DataFrame({"issuer": list(map(str, range(count))), "coupon": 6.0, "years": 5})


@pytest.mark.slow
def test_the_interval_allows_for_a_default_too_rare_to_have_been_drawn():
    credit, still = pl.DataFrame({"hazard": [0.001], "recovery": 0.4}), {"recovery_sensitivity": 0}
    options = {"simulate": 1000, "levels": [99], "dynamics": Dynamics(rate_vol_bp=0, **still)}
    runs = [commands.scenario(book(1), "4%", credit, seed=seed, **options) for seed in range(12)]
    blind = [run["summary"] for run in runs if not run.table["defaults"].sum()]
    at_least = -np.expm1(-0.001) / 0.01 * (flat_price(6, 5, 0.04, 0.001, 0.4) - 40)
    assert blind
    assert all(found["es"][0] < at_least < found["es_high"][0] for found in blind)


@pytest.mark.slow
@pytest.mark.parametrize("copula", ["gaussian", "student"])
def test_importance_sampling_finds_the_far_tail_with_a_tenth_of_the_variance(copula):
    inputs = book(40), "4%", pl.DataFrame({"hazard": [0.03], "recovery": 0.4})

    def summary(count, **options):
        found = commands.scenario(
            *inputs, simulate=count, levels=[99.9], dynamics=Dynamics(copula=copula), **options
        )
        assert found["contributions"]["es"].sum() == pytest.approx(found["summary"]["es"][0])
        return found["summary"]

    plain, weighted = (
        pl.concat(summary(1000, seed=seed, importance=flag) for seed in range(12))
        for flag in (False, True)
    )
    many = summary(60_000).row(0, named=True)
    for name in ("var", "es"):
        assert weighted[name].var() < plain[name].var() / 10
        mean, error = weighted[name].mean(), 2 * weighted[name].std() / np.sqrt(12)
        assert many[f"{name}_low"] - error < mean < many[f"{name}_high"] + error
    assert weighted["mean_pnl"].mean() == pytest.approx(
        many["mean_pnl"], abs=0.06 * many["std_pnl"]
    )


def test_a_stress_file_gets_no_var_on_screen(cli, write):
    files = write("b.csv", "coupon,years\n6,5\n"), write("c.csv", "hazard,recovery\n0.03,0.4\n")
    common = "scenario", files[0], "--curve", "4%", "--credit", files[1]
    assert "var_low" in cli(*common, "--simulate", 300)[1]
    assert "level_pct" not in cli(*common, "--scenarios", "standard", "--by", "coupon")[1]
