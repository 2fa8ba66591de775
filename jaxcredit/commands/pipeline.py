"""The whole job in one call: `run`, and `demo` on the bundled examples."""

from pathlib import Path

import polars as pl

from jaxcredit import examples
from jaxcredit.calibrate import (
    TOLERANCE,
    Family,
    HazardSteps,
    Method,
    Optimizer,
    calibrate_bonds,
    leading,
    with_other_seniorities,
)
from jaxcredit.commands.fitting import failed_fits, family_named, fit_warnings, risky_quotes
from jaxcredit.commands.measures import price_tables, yield_table
from jaxcredit.commands.result import Folder, Result, counted, finish
from jaxcredit.commands.schemes import comparison_tables
from jaxcredit.defaults import (
    DEFAULT_BARRIER,
    DEFAULT_INTERPOLATION,
    DEFAULT_PAYOUT,
    DEFAULT_SCHEME,
)
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import join, read_tables
from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.credit import read_credit
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.curve_set import Curves
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.lookup import find
from jaxcredit.io.output import Output
from jaxcredit.io.scheme_names import SchemeChoice, scheme_name
from jaxcredit.positions import Positions
from jaxcredit.risk import Request, answer, blocks, refit_tables, render_report, risk_tables
from jaxcredit.runs.runner import Runner

_REFIT_TOLERANCE = 1e-20


def run(
    positions: Sources,
    curve: CurveSource,
    *,
    quotes: Sources | None = None,
    scheme: SchemeChoice = DEFAULT_SCHEME,
    recovery: float | str = "auto",
    model: str | Family = "hazard",
    smoothness: float = 1.0,
    payout: float = DEFAULT_PAYOUT,
    barrier: float = DEFAULT_BARRIER,
    optimizer: Optimizer = "lm",
    tolerance: float | None = None,
    negative_hazard: str = "floor",
    share_hazard: bool = False,
    refit: bool = False,
    scenarios: Source | None = None,
    history: bool = False,
    simulate: int | None = None,
    compare: bool | None = None,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Calibrate to the positions' prices, then value them; with `out`, also write `report.html`.

    Returns the tables of `calibrate`, `yields`, `price` and `risk`; and of `compare`, which by
    default is run only for the model `hazard`, where it is quick. A position with no price is
    valued on the curve of its issuer's other quotes.

    Args:
        quotes: more bonds or CDS to fit to, which are not held.
        refit: add the Greeks against the quotes. The fit is then taken to full precision.
        scenarios, history, simulate: add the tables of `scenario`, with its defaults.
    """
    family = family_named(model, smoothness, payout, barrier)
    if refit and (not isinstance(family, HazardSteps) or share_hazard):
        raise InputError("--refit has a method only for the model hazard, without --share-hazard")
    if tolerance is None:
        tolerance = _REFIT_TOLERANCE if refit else TOLERANCE
    method = Method(family, scheme, recovery, optimizer, tolerance, negative_hazard)
    asked = scenarios is not None or history or simulate is not None
    request = Request(scenarios, history, simulate) if asked else None
    mine, curves = read_tables(positions, date), read_curves(curve, interpolation)
    extra = [] if quotes is None else read_tables(quotes, date)
    everything = curves.covered(join(mine + extra).usable())
    quoted = risky_quotes(everything, recovery)
    bonds = everything.where(everything.rows < sum(map(len, mine))).usable()
    bonds = bonds.on_one_date() if request else bonds

    lead = quoted.where(leading(quoted)) if share_hazard else quoted
    fitted = calibrate_bonds(lead, curves.of(lead), method)
    tables = dict(fitted.tables)
    if share_hazard:
        tables = with_other_seniorities(tables, quoted, curves, method)
    warnings = [*curves.doubts(bonds), *fit_warnings(tables)]
    if (priced := bonds.where(bonds.priced & ~bonds.terms.cds)).rows.size:
        tables["yields"] = yield_table(priced, curves.of(priced))
    if tables["credit"].is_empty():
        return finish(tables, bonds, out, warnings, failed_fits(tables))

    credit = read_credit(tables["credit"], family, "the fitted curves")
    # With no paths, first passage is valued by the method that fitted it.
    held = Positions.of(bonds, curves, credit, scheme, horizon=request.years if request else 0)
    warnings += credit.doubts(scheme)
    tables |= price_tables(held) | risk_tables(held)
    if refit:
        tables |= refit_tables(held, list(blocks(held, 1, fitted)), tables)
    if compare or (compare is None and isinstance(family, HazardSteps)):
        compared, notes = _comparison(quoted, held.bonds, curves, method)
        tables, warnings = tables | compared, warnings + notes
    if request:
        results, notes = answer(request, held, credit, Runner())
        tables, warnings = tables | results, warnings + notes

    def report(result: Result) -> str:
        return render_report(bonds.table.title, scheme_name(scheme), result, result.warnings, held)

    return finish(tables, bonds, out, warnings, failed_fits(tables), report=report)


def _comparison(
    quotes: Bonds, held: Bonds, curves: Curves, method: Method
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Rank the schemes on the bonds among the quotes, and value the positions that those cover."""
    bonds = quotes.where(~quotes.terms.cds)
    covered = (
        held.where(find(held, bonds.frame.select(CREDIT_KEYS).unique()) >= 0)
        if len(bonds)
        else bonds
    )
    covered = covered.where(~covered["default_free"])
    if not len(covered):
        return {}, []
    tables, notes = comparison_tables(
        bonds, curves.of(bonds), method.family, method.recovery, covered
    )
    if left_out := len(held) - len(covered):
        notes.append(f"model risk leaves out {counted(left_out, 'position')} with no bond curve")
    return tables, notes


def demo(out: Folder | None = None) -> dict[str, Result]:
    """Run WorldCom in 2002 and Greece in 2012, each into a folder of its name under `out`."""
    format = out.format if isinstance(out, Output) else "csv"
    return {
        name: run(*files, out=None if out is None else Output(Path(out) / name, format))
        for name, files in examples.FILES.items()
    }
