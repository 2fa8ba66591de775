"""Each job, as a pair of calls on fresh inputs: jaxcredit's and QuantLib's."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np
import polars as pl

import jaxcredit as jc
from benchmarks import market
from jaxcredit.calibrate import HazardSteps
from jaxcredit.calibrate.bootstrap import bootstrap_steps
from jaxcredit.calibrate.bootstrap import ladders as cds_ladders
from jaxcredit.calibrate.tables.calibration import calibrate_quotes
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands import File, Portfolio
from jaxcredit.defaults import OPTION_REVERSION, OPTION_VOL
from jaxcredit.engine.batch import Batch
from jaxcredit.engine.stages import staged
from jaxcredit.instruments.cds.contract import count_premiums, premium_schedule
from jaxcredit.io.readers.positions import read_positions
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.numerics.batched import shared
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.risk import Dynamics, ladders
from jaxcredit.risk.scenarios.draws import seed_of
from jaxcredit.risk.scenarios.law import drawn
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.tables.factors import risk_factors
from jaxcredit.valuation import PricingGroup

FIT_SAMPLE = 100
"""QuantLib fits this many issuers, and its time is scaled up."""
FUND_ISSUERS = 535
SCENARIOS, SCENARIO_SAMPLE = 1000, 10
MANY_SCENARIOS = 1_000_000
CALLABLE_SAMPLE, TREE_STEPS = 50, 200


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
        rates, quotes = self._inputs(curves)[0].rates, read_positions(table)
        _build(quotes)
        family = HazardSteps(tenors=tuple((market.HAZARD_DAYS / 365).tolist()))
        sample = quotes["price"].reshape(self.issuers, -1)[:FIT_SAMPLE]

        def ours() -> np.ndarray:
            tables = calibrate_quotes(quotes, rates, Method(model=family, recovery=0.4)).tables
            return tables["residuals"]["model_price"].to_numpy()

        def quantlib() -> np.ndarray:
            penalty = family.penalty()[0]
            return np.hstack([self.quantlib.fit(*row, penalty)[1] for row in enumerate(sample)])

        return Trial(curves, ours, quantlib, tolerance=1.0, share=len(sample) / self.issuers)

    def real_fit(self, seed: int) -> Trial:
        """Fitted prices of a high-yield fund, with the default options of `calibrate`.

        QuantLib holds recovery and gives every price its full weight, which is less work. So the
        two are compared on the issuers that have no stale price and do not imply their recovery.
        """
        curves, (table, portfolio) = market.curves(self.issuers, seed), self._fund
        own = table.unique("issuer", maintain_order=True).select("hazard", "paid").to_numpy()
        true = portfolio.map(_clean_price, _flat_market, own, curves.zeros)
        quotes = read_positions(market.quoted(table, true + table["error"].to_numpy(), seed))
        rates, issuer = self._inputs(curves)[0].rates, table["issuer"].to_numpy()
        plain = (pl.col("error") == 0).all().over("issuer") & (pl.col("hazard") < 0.05)
        plain = table.select(plain).to_series().to_numpy()
        _build(quotes)

        def ours() -> np.ndarray:
            tables = calibrate_quotes(quotes, rates, Method()).tables
            return tables["residuals"]["model_price"].to_numpy()[plain]

        def quantlib() -> np.ndarray:
            book, penalty = self.quantlib_fund, HazardSteps().penalty()[0]
            book.set_curves(
                market.Curves(curves.zeros, np.ones((len(own), 12)), 0 * own[:, 0] + 0.4)
            )
            fits = (book.fit(k, quotes["price"][issuer == k], penalty)[1] for k in range(len(own)))
            return np.hstack(list(fits))[plain]

        return Trial(curves, ours, quantlib, tolerance=1.0)

    @functools.cached_property
    def _fund(self):
        table = market.high_yield(max(self.issuers * FUND_ISSUERS // 1000, 8))
        return table, Portfolio(table)

    @functools.cached_property
    def quantlib_fund(self):
        """QuantLib's bonds for `real_fit`, on the same 12 hazard steps."""
        from benchmarks.quantlib_side import QuantLibBook

        return QuantLibBook(
            self._fund[0], np.append(np.rint(365 * np.array(HazardSteps().tenors[:-1])), 11315)
        )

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

    def callable(self, seed: int) -> Trial:
        """Each bond's OAS, duration and convexity, as the points of price that they stand for."""
        curves, (table, _, bonds) = market.curves(self.issuers, seed), self._callables
        rates, clean = self._inputs(curves)[0].rates, table["price"].to_numpy()

        def in_points(spread, duration, convexity) -> np.ndarray:
            return np.column_stack([500 * spread, duration / 4, convexity / 3200])

        def quantlib() -> np.ndarray:
            from benchmarks.quantlib_callable import measures

            rows = zip(self.quantlib_callables, clean.tolist(), strict=False)
            return in_points(*np.transpose([measures(*row, self.quantlib.rates) for row in rows]))

        share = min(CALLABLE_SAMPLE / table.height, 1)
        return Trial(
            curves, lambda: in_points(*bonds.map(_adjusted, clean, rates)), quantlib, 0.01, share
        )

    @functools.cached_property
    def _callables(self):
        table, calls = market.callables(self.issuers)
        terms = read_positions(File(table, schedules=calls)).terms
        return table, calls, Batch.of(terms.valued_at(jc.Volatility()))

    @functools.cached_property
    def quantlib_callables(self):
        """The first of those bonds, on QuantLib's tree."""
        from benchmarks.quantlib_callable import bond, tree

        table, calls, _ = self._callables
        self.quantlib.set_curves(market.curves(self.issuers, 0))
        engine, bonds = tree(self.quantlib.rates, OPTION_VOL, OPTION_REVERSION, TREE_STEPS), []
        for name, coupon, end in table["id", "coupon", "maturity"].head(CALLABLE_SAMPLE).rows():
            prices = dict(calls.filter(id=name)["date", "call_price"].rows())
            bonds.append(bond(market.TODAY, coupon / 100, end, prices))
            bonds[-1].setPricingEngine(engine)
        return bonds

    def scenarios(self, seed: int, count: int = SCENARIOS) -> Trial:
        """The book's profit and loss under simulated moves of every rate and hazard."""
        curves, job = market.curves(self.issuers, 0), self._revaluation
        numbers = seed * count + np.arange(count)

        def quantlib() -> np.ndarray:
            today, values = self.quantlib.price().mean(), []
            for rates, growth in zip(sample.rates[0], sample.relative_hazard.T, strict=True):
                self.quantlib.move(curves.zeros + rates, curves.hazards * (1 + growth[:, None]))
                values.append(self.quantlib.price().mean())
            return np.array(values) - today

        def ours() -> np.ndarray:
            return job.totals(numbers)[0, :, 0] / self.table.height

        names = job.source.names_of(job.groups[0], np.arange(self.issuers))
        sample = jax.device_get(staged(drawn, job.source.law, names, numbers[:SCENARIO_SAMPLE]))
        return Trial(
            curves, ours, quantlib, tolerance=1e-3, share=(SCENARIO_SAMPLE + 1) / (count + 1)
        )

    @functools.cached_property
    def _revaluation(self) -> Revaluation:
        """The book on the first seed's curves, under a simulation that has no defaults."""
        bonds, everyone = read_positions(self.table), np.arange(self.table.height)
        today = IssuerMarket(*self._inputs(market.curves(self.issuers, 0)))
        book = LabelledBook(
            bonds, [PricingGroup(everyone, bonds.batch, today, self.issuer)], None, self.issuer
        )
        groups, law = risk_factors(book, 1.0), Dynamics(default_scale=0)
        source = Simulation.of(groups, law, 10 / 252, MANY_SCENARIOS, seed_of(0))
        return Revaluation(groups, source, 0 * everyone)

    @functools.cached_property
    def _ladder(self):
        """The standard contracts, which all names share."""
        tenors = pl.DataFrame(
            {"date": market.TODAY, "tenor": market.CDS_MONTHS / 12, "spread_bp": 1}
        )
        terms = read_positions(tenors).terms
        return cds_ladders(
            premium_schedule(terms, count_premiums(terms).max()),
            tenors.height,
            market.RATE_DAYS[None] / 365,
        )


def _market(own, zeros) -> tuple[jc.Model, jc.Scheme]:
    rates = jc.FlatForwardCurve(market.RATE_DAYS / 365, zeros)
    return jc.Intensity(rates, jc.HazardCurve(market.HAZARD_DAYS / 365, own[0])), jc.FaceValue(
        own[1]
    )


def _flat_market(own, zeros) -> tuple[jc.Model, jc.Scheme]:
    rates = jc.FlatForwardCurve(market.RATE_DAYS / 365, zeros)
    return jc.Intensity(rates, jc.FlatCurve(own[0])), jc.FaceValue(own[1])


def _adjusted(bond: jc.CashFlows, clean, rates):
    spread = jc.oas(bond, clean + bond.accrued, rates)
    return spread, *jc.option_adjusted(bond, *jc.at_spread(rates, spread))[1:]


def _build(quotes) -> None:
    """Build the schedules beforehand, as QuantLib's bonds are."""
    quotes.by_curve  # noqa: B018


def _arguments(curves: market.Curves) -> tuple:
    return _market, (curves.hazards, curves.recoveries), curves.zeros


def _clean_price(bond: jc.CashFlows, model: jc.Model, scheme: jc.Scheme):
    return jc.price(bond, model, scheme) - bond.accrued
