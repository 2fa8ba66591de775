"""A book, its market and its scenarios as pure functions."""

import pickle

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import calibrate, commands, risk
from jaxcredit.pricing.marks import mark
from tests.support import flat_price, flat_quotes, slope

RATES = jc.FlatCurve(0.04)
HAZARDS = {"A": 0.01, "B": 0.05}
EXACT = pl.concat(flat_quotes(h, 0.4, issuer=name, count=4) for name, h in HAZARDS.items())
EXACT = EXACT.with_columns(notional=100 * pl.Series([1, -2, 3, 1, 2, 2, -1, 4]))[::-1]


@pytest.fixture(scope="module")
def book():
    return jc.read_book(EXACT)


@pytest.fixture(scope="module")
def fitted(book):
    return calibrate.fit_market(book, book.quotes, RATES)


def textbook(rates=0.0, growth=0.0, added=(0.0, 0.0), recovery=0.0):
    return [
        held / 100 * flat_price(coupon, years, 0.04 + rates, hazard, 0.4 + recovery)
        for name, coupon, years, _, held in EXACT.rows()
        for hazard in [HAZARDS[name] * (1 + growth) + added[name == "B"]]
    ]


def test_a_book_is_worth_its_prices_in_the_order_of_its_file(book, fitted):
    assert_allclose(jc.value(book, fitted), EXACT["price"] * EXACT["notional"] / 100, rtol=1e-12)


def test_a_shift_moves_each_issuer_as_the_textbook_says(book, fitted):
    shift = jc.Shift(rates=0.01, hazard=[0.002, 0.03], relative_hazard=0.5, recovery=-0.1)
    expected = textbook(0.01, 0.5, (0.002, 0.03), -0.1)
    assert_allclose(jc.value(book, fitted.shifted(shift)), expected, rtol=1e-6)
    failed = fitted.shifted(jc.Shift(default=[False, True])).shifted(jc.Shift(rates=0.01))
    expected = np.where(book.issuers == "B", 0.4 * book.notionals, textbook(0.01))
    assert_allclose(jc.value(book, failed), expected, rtol=1e-6)


def test_the_gradient_in_a_shift_of_zero_has_the_command_s_greeks(book, fitted):
    still = jc.Shift(rates=0.0, hazard=0.0, recovery=0.0, spread=0.0)
    slopes = jax.jit(jax.grad(lambda shift: jc.value(book, fitted.shifted(shift)).sum()))(still)
    found = [
        1e-4 * slopes.rates,
        1e-4 * slopes.hazard,
        0.01 * slopes.recovery,
        1e-4 * slopes.spread,
    ]
    credit = pl.DataFrame({"issuer": [*HAZARDS], "hazard": [*HAZARDS.values()], "recovery": 0.4})
    totals = commands.risk(EXACT, "4%", credit)["totals"]
    assert_allclose(found, totals["dv01", "intensity01", "recovery01", "cs01"].row(0), rtol=1e-6)


def test_a_user_s_own_scenarios(book, fitted):
    moves = jc.Shift(rates=np.linspace(-0.02, 0.02, 11))
    expected = [np.subtract(textbook(move), textbook()) for move in moves.rates]
    assert_allclose(risk.revalue(book, fitted, moves, by_position=True), expected, atol=1e-4)


def test_another_book_is_valued_on_the_curves_and_takes_no_mark_by_its_line(book):
    cheap = calibrate.fit_market(book, book.quotes - 3.0 * (np.arange(8) == 1), RATES)
    other = jc.read_book(pl.DataFrame({"issuer": ["A", "A"], "coupon": [7, 0], "years": 3}))
    expected = [flat_price(coupon, 3, 0.04, 0.01, 0.4) for coupon in (7, 0)]
    assert_allclose(jc.value(other.with_notionals([100, 100]), cheap), expected, rtol=1e-6)


def test_a_bond_keeps_its_mark_on_another_line(book):
    quotes = book.quotes - 3.0 * (np.arange(8) == 1)
    cheap, shorter = calibrate.fit_market(book, quotes, RATES), jc.read_book(EXACT[1:])
    assert_allclose(jc.value(shorter, cheap), (quotes * book.notionals / 100)[1:], rtol=1e-12)


def test_a_shift_stops_at_no_hazard_and_at_no_recovery(book, fitted):
    found = jc.value(book, fitted.shifted(jc.Shift(hazard=-0.3)))
    assert_allclose(found, textbook(growth=-1), rtol=1e-9)
    # The first bond is under its curve's recovery, so its own is capped.
    capped = calibrate.fit_market(book, book.quotes.at[0].set(25.0), RATES, recovery=0.4)
    found = jc.value(book, capped.shifted(jc.Shift(recovery=[-0.5, -0.35], default=True)))
    assert_allclose(100 * found / book.notionals, [0, 5, 5, 5, 0, 0, 0, 0], atol=1e-12)


def test_a_result_can_be_pickled_after_its_market_is_used(book):
    result = commands.calibrate(EXACT, "4%")
    assert_allclose(jc.value(book, result.market), textbook(), rtol=1e-9)
    assert pickle.loads(pickle.dumps(result)).table.equals(result.table)


@pytest.mark.slow
def test_the_hessian_of_a_variance_is_twice_the_covariance(book, fitted):
    moves = draws(fitted, 16)
    by_position = risk.revalue(book.with_notionals(np.ones(8)), fitted, moves, by_position=True)

    def variance(held):
        return risk.revalue(book.with_notionals(held), fitted, moves).var()

    found = jax.jit(jax.hessian(variance))(book.notionals)
    assert_allclose(found, 2 * np.cov(by_position.T, bias=True), rtol=1e-9)


def test_a_simulation_is_the_command_s(book, fitted):
    law = risk.Dynamics(default_scale=20)
    moves = risk.simulate(jax.random.key(5), fitted, law, count=300, horizon=2.0)
    pnl = risk.revalue(book, fitted, moves)
    result = commands.scenario(
        EXACT, "4%", simulate=300, horizon="2Y", carry=False, seed=5, dynamics=law
    )
    assert_allclose(pnl, result.table["pnl"], atol=1e-8)
    summary = result["summary"].filter(level_pct=99)
    assert risk.value_at_risk(pnl, 0.99) == pytest.approx(summary["var"].item())
    assert risk.expected_shortfall(pnl, 0.99) == pytest.approx(summary["es"].item())


def test_the_tail_s_measures_and_their_gradients():
    pnl = np.array([3.0, -10, 1, -4, 0, -6, 2, 5])
    var, by_var = jax.jit(jax.value_and_grad(risk.value_at_risk), static_argnums=1)(pnl, 0.7)
    es, by_es = jax.jit(jax.value_and_grad(risk.expected_shortfall), static_argnums=1)(pnl, 0.7)
    assert (var, by_var.tolist()) == (4, [0, 0, 0, -1, 0, 0, 0, 0])
    assert es == pytest.approx((10 + 6 + 0.4 * 4) / 2.4)
    assert_allclose(by_es, -np.array([0, 1, 0, 0.4, 0, 1, 0, 0]) / 2.4)
    spoilt = np.where(pnl == 5, np.nan, pnl)
    assert np.isnan([risk.value_at_risk(spoilt, 0.7), risk.expected_shortfall(spoilt, 0.7)]).all()


def test_a_mark_has_a_gradient_where_nothing_is_recovered():
    model = jc.Intensity(RATES, jc.FlatCurve(0.3))

    def total(clean):
        return sum(mark(jc.bullet(0.06, 5), model, jc.FaceValue(0.0), clean))

    assert jax.grad(total)(40.0) == pytest.approx(float(slope(total, 40.0)), rel=1e-6)


def test_a_quote_that_cannot_be_used_is_named_and_other_options_can_then_use_it():
    book = jc.read_book(EXACT.with_columns(recovery=pl.Series([0.3] + [0.4] * 7)))
    with pytest.raises(jc.InputError, match="differs within one credit curve"):
        calibrate.fit_market(book, book.quotes, RATES)
    market = calibrate.fit_market(book, book.quotes, RATES, recovery=0.4)
    assert_allclose(jc.value(book, market.shifted(jc.Shift(rates=0.01))), textbook(0.01), rtol=1e-6)


def draws(market, count=9, horizon=1.0):
    return risk.simulate(jax.random.key(0), market, count=count, horizon=horizon)


def in_two_currencies():
    safe = EXACT.with_columns(default_free=True)
    euros, dollars = (jc.read_book(safe.with_columns(currency=pl.lit(c))) for c in ("EUR", "USD"))
    return euros, calibrate.fit_market(dollars, dollars.quotes, RATES)


TWO_DATES = pl.DataFrame({"date": ["2024-04-18", "2024-04-19"], "tenor": 5, "zero": [4, 5]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda b, m: b.with_notionals([1, 2]), "one for each of 8 positions"),
        (lambda b, m: jc.value(m, b), "a Book from read_book, and then a Market"),
        (lambda b, m: calibrate.fit_market(b, b.quotes, "4%"), "and a Curve; got Book and str"),
        (lambda b, m: calibrate.fit_market(b, b.quotes * np.nan, RATES), "needs a number"),
        (lambda b, m: calibrate.fit_market(b, b.quotes, RATES, poll=True), "no option poll"),
        (lambda b, m: m.shifted(jc.Shift(hazard=np.zeros(8))), "each of the 2 issuers"),
        (lambda b, m: risk.revalue(b, m, jc.Shift(rates=0.01)), "a first axis"),
        (lambda b, m: draws(m, count=0), "count is a whole number"),
        (lambda b, m: draws(m, horizon="10D"), "horizon is a number of years"),
        (lambda b, m: risk.value_at_risk(np.zeros(9), 99), "a decimal from 0.5"),
        (lambda b, m: jc.value(jc.read_book(EXACT.with_columns(issuer=pl.lit("Z"))), m), "for Z"),
        (
            lambda b, m: jc.read_book(EXACT.with_columns(currency=pl.Series(["EUR", "USD"] * 4))),
            "EUR",
        ),
        (lambda b, m: jc.value(*in_two_currencies()), "the book is in EUR, but the market in USD"),
        (lambda b, m: jc.read_curve(TWO_DATES), "give date="),
        (lambda b, m: jc.read_curve(TWO_DATES, date="2024-04-20"), "no curve with the date"),
        (lambda b, m: commands.yields(EXACT).market, "only the result of calibrate"),
    ],
)
def test_bad_input_is_named(book, fitted, call, message):
    with pytest.raises(jc.InputError, match=message):
        call(book, fitted)


DAY = "2024-04-19"
CURVE = pl.DataFrame({"tenor": [0.5, 2, 5, 10], "zero": [5.0, 4.6, 4.3, 4.2]})
MIXED = pl.concat(
    [
        pl.DataFrame(
            [
                ("A", "senior", 5.0, 2.0, 99.0),
                ("A", "senior", 4.0, 6.0, 92.5),
                ("A", "senior", 4.0, 6.0, 92.5),
                ("A", "subordinated", 7.0, 5.0, 101.0),
                ("B", "senior", 9.0, 2.0, 78.0),
                ("B", "senior", 3.0, 5.0, 48.0),
                ("B", "senior", 11.0, 7.0, 66.0),
                ("C", "senior", 6.0, 4.0, 100.0),
                ("US Treasury", None, 4.0, 5.0, 98.0),
            ],
            ["issuer", "seniority", "coupon", "years", "price"],
            orient="row",
        ),
        pl.DataFrame(
            {
                "issuer": ["C", "D", "D", "E"],
                "seniority": "senior",
                "tenor": ["5Y", "1Y", "5Y", "3Y"],
                "spread_bp": [140, 80, 120, None],
                "upfront_pct": [None, None, None, 2.0],
                "coupon_bp": 100,
            }
        ),
    ],
    how="diagonal",
).with_columns(date=pl.lit(DAY), notional=1e6)
UNQUOTED = MIXED.head(1).with_columns(issuer=pl.lit("F"), price=None)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"pool": True}, {"scheme": "treasury", "recovery": 0.3}])
def test_the_market_of_bonds_and_cds_is_the_command_s(options):
    rows = pl.concat([MIXED, UNQUOTED], how="vertical_relaxed") if "pool" in options else MIXED
    book, result = jc.read_book(rows), commands.calibrate(rows, CURVE, **options)
    market = calibrate.fit_market(book, book.quotes, jc.read_curve(CURVE), **options)
    stress = pl.DataFrame({"scenario": ["x"], "rate_bp": 50, "hazard_scale": 1.5, "spread_bp": 20})
    given = rows, CURVE, result["credit"]
    expected = commands.scenario(*given, mark="market", scenarios=stress)["position_pnl"]["pnl"]
    shift = jc.Shift(rates=0.005, relative_hazard=0.5, spread=0.002)
    for one in (market, result.market):
        change = jc.value(book, one.shifted(shift)) - jc.value(book, one)
        assert_allclose(change, expected, rtol=1e-6)


INDEX = {"issuer": "CDX.NA.HY.42", "tenor": "5Y", "coupon_bp": 500, "spread_bp": 380}
PAYER = INDEX | {"option": "payer", "expiry": "2024-07-17", "strike_bp": 400, "vol": 0.45}
DATED = {"issuer": "A", "coupon": 7, "maturity": "2027-06-15", "price": 99.0}
BY_PREMIUM = PAYER | {"vol": None, "premium_bp": 95, "forward_price": 103.6}
CALLABLE = DATED | {"next_call_date": "2024-09-15", "next_call_price": 101}


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows", [[INDEX, PAYER, BY_PREMIUM], [DATED | {"margin_bp": 250}, CALLABLE]]
)
def test_other_kinds_are_simulated_as_in_the_command(rows):
    rows = pl.DataFrame(rows).with_columns(date=pl.lit(DAY), notional=1e6)
    book = jc.read_book(rows)
    market = calibrate.fit_market(book, book.quotes, jc.read_curve(CURVE))
    expected = commands.scenario(rows, CURVE, simulate=64, carry=False).table["pnl"]
    assert_allclose(risk.revalue(book, market, draws(market, 64)), expected, atol=1e-3)


@pytest.mark.slow
def test_an_option_is_marked_to_its_premium_whatever_its_index_s_quote():
    rows = pl.DataFrame([INDEX, PAYER, BY_PREMIUM]).with_columns(date=pl.lit(DAY), notional=1e6)
    book, rates = jc.read_book(rows), jc.read_curve(CURVE)
    stored = commands.calibrate(rows, CURVE).market
    for market in stored, calibrate.fit_market(book, 1.05 * book.quotes, rates):
        assert jc.value(book, market)[2] == pytest.approx(9500, rel=1e-9)
    for term in ("strike_bp", "premium_bp"):
        with pytest.raises(jc.InputError, match="no mark for the option"):
            jc.value(jc.read_book(rows.with_columns(pl.col(term) + 10)), stored)
    by_vol = rows.with_columns(vol=pl.Series([None, 0.45, 0.45]), forward_price=None)
    values = jc.value(jc.read_book(by_vol), stored)
    assert values[2] == pytest.approx(values[1])
    worthless = jc.read_book(rows.with_columns(pl.col("premium_bp") * 0, forward_price=90))
    with pytest.raises(jc.InputError, match="its value at some volatility"):
        calibrate.fit_market(worthless, worthless.quotes, rates)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_pooled_fit_s_gradient_in_bonds_cds_and_rates_is_that_of_bumps():
    book = jc.read_book(pl.concat([MIXED, UNQUOTED], how="vertical_relaxed"))
    rates = jc.read_curve(CURVE)

    def stressed(quotes, zeros):
        curve = rates.with_rates(zeros)
        market = calibrate.fit_market(book, quotes, curve, pool=True, tolerance=1e-20)
        return jc.value(book, market.shifted(jc.Shift(relative_hazard=0.5))).sum()

    both = jax.jit(jax.value_and_grad(stressed, (0, 1))).lower(book.quotes, rates.rates).compile()
    with jax.transfer_guard("disallow_explicit"):
        value, (by_quote, by_rate) = both(book.quotes, rates.rates)
    assert "callback" not in both.as_text()
    # The bumps are refitted by the commands' own kernels, with no derivative in them.
    assert value == pytest.approx(float(stressed(book.quotes, rates.rates)), rel=1e-9)
    for row, quote in enumerate(book.quotes[:-1].tolist()):
        unit = quote * (np.arange(len(book)) == row)
        bumped = slope(lambda by, u=unit: stressed(book.quotes + by * u, rates.rates), 0.0)
        assert quote * by_quote[row] == pytest.approx(float(bumped), rel=1e-4, abs=1)
    assert by_quote[-1] == 0
    bumped = slope(lambda by: stressed(book.quotes, rates.rates + by), 0.0, 1e-5)
    assert by_rate.sum() == pytest.approx(float(bumped), rel=1e-4)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_real_fund_s_shortfall_and_its_gradients(market):
    files = market / "us_high_yield_2023.csv", market / "curves" / "us_treasury_2023.csv"
    book = jc.read_book(files[0])
    rates = jc.read_curve(files[1], date=book.date)

    def shortfall(held, quotes):
        fitted = calibrate.fit_market(book, quotes, rates)
        moves = draws(fitted, 2000, 10 / 252)
        return risk.expected_shortfall(risk.revalue(book.with_notionals(held), fitted, moves), 0.99)

    both = (
        jax.jit(jax.value_and_grad(shortfall, (0, 1))).lower(book.notionals, book.quotes).compile()
    )
    with jax.transfer_guard("disallow_explicit"):
        value, (by_holding, by_quote) = both(book.notionals, book.quotes)
    assert "callback" not in both.as_text()
    result = commands.scenario(*files, simulate=2000, horizon="10D", levels=[99])
    assert value == pytest.approx(result["summary"]["es"].item(), rel=1e-7)
    assert_allclose(by_holding * book.notionals, result["contributions"]["es"], rtol=1e-4, atol=1)
    assert np.isfinite(by_quote).all()
    for row in (0, int(np.abs(by_quote).argmax())):
        bump = 1e-3 * (np.arange(len(book)) == row)
        up, down = (both(book.notionals, book.quotes + side * bump)[0] for side in (1, -1))
        assert by_quote[row] == pytest.approx(float(up - down) / 2e-3, rel=1e-3)
