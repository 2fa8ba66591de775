"""The command `calibrate`."""

from jaxcredit import devices
from jaxcredit.calibrate import (
    TOLERANCE,
    Family,
    Method,
    Optimizer,
    calibrate_in_chunks,
    leading,
    with_other_seniorities,
)
from jaxcredit.commands.fitting import failed_fits, family_named, fit_warnings, risky_quotes
from jaxcredit.commands.result import Folder, Result, finish
from jaxcredit.defaults import (
    DEFAULT_BARRIER,
    DEFAULT_INTERPOLATION,
    DEFAULT_PAYOUT,
    DEFAULT_SCHEME,
)
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.file import Sources
from jaxcredit.io.scheme_names import SchemeChoice
from jaxcredit.runs.runner import Runner


def calibrate(
    quotes: Sources,
    curve: CurveSource,
    *,
    scheme: SchemeChoice = DEFAULT_SCHEME,
    recovery: float | str = "auto",
    model: str | Family = "hazard",
    smoothness: float = 1.0,
    payout: float = DEFAULT_PAYOUT,
    barrier: float = DEFAULT_BARRIER,
    optimizer: Optimizer = "lm",
    tolerance: float = TOLERANCE,
    negative_hazard: str = "floor",
    share_hazard: bool = False,
    chunk_size: int | None = None,
    device: str | None = None,
    cluster: str | None = None,
    restart: bool = False,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Fit a credit curve to each issuer, date, seniority and currency of the quotes.

    Args:
        recovery: a decimal; `implied`, to fit it; or `auto`, to fit it only beyond 400 bp.
        model: the name of a model, or a `jaxcredit.calibrate.Family` of your own.
        smoothness: the weight of the penalty on steps in the hazard curve.
        payout, barrier: held fixed under `first_passage`, where prices cannot tell them apart
            from `asset_vol` and `leverage`.
        optimizer: `lm`, the name of an optax optimiser, or one that you have built.
        tolerance: `lm` stops when a step would gain less than this share of 1 + loss.
        negative_hazard: `floor`, `allow` or `fail`, where an issuer's CDS quotes need one.
        share_hazard: an issuer's seniorities share one hazard curve, with a recovery for each.
        chunk_size, device, cluster, restart: as for `scenario`, with chunks of quotes.
    """
    runner = Runner.of(calibrate, locals())
    family = family_named(model, smoothness, payout, barrier)
    method = Method(family, scheme, recovery, optimizer, tolerance, negative_hazard)
    with devices.using(device):
        bonds, curves = read_bonds(quotes, date), read_curves(curve, interpolation)
        bonds = risky_quotes(curves.covered(bonds.quoted()), recovery)
        lead = bonds.where(leading(bonds)) if share_hazard else bonds
        tables = calibrate_in_chunks(lead, curves.of(lead), method, runner)
        tables = with_other_seniorities(tables, bonds, curves, method) if share_hazard else tables
    warnings = [*curves.doubts(bonds), *fit_warnings(tables)]
    result = finish(tables, bonds, out, warnings, failed_fits(tables))
    runner.done()
    return result
