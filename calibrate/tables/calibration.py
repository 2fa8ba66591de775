"""From checked quotes and options to the tables of a calibration."""

from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.calibrate.families.base import Family, NamedFamily
from jaxcredit.calibrate.families.basis import BasisFamily
from jaxcredit.calibrate.families.hazard_steps import HazardSteps
from jaxcredit.calibrate.quotes import Optimum
from jaxcredit.calibrate.tables.cds_curves import bootstrap_tables, with_upfronts
from jaxcredit.calibrate.tables.fits import credit_rows, parameter_table, summary_table
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.pooled.pool import LabelledFit
from jaxcredit.calibrate.tables.quotes import Quotes, optimum_of
from jaxcredit.calibrate.tables.residuals import residual_table
from jaxcredit.curves.base import Curve
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, take
from jaxcredit.portfolio.names import matched
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.registry import scheme_name, scheme_named


class Calibration(NamedTuple):
    """The tables of `jaxcredit.commands.calibrate`, and what fixed each curve."""

    tables: dict[str, pl.DataFrame]
    optima: list[Optimum]
    bootstrapped: Positions | None
    pooled: LabelledFit | None = None


def calibrate_quotes(
    bonds: Positions, rates: Curve, method: Method, horizon: float | None = None
) -> Calibration:
    """Bootstrap the hazard of issuers with CDS alone, and fit the others. `rates` is by quote."""
    family, paid = method.family, scheme_named(method.scheme)
    bonds = with_upfronts(bonds, rates).at_par()
    exact, joint = exact_and_joint(bonds, family)
    parts, optima, bootstrapped = [], [], None
    for wanted in (exact, joint, ~exact & ~joint):
        if not (rows := np.flatnonzero(wanted)).size:
            continue
        mine, curves = bonds.take(rows), take(rates, rows)
        if wanted is exact:
            bootstrapped, which = mine.without_repeats()
            curves = take(curves, firsts(which))
            tables = bootstrap_tables(bootstrapped, curves, method)
        else:
            quotes, ready, which = prepare_quotes(mine, curves, family, horizon)
            ready = BasisFamily(ready) if wanted is joint else ready
            optima.append(optimum_of(quotes, ready, paid, method))
            tables = _tables(optima[-1], method)
        tables["residuals"] = tables["residuals"][which].with_columns(mine.frame["id"])
        parts.append((rows, tables))
    return Calibration(in_order(parts, bonds.credit_keys[0]), optima, bootstrapped)


def exact_and_joint(bonds: Positions, family: Family) -> tuple[Host, Host]:
    """Return the rows of curves that are bootstrapped, and of those that have a basis."""
    fit, has_yield = bonds.credit_keys[1], bonds.terms.has_yield
    has_cds, has_bonds = (np.bincount(fit, w)[fit] > 0 for w in (~has_yield, has_yield))
    only_cds = np.bincount(fit, ~bonds.terms.protection)[fit] == 0
    return only_cds & isinstance(family, HazardSteps), has_cds & has_bonds


def prepare_quotes(
    bonds: Positions, rates: Curve, family: Family, horizon: float | None = None
) -> tuple[Quotes, Family, Host]:
    """Return the distinct quotes, the family made ready for them, and each bond's quote."""
    # Several lots of one bond are one piece of evidence.
    distinct, which = bonds.without_repeats()
    rates = take(rates, firsts(which))
    family, rates = family.prepared(rates, horizon or bonds["years"].max())
    return Quotes.of(distinct, rates), family, which


def _tables(optimum: Optimum, method: Method) -> dict[str, pl.DataFrame]:
    quotes, family, _, fits, _ = optimum
    rows = pl.DataFrame(family.rows(fits.x, take(quotes.rates, quotes.first)))
    tables = {
        "fits": summary_table(optimum, method),
        "credit": credit_rows(quotes.keys, rows, fits.converged, scheme_name(method.scheme)),
        "residuals": residual_table(optimum),
    }
    if isinstance(family, BasisFamily):
        tables["fits"] = tables["fits"].with_columns(basis_bp=1e4 * family.basis(fits.x))
        inner, family = family.without_basis(fits.x.shape[1]), family.inner
        fits = fits._replace(x=fits.x[:, inner], covariance=fits.covariance[:, inner][:, :, inner])
    if isinstance(family, NamedFamily):
        tables["fitted_parameters"] = parameter_table(quotes, fits, family)
    return tables


def in_order(
    parts: list[tuple[Host, dict[str, pl.DataFrame]]], keys: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    """Join the parts' tables, with curves and quotes in the order of the input."""
    rows, tables = zip(*parts, strict=True)
    if len(parts) == 1:
        return tables[0]
    joined = {}
    for name in dict.fromkeys(name for part in tables for name in part):
        whole = pl.concat([part[name] for part in tables if name in part], how="diagonal_relaxed")
        if name == "residuals":
            joined[name] = whole[np.argsort(np.concatenate(rows))]
        else:
            joined[name] = matched(keys, whole, CREDIT_KEYS, "inner").select(whole.columns)
    return joined
