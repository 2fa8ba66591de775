"""The command `restructure`."""

import numpy as np

from jaxcredit.commands.declaring import command
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import given_curves
from jaxcredit.errors import InputError
from jaxcredit.io.readers.constituents import read_constituents
from jaxcredit.io.readers.positions import read_positions
from jaxcredit.options.commands import Restructure
from jaxcredit.risk.tables import restructuring


@command(Restructure)
def restructure(options: Restructure) -> Result:
    """Return each holding's payoff in a bond swap or a currency exit that happens now.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> bond = pl.DataFrame({"coupon": [6], "years": 5, "price": 40.0, "notional": 1e6})
    >>> print(f"{commands.restructure(bond, recovery=0.25).table['pnl'][0]:,.0f}")
    -150,000
    """
    if (options.recovery is None) == (options.exit_rate is None):
        choices = "--recovery, for a bond swap, or --exit-rate, for a currency exit"
        raise InputError(f"give either {choices}")
    bonds = read_positions(options.positions, options.date)
    bonds.reject(
        bonds.terms.exercisable, "option", "needs a model: default its names in `scenario`"
    )
    bonds.reject(bonds.terms.unquoted, "type", "needs a model: default its issuer in `scenario`")
    bonds = read_constituents(options.constituents, bonds.usable())
    tables, warnings, clause = {}, list[str](), options.cac or options.cac_rate is not None
    if options.recovery is not None:
        share, claims = _checked("recovery", options.recovery, 1), restructuring.swap_claims(bonds)
        if clause:
            if options.cac_rate is None:
                rate = restructuring.mean_coupons(bonds)
            else:
                rate = np.full(len(bonds), _checked("cac-rate", options.cac_rate, 1))
            tables["claims"] = restructuring.clause_claims(bonds, rate)
            claims = tables["claims"]["claim"].to_numpy()
    elif clause or not (curves := given_curves(options, bonds)):
        needs = "needs --curve to value the new payments, and takes no --cac"
        raise InputError(f"a currency exit {needs}")
    else:
        # Whether a change of currency is a credit event depends on each contract's definitions.
        bonds, warnings = curves.covered(bonds).of_kind(cds=False, instead="--recovery")
        share = _checked("exit-rate", options.exit_rate or 0.0, 10)
        claims = restructuring.exit_claims(bonds, curves.of(bonds))
        warnings += curves.warnings(bonds)

    affected = restructuring.defaulted(bonds, options)
    if (bonds.terms.protection & np.isnan(bonds["upfront"])).any():
        warnings.append("a CDS with no upfront_pct has no market value here; cds converts a spread")
    if bonds["is_index"].any() and bonds.constituents is None:
        warnings.append("an index is spared, since its names are not known: give --constituents")
    if not affected.any():
        warnings.append("no bond is in the range and group that default")
    tables = restructuring.payoff_tables(bonds, affected, claims, share) | tables
    return finish(tables, bonds, options.out, warnings)


def _checked(option: str, value: float, most: float) -> float:
    if not 0 <= value <= most:
        raise InputError(f"--{option} is a decimal from 0 to {most}; got {value}")
    return value
