"""The default-free curve: a flat rate, a table of yields or swap rates, or fitted parameters."""

import functools
import os
import re
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
import polars as pl

from jaxcredit.curves.base import Curve
from jaxcredit.curves.bootstrap import par_bonds
from jaxcredit.curves.interpolated import (
    CubicSplineCurve,
    FlatForwardCurve,
    InterpolatedCurve,
    LinearZeroCurve,
)
from jaxcredit.curves.parametric import FlatCurve, NelsonSiegelCurve, SvenssonCurve
from jaxcredit.defaults import DEFAULT_INTERPOLATION
from jaxcredit.errors import InputError
from jaxcredit.io import headers
from jaxcredit.io.curve_set import Curves, by_currency
from jaxcredit.io.file import Source, as_file
from jaxcredit.io.lookup import distinct
from jaxcredit.io.quoted_curves import QuotedCurves, quote_grid
from jaxcredit.io.swap_rates import is_xml, isda_table, read_loans, read_rates
from jaxcredit.io.table import Table
from jaxcredit.io.tenors import NUMBER, parse_tenor, read_tenors
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.numerics.stacks import shared, take

CurveSource: TypeAlias = Source | Curve | Mapping[str, Source | Curve]

INTERPOLATIONS: dict[str, type[InterpolatedCurve]] = {
    "flat_forward": FlatForwardCurve,
    "linear_zero": LinearZeroCurve,
    "cubic_spline": CubicSplineCurve,
}
_KINDS = ("zero", "par", "rate")
_TREASURY = re.compile(r"[1-9][\d.]*_(mo|month|yr)")


def read_curves(source: CurveSource, interpolation: str = DEFAULT_INTERPOLATION) -> Curves:
    """Read a curve in any form, or one for each currency. `interpolation` joins the tenors."""
    if interpolation not in INTERPOLATIONS:
        raise InputError(
            f"interpolation {interpolation!r} is not one of {', '.join(INTERPOLATIONS)}"
        )
    if isinstance(source, Mapping):
        if not source:
            raise InputError("give at least one curve")
        return by_currency(
            {name.upper(): read_curves(part, interpolation) for name, part in source.items()}
        )
    given = source if isinstance(source, Curve) else as_file(source).source
    if isinstance(given, str | int | float) and not os.path.isfile(str(given)):  # noqa: PTH113
        source = _flat_curve(str(given)) or source
    if isinstance(source, Curve):
        curve, schema = shared(source), {"currency": pl.String, "date": pl.Date}
        return Curves("the curve", pl.DataFrame([[None], [None]], schema), lambda _: curve)

    table = isda_table(given) if is_xml(given) else Table(source, "curve", headers.CURVES)
    tenor_columns = {name: parse_tenor(name) for name in table.header if _TREASURY.fullmatch(name)}
    treasury_file = bool(tenor_columns) and "tenor" not in table
    table.spelling.usual_order = "mdy" if treasury_file else None
    dates = table.date("date")
    currencies = table.cells("currency").str.to_uppercase()
    if treasury_file:
        currencies = currencies.fill_null("USD")
    table.all_or_none("date")
    table.all_or_none("currency")
    keys, which = distinct(pl.DataFrame({"currency": currencies, "date": dates}))
    if "beta0" in table:
        build = _parametric(table, which)
        return Curves(
            table.name, keys, build, _notes(table, table.number("beta0", percent=True) / 100)
        )

    points: list[tuple[Host | float, Host, str]]
    if treasury_file:
        kind = "par"
        points = [(t, _rates(table, name, np.nan), name) for name, t in tenor_columns.items()]
    else:
        table.need("tenor", "beta0", "1 Mo, 1 Yr and so on")
        if "rate_pct" in table and "rate" not in table:
            table.put("rate", table.cells("rate_pct").str.strip_suffix("%") + "%")
        table.need(*_KINDS)
        kind, years = next(name for name in _KINDS if name in table), read_tenors(table, "tenor")
        points = [(years, read_rates(table) if kind == "rate" else _rates(table, kind), kind)]
    table.stop_at_faults()
    tenors, quotes = quote_grid(table, which, points)
    loans = None
    if kind == "rate":
        loans = read_loans(table, dates, years, which)
    elif kind == "par":
        loans = functools.partial(take, shared(par_bonds(tenors)))
    quoted = QuotedCurves(table.name, tenors, quotes, INTERPOLATIONS[interpolation], loans)
    return Curves(
        table.name,
        keys,
        quoted.build,
        table.notes if kind == "rate" else _notes(table, quotes),
        quoted.node_moves,
        ~np.isnan(quotes),
    )


def _notes(table: Table, rates: Host) -> list[str]:
    tiny = 0 < np.abs(np.nan_to_num(rates)).max(initial=0) < 0.002
    return table.notes + [
        f"every rate in {table.name} is under 0.2: write 4 for a rate of 4%"
    ] * bool(tiny)


def _flat_curve(text: str) -> Curve | None:
    match = re.fullmatch(NUMBER + r"\s*(%?)", text.strip())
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
