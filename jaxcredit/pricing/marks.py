"""What it takes to value a bond at its own price, on its issuer's curve."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.base import Instrument
from jaxcredit.models.base import Model
from jaxcredit.models.recovery import RecoveryLaw
from jaxcredit.numerics.arrays import divide
from jaxcredit.pricing.measures import basis, default_value
from jaxcredit.schemes import Scheme, WithBasis


class Mark(NamedTuple):
    """A position's own `basis`, and the change in `recovery` that caps it, as decimals."""

    basis: Any
    recovery: Any

    def on(self, scheme: Scheme) -> Scheme:
        """Return the position's own scheme. If the curve's recovery has fallen, it stops at 0."""
        recovery = scheme.recovery + self.recovery
        if not isinstance(recovery, RecoveryLaw):
            recovery = recovery * (recovery >= 0)
        return WithBasis(scheme.with_recovery(recovery), self.basis)


def marked(scheme: Scheme, own: Mark | None) -> Scheme:
    """Return a position's own scheme, if it has a mark."""
    return scheme if own is None else own.on(scheme)


def mark(item: Instrument, model: Model, scheme: Scheme, clean: Array) -> Mark:
    """Return the mark at which a bond is worth its price, and no less than in default."""
    dirty, cut = clean + item.accrued, jnp.zeros(())
    if scheme.share_of_value(model) is None:
        share = divide(jnp.minimum(clean, dirty), default_value(item, model, scheme))
        cut = jnp.where((share > 0) & (share < 1), share - 1, 0) * model.recovery_now(
            scheme.recovery
        )
    return Mark(basis(item, model, scheme.with_recovery(scheme.recovery + cut), dirty), cut)
