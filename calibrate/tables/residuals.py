"""Each quote beside its model value. Rich means a positive `residual`, a negative `residual_bp`."""

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.families.basis import BasisFamily
from jaxcredit.calibrate.quotes import Optimum
from jaxcredit.calibrate.tables.quotes import Quotes
from jaxcredit.curves.base import Curve
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import legs
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared, take
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.pricing.measures import basis
from jaxcredit.schemes import Scheme


def residual_table(optimum: Optimum) -> pl.DataFrame:
    """Return a row for each quote; with CDS among them, each bond also gets its `basis_bp`."""
    quotes, family, scheme, fits, residuals = optimum
    bonds, cds = quotes.positions, quotes.positions.terms.protection
    table = bond_residual_table(quotes, *residuals)
    if not cds.any():
        return table
    inputs = fits.x[quotes.fit], quotes.rates, *shared((family, scheme))
    contracts, others = np.flatnonzero(cds), np.flatnonzero(~cds)
    swaps = bonds.take(contracts)
    parts = [cds_residual_table(swaps, *swaps.batch.map(_legs, *take(inputs, contracts)))]
    parts[0] = parts[0].with_columns(table["flag"][contracts])
    if isinstance(family, BasisFamily):
        own = bonds.take(others).batch.map(_basis, *take((*inputs, quotes.dirty), others))
        parts.append(table[others].with_columns(basis_bp=1e4 * own).fill_nan(None))
    return pl.concat(parts, how="diagonal_relaxed")[np.argsort(np.append(contracts, others))]


def bond_residual_table(quotes: Quotes, errors: Host, outliers: Host) -> pl.DataFrame:
    """Return the rows of bonds, from their model prices less their market prices."""
    bonds, fitted = quotes.positions, quotes.positions["price"] + errors
    flags = {"below_government": (quotes.spread < 0) & bonds.terms.has_yield, "outlier": outliers}
    gap, flag = quotes.spread - quotes.spreads_at(fitted), phrases(flags)
    spreads = {"z_spread_bp": 1e4 * quotes.spread, "residual_bp": 1e4 * gap}
    return _table(bonds, bonds["price"], fitted, **spreads, flag=flag)


def cds_residual_table(contracts: Positions, protection: Host, annuity: Host) -> pl.DataFrame:
    """Return the rows of CDS at par, from their model legs. A price is 100 less the upfront."""
    coupon = contracts.terms.coupon
    with np.errstate(all="ignore"):  # The legs of a failed curve may be anything.
        market, model = coupon + contracts["price"] / FACE / annuity, protection / annuity
    return _table(
        contracts,
        FACE - contracts["price"],
        FACE * (1 - protection + coupon * annuity),
        z_spread_bp=np.full(len(coupon), np.nan),
        residual_bp=1e4 * (market - model),
        flag=pl.Series([None] * len(coupon), dtype=pl.String),
        spread_bp=1e4 * market,
        model_spread_bp=1e4 * model,
    )


def phrases(holding: dict[str, Host]) -> pl.Series:
    """Return, for each row, the phrases that hold for it, or null."""
    parts = [pl.when(pl.Series(rows)).then(pl.lit(phrase)) for phrase, rows in holding.items()]
    joined = pl.select(pl.concat_str(parts, separator="; ", ignore_nulls=True)).to_series()
    return joined.replace("", None)


def _table(quotes: Positions, market: Host, model: Host, **more: Host | pl.Series) -> pl.DataFrame:
    table = quotes.frame.select("id", *CREDIT_KEYS, "years", coupon=100 * quotes.terms.coupon)
    table = table.with_columns(market_price=market, model_price=model, residual=market - model)
    return table.with_columns(**more).fill_nan(None)


def _legs(
    contract: CDS, x: Array, rates: Curve, family: Family, scheme: Scheme
) -> tuple[Array, Array]:
    model, scheme = family.at(x, rates, scheme)
    return legs(contract, model, scheme.recovery)


def _basis(
    bond: CashFlows, x: Array, rates: Curve, family: BasisFamily, scheme: Scheme, dirty: Array
) -> Array:
    model, scheme = family.at(x, rates, scheme)
    return family.basis(x) + basis(bond, model, scheme, dirty)
