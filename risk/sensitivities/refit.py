"""Greeks against quotes, per 100: derivatives of a price through the calibration of its curve.

A position's price depends on its curve, and `calibrate.jacobian` on how that follows the quotes.
"""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxcredit.calibrate.jacobian import Bump, Calibrated, along, jacobian
from jaxcredit.calibrate.rate_curves import NodeMoves
from jaxcredit.defaults import BASIS_POINT, RECOVERY_POINT
from jaxcredit.engine.batch import Batch
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import first_row, take
from jaxcredit.pricing.marks import Mark
from jaxcredit.pricing.measures import price
from jaxcredit.schemes import WithBasis

_AXES = ("rate", "spread", "recovery")
_BLOCK_QUOTES = 128
# The gammas take up to this many passes over the quotes, and the Jacobians cost about as much.
_PASSES = 8


class FirstOrder(NamedTuple):
    """A row for each position. The ladders have a column for each quote of the default-free curve.

    In `dv01_par` the credit curve is held, and in `dv01_refit` the credit quotes are.
    """

    dv01_par: Host
    dv01_refit: Host
    cs01_refit: Host
    recovery01_refit: Host


@dataclass(frozen=True)
class Refit:
    """Positions, the curves that value them, and the quotes that fix those curves.

    Attributes:
        batch, curve, marks: by position.
        market, calibrated, moves: by curve; `moves` are those of its zero rates with their quotes.
        terms, owner, quotes: by quote; `quotes` are what `calibrated` takes.
        priors: in a pool, the first two derivatives of each curve's prior in all the spreads.
    """

    batch: Batch
    curve: Host
    market: IssuerMarket
    calibrated: Calibrated
    moves: NodeMoves
    terms: Terms
    owner: Host
    quotes: tuple[Host, ...]
    marks: Mark | None = None
    priors: Host | None = None

    @functools.cached_property
    def gradient(self) -> tuple[Host, Host]:
        """Each price's slopes in the zero rates, and in its curve's row."""
        slopes = self.batch.map(
            _gradient, self.marks, *take((self.market, self._still), self.curve)
        )
        return slopes[:, : self._nodes], slopes[:, self._nodes :]

    def first_order(self) -> FirstOrder:
        """Return the first derivatives."""
        (rates, own), (by_rates, by_recovery, by_quote, _) = self.gradient, self._jacobian
        if self._held is not self.calibrated:
            by_recovery = self._slopes(self._held).recovery
        by_spread = np.zeros_like(by_recovery)
        np.add.at(by_spread, self.owner, by_quote)
        quoted = BASIS_POINT * take(self.moves.first, self.curve)
        return FirstOrder(
            np.vecmat(rates, quoted),
            np.vecmat(rates + np.vecmat(own, by_rates[self.curve]), quoted),
            BASIS_POINT * np.vecdot(own, by_spread[self.curve]),
            RECOVERY_POINT * np.vecdot(own, by_recovery[self.curve]),
        )

    def cs01(self, gradient: Host, quotes: Host) -> Host:
        """Return the change for 1 bp on each of some quotes, given a gradient in its curve."""
        return BASIS_POINT * np.vecdot(gradient, self._jacobian.spreads[quotes])

    def quote_ladder(self, sizes: Host) -> Host:
        """Return the change for 1 bp on each quote, of a book with so much of each position."""
        by_curve = np.zeros((len(self.calibrated.free), self.gradient[1].shape[1]))
        np.add.at(by_curve, self.curve, sizes[:, None] * self.gradient[1])
        return self.cs01(by_curve[self.owner], np.arange(len(self.owner)))

    def gammas(self) -> dict[str, Host]:
        """Return the second derivatives for parallel moves of rates, spreads and recovery.

        Each is one along a path; a cross term follows from the path that makes both moves. An
        implied recovery responds, except where recovery is itself being moved.
        """
        along = functools.cache(self._along)

        def gamma(*axes: str) -> Host:
            held = "recovery" in axes and self._held is not self.calibrated
            both = along(held, *axes)
            return both if len(axes) == 1 else (both - sum(along(held, a) for a in axes)) / 2

        terms = [*itertools.combinations(_AXES, 1), *itertools.combinations(_AXES, 2)]
        return {f"gamma_{'_'.join(axes)}_refit": gamma(*axes) for axes in terms}

    def _along(self, held: bool, *axes: str) -> Host:
        rate, spread, recovery = (np.full(len(self._still), float(a in axes)) for a in _AXES)
        first = rate[:, None] * BASIS_POINT * self.moves.first.sum(axis=2)
        second = rate[:, None] * BASIS_POINT**2 * self.moves.second
        bump = Bump(first, recovery * RECOVERY_POINT, spread * BASIS_POINT)
        bend = Bump(second, 0 * recovery, 0 * spread)
        if self.priors is not None:
            # Prices are held, so higher rates are tighter spreads.
            wider = BASIS_POINT * (spread - rate)[:, None]
            bump = bump._replace(prior=wider * self.priors[0])
            bend = bend._replace(prior=wider**2 * self.priors[1])
        paths = np.zeros((2, *self._still[:, self._nodes :].shape))
        paths[0, :, -2] = bump.recovery
        if self.owner.size:
            inputs = take((self._held if held else self.calibrated, bump, bend), self._quoted)
            found = self._quote_batch.apply(along, inputs, self.quotes, repeats=_PASSES)
            paths[:, self._quoted] = found[0]
        first, second = np.concatenate([np.stack([first, second]), paths], axis=2)[:, self.curve]
        curvature = self.batch.map(_curvature, self.marks, take(self.market, self.curve), first)
        return curvature + np.vecdot(np.hstack(self.gradient), second)

    @functools.cached_property
    def _jacobian(self) -> Bump:
        return self._slopes(self.calibrated)

    def _slopes(self, calibrated: Calibrated) -> Bump:
        """Return each curve's slopes in each part of a bump. Those in spreads are by quote."""
        rates, row = np.hsplit(self._still, [self._nodes])
        by_rates, by_recovery, by_quote = np.zeros((*row.shape, self._nodes)), 0 * row, row[:0]
        by_recovery[:, -2], by_prior = 1, None
        if self.owner.size:
            still = Bump(
                rates, row[:, 0], None, None if self.priors is None else 0 * self.priors[0]
            )
            inputs = take((calibrated, still), self._quoted)
            by_curve, by_quote = self._quote_batch.apply(
                jacobian, inputs, self.quotes, repeats=_PASSES
            )
            by_rates[self._quoted], by_recovery[self._quoted], _, by_prior = by_curve
        return Bump(by_rates, by_recovery, by_quote, by_prior)

    @functools.cached_property
    def _held(self) -> Calibrated:
        """The same curves, with any implied recovery held."""
        if not (free := self.calibrated.free)[:, -1].any():
            return self.calibrated
        return replace(self.calibrated, free=np.pad(free[:, :-1], ((0, 0), (0, 1))))

    @functools.cached_property
    def _quoted(self) -> Host:
        return np.unique(self.owner)

    @functools.cached_property
    def _quote_batch(self) -> Batch:
        return Batch.by_owner(self.terms, np.searchsorted(self._quoted, self.owner), _BLOCK_QUOTES)

    @property
    def _nodes(self) -> int:
        return self.moves.first.shape[1]

    @functools.cached_property
    def _still(self) -> Host:
        """No shift of each curve: its zero rates, its hazard steps, its recovery and its basis."""
        steps = first_row(self.market.model).ladder_shifts()[1].times.size
        return np.zeros((len(self.calibrated.free), self._nodes + steps + 2))


def _shifted_price(item: Instrument, mark: Mark | None, market: IssuerMarket, z: Array) -> Array:
    nodes = market.model.ladder_shifts()[0].times.size
    basis = z[-1] if isinstance(market.scheme, WithBasis) else None
    model, scheme = market.shifted(Shift(z[:nodes], z[nodes:-2], z[-2], basis))
    return price(item, model, mark.on(scheme) if mark else scheme)


def _gradient(item: Instrument, mark: Mark | None, market: IssuerMarket, still: Array) -> Array:
    return jax.grad(_shifted_price, argnums=3)(item, mark, market, still)


def _curvature(
    item: Instrument, mark: Mark | None, market: IssuerMarket, direction: Array
) -> Array:
    def slope(t: Array) -> Array:
        return jax.jvp(lambda t: _shifted_price(item, mark, market, t * direction), (t,), (1.0,))[1]

    return jax.jvp(slope, (0.0,), (1.0,))[1]
