"""Stepped, amortising, floating and callable bonds, against QuantLib and in every command."""

import datetime

import numpy as np
import polars as pl
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose

import jaxcredit as jc
from benchmarks import quantlib_cds
from jaxcredit import commands
from jaxcredit.commands import File
from jaxcredit.io.readers.positions import read_positions
from tests.support import flat_price, flat_quotes, slope

DAY = datetime.date(2024, 4, 19)
DAYS, ZEROS = np.array([91, 730, 1825, 7300]), np.array([0.053, 0.047, 0.042, 0.045])
CURVE = pl.DataFrame({"tenor": DAYS / 365, "zero": 100 * ZEROS})
THIRTY = ql.Thirty360(ql.Thirty360.USA)
HAZARD, RECOVERY = 0.03, 0.4
CREDIT = pl.DataFrame({"hazard": [HAZARD], "recovery": RECOVERY})

BOOK = pl.DataFrame(
    [
        ("sovereign", 1.0, "2035-07-09", None, None, None, 88.0),
        ("floater", None, "2028-08-31", 5.3, 150, None, 100.4),
        ("hybrid", 6.0, "2034-11-15", None, 210, "2029-11-15", 101.0),
        ("callable", 9.0, "2031-06-01", None, None, None, 106.0),
        ("bullet", 5.0, "2030-02-15", None, None, None, 94.0),
    ],
    ["id", "coupon", "maturity", "fixing", "margin_bp", "float_from", "price"],
    orient="row",
).with_columns(date=DAY, calendar=pl.when(id="floater").then(pl.lit("TARGET")))
STEPS = {"2023-07-09": 3.625, "2024-07-09": 4.125, "2027-07-09": 4.75}
REPAID = {"2023-01-09": 20, "2026-01-09": 10, "2030-07-09": 30}
CALLS = {"2026-06-01": 104.5, "2027-06-01": 102.25, "2028-06-01": 100}
SCHEDULE = pl.concat(
    [
        pl.DataFrame({"id": name, "date": list(events), column: list(map(float, events.values()))})
        for name, column, events in [
            ("sovereign", "coupon", STEPS),
            ("sovereign", "redemption", REPAID),
            ("callable", "call_price", CALLS),
        ]
    ],
    how="diagonal",
)
FILE = File(BOOK, schedules=SCHEDULE)


def dates(start, end, tenor="6M", calendar=None):
    roll = ql.ModifiedFollowing if calendar else ql.Unadjusted
    first, last = ql.DateParser.parseISO(start), ql.DateParser.parseISO(end)
    month_ends = ql.Date.isEndOfMonth(last)
    return ql.Schedule(
        first,
        last,
        ql.Period(tenor),
        calendar or ql.NullCalendar(),
        roll,
        roll,
        ql.DateGeneration.Backward,
        month_ends,
    )


@pytest.fixture(scope="module")
def theirs():
    """The first four bonds and the curve, with 100 of face outstanding today."""
    today = quantlib_cds.today(DAY)
    nodes = [today, *(today + int(days) for days in DAYS)]
    rates = ql.YieldTermStructureHandle(
        ql.DiscountCurve(nodes, [1, *np.exp(-ZEROS * DAYS / 365)], quantlib_cds.TIME)
    )
    schedule = dates("2024-01-09", "2035-07-09")
    starts = [day.ISO() for day in schedule][:-1]
    coupons = [[rate for day, rate in STEPS.items() if day <= start][-1] / 100 for start in starts]
    faces = [
        (100 - sum(share for day, share in REPAID.items() if day <= start)) / 0.8
        for start in starts
    ]
    bonds = {
        "sovereign": ql.AmortizingFixedRateBond(0, faces, schedule, coupons, THIRTY, ql.Unadjusted)
    }

    def floating(schedule, calendar, margin):
        index = ql.IborIndex(
            "I",
            ql.Period("3M"),
            0,
            ql.USDCurrency(),
            calendar,
            ql.ModifiedFollowing,
            True,
            ql.Actual360(),
            rates,
        )
        index.addFixing(ql.Date(29, 2, 2024), 0.053)
        return list(
            ql.IborLeg([100], schedule, index, ql.Actual360(), ql.Unadjusted, spreads=[margin])
        )

    floater = floating(dates("2024-02-29", "2028-08-31", "3M", ql.TARGET()), ql.TARGET(), 0.015)
    fixed = list(
        ql.FixedRateLeg(dates("2023-11-15", "2029-11-15"), THIRTY, [100], [0.06], ql.Unadjusted)
    )
    hybrid = fixed + floating(dates("2029-11-15", "2034-11-15", "3M"), ql.NullCalendar(), 0.021)
    for name, leg in [("floater", floater), ("hybrid", hybrid)]:
        bonds[name] = ql.Bond(0, ql.NullCalendar(), ql.Date(), leg)
    bonds["callable"] = ql.FixedRateBond(
        0, 100, dates("2023-12-01", "2031-06-01"), [0.09], THIRTY, ql.Unadjusted
    )
    return bonds, rates


def risky_value(bond, rates):
    """Discount QuantLib's payments, and pay recovery on its outstanding face, day by day."""
    today = quantlib_cds.today(DAY)
    days = np.arange(bond.maturityDate() - today + 1)
    alive = np.exp(-HAZARD * days / 365)
    promised = sum(
        c.amount() * rates.discount(c.date()) * alive[c.date() - today]
        for c in bond.cashflows()
        if c.date() > today
    )
    exposed = [
        bond.notional(today + int(day)) * rates.discount((day + 0.5) / 365) for day in days[:-1]
    ]
    return promised - RECOVERY * np.dot(exposed, np.diff(alive))


@pytest.mark.slow
def test_payments_recovery_accrued_and_yields_match_quantlib(theirs):
    bonds, rates = theirs
    prices = commands.price(FILE, CURVE, CREDIT).table
    yields = commands.yields(FILE, CURVE).table
    for row, name in enumerate(["sovereign", "floater", "hybrid"]):
        assert prices["dirty_price"][row] == pytest.approx(
            risky_value(bonds[name], rates), abs=1e-6
        )
        assert yields["accrued"][row] == pytest.approx(bonds[name].accruedAmount(), abs=1e-12)
        quote = ql.BondPrice(BOOK["price"][row], ql.BondPrice.Clean)
        spread = ql.BondFunctions.zSpread(
            bonds[name], quote, rates.currentLink(), quantlib_cds.TIME, ql.Continuous, ql.Annual
        )
        assert yields["z_spread_bp"][row] == pytest.approx(1e4 * spread, abs=1e-5)
    street = bonds["sovereign"].bondYield(
        ql.BondPrice(88, ql.BondPrice.Clean), THIRTY, ql.Compounded, 2, ql.Date(), 1e-12
    )
    assert yields["yield_pct"][0] == pytest.approx(100 * street, abs=1e-8)


def test_a_floater_at_par_on_its_reset_date_has_its_quoted_margin():
    row = {"date": "2024-05-15", "maturity": "2029-02-15", "fixing": 5.0, "margin_bp": 120}
    table = commands.yields(pl.DataFrame(row | {"price": [100.0, 97.0]})).table
    assert table["discount_margin_bp"][0] == pytest.approx(120, abs=1e-8)
    periods = (
        np.diff(
            pl.date_range(
                datetime.date(2024, 5, 15), datetime.date(2029, 2, 15), "3mo", eager=True
            ).to_numpy()
        ).astype(int)
        / 360
    )
    factors = 1 / np.cumprod(1 + (0.05 + table["discount_margin_bp"][1] / 1e4) * periods)
    assert 6.2 * periods @ factors + 100 * factors[-1] == pytest.approx(97, abs=1e-10)


@pytest.mark.slow
def test_a_callable_bond_against_quantlib(theirs):
    _bonds, rates = theirs
    quote = ql.BondPrice(106, ql.BondPrice.Clean)
    called = {
        day: ql.FixedRateBond(
            0, 100, dates("2023-12-01", day), [0.09], THIRTY, ql.Unadjusted, price
        )
        for day, price in (CALLS | {"2031-06-01": 100}).items()
    }
    to_each = {
        day: bond.bondYield(quote, THIRTY, ql.Compounded, 2, ql.Date(), 1e-12)
        for day, bond in called.items()
    }
    result = commands.yields(FILE, calls="worst")
    assert result.table["yield_to_worst_pct"][3] == pytest.approx(
        100 * min(to_each.values()), abs=1e-8
    )
    assert str(result.table["workout_date"][3]) == min(to_each, key=to_each.get)
    assert any("leaves out the option's time value" in warning for warning in result.warnings)

    # With no volatility, QuantLib's tree calls on the best date of the forward curve.
    calls = [
        ql.Callability(
            ql.BondPrice(p, ql.BondPrice.Clean), ql.Callability.Call, ql.DateParser.parseISO(d)
        )
        for d, p in CALLS.items()
    ]
    tree = ql.CallableFixedRateBond(
        0,
        100,
        dates("2023-12-01", "2031-06-01"),
        [0.09],
        THIRTY,
        ql.Unadjusted,
        100,
        ql.Date(1, 12, 2023),
        calls,
    )
    tree.setPricingEngine(ql.TreeCallableFixedRateBondEngine(ql.HullWhite(rates, 0.1, 1e-8), 200))
    bond = jc.dated_bond(
        0.09, "2031-06-01", date=DAY, calls=CALLS, calls_listed_only=True, volatility=None
    )
    safe = jc.Intensity(jc.FlatForwardCurve(DAYS / 365, ZEROS), jc.FlatCurve(0.0))
    assert jc.price(bond, safe, jc.FaceValue(0.4)) == pytest.approx(tree.dirtyPrice(), abs=1e-6)
    risky = min(risky_value(bond, rates) for bond in called.values())
    assert commands.price(FILE, CURVE, CREDIT, calls="worst").table["dirty_price"][
        3
    ] == pytest.approx(risky, abs=1e-6)


def test_a_call_that_is_open_now_comes_after_a_months_notice_with_its_accrued_interest():
    bond = jc.dated_bond(0.12, "2030-01-19", date=DAY, calls={"2023-01-19": 101})
    free = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.0))
    assert jc.price(bond, free, jc.FaceValue(0.4)) == pytest.approx(
        (101 + 4) * np.exp(-0.04 * 30 / 365), abs=1e-12
    )


@pytest.mark.slow
def test_they_calibrate_and_have_greeks_and_scenarios():
    def prices(bp=0.0):
        return commands.price(FILE, CURVE.with_columns(pl.col("zero") + bp / 100), CREDIT).table

    quotes = File(BOOK.with_columns(price=prices()["clean_price"]), schedules=SCHEDULE)
    assert_allclose(commands.calibrate(quotes, CURVE)["credit"]["hazard"], HAZARD, rtol=1e-4)
    risk = commands.risk(FILE, CURVE, CREDIT).table
    assert_allclose(risk["dv01"], slope(lambda bp: prices(bp)["dirty_price"], 0.0, 1.0), rtol=1e-7)
    assert_allclose(risk["value"] + risk["jump_to_default"], 40)
    assert risk["duration"][1] < 0.3
    # After this rise the callable bond runs to maturity.
    moved = commands.scenario(
        FILE, CURVE, CREDIT, scenarios=pl.DataFrame({"scenario": ["up"], "rate_bp": 400})
    )
    assert_allclose(
        moved["position_pnl"]["pnl"],
        prices(400)["dirty_price"] - prices()["dirty_price"],
        rtol=1e-9,
    )
    assert prices(400)["workout_date"][3] > prices()["workout_date"][3]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"date": "2026-03-01", "coupon": 5}, "not on a coupon date"),
        ({"date": "2040-01-09", "call_price": 100}, "after its maturity"),
        ({"date": "2031-01-09", "redemption": 45}, "add up to over 100%"),
    ],
)
def test_a_schedule_that_does_not_fit_its_bond_skips_it(row, message):
    more = pl.DataFrame([{"id": "SOVEREIGN"} | row])
    result = commands.yields(File(BOOK, schedules=[SCHEDULE, more]))
    assert message in result["skipped"]["reason"].item()


def test_strips_takes_only_the_bullets():
    assert commands.strips(FILE)["residuals"]["id"].to_list() == ["bullet"]


def test_what_has_no_model_is_skipped_and_what_lacks_its_terms_is_warned_of():
    kinds = [
        "Index-linked",
        "CONVERTIBLE",
        "Cash",
        "FLOATING",
        "CALLABLE",
        "CALLABLE",
        "Non-Callable",
        "SINKABLE",
    ]
    book = pl.DataFrame(
        {
            "id": list("abcdefgh"),
            "type": kinds,
            "coupon": 5,
            "years": 5,
            "price": [100] * 5 + [80, 100, 100],
        }
    )
    result = commands.yields(book)
    assert (result.table["id"].to_list(), result["skipped"]["line"].to_list()) == (
        list("efgh"),
        [2, 3, 4, 5],
    )
    assert [warning[:40] for warning in result.warnings[1:]] == [
        "1 of the rows (e) are marked callable, m",
        "1 of the rows (h) are marked amortising ",
    ]


@pytest.mark.parametrize(
    ("kind", "skipped"),
    [
        *(
            (kind, True)
            for kind in ("Note - Inflation Linked", "Corporate FRN", "Asset-Backed", "Perpetual")
        ),
        *((kind, False) for kind in ("Senior Non-Preferred", "Cash Pay", "Non-Convertible Note")),
    ],
)
def test_vendors_words_for_types(kind, skipped):
    book = pl.DataFrame({"bond_type": ["Fixed", kind], "coupon": 5, "years": 5})
    assert len(read_positions(book).skipped) == skipped


@pytest.mark.slow
def test_a_schedule_serves_every_table_and_any_identifier(cli, tmp_path):
    BOOK[3:4].with_columns(cusip=pl.lit("007"), notional=1e6).write_csv(
        book := tmp_path / "book.csv"
    )
    SCHEDULE.with_columns(pl.col("id").replace("callable", "007")).write_csv(tmp_path / "calls.csv")
    options = ["--curve", "4%", "--schedule", tmp_path / "calls.csv", "--format", "csv"]
    _, printed, warned = cli("hedge", book, "--with", book, "--calls", "worst", *options)
    assert float(printed.split("\n")[1].split(",")[1]) == pytest.approx(-1e6)
    assert "2 of the rows (callable) are taken to end" in warned


@pytest.mark.slow
def test_seniorities_share_a_hazard_and_currencies_have_their_own_curves():
    senior = flat_quotes(0.05, 0.4).with_columns(seniority=pl.lit("Senior"), currency=pl.lit("USD"))
    junior = flat_quotes(0.05, 0.15, count=3).with_columns(
        seniority=pl.lit("Sub"), currency=pl.lit("USD")
    )
    euro = senior.with_columns(
        currency=pl.lit("EUR"),
        price=pl.Series(
            [flat_price(c, t, 0.02, 0.03, 0.4) for c, t in senior["coupon", "years"].rows()]
        ),
    )
    book, curves = (
        pl.concat([junior, senior, euro]),
        pl.DataFrame({"currency": ["USD", "EUR"], "tenor": 10, "zero": [4, 2]}),
    )
    result = commands.calibrate(book, curves, share_hazard=True)
    assert_allclose(result.table["recovery"], [0.15, 0.4, 0.4], atol=1e-6)
    assert_allclose(
        result.table["default_prob_5y"], -np.expm1(-5 * np.array([0.05, 0.05, 0.03])), atol=1e-6
    )
    assert_allclose(
        commands.price(book, curves, result["credit"]).table["clean_price"],
        book["price"],
        atol=1e-5,
    )

    typed = pl.DataFrame(
        {
            "seniority": ["Sr Unsecured", "Subordinated"],
            "hazard": [0.05, None],
            "recovery": [40, 15],
        }
    )
    assert_allclose(
        commands.price(book[:13], "4%", typed).table["clean_price"], book["price"][:13], atol=1e-10
    )


def test_each_currency_may_have_its_curve_from_another_source(cli, tmp_path):
    book = pl.DataFrame(
        {
            "currency": ["EUR", "USD", "GBP", "JPY"],
            "coupon": 5,
            "years": 25,
            "price": 90,
            "date": DAY,
        }
    )
    book.write_csv(tmp_path / "book.csv")
    swaps = pl.DataFrame(
        {"date": DAY, "currency": "GBP", "tenor": ["6M", "7Y"], "rate": [0.05, 0.04]}
    )
    sources = {"EUR": "2.5%", "USD": tmp_path / "usd.csv", "GBP": tmp_path / "gbp.csv"}
    CURVE.write_csv(sources["USD"])
    swaps.write_csv(sources["GBP"])
    options = [word for pair in sources.items() for word in ("--curve", "{}={}".format(*pair))]
    status, _, warned = cli("yields", tmp_path / "book.csv", *options, "--out", tmp_path)
    assert (status, "'JPY' has no curve" in warned) == (3, True)
    alone = [
        commands.yields(book[k], curve).table["z_spread_bp"].item()
        for k, curve in enumerate(sources.values())
    ]
    assert_allclose(pl.read_csv(tmp_path / "yields.csv")["z_spread_bp"], alone, rtol=1e-12)
