"""A credit default swap as arrays, and the standard contract's dates for many at once.

Protection runs from the end of the trade date (step-in, at T+1) to the end of the maturity date.
A date's time is that of its end, so a period that accrues from day a up to day b covers
(a - 1, b - 1]. Periods beyond a contract's last are empty ones at its maturity.
"""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxcredit.dates import arithmetic
from jaxcredit.dates.arithmetic import ONE_DAY, Cycle, curve_time
from jaxcredit.dates.calendars import adjust
from jaxcredit.instruments.base import FACE, Instrument, Leaf, padded
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host

CASH_SETTLEMENT_DAYS = 3
SEMI_ANNUAL_ROLL_SINCE = np.datetime64("2015-12-20")
# The 20th of March, June, September and December.
_QUARTERS = Cycle(anchor=np.array(2), step=np.array(3), day_of_month=np.array(20))


class CDS(Instrument):
    """Protection bought on 100 of notional, in ACT/365F years from the trade date.

    `cds` builds one from its terms.

    Attributes:
        starts, ends: each period covers a default in (start, end].
        accrual_starts: the time from which premium is owed on a default in each period.
        accruals: each period's premium per unit of coupon and notional (ACT/360 years).
        payments: when each premium is paid.
        coupon: the premium rate, as a decimal.
        accrued_years: the part of the first premium that the seller rebates, per unit.
        settlement: when the upfront amount and the rebate are paid.

    >>> import jaxcredit as jc
    >>> contract = jc.cds(0.01, 5, date="2024-04-19")
    >>> print(f"{contract.maturity:.2f} years, accrued {contract.accrued:.3f}")
    5.17 years, accrued -0.086
    """

    starts: Float[Leaf, " periods"]
    ends: Float[Leaf, " periods"]
    accrual_starts: Float[Leaf, " periods"]
    accruals: Float[Leaf, " periods"]
    payments: Float[Leaf, " periods"]
    coupon: Float[Leaf, ""]
    accrued_years: Float[Leaf, ""]
    settlement: Float[Leaf, ""]

    @property
    def accrued(self) -> Leaf:
        """The dirty value less the clean one, per 100: negative, since the buyer owes it."""
        return -FACE * self.coupon * self.accrued_years

    @property
    def maturity(self) -> Leaf:
        return self.ends[..., -1]

    def padded_like(self, others: Sequence["CDS"]) -> "CDS":
        width = max(contract.ends.shape[-1] for contract in others)
        ends = padded(self.ends, width)
        return dataclasses.replace(
            self,
            starts=padded(self.starts, width, ends[..., -1:]),
            ends=ends,
            accrual_starts=padded(self.accrual_starts, width, ends[..., -1:]),
            accruals=padded(self.accruals, width, 0.0),
            payments=padded(self.payments, width),
        )

    def at_par_spread(self, spread: Leaf) -> "CDS":
        return self.with_coupon(jnp.where(jnp.isnan(spread), self.coupon, spread))

    def with_coupon(self, coupon: Leaf) -> "CDS":
        """Return the same dates with another premium rate."""
        return dataclasses.replace(self, coupon=coupon)


def standard_maturity(trade: Host, months: Host) -> Host:
    """Return the maturity of a contract of that tenor, a whole number of quarters.

    It rolls on 20 March and 20 September; before 20 December 2015 it rolled every quarter.
    """
    start = np.where(trade >= SEMI_ANNUAL_ROLL_SINCE, latest_roll(trade), trade)
    return _QUARTERS.date(_QUARTERS.index(start) + 1 + months // 3)


def latest_roll(dates: Host) -> Host:
    """Return the last 20 March or 20 September that is on or before each date."""
    quarter = _QUARTERS.index(dates)
    return _QUARTERS.date(quarter - quarter % 2)


def count_premiums(terms: Terms) -> Host:
    """Return the number of premium periods that each contract has left."""
    return _QUARTERS.index(terms.maturity - ONE_DAY) - _current_quarter(terms) + 1


def premium_schedule(terms: Terms, width: int) -> CDS:
    """Return the contracts, stacked, each padded to `width` periods."""
    trade, maturity = terms.date[:, None], terms.maturity[:, None]
    period, count = np.arange(width + 1), count_premiums(terms)[:, None]
    regular = adjust(_QUARTERS.date(_current_quarter(terms)[:, None] + period), terms.calendar)
    # The last period includes the maturity date itself.
    edges = np.where(period < count, np.minimum(regular, maturity + ONE_DAY), maturity + ONE_DAY)
    times = curve_time(trade, edges - ONE_DAY)
    paid = np.where(period < count, regular, adjust(maturity, terms.calendar))
    return CDS(
        starts=np.maximum(times[:, :-1], 0),
        ends=times[:, 1:],
        # A default falls, on average, half a day before the end of its day, which accrues in full.
        accrual_starts=times[:, :-1] - 0.5 / 365,
        accruals=arithmetic.days(edges[:, :-1], edges[:, 1:]) / 360,
        payments=curve_time(trade, paid[:, 1:]),
        coupon=terms.coupon,
        accrued_years=arithmetic.days(edges[:, 0], terms.date + ONE_DAY) / 360,
        settlement=curve_time(terms.date, terms.settlement),
    )


def _current_quarter(terms: Terms) -> Host:
    """Return the quarter of the last premium date that is on or before step-in."""
    step_in = terms.date + ONE_DAY
    quarter = _QUARTERS.index(np.minimum(step_in, terms.maturity - ONE_DAY))
    return np.asarray(quarter - (adjust(_QUARTERS.date(quarter), terms.calendar) > step_in))
