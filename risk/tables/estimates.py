"""A simulation's volatilities and correlations, from the curve history and a panel of credit."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxcredit.dates.horizon import CALENDAR_DAYS
from jaxcredit.dates.tenors import tenor_name
from jaxcredit.dynamics import Dynamics
from jaxcredit.errors import InputError, listing, some
from jaxcredit.instruments.index.like_names import as_listed
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.names import folded, place_in
from jaxcredit.risk.scenarios import estimates
from jaxcredit.risk.scenarios.estimates import PRIOR_MOVES, Estimate
from jaxcredit.risk.scenarios.factors import between
from jaxcredit.risk.scenarios.history import Moves
from jaxcredit.risk.scenarios.law import TENORS
from jaxcredit.risk.scenarios.simulation import Shape, Simulation
from jaxcredit.risk.tables.history import SERIES, Records, past_spreads, rate_history

# Under this, a spread's logarithm moves with the rounding of prices.
_LEAST_SPREAD = 0.001


def estimated(
    market: Simulation, book: LabelledBook, credit: CreditCurves, window: int | None
) -> tuple[Simulation, dict[str, pl.DataFrame], list[str]]:
    """Return the simulation with estimates for what is not given; their tables; and warnings."""
    records, usual = Records.of(book, credit, "--estimate"), Dynamics()
    row = int(np.bincount(records.curve, np.abs(book.positions["notional"])).argmax())
    dates = records.series[row][0][-(window or len(records.series[row][0])) - 1 :]
    rates = _yearly(_rate_moves(book, records, row, dates), dates)
    rate_vol, by_tenor = estimates.volatilities(1e4 * rates, usual.rate_vol_bp)
    tenors = estimates.correlations(rates, Shape().correlation)

    names, days, logs = _log_spreads(records.credit, records.panel, window)
    spreads = _yearly(np.diff(logs, axis=0), days)
    spread_vol, by_name = estimates.volatilities(spreads, usual.spread_vol)
    together = estimates.common_factor(spreads, usual.spread_correlation)[0]

    shared = np.intersect1d(dates, days)
    spreads = _yearly(np.diff(logs[np.searchsorted(days, shared)], axis=0), shared)
    level = _yearly(_rate_moves(book, records, row, shared), shared) @ (1 / by_tenor.value)
    mean, count = estimates.common_factor(spreads, 0)[1], max(len(names), 1)
    loading = np.sqrt(together.value / (together.value + (1 - together.value) / count))
    across = estimates.factor_correlation(level, mean, loading, usual.rate_spread_correlation)

    found = {"rate_vol_bp": rate_vol, "spread_vol": spread_vol}
    found |= {"spread_correlation": together, "rate_spread_correlation": across}
    given = vars(market.dynamics).items() - vars(usual).items()
    free: dict[str, Any] = {
        name: float(one.value) for name, one in found.items() if name not in dict(given)
    }
    try:
        dynamics = replace(market.dynamics, **free)
    except InputError as error:
        raise InputError(f"the history gives no usable estimate: {error}") from None
    issuers = pl.DataFrame({"issuer": as_listed(market.issuers)})
    place = place_in(issuers.with_columns(folded(pl.col("issuer"))), names, ["issuer"])
    shares = np.append(by_name.value / spread_vol.value, 1)[place]
    shape = Shape(by_tenor.value / rate_vol.value, tenors.value, shares)

    summary = pl.concat(_table(one, parameter=[name]) for name, one in found.items())
    by_issuer = _table(by_name, issuer=names["spelling"])
    tables = {
        "estimates": summary.with_columns(value=np.array([getattr(dynamics, k) for k in found])),
        "rate_estimates": _table(by_tenor, tenor=TENORS)
        .with_columns(value=dynamics.rate_vol_bp * shape.rates)
        .hstack(pl.DataFrame(tenors.value, [f"correlation_{tenor_name(t)}" for t in TENORS])),
        "spread_estimates": by_issuer.with_columns(
            pl.col("value") * dynamics.spread_vol / float(spread_vol.value)
        ),
    }
    warnings = _warnings({name: found[name] for name in free}, len(records.series) > 1)
    risky = book.positions.frame.filter(~pl.col("default_free"))["issuer"]
    lacking = issuers["issuer"].filter((place < 0) & np.isin(issuers["issuer"], risky))
    if names.height and len(lacking := lacking.unique(maintain_order=True)):
        who = listing(lacking.to_list(), "issuer")
        warnings.append(f"{who} have no past spreads, and take the volatility of the others")
    return replace(market, dynamics=dynamics, shape=shape), tables, warnings


def _rate_moves(book: LabelledBook, records: Records, row: int, dates: Host) -> Host:
    """Return the change in the zero rates at `TENORS` from each of some dates to the next."""
    if len(dates) < 2:
        return np.zeros((0, len(TENORS)))
    past = book.curves, row, *records.series[row], dates, Moves.over(dates, 1, None)
    tenors, moves, _ = rate_history(*past)
    return moves @ between(tenors, TENORS).T


def _yearly(moves: Host, dates: Host) -> Host:
    return estimates.standardised(moves, np.diff(dates).astype(int) / CALENDAR_DAYS)


def _log_spreads(
    credit: CreditCurves, panel: pl.DataFrame, window: int | None
) -> tuple[pl.DataFrame, Host, Host]:
    """Return the issuers, the dates, and the log spreads of each issuer's commonest curve."""
    days = np.unique(panel["date"].to_numpy())
    days = days[-(window or len(days)) - 1 :]
    panel = panel.drop_nulls("issuer").filter(pl.col("date").is_in(days.tolist()))
    panel = panel.with_columns(size=pl.len().over(SERIES)).sort("size", maintain_order=True)
    panel = panel.filter(pl.struct(SERIES) == pl.struct(SERIES).last().over("issuer"))
    names = panel.unique("issuer", keep="first").sort("issuer")
    names = names.select("issuer", spelling=credit.keys["issuer"][names["index"]])
    spreads = past_spreads(credit, panel["index"].to_numpy().astype(int))
    logs = np.full((len(days), names.height), np.nan)
    cells = np.searchsorted(days, panel["date"].to_numpy()), place_in(panel, names, ["issuer"])
    logs[cells] = np.log(np.maximum(spreads, _LEAST_SPREAD))
    return names, days, logs


def _table(estimate: Estimate, **labels: object) -> pl.DataFrame:
    figures = np.broadcast_arrays(*map(np.atleast_1d, estimate))
    columns = dict(zip(("value", "sample", "prior", "moves"), figures, strict=True))
    return pl.DataFrame(labels | columns).cast({"moves": pl.Int64}).fill_nan(None)


def _warnings(used: dict[str, Estimate], several_curves: bool) -> list[str]:
    warnings = []
    if none := [name for name, one in used.items() if not one.moves]:
        hint = "for those of spreads, give --credit with the curves of several issuers and dates"
        warnings.append(f"no history bears on {some(none)}, so the assumed value stays: {hint}")
    if few := [name for name, one in used.items() if 0 < one.moves < 2 * PRIOR_MOVES]:
        warnings.append(f"so few moves bear on {some(few)} that the assumed value counts for much")
    if several_curves:
        warnings.append("the rates of every currency move as those with the largest notional have")
    return warnings
