"""From checked bonds and options to the tables of a calibration."""

import functools
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import polars as pl

from jaxcredit.book import take
from jaxcredit.curves.base import Curve
from jaxcredit.errors import InputError
from jaxcredit.io.bonds import Bonds
from jaxcredit.io.scheme_names import scheme_named
from jaxcredit.numerics.arrays import Host

from .families import Family, NamedFamily
from .fit import RecoveryChoice, Solver, fit_quotes
from .levenberg_marquardt import levenberg_marquardt
from .quotes import Quotes
from .tables import credit_table, parameter_table, residual_table, summary_table

if TYPE_CHECKING:
    import optax

Optimizer: TypeAlias = "str | optax.GradientTransformation"


def calibrate_bonds(
    bonds: Bonds,
    rates: Curve,
    family: Family,
    scheme: str,
    recovery: float | str,
    optimizer: Optimizer,
) -> dict[str, pl.DataFrame]:
    """Return the tables of `jaxcredit.commands.calibrate`. `rates` is stacked by bond."""
    paid, choices = scheme_named(scheme), (recovery_choice(recovery), _solver(optimizer))
    quotes, family, which = prepare_quotes(bonds, rates, family)
    fits = fit_quotes(quotes, family, paid, *choices)
    tables = {
        "fits": summary_table(quotes, fits, family, paid),
        "credit": credit_table(quotes, fits, family, scheme),
        "residuals": residual_table(quotes, fits)[which].with_columns(bonds.frame["id"]),
    }
    if isinstance(family, NamedFamily):
        tables["fitted_parameters"] = parameter_table(quotes, fits, family)
    return tables


def prepare_quotes(bonds: Bonds, rates: Curve, family: Family) -> tuple[Quotes, Family, Host]:
    """Return the distinct quotes, the family made ready for them, and each bond's quote."""
    # Several lots of one bond are one piece of evidence.
    distinct, which = bonds.without_repeats()
    rates = take(rates, np.unique(which, return_index=True)[1])
    family, rates = family.prepared(rates, bonds["years"].max())
    return Quotes.of(distinct, rates), family, which


def recovery_choice(recovery: float | str) -> RecoveryChoice:
    """Return what the option `recovery` asks for."""
    if recovery == "auto":
        return "auto"
    if recovery == "implied":
        return "implied"
    text = str(recovery).strip()
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = -1.0
    if not 0 <= value < 1:
        raise InputError(f"recovery {text!r} is not auto, implied, or a decimal from 0 up to 1")
    return value


def _solver(optimizer: Optimizer) -> Solver:
    if optimizer == "lm":
        return levenberg_marquardt
    from .optax_solver import descend, named_optimizer  # optax is slow to import.

    return functools.partial(
        descend, named_optimizer(optimizer) if isinstance(optimizer, str) else optimizer
    )
