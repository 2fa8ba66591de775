"""What is learnt from planted histories: estimates, scaled moves, horizons, and the backtest."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxcredit import InputError, commands
from jaxcredit.risk import Dynamics, coverage
from tests.support import drawn, flat_price

DAY = np.datetime64("2024-04-19")
BOND = pl.DataFrame({"date": [str(DAY)], "issuer": "0", "coupon": 6.0, "years": 5, "notional": 100})
CREDIT = pl.DataFrame({"hazard": [0.03], "recovery": 0.4})


def weekdays(count):
    return np.busday_offset(DAY, np.arange(1 - count, 1))


def history(moves, dates=None):
    """Return flat curves that end at 4%, after these moves in bp; and their levels."""
    levels = np.append(0, np.cumsum(moves)) / 1e4
    levels += 0.04 - levels[-1]
    dates = weekdays(len(levels)) if dates is None else dates
    return pl.DataFrame({"date": dates, "tenor": 10, "zero": 100 * levels}), levels


def change(rate, move):
    return flat_price(6, 5, rate + move, 0.03, 0.4) - flat_price(6, 5, rate, 0.03, 0.4)


@pytest.mark.parametrize(
    ("spacing", "horizon", "steps", "scale"),
    [(7, "10D", 2, 1), (7, "1Y", 52, 1), (30, "3M", 3, 1), (7, "1D", 1, 0.2**0.5), (7, None, 1, 1)],
)
def test_a_horizon_is_calendar_time_in_a_weekly_or_monthly_history(spacing, horizon, steps, scale):
    dates = DAY - np.arange(61)[::-1] * np.timedelta64(spacing, "D")
    curves, levels = history(np.random.default_rng(0).normal(0, 5, 60), dates)
    found = commands.scenario(BOND, curves, CREDIT, history=True, horizon=horizon)
    expected = [change(0.04, scale * move) for move in levels[steps:] - levels[:-steps]]
    assert_allclose(found.table["pnl"], expected, atol=1e-9)
    assert any("square root of time" in note for note in found.warnings) == (scale != 1)


@pytest.mark.slow
def test_a_day_s_carry_goes_with_a_day_s_move_in_a_weekly_history():
    curves = history([10, -10], DAY - np.array([14, 7, 0]) * np.timedelta64(1, "D"))[0]
    pnl = commands.scenario(BOND, curves, CREDIT, history=True, carry=True).table["pnl"]
    assert pnl[1] - pnl[0] == pytest.approx(2 * change(0.04, -1e-3 * 0.2**0.5), rel=0.01)


def test_calm_moves_are_scaled_up_to_a_stormy_today():
    curves = history(np.resize([1, -1], 300) * np.repeat([2, 10], [150, 150]))[0]
    found = commands.scenario(BOND, curves, CREDIT, history=True, scale_vol=True).table["pnl"]
    assert_allclose(found[:150], [change(0.04, move) for move in [1e-3, -1e-3] * 75], rtol=0.01)
    assert found[-1] == pytest.approx(change(0.04, -1e-3), rel=0.01)


@pytest.mark.slow
def test_estimates_find_the_volatilities_and_correlations_that_were_planted():
    rng, count, vols = np.random.default_rng(3), 1000, np.linspace(0.2, 0.8, 12)
    rate, common, own = rng.normal(size=count), rng.normal(size=count), rng.normal(size=(count, 12))
    factor, root = 0.6 * rate + 0.8 * common, np.sqrt(7 / 5 / 365.25)
    logs = vols * root * (np.sqrt(0.3) * factor[:, None] + np.sqrt(0.7) * own)
    logs = np.cumsum(np.vstack([0 * vols, logs]), axis=0)
    panel = pl.DataFrame(
        {
            "date": weekdays(count + 1).repeat(12),
            "issuer": list(map(str, range(12))) * (count + 1),
            "hazard": 0.1 * np.exp(logs - logs[-1]).ravel(),
            "recovery": 0.4,
        }
    )
    curves, safe = history(60 * root * rate)[0], {"default_scale": 0, "recovery_sensitivity": 0}
    options = {"simulate": 4000, "estimate": True, "horizon": "1D"}
    result = commands.scenario(BOND, curves, panel, dynamics=Dynamics(**safe), **options)
    planted = [60, np.sqrt(np.mean(vols**2)), 0.3, 0.6]
    assert_allclose(result["estimates"]["value"], planted, rtol=0.1)
    by_issuer = result["spread_estimates"].sort(pl.col("issuer").cast(int))
    assert_allclose(by_issuer["value"], vols, rtol=0.08)
    past = commands.scenario(BOND, curves, panel, history=True).table["pnl"][-250:]
    calm = np.exp(logs - logs[-1])[-251:-1, 0].mean()
    assert result.table["pnl"].std() == pytest.approx(past.std(), rel=0.1 + abs(calm - 1))

    few = commands.scenario(
        BOND, curves, CREDIT, window=5, dynamics=Dynamics(spread_vol=0.9), **options
    )
    value, sample, prior = few["estimates"].select("value", "sample", "prior").row(0)
    assert value == pytest.approx(sample ** (1 / 3) * prior ** (2 / 3))
    assert few["estimates"]["value"][1:].to_list() == [0.9, 0.5, -0.3]
    assert "no history bears on spread_correlation" in few.warnings[0]

    both = commands.scenario(BOND, curves, CREDIT, history=True, reverse=1e-3, estimate=True)
    assert {"reverse", "estimates"} <= set(both)
    assert any("no history bears on" in warning for warning in both.warnings)


def test_the_tests_of_coverage_match_their_published_forms():
    lights = [coverage(np.arange(250) < k, 0.99).traffic_light for k in (0, 4, 5, 9, 10)]
    assert lights == ["green", "green", "yellow", "yellow", "red"]
    hits = np.isin(np.arange(500), [10, 11, 12, 200, 201, 330, 400, 450, 480])
    found = coverage(hits, 0.99)
    number = stats.power_divergence([9, 491], [5, 495], lambda_=0)
    order = stats.chi2_contingency([[484, 6], [6, 3]], correction=False, lambda_=0)
    both = stats.chi2.sf(number.statistic + order.statistic, 2)
    assert_allclose(found[3:6], [number.pvalue, order.pvalue, both])


def test_a_var_that_is_too_small_is_rejected_and_a_right_one_passes():
    losses = np.random.default_rng(4).normal(size=(300, 2000))

    def rejected(var):
        return np.mean([coverage(row > var, 0.99).christoffersen_p < 0.05 for row in losses])

    assert rejected(stats.norm.ppf(0.99)) < 0.08
    assert rejected(0.8 * stats.norm.ppf(0.99)) > 0.98


@pytest.mark.slow
def test_each_var_comes_from_the_window_before_it_on_that_day_s_market():
    moves = np.random.default_rng(5).normal(0, 8, 140)
    curves, levels = history(moves)
    found = commands.backtest(BOND, curves, CREDIT, window=100, rebase=1).table
    assert found["date"].to_list() == weekdays(40).tolist()
    for k, (var, pnl, exception) in enumerate(found["var", "pnl", "exception"].rows(), 100):
        losses = sorted(-change(levels[k], move / 1e4) for move in moves[k - 100 : k])
        assert_allclose([var, pnl], [losses[-2], change(levels[k], moves[k] / 1e4)], atol=1e-9)
        assert exception == (-pnl > var)

    later = curves.with_columns(pl.col("zero") + (pl.int_range(141) > 130))
    for options in ({}, {"scale_vol": True}, {"horizon": "5D"}):
        before, after = (
            commands.backtest(BOND, c, CREDIT, window=100, **options).table.filter(
                pl.col("as_of") <= curves["date"][130]
            )
            for c in (curves, later)
        )
        assert_allclose(before["var"], after["var"], rtol=1e-9)
    assert before["as_of"][1:].to_list() == before["date"][:-1].to_list()


@pytest.mark.slow
def test_the_backtest_passes_a_steady_market_and_fails_a_var_that_lags_a_storm():
    shocks = np.random.default_rng(6).normal(0, 1, 2500)

    def tested(moves, **options):
        found = commands.backtest(BOND, history(moves)[0], CREDIT, window=500, **options)
        return found["coverage"].row(0, named=True)

    storm = shocks * 0.1 * np.exp(np.arange(2500) / 500)
    assert tested(3 * shocks)["kupiec_p"] > 0.05
    assert (tested(storm)["kupiec_p"] < 1e-6, tested(storm)["traffic_light"]) == (True, "red")
    assert tested(storm, scale_vol=True)["kupiec_p"] > 0.05


@pytest.mark.slow
def test_a_panel_s_spreads_are_backtested_too_and_drawn(market, tmp_path):
    quotes, curve = market / "cds" / "ford_2024.csv", market / "curves" / "us_treasury_2024.csv"
    found = commands.backtest(quotes, curve, level=95, window=30, out=tmp_path).table
    spreads = pl.read_csv(quotes).unique("date").sort("date")["par_spread_5y"].diff()
    # On the day of the roll, the five-year quote is of a longer contract.
    usual = found.with_columns(spreads[-found.height :]).filter(
        pl.col("date") != pl.date(2024, 3, 20)
    )
    assert np.corrcoef(usual["pnl"], usual["par_spread_5y"])[0, 1] > 0.9
    page = drawn(tmp_path / "report.html", tmp_path / "browser")
    assert 'aria-label="Each result against its VaR"' in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 50}, "needs a --window of at least 100"),
        ({"level": 0.99}, "in percent"),
        ({"rebase": 0}, "at least 1"),
        ({}, "share 61 dates .* too few for a window of 250"),
        ({"curve": "4%"}, "needs several dates"),
    ],
)
def test_a_backtest_that_cannot_be_made_says_why(options, message):
    with pytest.raises(InputError, match=message):
        commands.backtest(BOND, **{"curve": history(np.ones(60))[0], "credit": CREDIT} | options)
