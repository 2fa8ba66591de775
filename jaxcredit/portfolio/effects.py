"""The part of a bond's spread that the market pays for its coupon, size, age and maturity.

It is no default risk, so it stays out of the hazard curve. A pooled fit finds it, and keeps it in
the credit table, as each curve's

    effect_scale × Σ effect × feature,

where the features are a bond's distances from the market's usual bond.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from jaxcredit.calibrate.pooling.effects import BOND_EFFECTS, EFFECTS, MATURITIES, Effects
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.positions import Positions

USUAL = ["usual_coupon", "usual_age", "usual_amount", "usual_holding", "size_deviation"]
"""Format 2 has `usual_holding`. A fit leaves it blank, since a holding is no measure of size."""

COLUMNS = ["effect_scale", *USUAL, *EFFECTS]

AMOUNTS = {"amount_issued": 1, "amount_issued_m": 1e6, "amount_outstanding": 1}
AMOUNTS |= {"amount_outstanding_m": 1e6, "amt_outstanding": 1, "amt_issued": 1, "issue_size": 1}
_LEAST_SIZE_DEVIATION = 0.5
_FARTHEST, _IMPLAUSIBLE = 3.0, 4.5


class Traits(NamedTuple):
    """Each bond's coupon, years left, age in years and amount issued; NaN if unknown."""

    coupon: Host
    years: Host
    age: Host
    amount: Host

    @classmethod
    def of(cls, held: Positions) -> Self:
        """Read them. A CDS has no traits."""
        terms, table = held.terms, held.table
        amounts = (unit * _amounts(held, name) for name, unit in AMOUNTS.items() if name in table)
        amount = np.fmax.reduce([np.full(len(table), np.nan), *amounts])[held.rows]
        age = ((terms.date - terms.accrual_start) / np.timedelta64(365, "D")).clip(0)
        coupon = np.where(terms.floats & ~(terms.float_from > terms.date), np.nan, terms.coupon)
        found = np.array([coupon, held["years"], age, np.where(amount > 0, amount, np.nan)])
        return cls(*np.where(terms.has_yield, found, np.nan))

    def usual(self) -> dict[str, float]:
        """Return the `USUAL` bond among these."""
        log_sizes = np.log(self.amount)
        deviation = np.sqrt(_mean((log_sizes - _mean(log_sizes)) ** 2))
        return {
            "usual_coupon": _mean(self.coupon),
            "usual_age": np.expm1(_mean(np.log1p(self.age))),
            "usual_amount": np.exp(_mean(log_sizes)),
            "usual_holding": np.nan,
            "size_deviation": np.fmax(deviation, _LEAST_SIZE_DEVIATION),
        }

    def features(self, usual: pl.DataFrame) -> Host:
        """Return a column for each of `EFFECTS`, given a `usual` bond for each row or for all.

        What is unknown counts as usual. So does a size that must be in some other unit.
        """
        coupon = (100 * (self.coupon - usual["usual_coupon"].to_numpy())).clip(-5, 5)
        # A premium or discount, as a share of the price: it is what recovery on face turns on.
        premium = (coupon * -np.expm1(-0.05 * self.years) / 5).clip(-0.6)
        long_coupon = 10 * premium / (1 + premium)
        size = self.size(usual)
        size = np.where(np.abs(size) > _IMPLAUSIBLE, 0, size.clip(-_FARTHEST, _FARTHEST))
        age = np.log1p(self.age) - np.log1p(usual["usual_age"].to_numpy())
        features = maturity_features(self.years)
        features[:, : len(BOND_EFFECTS)] = np.column_stack([coupon, long_coupon, size, age])
        return np.nan_to_num(features)

    def size(self, usual: pl.DataFrame) -> Host:
        """Return how many deviations each bond's log size is above the usual one."""
        amount, deviation = usual["usual_amount", "size_deviation"].to_numpy().T
        return np.asarray(np.log(self.amount / amount) / deviation)

    def spreads(self, effects: pl.DataFrame) -> Host:
        """Return each bond's own spread, as a decimal, from its curve's row of `COLUMNS`."""
        stored = (np.nan_to_num(effects[k].to_numpy()) for k in ("effect_scale", EFFECTS))
        return Effects(*stored).spreads(self.features(effects))


def maturity_features(years: Host) -> Host:
    """Return the features of bonds of these maturities that are otherwise usual."""
    weights = [np.interp(years, MATURITIES, unit) for unit in np.eye(len(MATURITIES))]
    return np.pad(np.column_stack(weights), ((0, 0), (len(BOND_EFFECTS), 0)))


def band_at(table: pl.DataFrame, curve: Host, years: Host) -> Host:
    """Return each bond's band, or NaN, from a sorted table of `curve`, `years` and `band`.

    A band is half of the 90% interval of a bond's asinh(spread / 100 bp).
    """
    curves, tenors, bands = (column.to_numpy() for column in table)
    first, last = (np.searchsorted(curves, curve, side) for side in ("left", "right"))
    if not (known := last > first).any():
        return np.full(len(curve), np.nan)
    years = years.clip(tenors[first * known], tenors[last - 1])
    # The curves lie end to end on one axis.
    found = np.interp(10 * curve + np.log1p(years), 10 * curves + np.log1p(tenors), bands)
    return np.where(known, found, np.nan)


def size_warnings(held: Positions, effects: pl.DataFrame) -> Iterator[str]:
    """Yield what a user should know of the sizes that stored effects are applied to."""
    odd = np.abs(Traits.of(held).size(effects)) > _IMPLAUSIBLE
    note = "far in amount from every bond that was fitted, and get no effect of size"
    yield from on_rows(held, odd, f"{note}: check the unit")
    if effects["usual_holding"].is_not_null().any():
        cause = "the credit table was fitted with holdings taken for issue sizes"
        yield f"{cause}: that effect is dropped, but it bent the curves too, so calibrate again"


def _amounts(held: Positions, column: str) -> Host:
    found = held.table.figures(column)
    unread = (np.isnan(found) & ~held.table.blank(column))[held.rows]
    note = f"taken to be of the usual size, since their {column} is no number"
    held.table.warnings.extend(doubt_rows("unread_cells", held, unread, note))
    return found


def _mean(values: Host) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if known.size else np.nan
