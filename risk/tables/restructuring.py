"""What each holding gets in a sovereign restructuring (Laurent's 2013 slides)."""

from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.dates import arithmetic
from jaxcredit.dates.arithmetic import Date
from jaxcredit.dates.tenors import MAX_YEARS, parse_tenor
from jaxcredit.errors import InputError, some
from jaxcredit.instruments.base import FACE, Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.io.readers.identities import parse_date
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared
from jaxcredit.options.commands import Restructure
from jaxcredit.portfolio.names import folded
from jaxcredit.portfolio.positions import Positions
from jaxcredit.pricing.measures import default_value
from jaxcredit.schemes import FaceValue, Scheme, Treasury


def swap_claims(bonds: Positions) -> Host:
    """Return each claim in a bond swap, per 100: the face of principal, and nothing for coupons."""
    return bonds.batch.map(_claim, *shared((FlatCurve(0.0), FaceValue(1.0))))


def exit_claims(bonds: Positions, rates: Curve) -> Host:
    """Return each claim in a currency exit, per 100: all its payments, discounted on `rates`."""
    return bonds.batch.map(_claim, rates, shared(Treasury(1.0)))


def clause_claims(bonds: Positions, rate: Host) -> pl.DataFrame:
    """Return claims per 100 under the euro-area collective action clause.

    A bond claims its face, even one issued with no coupon. A strip claims its payment discounted
    at `rate`, compounded yearly; so does a bond that is held as its strips, for each of them.
    """
    stripped = bonds.batch.map(_discounted, rate)
    return bonds.frame.select("id", "date").with_columns(
        discount_rate_pct=100 * rate,
        claim=np.where(bonds["stripped"], stripped, FACE),
        claim_as_strips=stripped,
    )


def payoff_tables(
    bonds: Positions, affected: Host, claims: Host, share: float
) -> dict[str, pl.DataFrame]:
    """Return `payoffs` and `totals`, in currency. A bond that is spared keeps its market value.

    A CDS that is triggered pays what face has lost, less its accrued premium. Of an index, only a
    share is `affected`.
    """
    size, cds, accrued = bonds["notional"] / FACE, bonds.terms.protection, bonds.accrued
    before = size * (np.where(cds, FACE * bonds["upfront"], bonds["price"]) + accrued)
    paid = np.where(cds, (1 - share) * claims + accrued, share * claims)
    part, affected = affected, affected > 0
    after = np.where(
        affected, part * size * paid + np.where(part < 1, (1 - part) * before, 0), before
    )
    payoffs = bonds.frame.select("id", "date").with_columns(
        affected=affected,
        claim=np.where(affected, part * size * claims, 0),
        payoff=after,
        market_value=before,
        pnl=np.where(affected, after - before, 0),
        issuer=bonds.frame["issuer"],
        currency=bonds.frame["currency"],
    )
    sums = pl.col("affected", "claim", "payoff", "market_value", "pnl").sum()
    totals = payoffs.group_by("date", "currency", maintain_order=True).agg(sums)
    return {"payoffs": payoffs.fill_nan(None), "totals": totals.fill_nan(None)}


def _claim(bond: Instrument, rates: Curve, scheme: Scheme) -> Array:
    if not kind_of(bond).has_yield:
        return FACE + 0 * bond.accrued
    return default_value(bond, Intensity(rates, FlatCurve(0.0)), scheme)


def _discounted(bond: Any, rate: Array) -> Array:
    if not kind_of(bond).has_yield:
        return FACE + 0 * rate
    return bond.value((1 + rate) ** -bond.coupons.terms, (1 + rate) ** -bond.principal.terms)


def defaulted(bonds: Positions, options: Restructure) -> Host:
    """Return 1 for each bond that defaults and each CDS that it triggers; for an index, its share.

    With no limits every issuer that is held defaults, but not the other names of an index.
    """
    limits = options.maturing_from, options.maturing_until, options.group
    affected = (_beyond(bonds, limits[0]) >= 0) & (_beyond(bonds, limits[1]) <= 0)
    risky = ~bonds["default_free"] | bonds.terms.defaulted
    affected &= _in_group(bonds, limits[2]) & bonds.terms.funded & risky
    single = bonds.single_names
    issuers = bonds["issuer"][affected | (single & (limits == (None,) * 3))]
    shares = 1.0 * (affected | (single & np.isin(bonds["issuer"], issuers)))
    for row in np.flatnonzero(bonds["is_index"] & (bonds.constituents is not None)):
        assert bonds.constituents is not None
        names = bonds.constituents.live(bonds.frame.slice(int(row), 1))[0]
        weights = names["weight"].to_numpy()
        shares[row] = weights @ np.isin(names["issuer"], issuers) / (weights.sum() or 1)
    return np.asarray(shares)


def mean_coupons(bonds: Positions) -> Host:
    """Return the mean coupon of each row's issuer, weighted by notional."""
    weight = pl.col("notional").abs() * (pl.col("coupon") > 0)
    mean = ((weight * pl.col("coupon")).sum() / weight.sum()).over("issuer", "date", "currency")
    rates = bonds.evaluate(mean, coupon=bonds.terms.coupon * bonds.terms.has_yield)
    if np.isnan(rates[bonds["stripped"]]).any():
        raise InputError("an issuer has no coupon bond to set the discount rate: give --cac-rate")
    return rates


def _beyond(bonds: Positions, limit: Date | float | None) -> Host:
    """Return a number whose sign says whether each bond matures after a date or a tenor."""
    if limit is None:
        return np.zeros(len(bonds))
    if 0 <= (years := parse_tenor(str(limit))) <= MAX_YEARS:
        terms, beyond = bonds.terms, bonds["years"] - years
        if abs(12 * years - round(12 * years)) < 1e-9:
            last = arithmetic.add_months(terms.date[terms.dated], round(12 * years))
            beyond[terms.dated] = arithmetic.days(last, terms.maturity[terms.dated])
        return beyond
    day = parse_date(limit, "the limit on maturity")
    if not bonds.terms.dated.all():
        cause = f"bonds given in years have no maturity to compare with {day}"
        raise InputError(f"{cause}: give a tenor")
    return (bonds.terms.maturity - day).astype(int)


def _in_group(bonds: Positions, group: str | None) -> Host:
    if group is None:
        return np.ones(len(bonds), dtype=bool)
    column, _, value = group.rpartition("=")
    column = bonds.table.named(column.strip() or "group")
    bonds.table.need(column)
    cells = bonds.table.cells(column)[bonds.rows]
    wanted = folded(pl.col("cell")).eq_missing(folded(pl.lit(value.strip())))
    member = bonds.evaluate(wanted, cell=cells)
    if not member.any():
        held = some(cells.drop_nulls().to_list())
        raise InputError(f"no bond has {value!r} in the column {column}; it holds {held}")
    return member
