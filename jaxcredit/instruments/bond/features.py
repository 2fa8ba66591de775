"""What a schedule adds to a bullet: coupon steps and repayments, for many bonds at once."""

from collections.abc import Iterator

import numpy as np

from jaxcredit.dates.arithmetic import DAY
from jaxcredit.instruments.bond.periods import SLACK, Periods, count_periods, periods_of
from jaxcredit.instruments.terms import Events, Terms
from jaxcredit.numerics.arrays import Host


def rates_and_face(terms: Terms, periods: Periods) -> tuple[Host, Host]:
    """Return each period's coupon rate, and the share of today's face that is outstanding in it."""
    rates, face = terms.coupon[:, None], np.ones((len(terms), 1))
    if not (scheduled := np.flatnonzero(terms.scheduled)).size:
        return rates, face
    rates, face = (np.repeat(a, periods.starts.shape[1], axis=1) for a in (rates, face))
    for row in scheduled:
        starts, schedule = periods.starts[row] + SLACK, terms.schedule[row]
        days, levels = _columns(schedule.steps)
        rates[row] = np.append(terms.coupon[row], levels)[np.searchsorted(days, starts, "right")]
        days, shares = _columns(schedule.repayments)
        left = 1 - np.append(0, np.cumsum(shares))[np.searchsorted(days, starts, "right")]
        face[row] = np.maximum(left, 0) / left[0]
    return rates, face


def schedule_errors(terms: Terms) -> Iterator[tuple[Host, str, str]]:
    """Yield, as `Terms.errors` does, the bonds whose schedules do not fit their other terms."""
    off, late, excess, repaid = np.zeros((4, len(terms)), dtype=bool)
    rows = np.flatnonzero(terms.scheduled)
    for part in np.split(rows, np.arange(256, len(rows), 256)) if rows.size else []:
        periods = periods_of(terms[part], count_periods(terms[part]).max())
        for row, starts, ends in zip(part, periods.starts, periods.ends, strict=True):
            schedule = terms.schedule[row]
            days, shares = _columns(schedule.repayments)
            changes = np.append(days, _columns(schedule.steps)[0])
            gaps = np.abs(changes[changes > starts[0] + SLACK, None] - ends)
            off[row] = (gaps > SLACK).all(axis=1).any()
            exercised = _columns(schedule.calls + schedule.puts)[0]
            late[row] = (np.append(changes, exercised) > ends[-1] + SLACK).any()
            excess[row] = shares.sum() > 1 + 1e-3
            repaid[row] = shares[days <= starts[0] + SLACK].sum() > 1 - 1e-3
    yield late, "id", "has a date in its schedule that is after its maturity"
    yield off, "id", "has a coupon step or a repayment that is not on a coupon date"
    yield excess, "id", "has repayments that add up to over 100% of its original face"
    yield repaid, "id", "has been repaid in full, by its schedule"


def _columns(events: Events) -> tuple[Host, Host]:
    return np.array([day for day, _ in events], DAY), np.array([size for _, size in events], float)
