"""How fitted curves respond to their quotes, as derivatives of a refit.

A curve's unknowns satisfy some conditions: each CDS is repriced, or the gradient of the loss
vanishes. `refit` gives the curve after a bump, and is differentiated implicitly, with the exact
Hessian, so residuals are allowed for. An unknown that rests on a bound stays there.

A curve is given as a row: each step of its hazard, then its recovery, then its basis.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.calibrate.noise import quote_weights
from jaxcredit.calibrate.objective import Problem
from jaxcredit.calibrate.pooling.fits import PooledProblem, Prior
from jaxcredit.calibrate.stages import Fits, Setting, quote_problem
from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.engine.kernels import Block
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.issuer_market import IssuerMarket, Shift
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.autodiff import by_gradient
from jaxcredit.numerics.batched import over_rows, take
from jaxcredit.numerics.roots import inverse_jacobians, known_roots
from jaxcredit.pricing.measures import price
from jaxcredit.schemes import NoLoss


class Bump(NamedTuple):
    """A move in each curve's zero rates and held recovery, and in each quote's spread.

    A pooled curve also has one in the mean of its `prior`.
    """

    rates: Any
    recovery: Any
    spreads: Any
    prior: Any = None


class Calibrated(eqx.Module):
    """Curves, a row for each, whose `free` unknowns are fixed by the quotes that they own."""

    free: Any

    @abc.abstractmethod
    def refit(self, block: Block, quotes: tuple[Array, ...], bump: Bump, order: int) -> Array:
        """Return each curve after a bump of zero, with its derivatives up to `order`."""


class Repriced(Calibrated):
    """Any market, whose hazard steps each keep one CDS at its upfront. A quote names its step."""

    market: IssuerMarket

    def refit(self, block: Block, quotes: tuple[Array, ...], bump: Bump, order: int) -> Array:
        (step,), (count, steps) = quotes, self.free[:, :-1].shape
        market, nodes = take(self.market, block.owner), bump.rates.shape[1]

        @by_gradient
        def upfront(moves: Array, contract: Instrument, market: IssuerMarket) -> Array:
            contract = kind_of(contract).bumped(contract, moves[0], FlatCurve(0.0), moves[-1])[0]
            shift = Shift(moves[:nodes], moves[nodes:-2], moves[-2])
            return price(contract, *market.shifted(shift)) - contract.accrued

        def conditions(bump: Bump, x: Array) -> Array:
            moves = jnp.column_stack([bump.rates, x, bump.recovery])[block.owner]
            moves = jnp.column_stack([moves, bump.spreads])
            paid = block.map(lambda contract, z, own: upfront(z, contract, own), moves, market)
            by_step = block.total(paid[:, None] * (step[:, None] == jnp.arange(steps)[None]), count)
            return jnp.where(self.free[:, :-1], by_step, x)

        x, still = jnp.zeros((count, steps)), jax.lax.stop_gradient(bump)
        inverse = inverse_jacobians(lambda x: conditions(still, x), x)
        x = known_roots(lambda x: conditions(bump, x), x, inverse, order)
        return jnp.column_stack([x, bump.recovery, jnp.zeros(count)])


class Minimised(Calibrated):
    """Hazard curves at the minimum of their loss. A quote is a price and half a bid-ask."""

    fits: Fits
    setting: Setting

    def refit(self, block: Block, quotes: tuple[Array, ...], bump: Bump, order: int) -> Array:
        def quoted(
            quote: Instrument, clean: Array, half: Array, by: Array, old: Curve, new: Curve
        ) -> Any:
            quote, dirty = kind_of(quote).bumped(quote, clean + quote.accrued, old, by)
            return quote, quote_weights(quote, dirty - quote.accrued, half, new)

        def curve(x: Array, rates: Curve, family: Any, scheme: Any) -> Array:
            model, scheme = family.at(x, rates, scheme)
            return jnp.hstack([model.hazard.rates, x[-1], getattr(scheme, "basis", 0.0)])

        setting = self.setting._replace(rates=over_rows(_shifted, (self.setting.rates, bump.rates)))
        rates = take((self.setting.rates, setting.rates), block.owner)
        block, (dirty, _, noise) = block.remade(quoted, *quotes[:2], bump.spreads, *rates)
        problem = self.problem(block, setting, bump, dirty, noise, *quotes[2:])
        x = problem.implicit(self.fits.x.at[:, -1].add(bump.recovery), self.free, order)
        return over_rows(curve, (x, *self.setting[:3]))

    def problem(self, block: Block, setting: Setting, bump: Bump, *quotes: Array) -> Problem:
        """Return the loss on dirty prices, with the noise that a new fit would work out."""
        problem = quote_problem(block, len(self.free), setting, *quotes)
        return problem.rescaled(self.fits.noise_scale)


class Pooled(Minimised):
    """Curves of a pool. A quote also has the noise and the own spread that it was fitted with."""

    prior: Prior

    def problem(self, block: Block, setting: Setting, bump: Bump, *quotes: Array) -> Problem:
        prior = self.prior._replace(mean=self.prior.mean.at[:, :-1].add(bump.prior))
        return PooledProblem.of(block, setting, prior, quotes[0], *quotes[2:])


def _shifted(rates: Curve, moves: Array) -> Curve:
    model: Any = (
        IssuerMarket(Intensity(rates, FlatCurve(0.0)), NoLoss()).shifted(Shift(moves)).model
    )
    return model.rates


def jacobian(block: Block, curves: Calibrated, still: Bump, *quotes: Array) -> tuple[Bump, Array]:
    """Return each curve's slopes in each part of a bump of zero, then in each quote's spread."""
    still = still._replace(spreads=jnp.zeros(len(block.live)))
    found, pull = jax.vjp(lambda bump: curves.refit(block, quotes, bump, 1), still)
    units = jnp.eye(found.shape[1])
    (slopes,) = jax.vmap(lambda unit: pull(jnp.broadcast_to(unit, found.shape)), out_axes=1)(units)
    return slopes._replace(spreads=None), slopes.spreads


def along(
    block: Block, curves: Calibrated, first: Bump, second: Bump, *quotes: Array
) -> tuple[tuple[Array, Array], None]:
    """Return each curve's first two derivatives along a path of bumps that has these two.

    They are by curve, spreads too.
    """

    def refit(t: Array) -> Array:
        bump = jax.tree.map(lambda one, two: t * one + t**2 / 2 * two, first, second)
        return curves.refit(block, quotes, bump._replace(spreads=bump.spreads[block.owner]), 2)

    def slope(t: Array) -> Array:
        return jax.jvp(refit, (t,), (jnp.ones(()),))[1]

    return jax.jvp(slope, (jnp.zeros(()),), (jnp.ones(()),)), None
