"""The whole job in one call: `run`, and `demo` on the bundled examples."""

from pathlib import Path

import numpy as np

from jaxcredit import examples
from jaxcredit.calibrate import Optimizer, calibrate_bonds
from jaxcredit.commands.calibration import failed_fits, family_named, fit_warnings
from jaxcredit.commands.result import Folder, Result, finish
from jaxcredit.commands.schemes import comparison_tables
from jaxcredit.commands.valuation import price_tables, yield_table
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bonds import read_bonds
from jaxcredit.io.credit import read_credit
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.output import write_text
from jaxcredit.io.source import Source
from jaxcredit.models.first_passage.model import DEFAULT_BARRIER, DEFAULT_PAYOUT
from jaxcredit.positions import Positions
from jaxcredit.risk import render_report, risk_tables


def run(
    positions: Source,
    curve: CurveSource,
    *,
    scheme: str = "face_value",
    recovery: float | str = "auto",
    model: str = "hazard",
    smoothness: float = 1.0,
    payout: float = DEFAULT_PAYOUT,
    barrier: float = DEFAULT_BARRIER,
    optimizer: Optimizer = "lm",
    compare: bool | None = None,
    date: Date | None = None,
    interpolation: str = "flat_forward",
    out: Folder | None = None,
) -> Result:
    """Calibrate to the positions' prices, then value them; with `out`, also write `report.html`.

    Returns the tables of `calibrate`, `yields`, `price` and `risk`; and of `compare`, which by
    default is run only for the model `hazard`, where it is quick. A position with no price is
    valued on the curve of its issuer's other bonds.
    """
    family = family_named(model, smoothness, payout, barrier)
    bonds, curves = read_bonds(positions, date), read_curves(curve, interpolation)
    bonds = curves.covered(bonds)
    priced = ~np.isnan(bonds["price"])
    quoted = (bonds.where(priced) if priced.any() else bonds).quoted()
    rates = curves.of(quoted)
    tables = calibrate_bonds(quoted, rates, family, scheme, recovery, optimizer)
    warnings = [*curves.doubts(bonds), *fit_warnings(tables)]
    tables["yields"] = yield_table(quoted, rates)
    if tables["credit"].is_empty():
        return finish(tables, bonds, out, warnings, failed_fits(tables))

    credit = read_credit(tables["credit"], "the fitted curves")
    # With no paths, first passage is valued by the method that fitted it.
    held = Positions.of(bonds, curves, credit, scheme, paths=0)
    warnings += credit.doubts(scheme)
    tables |= price_tables(held) | risk_tables(held)
    if compare or (compare is None and model == "hazard"):
        compared, notes = comparison_tables(quoted, rates, family, recovery, held.bonds)
        tables, warnings = tables | compared, warnings + notes
    result = finish(tables, bonds, out, warnings, failed_fits(tables))
    if out is not None:
        report = render_report(Path(bonds.table.name).name, scheme, result, result.warnings, held)
        write_text(Path(out) / "report.html", report)
    return result


def demo(out: Folder | None = None) -> dict[str, Result]:
    """Run WorldCom in 2002 and Greece in 2012, each into a folder of its name under `out`."""
    return {
        name: run(*files, out=None if out is None else Path(out) / name)
        for name, files in examples.FILES.items()
    }
