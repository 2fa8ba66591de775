"""Each job, as a pair of calls on fresh inputs: jaxcredit's and QuantLib's."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

import jaxcredit as jc
from benchmarks import market
from jaxcredit.bundles import Bundles
from jaxcredit.calibrate import HazardSteps, Method, calibrate_bonds
from jaxcredit.calibrate.cds_bootstrap import bootstrap_steps
from jaxcredit.calibrate.cds_bootstrap import ladders as cds_ladders
from jaxcredit.commands import Portfolio
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.credit import Group
from jaxcredit.numerics.stacks import shared, take
from jaxcredit.positions import Positions
from jaxcredit.risk import Dynamics, ladders
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.scenarios.sleeves import sleeves_of

FIT_SAMPLE = 100
"""QuantLib fits this many issuers, and its time is scaled up."""
SCENARIOS, SCENARIO_SAMPLE = 1000, 10


@dataclass(frozen=True)
class Trial:
    """Two calls that return the same numbers; QuantLib's may cover only the first `share`."""

    curves: market.Curves
    ours: Callable[[], np.ndarray]
    quantlib: Callable[[], np.ndarray]
    tolerance: float
    share: float = 1.0


class Jobs:
    """The book, built beforehand in both engines. Each method sets up one trial."""

    def __init__(self, issuers: int) -> None:
        self.issuers, self.table = issuers, market.bonds(issuers)
        self.issuer = self.table["issuer"].to_numpy()
        self.portfolio = Portfolio(self.table)

    @functools.cached_property
    def quantlib(self):
        """QuantLib's bonds. They are left unbuilt when jaxcredit's memory is measured."""
        from benchmarks.quantlib_side import QuantLibBook

        return QuantLibBook(self.table)

    def quotes(self, seed: int) -> tuple[market.Curves, pl.DataFrame]:
        """Return fresh curves with a recovery of 0.4, and the bonds with noisy prices on them."""
        curves = replace(market.curves(self.issuers, seed), recoveries=np.full(self.issuers, 0.4))
        clean = self.portfolio.map(_clean_price, *_arguments(curves))
        return curves, market.quoted(self.table, clean, seed)

    def _inputs(self, curves: market.Curves) -> tuple[jc.Model, jc.Scheme]:
        """Return the curves as jaxcredit's arguments, stacked by issuer."""
        rates = shared(jc.FlatForwardCurve(market.RATE_DAYS / 365, curves.zeros))
        hazard = shared(jc.HazardCurve(market.HAZARD_DAYS / 365, curves.hazards[0]))
        model = jc.Intensity(rates, hazard.with_rates(curves.hazards))
        return model, jc.FaceValue(0.0).with_recovery(curves.recoveries)

    def price(self, seed: int) -> Trial:
        """Dirty prices. QuantLib puts each default in the middle of its coupon period."""
        curves = market.curves(self.issuers, seed)
        return Trial(
            curves,
            lambda: self.portfolio.price(*_arguments(curves)),
            lambda: self.quantlib.price(),
            0.01,
        )

    def greeks(self, seed: int) -> Trial:
        """The change in each price for 1 bp on each of 12 rates and 8 hazards, and on recovery."""
        curves = market.curves(self.issuers, seed)

        def ours() -> np.ndarray:
            rungs = self.portfolio.map(ladders, *_arguments(curves))
            return np.column_stack([rungs.dv01, rungs.intensity01, rungs.recovery01 / 100])

        return Trial(curves, ours, lambda: 1e-4 * self.quantlib.greeks(curves), tolerance=1e-4)

    def fit(self, seed: int) -> Trial:
        """Fitted prices from 8 hazards for each issuer, at recovery 0.4, on quotes with noise."""
        curves, table = self.quotes(seed)
        rates, quotes = self._inputs(curves)[0].rates, read_bonds(table)
        quotes.book  # noqa: B018  Schedules are built beforehand, as QuantLib's bonds are.
        family = HazardSteps(tenors=tuple((market.HAZARD_DAYS / 365).tolist()))
        sample = quotes["price"].reshape(self.issuers, -1)[:FIT_SAMPLE]

        def ours() -> np.ndarray:
            tables = calibrate_bonds(quotes, rates, Method(family, recovery=0.4)).tables
            return tables["residuals"]["model_price"].to_numpy()

        def quantlib() -> np.ndarray:
            penalty = family.penalty()[0]
            return np.hstack([self.quantlib.fit(*row, penalty)[1] for row in enumerate(sample)])

        return Trial(curves, ours, quantlib, tolerance=1.0, share=len(sample) / self.issuers)

    def cds(self, seed: int) -> Trial:
        """Each name's survival to its 8 maturities, bootstrapped from par spreads."""
        curves, spreads = market.curves(self.issuers, seed), market.cds_spreads(self.issuers, seed)
        rates, ladder = self._inputs(curves)[0].rates, self._ladder
        widths, recovery = np.diff(ladder.maturities, prepend=0), np.full(self.issuers, 0.4)

        def ours() -> np.ndarray:
            steps = bootstrap_steps(ladder, rates, spreads, 0 * spreads, recovery, 0.0)
            return np.exp(-np.cumsum(steps.hazards * widths, axis=1))

        def quantlib() -> np.ndarray:
            return self.quantlib.cds.survival(spreads, ladder.maturities[0])

        return Trial(curves, ours, quantlib, tolerance=1e-4)

    def scenarios(self, seed: int, count: int = SCENARIOS) -> Trial:
        """The book's profit and loss under simulated moves of every rate and hazard."""
        curves, (sleeves, books) = market.curves(self.issuers, 0), self._sleeves
        source = Simulation.of(sleeves, Dynamics(default_scale=0), 10 / 252, count, seed)
        job = Revaluation(sleeves, source, np.zeros(self.table.height, dtype=int))
        vars(job).update(books)
        (sample,) = source.shocks(np.arange(SCENARIO_SAMPLE), sleeves)

        def quantlib() -> np.ndarray:
            today, values = self.quantlib.price().mean(), []
            for rates, hazards in zip(sample.rates, sample.hazards, strict=True):
                self.quantlib.move(curves.zeros + rates[0], curves.hazards + hazards)
                values.append(self.quantlib.price().mean())
            return np.array(values) - today

        def ours() -> np.ndarray:
            return job.totals(np.arange(count))["pnl"]["pnl"].to_numpy() / self.table.height

        return Trial(
            curves, ours, quantlib, tolerance=1e-3, share=(SCENARIO_SAMPLE + 1) / (count + 1)
        )

    @functools.cached_property
    def _sleeves(self):
        """The book on the first seed's curves, as scenarios take it, with its schedules built."""
        bonds, everyone = read_bonds(self.table), np.arange(self.table.height)
        group = Group(everyone, *take(self._inputs(market.curves(self.issuers, 0)), self.issuer))
        positions = Positions(bonds, [(group, bonds.book)], None, self.issuer)
        schedules = {"books": [bonds.book], "bundles": [Bundles.of(bonds.terms, self.issuer)]}
        return sleeves_of(positions, 1.0), schedules

    @functools.cached_property
    def _ladder(self):
        """The standard contracts, which all names share."""
        tenors = pl.DataFrame(
            {"date": market.TODAY, "tenor": market.CDS_MONTHS / 12, "spread_bp": 1}
        )
        return cds_ladders(read_bonds(tenors).terms, tenors.height, market.RATE_DAYS[None] / 365)


def _market(own, zeros) -> tuple[jc.Model, jc.Scheme]:
    rates = jc.FlatForwardCurve(market.RATE_DAYS / 365, zeros)
    return jc.Intensity(rates, jc.HazardCurve(market.HAZARD_DAYS / 365, own[0])), jc.FaceValue(
        own[1]
    )


def _arguments(curves: market.Curves) -> tuple:
    return _market, (curves.hazards, curves.recoveries), curves.zeros


def _clean_price(bond: jc.CashFlows, model: jc.Model, scheme: jc.Scheme):
    return jc.price(bond, model, scheme) - bond.accrued
