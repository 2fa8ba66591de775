"""The market that one issuer's instruments are valued on, and the one way to move it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve, InterpolatedCurve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.later import later
from jaxcredit.numerics.batched import shared
from jaxcredit.schemes import NoLoss, Scheme, WithBasis


class Shift(NamedTuple):
    """A move of the market, in decimals. None, like zero, leaves an input as it is.

    Attributes:
        rates: added to zero rates: one number for all, or one for each rung of the rate ladder.
        hazard: likewise, to each step of the hazard. A model with no hazard ignores it.
        recovery: added to the scheme's.
        basis: added to that between CDS and bonds, so a bond's own spread falls by it.
        spread: added last, to the spread that `cs01` measures. A default-free bond has none.
        volatility: added to that of an index option.
        relative_hazard, relative_volatility: a share of itself by which each grows first, so 1
            doubles it. A negative hazard does not grow.
        default: whether the issuer defaults.
        default_time: if time passes, the share of the horizon that has gone by then.
        recovery_surprise: the share by which that default recovers more than was expected.

    >>> import jaxcredit as jc
    >>> jc.Shift(rates=-0.005, relative_hazard=0.5).recovery is None
    True
    """

    rates: Any = None
    hazard: Any = None
    recovery: Any = None
    basis: Any = None
    spread: Any = None
    volatility: Any = None
    relative_hazard: Any = None
    relative_volatility: Any = None
    default: Any = None
    default_time: Any = None
    recovery_surprise: Any = None


class IssuerMarket(NamedTuple):
    """A model, which holds its default-free curve, and a scheme: `price(bond, *market)`.

    For many issuers it is a batched pytree, with a row for each credit curve and a single row for
    what they share. Positions hold indices into it.
    """

    model: Model
    scheme: Scheme

    def shifted(self, shift: Shift) -> "IssuerMarket":
        """Return one issuer's curves and scheme after a shift. `price_after` does the rest."""
        (model, scheme), (nodes, steps) = self, self.model.ladder_shifts()
        hazard = None
        if shift.relative_hazard is not None:
            shift = shift._replace(hazard=hazard_moves(shift, step_hazards(model)))
        if model.has_hazard and shift.hazard is not None:
            # A curve that is padded with its last node must move as one there.
            first = jnp.searchsorted(steps.times, steps.times, method="compare_all")
            hazard = _curve(steps, shift.hazard[first] if jnp.ndim(shift.hazard) else shift.hazard)
        model = model.shifted(_curve(nodes, 0.0 if shift.rates is None else shift.rates), hazard)
        if shift.recovery is not None:
            scheme = scheme.with_recovery(scheme.recovery + shift.recovery)
        return IssuerMarket(
            model, scheme if shift.basis is None else WithBasis(scheme, shift.basis)
        )

    def later(self, years: ArrayLike) -> "IssuerMarket":
        """Return one issuer's market in some `years`, if it survives and forwards are realised.

        Every time is then counted from that day.
        """
        return IssuerMarket(later(self.model, years), self.scheme)


def default_free(rates: Curve) -> IssuerMarket:
    """Return the stacked market of what cannot default, on stacked default-free curves."""
    no_hazard = HazardCurve.stacked(np.array([[30.0]]), np.zeros((1, 1)))
    return IssuerMarket(Intensity(rates, no_hazard), shared(NoLoss()))


def step_hazards(model: Model) -> Float[Array, " steps"]:
    """Return the mean hazard over each step of the model's ladder; zeros if it has none."""
    times, prepared = model.ladder_shifts()[1].times, model.prepared()
    if isinstance(prepared, Intensity) and isinstance(prepared.hazard, HazardCurve):
        return prepared.hazard.rates
    survival = prepared.survival(times) if model.has_hazard else jnp.ones_like(times)
    return jnp.diff(-jnp.log(survival), prepend=0.0) / jnp.diff(times, prepend=0.0)


def hazard_moves(shift: Shift, hazards: Float[Array, " steps"]) -> Float[Array, " steps"]:
    """Return all that a shift with a `relative_hazard` adds to each of today's hazards."""
    growth = shift.relative_hazard * jnp.maximum(hazards, 0)
    return growth if shift.hazard is None else growth + shift.hazard


def _curve(nodes: InterpolatedCurve, moves: Array | float) -> Curve:
    return nodes.with_rates(jnp.asarray(moves)) if jnp.ndim(moves) else FlatCurve(moves)
