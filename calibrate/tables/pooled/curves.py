"""A pool's curves as tables: each with its interval, and those of its sectors and ratings."""

from typing import Any

import numpy as np
import polars as pl
import scipy

from jaxcredit.calibrate.pooling.effects import EFFECTS
from jaxcredit.calibrate.pooling.hierarchy import group_curves
from jaxcredit.calibrate.pooling.market import DEVIATIONS, Solution
from jaxcredit.calibrate.pooling.pool import Member
from jaxcredit.calibrate.pooling.spreads import FIVE_YEARS, TENORS, annuity, from_pooled_scale
from jaxcredit.calibrate.pooling.strengths import NOISES, noise_sources
from jaxcredit.calibrate.tables.fits import credit_rows, summary_table
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.pooled.peers import rating_loadings
from jaxcredit.calibrate.tables.pooled.pool import LabelledFit, LabelledPool
from jaxcredit.calibrate.tables.residuals import bond_residual_table
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.effects import COLUMNS, band_at, maturity_features
from jaxcredit.portfolio.ratings import SCALE
from jaxcredit.portfolio.registry import scheme_name
from jaxcredit.pricing.measures import moved_prices

_PROXY = "no quote: the curve is a proxy, from the issuer's peers and any other seniority"


def curve_tables(fitted: LabelledFit, method: Method, priced: Host) -> dict[str, pl.DataFrame]:
    """Return `fits`, `credit` and `residuals`. Quotes not `priced` stand in for proxies."""
    pool, (quotes, family, scheme, fits, residuals) = fitted.pool, fitted.optimum
    parts = [
        _widths(pool, *both) for both in zip(pool.design.members, fitted.solutions, strict=True)
    ]
    width, band = (pool.design.by_curve([part[k] for part in parts]) for k in range(2))
    spread, low, high = (
        from_pooled_scale(fitted.found.curve[:, :-1] + k * width) for k in (0, -1, 1)
    )
    low, proxy = low.clip(0), pl.Series(np.bincount(quotes.fit, priced) == 0)

    summary = summary_table(fitted.optimum, method)
    survival, spreads = 1 - summary["default_prob_5y"].to_numpy(), spread[:, FIVE_YEARS]
    # The hazard to five years is taken to move in proportion to the spread.
    ends = (1 - survival ** (s[:, FIVE_YEARS] / spreads.clip(1e-12)) for s in (low, high))
    sound = proxy & pl.Series(fits.converged)
    summary = summary.with_columns(
        pl.when(~proxy).then("rmse"),
        pl.when(proxy).then(0).otherwise("quotes").alias("quotes"),
        pl.when(proxy).then(pl.Series(1e4 * spreads)).otherwise("spread_bp").alias("spread_bp"),
        status=pl.when(sound).then(pl.lit("proxy")).otherwise("status"),
        note=pl.when(sound).then(pl.lit(_PROXY)).otherwise("note"),
        **dict(zip(("default_prob_5y_low", "default_prob_5y_high"), ends, strict=True)),
    )

    rows = pl.DataFrame(family.rows(fits.x, quotes.rates))
    edges = {"spread_bp": spread, "spread_low_bp": low, "spread_high_bp": high}
    rows = rows.with_columns(**{k: 1e4 * v.ravel() for k, v in edges.items()}, band=band.ravel())
    rows = rows.hstack(effects_table(fitted).fill_nan(None)[rows["fit"]])
    rows = rows.with_columns(pl.when(pl.col("fit").is_first_distinct()).then(pl.col(COLUMNS)))

    table = bond_residual_table(quotes, *residuals)
    own = band_at(rows["fit", "years", "band"], quotes.fit, quotes.positions["years"])
    moves = table["model_price"].to_numpy(), quotes.rates, np.outer(own, [1, -1])
    prices = quotes.batch.map(moved_prices, *moves)
    table = table.with_columns(price_low=prices[:, 0], price_high=prices[:, 1])
    return {
        "fits": summary.fill_nan(None),
        "credit": credit_rows(quotes.keys, rows, fits.converged, scheme_name(scheme)),
        "residuals": table.with_columns(effects_bp=1e4 * fitted.task.own).fill_nan(None),
    }


def effects_table(fitted: LabelledFit) -> pl.DataFrame:
    """Return each curve's `COLUMNS`."""
    scale, slopes = fitted.effects
    table = pl.DataFrame({"effect_scale": scale}).hstack(fitted.pool.labels.usual)
    return table.hstack(pl.DataFrame(slopes, EFFECTS, orient="row"))


def _widths(pool: LabelledPool, member: Member, solution: Solution) -> tuple[Host, Host]:
    """Return half the interval at each tenor, of each curve and of a bond's spread on it."""
    usual_bonds = member.effects.columns(maturity_features(TENORS), 0 * TENORS)
    market = solution.market
    mean, covariance = solution.curves(usual_bonds) if market.small else solution.given_effects
    issuer, spreads = market.design.issuer, from_pooled_scale(mean)
    unseen = np.bincount(market.issuer, market.counted)[issuer] == 0
    count = np.where(unseen, solution.proxy_deviations() if unseen.any() else 0, DEVIATIONS)
    squares = pool.design.doubts[member.rows] ** 2 * market.counted[:, None]
    # A new bond is taken to be like the curve's own, with the market's usual one among them.
    usual = squares.sum(axis=0) / max(market.counted.sum(), 1)
    doubts = np.sqrt(
        (market.by_curve(squares) + usual).T / (market.by_curve(market.counted * 1) + 1)
    )
    sources = noise_sources(spreads, annuity(TENORS, spreads), *doubts[:, :, None])
    variance = covariance.diagonal(axis1=1, axis2=2)
    noise = solution.strengths.noise(sources, issuer[:, None])
    return count[:, None] * np.sqrt(variance), count[:, None] * np.sqrt(variance + noise)


def peer_columns(fitted: LabelledFit, solutions: list[Solution]) -> pl.DataFrame:
    """Return each curve's `sector` and `rating`, and the rating that is nearest its quotes."""
    pool, implied = fitted.pool, []
    for member, groups, solution in zip(
        pool.design.members, pool.labels.groups, solutions, strict=True
    ):
        market, nearest = solution.market, np.full(len(member.curves), len(SCALE))
        if "rating trend" in groups["term"]:
            quoted = market.by_curve(market.design.tenors * market.counted[:, None])
            own = np.vecdot(quoted, fitted.found.curve[member.curves, :-1])
            gaps = np.abs(quoted @ _rating_curves(groups, solution)[:-1].T - own[:, None])
            nearest = np.where(quoted.any(axis=1), gaps.argmin(axis=1), nearest)
        implied.append(nearest)
    names = pl.Series([*SCALE, None])[pool.design.by_curve(implied)]
    return pool.labels.peers.select("sector", "rating", implied_rating=names)


def _rating_curves(groups: pl.DataFrame, solution: Solution) -> Host:
    """Return the curve of each rating, on the market's mix of sectors, and in the order of risk."""
    rated = groups["term"].str.starts_with("rating").to_numpy()
    others = _usual_loadings(solution) * ~rated
    loadings = others + rating_loadings(groups, np.arange(len(SCALE), dtype=float))
    curves = group_curves(solution.shared.mean, loadings)
    return np.column_stack([scipy.optimize.isotonic_regression(column).x for column in curves.T])


def _usual_loadings(solution: Solution, among: Host | bool = True) -> Host:
    """Return the mix of groups of some curves, in which proxies and outliers hardly count."""
    market = solution.market
    typical = 1 / np.fmax(solution.strengths.multiples[market.design.issuer, 0], 1)
    weights = np.where(market.by_curve(market.counted * 1) > 0, typical, 1e-9) * among
    return np.asarray(np.average(market.design.groups, 0, weights))


def market_tables(pool: LabelledPool, solutions: list[Solution]) -> dict[str, pl.DataFrame]:
    """Return `group_curves`, of the usual bond in each group, and the `strengths` of the terms."""
    curves, strengths = [], []
    for member, groups, solution in zip(
        pool.design.members, pool.labels.groups, solutions, strict=True
    ):
        loadings, market = (
            solution.market.design.groups,
            pool.quotes.keys.row(member.curves[0], named=True),
        )
        rows = [("market", None, len(loadings), _usual_loadings(solution))]
        for (term, label, _), mine in zip(groups.rows(), loadings.T > 0, strict=True):
            if label is not None:
                rows.append((term, label, mine.sum(), _usual_loadings(solution, mine)))
        values = group_curves(solution.shared.mean, np.array([row[-1] for row in rows]))
        ladder = dict[Any, Host](zip(SCALE, _rating_curves(groups, solution), strict=True))
        for (term, label, count, _), own in zip(rows, values, strict=True):
            spreads = 1e4 * from_pooled_scale(ladder[label] if term == "rating" else own)
            names = market["date"], market["currency"], term, label, int(count)
            curves += [(*names, *point) for point in zip(TENORS, spreads, strict=True)]
        noises = zip(
            (f"noise in {name}" for name in NOISES), solution.strengths.noises, strict=True
        )
        variances = solution.strengths.estimated | dict(noises)
        strengths += [(market["date"], market["currency"], k, v**0.5) for k, v in variances.items()]
    keys = {"date": pl.Date, "currency": pl.String, "term": pl.String}
    points = {"label": pl.String, "curves": pl.Int64, "years": pl.Float64, "spread_bp": pl.Float64}
    return {
        "group_curves": pl.DataFrame(curves, keys | points, orient="row"),
        "strengths": pl.DataFrame(strengths, keys | {"deviation": pl.Float64}, orient="row"),
    }
