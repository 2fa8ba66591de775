"""What a holder gains in a scenario. If time passes, positions are paid and may default early."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.engine.kernels import Block
from jaxcredit.instruments.base import Instrument
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.numerics.arrays import Host, namespace
from jaxcredit.numerics.batched import take
from jaxcredit.pricing.holding import value_given_default
from jaxcredit.pricing.marks import Mark, marked
from jaxcredit.pricing.shifted import as_recovered
from jaxcredit.risk.scenarios.factors import RiskFactors


class Holding(NamedTuple):
    """Positions that are held to a horizon. Amounts are per 100 of today's notional.

    Attributes:
        today: the dirty price.
        left: the share of the notional that is outstanding at the horizon. For an option that has
            expired, it is what its payoff has grown by since.
        cash: what is paid by then with no default, with its interest.
        floor, cap: what a put or a call on the way would leave the holder with.
        start, end: the times between which a default is the holder's.
        growth: what 1 becomes with no risk.
    """

    today: Float[Any, " positions"]
    left: Float[Any, " positions"]
    cash: Float[Any, " positions"]
    floor: Float[Any, " positions"]
    cap: Float[Any, " positions"]
    start: Float[Any, " positions"]
    end: Float[Any, " positions"]
    growth: Float[Any, " positions"]

    @classmethod
    def for_no_time(cls, today: Float[Any, " positions"]) -> "Holding":
        """Return positions with these prices, under moves that come at once."""
        zero = np.zeros(len(today))
        return cls(today, zero + 1, zero, zero - np.inf, zero + np.inf, zero, zero, zero + 1)

    def worth(self, prices: Any) -> Any:
        """Return all that each holder has at the horizon, at these prices and with no default."""
        return namespace(prices).clip(self.left * prices + self.cash, self.floor, self.cap)


class Carry(NamedTuple):
    """One group's `holding`, and its risk factors as they are `today`."""

    holding: Holding
    today: RiskFactors


class Claims(NamedTuple):
    """Today's claims on issuers: as many for each slot of a block, one slot's after another's.

    Attributes:
        block: each claim's instrument, whose owner is its risk factor.
        market: today's, by factor.
        shares: of its slot's notional.
    """

    block: Block
    market: IssuerMarket
    marks: Mark | None
    shares: Float[Array | Host, " claims"]


def gains(
    holding: Holding,
    claims: Claims | None,
    moves: Shift,
    prices: Float[Array, "sets #slots scenarios"],
) -> Float[Array, "sets slots scenarios"]:
    """Return what is gained on 100 of today's notional, from a valuer's prices at the horizon.

    The valuer puts each default at the horizon. With `claims`, it comes at its `default_time`.
    """
    held = Holding(*(column[None, :, None] for column in holding))
    worth = held.worth(prices)
    if claims is None:
        return worth - held.today

    def with_defaults() -> Array:
        by_slot = len(holding.today), -1, prices.shape[-1]
        default = moves.default[claims.block.owner]
        sooner = jnp.where(default, _from_coming_sooner(holding, claims, moves), 0)
        unbounded = (held.left * prices + held.cash)[0] + sooner.reshape(by_slot).sum(axis=1)
        return jnp.where(default.reshape(by_slot).any(axis=1), unbounded, worth[0])

    first = jax.lax.cond(moves.default.any(), with_defaults, lambda: worth[0])
    return worth.at[0].set(first) - held.today


def _from_coming_sooner(
    holding: Holding, claims: Claims, moves: Shift
) -> Float[Array, "claims scenarios"]:
    """Return what a default at its time, and not at the horizon, adds to each claim then."""
    owner = claims.block.owner
    start, end = (t.repeat(len(owner) // len(t)) for t in (holding.start, holding.end))
    times = start[:, None] + moves.default_time[owner] * (end - start)[:, None]
    recoveries = moves.recovery[owner], moves.recovery_surprise[owner]
    by_claim = take(claims.market, owner), claims.marks, end, times, *recoveries
    return claims.shares[:, None] * claims.block.map(_one_claim, *by_claim)


def _one_claim(
    item: Instrument, market: IssuerMarket, mark: Mark | None, end: Array, *by_scenario: Array
) -> Float[Array, " scenarios"]:
    model, scheme = market.model.prepared(), marked(market.scheme, mark)

    def gain(time: Array, shift: Array, surprise: Array) -> Array:
        paid = as_recovered(model, scheme.with_recovery(scheme.recovery + shift), surprise)
        early, late = (value_given_default(item, model, paid, t) for t in (time, end))
        return early - late

    return jax.vmap(gain)(*by_scenario) / model.discount(end)
