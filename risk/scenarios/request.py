"""What a user asks of scenarios, checked; and the tables that answer it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from jaxcredit.dynamics import Dynamics
from jaxcredit.errors import InputError
from jaxcredit.io.credit import Credit
from jaxcredit.io.faults import some
from jaxcredit.io.file import Source
from jaxcredit.io.lookup import distinct
from jaxcredit.io.tenors import parse_tenor
from jaxcredit.positions import Positions
from jaxcredit.runs.runner import Runner

from .history import history_of
from .revaluation import Revaluation
from .reverse import reverse_tables
from .simulation import Simulation
from .sleeves import ScenarioSet, Sleeve, sleeves_of
from .stress import read_stress
from .tables import scenario_tables

TRADING_DAYS = 252
MAX_SCENARIOS = 10_000_000


@dataclass(frozen=True)
class Request:
    """The options of `jaxcredit.commands.scenario` that say what to compute."""

    scenarios: Source | None = None
    history: bool = False
    simulate: int | None = None
    reverse: float | None = None
    horizon: str | None = None
    window: int | None = None
    levels: Sequence[float] = (95, 99)
    dynamics: Dynamics = field(default_factory=Dynamics)
    seed: int = 0
    precision: str = "float64"

    def __post_init__(self) -> None:
        sources = (self.scenarios is not None) + self.history + (self.simulate is not None)
        for broken, rule in [
            (
                sources > 1 or (not sources and self.reverse is None),
                "give one of --scenarios FILE, --history and --simulate N; or --reverse LOSS",
            ),
            (
                self.simulate is not None and not 1 <= self.simulate <= MAX_SCENARIOS,
                f"--simulate takes from 1 to {MAX_SCENARIOS:,} scenarios",
            ),
            (
                self.window is not None and (self.window < 1 or not self.history),
                "--window takes a positive number of moves, and needs --history",
            ),
            (
                not self.levels or not all(50 <= level < 100 for level in self.levels),
                "a level is in percent, from 50 up to 100, as in 99",
            ),
            (self.precision not in ("float64", "float32"), "--precision is float64 or float32"),
            (
                self.dynamics != Dynamics() and self.simulate is None and self.reverse is None,
                "the options of a simulation need --simulate or --reverse",
            ),
            (
                self.horizon and self.scenarios is not None and self.reverse is None,
                "a stress scenario has no --horizon",
            ),
        ]:
            if broken:
                raise InputError(rule)

    @property
    def years(self) -> float:
        """The horizon, in which a day is a trading day and a week is five."""
        text = str(self.horizon or ("1D" if self.history else "1Y")).strip().lower()
        years = parse_tenor(text) if re.search(r"\d\s*[dwmy]", text) else np.nan
        if unit := re.search(r"\d\s*([dw])", text):
            years *= 365 / TRADING_DAYS * (5 / 7 if unit[1] == "w" else 1)
        if not 0 < years <= 30:
            raise InputError(
                f"horizon {self.horizon!r} is not a tenor such as 10D or 1Y, up to 30Y"
            )
        return years


def answer(
    request: Request, positions: Positions, credit: Credit, runner: Runner
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the tables and the warnings."""
    bonds, years, warnings = positions.bonds, request.years, list[str]()
    source: ScenarioSet
    if request.scenarios is not None:
        source, selected, warnings = read_stress(request.scenarios, bonds)
        sleeves = sleeves_of(positions, years, selected, source.hazards_by_tenor)
        warnings += source.doubts(sleeves)
    else:
        sleeves = sleeves_of(positions, years)
    market = Simulation.of(sleeves, request.dynamics, years, request.simulate or 1, request.seed)
    if request.history:
        steps = max(round(years * TRADING_DAYS), 1)
        source, warnings = history_of(positions, credit, sleeves, steps, request.window)
    elif request.scenarios is None:
        source = market

    currency = distinct(bonds.frame.select("currency"))[1]
    job, tables = Revaluation(sleeves, source, currency, request.precision == "float32"), {}
    reverse = {} if request.reverse is None else reverse_tables(job, market, request.reverse)
    if source is not market or request.simulate:
        tables = scenario_tables(job, bonds, sorted(set(request.levels)), runner)
        if source.independent and tables["summary"]["var_high"].has_nulls():
            warnings.append(f"{len(source.names):,} scenarios are too few to bound the highest VaR")
    return tables | reverse, warnings + _without_hazard(sleeves)


def _without_hazard(sleeves: list[Sleeve]) -> list[str]:
    issuers = [name for s in sleeves if not s.has_hazard for name in s.units["issuer"]]
    note = f"the model of {some(issuers)} has no hazard, so moves of hazard and spread pass it by"
    return [note] if issuers else []
