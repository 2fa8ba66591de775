"""The command `calibrate`."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxcredit import devices
from jaxcredit.calibrate import (
    TOLERANCE,
    CIRFamily,
    Family,
    FirstPassageFamily,
    HazardSteps,
    Method,
    Optimizer,
    calibrate_bonds,
    calibrate_in_chunks,
    leading,
    with_other_seniorities,
)
from jaxcredit.commands.result import Folder, Result, counted, finish
from jaxcredit.defaults import (
    DEFAULT_BARRIER,
    DEFAULT_INTERPOLATION,
    DEFAULT_PAYOUT,
    DEFAULT_SCHEME,
)
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.credit import Credit, read_credit
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.curve_set import Curves
from jaxcredit.io.file import Source, Sources
from jaxcredit.io.lookup import distinct
from jaxcredit.io.table import some
from jaxcredit.runs.runner import Runner


def calibrate(
    quotes: Sources,
    curve: CurveSource,
    *,
    scheme: str = DEFAULT_SCHEME,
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
        tables = with_other_seniorities(tables, bonds, curves) if share_hazard else tables
    warnings = [*curves.doubts(bonds), *fit_warnings(tables)]
    result = finish(tables, bonds, out, warnings, failed_fits(tables))
    runner.done()
    return result


def risky_quotes(bonds: Bonds, recovery: float | str) -> Bonds:
    """Return the rows that have a quote and can default."""
    if bonds["default_free"].all():
        raise InputError(
            f"every bond of {bonds.table.name} is default_free: there is nothing to fit"
        )
    bonds = bonds.where(~bonds["default_free"])
    if recovery in ("auto", "implied") and np.isfinite(bonds["recovery"]).any():
        assumed = pl.col("recovery").fill_nan(None)
        differs = (assumed.min() < assumed.max()).over(CREDIT_KEYS) & assumed.is_not_null()
        rule = "differs within one credit curve: make it agree, or give --recovery"
        bonds.reject(
            bonds.frame.select(differs.fill_null(False)).to_series().to_numpy(), "recovery", rule
        )
    return (bonds.where(bonds.priced) if bonds.priced.any() else bonds).quoted()


def credit_curves(
    credit: Source | None, bonds: Bonds, curves: Curves | None, scheme: str | None
) -> tuple[Credit, list[str]]:
    """Return the credit table and its warnings; with none given, one fitted to the rows' quotes.

    An issuer with CDS quotes is fitted to those alone, so that its bonds keep their basis.
    """
    if credit is not None:
        issuers = read_credit(credit)
        return issuers, list(issuers.doubts(scheme))
    if curves is None:
        raise InputError("give --curve, the default-free curve")
    bonds = curves.covered(bonds)
    cds, fit = bonds.terms.cds & bonds.priced, distinct(bonds.frame.select(CREDIT_KEYS))[1]
    quoted = (cds | (np.bincount(fit, cds)[fit] == 0)) & bonds.priced & ~bonds["default_free"]
    if bonds["default_free"].all():
        return read_credit(pl.DataFrame({"hazard": [0], "recovery": 0})), []
    if not quoted.any():
        raise InputError("no risky bond or CDS has a quote to fit a curve to: give --credit")
    quotes, method = (
        risky_quotes(bonds.where(quoted), "auto"),
        Method(scheme=scheme or DEFAULT_SCHEME),
    )
    tables = calibrate_bonds(quotes, curves.of(quotes), method).tables
    if tables["credit"].is_empty():
        raise InputError("no curve could be fitted:\n" + "\n".join(fit_warnings(tables)))
    return read_credit(tables["credit"], "the fitted curves"), list(fit_warnings(tables))


def family_named(model: str | Family, smoothness: float, payout: float, barrier: float) -> Family:
    """Return the family that `--model` names."""
    if isinstance(model, Family):
        return model
    families = {
        "hazard": HazardSteps(smoothness),
        "first_passage": FirstPassageFamily(payout, barrier),
        "cir": CIRFamily(),
    }
    if model not in families:
        raise InputError(f"model {model!r} is not one of {', '.join(families)}")
    return families[model]


def failed_fits(tables: dict[str, pl.DataFrame]) -> int:
    """Count the fits that gave no curve."""
    return tables["fits"]["default_prob_1y"].null_count()


def fit_warnings(tables: dict[str, pl.DataFrame]) -> Iterator[str]:
    """Yield one warning for each kind of note on a fit, and of flag on a quote."""
    for note, issuers in _by_phrase(tables["fits"], "note", "issuer"):
        yield f"{counted(len(issuers), 'fit')} ({some(issuers)}): {note}"
    residuals = tables["residuals"]
    if (
        "spread_bp" in residuals
        and "basis_bp" not in residuals
        and residuals["spread_bp"].has_nulls()
    ):
        yield "no CDS has the issuer, date, seniority and currency of a bond, so none fit together"
    if "fitted_parameters" in tables:
        poor = tables["fitted_parameters"].filter(status="poorly_identified")
        for name, issuers in poor.group_by("parameter", maintain_order=True).agg("issuer").rows():
            yield f"{counted(len(issuers), 'fit')} ({some(issuers)}): {name} is poorly identified"
    meanings = {
        "repeated": "an earlier quote of the same maturity disagrees, and sets the curve",
        "below_government": "the yield is below the government curve",
        "outlier": "the price is far from the issuer's curve and has almost no weight in it",
    }
    for flag, ids in _by_phrase(tables["residuals"], "flag", "id"):
        yield f"{counted(len(ids), 'quote')} ({some(ids)}): {meanings[flag]}"


def _by_phrase(table: pl.DataFrame, column: str, name: str) -> list[tuple[str, list[str]]]:
    phrases = table.select(pl.col(column).str.split("; "), name).drop_nulls().explode(column)
    return phrases.group_by(column, maintain_order=True).agg(name).rows()
