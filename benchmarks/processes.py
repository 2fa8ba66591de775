"""Timing a new Python process."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

_ROOT = Path(__file__).parent.parent
_SOME_ROWS_SKIPPED = 3
# A process starts with its parent's peak memory on its account, so a small one must start it.
_STARTER = """
import os, resource, subprocess, sys
if sys.argv[1] == "one":
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
status = subprocess.call([sys.executable, *sys.argv[2:]])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    peak_gb: float
    output: str


def python(
    *arguments: object,
    cache: Path | None = None,
    one_core: bool = False,
    package: Path | None = None,
) -> Run:
    """Run Python, on Linux, with compiled kernels in the folder `cache` or else with none.

    `package` is a folder with another version of jaxcredit, to use in place of this one.
    """
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    # An installed package has its bytecode, as QuantLib does.
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    cores = "one" if one_core else "all"
    command = [sys.executable, "-S", "-c", _STARTER, cores, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as empty:
        settings["XDG_CACHE_HOME"] = str(cache or empty)
        start = time.perf_counter()
        place = package or _ROOT
        done = subprocess.run(command, capture_output=True, text=True, cwd=place, env=settings)
        seconds = time.perf_counter() - start
    if done.returncode not in (0, _SOME_ROWS_SKIPPED):
        sys.exit(done.stderr)
    output, _, kilobytes = done.stdout.rstrip().rpartition("\n")
    return Run(seconds, int(kilobytes) * 1024 / 1e9, output)
