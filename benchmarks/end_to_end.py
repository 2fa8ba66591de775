"""The job `end_to_end`: new processes, from a file of bonds to curves and Greeks on disk."""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import market
from benchmarks.jobs import Jobs
from benchmarks.processes import Run, python
from jaxcredit.calibrate import HazardSteps

_TOLERANCES = {"value": 1.0, "dv01": 0.005}
_WARM_RUNS = 3


def measure(jobs: Jobs) -> dict:
    """Return the median time with a warm cache, and the time with none. Each has new quotes."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def ours(seed: int, one_core: bool = False) -> Run:
            write_inputs(jobs, seed, folder)
            files = folder / "bonds.csv", "--curve", folder / "curve.csv", "--out", folder
            command = "-m", "jaxcredit", "run", *files, "--recovery", 0.4, "--no-compare"
            return python(*command, cache=folder, one_core=one_core)

        cold = ours(0)
        theirs = python("-m", "benchmarks.quantlib_script", folder)
        gap = largest_difference(folder)
        warm = [ours(seed) for seed in range(1, 1 + _WARM_RUNS)]
        alone = ours(1 + _WARM_RUNS, one_core=True)
    seconds = statistics.median(run.seconds for run in warm)
    return {
        "job": "end_to_end",
        "ratio": theirs.seconds / seconds,
        "cold_ratio": theirs.seconds / cold.seconds,
        "one_core_ratio": theirs.seconds / alone.seconds,
        "seconds": seconds,
        "quantlib_seconds": theirs.seconds,
        "compile_seconds": cold.seconds - seconds,
        "peak_gb": cold.peak_gb,
        "largest_difference": gap,
    }


def write_inputs(jobs: Jobs, seed: int, folder: Path) -> None:
    """Write the quotes and the curve; and, for QuantLib, the tenors and penalty of our default."""
    (curves, quotes), family = jobs.quotes(seed), HazardSteps()
    quotes.write_csv(folder / "bonds.csv")
    curve = pl.DataFrame({"tenor": market.RATE_DAYS / 365, "zero": 100 * curves.zeros})
    curve.write_csv(folder / "curve.csv")
    np.savez(folder / "model.npz", np.round(365 * np.array(family.tenors)), family.penalty()[0])


def largest_difference(folder: Path) -> float:
    """Return how far apart the two engines' values are; exit if they or the DV01s disagree."""
    ours, theirs = (pl.read_csv(folder / name) for name in ("risk.csv", "quantlib_risk.csv"))
    ours = ours.with_columns(value="model_value")
    gaps = {name: np.abs((ours[name] - theirs[name]).to_numpy()).max() for name in _TOLERANCES}
    if not all(gaps[name] <= limit for name, limit in _TOLERANCES.items()):
        sys.exit(f"end_to_end: the engines differ by {gaps}, more than {_TOLERANCES}")
    return float(gaps["value"])
