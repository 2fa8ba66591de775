"""Seniorities of one issuer that share a hazard curve, with a recovery for each.

The curve is fitted to one seniority: that of the CDS, else senior unsecured, else the most quoted.
Each of the others has one unknown, its recovery, which is fitted to its prices on that curve.
"""

import jax
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.credit import read_credit
from jaxcredit.io.curve_set import Curves
from jaxcredit.io.lookup import distinct
from jaxcredit.io.names import folded
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import take
from jaxcredit.positions import Positions
from jaxcredit.pricing import Instrument, price
from jaxcredit.schemes import Scheme

from .api import in_order
from .cds_curves import with_upfronts
from .method import Method
from .quotes import Quotes
from .recovery_rules import MAX_RECOVERY, given_recovery
from .residuals import bond_residual_table, phrases

_ISSUER = ["issuer", "date", "currency"]
_STEPS = 8


def leading(quotes: Bonds) -> Host:
    """Return which quotes are of the seniority that sets their issuer's hazard."""
    ranks = quotes.frame.with_columns(cds=quotes.terms.cds).with_columns(
        has_cds=pl.col("cds").any().over(CREDIT_KEYS),
        senior=(folded(pl.col("seniority")) == "senior unsecured").fill_null(False),
        count=pl.len().over(CREDIT_KEYS),
    )
    lead = pl.col("seniority").sort_by(
        "has_cds", "senior", "count", "seniority", descending=[True, True, True, False]
    )
    return (
        ranks.select(pl.col("seniority").eq_missing(lead.first().over(_ISSUER)))
        .to_series()
        .to_numpy()
    )


def with_other_seniorities(
    tables: dict[str, pl.DataFrame], quotes: Bonds, curves: Curves, method: Method
) -> dict[str, pl.DataFrame]:
    """Return the tables of the `leading` quotes, with the others' recoveries and residuals."""
    lead = leading(quotes)
    keys = quotes.frame.select(CREDIT_KEYS)
    borrowed = _borrow(keys.filter(~lead).unique(maintain_order=True), tables["credit"])
    # Each of these has one recovery, even if that of the leading seniority moves with the hazard.
    borrowed = borrowed.with_columns(pl.col("^recovery_extra$") * 0)
    places = keys.with_row_index().join(borrowed, CREDIT_KEYS, "semi", nulls_equal=True)["index"]
    served = np.isin(np.arange(len(quotes)), places)
    quotes.reject(
        ~lead & ~served, "seniority", "has no hazard curve to share, since its fit failed"
    )
    if not (rows := np.flatnonzero(served)).size:
        return tables
    others = with_upfronts(quotes.take(rows), rates := curves.of(quotes.take(rows))).at_par()
    market = Quotes.of(others, rates)
    held = Positions.of(others, curves, read_credit(borrowed, method.family), method.scheme)

    given, source = given_recovery(others, market.fit, "auto")
    recovery = np.where(source == "given", given, 0.2)
    for _ in range(_STEPS):
        errors, slope = _errors(held, market, recovery)
        curvature = np.bincount(market.fit, (slope / market.noise) ** 2)
        step = np.bincount(market.fit, errors * slope / market.noise**2) / np.maximum(
            curvature, 1e-12
        )
        recovery = np.where(source == "given", given, np.clip(recovery - step, 0, MAX_RECOVERY))
    errors = _errors(held, market, recovery)[0]

    own = market.keys.with_columns(recovery=recovery)
    credit = borrowed.drop("recovery").join(
        own, CREDIT_KEYS, nulls_equal=True, maintain_order="left"
    )
    implied = source != "given"
    notes = {
        "the hazard curve is that of another seniority": np.ones(len(recovery), dtype=bool),
        "implied recovery rests on a bound": implied & np.isin(recovery, [0, MAX_RECOVERY]),
    }
    fits = _borrow(market.keys, tables["fits"]).with_columns(
        status=np.where(
            market.quantile(np.abs(errors) / market.noise, 0.5) > 4, "poor_fit", "converged"
        ),
        quotes=market.counts,
        rmse=np.sqrt(np.bincount(market.fit, errors**2) / market.counts),
        recovery=recovery,
        recovery_source=np.where(implied, "implied", "given"),
        recovery_std_error=np.where(
            implied & (curvature > 0), np.maximum(curvature, 1e-12) ** -0.5, np.nan
        ),
        spread_bp=1e4 * market.quantile(market.spread, 0.5),
        outliers=0,
        note=phrases(notes),
    )
    residuals = bond_residual_table(market, errors, np.zeros(len(rows), dtype=bool))
    mine = {"fits": fits.fill_nan(None), "credit": credit, "residuals": residuals}
    return in_order([(np.flatnonzero(lead), tables), (rows, mine)], distinct(keys)[0])


def _borrow(keys: pl.DataFrame, table: pl.DataFrame) -> pl.DataFrame:
    """Return, for each of `keys`, the rows of its issuer's leading seniority."""
    joined = keys.join(
        table.drop("seniority"), _ISSUER, nulls_equal=True, maintain_order="left_right"
    )
    return joined.select(table.columns)


def _errors(held: Positions, market: Quotes, recovery: Host) -> tuple[Host, Host]:
    """Return each quote's model price less its market price, and that price's slope in recovery."""
    values, slopes = np.zeros((2, len(market.fit)))
    for group, book in held.groups:
        own = take(recovery[market.fit], group.rows)
        values[group.rows], slopes[group.rows] = book.map(_price, group.model, group.scheme, own)
    return values - market.dirty, slopes


def _price(quote: Instrument, model: Model, scheme: Scheme, recovery: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda w: price(quote, model, scheme.with_recovery(w)))(recovery)
