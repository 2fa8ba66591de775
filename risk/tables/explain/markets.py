"""Positions on the two markets of a step in time, and on those in between."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxcredit.engine.batch import map_rows
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import take
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.registry import SchemeChoice
from jaxcredit.pricing.marks import Mark
from jaxcredit.risk.explain import Step, first_order, levels, value_at
from jaxcredit.risk.scenarios.factors import describe_factor, restated
from jaxcredit.valuation import PricingGroup


def no_step(count: int) -> Step:
    """Return a step at which nothing has changed."""
    return Step(*np.zeros((len(Step._fields), count)))


def values(book: LabelledBook, step: Step | None = None) -> Host:
    """Return each position's dirty value per 100, with its mark."""
    return np.asarray(book.marked.gathered(value_at, step or no_step(len(book.positions)), None))


def recoveries(book: LabelledBook) -> Host:
    """Return the recovery of each position's curve."""
    found = np.zeros(len(book.positions))
    for rows, _, market, places in book.groups:
        found[rows] = _described(take(market, places), len(rows))[3]
    return found


class Pricing(NamedTuple):
    """What `LabelledBook.of` was given for the panel, besides its default-free curves."""

    credit: CreditCurves
    scheme: SchemeChoice | None
    horizon: float


@dataclass(frozen=True)
class TwoMarkets:
    """Some positions on the market of the day that they start from, and on that of a later day.

    Attributes:
        early: with their first terms and marks.
        aged: the same positions on the later day.
        recoveries: of their early curves.
        late: those that are `served` by a credit curve then, on it.
    """

    early: LabelledBook
    aged: Positions
    recoveries: Host
    late: LabelledBook | None
    served: Host

    @classmethod
    def of(
        cls, early: LabelledBook, aged: Positions, recovery: Host, live: Host, pricing: Pricing
    ) -> "TwoMarkets":
        """Put the positions that are still `live` on the later day's curves, if they have any."""
        credit, curves = pricing.credit, early.curves
        assert curves is not None
        served = live & (aged["default_free"] | (find(aged, credit.keys) >= 0))
        served &= find(aged, curves.keys) >= 0
        if not served.any():
            return cls(early, aged, recovery, None, served)
        late = LabelledBook.of(
            aged.where(served), curves, credit, pricing.scheme, horizon=pricing.horizon
        )
        return cls(early, aged, recovery, late, served)

    @functools.cached_property
    def later_recoveries(self) -> Host:
        """The recovery of each position's later curve, or else of its early one."""
        found = self.recoveries.copy()
        found[self.served] = recoveries(self.late) if self.late else []
        return found

    def on_later_rates(self, aged: LabelledBook) -> Host:
        """Return the values of a book on the early market, but for its default-free curve."""
        found = np.zeros(len(self.aged))
        for group, (rates, _) in zip(aged.marked.groups, self._moves, strict=True):
            own = not hasattr(group.market.model, "rates")
            step = no_step(len(group.rows))
            found[group.rows] = self._swapped(group).map(value_at, step, rates if own else None)
        return found

    def on_later_curves(self, marks: Mark, step: Step, otherwise: Host) -> Host:
        """Return the values on the late market with these marks, where there is one."""
        found, rows = otherwise.copy(), np.flatnonzero(self.served)
        if self.late:
            found[rows] = values(replace(self.late, marks=take(marks, rows)), take(step, rows))
        return found

    def with_later_calls(self, raised: dict[str, Host]) -> "TwoMarkets":
        """Return the markets on which, later, each bond's calls are `raised` by these terms."""
        if not (self.late and raised):
            return self
        terms = self.late.positions.terms
        more = {**terms.more, **{name: values[self.served] for name, values in raised.items()}}
        return replace(self, late=self.late.with_terms(replace(terms, more=more), terms.scheduled))

    def by_greeks(self, basis: Host, step: Step) -> tuple[Host, Host]:
        """Return the change in each price that its Greeks predict, and its jump to default."""
        found = np.zeros((2, len(self.aged)))
        for group, moves in zip(self.early.marked.groups, self._moves, strict=True):
            own, changed = take((basis, step), group.rows)
            found[:, group.rows] = group.map(first_order, Shift(*moves, basis=own), changed)
        return found[0], found[1]

    @functools.cached_property
    def _moves(self) -> list[tuple[Host, Host]]:
        """Each group's change in its zero rates, and in its hazards at the early recovery."""
        return list(map(self._move, self.early.groups))

    def _move(self, group: PricingGroup) -> tuple[Host, Host]:
        market, count = take(group.market, group.places), len(group.rows)
        nodes = _described(market, count)[:2]
        rates, hazards, loss = map_rows(levels, market, *nodes)
        swapped = self._swapped(group)
        later = list(map(np.array, map_rows(levels, take(swapped.market, swapped.places), *nodes)))
        for late in self.late.groups if self.late else []:
            both = np.intersect1d(group.rows, np.flatnonzero(self.served)[late.rows], True, True)
            if both[0].size:
                own = take(late.market, late.places[both[2]]), *(n[both[1]] for n in nodes)
                for whole, part in zip(later, map_rows(levels, *own), strict=True):
                    whole[both[1]] = part
        return later[0] - rates, np.nan_to_num(restated(later[1], later[2], loss) - hazards)

    def _swapped(self, group: PricingGroup) -> PricingGroup:
        """Return a group on the later default-free curve, unless its model has rates of its own."""
        curves, (model, scheme) = self.early.curves, take(group.market, group.places)
        if curves is not None and hasattr(model, "rates"):
            before, after = (find(p, curves.keys) for p in (self.early.positions, self.aged))
            needed, which = np.unique(np.where(after < 0, before, after)[group.rows], False, True)
            rates = take(jax.device_get(curves.build(needed)), which)
            model = eqx.tree_at(lambda own: own.rates, model, rates)
        return group._replace(market=IssuerMarket(model, scheme), places=np.arange(len(group.rows)))


def _described(market: IssuerMarket, count: int) -> Any:
    return map_rows(describe_factor, market, np.zeros(count))
