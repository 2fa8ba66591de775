"""Calling a command's function and showing its result. Only now is JAX loaded."""

import atexit
import gc
import inspect
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import polars as pl

from jaxcredit.cli.printing import plain, print_table

if TYPE_CHECKING:
    from jaxcredit.commands import Result

_SOME_FAILED = 3
_FEW_ROWS = 25
_ALSO_SHOWN = (
    *("totals", "claims", "new_bonds", "arbitrage"),
    *("overall", "model_risk", "summary", "reverse"),
)


def execute(name: str, arguments: dict[str, Any]) -> int:
    """Pass the function of the same name those of a command's options that it takes."""
    common = arguments["common"]
    given, function = common.applied(arguments), getattr(_commands(), name)
    taken = list(inspect.signature(function).parameters)[1:]
    options = {
        key: given.get(key)
        for key in taken
        if given.get(key) is not None or key in ("curve", "credit")
    }
    result = function(given["bonds"], **options)
    status = _show(result, common.format)
    if name == "run" and "risk" in result:
        _point_to_report(common.out)
    return status


def run_demo(out: Path, format: str) -> int:
    """Show the fits of both examples."""
    results = _commands().demo(out)
    print_table(pl.concat(result.table for result in results.values()), format)
    for name in results:
        _point_to_report(out / name)
    return _SOME_FAILED if any(result.failures for result in results.values()) else 0


def run_reproduction(out: Path, paths: int, seed: int, format: str) -> int:
    """Show how near the paper's tables are."""
    status = _show(_commands().reproduce(out, paths=paths, seed=seed), format)
    print(plain(f"Every cell, and the figures: {out}"), file=sys.stderr)
    return status


def _point_to_report(out: Path | None) -> None:
    words = f"Report: {out / 'report.html'}" if out else "Give --out for the report."
    print(plain(words), file=sys.stderr)


def _show(result: "Result", format: str) -> int:
    main, *others = result
    print_table(result.table, format, rows=_FEW_ROWS if main == "pnl" else None)
    for name in _ALSO_SHOWN:
        if format == "table" and name in others and result[name].height:
            print(f"\n{name.replace('_', ' ').capitalize()}")
            print_table(result[name], format)
    return _SOME_FAILED if result.failures else 0


def _commands() -> ModuleType:
    """Load the commands, and keep kernels on disk unless the user has set up JAX's cache."""
    # Importing and tracing make millions of objects. Searching them for cycles slows the run
    # and its exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    import jax

    from jaxcredit import commands
    from jaxcredit.numerics import traces

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    cache = jax.config.values["jax_compilation_cache_dir"]
    if cache and jax.config.values["jax_enable_compilation_cache"] and "://" not in cache:
        traces.folder = Path(cache)
    return commands


def _cache_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcredit"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder
