"""A book as scenarios see it: pricing groups, each with risk factors that move its positions."""

import abc
import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.engine.batch import map_rows
from jaxcredit.instruments.kind import LEAST_LOSS
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket, Shift, step_hazards
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import alike_once, firsts
from jaxcredit.pricing.marks import Mark

SPREAD_YEARS = 5.0
"""The tenor at which one number stands for an issuer's spread."""

TIMING = np.arange(1, 25) / 24


@dataclass(frozen=True)
class RiskFactors:
    """Some positions, each on a `factor`: a credit curve, split further by any columns that select.

    Attributes:
        rows, terms, size, factor, marks: by position; `size` is its notional over 100.
        market: by factor, as is the rest. Its scheme does not have the marks.
        risky: whether it can default.
        rate_times, hazard_times: the nodes that a shift moves.
        timing: -log survival at `TIMING` shares of the horizon, whose last gives its default.
        cut: what a cap at their price has added to `recovery`, if the positions share one.
        life: the share of the horizon for which its positions live, and so can default.
        moving: the share of it for which the market moves the group: options stop at expiry.
        widen: whether the scenarios move the positions' own spreads.
    """

    rows: Host
    terms: Terms
    size: Any
    factor: Host
    market: IssuerMarket
    issuers: Host
    risky: Host
    rate_times: Host
    hazard_times: Host
    hazards: Host
    recovery: Host
    timing: Host
    life: Host
    _: KW_ONLY
    marks: Mark | None = None
    cut: Host | float = 0.0
    moving: float = 1.0
    widen: bool = False

    @property
    def has_options(self) -> bool:
        """Whether scenarios move a volatility of the positions'."""
        return bool(self.terms.exercisable.any())

    @functools.cached_property
    def spread(self) -> Host:
        """Each factor's mean hazard over `SPREAD_YEARS`, times its loss given default."""
        ends = np.minimum(self.hazard_times, SPREAD_YEARS)
        ends[:, -1] = SPREAD_YEARS
        return np.vecdot(self.hazards, np.diff(ends, prepend=0)) / SPREAD_YEARS * self.loss

    @property
    def loss(self) -> Host:
        """Each factor's loss given default, as it turns a spread into a hazard."""
        return np.maximum(1 - self.recovery, LEAST_LOSS)

    @functools.cached_property
    def first(self) -> Host:
        """A position of each factor, among all."""
        return np.asarray(self.rows[firsts(self.factor)])

    @property
    def maturities(self) -> Host:
        """The years left to a position of each factor."""
        return np.asarray(self.terms.years_to_maturity[firsts(self.factor)])

    @property
    def selected_as(self) -> Host:
        """Each factor's column among the selections of a stress."""
        return self.first

    def at_rest(self, count: int) -> Shift:
        """Return so many scenarios in which nothing moves.

        Like all of a group's scenarios, they are by factor and then by scenario. Rates have a
        single row if all factors share their move.
        """
        (curves, nodes), (factors, steps) = self.rate_times.shape, self.hazards.shape
        none = np.zeros((factors, count))
        volatility = none if self.has_options else None
        return Shift(
            rates=np.zeros((curves, count, nodes)),
            hazard=np.zeros((factors, count, steps)),
            recovery=none,
            spread=none if self.widen else None,
            volatility=volatility,
            relative_volatility=volatility,
            default=none > 0,
            default_time=none,
            recovery_surprise=none,
        )

    def moved_as_in_the_past(self, rates: Host, shift: Host) -> Shift:
        """Add to the rates and the hazards, and floor the mean hazard up to each step at zero.

        A change in a curve's shape lowers some steps and raises others. To floor each step alone
        would keep the rises and lose the falls.
        """
        widths = np.diff(self.hazard_times, prepend=0)
        shift = np.broadcast_to(shift, (len(rates), *self.hazards.shape))
        today = np.maximum(np.cumsum(self.hazards * widths, axis=-1), 0)
        lacking = np.maximum(-today - np.cumsum(shift * widths[None], axis=-1), 0)
        shift = shift + np.diff(lacking, prepend=0) / np.where(widths > 0, widths, 1)
        # The last step goes on for ever, so it cannot be negative.
        last = self.hazard_times == self.hazard_times[:, -1:]
        shift = np.where(last, np.maximum(shift, -np.maximum(self.hazards, 0)), shift)
        return self.moved(rates, shift=shift, floor=False)

    def moved(
        self,
        rates: Host,
        scale: Host | float = 1.0,
        shift: Host | float = 0.0,
        *,
        floor: bool = True,
        **others: Host,
    ) -> Shift:
        """Scale the hazard, shift it and `floor` it at zero; and keep recovery from 0 to 1.

        The arguments have a row for each scenario, then one for each factor. `others` are fields
        of a `Shift`, of which the group takes those that it has a use for.
        """
        hazards = self.hazards * (scale - 1) + shift
        hazards = np.maximum(hazards, -np.maximum(self.hazards, 0)) if floor else hazards
        still = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), self.at_rest(len(rates)))
        used = {name: by for name, by in others.items() if getattr(still, name) is not None}
        given = still._replace(hazard=hazards, **used)
        # Added to a batch at rest, each move takes its full shape.
        moves = jax.tree.map(np.add, still, given)
        moves = moves._replace(
            rates=rates,
            recovery=np.clip(moves.recovery, -self.recovery, 1 - self.recovery),
            spread=moves.spread * self.risky if self.widen else None,
            default=moves.default & self.risky,
        )
        return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), moves)


class ListedScenarios(abc.ABC):
    """Numbered scenarios that are looked up, and not drawn.

    Attributes:
        measure: under what probabilities they come.
    """

    measure: str

    @property
    @abc.abstractmethod
    def names(self) -> Host:
        """What each is called."""

    @property
    def count(self) -> int:
        """How many there are."""
        return len(self.names)

    @property
    def independent(self) -> float | None:
        """The number of independent draws that they are worth; None if they are not draws."""
        return None

    @abc.abstractmethod
    def scenarios(self, numbers: Host, groups: Sequence[RiskFactors]) -> list[Shift]:
        """Return those scenarios, for each group."""


def between(tenors: Host, times: Host) -> Host:
    """Return the weights, on a new last axis, that join moves at `tenors` by straight lines.

    Outside the tenors, the nearest move holds.
    """
    return np.stack([np.interp(times, tenors, unit) for unit in np.eye(len(tenors))], axis=-1)


def restated(hazards: Host, loss: Host, other_loss: Host) -> Host:
    """Return rows of hazards that give the same spreads at other losses given default."""
    return hazards * (np.maximum(loss, LEAST_LOSS) / np.maximum(other_loss, LEAST_LOSS))[:, None]


def describe_factor(market: IssuerMarket, horizon: Array) -> tuple[Array, ...]:
    """Return the fields of `RiskFactors` from `rate_times` to `timing`, for one factor."""
    rates, steps = market.model.ladder_shifts()
    model = market.model.prepared()
    recovery = model.recovery_now(market.scheme.recovery)
    timing = -jnp.log(jnp.maximum(model.survival(horizon * TIMING), 0))
    return rates.times, steps.times, step_hazards(market.model), recovery, timing


def factor_facts(market: IssuerMarket, count: int, horizon: float) -> list[Any]:
    """Return `describe_factor` of so many stacked factors. Nodes that all share come once."""
    rate_times, *facts = map_rows(describe_factor, market, np.full(count, horizon))
    return [alike_once(rate_times), *facts]


def with_tenors(model: Model) -> Model:
    """Return stacked models in which a flat hazard has a step at each standard tenor."""
    if not (isinstance(model, Intensity) and isinstance(model.hazard, HazardCurve)):
        return model
    times, rates = np.asarray(model.hazard.times), np.asarray(model.hazard.rates)
    if not (flat := times[:, :1] == times[:, -1:]).any():
        return model
    width = max(times.shape[1], len(STANDARD_TENORS))
    times, rates, standard = (
        np.pad(a, ((0, 0), (0, width - a.shape[1])), "edge")
        for a in (times, rates, np.array([STANDARD_TENORS]))
    )
    return Intensity(model.rates, HazardCurve.stacked(np.where(flat, standard, times), rates))
