import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxcredit import commands, examples
from tests.support import flat_price, flat_quotes

MATURITIES = np.arange(1, 9) / 2


def ladder(scheme="face_value", coupons=(3, 8)):
    rows = [
        (f"{c}-{t}", c, t, flat_price(c, t, 0.04, 0.1, 0.3, scheme))
        for t in MATURITIES
        for c in coupons
    ]
    return pl.DataFrame(rows, ["id", "coupon", "years", "price"], orient="row")


def true_strips(t, hazard=0.1):
    coupon = np.exp(-(0.04 + hazard) * np.asarray(t))
    return coupon, coupon + 0.3 * hazard / (0.04 + hazard) * (1 - coupon)


def payoffs(legs, default_time, recovery):
    """Return what legs named coupon-years pay on each date, and at default."""
    flows, recovered = np.zeros(len(MATURITIES)), 0.0
    for name, face in legs.select("id", "notional").rows():
        coupon, years = map(float, name.split("-"))
        flows += (
            face
            * (default_time > MATURITIES)
            * ((years >= MATURITIES) * coupon / 200 + (years == MATURITIES))
        )
        recovered += face * recovery * (default_time <= years)
    return np.append(flows, recovered)


STATES = [(when, recovery) for when in [*(MATURITIES - 0.25), np.inf] for recovery in (0, 0.3, 1)]


def test_two_coupons_a_maturity_give_both_curves_and_the_recovery():
    result = commands.strips(ladder(), "4%")
    for kind, expected in zip(["coupon", "principal"], true_strips(MATURITIES), strict=True):
        assert_allclose(result.table[f"{kind}_discount"], expected, rtol=0, atol=1e-12)
        assert_allclose(
            result.table.select(f"{kind}_lower", f"{kind}_upper").to_numpy().T,
            [expected] * 2,
            atol=1e-6,
        )
    assert_allclose(result.table["implied_recovery"], 0.3, atol=1e-9)
    assert set(result.table["method"]) == {"exact"}
    assert (result["arbitrage"].height, result["single_curve_arbitrage"].height > 0) == (0, True)


def test_prices_made_on_one_curve_pass_both_tests(tmp_path):
    result = commands.strips(ladder("market_value"), out=tmp_path)
    assert_allclose(result.table["street_discount"], np.exp(-0.11 * MATURITIES), atol=1e-6)
    assert_allclose(result.table["coupon_discount"], result.table["principal_discount"])
    for name in ("arbitrage", "single_curve_arbitrage"):
        assert len((tmp_path / f"{name}.csv").read_text().splitlines()) == 1


@pytest.mark.parametrize(("bond", "move"), [("8-2.0", -3.0), ("3-4.0", 4.0), ("5-3.0", 0.05)])
def test_a_planted_arbitrage_pays_in_every_default_state(bond, move):
    quotes = ladder(coupons=(3, 5, 8) if bond[0] == "5" else (3, 8))
    quotes = quotes.with_columns(pl.col("price") + move * (pl.col("id") == bond))
    result = commands.strips(quotes)
    legs = result["arbitrage"].join(quotes, on="id")
    cost = (legs["notional"] * legs["price"]).sum() / 100
    assert cost < -1e-3
    assert_allclose([legs["cost"].sum(), legs["portfolio_cost"][0]], cost)
    assert min(payoffs(legs, *state).min() for state in STATES) > -1e-9
    assert "admit arbitrage" in result.warnings[0]

    wide = quotes.with_columns(bid=pl.col("price") - abs(move), ask=pl.col("price") + abs(move))
    assert commands.strips(wide)["arbitrage"].is_empty()


def test_a_free_coupon_is_an_arbitrage():
    twins = pl.DataFrame({"id": ["3-0.5", "8-0.5"], "coupon": [3, 8], "years": 0.5, "price": 90})
    legs = commands.strips(twins)["arbitrage"]
    assert_allclose(legs["cost"].sum(), 0, atol=1e-9)
    assert payoffs(legs, np.inf, 0)[0] > 1


def test_each_strip_is_replicated_in_every_default_state():
    portfolios = commands.strips(ladder())["replication"]
    assert portfolios["exact"].all()
    assert portfolios.n_unique(["strip", "years"]) == 16
    for (kind, years), legs in portfolios.group_by("strip", "years"):
        for when, recovery in STATES:
            expected = np.append(
                (years == MATURITIES) & (when > years),
                (kind == "principal") * recovery * (when <= years),
            )
            assert_allclose(payoffs(legs, when, recovery), 100 * expected, atol=1e-6)


def test_sparse_bonds_get_smooth_curves_inside_bounds_that_hold_the_truth():
    quotes = flat_quotes(0.1, 0.3).with_columns(
        bid=pl.col("price") - 0.1, ask=pl.col("price") + 0.1
    )
    table = commands.strips(quotes, "4%").table
    assert set(table["method"]) == {"smooth"}
    for kind, expected in zip(["coupon", "principal"], true_strips(table["years"]), strict=True):
        assert_allclose(table[f"{kind}_discount"], expected, atol=1e-4)
        assert (table[f"{kind}_lower"].to_numpy() <= expected).all()
        assert (table[f"{kind}_upper"].to_numpy() >= expected).all()
    assert_allclose(table["implied_recovery"], 0.3, atol=1e-3)
    # The first bond pays 1.5 and 101.5: at most, all of its ask is for the principal.
    assert_allclose(table["principal_upper"][0], quotes["ask"][0] / 100, atol=1e-8)


def test_a_new_bond_and_its_par_coupon():
    new = pl.DataFrame(
        {"coupon": [12.0, 1.0], "years": [3, 3], "issuer": [None, None]}, strict=False
    )
    table = commands.strips(ladder(), new=new)["new_bonds"]
    assert_allclose(table["clean_price"], [flat_price(c, 3, 0.04, 0.1, 0.3) for c in (12, 1)])
    assert_allclose(flat_price(table["par_coupon_pct"][0], 3, 0.04, 0.1, 0.3), 100)
    assert table["street_clean_price"][0] > table["clean_price"][0]


def test_greek_principal_is_worth_far_more_than_greek_coupons():
    last = commands.strips(*examples.FILES["greece"]).table.row(-1, named=True)
    assert last["principal_discount"] > 5 * last["coupon_discount"]
    assert 0.15 < last["implied_recovery"] < 0.3


def test_one_bond_implies_no_recovery():
    table = commands.strips(flat_quotes(0.1, 0.3).tail(1), "4%").table
    assert table["implied_recovery"].item() is None
    assert_allclose(table["coupon_discount"], table["street_discount"], rtol=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "coupon,years,price,bid,ask\n5,5,96,94,96\n5.125,5,93,93,95",
        "date,coupon,maturity,price,settle_days\n"
        "2024-05-13,5,2029-05-15,95,0\n2024-05-13,5,2029-05-15,95,1",
    ],
)
def test_a_price_off_the_mid_or_another_settlement_day_is_no_arbitrage(write, text):
    assert commands.strips(write("quotes.csv", text))["arbitrage"].is_empty()


def test_what_the_curves_cannot_bear_is_said():
    noisy = pl.DataFrame(
        {
            "coupon": [5.0, 5.125] * 2,
            "years": [1, 1, 2, 2],
            "frequency": 1,
            "price": [100.0, 100.25, 99, 99.3],
        }
    )
    result = commands.strips(noisy, new=pl.DataFrame({"coupon": 5, "years": [2, 30]}))
    assert (result["new_bonds"].height, result["skipped"]["line"].to_list()) == (1, [3])
    assert any("suggests noise" in warning for warning in result.warnings)
    stale = pl.DataFrame({"coupon": 5, "years": [2.0, 10, 10.5], "price": [103, 60, 70]})
    assert "points from the curves" in commands.strips(stale).warnings[-1]
