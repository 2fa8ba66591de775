"""What it takes to value a position at its own quote, on its issuer's curve."""

from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.models.base import Model
from jaxcredit.models.recovery import RecoveryLaw
from jaxcredit.numerics.arrays import divide
from jaxcredit.pricing.measures import basis, default_value
from jaxcredit.schemes import Scheme, WithBasis

Marked = TypeVar("Marked", bound=Instrument)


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


class OptionMark(NamedTuple):
    """What is added to an option's volatility and forward basis, so that it meets its quotes."""

    volatility: Any
    forward_basis: Any

    def on(self, item: Marked) -> Marked:
        """Return the instrument at those. One that is no option stays as it is."""
        return item.with_moved_forward(self.forward_basis).with_moved_volatility(0, self.volatility)


def option_mark(
    item: Instrument, model: Model, scheme: Scheme, forward: Array, premium: Array | None
) -> OptionMark:
    """Return the mark for an option's `forward` price, or NaN; and for any `premium`, per 100."""
    return OptionMark(*kind_of(item).option_mark(item, model.prepared(), scheme, forward, premium))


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
