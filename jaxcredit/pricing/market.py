"""The market that instruments are valued on, and the one way to move it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import InterpolatedCurve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.models.base import Model
from jaxcredit.models.later import later
from jaxcredit.schemes import Scheme, WithBasis


class Shift(NamedTuple):
    """What is added to one issuer's market, in decimals. None leaves an input as it is.

    Attributes:
        rates: to zero rates: one number for all, or one for each node of `Model.ladder_shifts`.
        hazard: likewise, to each step of the hazard. A model with no hazard ignores it.
        recovery: to the scheme's.
        basis: to that between CDS and bonds, so a bond's own spread falls by it.
    """

    rates: Any = None
    hazard: Any = None
    recovery: Any = None
    basis: Any = None


class Market(NamedTuple):
    """A model, which holds its default-free curve, and a scheme: `price(bond, *market)`.

    For many issuers it is a batched pytree, with a row for each credit curve and a single row for
    what they share. Positions hold indices into it.
    """

    model: Model
    scheme: Scheme

    def shifted(self, shift: Shift) -> "Market":
        """Return one issuer's market after a shift. Every Greek and scenario is made with this."""
        (model, scheme), (nodes, steps) = self, self.model.ladder_shifts()
        hazard = None
        if model.has_hazard and shift.hazard is not None:
            # A curve that is padded with its last node must move as one there.
            first = jnp.searchsorted(steps.times, steps.times, method="compare_all")
            hazard = _curve(steps, shift.hazard[first] if jnp.ndim(shift.hazard) else shift.hazard)
        model = model.shifted(_curve(nodes, 0.0 if shift.rates is None else shift.rates), hazard)
        if shift.recovery is not None:
            scheme = scheme.with_recovery(scheme.recovery + shift.recovery)
        return Market(model, scheme if shift.basis is None else WithBasis(scheme, shift.basis))

    def later(self, years: ArrayLike) -> "Market":
        """Return one issuer's market in some `years`, if it survives and forwards are realised.

        Every time is then counted from that day.

        >>> import jaxcredit as jc
        >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.HazardCurve([1, 5], [0.01, 0.03]))
        >>> print(f"{jc.Market(model, jc.FaceValue(0.4)).later(1.0).model.survival(1.0):.4f}")
        0.9704
        """
        return Market(later(self.model, years), self.scheme)


def _curve(nodes: InterpolatedCurve, moves: Array | float) -> Curve:
    return nodes.with_rates(jnp.asarray(moves)) if jnp.ndim(moves) else FlatCurve(moves)
