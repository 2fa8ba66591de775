"""Families of models: the parameters that calibration varies, and what it expects of them."""

import abc
from collections import OrderedDict
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.io.scheme_names import CUSTOM
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.compilation import Kernel
from jaxcredit.schemes import Scheme

MAX_HAZARD = 365.0
"""Default expected within a day, which no price can tell from default now."""

HAZARD_UNIT = 0.005
"""A hazard is fitted as asinh(hazard / unit): a logarithm, except that zero can be reached."""


class Family(eqx.Module):
    """Models indexed by a vector of parameters, scaled so that a step of 1 is a large one."""

    @abc.abstractmethod
    def model(self, parameters: Array, rates: Curve) -> Model:
        """Return the model with these parameters, on this default-free curve."""

    @abc.abstractmethod
    def bounds(self) -> tuple[Host, Host]:
        """Return the lowest and the highest value of each parameter."""

    @abc.abstractmethod
    def start(self, hazards: Host) -> Host:
        """Return a row of starting parameters for each of these rough, flat hazard rates."""

    def penalty(self) -> tuple[Host, Host]:
        """Return D and c of the penalty ½ |D (parameters - c)|²; by default there is none."""
        count = len(self.bounds()[0])
        return np.zeros((0, count)), np.zeros(count)

    # A user's family defines the methods above. Those below serve the built-in ones.

    def columns(self, x: Host, rates: Curve) -> pl.DataFrame:
        """Return rows of the credit table, with each one's `fit`, from each fit's x and rates.

        x is a fit's parameters, then its recovery.
        """
        named = {f"x{k}": column for k, column in enumerate(x.T[:-1])}
        return pl.DataFrame(
            {"fit": np.arange(len(x)), "model": CUSTOM, **named, "recovery": x[:, -1]}
        )

    def at(self, x: Array, rates: Curve, scheme: Scheme) -> tuple[Model, Scheme]:
        """Return the model and the scheme that x gives."""
        return self.model(x[:-1], rates), self.scheme(x, scheme)

    def prepared(self, rates: Curve, horizon: float) -> tuple["Family", Curve]:
        """Return the family, and the stacked rates, to use on bonds of up to `horizon` years."""
        return self, rates

    def noise(self, dirty: Host, usual: Host) -> Host:
        """Return each quote's likely error, in points."""
        return usual

    def scheme(self, x: Array, scheme: Scheme) -> Scheme:
        """Return the scheme with the recovery that x gives."""
        return scheme.with_recovery(x[-1])

    def recovery_parameters(self) -> list[int]:
        """Return the parameters that shape recovery; unless it is implied, they stay lowest."""
        return []


class NamedFamily(Family):
    """A family whose models are a few named numbers: one row of the credit table."""

    name: eqx.AbstractClassVar[str]

    @abc.abstractmethod
    def named(self, x: Array, rates: Curve) -> dict[str, Array]:
        """Return the columns of one fit's row."""

    def first_stage_errors(self, rates: Curve) -> dict[str, Host]:
        """Return the standard errors of the columns that `prepared` fitted."""
        return {}

    def columns(self, x: Host, rates: Curve) -> pl.DataFrame:
        values = by_fit(self.named, x, rates)
        return pl.DataFrame({"fit": np.arange(len(x)), "model": self.name, **values})


def by_fit(
    function: Callable[[Array, Curve], dict[str, Array]], x: Host, rates: Curve
) -> dict[str, Host]:
    """Apply a function with named results to each fit's x and rates, keeping the names' order."""
    rates = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (len(x), *leaf.shape[1:])), rates)
    return jax.tree.map(
        np.asarray, Kernel(jax.vmap(lambda *row: OrderedDict(function(*row))))(x, rates)
    )
