"""Fitting curves to a command's quotes, and what to tell of it."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from jaxcredit.calibrate.recovery_rules import ASSUMED_RECOVERY
from jaxcredit.calibrate.tables.calibration import Calibration, calibrate_quotes
from jaxcredit.calibrate.tables.chunks import calibrate_in_chunks
from jaxcredit.calibrate.tables.method import BY_RULE, Method
from jaxcredit.calibrate.tables.pooled.calibration import calibrate_pooled
from jaxcredit.calibrate.tables.seniorities import reference_seniority, with_other_seniorities
from jaxcredit.errors import InputError, listing
from jaxcredit.portfolio.diagnostics import dated
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.seniority import seniority_ranks
from jaxcredit.runs.runner import Runner

_MANY_SPARSE = 20


def risky_quotes(bonds: Positions, method: Method) -> Positions:
    """Return the rows that can default and have a quote; to a pool, those with none as well."""
    if (bonds := bonds.as_issuers().as_quotes())["default_free"].all():
        name = bonds.table.name
        state = "default_free" if bonds.terms.has_yield.any() else "in default past its maturity"
        raise InputError(f"every bond of {name} is {state}: there is nothing to fit")
    bonds = bonds.where(~bonds["default_free"])
    if method.recovery in BY_RULE and np.isfinite(bonds["recovery"]).any():
        assumed = pl.col("recovery").fill_nan(None)
        differs = (assumed.min() < assumed.max()).over(CREDIT_KEYS) & assumed.is_not_null()
        rule = "differs within one credit curve: make it agree, or give --recovery"
        bonds.reject(bonds.evaluate(differs.fill_null(False)), "recovery", rule)
    quoted = (bonds.where(bonds.priced) if bonds.priced.any() else bonds).quoted()
    # An index is no issuer, so it gets no proxy.
    return bonds.where(bonds.priced | ~bonds["is_index"]).usable() if method.pool else quoted


def fitted_curves(
    quotes: Positions, curves: RateCurves, method: Method, runner: Runner | None = None
) -> Calibration:
    """Fit the `risky_quotes` as the method asks. A runner may keep only the tables."""
    if method.pool:
        return calibrate_pooled(quotes, curves, method, runner or Runner(chunk_size=len(quotes)))
    lead = quotes.where(reference_seniority(quotes)) if method.share_hazard else quotes
    if runner:
        found = Calibration(calibrate_in_chunks(lead, curves.of(lead), method, runner), [], None)
    else:
        found = calibrate_quotes(lead, curves.of(lead), method)
    if method.share_hazard:
        return found._replace(tables=with_other_seniorities(found.tables, quotes, curves, method))
    return found


def failed_fits(tables: dict[str, pl.DataFrame]) -> int:
    """Count the fits that gave no curve."""
    return tables["fits"]["default_prob_1y"].null_count()


def fit_warnings(
    tables: dict[str, pl.DataFrame], method: Method, together: bool = False
) -> Iterator[str]:
    """Yield one warning for each kind of note on a fit, and of flag on a quote.

    `together` says that single-name CDS were given to share a fit with their issuers' bonds.
    """
    for note, issuers in _by_phrase(tables["fits"], "note", "issuer"):
        yield f"{listing(issuers, 'fit')}: {note}"
    yield from _hints(tables, method)
    residuals = tables["residuals"]
    apart = together and "spread_bp" in residuals and "basis_bp" not in residuals
    if apart and residuals["spread_bp"].has_nulls():
        yield "no CDS has the issuer, date, seniority and currency of a bond, so none fit together"
    if "fitted_parameters" in tables:
        poor = pl.when(pl.col("status") == "poorly_identified").then("parameter")
        for name, issuers in _by_phrase(
            tables["fitted_parameters"].with_columns(poor=poor), "poor", "issuer"
        ):
            yield f"{listing(issuers, 'fit')}: {name} is poorly identified"
    meanings = {
        "repeated": "an earlier quote of the same maturity disagrees, and sets the curve",
        "below_government": "the yield is below the government curve",
        "outlier": "the price is far from the issuer's curve and has almost no weight in it",
    }
    for flag, ids in _by_phrase(tables["residuals"], "flag", "id"):
        yield f"{listing(ids, 'quote')}: {meanings[flag]}"


def _hints(tables: dict[str, pl.DataFrame], method: Method) -> Iterator[str]:
    fits, bonds = tables["fits"], tables["residuals"].drop_nulls("z_spread_bp")
    sparse = (bonds.group_by(CREDIT_KEYS).len()["len"] <= 2).sum()
    many = sparse >= fits.height / 4 and sparse >= _MANY_SPARSE * fits["date"].n_unique()
    if many and method.model == "hazard" and not method.pool:
        hint = "--pool lets them learn from their peers"
        yield f"{sparse:,} of {fits.height:,} curves rest on one or two bonds: {hint}"
    if method.by_seniority:
        unranked = (seniority_ranks(fits["seniority"]) < 0) & (
            fits["recovery_source"] != "given"
        ).to_numpy()
        names = fits["seniority"].filter(unranked)
        names = names.fill_null("blank") if method.recovery == "seniority" else names.drop_nulls()
        usual = "that of senior unsecured" if method.recovery == "seniority" else ASSUMED_RECOVERY
        if len(names):
            note = f"the seniority has no known rank, so its usual recovery is {usual}"
            yield f"{listing(names.to_list(), 'fit')}: {note}"


def _by_phrase(table: pl.DataFrame, column: str, name: str) -> list[tuple[str, list[str]]]:
    phrases = table.with_columns(dated(table[name], table["date"]))
    phrases = phrases.select(pl.col(column).str.split("; "), name).drop_nulls().explode(column)
    return phrases.group_by(column, maintain_order=True).agg(name).rows()
