"""From checked quotes and options to the tables of a calibration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.curves.base import Curve
from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.lookup import distinct
from jaxcredit.io.scheme_names import scheme_name, scheme_named
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import take
from jaxcredit.schemes import Scheme

from .basis import BasisFamily
from .cds_curves import bootstrap_tables, with_upfronts
from .families import Family, NamedFamily
from .fit import Fits, fit_quotes
from .hazard_steps import HazardSteps
from .method import Method
from .quotes import Quotes
from .recovery_rules import recovery_choice
from .residuals import residual_table
from .tables import credit_table, parameter_table, summary_table


class Optimum(NamedTuple):
    """Curves that minimise one kind of loss."""

    quotes: Quotes
    fits: Fits
    family: Family
    scheme: Scheme


class Calibration(NamedTuple):
    """The tables of `jaxcredit.commands.calibrate`, and what fixed each curve."""

    tables: dict[str, pl.DataFrame]
    optima: list[Optimum]
    bootstrapped: Bonds | None


def calibrate_bonds(
    bonds: Bonds,
    rates: Curve,
    method: Method,
    horizon: float | None = None,
) -> Calibration:
    """Bootstrap the hazard of issuers with CDS alone, and fit the others. `rates` is by quote."""
    family, negative_hazard, solve = method.family, method.negative_hazard, method.solver()
    paid, scheme = scheme_named(method.scheme), scheme_name(method.scheme)
    choice = recovery_choice(method.recovery)
    bonds = with_upfronts(bonds, rates).at_par()
    keys, fit = distinct(bonds.frame.select(CREDIT_KEYS))
    has_cds, has_bonds = (np.bincount(fit, w)[fit] > 0 for w in (bonds.terms.cds, ~bonds.terms.cds))
    exact, joint = ~has_bonds & isinstance(family, HazardSteps), has_cds & has_bonds
    parts, optima, bootstrapped = [], [], None
    for wanted in (exact, joint, ~exact & ~joint):
        if not (rows := np.flatnonzero(wanted)).size:
            continue
        mine, curves = bonds.take(rows), take(rates, rows)
        if wanted is exact:
            bootstrapped, which = mine.without_repeats()
            curves = take(curves, np.unique(which, return_index=True)[1])
            tables = bootstrap_tables(bootstrapped, curves, scheme, choice, negative_hazard)
        else:
            quotes, ready, which = prepare_quotes(mine, curves, family, horizon)
            ready = BasisFamily(ready) if wanted is joint else ready
            optima.append(
                Optimum(quotes, fit_quotes(quotes, ready, paid, choice, solve), ready, paid)
            )
            tables = _tables(optima[-1], scheme)
        tables["residuals"] = tables["residuals"][which].with_columns(mine.frame["id"])
        parts.append((rows, tables))
    return Calibration(in_order(parts, keys), optima, bootstrapped)


def prepare_quotes(
    bonds: Bonds, rates: Curve, family: Family, horizon: float | None = None
) -> tuple[Quotes, Family, Host]:
    """Return the distinct quotes, the family made ready for them, and each bond's quote."""
    # Several lots of one bond are one piece of evidence.
    distinct, which = bonds.without_repeats()
    rates = take(rates, np.unique(which, return_index=True)[1])
    family, rates = family.prepared(rates, horizon or bonds["years"].max())
    return Quotes.of(distinct, rates), family, which


def _tables(optimum: Optimum, name: str) -> dict[str, pl.DataFrame]:
    quotes, fits, family, scheme = optimum
    tables = {
        "fits": summary_table(quotes, fits, family, scheme),
        "credit": credit_table(quotes, fits, family, name),
        "residuals": residual_table(quotes, fits, family, scheme),
    }
    if isinstance(family, BasisFamily):
        tables["fits"] = tables["fits"].with_columns(basis_bp=1e4 * family.basis(fits.x))
        inner, family = family.without_basis(fits.x.shape[1]), family.inner
        fits = replace(fits, x=fits.x[:, inner], covariance=fits.covariance[:, inner][:, :, inner])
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
            ordered = keys.join(whole, CREDIT_KEYS, nulls_equal=True, maintain_order="left_right")
            joined[name] = ordered.select(whole.columns)
    return joined
