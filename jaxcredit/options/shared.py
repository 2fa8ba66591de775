"""Options that several commands share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxcredit.defaults import (
    BARRIER,
    INTERPOLATION,
    OPTION_REVERSION,
    OPTION_VOL,
    PATHS,
    PAYOUT,
    SCHEME,
    SMOOTHNESS,
    TOLERANCE,
)
from jaxcredit.dynamics import Dynamics
from jaxcredit.options import option

if TYPE_CHECKING:
    from jaxcredit.calibrate import Family
    from jaxcredit.calibrate.solvers import Optimizer
    from jaxcredit.dates.arithmetic import Date
    from jaxcredit.io.file import Source
    from jaxcredit.io.writers import Folder
    from jaxcredit.portfolio.registry import SchemeChoice

_SCHEMES = (
    "What default pays: face_value, treasury, discounted_face or market_value. "
    "face_value also takes +accrued and +next_coupon."
)
_CALLS = "Calls and puts"
RECOVERY = (
    "A decimal; seniority, for long-run averages; implied, to fit it; or auto, to fit it only "
    "beyond 400 bp."
)
STOPS = "lm stops when a step would gain less than this share of 1 + loss"


def bond_files() -> Any:
    """Declare a command's first argument."""
    return option(list[Path], "One or more files of bonds and CDS.", file="main")


def curve_files(default: Any = MISSING, typed: Any = list[str] | None) -> Any:
    """Declare the default-free curve."""
    help = (
        "The default-free curve: a table as published, or a flat continuous rate such as 4%. "
        "Repeat it as EUR=FILE for each currency."
    )
    return option(typed, help, default, file="curve", allow_leading_hyphen=True)


def credit_file(needed: bool = False) -> Any:
    """Declare the credit table."""
    if needed:
        return option(Path, "Credit curves, such as the credit.csv of calibrate.", file="other")
    return option(Path, "Credit curves; by default they come from the quotes.", None, file="other")


def scheme_of_credit() -> Any:
    """Declare the scheme of a command that may be given a credit table."""
    return option(str, f"{_SCHEMES} By default the credit table's, or face_value.", None)


def scale_vol() -> Any:
    """Declare the scaling of past moves."""
    help = "Scale each past move by the book's volatility now, over that of its time."
    return option(bool, help, False, negative=None)


@dataclass(frozen=True, kw_only=True)
class OnDevice:
    """Of every command."""

    device: str | None = option(str, "cpu, gpu, or some as in gpu:0,1; by default all.", None)


@dataclass(frozen=True, kw_only=True)
class Common(OnDevice):
    """Of every command that reads bonds."""

    date: Date | None = option(
        str, "YYYY-MM-DD: the date of rows that have none, or the one date to keep.", None
    )
    interpolation: str = option(
        str,
        "Between tenors: flat_forward, linear_zero or cubic_spline.",
        INTERPOLATION,
    )
    out: Folder | None = option(Path, "A folder to write every table to.", None)
    strict: bool = option(bool, "Any doubt about how a file is read is an error.", False)
    accept: str | Sequence[str] = option(
        list[str], "A kind of doubt that --strict lets pass; repeat it for several.", ()
    )


@dataclass(frozen=True, kw_only=True)
class Exercising:
    """Of commands that value calls and puts."""

    calls: str = option(
        str, "option, for their full value; or worst, to the worst date.", "option", group=_CALLS
    )
    assume_calls: bool = option(
        bool, "Guess the calls of bonds that have no schedule.", False, negative=None, group=_CALLS
    )
    option_vol: str = option(
        str,
        "Of the short rate: as in 100bp (normal) or 22% (lognormal).",
        f"{1e4 * OPTION_VOL:g}bp",
        group=_CALLS,
    )
    option_spread_vol: float | str = option(
        str, "Of the hazard, lognormal: as in 0.4 or 40%.", 0.0, group=_CALLS
    )
    option_correlation: float = option(float, "Of the rate and the hazard.", 0.0, group=_CALLS)
    option_reversion: float = option(float, "Of both, a year.", OPTION_REVERSION, group=_CALLS)


@dataclass(frozen=True, kw_only=True)
class Indexed:
    """Of commands that take CDS indices."""

    constituents: Source | None = option(
        Path, "The names in each index, with weights and any quotes.", None, file="other"
    )


@dataclass(frozen=True, kw_only=True)
class Marking(Exercising, Indexed):
    """Of commands that value positions on credit curves."""

    mark: str | None = option(
        str,
        "market, for each bond at its own price; or model, on its issuer's curve. By default "
        "market, unless there is --credit.",
        None,
    )


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """Of commands that add positions up."""

    by: str | Sequence[str] = option(
        list[str], "Also give totals for each value of this column; repeat it for several.", ()
    )


@dataclass(frozen=True, kw_only=True)
class Valuing(Marking):
    """Of commands that take credit curves."""

    scheme: SchemeChoice | None = scheme_of_credit()
    model: Family | None = option(None, "The Family of curves whose model is custom.", None)


@dataclass(frozen=True, kw_only=True)
class Seeded:
    """Of commands that draw random numbers."""

    seed: int = option(int, "The seed of the random paths.", 0)


@dataclass(frozen=True, kw_only=True)
class Sampled(Seeded):
    """Of commands that value on simulated paths."""

    paths: int = option(int, "For each simulated issuer; 0 solves first passage with none.", PATHS)


@dataclass(frozen=True, kw_only=True)
class Pooling:
    """Of commands that fit curves."""

    pool: bool = option(
        bool, "Fit issuers together, so that few or no quotes give a curve.", False, negative=None
    )


@dataclass(frozen=True, kw_only=True)
class Modelling(Pooling):
    """What is fitted."""

    recovery: float | str = option(str, RECOVERY, "auto")
    model: str | Family = option(str, "The model to fit: hazard, first_passage or cir.", "hazard")
    smoothness: float = option(float, "The penalty on steps in the hazard.", SMOOTHNESS)
    payout: float = option(float, "first_passage: the payout rate, held fixed.", PAYOUT)
    barrier: float = option(float, "first_passage: the barrier over debt, held.", BARRIER)


@dataclass(frozen=True, kw_only=True)
class Fitting(Modelling):
    """How it is fitted."""

    scheme: SchemeChoice = option(str, _SCHEMES, SCHEME)
    optimizer: Optimizer = option(
        str, "lm (Levenberg-Marquardt), lbfgs, adam, or another optimiser of optax.", "lm"
    )
    tolerance: float | None = option(float, f"{STOPS}.", TOLERANCE)
    negative_hazard: str = option(
        str, "Where CDS quotes need a negative hazard: floor, allow or fail.", "floor"
    )
    share_hazard: bool = option(bool, "Seniorities share a hazard, with a recovery each.", False)


@dataclass(frozen=True, kw_only=True)
class ScenarioSource:
    """Where scenarios come from."""

    scenarios: Source | None = option(
        str, "A file of stress scenarios, or standard.", None, file="other"
    )
    history: bool = option(
        bool, "Use the past moves of the curve, and of the credit table or the quotes.", False
    )
    simulate: int | None = option(int, "The number of scenarios to simulate.", None)
    carry: bool | None = option(
        bool,
        "Let time pass: coupons, roll-down and maturities. By default it does in a simulation "
        "over more than a month.",
        None,
        negative=None,
    )


@dataclass(frozen=True, kw_only=True)
class ScenarioSettings(ScenarioSource, Seeded):
    """How they are drawn and measured."""

    horizon: str | None = option(str, "As in 10D or 1Y; 1D for history, else 1Y.", None)
    window: int | None = option(int, "Use only this many of the latest moves.", None)
    levels: Sequence[float] = option(list[float], "Of VaR and ES, in percent; 95 and 99.", (95, 99))
    dynamics: Dynamics | None = option(
        Dynamics, "The assumptions of a simulation.", None, name="*", group="Simulation"
    )
    precision: str = option(str, "float64, or float32 for speed.", "float64")
    drift: str | None = option(
        str,
        "With --carry, curves move from their forwards; or with none, from today's. By default "
        "forwards, if the scenarios are risk-neutral.",
        None,
    )
    scale_vol: bool = scale_vol()
    estimate: bool = option(
        bool, "Take volatilities and correlations from history.", False, group="Simulation"
    )
    default_rates: Source | None = option(
        Path, "By rating, or a transition matrix.", None, file="other", group="Simulation"
    )
    rating_spreads: Source | None = option(
        Path, "Of each rating; by default the book's.", None, file="other", group="Simulation"
    )


@dataclass(frozen=True, kw_only=True)
class ScenarioRequest(ScenarioSettings):
    """What is asked of them."""

    reverse: float | None = option(float, "Find the likeliest move that loses this.", None)
    importance: bool = option(
        bool, "Draw most scenarios in the tail, and weigh them.", False, group="Simulation"
    )
    in_full: bool = option(
        bool,
        "Value calls and puts on the lattice in every scenario, and not only in the tail.",
        False,
        negative=None,
        group="Simulation",
    )


@dataclass(frozen=True, kw_only=True)
class Chunked(Common):
    """Of long runs."""

    chunk_size: int | None = option(int, "The scenarios, or quotes, in one chunk of work.", None)
    cluster: str | None = option(str, "The address of a Dask scheduler to run the chunks.", None)
    restart: bool = option(bool, "Discard an unfinished run in --out; do not resume it.", False)
