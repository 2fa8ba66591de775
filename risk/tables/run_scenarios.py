"""What a user asks of scenarios, checked; and the tables that answer it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import jax
import numpy as np
import polars as pl

from jaxcredit.dates.tenors import parse_tenor
from jaxcredit.dynamics import Dynamics
from jaxcredit.engine.batch import map_rows
from jaxcredit.errors import InputError, some
from jaxcredit.instruments.base import FACE
from jaxcredit.io.readers.scenarios import read_stress
from jaxcredit.numerics.batched import first_row, take
from jaxcredit.options.shared import ScenarioRequest
from jaxcredit.portfolio.book import Book
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.positions import CREDIT_KEYS
from jaxcredit.pricing.market import Market
from jaxcredit.risk.scenarios.factors import RiskFactors, ScenarioSet, describe_factor, with_tenors
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.reverse import likeliest_loss
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.tables.history import history_of
from jaxcredit.risk.tables.scenarios import reverse_tables, scenario_tables
from jaxcredit.runs.runner import Runner

TRADING_DAYS = 252
MAX_SCENARIOS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Request(ScenarioRequest):
    """The options that say which scenarios to compute."""

    def __post_init__(self) -> None:
        sources = (self.scenarios is not None) + self.history + (self.simulate is not None)
        if sources > 1 or (not sources and self.reverse is None):
            choices = "--scenarios FILE, --history and --simulate N; or --reverse LOSS"
            raise InputError(f"give one of {choices}")
        if self.simulate is not None and not 1 <= self.simulate <= MAX_SCENARIOS:
            raise InputError(f"--simulate takes from 1 to {MAX_SCENARIOS:,} scenarios")
        if self.window is not None and (self.window < 1 or not self.history):
            raise InputError("--window takes a positive number of moves, and needs --history")
        if not self.levels or not all(50 <= level < 100 for level in self.levels):
            raise InputError("a level is in percent, from 50 up to 100, as in 99")
        if self.precision not in ("float64", "float32"):
            raise InputError("--precision is float64 or float32")
        simulated = self.simulate is not None or self.reverse is not None
        if self.dynamics not in (None, Dynamics()) and not simulated:
            raise InputError("the options of a simulation need --simulate or --reverse")
        if self.horizon and self.scenarios is not None and self.reverse is None:
            raise InputError("a stress scenario has no --horizon")

    @property
    def years(self) -> float:
        """The horizon, in which a day is a trading day and a week is five."""
        text = str(self.horizon or ("1D" if self.history else "1Y")).strip().lower()
        years = parse_tenor(text) if re.search(r"\d\s*[dwmy]", text) else np.nan
        if unit := re.search(r"\d\s*([dw])", text):
            years *= 365 / TRADING_DAYS * (5 / 7 if unit[1] == "w" else 1)
        if not 0 < years <= 30:
            rule = "a tenor such as 10D or 1Y, up to 30Y"
            raise InputError(f"horizon {self.horizon!r} is not {rule}")
        return years


def run_scenarios(
    request: Request, book: Book, credit: CreditCurves, runner: Runner
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the tables and the warnings."""
    bonds, years, warnings = book.positions, request.years, list[str]()
    source: ScenarioSet
    if request.scenarios is not None:
        source, selected, warnings = read_stress(request.scenarios, bonds)
        groups = risk_factors(book, years, selected, source.hazards_by_tenor)
        warnings += source.warnings(groups)
    else:
        groups = risk_factors(book, years)
    dynamics = request.dynamics or Dynamics()
    market = Simulation.of(groups, dynamics, years, request.simulate or 1, request.seed)
    if request.history:
        steps = max(round(years * TRADING_DAYS), 1)
        source, warnings = history_of(book, credit, groups, steps, request.window)
    elif request.scenarios is None:
        source = market

    currency = distinct(bonds.frame.select("currency"))[1]
    job, tables = Revaluation(groups, source, currency, request.precision == "float32"), {}
    if request.reverse is not None:
        tables = reverse_tables(market, *likeliest_loss(job, market, request.reverse))
    if source is not market or request.simulate:
        tables = scenario_tables(job, bonds, sorted(set(request.levels)), runner) | tables
        if source.independent and tables["summary"]["var_high"].has_nulls():
            warnings.append(f"{len(source.names):,} scenarios are too few to bound the highest VaR")
    return tables, warnings + _without_hazard(groups)


def risk_factors(
    book: Book, horizon: float, selectors: Iterable[pl.Series] = (), by_tenor: bool = False
) -> list[RiskFactors]:
    """Return each group's. If hazards will move `by_tenor`, a flat one gets the standard tenors."""
    held, groups = book.positions, []
    keys = held.frame.select(*CREDIT_KEYS, "default_free", *selectors)
    for rows, _, (model, scheme), places in book.marked.groups:
        names, factor = distinct(keys[rows].with_columns(place=places))
        market = jax.device_get(Market(with_tenors(model) if by_tenor else model, scheme))
        market = take(market, names["place"].to_numpy())
        times, *facts = map_rows(describe_factor, market, np.full(names.height, horizon))
        positions = rows, held.terms[rows], held["notional"][rows] / FACE, factor
        labels = names["issuer"].to_numpy(), ~names["default_free"].to_numpy()
        times = times[:1] if (times == times[0]).all() else times
        groups.append(RiskFactors(*positions, market, *labels, times, *facts))
    return groups


def _without_hazard(groups: list[RiskFactors]) -> list[str]:
    lacking = (group for group in groups if not first_row(group.market.model).has_hazard)
    issuers = [name for group in lacking for name in group.issuers]
    note = f"the model of {some(issuers)} has no hazard, so moves of hazard and spread pass it by"
    return [note] if issuers else []
