"""Compile every kernel of `run`, `cds`, `hedge` and `scenario` for an A100, with no device.

The commands run on the CPU, on small books. Each kernel that they call is also handed to XLA's CUDA
compiler, with the options and block sizes of a GPU run. This shows that it compiles, not what it
would compute.
"""

import gc
import logging
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import polars as pl
from jax.experimental import topologies
from jax.extend.core import jaxpr_as_fun

import jaxcredit as jc
from jaxcredit import commands
from jaxcredit.engine import compilation, devices
from jaxcredit.portfolio import credit_models
from jaxcredit.risk.scenarios import revaluation

# No later kernel's shape depends on what these return.
FINAL = {"prices", "position_slopes", "marked_price", "_greeks", "ladders", "_measures"}
FINAL |= {"_price_measures", "_yield_measures", "along", "_curvature", "parameter_sensitivities"}
DAY = "2024-04-19"
CURVE = pl.concat(
    pl.DataFrame({"date": day, "tenor": [0.5, 1, 2, 5, 10], "par": np.linspace(low, 4.4, 5)})
    for day, low in [("2024-04-18", 3.9), (DAY, 4.0)]
)
BONDS = pl.DataFrame(
    {
        "id": ["short", "middle", "long"],
        "coupon": [4, 9, 6],
        "maturity": ["2024-10-19", "2025-07-19", "2026-01-19"],
        "price": [99.3, 103.5, 100.2],
    }
).with_columns(issuer=pl.lit("A"), date=pl.lit(DAY))
SWAPS = pl.DataFrame({"tenor": ["6M", "1Y"], "spread_bp": [120, 150], "coupon_bp": 100})
SWAPS = SWAPS.with_columns(issuer=pl.lit("A"), date=pl.lit(DAY))
# An amortiser, a floater and a callable.
FEATURES = commands.File(
    BONDS.with_columns(margin_bp=pl.Series([300, None, None])),
    schedules=pl.DataFrame(
        {
            "id": ["middle", "long"],
            "date": ["2025-01-19", "2025-01-19"],
            "redemption": [50, None],
            "call_price": [None, 101],
        }
    ),
)
# A bond that is reset, with every kind of option.
OPTIONS = commands.File(
    BONDS.tail(1).with_columns(margin_bp=200, float_from=pl.lit("2025-01-19"), reset_years=1),
    schedules=pl.DataFrame({"id": ["long"], "date": "2025-01-19"}).with_columns(
        call_price=101, put_price=99, make_whole_bp=25
    ),
)
# An index with a payer on it, which is quoted by its premium.
INDEX = SWAPS.tail(1).with_columns(issuer=pl.lit("CDX"), notional=1e6)
PAYER = INDEX.with_columns(option=pl.lit("payer"), expiry=pl.lit("2024-07-17"), strike_bp=160)
PAYER = PAYER.with_columns(premium_bp=10)
NAMES = pl.DataFrame({"index": "CDX", "issuer": ["A", "B"], "1Y": [100, 180]})
HAZARD = pl.DataFrame({"hazard": [0.02], "recovery": 0.4})
PANEL = pl.concat([BONDS, BONDS.with_columns(date=pl.lit("2024-04-22"))])
RATED = {"default_rates": pl.DataFrame({"rating": ["B"], "default_prob": 0.04})}
VOLATILE = {"option_vol": "20%", "option_spread_vol": 0.4, "scheme": "treasury"}
# So many issuers that even a GPU fits them in turns, in blocks of its own size.
MANY = pl.DataFrame({"issuer": range(2100)}).join(BONDS.drop("id", "issuer"), how="cross")
TREASURY = BONDS.tail(1).with_columns(issuer=pl.lit("US Treasury"), price=103.0)
FIRM = {"model": "first_passage", "leverage": 0.5, "asset_vol": 0.3, "payout": 0.06, "barrier": 0.6}
FACTORS = {"kappa_level": 0.04, "kappa_slope": 0.2, "vol_level": 0.01, "vol_slope": 0.015}
FACTORS |= {"corr_level_slope": -0.3, "corr_level_asset": -0.15, "corr_slope_asset": 0.0}
RATE = {"model": "cir", "kappa": 0.3, "theta": 0.04, "sigma": 0.05, "short_rate": 0.04}
AT_ONCE = {"simulate": 2, "carry": False}
CREDIT = {
    "hazard": {"hazard": 0.02},
    "first_passage": FIRM,
    "first_passage with rate factors": FIRM | FACTORS,
    "cir": RATE | {"hazard_base": 0.02, "hazard_slope": 0.1, "recovery_extra": 0.1},
}


def netted():
    """Simulate as a large book is, with the draws of a far tail."""
    with mock.patch.object(revaluation.Revaluation, "_large", True):
        commands.scenario(BONDS, CURVE, HAZARD, simulate=100, importance=True)


def proxied():
    """Simulate a bond with two factors, as many callables are."""
    with mock.patch.multiple(revaluation, MANY_COSTLY_PRICES=0, _FEWEST_PROXIED=0):
        commands.scenario(OPTIONS, CURVE, HAZARD, **AT_ONCE, **VOLATILE)


def jobs():
    """Yield a name and a call for each use of the commands."""
    others = SWAPS.with_columns(issuer=pl.lit("B"))
    ranks = [BONDS, BONDS.with_columns(pl.col("price") - 2, seniority=pl.lit("sub"))]
    yield "run --refit", lambda: commands.run([BONDS, TREASURY, others], CURVE, refit=True)
    yield (
        "run, with a basis",
        lambda: commands.run([BONDS, SWAPS], CURVE, refit=True, compare=False),
    )
    yield "run --pool", lambda: commands.run(BONDS, CURVE, pool=True, refit=True)
    yield "run, with schedules", lambda: commands.run(FEATURES, CURVE, compare=False)
    yield "two factors", proxied
    yield "run --share-hazard", lambda: commands.run(ranks, CURVE, share_hazard=True, compare=False)
    yield "run --optimizer", lambda: commands.run(BONDS, CURVE, optimizer="lbfgs", compare=False)
    for model in ("first_passage", "cir"):
        yield f"run --model {model}", lambda model=model: commands.run(BONDS, CURVE, model=model)
    yield "cds", lambda: commands.cds(SWAPS, CURVE)
    yield "indices", lambda: commands.run([INDEX, PAYER], CURVE, constituents=NAMES, **AT_ONCE)
    yield "many issuers", lambda: commands.calibrate(MANY, CURVE)
    yield "scenario --history", lambda: commands.scenario(BONDS, CURVE, history=True)
    held = [BONDS.with_columns(rating=pl.lit("B")), SWAPS], CURVE
    yield "scenario --carry", lambda: commands.scenario(*held, simulate=2, carry=True, **RATED)
    yield "scenario, netted", netted
    yield "explain", lambda: commands.explain(PANEL, "4%", credit=HAZARD)
    yield "float32", lambda: commands.scenario(BONDS, CURVE, **AT_ONCE, precision="float32")
    yield "stress", lambda: commands.scenario([BONDS, SWAPS], CURVE, scenarios="standard")
    for name, row in CREDIT.items():
        inputs = CURVE, pl.DataFrame([row | {"recovery": 0.4}])
        yield f"cds, {name}", lambda i=inputs: commands.cds(SWAPS, *i)
        yield f"hedge, {name}", lambda i=inputs: commands.hedge(BONDS, [TREASURY, SWAPS], *i)
        yield (
            f"scenario, {name}",
            lambda i=inputs: commands.scenario([BONDS, SWAPS], *i, **AT_ONCE),
        )


def lowered(device, function, arguments, options):
    """Lower a function of arrays for a device that need not be there."""
    # This trace is the one that the CPU's run then uses too.
    program = jax.jit(function).trace(*arguments).jaxpr
    sharding = jax.sharding.SingleDeviceSharding(device)
    shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding) for a in program.in_avals]
    return jax.jit(jaxpr_as_fun(program), compiler_options=options).lower(*shapes)


def skip_final_kernels():
    """Let the `FINAL` kernels answer with ones, so that they are compiled for the GPU alone."""
    version = compilation.Kernel.version

    def version_or_ones(kernel, *request, **keywords):
        build = version(kernel, *request, **keywords)

        def ones(*arguments):
            return jax.tree.map(lambda a: np.ones(a.shape, a.dtype), build.eval_shape(*arguments))

        function = (kernel._name or "").partition(" ")[0].rpartition(".")[2]
        return ones if function in FINAL else build

    compilation.Kernel.version = version_or_ones


def main():
    logging.disable(logging.WARNING)
    gc.set_threshold(100_000)  # Tracing makes many objects, and little garbage.
    jax.config.update("jax_traceback_in_locations_limit", 0)  # As the command line does.
    # The number of paths sets the size of a kernel's arrays, and so only how long the CPU runs it.
    credit_models.PATHS = 2048
    jax.devices()
    target = (Path(__file__).parent / "a100.txtpb").read_text("utf-8")
    gpu = topologies.get_topology_desc(
        "gpu", "cuda", target_config=target, topology="1x1x1"
    ).devices[0]

    pricing = (
        jc.bullet(0.05, 5),
        jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.02)),
        jc.FaceValue(0.4),
    )
    try:
        lowered(gpu, jc.price, pricing, compilation.options("cpu")[-1]).compile()
    except jax.errors.JaxRuntimeError as error:
        print(f"The CPU's options are refused, as they should be: {str(error)[:80]}")
    else:
        sys.exit("The CPU's options were accepted, so this check cannot tell them from a GPU's.")

    trace, waiting, kernels = compilation.Kernel._trace, [], {}

    def trace_and_lower(kernel, arguments):
        options = compilation.options(gpu.platform)[-1]
        waiting.append(lowered(gpu, kernel._function, arguments, options))
        return trace(kernel, arguments)

    def build(program):
        program.compile()

    compilation.Kernel._trace = trace_and_lower
    skip_final_kernels()
    with ThreadPoolExecutor(min(os.cpu_count(), 4)) as compilers, devices.with_gpu_blocks():
        for name, job in jobs():
            job()
            if not waiting:
                sys.exit(f"{name} has no kernel of its own")
            kernels[name] = [compilers.submit(build, waiting.pop()) for _ in range(len(waiting))]
        for name, builds in kernels.items():
            print(f"{name}: {len(builds)} new kernels", flush=True)
            for future in builds:
                future.result()
    print(f"All {sum(map(len, kernels.values()))} kernels compile for CUDA.")


if __name__ == "__main__":
    main()
