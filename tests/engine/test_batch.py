import itertools
import threading
import time

import equinox as eqx
import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.engine import devices
from jaxcredit.engine.batch import Batch
from jaxcredit.io import journal
from jaxcredit.io.readers.positions import join, read_positions, read_tables
from jaxcredit.numerics.batched import shared
from jaxcredit.risk import ladders
from tests.support import TENORS, ZEROS, flat_price


def ragged_book():
    rng = np.random.default_rng(0)
    years = np.append(rng.integers(1, 17, 2500) / 2, 100)
    table = pl.DataFrame({"years": rng.permutation(years), "coupon": rng.uniform(0, 9, years.size)})
    return table, read_positions(table).batch


def test_results_come_back_in_order_and_a_century_bond_pads_only_its_chunk():
    table, book = ragged_book()
    hazards = np.linspace(0.01, 0.3, table.height)
    model = jc.Intensity(shared(jc.FlatCurve(0.04)), jc.FlatCurve(hazards))
    expected = [
        flat_price(c, t, 0.04, h, 0.4) for (t, c), h in zip(table.rows(), hazards, strict=True)
    ]
    assert_allclose(book.map(jc.price, model, shared(jc.FaceValue(0.4))), expected, rtol=1e-13)
    assert sum(chunk.arrays[0].size for chunk in book.chunks) < 201 * table.height / 4


def test_every_layout_gives_the_same_prices_in_the_same_order():
    table = ragged_book()[0][::10]
    terms, owner = (
        read_positions(table).terms,
        np.arange(table.height) % 7 * (table["years"] > 1).to_numpy(),
    )
    hazards = np.linspace(0.01, 0.3, 7)
    expected = [
        flat_price(c, t, 0.04, hazards[k], 0.4)
        for (t, c), k in zip(table.rows(), owner, strict=True)
    ]

    def market(hazard):
        return jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(hazard)), jc.FaceValue(0.4)

    def value(block, hazards):
        prices = block.value(lambda *inputs: jc.price(*inputs[:3]), market, hazards)
        return block.total(prices, len(hazards)), prices

    assert_allclose(
        Batch.beside(terms, owner, 64).apply(value, (hazards,))[1], expected, rtol=1e-13
    )
    totals, prices = Batch.by_owner(terms, owner, 16).apply(value, (hazards,))
    assert_allclose(prices, expected, rtol=1e-13)
    assert_allclose(totals, np.bincount(owner, expected), rtol=1e-13)

    twice = Batch.by_owner(terms, owner, 16).tiled(2)
    totals, prices = twice.apply(value, (np.append(0 * hazards, hazards),))
    riskless = [flat_price(c, t, 0.04, 0.0, 0.4) for t, c in table.rows()]
    assert_allclose(prices, riskless + expected, rtol=1e-13)
    assert_allclose(totals, np.bincount(np.append(owner, owner + 7), prices), rtol=1e-13)


@pytest.mark.parametrize(
    "options", [{"paths": 0}, {"factors": jc.RateFactors(0.1, 0.2, 0.01, 0.01, 0.1, 0.2, 0.3)}]
)
def test_kernels_call_neither_lapack_which_can_hang_nor_the_host(options):
    model = jc.FirstPassage(jc.CubicSplineCurve(TENORS, ZEROS), 0.5, 0.3, 0.06, 0.6, **options)
    lowered = jax.jit(ladders).lower(jc.bullet(0.05, 5), model, jc.FaceValue(0.4))
    assert "custom_call" not in lowered.as_text()


def test_a_gamma_law_of_recovery_calls_no_lapack():
    model = jc.CIR(0.3, 0.04, 0.05, 0.04, 0.02, 0.1)
    law = jc.FaceValue(jc.LaplaceGammaRecovery(2.0, 0.5))
    assert "custom_call" not in jax.jit(jc.price).lower(jc.bullet(0.05, 5), model, law).as_text()


def test_calls_side_by_side_keep_their_order_and_the_caller_takes_the_first(monkeypatch):
    """Only the caller's thread shows progress and hears an interrupt."""
    monkeypatch.setattr(devices, "_CORES", 2)
    both = threading.Barrier(2, timeout=60)

    def thread():
        both.wait()
        return threading.current_thread()

    first, second = devices.side_by_side(thread, thread)
    assert first is threading.current_thread()
    assert second is not first


def test_a_call_in_the_background_has_the_caller_s_journal_and_device():
    with journal.kept(strict=True), devices.using("cpu"):
        here, there = devices.side_by_side(
            *[lambda: (journal.current(), jax.default_device.value)] * 2
        )
    assert there[0] is here[0]
    assert there[1] == jax.devices("cpu")[0]


def test_an_error_stops_the_calls_beside_it_and_one_of_theirs_is_raised():
    begun, chunks = threading.Event(), itertools.count()

    def chunk(_):
        begun.set()
        next(chunks)
        time.sleep(0.01)

    def fail():
        begun.wait(60)
        raise jc.InputError("bad")

    with pytest.raises(jc.InputError):
        devices.side_by_side(fail, lambda: devices.in_parallel(chunk, range(10_000)))
    assert next(chunks) < 10_000
    with pytest.raises(jc.InputError):
        devices.side_by_side(dict, fail)


def test_a_perpetual_adds_no_shape_to_a_small_book_and_changes_no_other_schedule():
    ends = ["2025-02-28", "2031-08-31", "2040-04-15", "2040-10-15", "2054-01-01", "perpetual"]
    table = pl.DataFrame({"maturity": ends, "date": "2024-04-19", "coupon": 6, "calendar": "US"})
    table = table.with_columns(accrual_start=pl.lit("2024-03-01"))
    book = join(read_tables(table, None), volatility=jc.Volatility())
    assert book.terms.perpetual.sum() == 1
    assert len(book.batch.chunks) == len(book.by_curve.chunks) == 1
    narrow = read_positions(table[:-1]).batch.instruments()
    for alone, among in zip(narrow, book.batch.instruments(), strict=False):
        assert len(alone.accruals) < len(among.accruals)
        assert eqx.tree_equal(alone.padded_like([among]), among, rtol=1e-14)
