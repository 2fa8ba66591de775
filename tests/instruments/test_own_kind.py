"""A user's kind of instrument in every command, against its closed form on flat curves."""

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import calibrate, commands
from jaxcredit.instruments.kind import KINDS
from tests.instruments.recovery_lock import RecoveryLock, RecoveryLocks

RATE, HAZARD, RECOVERY, YEARS = 0.04, 0.05, 0.4, 1826 / 365
CURVE, CREDIT = "4%", pl.DataFrame({"hazard": [HAZARD], "recovery": RECOVERY})
BOOK = """id,issuer,type,date,coupon,coupon_bp,maturity,price,locked_recovery,notional
bond,Acme,,2024-06-03,6,,2029-06-03,95,,1000000
lock,Acme,Recovery lock,2024-06-03,,,2029-06-03,,0.55,2000000
cds,Acme,,2024-06-03,,100,2029-06-20,,,500000
"""


def lock_value(rate=RATE, hazard=HAZARD, recovery=RECOVERY, years=YEARS):
    return 2e6 * (0.55 - recovery) * hazard / (rate + hazard) * -np.expm1(-(rate + hazard) * years)


@pytest.fixture(autouse=True)
def with_locks():
    jc.add_kind(RecoveryLocks())
    yield
    del KINDS["recovery_lock"]


@pytest.fixture
def book(write):
    return write("book.csv", BOOK)


def test_its_price_and_greeks(book):
    price = commands.price(book, CURVE, CREDIT).table.row(1, named=True)
    assert price["dirty_price"] == pytest.approx(lock_value() / 2e4, rel=1e-12)

    result = commands.risk(book, CURVE, CREDIT)
    risk = result["risk"].row(1, named=True)
    moves = {"dv01": ("rate", RATE, 1e-4), "intensity01": ("hazard", HAZARD, 1e-4)}
    moves |= {"recovery01": ("recovery", RECOVERY, 0.01), "cs01": ("hazard", HAZARD, 1e-4 / 0.6)}
    for greek, (name, level, unit) in moves.items():
        slope = (lock_value(**{name: level + 1e-6}) - lock_value(**{name: level - 1e-6})) / 2e-6
        assert risk[greek] == pytest.approx(slope * unit, rel=1e-7)
    assert risk["jump_to_default"] == pytest.approx(2e6 * 0.15 - lock_value())
    assert result["totals"]["cs01"][0] == pytest.approx(result["risk"]["cs01"].sum())


def test_its_stresses(book):
    stresses = {
        "scenario": ["default", "less"],
        "default": [True, False],
        "recovery_shift": [0.0, -0.1],
    }
    locks = commands.File(book, where={"id": "lock"})
    pnl = commands.scenario(locks, CURVE, CREDIT, scenarios=pl.DataFrame(stresses)).table["pnl"]
    assert_allclose(pnl, np.array([2e6 * 0.15, lock_value(recovery=0.3)]) - lock_value())


@pytest.mark.parametrize("maturity", ["2029-06-03", "2024-12-03"])
def test_held_for_a_year_it_earns_the_rate_on_average(write, maturity):
    lock = write("lock.csv", BOOK.replace("2029-06-03,,0.55", f"{maturity},,0.55"))
    lock = commands.File(lock, where={"id": "lock"})
    still = jc.risk.Dynamics(rate_vol_bp=0, spread_vol=0, recovery_sensitivity=0)
    result = commands.scenario(lock, CURVE, CREDIT, simulate=40_000, horizon="1Y", dynamics=still)
    pnl = result["pnl"]["pnl"]
    years = (np.datetime64(maturity) - np.datetime64("2024-06-03")).astype(int) / 365
    expected = lock_value(years=years) * np.expm1(RATE)
    assert pnl.mean() == pytest.approx(expected, abs=4 * pnl.std() / len(pnl) ** 0.5)


def test_it_hedges_and_the_hedge_reads_back(book):
    locks = commands.File(book, where={"id": "lock"})
    offered = pl.read_csv(book)[1:].drop("notional").with_columns(id=pl.format("new {}", "id"))
    result = commands.hedge(locks, offered, CURVE, CREDIT, risks=["spreads", "recovery"])
    assert_allclose(result["hedge"]["notional"], [-2e6, 0], atol=2e3)
    risk = commands.risk(result["hedge"], CURVE, CREDIT)["risk"]
    per_unit = risk.filter(id="new lock").select(pl.col("value") / pl.col("notional")).item()
    assert per_unit == pytest.approx(lock_value() / 2e6)


def panel(later):
    rows = pl.read_csv(BOOK.encode())
    return pl.concat([rows, rows.with_columns(date=pl.lit("2024-09-03"), **later)], how="diagonal")


def test_its_result_is_explained():
    credit = pl.DataFrame({"date": ["2024-06-03", "2024-09-03"], "hazard": [HAZARD, 0.08]})
    result = commands.explain(panel({}), CURVE, credit=credit.with_columns(recovery=RECOVERY))
    lock, left = result["explain"].filter(id="lock").row(0, named=True), YEARS - 92 / 365
    assert lock["carry"] == pytest.approx(lock_value(years=left) - lock_value())
    wider = lock_value(hazard=0.08, years=left)
    assert lock["spread"] == pytest.approx(wider - lock_value(years=left))
    assert lock["pnl"] == pytest.approx(wider - lock_value())


def test_its_issuer_s_default_settles_it_at_the_bonds_price():
    bond = pl.col("id") == "bond"
    defaulted = {"flat": bond, "price": pl.when(bond).then(30).cast(int)}
    result = commands.explain(panel(defaulted), CURVE, credit=CREDIT)
    lock = result["explain"].filter(id="lock").row(0, named=True)
    assert lock["pnl"] == pytest.approx(2e6 * (0.55 - 0.30) - lock_value())


@pytest.mark.slow
def test_it_is_valued_on_the_curve_that_its_issuer_s_bonds_give(book):
    result = commands.run(book, CURVE, recovery=RECOVERY, compare=False)
    # One bond gives a flat curve.
    hazard = result["credit"]["hazard"].mean()
    assert result["risk"]["value"][1] == pytest.approx(lock_value(hazard=hazard))

    held = jc.read_book(book)

    def lock(quotes):
        market = calibrate.fit_market(held, quotes, jc.FlatCurve(RATE), recovery=RECOVERY)
        return jc.value(held, market)[1]

    assert jax.jit(lock)(held.quotes) == pytest.approx(lock_value(hazard=hazard))


@pytest.mark.slow
def test_a_cluster_s_workers_learn_of_it(book):
    distributed = pytest.importorskip("distributed")
    options = {"simulate": 200, "chunk_size": 100}
    here = commands.scenario(book, CURVE, CREDIT, **options)["pnl"]["pnl"]
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        there = commands.scenario(book, CURVE, CREDIT, cluster=cluster.scheduler_address, **options)
    assert_allclose(there["pnl"]["pnl"], here, rtol=1e-9)


def test_a_row_that_lacks_its_column_is_skipped_with_the_reason(write):
    result = commands.price(write("book.csv", BOOK.replace("0.55", "")), CURVE, CREDIT)
    assert result.table["id"].to_list() == ["bond", "cds"]
    assert "is needed for a recovery_lock" in str(result["skipped"].row(0))


def test_a_kind_cannot_take_another_s_name_or_instrument():
    class Other(jc.Instrument):
        maturity: jax.Array
        accrued: jax.Array

    with pytest.raises(jc.InputError, match="is built in"):
        jc.add_kind(type("Mine", (RecoveryLocks,), {"name": "cds", "instrument": Other})())
    with pytest.raises(jc.InputError, match="define a new class"):
        jc.add_kind(type("Mine", (RecoveryLocks,), {"instrument": RecoveryLock})())


def test_a_kind_s_settings_cannot_change_under_its_compiled_kernels():
    jc.add_kind(RecoveryLocks())
    other = RecoveryLocks()
    other.fee = 1.0
    with pytest.raises(jc.InputError, match="define a new class"):
        jc.add_kind(other)


def test_it_can_read_a_date_beside_other_kinds(write):
    class Forward(RecoveryLock): ...

    class Forwards(RecoveryLocks):
        instrument = Forward

        def read(self, table, terms, mine):
            return super().read(table, terms, mine) | {"ends": table.only(mine).date("ends")}

        def build(self, terms, width):
            years = (terms.more["ends"] - terms.date) / np.timedelta64(365, "D")
            return Forward(years, 0 * years, terms.more["locked_recovery"])

    jc.add_kind(Forwards())
    rows = pl.read_csv(BOOK.encode())
    locks = rows[1].with_columns(ends=pl.lit("2025-06-03"))
    found = commands.price([rows[0], pl.concat([locks, rows[2]], how="diagonal")], CURVE, CREDIT)
    assert found.table["dirty_price"][1] == pytest.approx(lock_value(years=1) / 2e4)


def test_what_is_not_read_or_not_valued_is_said(write):
    book = write("book.csv", BOOK.replace(",,0.55", ",3,0.55"))
    result = commands.yields(book)
    assert "is not among the bonds: use price" in str(result["skipped"].row(0))
    assert any("whose price is not read" in warning for warning in result.warnings)
