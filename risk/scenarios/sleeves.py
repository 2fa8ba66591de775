"""A book as scenarios see it: sleeves of one model each, made of units that move as one."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
import scipy.sparse
from jaxtyping import Array

from jaxcredit.calibrate import Shifted
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.instruments.cashflows import FACE
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.bonds import CREDIT_KEYS
from jaxcredit.io.lookup import distinct
from jaxcredit.models.base import STANDARD_TENORS, Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import take
from jaxcredit.positions import Positions
from jaxcredit.pricing import Instrument

LEAST_LOSS = 0.01
"""The floor on 1 - recovery, where a spread is turned into a hazard."""


class Shock(NamedTuple):
    """What is added to a sleeve's inputs: a row for each scenario, then one for each unit.

    `rates` has a single unit if all share the move.
    """

    rates: Host
    hazards: Host
    recovery: Host
    default: Host


@dataclass(frozen=True)
class Sleeve:
    """Some positions, each in a `unit`: a credit curve, split further by any columns that select.

    Attributes:
        rows, terms, size, unit, fitted: by position; `size` is its notional over 100.
        units: the credit keys and the selecting columns. The rest is by unit too.
        rate_times, hazard_times: the nodes that a shock moves.
        risky: whether it can default; `has_hazard`, whether by a hazard that can be moved.
    """

    rows: Host
    terms: Terms
    size: Host
    unit: Host
    fitted: Shifted
    units: pl.DataFrame
    rate_times: Host
    hazard_times: Host
    hazards: Host
    recovery: Host
    default_probability: Host
    risky: Host
    has_hazard: bool

    @functools.cached_property
    def first(self) -> Host:
        """A position of each unit, among all."""
        return np.asarray(self.rows[np.unique(self.unit, return_index=True)[1]])

    @functools.cached_property
    def by_unit(self) -> Shifted:
        """The models and schemes, with a row for each unit."""
        return take(self.fitted, np.unique(self.unit, return_index=True)[1])

    @functools.cached_property
    def members(self) -> scipy.sparse.csc_array:
        """The matrix that turns prices by position into values by unit."""
        return scipy.sparse.csc_array((self.size, self.unit, np.arange(len(self.unit) + 1)))

    def shock(
        self,
        rates: Host,
        scale: Host | float = 1.0,
        shift: Host | float = 0.0,
        recovery: Host | float = 0.0,
        default: Host | bool = False,
    ) -> Shock:
        """Scale the hazard, shift it and floor it at zero; and keep recovery from 0 to 1."""
        shape = len(rates), *self.hazards.shape
        hazards = np.maximum(self.hazards * (scale - 1) + shift, -np.maximum(self.hazards, 0))
        recovery = np.clip(recovery, -self.recovery, 1 - self.recovery)
        return Shock(
            rates,
            np.broadcast_to(hazards, shape),
            np.broadcast_to(recovery, shape[:2]),
            np.broadcast_to(default & self.risky, shape[:2]),
        )


class ScenarioSet(Protocol):
    """Numbered scenarios."""

    @property
    def names(self) -> pl.Series: ...

    @property
    def measure(self) -> str:
        """Under what probabilities the scenarios are drawn."""

    @property
    def independent(self) -> float | None:
        """The number of independent draws that they are worth; None if they are not draws."""

    def shocks(self, numbers: Host, sleeves: Sequence[Sleeve]) -> list[Shock]:
        """Return each sleeve's shocks in those scenarios."""


def sleeves_of(
    positions: Positions,
    horizon: float,
    selectors: pl.DataFrame | None = None,
    by_tenor: bool = False,
) -> list[Sleeve]:
    """Return the sleeves. If hazards will move `by_tenor`, a flat one gets the standard tenors."""
    bonds, sleeves = positions.bonds, []
    keys = bonds.frame.select(*CREDIT_KEYS, "default_free", curve=positions.curve)
    keys = keys if selectors is None else keys.with_columns(*selectors)
    for group, book in positions.groups:
        units, unit = distinct(keys[group.rows])
        model = _with_tenors(group.model) if by_tenor else group.model
        fitted = jax.device_get(Shifted(model, group.scheme))
        first = np.isin(np.arange(len(unit)), np.unique(unit, return_index=True)[1])
        rate_times, steps, hazards, recovery, probability = book.only(first).map(
            _describe, fitted, np.array([horizon])
        )
        sleeves.append(
            Sleeve(
                group.rows,
                bonds.terms[group.rows],
                bonds["notional"][group.rows] / FACE,
                unit,
                fitted,
                units,
                rate_times[:1] if (rate_times == rate_times[0]).all() else rate_times,
                steps,
                hazards,
                recovery,
                probability,
                ~units["default_free"].to_numpy(),
                model.has_hazard,
            )
        )
    return sleeves


def between(tenors: Host, times: Host) -> Host:
    """Return the weights, on a new last axis, that join moves at `tenors` by straight lines.

    Outside the tenors, the nearest move holds.
    """
    return np.stack([np.interp(times, tenors, unit) for unit in np.eye(len(tenors))], axis=-1)


def _describe(_: Instrument, fitted: Shifted, horizon: Array) -> tuple[Array, ...]:
    rates, steps = fitted.model.ladder_shifts()
    model = fitted.model.prepared()
    if isinstance(model, Intensity) and isinstance(model.hazard, HazardCurve):
        hazards = model.hazard.rates
    else:
        exposure = (
            -jnp.log(model.survival(steps.times)) if fitted.model.has_hazard else 0 * steps.times
        )
        hazards = jnp.diff(exposure, prepend=0.0) / jnp.diff(steps.times, prepend=0.0)
    recovery = model.recovery_now(fitted.scheme.recovery)
    return rates.times, steps.times, hazards, recovery, 1 - model.survival(horizon)


def _with_tenors(model: Model) -> Model:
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
