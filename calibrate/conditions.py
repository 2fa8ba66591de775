"""The conditions F that fix a curve: CDS that are repriced, or a loss at its minimum."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.book import Book
from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.instruments.cashflows import Leaf
from jaxcredit.instruments.cds import CDS
from jaxcredit.instruments.terms import Terms
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import shared, take
from jaxcredit.pricing import Instrument, price
from jaxcredit.schemes import Scheme
from jaxcredit.yields import price_at_spread, z_spread

from .api import Optimum
from .families import Family
from .objective import noise_factor, penalty, robust_loss
from .quotes import survey
from .response import Fitted, Move, Response, slopes


class Shifted(Fitted):
    """Any model, whose unknowns are the steps of its hazard ladder."""

    model: Model
    scheme: Scheme

    def moved(self, move: Move) -> tuple[Model, Scheme]:
        rates, hazard = self.model.ladder_shifts()
        # A curve that is padded with its last node must move as one there.
        first = jnp.searchsorted(hazard.times, hazard.times, method="compare_all")
        steps = hazard.with_rates(move.x[first]) if self.model.has_hazard else None
        model = self.model.shifted(rates.with_rates(move.rates), steps)
        return model, self.scheme.with_recovery(self.scheme.recovery + move.x[-1])


class Solved(Fitted):
    """A member of a family, whose unknowns are those that calibration found."""

    x: Leaf
    rates: Curve
    family: Family
    scheme: Scheme

    def moved_rates(self, move: Move) -> Curve:
        """Return the default-free curve after the move."""
        shift = Intensity(self.rates, FlatCurve(0.0)).ladder_shifts()[0]
        return self.rates + shift.with_rates(move.rates)

    def moved(self, move: Move) -> tuple[Model, Scheme]:
        return self.family.at(self.x + move.x, self.moved_rates(move), self.scheme)


def moved_price(instrument: Instrument, move: Move, fitted: Fitted) -> Array:
    """Return the clean price after a move, whose quote is a change in a CDS's coupon."""
    if isinstance(instrument, CDS):
        instrument = instrument.with_coupon(instrument.coupon + move.quote)
    return price(instrument, *fitted.moved(move)) - instrument.accrued


def repricing(
    contracts: Terms, fit: Host, step: Host, fitted: Shifted, free: Host, nodes: int, order: int
) -> Response:
    """Return the response of curves on which each contract, by its `step`, keeps its upfront.

    `fitted` has a row for each fit, and its default-free curve has that many `nodes`.
    """
    book, mine, size = Book.from_terms(contracts), take(fitted, fit), free.shape[1]

    def derivatives(direction: Move) -> list[Move]:
        if not fit.size:
            return [direction, direction]
        return book.map(slopes(moved_price, order), direction, mine)

    def by_step(values: Host) -> Host:
        placed = np.zeros((len(free), size, *values.shape[1:]))
        placed[fit, step] = values
        return placed

    def bend(direction: Move) -> Host:
        direction = direction.rows(fit)
        return by_step(derivatives(direction)[1].dot(direction))

    first = derivatives(Move.still(len(fit), size, nodes))[0]
    by_quote = np.eye(size)[step] * first.quote[:, None]
    return Response(fit, free, by_step(first.x), by_step(first.rates), by_quote, bend)


def minimising(optimum: Optimum, nodes: int) -> tuple[Response, Solved]:
    """Return the response of curves that minimise their loss, and those curves, a row for each."""
    quotes, fits, family, scheme = optimum
    fitted = Solved(fits.x, take(quotes.rates, quotes.first), *shared((family, scheme)))
    bonds, (count, size) = quotes.bonds, fits.x.shape
    market = (
        bonds["price"],
        bonds["half_spread"],
        noise_factor(bonds.terms.cds, fits.noise_scale[quotes.fit]),
    )

    def derivatives(direction: Move) -> list[Move]:
        return bonds.book.map(
            slopes(_loss, 2), direction.rows(quotes.fit), take(fitted, quotes.fit), *market
        )

    def total(by_quote: Host) -> Host:
        sums = np.zeros((count, *by_quote.shape[1:]))
        np.add.at(sums, quotes.fit, by_quote)
        return sums

    # The Hessian is symmetric, so a move in each unknown also gives F's slope in rates and quotes.
    rows = [
        derivatives(Move.still(count, size, nodes)._replace(x=np.tile(unit, (count, 1))))[1]
        for unit in np.eye(size)
    ]
    by_x, by_rates, by_quote = (np.stack(part, axis=1) for part in zip(*rows, strict=True))
    response = Response(
        quotes.fit,
        fits.free,
        total(by_x) + penalty(family)[0],
        total(by_rates),
        by_quote,
        lambda direction: total(derivatives(direction)[2].x),
    )
    return response, fitted


def _loss(
    instrument: Instrument, move: Move, fitted: Solved, clean: Array, half: Array, scale: Array
) -> Array:
    """Return a quote's term of the loss, with its noise worked out afresh as a new fit would."""
    if isinstance(instrument, CDS):
        instrument = instrument.with_coupon(instrument.coupon + move.quote)
    else:
        spread = z_spread(instrument, clean + instrument.accrued, fitted.rates) + move.quote
        clean = price_at_spread(instrument, spread, fitted.rates) - instrument.accrued
    dirty, _, noise = survey(instrument, clean, half, fitted.moved_rates(move))
    error = price(instrument, *fitted.moved(move)) - dirty
    return robust_loss(instrument, error / (scale * noise))
