"""What every kind of instrument offers, and how several become one pytree."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import Host, Tree, floats, namespace

FACE = 100.0

Leaf: TypeAlias = Any
"""NumPy arrays while schedules are built and stacked; JAX arrays in a kernel."""

ONE_MODEL = "a price takes one model and one recovery; for several, use jax.vmap"


class Instrument(eqx.Module):
    """A contract on 100 of notional as arrays, with every date turned into a time in years.

    Its `Kind` reads, builds and values it. A subclass has these two, as fields or as properties.

    Attributes:
        maturity: the time at which it ends.
        accrued: its dirty value less its clean one.

    >>> import jaxcredit as jc
    >>> isinstance(jc.bullet(0.06, 5), jc.Instrument)
    True
    """

    if TYPE_CHECKING:

        @property
        def maturity(self) -> Leaf: ...
        @property
        def accrued(self) -> Leaf: ...

    else:
        maturity: eqx.AbstractVar[Leaf]
        accrued: eqx.AbstractVar[Leaf]

    @property
    def underlying(self) -> Any:
        """The contract that exercise delivers; or else itself."""
        return self

    @property
    def costly(self) -> bool:
        """Whether its price takes so long that picking out the rows that need one pays."""
        return False

    def at_par_spread(self, spread: Leaf) -> Self:
        """Return the contract that is at par when it is quoted at this spread; NaN is none."""
        return self

    def with_moved_volatility(self, relative: Leaf, added: Leaf) -> Self:
        """Return the contract after a move of its own implied volatility, if it has one."""
        return self

    def with_moved_forward(self, added: Leaf) -> Self:
        """Return the contract after a move in the basis of its underlying's forward, if any."""
        return self

    def after_defaults(self, share: Leaf, loss: Leaf) -> Self:
        """Return the contract once a `share` of its index has defaulted, at a cost of `loss`.

        Only one that delivers those losses later is changed: any other has been paid them.
        """
        return self

    def padded_like(self, others: Sequence[Self]) -> Self:
        """Return an equal contract with the shapes that it and all of `others` can share."""
        return self


class Columns(Protocol):
    """A table, as the reader of one kind of instrument sees it. `io.parsing.table` is one."""

    def __len__(self) -> int: ...
    def __contains__(self, column: str) -> bool: ...
    def only(self, rows: Host) -> Self: ...
    def need(self, *alternatives: str) -> None: ...
    def blank(self, column: str) -> Host: ...
    def text(self, column: str, default: str) -> Host: ...
    def number(self, column: str, default: float, *, percent: bool = False) -> Host: ...
    def figures(self, column: str, percent: bool = False) -> Host: ...
    def basis_points(self, column: str) -> Host: ...
    def tenor(self, column: str, needed: Host | bool = True, zero: bool = False) -> Host: ...
    def date(self, column: str) -> Host: ...
    def reject(self, rows: Host, column: str, reason: str) -> None: ...


def stack(items: Iterable[Tree]) -> Tree:
    """Return bonds, CDS or any like pytrees as one, with a leading axis for `vmap` or a fit.

    Shorter schedules are padded with periods that pay nothing, which changes no price. Bullets,
    amortisers, floaters and callables can be mixed, and stacks of one length can be stacked again.

    >>> import jaxcredit as jc
    >>> jc.stack([jc.bullet(0.03, 1), jc.bullet(0.05, 12)]).coupons.amounts.shape
    (2, 24)
    """
    given: list[Any] = list(items)
    if len(kinds := {type(item).__name__ for item in given}) != 1:
        raise InputError(f"stack takes one or more items of one kind; got {sorted(kinds)}")
    if isinstance(given[0], Instrument):
        if len(lengths := {jnp.shape(item.accrued) for item in given}) > 1:
            raise InputError(
                f"stacks must be of one length; got {sorted(lengths)}. Repeat a bond to fill a "
                "short one, and give it the price NaN"
            )
        unlike = list({str(jax.tree.map(jnp.shape, item)): item for item in given}.values())
        given = [item.padded_like(unlike) for item in given]
    return jax.tree.map(lambda *leaves: floats(namespace(leaves).stack(leaves)), *given)


def padded(values: Leaf, width: int, fill: Leaf = None) -> Leaf:
    """Return values with `width` places on their last axis, the new ones `fill` or the last."""
    xp = namespace(values, fill)
    values = xp.asarray(values)
    fill = values[..., -1:] if fill is None else xp.asarray(fill)
    more = xp.broadcast_to(fill, (*values.shape[:-1], width - values.shape[-1]))
    return xp.concatenate([values, more], axis=-1)
