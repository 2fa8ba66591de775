"""Commands that value bonds: `yields`, `price` and `risk`."""

from collections.abc import Callable

import polars as pl

from jaxcredit.calibrate import Family
from jaxcredit.commands.fitting import given_credit
from jaxcredit.commands.measures import price_tables, yield_table
from jaxcredit.commands.result import Folder, Result, finish
from jaxcredit.defaults import DEFAULT_INTERPOLATION, DEFAULT_PATHS
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.scheme_names import SchemeChoice
from jaxcredit.positions import Positions
from jaxcredit.risk import blocks, refit_tables, risk_tables


def yields(
    bonds: Sources,
    curve: CurveSource | None = None,
    *,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Return each bond's accrued interest, yield, duration, convexity and, on a curve, z-spread."""
    quoted, warnings = read_bonds(bonds, date).of_kind(cds=False, instead="cds")
    quoted, rates = quoted.quoted(), None
    if curve is not None:
        curves = read_curves(curve, interpolation)
        quoted = curves.covered(quoted)
        rates, warnings = curves.of(quoted), [*warnings, *curves.doubts(quoted)]
    return finish({"yields": yield_table(quoted, rates)}, quoted, out, warnings)


def price(
    bonds: Sources,
    curve: CurveSource | None,
    credit: Source,
    *,
    scheme: SchemeChoice | None = None,
    model: Family | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Return each bond's model price, yield, credit spread, par coupon and value of recovery."""
    return _value(
        price_tables, bonds, curve, credit, scheme, model, paths, seed, date, interpolation, out
    )


def risk(
    positions: Sources,
    curve: CurveSource | None,
    credit: Source,
    *,
    refit: bool = False,
    scheme: SchemeChoice | None = None,
    model: Family | None = None,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Return each position's value and Greeks, their totals, and ladders by tenor.

    `refit` adds Greeks against the curve's quotes and the par CDS spreads at each hazard step.
    """

    def tables(held: Positions) -> dict[str, pl.DataFrame]:
        greeks = risk_tables(held)
        return greeks | (refit_tables(held, list(blocks(held, 1)), greeks) if refit else {})

    return _value(
        tables, positions, curve, credit, scheme, model, paths, seed, date, interpolation, out
    )


def _value(
    tables: Callable[[Positions], dict[str, pl.DataFrame]],
    bonds: Sources,
    curve: CurveSource | None,
    credit: Source,
    scheme: SchemeChoice | None,
    model: Family | None,
    paths: int,
    seed: int,
    date: Date | None,
    interpolation: str,
    out: Folder | None,
) -> Result:
    held, issuers = read_bonds(bonds, date), given_credit(credit, model)
    curves = None if curve is None else read_curves(curve, interpolation)
    positions = Positions.of(held, curves, issuers, scheme, paths, seed)
    warnings = [*(curves.doubts(positions.bonds) if curves else []), *issuers.doubts(scheme)]
    if curves and not issuers.needs_curve(positions.bonds).all():
        warnings.append("the model cir has its own interest rates, and does not use the curve")
    return finish(tables(positions), positions.bonds, out, warnings)
