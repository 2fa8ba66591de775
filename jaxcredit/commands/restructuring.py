"""The command `restructure`."""

import numpy as np
import polars as pl

from jaxcredit.commands.result import Folder, Result, finish
from jaxcredit.defaults import DEFAULT_INTERPOLATION
from jaxcredit.errors import InputError
from jaxcredit.instruments import dates
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import parse_date, read_bonds
from jaxcredit.io.bonds import Bonds
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.faults import some
from jaxcredit.io.file import Sources
from jaxcredit.io.names import folded
from jaxcredit.io.tenors import parse_tenor
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk import clause_claims, exit_claims, payoff_tables, swap_claims


def restructure(
    positions: Sources,
    curve: CurveSource | None = None,
    *,
    recovery: float | None = None,
    exit_rate: float | None = None,
    maturing_from: Date | float | None = None,
    maturing_until: Date | float | None = None,
    group: str | None = None,
    cac: bool = False,
    cac_rate: float | None = None,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Return each holding's payoff in a bond swap or a currency exit that happens now.

    Args:
        recovery: a bond swap that pays this share of each claim.
        exit_rate: a currency exit, after which a unit promised is worth this much; needs `curve`.
        maturing_from, maturing_until: a date or a tenor; only bonds in this range default.
        group: only bonds with this value in the column `group`, or in another as `law=local`.
        cac: in the swap, claims follow the euro-area collective action clause.
        cac_rate: its discount rate for strips, as a decimal; by default the mean coupon of the
            issuer's bonds, weighted by notional.
    """
    if (recovery is None) == (exit_rate is None):
        raise InputError(
            "give either --recovery, for a bond swap, or --exit-rate, for a currency exit"
        )
    bonds, tables, warnings = read_bonds(positions, date), {}, list[str]()
    if recovery is not None:
        share, claims = _checked("recovery", recovery, 1), swap_claims(bonds)
        if cac or cac_rate is not None:
            rate = (
                _mean_coupons(bonds)
                if cac_rate is None
                else np.full(len(bonds), _checked("cac-rate", cac_rate, 1))
            )
            tables["claims"] = clause_claims(bonds, rate)
            claims = tables["claims"]["claim"].to_numpy()
    elif curve is None or cac or cac_rate is not None:
        raise InputError(
            "a currency exit needs --curve to value the new payments, and takes no --cac"
        )
    else:
        curves = read_curves(curve, interpolation)
        # Whether a change of currency is a credit event depends on each contract's definitions.
        bonds, warnings = curves.covered(bonds).of_kind(cds=False, instead="--recovery")
        share, claims = (
            _checked("exit-rate", exit_rate or 0.0, 10),
            exit_claims(bonds, curves.of(bonds)),
        )
        warnings += curves.doubts(bonds)

    affected = _beyond(bonds, maturing_from) >= 0
    affected &= (_beyond(bonds, maturing_until) <= 0) & _in_group(bonds, group)
    # One bond in default triggers every CDS on its issuer.
    cds, issuers = bonds.terms.cds, bonds["issuer"]
    limited = any(limit is not None for limit in (maturing_from, maturing_until, group))
    affected &= ~cds & ~bonds["default_free"]
    affected |= cds & (np.isin(issuers, issuers[affected]) | (not limited))
    if (cds & np.isnan(bonds["upfront"])).any():
        warnings.append("a CDS with no upfront_pct has no market value here; cds converts a spread")
    if not affected.any():
        warnings.append("no bond is in the range and group that default")
    return finish(payoff_tables(bonds, affected, claims, share) | tables, bonds, out, warnings)


def _checked(option: str, value: float, most: float) -> float:
    if not 0 <= value <= most:
        raise InputError(f"--{option} is a decimal from 0 to {most}; got {value}")
    return value


def _mean_coupons(bonds: Bonds) -> Host:
    weight = pl.col("notional").abs() * (pl.col("coupon") > 0)
    mean = ((weight * pl.col("coupon")).sum() / weight.sum()).over("issuer", "date", "currency")
    rates = (
        bonds.frame.with_columns(coupon=bonds.terms.coupon * ~bonds.terms.cds)
        .select(mean)
        .to_series()
        .to_numpy()
    )
    if np.isnan(rates[~bonds.terms.cds]).any():
        raise InputError("an issuer has no coupon bond to set the discount rate: give --cac-rate")
    return rates


def _beyond(bonds: Bonds, limit: Date | float | None) -> Host:
    """Return a number whose sign says whether each bond matures after a date or a tenor."""
    if limit is None:
        return np.zeros(len(bonds))
    if 0 <= (years := parse_tenor(str(limit))) <= 200:
        terms, beyond = bonds.terms, bonds["years"] - years
        if abs(12 * years - round(12 * years)) < 1e-9:
            today = terms.date[terms.dated]
            last = dates.on_day(dates.month(today) + round(12 * years), dates.day(today))
            beyond[terms.dated] = dates.days(last, terms.maturity[terms.dated])
        return beyond
    day = parse_date(limit, "the limit on maturity")
    if not bonds.terms.dated.all():
        raise InputError(
            f"bonds given in years have no maturity to compare with {day}: give a tenor"
        )
    return (bonds.terms.maturity - day).astype(int)


def _in_group(bonds: Bonds, group: str | None) -> Host:
    if group is None:
        return np.ones(len(bonds), dtype=bool)
    column, _, value = group.rpartition("=")
    column = column.strip().lower().replace(" ", "_") or "group"
    bonds.table.need(column)
    cells = bonds.table.cells(column)[bonds.rows]
    member = (
        cells.to_frame()
        .select(folded(pl.all()).eq_missing(folded(pl.lit(value.strip()))))
        .to_series()
    )
    if not member.any():
        raise InputError(
            f"no bond has {value!r} in the column {column}; "
            f"it holds {some(cells.drop_nulls().to_list())}"
        )
    return member.to_numpy()
