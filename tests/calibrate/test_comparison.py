import datetime
import functools

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxcredit import commands, examples
from jaxcredit.calibrate.tables.comparison import comparable
from jaxcredit.calibrate.tables.pooled.peers import with_stand_ins
from jaxcredit.io.readers.positions import read_positions
from tests.support import COUPONS, DATA, SCHEMES, YEARS, flat_price, flat_quotes, slope


@functools.cache
def made_under_each_scheme():
    issuers = [flat_quotes(0.15, 0.3, scheme, issuer=scheme) for scheme in SCHEMES]
    pair = flat_quotes(0.1, 0.3, issuer="pair", count=2)
    # Lots of one bond at nearly one price cannot test each other.
    issuers += [pair, pair.with_columns(pl.col("price") + 0.01), ragged()]
    return commands.compare(pl.concat(issuers), "4%")


def ragged():
    noise = np.random.default_rng(0).normal(0, 0.3, 10)
    return flat_quotes(0.01, 0.4, issuer="safe").with_columns(pl.col("price") + noise)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_scheme_that_made_the_prices_is_chosen_with_its_recovery(scheme):
    best = made_under_each_scheme().table.filter(issuer=scheme).row(0, named=True)
    assert (best["scheme"], best["rank"]) == (scheme, 1)
    assert best["out_of_sample_mae"] < 1e-3
    assert_allclose(best["recovery"], 0.4 if scheme == "market_value" else 0.3, atol=0.02)


def test_it_says_when_the_data_cannot_tell():
    result = made_under_each_scheme()
    verdicts = dict(result.table.group_by("issuer").agg("verdict").rows())
    assert verdicts["face_value"] == ["best", "worse", "worse", "worse"]
    assert verdicts["safe"][:2] == ["best_not_proven", "cannot_tell"]
    assert verdicts["pair"] == ["too_few_bonds"] * 4
    assert "cannot tell" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["face_value", "treasury"])
def test_a_pool_s_errors_match_pools_fitted_one_at_a_time(scheme):
    noise = np.random.default_rng(0).normal(0, 0.3, 30)
    quotes = pl.concat(flat_quotes(h, 0.4, issuer=f"at {h}") for h in (0.01, 0.03, 0.08))
    quotes = quotes.with_columns(pl.col("price") + noise)
    fold, errors = np.tile(np.arange(1, 11) % 4, 3), np.zeros(30)
    for k in range(4):
        seen = quotes.filter(fold != k)
        fitted = commands.calibrate(seen, "4%", scheme=scheme, recovery="implied", pool=True)
        model = commands.price(quotes, "4%", fitted["credit"]).table["clean_price"]
        errors[fold == k] = (quotes["price"] - model).filter(fold == k)
    found = commands.compare(quotes, "4%", pool=True).table.filter(scheme=scheme).sort("issuer")
    assert_allclose(found["out_of_sample_mae"], np.abs(errors).reshape(3, 10).mean(1), rtol=1e-6)


@pytest.mark.slow
def test_errors_and_t_statistics_match_fits_made_one_at_a_time():
    quotes, result, errors = ragged(), made_under_each_scheme(), {}
    fold = np.arange(1, 11) % 4
    for scheme in ("face_value", "market_value"):
        errors[scheme] = np.zeros(10)
        for k in range(4):
            credit = commands.calibrate(
                quotes.filter(fold != k), "4%", scheme=scheme, recovery="implied"
            )["credit"]
            errors[scheme][fold == k] = (
                quotes["price"] - commands.price(quotes, "4%", credit).table["clean_price"]
            ).filter(fold == k)
    pair = result["pairs"].filter(issuer="safe", scheme="face_value", against="market_value")
    assert_allclose(
        pair.select("t_statistic", "p_value").row(0),
        stats.ttest_rel(*np.abs([*errors.values()]))[:2],
        rtol=1e-3,
    )
    short = result["errors"].filter(
        issuer="safe", scheme="face_value", test="left_out", maturities="0-5y"
    )
    first = errors["face_value"][:5]
    expected = [5, np.abs(first).mean(), np.mean(100 * first / quotes["price"][:5].to_numpy())]
    assert_allclose(short.select("quotes", "mae_price", "mean_percent").row(0), expected, rtol=1e-3)


@pytest.mark.slow
def test_the_next_date_is_priced_with_this_dates_parameters():
    days = [(datetime.date(2024, 1, 3), 0.17), (datetime.date(2024, 1, 2), 0.15)]
    later, earlier = (flat_quotes(hazard, 0.3).with_columns(date=day) for day, hazard in days)
    table = commands.compare(pl.concat([later, earlier]), "4%").table.filter(scheme="face_value")
    assert_allclose(
        table["next_date_mae"], (later["price"] - earlier["price"]).abs().mean(), rtol=1e-4
    )


def test_model_risk_is_each_schemes_own_value_and_greeks():
    positions = made_under_each_scheme()["model_risk_by_position"]
    for scheme in ("face_value", "treasury"):

        def value(rate, hazard=0.15, scheme=scheme):
            return np.array(
                [
                    flat_price(*bond, rate, hazard, 0.3, scheme)
                    for bond in zip(COUPONS, YEARS, strict=True)
                ]
            )

        payoff = 30 if scheme == "face_value" else 0.3 * value(0.04, 0)
        expected = [value(0.04), 1e-4 * slope(value, 0.04), payoff - value(0.04)]
        found = positions.filter(issuer=scheme, scheme=scheme).select(
            "value", "dv01", "jump_to_default"
        )
        assert_allclose(found.to_numpy().T, expected, rtol=1e-4)
    totals = made_under_each_scheme()["model_risk"]
    assert_allclose(totals["dv01"].sum(), positions["dv01"].sum())


@pytest.mark.slow
def test_face_value_fits_greece_and_worldcom_from_18_june_best():
    greece = commands.compare(*examples.FILES["greece"])["by_date"]
    worldcom = commands.compare(*examples.FILES["worldcom"])["by_date"].filter(
        pl.col("date") >= datetime.date(2002, 6, 18)
    )
    best = pl.concat([greece, worldcom]).sort("rmse").unique("date", keep="first")
    assert best["scheme"].to_list() == ["face_value"] * 8


@pytest.mark.slow
def test_the_demo_writes_a_report_for_each_example(cli, tmp_path):
    status, out, _ = cli("demo", "--out", tmp_path)
    assert (status, "Greece" in out, "WorldCom" in out) == (0, True, True)
    assert len(list(tmp_path.glob("*/report.html"))) == 2


@pytest.mark.slow
def test_it_works_for_first_passage_without_market_value():
    folder = DATA / "first_passage"
    prices = (
        pl.read_csv(folder / "table_iii.csv")
        .filter(scheme="treasury")
        .select("id", price="dirty_price")
    )
    quotes = pl.read_csv(folder / "bonds.csv").filter(issuer="B").join(prices, on="id")
    result = commands.compare(quotes, "8%", model="first_passage")
    assert (result.table["scheme"][0], result.table.height) == ("treasury", 3)
    assert_allclose(result.table["recovery"][0], 0.5131, atol=1e-3)
    assert "market_value is left out" in result.warnings[0]


@pytest.mark.slow
def test_default_free_positions_are_left_out_of_model_risk():
    quotes = flat_quotes(0.05, 0.4).with_columns(default_free=False)
    held = pl.concat([quotes, quotes.head(1).with_columns(default_free=True)])
    result = commands.compare(quotes, "4%", positions=held, recovery=0.4)
    assert result["model_risk_by_position"].height == 4 * quotes.height
    assert "model risk leaves out 1 default-free position" in result.warnings


def test_a_bond_that_only_a_cds_serves_is_left_out_of_a_comparison_and_not_called_skipped():
    bonds = {
        "issuer": ["A", "B", "C"],
        "currency": ["USD", "USD", "EUR"],
        "price": [99, None, None],
    }
    bonds = pl.DataFrame(bonds | {"date": "2024-04-19", "coupon": 5, "maturity": "2030-01-15"})
    swap = {
        "issuer": ["C"],
        "currency": "EUR",
        "date": "2024-04-19",
        "tenor": "5Y",
        "spread_bp": 90,
    }
    quotes = read_positions([bonds, pl.DataFrame(swap)])
    assert comparable(quotes).tolist() == [True, True, False, False]
    with_stand_ins(quotes.where(comparable(quotes)))
    assert not quotes.skipped
