import dataclasses
import functools

import jax
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_banded
from scipy.special import log_ndtr

import jaxcredit as jc
from jaxcredit import commands
from jaxcredit.engine.compilation import Kernel
from jaxcredit.models.first_passage.closed_form import hitting_probability
from jaxcredit.risk import greeks, ladders, parameter_sensitivities
from tests.support import DATA, slope

FOLDER = DATA / "first_passage"
UPWARD = jc.NelsonSiegelCurve(0.08, -0.05, 0.14, 12.05)
FACTORS = jc.RateFactors(0.0393, 0.206, 0.01, 0.015, -0.336, -0.15, 0.0)
BOND, SCHEME = jc.bullet(0.08, 10), jc.FaceValue(0.5131)
# Differences need every price from one compiled version.
price = jax.jit(jc.price)
# A seed that is traced, though the model holds it as static, needs one compilation for all.
TRACED_SEED = pytest.mark.filterwarnings("ignore:A JAX array is being set as static")


def firm(rates, factors=None, **options):
    return jc.FirstPassage(rates, 0.64, 0.37, 0.06, 0.6, factors, horizon=10, **options)


@functools.cache
def by_finite_differences(shift):
    """Price BOND on UPWARD by Crank-Nicolson in log distance, after a few implicit steps."""
    x0, vol, steps = -np.log(0.64 * 0.6), 0.37, 4000
    dx, dt = x0 / 200, 10 / steps
    rates = np.diff(UPWARD.integral(np.linspace(0, 10, steps + 1))) / dt + shift
    value = np.full(2000, 104.0)
    for k in reversed(range(steps)):
        drift, implicit = (rates[k] - 0.06 - vol**2 / 2) / (2 * dx), 1.0 if k % 200 > 197 else 0.5
        low, middle, high = dt * (
            vol**2 / (2 * dx**2) * np.array([1, -2, 1]) + [-drift, -rates[k], drift]
        )
        padded = np.concatenate([[51.31], value, value[-1:]])
        known = value + (1 - implicit) * (low * padded[:-2] + middle * value + high * padded[2:])
        known[0] += implicit * low * 51.31
        bands = np.outer(-implicit * np.array([high, middle, low]), np.ones(value.size))
        bands[1] += 1
        bands[1, -1] -= implicit * high
        value = solve_banded((1, 1), bands, known) + 4 * (k % 200 == 0 and k > 0)
    return value[199]


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    return commands.reproduce(out, paths=20_000), out


@pytest.mark.parametrize("scheme", ["treasury", "face_value"])
def test_table_iii_from_its_files(scheme):
    expected = pl.read_csv(FOLDER / "table_iii.csv").filter(scheme=scheme)
    prices = commands.price(FOLDER / "bonds.csv", "8%", FOLDER / "credit.csv", scheme=scheme).table
    both = expected.join(prices, on="id", suffix="_ours")
    assert both.height == 54
    assert_allclose(both["credit_spread_bp"], both["printed_spread_bp"], rtol=0, atol=0.025)
    assert_allclose(both["dirty_price_ours"], both["dirty_price"], rtol=0, atol=1e-9)


@pytest.mark.slow
def test_table_iv_is_within_sampling_error(paper):
    name = pl.format("{}-{}-{}", "rating", pl.col("coupon").cast(int), "years")
    ours = paper[0]["table_iv"].with_columns(id=name)
    both = pl.read_csv(FOLDER / "table_iv.csv").join(ours, on=["id", "curve", "scheme"])
    # The recomputed spreads and their errors are rounded to 0.01 bp.
    error = np.hypot(both["std_error_bp"], both["recomputed_std_error_bp"] + 0.005)
    scores = ((both["spread_bp"] - both["recomputed_spread_bp"]) / error).to_numpy()
    assert both.height == 144
    assert np.abs(scores).max() < 4
    assert np.sqrt(np.mean(scores**2)) < 1.5


@pytest.mark.slow
def test_durations_slopes_and_figures(paper):
    result, out = paper
    assert_allclose(result.table["computed"].tail(4), [8.6927, 5.3182, -0.2349, -0.4351], atol=5e-5)
    assert result["table_iii"]["difference_bp"].abs().max() < 0.025
    assert sorted(path.name for path in out.glob("*.png")) == [
        f"figure_{n}.png" for n in range(2, 7)
    ]


@pytest.mark.slow
def test_risk_reports_the_hedge_ratio_and_every_parameter_but_no_hazard():
    bonds = pl.DataFrame({"issuer": "B", "coupon": [8], "years": 20, "notional": 200})
    result = commands.risk(bonds, "8%", FOLDER / "credit.csv")
    row = result.table.row(0, named=True)
    assert_allclose([row["spread_rate_slope"], row["hedge_ratio"]], [-0.4351, 0.5649], atol=5e-5)
    assert_allclose(row["duration"], row["hedge_ratio"] * row["classical_duration"])
    assert_allclose(result["rate_ladder"]["dv01"].sum(), row["dv01"], rtol=1e-9)
    assert (
        row["intensity01"],
        result["totals"]["intensity01"][0],
        result["hazard_ladder"].height,
    ) == (None, None, 0)

    credit = pl.read_csv(FOLDER / "credit.csv")
    assert set(result["parameters"]["parameter"]) == set(credit.columns) - {"issuer", "model"}
    for name, found in result["parameters"].select("parameter", "sensitivity").rows():

        def value(move, name=name):
            return (
                2
                * commands.price(bonds, "8%", credit.with_columns(pl.col(name) + move)).table[
                    "dirty_price"
                ][0]
            )

        assert_allclose(found, (value(1e-5) - value(-1e-5)) / 2e-5, rtol=1e-7)


@pytest.mark.parametrize(
    ("leverage", "vol", "rate", "expected"),
    [
        (1e-9, 0.01, 0.0, 180.0),
        (0.5, 0.002, 0.0, 180.0),
        (1.6666666, 0.3, 0.08, 51.31),
        (1.6666666, 0.3, -0.01, 51.31),
    ],
)
def test_very_safe_and_nearly_failed_firms(leverage, vol, rate, expected):
    model = jc.FirstPassage(jc.FlatCurve(rate), leverage, vol, 0.06, 0.6)
    value, slopes = Kernel(jax.value_and_grad(jc.price, 1))(BOND, model, SCHEME)
    assert_allclose(value, expected, atol=1e-4)
    assert np.isfinite(jax.tree.leaves(slopes)).all()


def price_dv01_and_gamma_by_pde():
    down, level, up = map(by_finite_differences, (-1e-3, 0, 1e-3))
    return np.array([level, (up - down) / 20, (up - 2 * level + down) / 100])


def test_the_integral_equation_matches_a_pde():
    result = Kernel(greeks)(BOND, firm(UPWARD, paths=0), SCHEME)
    errors = (
        np.array([result.value, result.dv01, result.gamma_rate]) / price_dv01_and_gamma_by_pde() - 1
    )
    assert (np.abs(errors) < [1e-5, 1e-4, 2e-3]).all()


@pytest.mark.slow
def test_simulated_price_dv01_and_gamma_match_a_pde_within_their_sampling_errors():
    def by_group(bp):
        groups = firm(UPWARD, paths=50_000).shifted(jc.FlatCurve(1e-4 * bp)).replicates()
        return jax.vmap(jc.price, (None, 0, None))(BOND, groups, SCHEME)

    orders = by_group, jax.jacfwd(by_group), jax.jacfwd(jax.jacfwd(by_group))
    groups = np.array(Kernel(lambda bp: [order(bp) for order in orders])(0.0))
    errors = groups.std(axis=1, ddof=1) / np.sqrt(50)
    assert (np.abs(groups.mean(axis=1) - price_dv01_and_gamma_by_pde()) < 3.5 * errors).all()
    assert (errors < [0.03, 3e-4, 5e-6]).all()


@TRACED_SEED
def test_the_standard_error_is_the_spread_over_seeds():
    @Kernel
    def run(seed):
        model = firm(UPWARD, FACTORS, paths=2000, seed=seed).prepared()
        return jc.price(BOND, model, SCHEME), jc.std_error(BOND, model, SCHEME)

    prices, errors = np.transpose([run(seed) for seed in range(5)])
    assert 0.5 < prices.std(ddof=1) / errors.mean() < 1.7


@pytest.mark.slow
def test_simulated_greeks_match_differences_on_the_same_paths():
    model = firm(UPWARD, FACTORS, paths=1000)
    found = Kernel(parameter_sensitivities)(BOND, model, SCHEME)
    assert len(found) == 12
    for name in found.keys() - {"recovery"}:

        def value(move, name=name):
            if hasattr(model, name):
                return price(
                    BOND, dataclasses.replace(model, **{name: getattr(model, name) + move}), SCHEME
                )
            factors = dataclasses.replace(FACTORS, **{name: getattr(FACTORS, name) + move})
            return price(BOND, dataclasses.replace(model, factors=factors), SCHEME)

        assert_allclose(found[name], slope(value, 0.0, 1e-6), rtol=1e-4, atol=1e-6, err_msg=name)
    parallel = slope(lambda move: price(BOND, model.shifted(jc.FlatCurve(move)), SCHEME), 0.0, 1e-6)
    assert_allclose(Kernel(ladders)(BOND, model, SCHEME).dv01.sum(), 1e-4 * parallel, rtol=1e-5)


def test_memory_does_not_grow_with_the_steps_even_in_reverse_mode():
    def memory(horizon):
        def value(vol):
            model = jc.FirstPassage(UPWARD, 0.64, vol, 0.06, 0.6, FACTORS, horizon=horizon)
            return jc.price(BOND, model, SCHEME)

        return jax.jit(jax.grad(value)).lower(0.37).compile().memory_analysis().temp_size_in_bytes

    assert memory(50) < 1.1 * memory(10)


@pytest.mark.slow
@TRACED_SEED
def test_a_price_depends_on_its_seed_but_not_on_the_rest_of_the_book(cli, write):
    def prices(rows, seed):
        files = (
            write("bonds.csv", "issuer,coupon,years\n" + rows),
            "--curve",
            FOLDER / "curve_humped.csv",
        )
        _, out, _ = cli(
            "price",
            *files,
            "--credit",
            FOLDER / "credit.csv",
            "--paths",
            500,
            "--seed",
            seed,
            "--format",
            "csv",
        )
        return pl.read_csv(out.encode()).select("dirty_price", "std_error").row(0)

    alone = prices("B,8,2\n", 1)
    assert_allclose(prices("B,8,2\nBa,5,4\n", 1), alone, rtol=1e-12)
    rates = jc.NelsonSiegelCurve(0.07, -0.04, 0.143, 1.0)

    @Kernel
    def direct(seed):
        model = jc.FirstPassage(rates, 0.64, 0.37, 0.06, 0.6, paths=500, seed=seed, horizon=3)
        return jc.price(jc.bullet(0.08, 2), model, SCHEME)

    assert_allclose(direct(1), alone[0], rtol=1e-7)
    assert 1e-4 < abs(direct(2) - alone[0]) < 6 * alone[1]


@pytest.mark.parametrize(
    ("credit", "scheme", "message"),
    [
        ("credit.csv", "market_value", "no meaning under first passage"),
        ("credit_stochastic_rates.csv", "face_value+next_coupon", "no method yet"),
    ],
)
def test_a_pairing_with_no_meaning_or_method_says_why(credit, scheme, message):
    with pytest.raises(jc.InputError, match=message):
        commands.price(FOLDER / "bonds.csv", "8%", FOLDER / credit, scheme=scheme)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"leverage": 2}, "or the firm has failed"),
        ({"asset_vol": 37}, "must be a decimal"),
        ({"vol_slope": None}, "column vol_slope: a value is needed"),
        ({"corr_level_asset": -0.99}, "cannot all hold"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    credit = pl.read_csv(FOLDER / "credit_stochastic_rates.csv").with_columns(**change)
    with pytest.raises(jc.InputError, match=message):
        commands.price(FOLDER / "bonds.csv", "8%", credit)


@pytest.mark.parametrize(
    ("options", "message"), [({"seed": 2**70}, "the seed"), ({"paths": 7}, "^a sim")]
)
def test_bad_simulation_options_are_refused(options, message):
    with pytest.raises(jc.InputError, match=message):
        commands.price(FOLDER / "bonds.csv", "8%", FOLDER / "credit.csv", **options)


def test_the_chance_of_hitting_and_two_derivatives_from_a_safe_firm_to_one_at_its_barrier():
    def textbook(distance, drift, vol, t):
        down, up = (log_ndtr((sign * drift * t - distance) / vol / np.sqrt(t)) for sign in (-1, 1))
        return np.exp(down) + np.exp(up - 2 * distance * drift / vol**2)

    axes = [1e-3, 0.3, 2.5], [-0.2, 0, 0.1], [0.02, 0.4], [0.01, 3, 50]
    point = np.reshape(np.meshgrid(*axes), (4, -1))
    direction = point * np.array([[1.0], [-0.7], [0.4], [0.9]]) + [[0], [0.01], [0], [0]]

    def ours(by):
        return hitting_probability(*(point + by * direction))

    def theirs(by):
        return textbook(*(point + by * direction))

    value, first, second = jax.jit(
        lambda by: (ours(by), jax.jacrev(ours)(by), jax.jacfwd(jax.jacrev(ours))(by))
    )(0.0)
    assert_allclose(value, theirs(0), rtol=1e-11, atol=1e-300)
    assert_allclose(first, slope(theirs, 0), atol=1e-9)
    assert_allclose(second, slope(lambda by: slope(theirs, by, 2e-4), 0, 2e-4), atol=1e-6)


@pytest.mark.parametrize(
    ("factors", "released"),
    [
        (None, [92.77487889316428, -0.024060556193419135]),
        (
            dataclasses.replace(
                FACTORS,
                kappa_level=0.04,
                kappa_slope=0.2,
                corr_level_slope=-0.3,
                corr_slope_asset=0.1,
            ),
            [92.5847583616073, -0.023373972827467726],
        ),
    ],
)
def test_a_seed_gives_the_price_and_the_dv01_of_the_first_release(factors, released):
    rates = jc.FlatForwardCurve([1, 5, 10], [0.03, 0.05, 0.06])

    def value(bp):
        moved = rates + jc.FlatCurve(1e-4 * bp)
        model = jc.FirstPassage(
            moved, 0.64, 0.37, 0.06, 0.6, factors, paths=2000, seed=7, horizon=6
        )
        return jc.price(jc.bullet(0.08, 5), model, jc.FaceValue(0.5))

    assert_allclose(jax.jit(lambda bp: jax.jvp(value, (bp,), (1.0,)))(0.0), released, rtol=1e-7)
