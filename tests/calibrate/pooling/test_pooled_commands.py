"""A pool in every command, and wherever it runs."""

import datetime
import itertools
import json
import os
import re
import subprocess
import sys

import distributed
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.optimize import brentq

from jaxcredit import commands
from jaxcredit.calibrate.pooling.strengths import Strengths
from tests import planted
from tests.support import drawn

pytestmark = pytest.mark.slow
QUOTES = pl.concat([planted.market(), planted.issuer("wide", 0.15, 0.3)], how="diagonal")
PROXY = planted.issuer("unquoted", 0.03, count=1).drop("price")
BOOK = pl.concat([QUOTES, PROXY], how="diagonal").with_columns(notional=1e6)
TIMES = np.arange(1, 41) / 2
PAYMENTS = np.array(
    [(t >= TIMES) * c / 2 + 100 * (t == TIMES) for c, t in QUOTES["coupon", "years"].rows()]
)


def at_spreads(spreads):
    return np.vecdot(PAYMENTS, np.exp(-np.outer(0.04 + spreads, TIMES)))


SPREADS = np.array(
    [
        brentq(
            lambda z, row=row, price=price: row @ np.exp(-(0.04 + z) * TIMES) - price,
            -1,
            1,
            xtol=1e-15,
        )
        for row, price in zip(PAYMENTS, QUOTES["price"], strict=True)
    ]
)


def refitted(spreads=0.0, rate=0.0):
    """Return each position's value after moves in bp of the quotes' z-spreads and of the curve."""
    prices = np.append(at_spreads(SPREADS + 1e-4 * spreads), np.nan)
    book, curve = BOOK.with_columns(price=prices).fill_nan(None), f"{4 + rate / 100}%"
    credit = commands.calibrate(book, curve, pool=True, tolerance=1e-20)["credit"]
    return 1e4 * commands.price(BOOK, curve, credit).table["dirty_price"].to_numpy()


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    out = tmp_path_factory.mktemp("pooled")
    return commands.run(BOOK, "4%", pool=True, refit=True, mark="model", out=out), out


def test_refit_greeks_agree_with_pooling_again(ran):
    (risk, ladder), now = (ran[0][name] for name in ("risk", "quote_ladder")), refitted()
    assert_allclose(risk["value"], now, rtol=1e-6)
    up, down = refitted(1), refitted(-1)
    for greek, bumped in [
        ("cs01_refit", (up - down) / 2),
        ("dv01_refit", (refitted(rate=1) - refitted(rate=-1)) / 2),
    ]:
        # The fit estimates its strengths afresh, and the Greeks hold them.
        misses = (risk[greek].to_numpy() - bumped) / risk["dv01"].to_numpy()
        assert np.abs(misses).max() < 0.15
        assert np.quantile(np.abs(misses), 0.9) < 0.02
        assert abs(risk[greek].sum() - bumped.sum()) < 0.001 * abs(risk["dv01"].sum())
    assert_allclose(risk["gamma_spread_refit"].sum(), (up + down - 2 * now).sum(), rtol=0.1)
    assert_allclose(ladder["cs01_refit"].sum(), risk["cs01_refit"].sum(), rtol=1e-6)
    sector = (QUOTES["sector"] == "Retail").to_numpy()
    bumped = (refitted(1.0 * sector) - refitted(-1.0 * sector)).sum() / 2
    assert_allclose(ladder.filter(sector)["cs01_refit"].sum(), bumped, rtol=0.01)


def test_with_the_strengths_held_each_quote_s_own_greek_agrees_too(ran, monkeypatch):
    steps, updated = [], Strengths.updated
    monkeypatch.setattr(Strengths, "updated", lambda *a: steps.append(updated(*a)) or steps[-1])
    refitted()
    replay = itertools.cycle(steps)
    monkeypatch.setattr(Strengths, "updated", lambda *_: next(replay))
    for row in (0, 5, 17, 100, 290):
        one = np.eye(QUOTES.height)[row]
        bumped = (refitted(one) - refitted(-one)).sum() / 2
        assert_allclose(ran[0]["quote_ladder"]["cs01_refit"][row], bumped, rtol=0.05)


def test_the_scheme_that_made_the_prices_wins_and_values_the_proxy(ran):
    result = ran[0]
    assert result["overall"]["scheme"][0] == "face_value"
    by_position = result["model_risk_by_position"].filter(scheme="face_value")
    assert_allclose(by_position["value"], result["risk"]["value"], rtol=1e-4)


def test_the_report_has_the_groups_and_the_bands(ran, tmp_path):
    result, out = ran
    page = (out / "report.html").read_text("utf-8")
    data = json.loads(re.search(r'id="data">(.*?)</script>', page)[1])
    assert {group["label"] for group in data["groups"]} >= {*planted.SECTORS, "AA", "BBB"}
    assert_allclose(
        data["fits"][0]["curve_high"], result["credit"]["spread_high_bp"][:12], atol=1e-4
    )
    shown = drawn(out / "report.html", tmp_path)
    for title in ("Spread curves by sector", "Spread curves by rating", "Spread curve"):
        assert f'aria-label="{title}"' in shown
    assert "<polygon" in shown


def test_hedges_and_scenarios_take_the_pool_s_curves(ran):
    credit, hedges = ran[0]["credit"], PROXY.with_columns(id=pl.lit("hedge"), years=10.0)
    pooled, given = (
        commands.scenario(BOOK, "4%", scenarios="standard", mark="market", **options)
        for options in ({"pool": True}, {"credit": credit})
    )
    assert pooled.failures == 0
    assert_allclose(pooled["pnl"]["pnl"], given["pnl"]["pnl"], rtol=1e-4)
    pooled, given = (
        commands.hedge(BOOK, hedges, "4%", **options).table["notional"]
        for options in ({"pool": True}, {"credit": credit})
    )
    assert_allclose(pooled, given, rtol=1e-4)


@pytest.fixture(scope="module")
def whole():
    return commands.calibrate(BOOK, "4%", pool=True)


def assert_same(found, expected):
    for name in ("credit", "residuals", "fits"):
        assert_frame_equal(found[name], expected[name], rel_tol=1e-5, abs_tol=1e-5)


def test_a_run_in_chunks_resumes_within_its_second_round(whole, tmp_path, saved):
    with pytest.raises(KeyboardInterrupt):
        commands.calibrate(BOOK, "4%", pool=True, chunk_size=200, out=tmp_path)
    assert_same(commands.calibrate(BOOK, "4%", pool=True, out=tmp_path), whole)
    assert saved == [0, 1, 2, 3, 3]


def test_a_cluster_agrees(whole):
    http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    where = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        scheduler_kwargs=http,
        worker_dashboard_address="127.0.0.1:0",
        **where,
    ) as cluster:
        options = {"cluster": cluster.scheduler_address, "chunk_size": 200}
        assert_same(commands.calibrate(BOOK, "4%", pool=True, **options), whole)


def test_several_devices_and_blocks_agree(whole, tmp_path):
    BOOK.write_csv(tmp_path / "book.csv")
    script = """if True:
        from jaxcredit import commands
        from jaxcredit.calibrate.pooling import blocks
        blocks._BLOCK_QUOTES = 256
        commands.calibrate("book.csv", "4%", pool=True, out=".")
    """
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=settings, check=True)
    found = pl.read_csv(tmp_path / "credit.csv")
    assert_allclose(found["hazard"], whole["credit"]["hazard"], rtol=1e-5)


def test_a_verdict_that_a_call_could_explain_is_flagged():
    # On its curve such a bond is worth about 108, and it can be called at par within a year.
    day = pl.lit(datetime.date(2024, 4, 19))
    months = (12 * pl.col("years")).cast(int).cast(str) + "mo"
    odd = pl.concat(planted.issuer(name, 0.036) for name in ("marked", "known", "plain"))
    row = pl.col("coupon") == 9
    odd = odd.with_columns(
        price=pl.when(row).then(99.0).otherwise("price"),
        type=pl.when(row, issuer="marked").then(pl.lit("callable")),
        next_call_date=pl.when(row, issuer="known").then(day.dt.offset_by("1y")),
        call_price=pl.when(row, issuer="known").then(100),
    )
    book = pl.concat([planted.market(), odd], how="diagonal")
    book = book.with_columns(date=day, maturity=day.dt.offset_by(months)).drop("years")
    ranked = commands.calibrate(book, "4%", pool=True, calls="worst")["rich_cheap"].filter(row)
    found = {name: tuple(rest) for name, *rest in ranked["issuer", "verdict", "depends_on"].rows()}
    assert found == {
        "marked": ("cheap", "call"),
        "known": ("cheap", "call"),
        "plain": ("cheap", None),
    }
