"""A bond's calls and puts as arrays, on the dates of its lattice."""

from collections.abc import Sequence

import equinox as eqx
import jax
from jaxtyping import Float

from jaxcredit.errors import InputError
from jaxcredit.instruments.base import Leaf, padded
from jaxcredit.instruments.bond.volatility import Volatility
from jaxcredit.numerics.arrays import namespace


class Exercise(eqx.Module):
    """When one side may end the bond.

    Attributes:
        premiums: what is then paid over the face outstanding, per 100 of today's face.
        open: 1 on each date when it may, and else 0.
        since: 1 if it also may on every day since the date before.
    """

    premiums: Float[Leaf, " dates"]
    open: Float[Leaf, " dates"]
    since: Float[Leaf, " dates"]

    def padded(self, width: int) -> "Exercise":
        """Return it with more dates, on which it is closed."""
        return jax.tree.map(lambda leaf: padded(leaf, width, 0.0), self)


class MakeWhole(eqx.Module):
    """A call at the greater of par and the payments' value at the curve plus `margin`.

    Attributes:
        until: the date of the first ordinary call, or of maturity, where those payments end.
        premium: what that call pays over the face outstanding.
    """

    call: Exercise
    margin: Float[Leaf, ""]
    until: Float[Leaf, ""]
    premium: Float[Leaf, ""]


class Options(eqx.Module):
    """The dates from the first day of exercise to maturity, and the rights on each.

    Attributes:
        periods, shares: the coupon period of each, and the share of its coupon that has accrued.
    """

    volatility: Volatility
    times: Float[Leaf, " dates"]
    periods: Float[Leaf, " dates"]
    shares: Float[Leaf, " dates"]
    call: Exercise
    put: Exercise | None = None
    make_whole: MakeWhole | None = None

    @classmethod
    def none(cls, maturity: Leaf, like: Volatility) -> "Options":
        """Return no rights, for a bond that is stacked with one that has some."""
        xp = namespace(maturity, like)
        zero = xp.zeros_like(maturity)
        volatility = jax.tree.map(lambda leaf: xp.ravel(leaf)[0] + zero[..., 0], like)
        return cls(volatility, maturity, zero, zero, Exercise(zero, zero, zero))

    def padded_like(self, others: Sequence["Options"]) -> "Options":
        """Return the same rights, with the shapes that all of `others` can share."""
        if len({jax.tree.structure(other.volatility) for other in others}) > 1:
            raise InputError("stacked bonds must agree on `lognormal`, and on having a `spread`")
        width = max(other.times.shape[-1] for other in others)
        closed = jax.tree.map(lambda leaf: 0 * leaf, call := self.call.padded(width))
        put, whole, zero = self.put, self.make_whole, closed.open[..., 0]
        if any(other.put for other in others):
            put = (put or closed).padded(width)
        if any(other.make_whole for other in others):
            whole = whole or MakeWhole(closed, zero, zero, zero)
            whole = MakeWhole(whole.call.padded(width), whole.margin, whole.until, whole.premium)
        dates = (padded(leaf, width) for leaf in (self.times, self.periods, self.shares))
        return Options(self.volatility, *dates, call=call, put=put, make_whole=whole)  # type: ignore[misc]
