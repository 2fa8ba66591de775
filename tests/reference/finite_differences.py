"""Calls and puts by explicit finite differences with daily steps, in NumPy.

It shares nothing with the lattice. The grid is fixed in the rate and the hazard, each scheme enters
by its own equation, and the bond is built from its coupon dates.
"""

import datetime
import itertools
from dataclasses import dataclass, field

import numpy as np

DAY = 1 / 365
TODAY = datetime.date(2024, 1, 10)


@dataclass
class Bond:
    """Coupons accrue ACT/365F. Rights are prices by day."""

    coupon: float
    dates: list
    calls: dict = field(default_factory=dict)
    puts: dict = field(default_factory=dict)
    repayments: dict = field(default_factory=dict)
    make_whole: float | None = None
    floats_from: datetime.date = datetime.date.max
    margin: float = 0.0


def from_then_on(prices, until):
    """Return an American right as a price for each day after 30 days of notice."""
    days = (TODAY + datetime.timedelta(n) for n in range(30, (until - TODAY).days))
    open_days = [day for day in days if day >= min(prices)]
    return {day: prices[max(start for start in prices if start <= day)] for day in open_days}


def coupon_dates(maturity, months=6):
    """Return the dates from the last one before today."""
    dates = [maturity]
    while dates[0] > TODAY:
        month = dates[0].year * 12 + dates[0].month - 1 - months
        dates.insert(0, maturity.replace(month // 12, month % 12 + 1))
    return dates


def _paid(day):
    return (day - TODAY).days


class Grid:
    """Two independent factors that revert at `a`. `forward` and `hazard` are functions of time."""

    def __init__(
        self, years, forward, hazard, vol, a=0.03, lognormal=False, eta=0, rho=0, nodes=161
    ):
        deviation = np.sqrt(-np.expm1(-2 * a * years) / (2 * a) if a else years)
        u, cell = np.linspace(-5.5 * deviation, 5 * deviation, nodes, retstep=True)
        assert cell**2 > DAY
        self.up, self.down = (DAY / 2 * (1 / cell**2 + s * a * u / cell) for s in (-1, 1))
        self.up[-1] = self.down[0] = 0
        self.axes = (0, 1) if eta else (0,)
        # Quadratic weights about zero have no variance.
        start, near = np.zeros(nodes), np.abs(u).argmin() + np.arange(-1, 2)
        start[near] = np.linalg.solve(np.vander(u[near], increasing=True).T, [1, 0, 0])
        self.start = np.outer(start, start if eta else 1)
        x = vol * u[:, None]
        y = np.exp(eta * (rho * u[:, None] + np.sqrt(1 - rho**2) * u[None])) if eta else 1 + 0 * x

        safe, risky, self.rates, self.levels, self.y = start[:, None], self.start, [], [], y
        for t in (np.arange(round(365 * years) + 5) + 0.5) * DAY:
            shape = np.exp(x) if lognormal else x
            mean = np.sum(safe * shape) / safe.sum()
            r = shape * forward(t) / mean if lognormal else shape + forward(t) - mean
            level = (forward(t) + hazard(t) - np.sum(risky * r) / risky.sum()) * risky.sum()
            level /= np.sum(risky * y)
            safe = self.forward(safe * np.exp(-r * DAY), (0,))
            risky = self.forward(risky * np.exp(-(r + level * y) * DAY), self.axes)
            self.rates.append(r)
            self.levels.append(level)

    def forward(self, masses, axes):
        for axis in axes:
            m = np.swapaxes(masses, 0, axis)
            up, down = self.up[:, None] * m, self.down[:, None] * m
            masses = np.swapaxes(m - up - down + np.roll(up, 1, 0) + np.roll(down, -1, 0), 0, axis)
        return masses

    def back(self, values, axes):
        for axis in axes:
            v = np.swapaxes(values, 0, axis)
            up, down = np.roll(v, -1, 0) - v, np.roll(v, 1, 0) - v
            values = np.swapaxes(v + self.up[:, None] * up + self.down[:, None] * down, 0, axis)
        return values

    def option_value(self, bond, scheme="face_value", recovery=0.0):
        """Under market_value, the grid's hazard must be the loss rate."""
        return self.price(bond, scheme, recovery, False) - self.price(bond, scheme, recovery, True)

    def price(self, bond, scheme, recovery, exercised):
        """A floating coupon is earned daily at the short rate, and lost by an early default."""
        last, periods = _paid(bond.dates[-1]), list(itertools.pairwise(bond.dates))
        first_call = min(bond.calls, default=bond.dates[-1])
        value = 0 * self.start
        promised = principal = whole = 0 * self.start[:, :1]
        for n in range(last, 0, -1):
            day = TODAY + datetime.timedelta(n)
            start, end = next(p for p in periods if _paid(p[1]) >= n)
            face = 100 * (1 - sum(s for d, s in bond.repayments.items() if d <= start))
            fixed = bond.coupon * (start < bond.floats_from)
            due = _paid(end) == n
            coupon = due * fixed * face * (end - start).days * DAY
            repaid = due * (face if n == last else 100 * bond.repayments.get(end, 0))
            accrued = (not due) * fixed * face * (day - start).days * DAY
            left = (face - repaid) / 100
            if n == _paid(first_call):
                whole = 0 * whole + bond.calls.get(first_call, 100) * left + accrued
            if exercised:
                if bond.make_whole is not None and n >= 30 and day < first_call:
                    value = np.minimum(value, np.maximum(whole, 100 * left + accrued))
                value = np.minimum(value, bond.calls.get(day, 1e9) * left + accrued)
                value = np.maximum(value, bond.puts.get(day, -1e9) * left + accrued)
            r, h = self.rates[n - 1], self.levels[n - 1] * self.y
            promised = np.exp(-r * DAY) * self.back(promised + coupon + repaid, (0,))
            principal = np.exp(-r * DAY) * self.back(principal + repaid, (0,))
            whole = self.back(whole + coupon + repaid, (0,))
            whole = whole * np.exp(-(r + (bond.make_whole or 0)) * DAY)
            claims = {"face_value": face, "treasury": promised, "discounted_face": principal}
            income = h * recovery * claims.get(scheme, 0)
            wait = (_paid(end) - n + 0.5) * DAY
            interest = (start >= bond.floats_from) * face * (r + bond.margin * np.exp(-r * wait))
            lost = -np.expm1(-h * wait) * (1 - recovery * (scheme == "treasury"))
            income = income + interest * (1 - lost)
            promised = promised + interest * DAY
            value = self.back(value + coupon + repaid, self.axes)
            value = np.exp(-(r + h) * DAY) * value + income * DAY
        return np.sum(self.start * value)
