"""Hedges, judged by revaluing in full; and portfolios that hold both bonds and CDS."""

import datetime

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands
from tests.support import flat_price, flat_quotes, slope

DAY = datetime.date(2024, 4, 19)
BOND = pl.DataFrame({"issuer": "HY", "coupon": [8], "years": 10, "notional": 1e6})
CREDIT = pl.DataFrame({"issuer": ["HY"], "hazard": 0.1, "recovery": 0.4})
TREASURIES = pl.DataFrame({"issuer": "US Treasury", "coupon": 4, "years": [2, 5, 10]})


def hedge(hedges, **options):
    return commands.hedge(BOND, hedges, "4%", CREDIT, **options)


@pytest.mark.slow
def test_a_hedged_ford_book_keeps_half_a_percent_of_its_deviation(market):
    def on_the_day(path):
        return pl.read_csv(market / path).filter(date=str(DAY))

    bonds = on_the_day("us_corporates_2024.csv").filter(pl.col("issuer").str.contains("FORD"))
    bonds = bonds.with_columns(issuer=pl.lit("F"), notional=1e6)
    treasuries = on_the_day("us_treasuries_2024-04-19.csv").sort("maturity")[::22]
    tenors = ["1y", "2y", "3y", "5y", "7y", "10y"]
    spreads = np.array(
        on_the_day("cds/ford_2024.csv").select(f"par_spread_{t}" for t in tenors).row(0)
    )
    swaps = pl.DataFrame(
        {"issuer": "F", "date": DAY, "tenor": tenors, "coupon_bp": 500, "spread_bp": spreads}
    )
    daily = pl.read_csv(market / "curves/us_treasury_2024.csv").filter(
        pl.col("Date").is_in(["04/19/2024", str(DAY)])
    )
    par = daily.drop("Date").unpivot(variable_name="tenor", value_name="par")
    notionals = commands.hedge(bonds, [treasuries, swaps], par).table["notional"]
    hedges = [
        treasuries.with_columns(notional=notionals[:-6], default_free=True),
        swaps.with_columns(notional=notionals[-6:]),
    ]

    def credit(curve, quotes, basis=0.0):
        """Give each bond an issuer of its own, so that it can keep its own basis."""
        fitted = commands.calibrate(quotes, curve)["credit"].drop("issuer")
        names = pl.DataFrame(
            {"issuer": [*bonds["id"], "F"], "basis": np.append(basis + np.zeros(bonds.height), 0)}
        )
        return names.join(fitted, how="cross")

    own, basis = bonds.with_columns(issuer="id"), np.zeros(bonds.height)
    for _ in range(4):
        priced = commands.price(own, par, credit(par, swaps, basis)).table
        gap = (own["bid"] + own["ask"]) / 2 - priced["clean_price"]
        basis += (gap / priced["dirty_price"] / priced["risky_annuity"]).to_numpy()
    assert gap.abs().max() < 0.1

    rng, values = np.random.default_rng(0), []
    sign = np.r_[np.ones(bonds.height + treasuries.height), -np.ones(6)]
    size = sign * np.r_[bonds["notional"], notionals] / 100
    for _ in range(12):
        curve = par.with_columns(
            pl.col("par") + rng.normal(0, 0.04) + rng.normal(0, 0.02, par.height)
        )
        quotes = swaps.with_columns(pl.col("spread_bp") + rng.normal(0, 4) + rng.normal(0, 2, 6))
        prices = commands.price([own, *hedges], curve, credit(curve, quotes, basis)).table
        values.append(size * prices["dirty_price"].to_numpy())
    unhedged, hedged = np.sum(np.array(values)[:, : bonds.height], axis=1), np.sum(values, axis=1)
    assert hedged.std() < 0.0055 * unhedged.std()


def test_one_treasury_cancels_the_parallel_risk_and_the_rest_is_warned_of():
    result = hedge(TREASURIES[2:], risks=["rates"])
    risky = slope(lambda rate: flat_price(8, 10, rate, 0.1 * np.exp((0.04 - rate) / 8), 0.4), 0.04)
    safe = slope(lambda rate: flat_price(4, 10, rate, 0.0, 0.4), 0.04)
    # With the par spread held, the hazard falls as rates rise, since premiums are paid in arrears.
    assert result.table["notional"].item() == pytest.approx(-1e6 * risky / safe, rel=0.002)
    assert result.warnings == []
    assert [w[:39] for w in hedge(TREASURIES).warnings] == [
        "the hedges cannot span the spreads risk"
    ]


def test_the_bond_itself_is_found_among_the_hedges():
    result = hedge([TREASURIES, BOND], risks="rates,spreads,jump_to_default,recovery")
    assert_allclose(result.table["notional"], [0, 0, 0, -1e6], atol=100)
    assert (result["totals"]["after_gross"] < 1e-4 * result["totals"]["before_gross"]).all()


def test_costs_and_bounds():
    twice = pl.concat([BOND, BOND]).drop("notional")
    cheap_first = hedge(twice.with_columns(cost_bp=pl.Series([1e-3, 2e-3]), min_notional=-7e5))
    assert_allclose(cheap_first.table["notional"], [-7e5, -3e5], rtol=1e-4)
    assert cheap_first.warnings == []
    removed = 0.05 * (flat_price(8, 10, 0.04, 0.1, 0.4) - 40) / 100
    for share, notional in [(0.5, -1e6), (1.1, 0)]:
        dear = hedge(
            twice[:1].with_columns(cost_bp=1e4 * share * removed), risks=["jump_to_default"]
        )
        assert dear.table["notional"].item() == pytest.approx(notional, abs=10)
        assert dear.table["cost"].item() == pytest.approx(-notional * share * removed, abs=1)
    assert dear.warnings[0].startswith("costs or bounds leave the jump_to_default risk: 100%")
    with pytest.raises(jc.InputError, match="'gamma' is not one of rates"):
        hedge(twice, risks=["gamma"])


def test_a_small_cost_does_not_send_the_hedge_to_the_longest_bond():
    offered = TREASURIES.with_columns(years=pl.Series([2, 5, 30]), cost_bp=1)
    result = commands.hedge(offered[:1].with_columns(notional=1e7), offered, "4%", risks=["rates"])
    assert_allclose(result.table["notional"], [-1e7, 0, 0], atol=100)


def test_no_hedge_is_bought_for_a_risk_that_is_only_rounding():
    swaps = pl.DataFrame({"issuer": "Treasury Wine", "tenor": ["3Y", "5Y"], "spread_bp": [90, 130]})
    bond = BOND.with_columns(issuer=pl.lit("Treasury Wine"))
    result = commands.hedge(bond, swaps, "4%", risks=["rates", "recovery"], date=DAY)
    assert result.table["notional"].to_list() == [0, 0]
    assert result["totals"].filter(risk="spreads")["before"].item() < -100


@pytest.mark.slow
def test_a_portfolio_may_hold_both_in_every_command(cli, tmp_path):
    swap = pl.DataFrame({"issuer": ["A"], "tenor": "5Y", "coupon_bp": 100, "upfront_pct": 1.0})
    book = pl.concat([flat_quotes(0.02, 0.4), swap], how="diagonal").with_columns(
        notional=1e6, date=DAY
    )
    book.write_csv(path := tmp_path / "book.csv")
    for command in ("yields", "strips"):
        status, _, errors = cli(command, path)
        assert (status, "the CDS (1) are left out" in errors) == (0, True)
    payoffs = commands.restructure(path, recovery=0.3).table
    assert payoffs["payoff"][-1] == pytest.approx(1e6 * (0.7 - 0.01 * 31 / 360))
    other = book.with_columns(issuer=pl.Series(["A"] * 10 + ["B"]))
    spared = commands.restructure(other, recovery=0.3, maturing_until="3Y").table["affected"]
    assert spared.to_list() == [True] * 3 + [False] * 8
    jumps = commands.compare(path, "4%", recovery=0.4)["model_risk_by_position"].filter(id="11")
    assert_allclose(jumps["value"] + jumps["jump_to_default"], 1e6 * (0.6 - 0.01 * 31 / 360))
