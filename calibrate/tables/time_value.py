"""Quotes that need no lattice, for the twenty fits of a comparison."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.dates.arithmetic import ONE_DAY
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.portfolio.positions import Positions
from jaxcredit.pricing.bond import BondPricer
from jaxcredit.pricing.measures import price
from jaxcredit.pricing.option_adjusted import at_spread, oas


def without_time_value(bonds: Positions, rates: Curve) -> Positions:
    """Return each bond with only its worst call, at its price plus its options' time value.

    Both are taken at its option-adjusted spread, so they favour no scheme.
    """
    if not (optional := bonds.terms.optional).any():
        return bonds
    prices, years = bonds.batch.map(_to_worst, bonds["price"], rates)
    ends, schedules = (
        bonds.terms.date + np.rint(365 * years).astype(int) * ONE_DAY,
        bonds.terms.schedule.copy(),
    )
    for row in np.flatnonzero(optional):
        end, schedule = ends[row].item(), schedules[row]
        strikes = [
            strike for day, strike in schedule.calls if day <= end < bonds.terms.maturity[row]
        ]
        calls = tuple((end, strike) for strike in strikes[-1:])
        schedules[row] = replace(schedule, calls=calls, listed_only=True, notice_days=0)
    frame = bonds.frame.with_columns(price=np.where(optional, prices, bonds["price"]))
    return replace(
        bonds, frame=frame, terms=replace(bonds.terms.valued_at(None), schedule=schedules)
    )


def _to_worst(bond: CashFlows, clean: Array, rates: Curve) -> tuple[Array, Array]:
    market = at_spread(rates, oas(bond, clean + bond.accrued, rates))
    ended = BondPricer().expected(bond, *market)
    return price(ended, *market) - bond.accrued, ended.maturity
