"""Finding the bonds that trade above their calls, and raising those calls to their prices."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.errors import Remark
from jaxcredit.instruments.ageing import lapsing, strikes
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.above_call import excess_over_call
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.yields import z_spread
from jaxcredit.instruments.terms import Schedule
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.positions import Positions, unmarked
from jaxcredit.portfolio.rate_curves import RateCurves

RAISED = ("call_excess", "make_whole_cap")
"""The terms that follow from a bond's price, and not from its contract."""

# A bond that is about to be called can trade a little above its call, for its last coupons.
_DOUBTFUL_POINTS = 1.0


def may_be_above_call(held: Positions) -> Host:
    """Return which bonds are priced above the least that any of their calls can pay."""
    readable = unmarked(held.table)[held.rows]
    return np.asarray(readable & held.terms.has_yield & (held["price"] > _least_call_prices(held)))


def with_calls_raised(held: Positions, curves: RateCurves) -> Positions:
    """Give each bond the `call_excess` at which no call undercuts its price.

    For the same reason, the margin of a make-whole call is capped at the bond's own spread.
    """
    rows = np.flatnonzero(may_be_above_call(held) & (find(held, curves.keys) >= 0))
    if not rows.size:
        return held
    bonds = held.take(rows)
    bonds = replace(bonds, terms=bonds.terms.valued_at(None))
    notice = np.array([max(own.notice_days, 1) / 365 for own in bonds.terms.schedule])
    margins = np.array([own.make_whole_margin for own in bonds.terms.schedule], dtype=float)
    inputs = bonds["price"], curves.of(bonds), bonds.terms.coupon, notice
    over, spread = bonds.batch.map(_excess_and_spread, *inputs)

    excess, margin = np.zeros(len(held)), np.full(len(held), np.nan)
    open_call = strikes(bonds.terms, bonds.terms.settlement, "calls")
    over = np.fmax(over, np.where(lapsing(bonds.terms, "calls"), 0, bonds["price"] - open_call))
    excess[rows] = np.nan_to_num(np.minimum(over, bonds["price"] - _least_call_prices(bonds)))
    margin[rows] = np.where(spread < margins, spread, np.nan)
    _warn_of_raised_calls(held, excess, np.isfinite(margin))
    more = {**held.terms.more, "call_excess": excess, "make_whole_cap": margin}
    return replace(held, terms=replace(held.terms, more=more))


def _least_call_prices(held: Positions) -> Host:
    def least(own: Schedule) -> float:
        whole = [] if own.make_whole_margin is None else [FACE]
        return min([*whole, *(price for _, price in own.calls)], default=np.inf)

    prices, scheduled = np.full(len(held), np.inf), held.terms.scheduled
    prices[scheduled] = [least(own) for own in held.terms.schedule[scheduled]]
    return prices


def _excess_and_spread(
    bond: CashFlows, clean: Array, curve: Curve, coupon: Array, notice: Array
) -> tuple[Array, Array]:
    excess = excess_over_call(bond, clean, curve, coupon, notice)
    return excess, z_spread(bond, clean + bond.accrued, curve)


def _warn_of_raised_calls(held: Positions, excess: Host, above_make_whole: Host) -> None:
    far = excess > _DOUBTFUL_POINTS
    near = ((excess > 0) | above_make_whole) & ~far
    treated = "valued as if a call cost their own price"
    note = f"priced above their call, and are {treated}"
    held.table.warnings.extend(map(Remark, on_rows(held, near & held.sound, note)))
    note = f"priced over a point above their call, and are {treated}: check the call and the price"
    held.table.warnings.extend(doubt_rows("above_call", held, far & held.sound, note))
