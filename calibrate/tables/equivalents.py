"""Quotes that need no lattice, for the twenty fits of a comparison."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.dates import arithmetic
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.option_adjusted import at_spread, oas
from jaxcredit.instruments.bond.value import expected
from jaxcredit.instruments.bond.yields import price_at_spread
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.positions import Positions

# A payment can be a few days after its date.
_SLACK_YEARS = 0.02


def without_options(bonds: Positions, rates: Curve) -> Positions:
    """Replace each bond that has options by one that has none, and ends on its worst date.

    The new one is priced at the old one's option-adjusted spread, which favours no scheme.
    """
    if not (optional := bonds.terms.optional).any():
        return bonds
    spreads, years = bonds.batch.map(_spread_and_end, bonds["price"], rates)
    optional = optional & np.isfinite(spreads)
    early = np.where(optional, bonds.terms.years_to_maturity - years, 0)
    ended = replace(bonds, terms=_ended(bonds.terms, early, optional))
    prices = np.where(optional, ended.batch.map(_clean_price, spreads, rates), bonds["price"])
    return replace(ended, frame=bonds.frame.with_columns(price=prices))


def as_bullets(terms: Terms) -> Terms:
    """Return the same bonds with no calls or puts."""
    return _ended(terms, np.zeros(len(terms)), np.ones(len(terms), dtype=bool))


def _spread_and_end(bond: CashFlows, clean: Array, rates: Curve) -> tuple[Array, Array]:
    spread = oas(bond, clean + bond.accrued, rates)
    return spread, expected(bond, *at_spread(rates, spread)).maturity


def _clean_price(bond: CashFlows, spread: Array, rates: Curve) -> Array:
    return price_at_spread(bond, spread, rates) - bond.accrued


def _ended(terms: Terms, early: Host, rows: Host) -> Terms:
    """Return those bonds with no options, and shorter by the whole periods in `early` years."""
    periods = np.floor((early + _SLACK_YEARS) * terms.frequency)
    end = arithmetic.add_months(terms.maturity, -(periods * 12 / terms.frequency).astype(int))
    shorter = rows & (periods > 0) & (end > terms.settlement)
    fixed, schedules = shorter & (terms.float_from >= end), terms.schedule.copy()
    schedules[rows] = [replace(schedule, calls=()) for schedule in schedules[rows]]
    return replace(
        terms.valued_at(None),
        schedule=schedules,
        maturity=np.where(shorter, end, terms.maturity),
        first_coupon=np.where(shorter & (terms.first_coupon > end), end, terms.first_coupon),
        penultimate_coupon=np.where(shorter, arithmetic.NO_DATE, terms.penultimate_coupon),
        float_from=np.where(fixed, arithmetic.NO_DATE, terms.float_from),
        margin=np.where(fixed, np.nan, terms.margin),
        reset_years=np.where(fixed, np.nan, terms.reset_years),
    )
