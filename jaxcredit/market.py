"""The market that a whole book is valued on, as a pytree."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcredit.book import Contracts
from jaxcredit.engine.batch import Batch
from jaxcredit.errors import InputError
from jaxcredit.issuer_market import IssuerMarket, Shift, hazard_moves, step_hazards
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.numerics.batched import first_row, over_rows_sharing
from jaxcredit.pricing.marks import Mark, OptionMark

DEFAULT_FREE = -1
"""The number of the curve, and of the issuer, of every position that cannot default."""

_OF_CURVES = ("hazard", "relative_hazard", "recovery", "basis")
_OF_POSITIONS = ("spread", "volatility", "relative_volatility", "default", "recovery_surprise")


class Group(NamedTuple):
    """A book's positions on one stack of curves: their `rows` in it, and their `places` there."""

    stack: int
    rows: Int[Host, " positions"]
    places: Int[Host, " positions"]
    batch: Batch


class Placement(NamedTuple):
    """Where a book's positions are in a market.

    Attributes:
        curve, issuer: each one's, or `DEFAULT_FREE`.
        mark: its row of the market's marks, or -1 if it has none.
        features: those that a pool's effects apply to.
    """

    groups: list[Group]
    curve: Int[Host, " positions"]
    issuer: Int[Host, " positions"]
    mark: Int[Host, " positions"]
    features: Float[Host, "positions effects"] | None


@dataclass(frozen=True, eq=False)
class Directory:
    """What no transformation changes about a market. It is equal only to itself.

    Attributes:
        owners: for each stack of curves, the place among `issuers` of each curve's.
        place: finds a book's positions.
    """

    date: datetime.date | None
    issuers: Host
    owners: list[Int[Host, " curves"]]
    place: Callable[[Contracts], Placement]


class Market(eqx.Module):
    """Every issuer's credit curve and recovery, on a default-free curve, and each bond's mark.

    `calibrate.fit_market` gives one, and so does `commands.calibrate(...).market`. It is a pytree,
    and it serves any book whose issuers it has. A bond's mark is the spread of its own that makes
    its value its price. A bond that the fit did not see is valued on its issuer's curve. An
    option that is quoted by its premium or its forward price has a mark too.

    >>> import polars as pl
    >>> import jaxcredit as jc
    >>> bonds = pl.DataFrame({"issuer": ["A", "B"], "coupon": 6, "years": 5, "price": [104, 99]})
    >>> book = jc.read_book(bonds).with_notionals([100, 100])
    >>> market = jc.calibrate.fit_market(book, book.quotes, jc.FlatCurve(0.04))
    >>> print(jc.value(book, market.shifted(jc.Shift(default=market.issuers == "B"))).round(2))
    [104.  40.]
    """

    # The last stack is that of what cannot default.
    stacks: list[IssuerMarket]
    marks: Mark
    effects: Any
    directory: Directory = eqx.field(static=True, repr=False)
    option_marks: OptionMark | None = None
    pending: tuple[Shift, ...] = ()

    @property
    def date(self) -> datetime.date | None:
        """The date of its quotes."""
        return self.directory.date

    @property
    def issuers(self) -> Host:
        """The names of the issuers that can default, in alphabetical order."""
        return self.directory.issuers

    def shifted(self, shift: Shift) -> "Market":
        """Return the market after a move.

        `rates` is one number, or one for each node of the default-free curve; a curve that has none
        takes the 12 standard tenors. Any other move is one number, or one for each of `issuers`.
        As in a stress, a hazard stops at zero, and recovery stays from 0 to 1.
        """
        return _shifted(self, self._checked(shift))

    def _checked(self, shift: Shift) -> Shift:
        if not isinstance(shift, Shift):
            raise InputError(f"a market is shifted by a Shift; got {type(shift).__name__}")
        shift = Shift(*(None if move is None else floats(move) for move in shift))
        for name, move in shift._asdict().items():
            count = len(
                jax.eval_shape(_nodes, self.stacks[-1]) if name == "rates" else self.issuers
            )
            if move is not None and move.shape not in ((), (count,)):
                each = "nodes of the curve" if name == "rates" else "issuers"
                rule = f"takes one number, or one for each of the {count:,} {each}"
                raise InputError(f"the shift's {name} {rule}; got the shape {move.shape}")
        return shift


def moves_of_positions(market: Market, issuer: Int[Host, " positions"]) -> Shift:
    """Return the moves so far that no curve holds, such as defaults, for some positions."""
    moves: dict[str, Any] = {}
    for shift in market.pending:
        own = _by_issuer(shift, _OF_POSITIONS, issuer, len(market.issuers))
        # A volatility that has been added to also grows.
        growth = own.get("relative_volatility", 0.0)
        for name in {"volatility", "relative_volatility"} & set(moves):
            moves[name] *= 1 + growth
        moves |= {name: moves.get(name, 0.0) + move for name, move in own.items()}
    return Shift(**moves | ({"default": moves["default"] > 0} if "default" in moves else {}))


@jax.jit
def _shifted(market: Market, shift: Shift) -> Market:
    nodes = _nodes(market.stacks[-1])
    by_node = jnp.broadcast_to(0.0 if shift.rates is None else shift.rates, nodes.shape)

    def moved(stack: IssuerMarket, owners: Host) -> IssuerMarket:
        # As a move of each node or step, it leaves a curve the kind that it was.
        rates = jnp.interp(_nodes(stack), nodes, by_node)[None]
        own = _by_issuer(shift, _OF_CURVES, owners, len(market.issuers))
        return over_rows_sharing(_one_shifted, (stack, Shift(rates, **own)))

    stacks = list(map(moved, market.stacks, market.directory.owners))
    rest = Shift(**{name: getattr(shift, name) for name in _OF_POSITIONS})
    pending = (*market.pending, rest) if jax.tree.leaves(rest) else market.pending
    return replace(market, stacks=stacks, pending=pending)


def _one_shifted(market: IssuerMarket, shift: Shift) -> IssuerMarket:
    """Shift one curve, but keep its hazard from falling under zero, and recovery from 0 to 1."""
    if shift.hazard is not None or shift.relative_hazard is not None:
        hazards = step_hazards(market.model)
        growth = jnp.zeros(()) if shift.relative_hazard is None else shift.relative_hazard
        moves = hazard_moves(shift._replace(relative_hazard=growth), hazards)
        moves = _within(moves, -jnp.maximum(hazards, 0), jnp.inf)
        shift = shift._replace(hazard=moves, relative_hazard=None)
    if shift.recovery is not None:
        recovery = market.model.recovery_now(market.scheme.recovery)
        shift = shift._replace(
            recovery=_within(shift.recovery, -recovery, jnp.maximum(1 - recovery, 0))
        )
    return market.shifted(shift)


def _within(moves: Array, lowest: ArrayLike, highest: ArrayLike) -> Array:
    """Clip moves. One that just meets a bound keeps its whole slope, of which `clip` takes half."""
    return jnp.select([moves < lowest, moves > highest], [lowest, highest], moves)


def _by_issuer(
    shift: Shift, names: tuple[str, ...], issuer: Host, count: int
) -> dict[str, Float[Array, " rows"]]:
    """Return some of a shift's moves for rows that have these issuers; none if default-free."""
    moves = {name: getattr(shift, name) for name in names if getattr(shift, name) is not None}
    return {k: jnp.append(jnp.broadcast_to(v, count), 0.0)[issuer] for k, v in moves.items()}


def _nodes(stack: IssuerMarket) -> Float[Array, " nodes"]:
    """Return the rungs of the ladder of rates."""
    return first_row(stack.model).ladder_shifts()[0].times
