"""The default-free curve: a flat rate, a table of zero or par yields, or fitted parameters."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import jax
import numpy as np
import polars as pl

from jaxcredit.book import shared, take
from jaxcredit.curves.base import Curve
from jaxcredit.curves.bootstrap import bootstrap
from jaxcredit.curves.interpolated import (
    CubicSplineCurve,
    FlatForwardCurve,
    InterpolatedCurve,
    LinearZeroCurve,
)
from jaxcredit.curves.parametric import FlatCurve, NelsonSiegelCurve, SvenssonCurve
from jaxcredit.errors import InputError
from jaxcredit.instruments.terms import MAX_YEARS
from jaxcredit.io.bonds import Bonds
from jaxcredit.io.lookup import distinct, find, reject_unserved
from jaxcredit.io.source import Source
from jaxcredit.io.table import Table
from jaxcredit.numerics.arrays import Host, floats

CurveSource: TypeAlias = Source | Curve

INTERPOLATIONS: dict[str, type[InterpolatedCurve]] = {
    "flat_forward": FlatForwardCurve,
    "linear_zero": LinearZeroCurve,
    "cubic_spline": CubicSplineCurve,
}
_NUMBER = r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)"
_TREASURY = re.compile(r"[1-9][\d.]*_(mo|month|yr)")
_UNITS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0, "": 1.0}
_TENOR = re.compile(_NUMBER + r"[\s_]*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?|)")


@dataclass(frozen=True)
class Curves:
    """Curves by `date` and `currency`. `build` stacks those at the given rows of `keys`."""

    name: str
    keys: pl.DataFrame
    build: Callable[[Host], Curve]
    tiny: bool = False

    def covered(self, bonds: Bonds) -> Bonds:
        """Leave out the bonds that have no curve."""
        reject_unserved(bonds, self.keys, self.name)
        return bonds.usable()

    def doubts(self, bonds: Bonds) -> Iterator[str]:
        """Yield a warning if the units look wrong, or bonds in several currencies share a curve."""
        if self.tiny:
            yield f"every rate in {self.name} is under 0.2: write 4 for a rate of 4%"
        currencies = bonds.frame["currency"].drop_nulls().unique().sort()
        if len(currencies) > 1 and self.keys["currency"].has_nulls():
            yield (
                f"bonds in {', '.join(currencies)} share a curve that names no currency: "
                "give the curve table a currency column"
            )

    def of(self, bonds: Bonds) -> Curve:
        """Return each bond's curve, stacked."""
        needed, which = np.unique(find(bonds, self.keys), return_inverse=True)
        return take(jax.device_get(self.build(needed)), which)


def read_curves(source: CurveSource, interpolation: str = "flat_forward") -> Curves:
    """Read a curve in any of its forms. `interpolation` joins the tenors of a table."""
    if interpolation not in INTERPOLATIONS:
        raise InputError(
            f"interpolation {interpolation!r} is not one of {', '.join(INTERPOLATIONS)}"
        )
    if isinstance(source, str | int | float) and not os.path.isfile(str(source)):  # noqa: PTH113
        source = _flat_curve(str(source)) or source
    if isinstance(source, Curve):
        curve, schema = shared(source), {"currency": pl.String, "date": pl.Date}
        return Curves("the curve", pl.DataFrame([[None], [None]], schema), lambda _: curve)

    table = Table(source, "curve")
    tenor_columns = {name: parse_tenor(name) for name in table.header if _TREASURY.fullmatch(name)}
    treasury_file = bool(tenor_columns) and "tenor" not in table
    dates = table.date("date", month_first=treasury_file)
    currencies = table.cells("currency").str.to_uppercase()
    if treasury_file:
        currencies = currencies.fill_null("USD")
    table.all_or_none("date")
    table.all_or_none("currency")
    keys, which = distinct(pl.DataFrame({"currency": currencies, "date": dates}))
    if "beta0" in table:
        build = _parametric(table, which)
        return Curves(table.name, keys, build, _tiny(table.number("beta0", percent=True) / 100))

    points: list[tuple[Host | float, Host, str]]
    if treasury_file:
        kind = "par"
        points = [(t, _rates(table, name, np.nan), name) for name, t in tenor_columns.items()]
    else:
        table.need("tenor", "beta0", "1 Mo, 1 Yr and so on")
        table.need("zero", "par")
        kind = "zero" if "zero" in table else "par"
        points = [(read_tenors(table, "tenor"), _rates(table, kind), kind)]
    table.stop_at_faults()
    tenors, quotes = _grid(table, which, points)
    return Curves(
        table.name,
        keys,
        lambda rows: _interpolate(table, tenors, quotes[rows], kind, INTERPOLATIONS[interpolation]),
        _tiny(quotes),
    )


def _tiny(rates: Host) -> bool:
    return bool(0 < np.abs(np.nan_to_num(rates)).max(initial=0) < 0.002)


def parse_tenor(text: str) -> float:
    """Return the years in `2.5`, `3M`, `10Y` or `1.5 Month`, or NaN."""
    match = _TENOR.fullmatch(text.strip().lower())
    return float(match[1]) * _UNITS[match[2][:1]] if match else np.nan


def read_tenors(table: Table, column: str) -> Host:
    """Return a required column of tenors, in years."""
    table.need(column)
    years = np.array([parse_tenor(text) for text in table.text(column, "")])
    rule = f"must be a tenor such as 2.5, 3M or 10Y, above 0 and up to {MAX_YEARS} years"
    table.reject(~((years > 0) & (years <= MAX_YEARS)), column, rule)
    return years


def _flat_curve(text: str) -> Curve | None:
    match = re.fullmatch(_NUMBER + r"\s*(%?)", text.strip())
    if match and not match[2] and float(match[1]) != 0:
        raise InputError(f"--curve {text} could be a percentage or a decimal: write it as in 4%")
    return FlatCurve(float(match[1]) / 100) if match else None


def _rates(table: Table, column: str, default: float | None = None) -> Host:
    rates = table.number(column, default, percent=True) / 100
    table.reject((rates <= -0.5) | (rates >= 3), column, "is not a rate in percent")
    return rates


def _parametric(table: Table, which: Host) -> Callable[[Host], Curve]:
    svensson = "beta3" in table or "tau2" in table
    names = ["beta0", "beta1", "beta2", "tau", *(["beta3", "tau2"] if svensson else [])]
    columns = []
    for name in names:
        if name.startswith("tau"):
            columns.append(table.number(name))
            table.reject(columns[-1] <= 0, name, "must be positive")
        else:
            columns.append(table.number(name, percent=True) / 100)
    first_rows = np.unique(which, return_index=True)[1]
    table.reject(first_rows[which] != np.arange(len(table)), "", "is a second curve for its date")
    table.stop_at_faults()
    kind = SvenssonCurve if svensson else NelsonSiegelCurve
    return lambda rows: kind(*(floats(column[rows]) for column in columns))


def _grid(
    table: Table, which: Host, points: list[tuple[Host | float, Host, str]]
) -> tuple[Host, Host]:
    """Return the table's tenors, and a row of quotes for each curve with NaN where it has none."""
    tenors = np.unique(np.hstack([tenor for tenor, _, _ in points]))
    quotes = np.full((which.max() + 1, len(tenors)), np.nan)
    for tenor, rates, column in points:
        cell = which, np.searchsorted(tenors, tenor)
        quotes[cell] = rates
        differs = ~np.isclose(quotes[cell], rates, rtol=0, atol=0, equal_nan=True)
        table.reject(differs, column, "disagrees with a later row for the same date and tenor")
    table.stop_at_faults()
    quoted = ~np.isnan(quotes).all(axis=0)
    return tenors[quoted], quotes[:, quoted]


def _interpolate(
    table: Table, tenors: Host, quotes: Host, kind: str, interpolation: type[InterpolatedCurve]
) -> Curve:
    """Return one curve for each row of quotes, all with a node at every tenor.

    A missing tenor gets the rate that the other tenors imply, which leaves the curve as it is.
    """
    zeros = quotes.copy()
    patterns, which = np.unique(~np.isnan(quotes), axis=0, return_inverse=True)
    for index, quoted in enumerate(patterns):
        if not quoted.any():
            raise InputError(f"{table.name} has no rates on a date that the bonds need")
        if kind == "zero" and quoted.all():
            continue

        def zero_rates(rates: jax.Array, quoted: Host = quoted) -> jax.Array:
            if kind == "par":
                return bootstrap(tenors[quoted], rates, interpolation).zero(tenors)
            return interpolation(floats(tenors[quoted]), rates).zero(tenors)

        zeros[which == index] = jax.jit(jax.vmap(zero_rates))(quotes[which == index][:, quoted])
    if not np.isfinite(zeros).all():
        raise InputError(f"{table.name}: no positive discount factors give these par yields")
    return interpolation(floats(tenors[None]), floats(zeros))
