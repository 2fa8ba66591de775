"""Calling a command's function and showing its result. Only now is JAX loaded."""

import atexit
import gc
import os
import sys
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import polars as pl

from jaxcredit.cli import cache_folder
from jaxcredit.cli.printing import plain, print_table

if TYPE_CHECKING:
    from jaxcredit.commands import Result

_SOME_FAILED = 3
_ROWS = {"pnl": 25, "columns": 2000, "look_through": 10, "backtest": 10}
_ROWS |= dict.fromkeys(["carry", "expected_loss", "spread_estimates"], 10)
_ALSO_SHOWN = ["totals", "totals_by", "claims", "new_bonds", "arbitrage"]
_ALSO_SHOWN += ["overall", "model_risk", "summary", "contributions_by", "reverse"]
_ALSO_SHOWN += ["options", "skew", "look_through", "hedge_summary", "shortfall", "coverage"]
_ALSO_SHOWN += ["carry", "expected_loss", "rating_spreads"]
_ALSO_SHOWN += ["estimates", "rate_estimates", "spread_estimates"]
# Stress scenarios have no probabilities, so their quantiles mean nothing.
_NOT_OF_STRESS = "summary", "contributions_by"
# The rest of the table `hedge` is the terms of each position.
_COLUMNS = {"hedge": ["id", "notional", "issuer", "maturity", "currency", "cost"]}
_COLUMNS["hedge"] += ["option", "expiry", "strike_bp", "strike_price"]


def execute(name: str, options: dict[str, Any], format: str) -> int:
    """Call the function of that name, show its result, and return the exit status."""
    result, out = getattr(_commands(), name)(**options), options["out"]
    if name == "demo":
        print_table(pl.concat(example.table for example in result.values()), format)
        _say(*(f"Report: {Path(out, example, 'report.html')}" for example in result))
        return _SOME_FAILED if any(example.failures for example in result.values()) else 0
    _show(result, format, stress=options.get("scenarios") is not None)
    if name == "run" and "risk" in result:
        _say(f"Report: {Path(out, 'report.html')}" if out else "Give --out for the report.")
    if name == "reproduce":
        _say(f"Every cell, and the figures: {Path(out)}")
    return _SOME_FAILED if result.failures else 0


def _say(*lines: str) -> None:
    print(*map(plain, lines), sep="\n", file=sys.stderr)


def _show(result: "Result", format: str, stress: bool) -> None:
    main, *others = (name for name in result if not (stress and name in _NOT_OF_STRESS))
    shown = _COLUMNS.get(main, result.table.columns) if format == "table" else result.table.columns
    print_table(
        result.table.select(name for name in shown if name in result.table),
        format,
        rows=_ROWS.get(main),
    )
    for name in _ALSO_SHOWN:
        if format == "table" and name in others and result[name].height:
            print(f"\n{name.replace('_', ' ').capitalize()}")
            print_table(result[name], format, rows=_ROWS.get(name))


def _commands() -> ModuleType:
    """Load the commands, and keep kernels on disk unless the user has set up JAX's cache."""
    # Importing and tracing make millions of objects. Searching them for cycles slows the run
    # and its exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    import jax

    from jaxcredit import commands
    from jaxcredit.engine import cache

    # Nobody reads the Python stack of each operation, and it slows the compiler.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder.own_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    kept = jax.config.values["jax_compilation_cache_dir"]
    if kept and jax.config.values["jax_enable_compilation_cache"] and "://" not in kept:
        cache.folder = Path(kept)
        cache_folder.repair_when_unreadable(cache.folder)
    return commands
