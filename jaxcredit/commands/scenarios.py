"""The command `scenario`."""

from collections.abc import Sequence

from jaxcredit import devices
from jaxcredit.calibrate import Family
from jaxcredit.commands.fitting import credit_curves
from jaxcredit.commands.result import Folder, Result, finish
from jaxcredit.defaults import DEFAULT_INTERPOLATION
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.scheme_names import SchemeChoice, scheme_name
from jaxcredit.positions import Positions
from jaxcredit.risk import Dynamics, Request, answer, render_report
from jaxcredit.runs.runner import Runner


def scenario(
    positions: Sources,
    curve: CurveSource | None,
    credit: Source | None = None,
    *,
    scenarios: Source | None = None,
    history: bool = False,
    simulate: int | None = None,
    reverse: float | None = None,
    horizon: str | None = None,
    window: int | None = None,
    levels: Sequence[float] = (95, 99),
    dynamics: Dynamics | None = None,
    seed: int = 0,
    scheme: SchemeChoice | None = None,
    model: Family | None = None,
    precision: str = "float64",
    chunk_size: int | None = None,
    device: str | None = None,
    cluster: str | None = None,
    restart: bool = False,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Revalue the positions in full under each scenario; return the results, VaR and its parts.

    Args:
        credit: by default, curves fitted to the positions' own quotes.
        scenarios: a table of stress scenarios, or `standard`.
        history: use the past moves of the curve file and of the credit table.
        simulate: the number of scenarios to draw, under `dynamics`.
        reverse: a loss, for which to find the most plausible move.
        horizon: such as `10D` or `1Y`; by default a day of history, or a simulated year.
        window: use only this many of the latest moves.
        levels: of VaR and expected shortfall, in percent.
        cluster: the address of a Dask scheduler.
        restart: discard an unfinished run in `out`, which would otherwise be resumed.
    """
    runner = Runner.of(scenario, locals())
    asked = scenarios, history, simulate, reverse, horizon, window, levels
    request = Request(*asked, dynamics or Dynamics(), seed, precision)
    with devices.using(device):
        bonds = read_bonds(positions, date).on_one_date()
        curves = None if curve is None else read_curves(curve, interpolation)
        issuers, warnings = credit_curves(credit, bonds, curves, scheme, model)
        held = Positions.of(bonds, curves, issuers, scheme, seed=seed, horizon=request.years)
        tables, notes = answer(request, held, issuers, runner)
    warnings += [*(curves.doubts(held.bonds) if curves else []), *notes]

    def report(result: Result) -> str:
        name = scheme_name(scheme) if scheme else issuers.schemes
        return render_report(bonds.table.title, name, result, result.warnings)

    result = finish(tables, held.bonds, out, warnings, report=report if "pnl" in tables else None)
    runner.done()
    return result
