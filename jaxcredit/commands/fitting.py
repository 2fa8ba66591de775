"""The steps around a fit that several commands share."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxcredit.calibrate import (
    CIRFamily,
    Family,
    FirstPassageFamily,
    HazardSteps,
    Method,
    calibrate_bonds,
)
from jaxcredit.commands.result import counted
from jaxcredit.defaults import (
    DEFAULT_SCHEME,
)
from jaxcredit.errors import InputError
from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.credit import Credit, read_credit
from jaxcredit.io.curve_set import Curves
from jaxcredit.io.faults import some
from jaxcredit.io.file import Source
from jaxcredit.io.lookup import distinct
from jaxcredit.io.scheme_names import CUSTOM, SchemeChoice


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


def given_credit(credit: Source, family: Family | None) -> Credit:
    """Read a user's credit table, and refuse a family that none of its rows would use."""
    issuers = read_credit(credit, family)
    if family is not None and CUSTOM not in issuers.models:
        raise InputError(f"model= has no use here: no row of {issuers.name} has the model {CUSTOM}")
    return issuers


def credit_curves(
    credit: Source | None,
    bonds: Bonds,
    curves: Curves | None,
    scheme: SchemeChoice | None,
    family: Family | None,
) -> tuple[Credit, list[str]]:
    """Return the credit table and its warnings; with none given, one fitted to the rows' quotes.

    An issuer with CDS quotes is fitted to those alone, so that its bonds keep their basis.
    """
    if credit is not None:
        issuers = given_credit(credit, family)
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
        Method(family or HazardSteps(), scheme or DEFAULT_SCHEME),
    )
    tables = calibrate_bonds(quotes, curves.of(quotes), method).tables
    if tables["credit"].is_empty():
        raise InputError("no curve could be fitted:\n" + "\n".join(fit_warnings(tables)))
    return read_credit(tables["credit"], family, "the fitted curves"), list(fit_warnings(tables))


def family_named(model: str | Family, smoothness: float, payout: float, barrier: float) -> Family:
    """Return the family that `--model` names."""
    if isinstance(model, Family):
        return _checked(model)
    families = {
        "hazard": HazardSteps(smoothness),
        "first_passage": FirstPassageFamily(payout, barrier),
        "cir": CIRFamily(),
    }
    if model not in families:
        hint = "" if isinstance(model, str) else ", or an instance of a Family"
        raise InputError(f"model {model!r} is not one of {', '.join(families)}{hint}")
    return families[model]


def _checked(family: Family) -> Family:
    lowest, highest = map(np.asarray, family.bounds())
    if lowest.ndim != 1 or lowest.shape != highest.shape or not (lowest <= highest).all():
        raise InputError(
            f"bounds must give the lowest values, then the highest; got {lowest}, {highest}"
        )
    if (shape := np.shape(family.start(np.full(3, 0.02)))) != (3, len(lowest)):
        raise InputError(f"for 3 hazards, start must give the shape {3, len(lowest)}; got {shape}")
    return family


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
