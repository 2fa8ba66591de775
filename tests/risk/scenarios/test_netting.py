"""Netted payments against a closed form in NumPy, and against full revaluation in the command."""

import jax
import numpy as np
import polars as pl
import pytest
import scipy
from numpy.testing import assert_allclose

from jaxcredit import commands
from jaxcredit.engine.stages import staged
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.io.readers.positions import read_positions
from jaxcredit.issuer_market import Shift
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.risk import Dynamics
from jaxcredit.risk.scenarios import revaluation
from jaxcredit.risk.scenarios.draws import normal_pairs, seed_of, streams
from jaxcredit.risk.scenarios.lots import Usage, lots_of
from jaxcredit.risk.scenarios.netting import Netted
from jaxcredit.risk.tables.factors import risk_factors

NODES, ZEROS = np.array([0.25, 1, 2, 5, 10, 30]), np.array([5.0, 4.8, 4.2, 3.7, 3.6, 3.9]) / 100
STEPS = np.array([0.5, 1, 3, 7, 30])
CURVE = pl.DataFrame({"tenor": NODES, "zero": 100 * ZEROS})
LEVELS = [0.0, 0.002, 0.03, 0.2, 1.0, 4.0, 12.0, 150.0]
BONDS = [(level, years) for level in LEVELS for years in (0.5, 4.0, 30.0, 60.0)]
HAZARDS = np.array([level * np.array([0.3, 1, 1.6, 0.7, 1]) for level, _ in BONDS])


def closed_form(years, zeros, hazards):
    """Price a 7% semi-annual bond that recovers 35% of face, on flat forwards and hazards."""
    edges = np.unique(np.minimum([0, *NODES[:-1], *STEPS[:-1], years], years))
    forwards = np.diff(zeros * NODES, prepend=0) / np.diff(NODES, prepend=0)
    hazard = hazards[np.searchsorted(STEPS[:-1], edges[1:])]
    decay = hazard + forwards[np.searchsorted(NODES[:-1], edges[1:])]
    exposure = np.append(0, np.cumsum(decay * np.diff(edges)))
    alive = np.exp(-np.interp(np.arange(0.5, years + 0.1, 0.5), edges, exposure))
    return 3.5 * alive.sum() + 100 * alive[-1] - 35 * (hazard / decay) @ np.diff(np.exp(-exposure))


@pytest.fixture(scope="module")
def lot():
    names = [f"{k:02}" for k in range(len(BONDS))]
    bonds = {"issuer": names, "coupon": 7, "years": [y for _, y in BONDS], "notional": 100}
    credit = {"issuer": np.repeat(names, len(STEPS)), "years": np.tile(STEPS, len(names))}
    credit = read_credit(pl.DataFrame(credit | {"hazard": HAZARDS.ravel(), "recovery": 0.35}))
    book = LabelledBook.of(read_positions(pl.DataFrame(bonds)), read_curves(CURVE), credit, None)
    (factors,) = risk_factors(book, 1.0)
    (found,) = lots_of(factors, factors.at_rest(2), Usage())
    assert found.can_be_netted
    return found


def errors(lot, spread_vol, rate_vol, count=100):
    """Return how far each position is from its closed form, in points; NaN if not vouched for."""
    rng, shape = np.random.default_rng(1), (len(BONDS), count)
    rates = rate_vol * (rng.normal(size=(count, 1)) + 0.3 * rng.normal(size=(count, len(NODES))))
    growth, added = np.expm1(spread_vol * rng.normal(size=shape)), rng.uniform(0, 0.05, shape)
    none = np.zeros(shape)
    moves = Shift(rates[None], added, relative_hazard=growth, default=none > 0)
    found = staged(Netted.pnl, lot.netted, moves._replace(recovery_surprise=none))
    expected = [
        [
            closed_form(years, ZEROS + rates[s], HAZARDS[k] * (1 + growth[k, s]) + added[k, s])
            - closed_form(years, ZEROS, HAZARDS[k])
            for s in range(count)
        ]
        for k, (_, years) in enumerate(BONDS)
    ]
    return np.abs(found - np.array(expected))


def test_each_position_is_within_a_millionth_of_a_point_up_to_certain_default(lot):
    gaps = errors(lot, spread_vol=0.4, rate_vol=0.01)
    assert np.nanmax(gaps) < 1e-6
    left_to_full_revaluation = np.isnan(gaps).reshape(len(LEVELS), -1).mean(axis=1)
    assert (left_to_full_revaluation < [0.01] * 5 + [0.1, 0.5, 0.5]).all()


def test_a_move_too_large_for_the_series_gives_no_number_rather_than_a_wrong_one(lot):
    gaps = errors(lot, spread_vol=2.5, rate_vol=0.04)
    assert np.nanmax(gaps) < 1e-6
    assert 0.05 < np.isnan(gaps).mean() < 0.6


DAY = "2024-04-19"
BOOK = pl.DataFrame(
    [
        ("A", "BBB", 5.0, "2024-09-01", 99.7, 1, 1e6, None),
        ("A", "BBB", 4.0, "2033-02-15", 91.0, 2, -2e6, None),
        ("A", "BBB", 6.0, "2050-11-30", 101.0, 1, 1e6, None),
        ("B", "B", 9.0, "2028-06-01", 96.0, 1, 3e6, None),
        ("B", "B", 8.0, "2030-06-01", 90.0, 1, 1e6, None),
        ("C", "CCC", 7.0, "2027-01-15", 44.0, 1, 1e6, None),
        ("C", "CCC", 3.0, "2036-01-15", 25.0, 1, 1e6, None),
        ("D", "B", 8.5, "2029-03-01", 99.0, 1, 1e6, 320),
        ("US Treasury", None, 4.0, "2034-02-15", 101.0, 1, -1e6, None),
    ],
    ["issuer", "rating", "coupon", "maturity", "price", "settle_days", "notional", "margin_bp"],
    orient="row",
).with_columns(id=pl.int_range(pl.len()).cast(str))
SINKING = pl.DataFrame({"id": "4", "date": ["2024-12-01", "2027-06-01"], "principal": 30})
CREDIT = pl.DataFrame({"issuer": [*"ABCD"], "hazard": [0.02, 0.1, 0.9, 0.06], "recovery": 0.4})
MATRIX = pl.DataFrame(
    {"rating": ["BBB", "B", "CCC"], "BBB": [90.0, 5, 1], "B": [8.0, 80, 14], "CCC": [1.0, 10, 55]}
).with_columns(D=pl.Series([1.0, 5, 30]))


@pytest.mark.parametrize(
    "options",
    [
        {"dynamics": Dynamics(spread_vol=1.2)},
        pytest.param({"carry": False, "importance": True}, marks=pytest.mark.slow),
        pytest.param(
            {"default_rates": MATRIX, "dynamics": Dynamics(copula="student")},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_simulation_is_the_same_netted_as_in_full(monkeypatch, options):
    def simulated():
        inputs = commands.File(BOOK, schedules=SINKING), CURVE, CREDIT
        return commands.scenario(*inputs, date=DAY, mark="market", simulate=256, **options).table

    in_full, netted, sums = simulated(), [], revaluation.Revaluation._quick_sums
    monkeypatch.setattr(revaluation, "MANY_PRICES", 0)
    monkeypatch.setattr(
        revaluation.Revaluation, "_quick_sums", lambda *a: netted.append(sums(*a)) or netted[-1]
    )
    found = simulated()
    # The floater is not netted. The bullets, the amortiser and the Treasury are, in most scenarios.
    assert len(netted) == 3
    assert np.isfinite(netted)[:, 0].mean() > 0.8
    assert found["defaults"].sum() > 100
    for name in ("pnl", "greeks_pnl", "default_pnl", "defaults"):
        assert_allclose(found[name], in_full[name], rtol=0, atol=1e-6 * 1e6 / 100)


def test_one_curve_on_other_tenors_leaves_the_rest_of_a_book_netted():
    names = [f"{k:03}" for k in range(101)]
    bonds = read_positions(pl.DataFrame({"issuer": names, "coupon": 7, "years": 5}))
    steps = {"issuer": np.repeat(names, 2), "years": [1, 5] * 100 + [2, 7]}
    credit = read_credit(pl.DataFrame(steps | {"hazard": 0.02, "recovery": 0.4}))
    (factors,) = risk_factors(LabelledBook.of(bonds, read_curves(CURVE), credit, None), 1.0)
    lots = lots_of(factors, factors.at_rest(2), Usage(tight=True))
    assert (100, True) in [(lot.live.sum(), lot.can_be_netted) for lot in lots]


def test_draws_are_independent_standard_normals():
    pairs = jax.jit(normal_pairs)(seed_of(7), streams(["A", "B"]), np.arange(100_000))
    draws = np.vstack(pairs)
    assert min(scipy.stats.kstest(row, "norm").pvalue for row in draws) > 0.001
    both = np.vstack([draws, draws**2, np.roll(draws, 1, axis=1)])
    assert np.abs(np.corrcoef(both) - np.eye(len(both))).max() < 4 / np.sqrt(100_000)
