"""Families of models: the parameters that calibration varies, and what it expects of them."""

import abc
from collections import OrderedDict
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.defaults import CUSTOM
from jaxcredit.engine.batch import map_rows
from jaxcredit.errors import InputError
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared
from jaxcredit.schemes import Scheme

MAX_HAZARD = 365.0
"""Default expected within a day, which no price can tell from default now."""

HAZARD_UNIT = 0.005
"""A hazard is fitted as asinh(hazard / unit): a logarithm, except that zero can be reached."""


_START_GRID = np.linspace(0, np.arcsinh(MAX_HAZARD / HAZARD_UNIT), 256)


class Family(eqx.Module):
    """The models that a fit chooses among, each given by a vector of parameters.

    Scale the parameters so that a step of 1 is a large one. One of your own implements `model`,
    `bounds` and `start`.

    >>> import jax.numpy as jnp
    >>> import numpy as np
    >>> import jaxcredit as jc
    >>> class Flat(jc.calibrate.Family):
    ...     def model(self, x, rates):
    ...         return jc.Intensity(rates, jc.FlatCurve(jnp.exp(x[0])))
    ...     def bounds(self):
    ...         return np.log([1e-4]), np.log([100.0])
    ...     def start(self, hazards):
    ...         return jnp.log(hazards + 1e-3)[:, None]
    >>> print(f"{Flat().model(np.log([0.03]), jc.FlatCurve(0.04)).survival(5.0):.4f}")
    0.8607
    """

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
        """Return D and c of the penalty ½ ‖D (parameters - c)‖²; by default there is none."""
        count = len(self.bounds()[0])
        return np.zeros((0, count)), np.zeros(count)

    # A user's family defines the methods above. Those below serve the built-in ones.

    @property
    def costly(self) -> bool:
        """Whether a price takes so long that a fit should pick out the quotes that need one."""
        return False

    def rows(self, x: Host, rates: Curve) -> dict[str, Any]:
        """Return rows of the credit table, with each one's `fit`, from each fit's x and rates.

        x is a fit's parameters, then its recovery.
        """
        named = {f"x{k}": column for k, column in enumerate(x.T[:-1])}
        return {"fit": np.arange(len(x)), "model": CUSTOM, **named, "recovery": x[:, -1]}

    def at(self, x: Array, rates: Curve, scheme: Scheme) -> IssuerMarket:
        """Return the model and the scheme that x gives."""
        return IssuerMarket(self.model(x[:-1], rates), self.scheme(x, scheme))

    def prepared(self, rates: Curve, horizon: float) -> tuple["Family", Curve]:
        """Return the family, and the stacked rates, to use on bonds of up to `horizon` years."""
        return self, rates

    def noise(self, dirty: Any, usual: Any) -> Any:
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

    def rows(self, x: Host, rates: Curve) -> dict[str, Any]:
        return {"fit": np.arange(len(x)), "model": self.name, **self.slopes(x, rates)[0]}

    def slopes(self, x: Host, rates: Curve) -> tuple[dict[str, Host], dict[str, Host]]:
        """Return the named numbers of many fits, and their gradients in x."""
        return map_rows(_named, x, rates, shared(self))


def _named(x: Array, rates: Curve, family: NamedFamily) -> tuple[Any, Any]:
    def named(x: Array) -> Any:
        return OrderedDict(family.named(x, rates))

    return named(x), jax.jacfwd(named)(x)


class Search(NamedTuple):
    """A family's bounds, starts and penalty as arrays, since its methods may be written in NumPy.

    Each has a last place for recovery. The penalty is ½ (x - centre)' precision (x - centre).
    `shaping` marks the parameters of recovery, and `starts` has a row for each of some hazards.
    """

    lower: Any
    upper: Any
    shaping: Any
    starts: Any
    precision: Any
    centre: Any

    @classmethod
    def of(cls, family: Family) -> "Search":
        """Ask the family, and check its answers."""
        with jax.ensure_compile_time_eval():
            lower, upper = (np.asarray(bound, float) for bound in family.bounds())
            if lower.ndim != 1 or lower.shape != upper.shape or not (lower <= upper).all():
                rule = "bounds must give the lowest values, then the highest"
                raise InputError(f"{rule}; got {lower}, {upper}")
            if (shape := np.shape(family.start(np.full(3, 0.02)))) != (3, len(lower)):
                rule = f"for 3 hazards, start must give the shape {3, len(lower)}"
                raise InputError(f"{rule}; got {shape}")
            with np.errstate(divide="ignore"):
                starts = np.clip(family.start(HAZARD_UNIT * np.sinh(_START_GRID)), lower, upper)
            matrix, centre = map(np.asarray, family.penalty())
        shaping = np.isin(np.arange(len(lower) + 1), family.recovery_parameters())
        lower, upper, centre = (np.append(part, 0.0) for part in (lower, upper, centre))
        starts, precision = np.pad(starts, ((0, 0), (0, 1))), np.pad(matrix.T @ matrix, (0, 1))
        return cls(lower, upper, shaping, starts, precision, centre)

    def start(self, hazards: Array, recovery: Array) -> Array:
        """Return a row of unknowns for each of some rough hazards."""
        place = jnp.arcsinh(jnp.clip(hazards, 0, MAX_HAZARD) / HAZARD_UNIT) / _START_GRID[1]
        low = jnp.clip(place.astype(int), 0, len(_START_GRID) - 2)
        below, above = jnp.asarray(self.starts)[low], jnp.asarray(self.starts)[low + 1]
        return (below + (place - low)[:, None] * (above - below)).at[:, -1].set(recovery)
