"""Callables by regression, against the lattice in every scenario."""

from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.market import callables
from jaxcredit import commands
from jaxcredit.risk.scenarios import revaluation
from jaxcredit.risk.scenarios.revaluation import InFull
from jaxcredit.risk.tables.tails import tails_in_full
from jaxcredit.runs.runner import Runner


def test_a_tail_is_put_right_however_proxies_have_ordered_it():
    rng = np.random.default_rng(0)
    gains = rng.standard_t(4, (3, 4000))
    exact = np.broadcast_to(gains.sum(axis=0)[None, :, None], (4, 4000, 1))
    totals = exact + rng.uniform(-0.3, 0.3, (1, 4000, 1))

    def each(_, job, chunks, label):
        for start, (numbers, weights) in chunks.items():
            yield start, InFull(gains[:, numbers] @ weights.T, exact[:, numbers])

    job = SimpleNamespace(source=SimpleNamespace(independent=4000), currency=[0] * 3)
    job.proxy_errors = (totals - exact)[0, :64]
    runner = Runner()
    runner.each = each
    found = tails_in_full(job, totals, 0, [95], None, 64, runner)

    order = np.argsort(gains.sum(axis=0))
    assert found.tails[0].measures["var"] == -gains[:, order[200]].sum()
    assert_allclose(found.weighted[:, 1], gains[:, order[:200]].mean(axis=1))
    assert_allclose(found.weighted[:, 2:], gains[:, order[:20]], atol=1e-12)
    assert 200 < found.in_full.sum() < 600


def simulated(**options):
    bonds, calls = callables(128)
    bonds = bonds.with_columns(issuer=pl.int_range(pl.len()) // 2, notional=1e6).drop("price")
    credit = pl.DataFrame({"issuer": range(64), "hazard": np.geomspace(0.01, 0.4, 64)})
    book = commands.File(bonds, schedules=calls)
    credit = credit.with_columns(recovery=0.4)
    return commands.scenario(book, "4.5%", credit, simulate=1000, **options)


@pytest.mark.slow
def test_a_simulation_has_the_lattice_s_tail_and_nearly_its_other_scenarios(monkeypatch):
    quick, exact = simulated(), simulated(in_full=True)
    measures = "var", "var_low", "var_high", "es", "es_low"
    for table, columns in [("summary", measures), ("contributions", ("var", "es"))]:
        assert_allclose(quick[table][list(columns)], exact[table][list(columns)], 1e-9, 1e-6)
    errors, in_full = quick["pnl"]["pnl"] - exact["pnl"]["pnl"], quick["pnl"]["in_full"]
    assert 50 < in_full.sum() < 150
    assert errors.filter(in_full).abs().max() < 1e-6
    assert 0 < (errors**2).mean() ** 0.5 < 0.02 * exact["pnl"]["pnl"].std()
    assert abs(errors.mean()) < errors.std() / 2

    monkeypatch.setattr(revaluation, "PROXY_TOLERANCE", 1e-5)
    refused = simulated()["pnl"]
    assert refused.columns == exact["pnl"].columns
    assert_allclose(refused["pnl"], exact["pnl"]["pnl"], 1e-9)
