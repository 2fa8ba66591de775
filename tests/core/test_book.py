import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit.book import shared
from jaxcredit.io.bonds import read_bonds
from jaxcredit.numerics.compilation import compile_kernel
from tests.support import MODEL, flat_price


def ragged_book():
    rng = np.random.default_rng(0)
    years = np.append(rng.integers(1, 17, 2500) / 2, 100)
    table = pl.DataFrame({"years": rng.permutation(years), "coupon": rng.uniform(0, 9, years.size)})
    return table, read_bonds(table).book


def test_results_come_back_in_order_and_a_century_bond_pads_only_its_chunk():
    table, book = ragged_book()
    hazards = np.linspace(0.01, 0.3, table.height)
    model = jc.Intensity(shared(jc.FlatCurve(0.04)), jc.FlatCurve(hazards))
    expected = [
        flat_price(c, t, 0.04, h, 0.4) for (t, c), h in zip(table.rows(), hazards, strict=True)
    ]
    assert_allclose(book.map(jc.price, model, shared(jc.FaceValue(0.4))), expected, rtol=1e-13)
    assert sum(chunk.flows[0].size for chunk in book.chunks) < 201 * table.height / 4


def test_a_subset_is_repacked_without_changing_its_prices():
    table, book = ragged_book()
    inputs = shared((MODEL, jc.FaceValue(0.4, claim_accrued=True, pay_next_coupon=True)))
    wanted = (np.arange(table.height) % 50 == 0) | (table["years"] == 100).to_numpy()
    subset = book.only(wanted)
    assert len(subset.chunks) == 1
    assert_allclose(subset.map(jc.price, *inputs), book.map(jc.price, *inputs)[wanted], rtol=1e-13)


def test_kernels_that_call_lapack_never_run_at_once():
    running, most = [], []

    def note(x):
        running.append(1)
        time.sleep(0.05)
        most.append(len(running))
        running.pop()
        return x

    def solve(matrix):
        return jnp.linalg.inv(jax.pure_callback(note, jax.typeof(matrix), matrix))

    kernel = compile_kernel(solve)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(kernel, [np.eye(2)] * 8))
    assert most == [1] * 8
