"""The commands and their options."""

import sys
from pathlib import Path
from typing import Any

import polars as pl
from cyclopts import App

from jaxcredit import commands
from jaxcredit.cli import options as o
from jaxcredit.cli.printing import print_table
from jaxcredit.models.first_passage.model import DEFAULT_PATHS

_SOME_FAILED = 3

app = App(
    name="jaxcredit",
    help="Default probabilities, implied recovery and Greeks from bond prices.",
    help_format="plaintext",
)


@app.command
def yields(
    bonds: o.Bonds,
    /,
    *,
    curve: o.OptionalCurve = None,
    date: o.Date = None,
    interpolation: o.Interpolation = "flat_forward",
    out: o.OptionalOut = None,
    format: o.Format = "table",
) -> int:
    """Accrued interest, yield, duration, convexity and z-spread, from prices."""
    return _show(
        commands.yields(bonds, curve, date=date, interpolation=interpolation, out=out), format
    )


def _valuing(name: str, summary: str) -> None:
    """Register `price` or `risk`, which take the same options."""

    @app.command(name=name, help=summary)
    def command(
        bonds: o.Bonds,
        /,
        *,
        credit: o.Credit,
        curve: o.OptionalCurve = None,
        scheme: o.RecordedScheme = None,
        paths: o.Paths = DEFAULT_PATHS,
        seed: o.Seed = 0,
        date: o.Date = None,
        interpolation: o.Interpolation = "flat_forward",
        out: o.OptionalOut = None,
        format: o.Format = "table",
    ) -> int:
        return _show(_call(name, locals()), format)


def _fitting(name: str, summary: str) -> None:
    """Register `calibrate` or `run`, which take the same options."""

    @app.command(name=name, help=summary)
    def command(
        bonds: o.Bonds,
        /,
        *,
        curve: o.Curve,
        scheme: o.Scheme = "face_value",
        recovery: o.Recovery = "auto",
        model: o.Model = "hazard",
        smoothness: o.Smoothness = 1.0,
        payout: o.Payout = 0.06,
        barrier: o.Barrier = 0.6,
        optimizer: o.Optimizer = "lm",
        date: o.Date = None,
        interpolation: o.Interpolation = "flat_forward",
        out: o.OptionalOut = None,
        format: o.Format = "table",
    ) -> int:
        result = _call(name, locals())
        status = _show(result, format)
        if "risk" in result:
            print(
                f"Report: {out / 'report.html'}" if out else "Give --out for the report.",
                file=sys.stderr,
            )
        return status


_valuing("price", "Model prices, spreads and par coupons, from credit curves.")
_valuing("risk", "Values, Greeks and ladders of positions, from credit curves.")
_fitting("calibrate", "Credit curves and implied recovery, from prices.")
_fitting("run", "Calibrate, then price and risk; with --out, every table and report.html.")


@app.command
def demo(*, out: o.Out = Path("jaxcredit-demo"), format: o.Format = "table") -> int:
    """Run two real defaults: WorldCom in 2002 and Greece in 2012."""
    results = commands.demo(out)
    print_table(pl.concat(result.table for result in results.values()), format)
    for name in results:
        print(f"Report: {out / name / 'report.html'}", file=sys.stderr)
    return _SOME_FAILED if any(result.failures for result in results.values()) else 0


@app.command
def reproduce(
    *, out: o.Out, paths: o.Paths = DEFAULT_PATHS, seed: o.Seed = 0, format: o.Format = "table"
) -> int:
    """Tables III and IV and Figures 2 to 6 of Guha and Sbuelz, beside the printed numbers."""
    status = _show(commands.reproduce(out, paths=paths, seed=seed), format)
    print(f"Every cell, and the figures: {out}", file=sys.stderr)
    return status


def _call(name: str, arguments: dict[str, Any]) -> commands.Result:
    """Pass a command's arguments, all but `format`, to the function of the same name."""
    options = {key: arguments[key] for key in arguments.keys() - {"name", "bonds", "format"}}
    return getattr(commands, name)(arguments["bonds"], **options)


def _show(result: commands.Result, format: str) -> int:
    print_table(result.table, format)
    if format == "table" and "totals" in result:
        print("\nTotals")
        print_table(result["totals"], format)
    return _SOME_FAILED if result.failures else 0
