"""Profit and loss by cause: each planted alone, against closed forms; and on two real histories."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxcredit import InputError, commands, examples
from jaxcredit.commands import File
from tests.indexed import NAMES, PAYER, SWAP, table
from tests.planted import accrued, dirty_price
from tests.support import drawn

PARTS = ["carry", "roll_down", "rates", "spread", "recovery", "default", "volatility"]
PARTS += ["specific", "trades", "unexplained"]
MONDAY, TUESDAY, AUTUMN = "2024-04-22", "2024-04-23", "2024-10-22"
BONDS = {"a": (3.0, "2027-02-15"), "b": (9.0, "2028-08-15"), "c": (5.0, "2029-06-15")}
BONDS |= {"d": (11.0, "2031-03-15"), "e": (2.0, "2033-09-15"), "f": (7.0, "2036-01-15")}
BONDS |= {"g": (4.0, "2040-07-15"), "h": (8.0, "2044-11-15")}


def priced(day, bonds=BONDS, own=None, **market):
    def row(name, terms):
        dirty = dirty_price(*terms, day, **market, own=(own or {}).get(name, 0.0))
        return day, name, "A", *terms, dirty - accrued(*terms, day), 1e6

    columns = ["date", "id", "issuer", "coupon", "maturity", "price", "notional"]
    return pl.DataFrame([row(*bond) for bond in bonds.items()], columns, orient="row")


def rates(*by_day):
    return pl.DataFrame(by_day, ["date", "zero"], orient="row").with_columns(tenor=10)


def credit(*by_day):
    return pl.DataFrame(by_day, ["date", "hazard", "recovery"], orient="row")


def total(result):
    """Return the totals, having seen that every position's parts and cash add up to the cent."""
    for name in ("explain", "daily_positions"):
        found = result[name]
        assert_allclose(found.select(pl.sum_horizontal(PARTS)).to_series(), found["pnl"], 0, 0.005)
        change = found["end_value"] + found["cash"] - found["start_value"]
        assert_allclose(change, found["pnl"], 0, 0.005)
    return result["totals"].row(0, named=True)


def assert_alone(found, cause):
    assert sum(abs(found[name]) for name in PARTS if name != cause) < 0.05 * abs(found[cause])


def by_id(result):
    return {row["id"]: row for row in result.table.iter_rows(named=True)}


CAUSES = {
    "rates": {"rate": 0.05},
    "spread": {"hazard": 0.12},
    "recovery": {"recovery": 0.2},
    "specific": {"own": {"f": 0.04}},
}


@pytest.mark.parametrize("cause", CAUSES)
@pytest.mark.parametrize("fitted", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_cause_that_is_planted_alone_takes_the_result(cause, fitted):
    before = {"rate": 0.04, "hazard": 0.09, "recovery": 0.4}
    after = before | CAUSES[cause]
    panel = pl.concat([priced(MONDAY, **before), priced(TUESDAY, **after)])
    curves = credit((MONDAY, 0.09, 0.4), (TUESDAY, after["hazard"], after["recovery"]))
    curve = rates((MONDAY, 4.0), (TUESDAY, 100 * after["rate"]))
    found = total(commands.explain(panel, curve, credit=None if fitted else curves))
    assert_alone(found, cause)
    own = after.pop("own", {})
    change = sum(
        dirty_price(*terms, TUESDAY, **after, own=own.get(name, 0))
        - dirty_price(*terms, MONDAY, **before)
        for name, terms in BONDS.items()
    )
    assert found["pnl"] == pytest.approx(1e4 * change, abs=0.005)
    assert found["greeks_pnl"] == pytest.approx(found["pnl"], rel=0.4)


def test_the_greeks_predict_small_moves():
    after = priced(TUESDAY, rate=0.0402, hazard=0.0303, own={"f": 0.0005})
    curves = credit((MONDAY, 0.03, 0.4), (TUESDAY, 0.0303, 0.4))
    curve = rates((MONDAY, 4.0), (TUESDAY, 4.02))
    found = commands.explain(pl.concat([priced(MONDAY), after]), curve, credit=curves).table
    assert_allclose(found["greeks_pnl"], found["pnl"], rtol=0.01)


def test_a_recovery_that_jumps_with_no_move_in_prices_shows_as_neither_part():
    panel = pl.concat([priced(MONDAY), priced(TUESDAY)])
    curves = credit((MONDAY, 0.03, 0.4), (TUESDAY, 0.02, 0.1))
    alone = sum(
        dirty_price(*terms, TUESDAY, hazard=0.02) - dirty_price(*terms, TUESDAY)
        for terms in BONDS.values()
    )
    found = commands.explain(panel, rates((MONDAY, 4.0), (TUESDAY, 4.0)), credit=curves).table
    assert alone > 30
    assert_allclose(found.select("spread", "recovery", "specific"), 0, atol=0.005)


def test_coupons_redemptions_calls_defaults_and_trades_are_all_accounted_for():
    def rows(day, *names):
        terms = {"short": (6.0, "2024-07-15")}
        return priced(day, {name: terms.get(name, BONDS["b"]) for name in names})

    def having(frame, name, **values):
        mine = pl.col("id") == name
        return frame.with_columns(
            pl.when(mine).then(pl.lit(v)).otherwise(k if k in frame else None).alias(k)
            for k, v in values.items()
        )

    both = "held", "more", "fails", "failed late"
    start, end = rows(MONDAY, *both, "short", "called", "sold"), rows(AUTUMN, *both, "new")
    start = having(start, "called", next_call_date="2024-08-15", call_price=101.0, price=102.0)
    end = having(end, "more", notional=3e6, trade_price=105.0)
    end = having(end, "fails", flat=True, price=30.0, issuer="B")
    end = having(end, "failed late", default_date="2024-09-02", price=30.0, issuer="B")
    panel = pl.concat([start, end], how="diagonal")
    curves = credit((MONDAY, 0.03, 0.4), (AUTUMN, 0.03, 0.4))
    curve = rates((MONDAY, 4.0), (AUTUMN, 4.0))
    result = commands.explain(panel, curve, credit=curves, calls="worst", by="issuer")
    assert total(result)["unexplained"] == pytest.approx(0, abs=0.005)

    was, now = (1e4 * dirty_price(*BONDS["b"], day) for day in (MONDAY, AUTUMN))
    paid = 1e4 * (105 + accrued(*BONDS["b"], AUTUMN))
    expected = {
        "held": (None, 45e3, now + 45e3 - was),
        "more": ("bought", 45e3 - 2 * paid, 3 * now + 45e3 - 2 * paid - was),
        "fails": ("defaulted", 0, 3e5 - was),
        "failed late": ("defaulted", 45e3, 345e3 - was),
        "short": ("matured", 1.03e6, 1.03e6 - 1e4 * dirty_price(6.0, "2024-07-15", MONDAY)),
        "called": ("called", 1.055e6, 1.055e6 - 1e4 * (102 + accrued(*BONDS["b"], MONDAY))),
        "sold": ("sold", 45e3 + now, now + 45e3 - was),
        "new": ("bought", -now, 0),
    }
    found = by_id(result)
    for name, (event, cash, pnl) in expected.items():
        assert found[name]["event"] == event
        assert_allclose([found[name]["cash"], found[name]["pnl"]], [cash, pnl], 0, 0.005)
    for name in ("held", "short", "sold"):
        assert_alone(found[name], "carry")
    assert_alone(found["fails"] | {"carry": 0}, "default")
    assert found["more"]["trades"] == pytest.approx(2 * (now - paid))
    assert result["totals_by"]["pnl"].sum() == pytest.approx(result.table["pnl"].sum())
    assert any("(fails) are in default" in note for note in result.warnings)


@pytest.mark.slow
def test_roll_down_is_what_a_sloping_curve_that_stays_put_adds_to_its_forwards():
    strip = pl.DataFrame({"date": [MONDAY, AUTUMN], "id": "z", "coupon": 0.0, "notional": 1e6})
    strip = strip.with_columns(maturity=pl.lit("2027-04-22"), default_free=True)
    curve = pl.DataFrame({"tenor": [1, 5], "zero": [2.0, 4.4]})
    found = total(commands.explain(strip, curve))
    half, value = 183 / 365, 1e6 * np.exp(-0.02 - 0.05 * 2)
    assert found["carry"] == pytest.approx(value * np.expm1(0.02 * half))
    assert found["roll_down"] == pytest.approx(value * (np.exp(0.05 * half) - np.exp(0.02 * half)))


@pytest.mark.slow
def test_a_coupon_is_paid_once_through_ex_dividend_days_lags_repayments_and_resets():
    days = pl.date_range(pl.date(2024, 5, 30), pl.date(2024, 6, 19), eager=True)
    usual = {"coupon": 6.0, "maturity": "2029-06-15", "price": 99.0, "notional": 1e6, "issuer": "A"}
    book = table(
        usual | {"id": "gilt", "ex_days": 7, "settle_days": 1, "calendar": "UK"},
        usual | {"id": "last", "ex_days": 7, "maturity": "2024-06-15"},
        usual | {"id": "sinks", "settle_days": 2, "calendar": "US"},
        usual | {"id": "floats", "margin_bp": 200.0, "maturity": "2029-06-12"},
    ).drop("price")
    schedule = pl.DataFrame({"id": ["sinks"], "date": "2024-06-15", "redemption": 25})
    curves = pl.DataFrame({"date": days.filter(days.dt.weekday() < 6), "hazard": 0.03})
    inputs = File(book, schedules=schedule), "4%"
    options = {"credit": curves.with_columns(recovery=0.4), "date": "2024-05-30"}
    daily, direct = (commands.explain(*inputs, **options, direct=d) for d in (False, True))
    for result in (daily, direct):
        assert total(result)["bought"] == 0
        assert_allclose(result.table["cash"], [3e4, 1.03e6, 2.8e5, 6e4 * 92 / 360])
    assert_allclose(daily.table["pnl"], direct.table["pnl"])
    # No day's result jumps as a payment leaves the price.
    assert daily["daily_positions"]["pnl"].abs().max() < 1500


@pytest.mark.slow
def test_an_index_and_its_option_meet_a_default_and_a_move_in_volatility():
    single = SWAP | {"id": "single", "issuer": "D", "spread_bp": 800.0, "recovery": 0.1}

    def explain(later, names, *gone):
        first = [SWAP, PAYER, *gone]
        panel = table(*first, SWAP | {"date": MONDAY}, PAYER | {"date": MONDAY} | later)
        result = commands.explain(panel, "4%", constituents=names)
        assert total(result)["unexplained"] == pytest.approx(0, abs=0.005)
        return by_id(result)

    calm = explain({"vol": 0.9}, NAMES)["payer"]
    assert_alone(calm, "volatility")
    assert calm["greeks_pnl"] == pytest.approx(calm["pnl"], rel=0.05)

    failed = pl.when(pl.col("issuer") == "D").then(pl.lit("2024-04-20"))
    found = explain({}, NAMES.with_columns(default_date=failed), single)
    # The premium accrues from 20 March, through the day of the default.
    owed = 1e7 * 0.05 * 32 / 360
    assert found["index"]["cash"] == pytest.approx(0.1 * (9e6 - owed))
    assert found["single"]["cash"] + found["single"]["end_value"] == pytest.approx(9e6 - owed)
    assert found["index"]["bought"] == 0
    for name in found:
        assert_alone(found[name], "default")
    with pytest.raises(InputError, match="give --constituents"):
        commands.explain(
            table(SWAP, PAYER, SWAP | {"date": MONDAY, "factor": 0.9}).with_columns(
                pl.col("factor").fill_null(1)
            ),
            "4%",
        )


@pytest.mark.slow
def test_an_option_that_expires_pays_its_exercise_and_a_callable_is_revalued_on_its_lattice():
    option = PAYER | {"expiry": MONDAY, "strike_bp": None, "strike_price": 110.0}
    panel = table(SWAP, option, SWAP | {"date": MONDAY, "spread_bp": None, "price": 104.0})
    found = by_id(commands.explain(panel, "0%"))["payer"]
    assert (found["event"], found["end_value"]) == ("expired", 0)
    assert found["cash"] == pytest.approx(2e7 * 0.06)

    bond = {"id": "c", "coupon": 7.0, "maturity": "2029-06-15", "notional": 1e6}
    bond |= {"next_call_date": "2026-06-15", "call_price": 100.0}
    panel = table(bond | {"date": MONDAY}, bond | {"date": TUESDAY})
    inputs = rates((MONDAY, 4.0), (TUESDAY, 3.0)), pl.DataFrame({"hazard": [0.03], "recovery": 0.4})
    found = total(commands.explain(panel, inputs[0], credit=inputs[1]))
    assert_alone(found, "rates")
    prices = commands.price(panel, *inputs).table["dirty_price"]
    assert found["pnl"] == pytest.approx(1e4 * (prices[1] - prices[0]), abs=0.005)


def test_a_missing_row_or_price_is_held_through_and_a_changed_term_is_unexplained():
    days = [MONDAY, TUESDAY, "2024-04-24"]
    panel = pl.concat(priced(day, own={"b": 0.01}) for day in days)
    name, second = pl.col("id"), pl.col("date") == TUESDAY
    gaps = panel.filter(~(second & (name == "a")))
    gaps = gaps.with_columns(pl.when(~(second & (name == "b"))).then("price"))
    changed = (name == "c") & (pl.col("date") == days[2])
    gaps = gaps.with_columns(pl.col("coupon") + changed)
    curves = credit(*((day, 0.03, 0.4) for day in days))
    result = commands.explain(gaps, rates(*((day, 4.0) for day in days)), credit=curves)
    assert total(result)["bought"] == 0
    steps = result["daily_positions"].filter(name != "c")
    assert_allclose(steps["pnl"], steps["carry"], 0, 0.005)
    assert by_id(result)["c"]["unexplained"] > 3e4


def explained(*rows, **options):
    """Explain a few rows of one issuer, on curves that do not move."""
    usual = {"issuer": "A", "coupon": 9.0, "maturity": "2028-08-15", "notional": 1e6}
    panel = table(*({"date": day, "id": name} | usual | more for day, name, more in rows))
    options = {"credit": credit((MONDAY, 0.03, 0.4), (AUTUMN, 0.03, 0.4))} | options
    result = commands.explain(panel, rates((MONDAY, 4.0), (AUTUMN, 4.0)), **options)
    total(result)
    return by_id(result), " ".join(result.warnings)


def test_lots_are_matched_whatever_their_order_and_a_paydown_is_no_default():
    old, new = {"trade_price": 90.0}, {"trade_price": 99.0, "notional": 5e5}
    rows = [(MONDAY, "lots", old), (AUTUMN, "lots", new), (AUTUMN, "lots", old)]
    rows += [(MONDAY, "one", new), (MONDAY, "one", old), (AUTUMN, "one", old)]
    rows += [(MONDAY, "pool", {"factor": 1.0}), (AUTUMN, "pool", {"factor": 0.8})]
    found = explained(*((day, name, more | {"price": 101.0}) for day, name, more in rows))[0]
    assert_allclose([found[name]["trades"] for name in ("lots", "one")], [1e4, 0], atol=0.005)
    assert_allclose([found["pool"][k] for k in ("cash", "default", "bought")], [245e3, 0, 0])


@pytest.mark.slow
def test_a_default_reaches_all_that_is_held_of_the_issuer():
    swap = {"coupon": None, "coupon_bp": 0.0, "maturity": "2029-06-20", "seniority": "senior"}
    senior = {"seniority": "senior", "price": 70.0}
    rows = [(MONDAY, "flat", senior), (AUTUMN, "flat", senior | {"flat": True, "price": 30.0})]
    rows += [(MONDAY, "unpriced", senior), (AUTUMN, "unpriced", {"seniority": "senior"})]
    rows += [(MONDAY, "due", senior | {"maturity": "2024-07-15"})]
    rows += [(MONDAY, "junior", {"seniority": "subordinated", "price": 20.0})]
    found, warnings = explained(*rows, (MONDAY, "swap", swap), (AUTUMN, "swap", swap))
    worth = {name: row["end_value"] + row["cash"] for name, row in found.items()}
    expected = {"flat": 3e5, "unpriced": 3e5, "due": 3e5, "junior": 2e5, "swap": 7e5}
    assert worth == pytest.approx(expected)
    assert all(name in warnings for name in expected)

    quotes = table(*({"date": day, "id": "flat", "issuer": "A"} | own for day, _, own in rows[:2]))
    quotes = quotes.with_columns(coupon=9.0, maturity=pl.lit("2028-08-15"))
    found, warnings = explained(
        (MONDAY, "flat", {"seniority": "senior"}), quotes=quotes, credit=None
    )
    assert (found["flat"]["event"], found["flat"]["end_value"]) == ("defaulted", 3e5)
    assert "disagree" not in warnings


def test_what_one_step_cannot_see_is_said():
    more = priced(TUESDAY).with_columns(notional=2e6)
    panel, curves = [priced(MONDAY), more, priced(AUTUMN)], credit((None, 0.03, 0.4))
    curve = rates((MONDAY, 4.0), (TUESDAY, 4.0), (AUTUMN, 4.0))
    found = commands.explain(panel, curve, credit=curves, direct=True).warnings
    assert any("--direct misses" in warning for warning in found)
    with pytest.raises(InputError, match=r"date: .*is needed"):
        commands.explain(priced(MONDAY).drop("date"), "4%", quotes=panel)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2024-04-21"}, "--from 2024-04-21 is not a date of .*; try 2024-04-22"),
        ({"start": TUESDAY, "end": MONDAY}, "must be before --to"),
        ({"start": TUESDAY}, "no second date"),
        ({"date": MONDAY}, "only one date: .*--quotes or --credit"),
        ({"curve": rates((MONDAY, 4.0))}, "has no curve on 2024-04-23"),
    ],
)
def test_dates_that_cannot_be_explained_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        commands.explain(pl.concat([priced(MONDAY), priced(TUESDAY)]), **{"curve": "4%"} | options)


@pytest.mark.slow
def test_worldcom_s_collapse_is_explained_and_drawn(cli, tmp_path):
    bonds, treasury = examples.FILES["worldcom"]
    dates = "--from", "2002-01-31", "--to", "2002-07-22"
    status, out, _ = cli("explain", bonds, "--curve", treasury, *dates, "--out", tmp_path)
    assert (status, out.split()[:12]) == (0, ["id", "pnl", *PARTS])
    found = pl.read_csv(tmp_path / "totals.csv").row(0, named=True)
    assert (found["end_value"], abs(found["unexplained"]) < 0.005) == (9 * 132_500, True)
    # Eight half coupons: that of 15 July was missed.
    coupons = [7.875, 7.55, 6.4, 7.75, 8.25, 7.5, 6.95, 8.25]
    assert found["cash"] == pytest.approx(5e3 * sum(coupons))
    assert found["pnl"] == pytest.approx(-7_614_103, abs=1)
    # In March the fit first implies a recovery, of 1%, where it had assumed 40%.
    days = pl.read_csv(tmp_path / "daily.csv")
    assert days.filter(date="2002-03-28")["recovery"].item() == 0
    assert days["running_pnl"][-1] == pytest.approx(found["pnl"])
    direct = total(commands.explain(bonds, treasury, direct=True))
    assert_allclose([direct["pnl"], direct["spread"]], [found["pnl"], 0])
    page = drawn(tmp_path / "report.html", tmp_path / "browser")
    assert all(
        f'aria-label="{name}"' in page for name in ("Running total", "From each cause to the total")
    )


@pytest.mark.slow
def test_ford_s_protection_is_explained_whether_it_is_held_or_rolled(market):
    quotes, curve = market / "cds" / "ford_2024.csv", market / "curves" / "us_treasury_2024.csv"
    sold = {"date": "2024-01-02", "issuer": "F", "coupon_bp": 500, "maturity": "2028-12-20"}
    found = total(commands.explain(table(sold | {"notional": -1e7}), curve, quotes=quotes))
    assert found["cash"] == pytest.approx(1e7 * 0.05 * 91 / 360)
    assert abs(found["unexplained"]) < 0.005
    rolled = commands.explain(File(quotes, defaults={"notional": -1e7}), curve)
    assert abs(total(rolled)["unexplained"]) < 0.005
    assert by_id(rolled)["F 5Y"]["start_value"] == pytest.approx(found["start_value"])
    # Five dates are repeated, and only 20 March is a roll.
    traded = rolled["daily_positions"].filter(pl.col("bought") != 0)["date"]
    assert traded.cast(pl.String).unique().to_list() == ["2024-03-20"]
