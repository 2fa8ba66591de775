"""A book that is held until a horizon: its risk factors then, and what time alone brings it."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.dates.arithmetic import DAY, NO_DATE, ONE_DAY, curve_time
from jaxcredit.dates.horizon import Horizon
from jaxcredit.engine.batch import map_rows
from jaxcredit.instruments.ageing import (
    Side,
    lapsing,
    last_listed,
    may_end_early,
    mean_outstanding,
    start_times,
    strikes,
    years_alive,
)
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.value import expected
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import alike_once
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.passage import Passage, closed_out, passage
from jaxcredit.pricing.measures import price, widened
from jaxcredit.risk.scenarios.carry import Carry, Holding
from jaxcredit.risk.scenarios.factors import RiskFactors, describe_factor
from jaxcredit.risk.scenarios.indices import IndexFactors
from jaxcredit.schemes import Scheme

_NEWTON_STEPS, _LONGEST_STEP, _MET = 12, 0.2, 1e-7


@dataclass(frozen=True)
class Held:
    """A book, marked, with its passage to a horizon and its `holding`.

    `exercised` has all the cash that a call, and then a put, on the way would have paid. `lives`
    are the years until each position is expected to end.
    """

    book: LabelledBook
    passage: Passage
    holding: Holding
    exercised: tuple[Host, Host]
    lives: Host

    @classmethod
    def until(cls, book: LabelledBook, horizon: Horizon) -> "Held":
        """Hold a book of one date."""
        book, terms = book.marked, book.positions.terms
        dates, years = horizon.after(terms.date), np.full(len(terms), years_of(book, horizon))
        hold, none = passage(book, dates, years), np.zeros(len(terms))
        called = _expected_calls(book, dates)
        # A call that stays open is valued at the horizon; one that lapses before it would be lost.
        lapsed = np.isnat(called) & lapsing(terms, "calls")
        days = np.where(lapsed, last_listed(terms, dates, "calls"), called)
        cap, by_call = _struck(book, hold, days, "calls")
        floor, by_put = _struck(book, hold, last_listed(terms, dates, "puts"), "puts")
        if (terms.expiry < dates).any():
            hold = _exercised_at_expiry(book, hold, dates)
        today, slopes = book.gathered(_at_spread, none, none)
        holding = Holding(
            today=today,
            left=hold.left,
            cash=hold.paid.reinvested,
            floor=np.nan_to_num(floor, nan=-np.inf),
            cap=np.nan_to_num(cap, nan=np.inf),
            start=start_times(terms),
            end=hold.paid.end,
            growth=hold.paid.growth,
        )
        durations = np.divide(-slopes, today, out=none.copy(), where=may_end_early(terms, dates))
        return cls(book, hold, holding, (by_call, by_put), years_alive(terms, dates, durations))

    def at_horizon(
        self, groups: Sequence[RiskFactors], forwards: bool
    ) -> tuple[list[RiskFactors], list[Carry]]:
        """Return the groups as they will be, if the curves become their `forwards` or stay put."""
        later = []
        for factors in groups:
            terms = self.passage.terms[factors.rows]
            own = {k: v for k, v in factors.terms.more.items() if k == "forward_basis"}
            aged = replace(factors, terms=replace(terms, more={**terms.more, **own}))
            years = self.passage.years[factors.rows[0]]
            later.append(_later_curves(aged, years) if forwards else aged)
        return later, [Carry(Holding(*(a[f.rows] for a in self.holding)), f) for f in groups]

    def table(self) -> pl.DataFrame:
        """Return `carry`: what each position gains if forwards are realised, and if not."""
        held, hold = self.book.positions, self.holding
        none, size = np.zeros(len(held)), held["notional"] / FACE
        forward = hold.worth(self._aged.gathered(_at_spread, self.passage.years, none)[0])
        rolled = hold.worth(self._aged.gathered(_at_spread, none, none)[0])
        ended = [forward == hold.cap, forward == hold.floor]
        return held.frame.select("id", "issuer", "currency").with_columns(
            value=size * hold.today,
            cash=size * np.select(ended, self.exercised, self.passage.paid.cash),
            carry=size * (forward - hold.today),
            roll_down=size * (rolled - forward),
            default_free_pnl=size * hold.today * (hold.growth - 1),
            break_even_bp=pl.Series(1e4 * self._break_even()).fill_nan(None),
        )

    def warnings(self) -> Iterator[str]:
        """Yield one on the bonds that are promised coupons which they are not being paid."""
        held, note = self.book.positions, "flat, yet are paid their coupons until they default"
        yield from on_rows(held, held.terms.flat & held.terms.has_yield, note)

    @functools.cached_property
    def _aged(self) -> LabelledBook:
        return self.book.with_terms(self.passage.terms, np.ones(len(self.book.positions), bool))

    def _break_even(self) -> Host:
        """Return the move in spread that leaves each position the default-free return; or NaN."""
        hold, spread = self.holding, np.zeros(len(self.holding.today))
        for _ in range(_NEWTON_STEPS):
            prices, slopes = self._aged.gathered(_at_spread, 0 * spread, spread)
            excess = hold.left * prices + hold.cash - hold.today * hold.growth
            moves = hold.left * np.abs(slopes) > _MET
            if not (unmet := moves & (np.abs(excess) > _MET)).any():
                break
            step = np.divide(excess, hold.left * slopes, out=np.zeros(len(spread)), where=unmet)
            spread -= np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        met = np.abs(hold.worth(prices) - hold.today * hold.growth) <= _MET
        risky = ~self.book.positions["default_free"]
        return np.where(moves & met & risky, spread, np.nan)


def years_of(book: LabelledBook, horizon: Horizon) -> float:
    """Return the curve time until the horizon, on the calendar if any position has dates."""
    dates = book.positions.terms.date[book.positions.terms.dated][:1]
    return float(curve_time(dates, horizon.after(dates))[0]) if len(dates) else horizon.years


def lives(book: LabelledBook, horizon: Horizon) -> Host:
    """Return the years for which all of each position's notional is at risk, if no time passes.

    A bond that amortises counts for its mean life within the horizon.
    """
    terms = book.positions.terms
    dates, durations = horizon.after(terms.date), np.zeros(len(terms))
    if (early := may_end_early(terms, dates)).any():
        none = np.zeros(early.sum())
        prices, slopes = book.marked.where(early).gathered(_at_spread, none, none)
        durations[early] = -slopes / prices
    years = np.minimum(years_alive(terms, dates, durations), horizon.years)
    return years * mean_outstanding(terms, years)


def _exercised_at_expiry(book: LabelledBook, hold: Passage, dates: Host) -> Passage:
    """Stop an option's time if it expires before its date. Its payoff then earns interest."""
    terms = book.positions.terms
    expired = terms.expiry < dates
    dates = np.where(expired, terms.expiry, dates)
    until = passage(book, dates, np.where(expired, curve_time(terms.date, dates), hold.years))
    return hold._replace(
        terms=until.terms.otherwise(expired, hold.terms),
        years=until.years,
        left=np.where(expired, hold.paid.growth / until.paid.growth, hold.left),
    )


def _expected_calls(book: LabelledBook, dates: Host) -> Host:
    """Return the day on which today's curves have each bond called, if that is by its date."""
    terms, days = book.positions.terms, np.full(len(dates), "NaT", DAY)
    if (open := np.isfinite(strikes(terms, dates, "calls"))).any():
        to_worst = book.with_terms(terms.valued_at(None), open).where(open)
        ahead = np.rint(365 * to_worst.gathered(_worst)).astype(int)
        days[open] = terms.date[open] + ahead * ONE_DAY
    return np.where((days <= dates) & (days < terms.maturity), days, NO_DATE)


def _struck(book: LabelledBook, hold: Passage, days: Host, side: Side) -> tuple[Host, Host]:
    """Return each holder's cash, with interest and without, if a call or a put ends the bond."""
    terms = book.positions.terms
    prices = strikes(terms, days, side) + terms.call_excess * (side == "calls")
    cash = prices.copy()
    if (open := np.isfinite(prices)).any():
        last, until = closed_out(book.where(open), days[open], prices[open])
        prices[open] = (last + until.paid.reinvested) * hold.paid.growth[open] / until.paid.growth
        cash[open] = last + until.paid.cash
    return prices, cash


def _later_curves(factors: RiskFactors, years: float) -> RiskFactors:
    count = len(factors.issuers)
    model, (rate_times, steps, hazards) = map_rows(_later, factors.market, np.full(count, years))
    model = model if isinstance(factors, IndexFactors) else alike_once(model)
    nodes = {"rate_times": alike_once(rate_times), "hazard_times": steps, "hazards": hazards}
    return replace(factors, market=factors.market._replace(model=model), **nodes)


def _later(market: IssuerMarket, years: Array) -> tuple[Model, tuple[Array, ...]]:
    return (later := market.later(years)).model, describe_factor(later, years)[:3]


def _worst(bond: CashFlows, model: Model, scheme: Scheme) -> Array:
    return jnp.asarray(expected(bond, model.prepared(), scheme).maturity)


def _at_spread(
    item: Instrument, model: Model, scheme: Scheme, years: Array, spread: Array
) -> tuple[Array, Array]:
    """Return the price on the forwards for some years at a wider spread, and its slope."""
    market = IssuerMarket(model, scheme).later(years)
    wider, slope = jax.jvp(
        functools.partial(widened, item, *market), (spread,), (jnp.ones_like(spread),)
    )
    return jnp.where(spread == 0, price(item, *market), wider), slope
