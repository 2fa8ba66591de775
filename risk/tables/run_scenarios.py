"""A book under the scenarios that a user asks for, and the tables that answer the request."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import cast

import polars as pl

from jaxcredit.dates.horizon import step_name
from jaxcredit.dynamics import Dynamics
from jaxcredit.engine.devices import side_by_side
from jaxcredit.errors import some
from jaxcredit.io.readers.default_rates import read_default_rates, read_rating_spreads
from jaxcredit.io.readers.scenarios import read_stress
from jaxcredit.numerics.batched import first_row
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.default_rates import DefaultRates
from jaxcredit.portfolio.names import distinct
from jaxcredit.risk.scenarios.carry import Carry
from jaxcredit.risk.scenarios.draws import seed_of
from jaxcredit.risk.scenarios.factors import ListedScenarios, RiskFactors
from jaxcredit.risk.scenarios.history import Moves
from jaxcredit.risk.scenarios.importance import centres
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.reverse import likeliest_loss
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.tables.carry import Held, lives, years_of
from jaxcredit.risk.tables.estimates import estimated
from jaxcredit.risk.tables.factors import names_held, risk_factors, with_unlisted_names
from jaxcredit.risk.tables.history import Records, at_todays_volatility, history_of
from jaxcredit.risk.tables.ratings import rated, rating_tables
from jaxcredit.risk.tables.request import Request
from jaxcredit.risk.tables.scenarios import reverse_tables, scenario_tables
from jaxcredit.runs.runner import Runner

_OF_VAR = ("summary", "contributions", "issuer_contributions")


@dataclass
class Setting:
    """What was found on the way to some scenarios: any `held` book, default `rates` and tables."""

    date: datetime.date | None = None
    horizon: str | None = None
    held: Held | None = None
    rates: DefaultRates | None = None
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def dated(self, table: pl.DataFrame) -> pl.DataFrame:
        """Return a table of VaRs with the positions' `date` and the scenarios' `horizon`."""
        return table.with_columns(
            date=pl.lit(self.date, pl.Date), horizon=pl.lit(self.horizon, pl.String)
        )

    def add(self, tables: dict[str, pl.DataFrame], warnings: list[str]) -> None:
        """Keep some more tables and warnings."""
        self.tables |= tables
        self.warnings += warnings


def run_scenarios(
    request: Request, book: LabelledBook, credit: CreditCurves, runner: Runner
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the tables and the warnings."""
    tables, of_reverse = dict[str, pl.DataFrame](), Setting()
    if request.reverse is not None:
        job, of_reverse = revaluation(request.reversed, book, credit)
        market = cast(Simulation, job.source)
        tables = reverse_tables(market, *likeliest_loss(job, market, request.reverse))
    if not request.sources:
        return tables | of_reverse.tables, of_reverse.warnings

    job, setting = revaluation(request, book, credit)
    if request.simulate is None:
        setting.add(of_reverse.tables, of_reverse.warnings)
    if request.importance:
        aimed = centres(job, market := cast(Simulation, job.source), max(request.levels) / 100)
        job = replace(job, source=replace(market, centres=aimed))
    if request.simulate and not request.in_full:
        job = replace(job, proxies=True)
    job, carry = side_by_side(job.checked, lambda: setting.held and setting.held.table())
    levels = sorted(set(request.levels)) if request.scenarios is None else []
    tables = scenario_tables(job, book.positions, levels, runner) | tables
    tables |= {name: setting.dated(tables[name]) for name in _OF_VAR if name in tables}
    if setting.rates:
        tables |= rating_tables(job, book, setting.rates, request.years)
    if setting.held:
        tables["carry"] = carry
    if "summary" in tables:
        setting.warnings += _doubts(request, job, tables["summary"])
        if setting.held:
            tables["summary"] = _with_carry(tables["summary"], tables["carry"], request.forwards)
    return tables | setting.tables, setting.warnings


def revaluation(
    request: Request, book: LabelledBook, credit: CreditCurves
) -> tuple[Revaluation, Setting]:
    """Return the book under the scenarios that are asked for."""
    bonds, span = book.positions, request.span
    setting = Setting(bonds.date, span.name)
    years = years_of(book, span) if request.time_passes else request.years
    setting.held = Held.until(book, span) if request.time_passes else None
    source: ListedScenarios | Simulation
    if request.scenarios is not None:
        source, selected, setting.warnings = read_stress(request.scenarios, bonds, names_held(book))
        groups = risk_factors(book, years, None, selected, source.hazards_by_tenor)
        groups = [replace(factors, widen=source.widens) for factors in groups]
        setting.warnings += source.warnings(groups)
        setting.horizon = span.name if setting.held else None
    else:
        # No name defaults in the past, so an index follows the history of its own curve.
        seen = replace(book, indices=()) if request.history else with_unlisted_names(book)
        groups = risk_factors(
            seen, years, setting.held.lives if setting.held else lives(book, span)
        )
        if not request.history:
            source = _simulation(request, groups, years, book, credit, setting)
    carries = list[Carry]()
    if setting.held:
        groups, carries = setting.held.at_horizon(groups, request.forwards)
        setting.warnings += setting.held.warnings()
    currency = distinct(bonds.frame.select("currency"))[1]
    if request.history:
        records = Records.of(book, credit, "--history")
        timed = request.horizon or request.carry
        moves = Moves.over(records.dates, span.steps, span.days if timed else None)
        source, more = history_of(book, groups, records, moves.latest(request.window))
        if request.scale_vol:
            source = at_todays_volatility(source, book, groups, records, currency)
        setting.warnings += more
        setting.horizon = span.name if timed else step_name(records.dates)
    setting.warnings += _without_hazard(groups)
    return Revaluation(groups, source, currency, request.precision == "float32", carries), setting


def _simulation(
    request: Request,
    groups: list[RiskFactors],
    years: float,
    book: LabelledBook,
    credit: CreditCurves,
    setting: Setting,
) -> Simulation:
    law = request.dynamics or Dynamics(), years, request.simulate or 1, seed_of(request.seed)
    market = replace(Simulation.of(groups, *law), timed=request.time_passes)
    if request.estimate:
        market, tables, warnings = estimated(market, book, credit, request.window)
        setting.add(tables, warnings)
    if request.default_rates is not None:
        (setting.rates, warnings), spreads = read_default_rates(request.default_rates), None
        if request.rating_spreads is not None:
            spreads, more = read_rating_spreads(request.rating_spreads, setting.rates)
            warnings += more
        market, tables, more = rated(market, groups, book, setting.rates, spreads, request.years)
        setting.add(tables, warnings + more)
    return market


def _with_carry(summary: pl.DataFrame, carry: pl.DataFrame, forwards: bool) -> pl.DataFrame:
    """Say what the mean is to be compared with, and where the curves are expected to go."""
    riskless = carry.group_by("currency").agg(pl.sum("default_free_pnl"))
    drift = "; curves move from their forwards" if forwards else "; curves move from today's"
    summary = summary.join(riskless, "currency", nulls_equal=True, maintain_order="left")
    return summary.with_columns(pl.col("measure") + drift)


def _doubts(request: Request, job: Revaluation, summary: pl.DataFrame) -> Iterator[str]:
    bounds = {"VaR": "var_high", "expected shortfall": "es_high"}
    if open := [name for name, column in bounds.items() if summary[column].has_nulls()]:
        count = job.source.count
        yield f"{count:,} scenarios are too few to bound the highest {' or '.join(open)}"
    if request.carry is None and not request.time_passes and request.over_a_month:
        yield "no time passes over the horizon, so no coupon or premium is counted: give --carry"


def _without_hazard(groups: list[RiskFactors]) -> list[str]:
    lacking = (group for group in groups if not first_row(group.market.model).has_hazard)
    issuers = [name for group in lacking for name in group.issuers]
    moved = "moves of hazards, and of the spreads of CDS, pass it by"
    note = f"the model of {some(issuers)} has no hazard, so {moved}"
    return [note] if issuers else []
