"""Check a device against the CPU, and time it: `make check-device`.

`run`, `scenario` and `hedge` value a fund on the device and on the CPU, and every table is
compared. The benchmark's jobs are then timed on the device, without QuantLib. If there is only a
CPU, it stands in for the device, with a GPU's block sizes.
"""

import logging
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from multiprocessing.pool import AsyncResult
from pathlib import Path

import jax
import numpy as np
import polars as pl

from benchmarks import end_to_end, market
from benchmarks.agreement import largest_difference
from benchmarks.jobs import FUND_ISSUERS, MANY_SCENARIOS, Jobs
from benchmarks.run import REPEATS, timed
from jaxcredit import commands
from jaxcredit.cli.printing import print_table
from jaxcredit.engine import compilation, devices

# Whatever has not finished by then is stopped, so that the whole check ends within eight minutes.
DEADLINE_SECONDS = 460
BENCHMARK_ISSUERS = 1000
TIMED_CALLS = 3
# A fit stops when a step would gain under 1e-10 of its loss, and so is settled to the root of that.
TOLERANCE = 1e-5
FLOAT32_TOLERANCE = 1e-4

FUND = market.fund(FUND_ISSUERS), market.zero_table(market.curves(1, seed=0))
COMMANDS = {
    "run": lambda out: commands.run(*FUND, by="sector", out=out),
    "run --pool": lambda out: commands.run(*FUND, pool=True, compare=False, out=out),
    "scenario": lambda out: commands.scenario(*FUND, simulate=5000, out=out),
    "scenario, float32": lambda out: commands.scenario(
        *FUND, scenarios="standard", precision="float32", out=out
    ),
    "hedge": lambda out: commands.hedge(FUND[0], market.hedges(), FUND[1], out=out),
}
# A CPU would take minutes over these.
LARGE_JOBS = {
    "scenarios, a million": ["scenarios", BENCHMARK_ISSUERS, MANY_SCENARIOS],
    "fit, 100,000 curves": ["fit", 100_000],
}
COLUMNS = "job", "result", "tables", "difference", "in", "cpu_first_s", "first_s", "later_s"


def start_worker(platform: str | None) -> None:
    logging.disable(logging.WARNING)
    devices.share_gpu_memory()
    if platform:
        jax.config.update("jax_platforms", platform)


def as_on_a_gpu(function: Callable, *arguments):
    with devices.with_gpu_blocks():
        try:
            return function(*arguments)
        except SystemExit as error:
            # It would end the worker, and leave us waiting for the deadline.
            raise RuntimeError(error.code) from None


def describe_device() -> tuple[bool, str]:
    """Return whether it is a GPU, and what it is."""
    found = devices.in_use()
    if found[0].platform == "cpu":
        return False, "No GPU was found: the device is the CPU, with a GPU's block sizes"
    return True, f"The device is {len(found)} x {found[0].device_kind}"


def run_command(name: str) -> tuple[dict[str, pl.DataFrame], float]:
    """Return a command's tables, and its time with compilation."""
    with tempfile.TemporaryDirectory() as out:
        return timed(lambda: dict(COMMANDS[name](out)))


def time_job(name: str, issuers: int = BENCHMARK_ISSUERS, *size: int) -> dict:
    """Return the time of the first call, which compiles, and the median of later ones."""
    compilation.THRESHOLDS = 0, 0
    jobs = Jobs(issuers)
    if name == "end_to_end":
        with tempfile.TemporaryDirectory() as folder:
            cache = Path(folder, "cache")
            times = [end_to_end.ours(jobs, seed, Path(folder), cache).seconds for seed in (0, 1)]
        sound = True
    else:
        calls = [timed(getattr(jobs, name)(seed, *size).ours) for seed in range(1 + TIMED_CALLS)]
        times = [seconds for _, seconds in calls]
        sound = all(np.isfinite(values).all() for values, _ in calls)
    result = "ok" if sound else "not finite"
    return {"result": result, "first_s": times[0], "later_s": statistics.median(times[1:])}


def compared(name: str, on_cpu: AsyncResult, on_device: AsyncResult, deadline: float) -> dict:
    """Return how a command's tables on the device differ from those on the CPU."""
    expected, cpu_seconds = wait(on_cpu, deadline)
    found, seconds = wait(on_device, deadline)
    worst = largest_difference(found, expected)
    tolerance = FLOAT32_TOLERANCE if "float32" in name else TOLERANCE
    return {
        "result": "ok" if worst.size <= tolerance else "differs",
        "tables": len(expected),
        "difference": worst.size,
        "in": worst.place,
        "cpu_first_s": cpu_seconds,
        "first_s": seconds,
    }


def wait(task: AsyncResult, deadline: float):
    return task.get(max(deadline - time.monotonic(), 0))


def row(job: str, measure: Callable[..., dict], *arguments) -> dict:
    """Return a job's row. One that fails does not keep the others from theirs."""
    try:
        return {"job": job, **measure(*arguments)}
    except multiprocessing.TimeoutError:
        return {"job": job, "result": "out of time"}
    except Exception:
        logging.exception("%s failed", job)
        return {"job": job, "result": "failed"}


def as_text(rows: list[dict]) -> pl.DataFrame:
    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else str(value or "")

    cells = [[cell(row.get(column)) for column in COLUMNS] for row in rows]
    return pl.DataFrame(cells, dict.fromkeys(COLUMNS, pl.String), orient="row")


def main() -> int:
    deadline = time.monotonic() + DEADLINE_SECONDS
    # Most of the time goes on compiling, which each process does on a core or two.
    workers = min(max(os.cpu_count() // 4, 1), len(COMMANDS))
    pool = multiprocessing.get_context("spawn").Pool
    with pool(workers, start_worker, ["cpu"]) as cpu, pool(workers, start_worker, [None]) as device:
        title = device.apply_async(describe_device)
        tasks = {
            name: (
                cpu.apply_async(run_command, [name]),
                device.apply_async(as_on_a_gpu, [run_command, name]),
            )
            for name in COMMANDS
        }
        on_gpu, described = wait(title, deadline)
        print(f"{described}. JAX {jax.__version__}; {len(FUND[0]):,} bonds.", flush=True)
        comparisons = [row(name, compared, name, *tasks[name], deadline) for name in COMMANDS]

    # One at a time, and with nothing else running.
    timings = []
    with pool(1, start_worker, [None]) as device:
        timed_jobs = {name: [name] for name in [*REPEATS, "end_to_end"]}
        for name, job in (timed_jobs | (LARGE_JOBS if on_gpu else {})).items():
            task = device.apply_async(as_on_a_gpu, [time_job, *job])
            timings.append(row(f"benchmark {name}", wait, task, deadline))

    print_table(as_text(comparisons + timings), "table")
    agreed = all(row["result"] == "ok" for row in comparisons)
    # A machine that is too slow or busy for the last timings has shown no fault.
    ran = all(row["result"] in ("ok", "out of time") for row in timings)
    return 0 if agreed and ran else 1


if __name__ == "__main__":
    sys.exit(main())
