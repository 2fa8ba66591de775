"""The command `calibrate`."""

from collections.abc import Iterator

import polars as pl

from jaxcredit.calibrate import (
    FAILED,
    CIRFamily,
    Family,
    FirstPassageFamily,
    HazardSteps,
    Optimizer,
    calibrate_bonds,
)
from jaxcredit.commands.result import Folder, Result, counted, finish
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bonds import read_bonds
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.source import Source
from jaxcredit.io.table import some
from jaxcredit.models.first_passage.model import DEFAULT_BARRIER, DEFAULT_PAYOUT


def calibrate(
    quotes: Source,
    curve: CurveSource,
    *,
    scheme: str = "face_value",
    recovery: float | str = "auto",
    model: str | Family = "hazard",
    smoothness: float = 1.0,
    payout: float = DEFAULT_PAYOUT,
    barrier: float = DEFAULT_BARRIER,
    optimizer: Optimizer = "lm",
    date: Date | None = None,
    interpolation: str = "flat_forward",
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
    """
    family = family_named(model, smoothness, payout, barrier)
    bonds, curves = read_bonds(quotes, date).quoted(), read_curves(curve, interpolation)
    bonds = curves.covered(bonds)
    tables = calibrate_bonds(bonds, curves.of(bonds), family, scheme, recovery, optimizer)
    return finish(
        tables, bonds, out, [*curves.doubts(bonds), *fit_warnings(tables)], failed_fits(tables)
    )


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
    return tables["fits"].filter(status=FAILED).height


def fit_warnings(tables: dict[str, pl.DataFrame]) -> Iterator[str]:
    """Yield one warning for each kind of note on a fit, and of flag on a quote."""
    for note, issuers in _by_phrase(tables["fits"], "note", "issuer"):
        yield f"{counted(len(issuers), 'fit')} ({some(issuers)}): {note}"
    if "fitted_parameters" in tables:
        poor = tables["fitted_parameters"].filter(status="poorly_identified")
        for name, issuers in poor.group_by("parameter", maintain_order=True).agg("issuer").rows():
            yield f"{counted(len(issuers), 'fit')} ({some(issuers)}): {name} is poorly identified"
    meanings = {
        "below_government": "the yield is below the government curve",
        "outlier": "the price is far from the issuer's curve and has almost no weight in it",
    }
    for flag, ids in _by_phrase(tables["residuals"], "flag", "id"):
        yield f"{counted(len(ids), 'quote')} ({some(ids)}): {meanings[flag]}"


def _by_phrase(table: pl.DataFrame, column: str, name: str) -> list[tuple[str, list[str]]]:
    phrases = table.select(pl.col(column).str.split("; "), name).drop_nulls().explode(column)
    return phrases.group_by(column, maintain_order=True).agg(name).rows()
