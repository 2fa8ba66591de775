"""Time each job beside QuantLib, in one run, and check that the two agree."""

import argparse
import functools
import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks import end_to_end
from benchmarks.jobs import Jobs, Trial
from benchmarks.numpy_side import NumPyBook
from benchmarks.processes import python
from jaxcredit.cli.printing import print_table
from jaxcredit.engine import compilation

# Each job's number of timed calls: ours, and of those how many QuantLib also makes.
REPEATS = {
    "price": (450, 9),
    "greeks": (15, 3),
    "fit": (6, 3),
    "real_fit": (6, 3),
    "cds": (45, 3),
    "scenarios": (15, 3),
    "callable": (15, 3),
}
JOBS = [*REPEATS, "end_to_end"]


def timed(call):
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start


def measure(jobs: Jobs, name: str) -> dict:
    """Return median times over fresh inputs. The first call compiles, and is reported apart."""
    calls, compared = REPEATS[name]
    warm_up, *trials = map(getattr(jobs, name), range(1 + calls))
    _, first = timed(warm_up.ours)
    if name == "cds":
        jobs.quantlib.cds  # noqa: B018  Built before the clock starts.
    if name == "real_fit":
        jobs.quantlib_fund  # noqa: B018
    if name == "callable":
        jobs.quantlib_callables  # noqa: B018
    ours, theirs, gaps = [], [], []
    # The engines take turns, so that both meet the same load on the machine.
    for turn in range(compared):
        runs = [timed(trial.ours) for trial in trials[turn::compared]]
        ours += [seconds for _, seconds in runs]
        jobs.quantlib.set_curves(trials[turn].curves)
        expected, seconds = timed(trials[turn].quantlib)
        theirs.append(seconds / trials[turn].share)
        gaps.append(np.abs(runs[0][0][: len(expected)] - expected).max())
    gap = float(np.max(gaps))
    if not gap <= warm_up.tolerance:
        sys.exit(f"{name}: the engines differ by {gap:.3g}, more than {warm_up.tolerance}")
    seconds, quantlib_seconds = statistics.median(ours), statistics.median(theirs)
    alone = _in_new_process(name, jobs.issuers, one_core=True)
    return {
        "job": name,
        "ratio": quantlib_seconds / seconds,
        "one_core_ratio": quantlib_seconds / alone["seconds"],
        **({"numpy_ratio": quantlib_seconds / _in_numpy(jobs, trials)} if name == "price" else {}),
        "seconds": seconds,
        "quantlib_seconds": quantlib_seconds,
        "compile_seconds": max(first - seconds, 0),
        "peak_gb": alone["peak_gb"],
        "largest_difference": gap,
    }


def _in_numpy(jobs: Jobs, trials: list[Trial]) -> float:
    book = NumPyBook(jobs.table)
    runs = [timed(functools.partial(book.price, trial.curves)) for trial in trials[:50]]
    if not (gap := np.abs(runs[0][0] - trials[0].ours()).max()) < 1e-9:
        sys.exit(f"price: NumPy differs by {gap:.3g}")
    return statistics.median(seconds for _, seconds in runs)


def _in_new_process(name: str, issuers: int, one_core: bool = False) -> dict:
    run = python(__file__, "--alone", "--job", name, "--issuers", issuers, one_core=one_core)
    return {"seconds": float(run.output), "peak_gb": run.peak_gb}


def _alone(jobs: Jobs, name: str) -> float:
    """Return jaxcredit's median time, with no QuantLib in the process."""
    calls = max(REPEATS[name][0] * 1000 // max(jobs.issuers, 1000) // 3, 1)
    times = [timed(getattr(jobs, name)(seed).ours)[1] for seed in range(1 + calls)]
    return statistics.median(times[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print a JSON list, a record a job")
    parser.add_argument("--issuers", type=int, default=1000, help="each has ten bonds")
    parser.add_argument("--job", action="append", choices=JOBS, help="default: all")
    parser.add_argument("--growth", action="store_true", help="1,000 to 1,000,000 bonds, ours only")
    parser.add_argument("--alone", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    names = arguments.job or JOBS

    # A kernel is optimised after its first few calls. Here it must be so before the clock starts.
    compilation.THRESHOLDS = 0, 0
    jobs = Jobs(arguments.issuers)
    if arguments.alone:
        print(_alone(jobs, names[0]))
        return
    if arguments.growth:
        results = [
            {"job": name, "bonds": 10 * issuers, **_in_new_process(name, issuers)}
            for name in names
            if name in REPEATS
            for issuers in (100, 1000, 10_000, 100_000)
        ]
    else:
        results = [measure(jobs, n) if n in REPEATS else end_to_end.measure(jobs) for n in names]
    if arguments.json:
        print(json.dumps(results))
    else:
        table = pl.DataFrame(results).with_columns(pl.col(pl.Float64).round_sig_figs(3))
        print_table(table.cast(pl.String), "table")


if __name__ == "__main__":
    main()
