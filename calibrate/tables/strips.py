"""Strips as tables: the curves, arbitrage, replication, and new bonds priced on the curves."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.recovery_rules import MAX_RECOVERY_ERROR
from jaxcredit.calibrate.strips.bounds import IssuerStrips, issuer_strips, smooth_strips
from jaxcredit.calibrate.strips.two_curves import Stripped, TwoCurves
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.quotes import Quotes, optimum_of
from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import FlatForwardCurve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.dates.arithmetic import days
from jaxcredit.engine.progress import progress
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import rows_by_label, shared, take
from jaxcredit.portfolio.keys import find, reject_unserved
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.pricing.measures import par_coupon, price

_LEG: dict[str, Any] = {"fit": pl.Int64, "id": pl.String}
_LEG |= dict.fromkeys(["notional", "cost", "portfolio_cost"], pl.Float64)
_STRIP = {"strip": pl.String, "years": pl.Float64, "exact": pl.Boolean}


def strip_tables(
    bonds: Positions, curves: RateCurves | None, new: Positions | None
) -> dict[str, pl.DataFrame]:
    """Return the tables of `jaxcredit.commands.strips`."""
    quotes, issuers, converged, share_errors = _extract(bonds)
    nodes = _nodes(issuers)
    recovery = np.full(nodes[0].shape, np.nan)
    if curves is not None:
        firsts = quotes.positions.take(quotes.first)
        recovery = firsts.batch.map(_implied_recovery, *nodes, share_errors, curves.of(firsts))

    strips = pl.concat(map(_curves, range(len(issuers)), issuers, recovery, converged))
    tables = {"strips": _named(quotes, strips)}
    for test, name in enumerate(["arbitrage", "single_curve_arbitrage"]):
        legs = [
            leg
            for fit, issuer in enumerate(issuers)
            if (faces := issuer.arbitrage[test]) is not None
            for leg in _legs(quotes, fit, issuer, faces / np.abs(faces).sum())
        ]
        tables[name] = _named(quotes, pl.DataFrame(legs, _LEG, orient="row"))
    legs = [
        (*strip, exact, *leg)
        for fit, issuer in enumerate(issuers)
        for strip, (faces, exact) in issuer.covers.items()
        for leg in _legs(quotes, fit, issuer, faces)
    ]
    tables["replication"] = _named(quotes, pl.DataFrame(legs, _STRIP | _LEG, orient="row"))
    refitted = _new_bonds(bonds, quotes, nodes)
    tables["residuals"] = refitted.select(
        "id", "issuer", "date", market_price=pl.Series(bonds["price"]), model_price="clean_price"
    ).with_columns(residual=pl.col("market_price") - pl.col("model_price"))
    if new is not None:
        tables["new_bonds"] = _new_bonds(new, quotes, nodes)
    return tables


def _extract(bonds: Positions) -> tuple[Quotes, list[IssuerStrips], Host, Host]:
    """Return the distinct quotes and, by fit: its strips, whether its smooth curves converged,
    and the least standard error of the share that principal keeps (see `TwoCurves`).
    """
    quotes = Quotes.of(bonds := bonds.without_repeats()[0], shared(FlatCurve(0.0)))
    two, street = (
        optimum_of(quotes, TwoCurves(street), Stripped(), Method(recovery=0.0)).fits
        for street in (False, True)
    )
    smooth = bonds.batch.map(smooth_strips, two.x[quotes.fit], street.x[quotes.fit])
    flows, issuers = bonds.batch.instruments(), []
    mid = quotes.dirty + bonds["mid"] - bonds["price"]
    with progress("Strips", quotes.keys.height) as advance:
        for rows in rows_by_label(quotes.fit):
            # Prices for different settlement days differ by their carry, which is no arbitrage.
            lag = np.ptp(days(bonds.terms.date[rows], bonds.terms.settlement[rows])) / 365
            half = bonds["half_spread"][rows] + mid[rows] * lag * np.abs(quotes.spread[rows]).max()
            prices = np.array([quotes.dirty[rows], mid[rows] - half, mid[rows] + half]) / FACE
            issuers.append(issuer_strips(rows, [flows[row] for row in rows], prices, smooth[rows]))
            advance(1)
    variances = np.diagonal(two.covariance, axis1=1, axis2=2)[:, len(STANDARD_TENORS) : -1]
    share_errors = np.sqrt(variances.min(axis=1)) * [not issuer.exact for issuer in issuers]
    return quotes, issuers, two.converged & street.converged, share_errors


def _named(quotes: Quotes, table: pl.DataFrame) -> pl.DataFrame:
    keys = quotes.keys[table["fit"].to_numpy()]
    return keys.select("issuer", "date", *table.drop("fit"), "seniority", "currency").fill_nan(None)


def _curves(fit: int, issuer: IssuerStrips, recovery: Host, converged: bool) -> pl.DataFrame:
    due, (coupon, principal, street) = issuer.maturities, issuer.discounts
    bounds = np.where(np.isfinite(issuer.bounds), issuer.bounds, np.nan).reshape(4, -1)
    names = ["coupon_lower", "coupon_upper", "principal_lower", "principal_upper"]
    return pl.DataFrame(
        {
            "fit": fit,
            "years": issuer.times[due],
            "coupon_discount": coupon[due],
            "principal_discount": principal[due],
            "street_discount": street[due],
            **dict(zip(names, bounds, strict=True)),
            "implied_recovery": recovery[due],
            "method": "exact" if issuer.exact else "smooth" if converged else "not_converged",
        }
    )


def _legs(quotes: Quotes, fit: int, issuer: IssuerStrips, faces: Host) -> list[tuple[object, ...]]:
    ids, costs = quotes.positions.frame["id"], FACE * issuer.market.leg_costs(faces)
    return [
        (fit, ids[int(issuer.quotes[k])], FACE * faces[k], costs[k], costs.sum())
        for k in np.flatnonzero(faces)
    ]


def _nodes(issuers: list[IssuerStrips]) -> tuple[Host, Host]:
    """Return every fit's times and three sets of zero rates, padded along their last forward."""
    width = 1 << max(len(issuer.times) for issuer in issuers).bit_length()
    times, zeros = np.zeros((len(issuers), width)), np.zeros((len(issuers), 3, width))
    for fit, issuer in enumerate(issuers):
        known, extra = np.pad(issuer.times, (1, 0)), np.arange(1, width - len(issuer.times) + 1)
        logs = np.pad(-np.log(np.maximum(issuer.discounts, 1e-300)), ((0, 0), (1, 0)))
        last_forward = (logs[:, -1:] - logs[:, -2:-1]) / (known[-1] - known[-2])
        times[fit] = np.append(issuer.times, known[-1] + extra)
        zeros[fit] = np.hstack([logs[:, 1:], logs[:, -1:] + last_forward * extra]) / times[fit]
    return times, zeros


def _implied_recovery(
    bond: CashFlows, times: Array, zeros: Array, share_error: Array, rates: Curve
) -> Array:
    """Return w in principal - coupon = w X, with survival as coupon over government discount."""
    settled = rates.discount(bond.settlement)
    hazard = FlatForwardCurve(times, zeros[0] - (rates.integral(times) + jnp.log(settled)) / times)
    paid = Intensity(rates, hazard).paid_at_default(times, 1.0) / settled
    coupon, principal, _ = jnp.exp(-zeros * times[None])
    identified = share_error * (1 - coupon) < MAX_RECOVERY_ERROR * (paid - 1e-6)
    return jnp.where(identified, (principal - coupon) / paid, jnp.nan)


def _new_bonds(new: Positions, quotes: Quotes, nodes: tuple[Host, Host]) -> pl.DataFrame:
    reject_unserved(new, quotes.keys, "the quotes")
    new = new.usable()
    longest = quotes.quantile(quotes.positions["years"], 1)[find(new, quotes.keys)]
    new.reject(new["years"] > longest + 1, "", "matures over a year after the longest quoted bond")
    new = new.usable()
    measures = new.batch.map(_new_bond, *take(nodes, find(new, quotes.keys)))
    order = ["clean_price", "par_coupon_pct", "street_clean_price", "street_par_coupon_pct"]
    table = pl.DataFrame(measures).select(order).fill_nan(None)
    return new.frame.select("id", "issuer", "date").hstack(table)


def _new_bond(bond: CashFlows, times: Array, zeros: Array) -> dict[str, Array]:
    (coupon, principal, street), measures = zeros, {}
    curves = [("", principal, coupon - principal), ("street_", street, 0 * street)]
    for prefix, level, gap in curves:
        model = Intensity(FlatForwardCurve(times, level), FlatForwardCurve(times, gap))
        inputs = bond, model, Stripped()
        measures[f"{prefix}clean_price"] = price(*inputs) - bond.accrued
        measures[f"{prefix}par_coupon_pct"] = 100 * par_coupon(*inputs)
    return measures
