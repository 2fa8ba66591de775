"""Quotes whose decimal point seems to have slipped, as in 9.95 or 995 for 99.5."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import polars as pl

from jaxcredit.instruments.base import FACE
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.positions import CREDIT_KEYS, DEFAULT_ISSUER, Positions

Findings: TypeAlias = Iterator[tuple[Host, str]]
"""Rows, each set with what is wrong with it."""
_Signs: TypeAlias = dict[Callable[[Positions], Host], str]

# Quotes differ anyway, so a slip shows as a ratio this large, or this near to a power of ten.
_TENFOLD = 5
_NEAR_A_POWER = 1.35
# A spread may grow in step with its tenor. Beyond that, no curve moves so much between two tenors.
_STEEPEST = 4.5

# Prices, as a share of the promised payments at an ordinary yield.
_ORDINARY_YIELD = 0.05
_DISTRESSED = 0.6
_A_TENTH = 0.15

_HIGHEST_PRICE = 300
_HIGHEST_PEER = 200
_LOWEST_SOUND_ASK = 30
_DISTRESSED_YIELD_PCT = 20
_DISTRESSED_RATING = r"(?i)^(ccc|cc|caa|ca|c|[sr]?d)(\W|\d|$)"
_USUAL_SPREAD = 0.01
_SEVERAL_ISSUERS = 3

_CHECK = "check the decimal point"
_CHECK_OR_MARK = f"{_CHECK}, or mark any in default as flat"


def slipped_prices(held: Positions, by_date_only: bool = False) -> Findings:
    """Yield the bonds whose price seems to have slipped, each under the first sign of it."""
    too_high = "priced above 300, or far above all that they promise: prices are per 100 of face"
    tenfold = "priced about a power of ten away from their"
    signs: _Signs = {
        _above_promise: f"{too_high}; see --units",
        _sides_apart: f"given a bid, an ask or a price that is about ten times another: {_CHECK}",
        _far_from_peers: f"{tenfold} issuer's other bonds: {_CHECK_OR_MARK}",
        _price_jumps: f"{tenfold} other dates: {_CHECK_OR_MARK}",
        _low_without_cause: f"priced as if in default, with no other sign of it: {_CHECK_OR_MARK}",
    }
    if by_date_only:
        signs = {_price_jumps: signs[_price_jumps]}
    yield from _first_signs(held, held.terms.funded & (held["price"] > 0), signs)


def slipped_spreads(held: Positions, by_date_only: bool = False) -> Findings:
    """Yield the CDS whose spread seems to have slipped, each under the first sign of it."""
    quoted = held.terms.protection & ~held.terms.exercisable & (held["spread"] > 0)
    if not quoted.any():
        return
    # With no issuer named, several spreads for one contract show that the rows are of several.
    varied = (pl.min("spread") != pl.max("spread")).over(*CREDIT_KEYS, "years")
    quoted &= ~held.evaluate(varied & (pl.col("issuer") == DEFAULT_ISSUER))
    tenfold = "quoted about a power of ten away from their"
    signs: _Signs = {_spread_jumps: f"{tenfold} other dates: {_CHECK}"}
    if not by_date_only:
        signs[_off_the_curve] = f"{tenfold} issuer's other spreads: {_CHECK}"
    yield from _first_signs(held, quoted, signs)


def in_distress(bonds: Positions, prices: Host) -> Host:
    """Return which prices are lower than any ordinary yield explains."""
    return np.asarray((prices < _DISTRESSED * FACE) & (prices < _DISTRESSED * _sound_price(bonds)))


def _first_signs(held: Positions, trusted: Host, signs: _Signs) -> Findings:
    """Try each sign in turn. A quote that one of them finds is no evidence for the next."""
    for sign, note in signs.items():
        if not trusted.any():
            return
        found = np.zeros(len(held), dtype=bool)
        found[trusted] = sign(held.where(trusted))
        trusted = trusted & ~found
        yield found, note


def _sound_price(bonds: Positions) -> Host:
    """Return roughly the price at an ordinary yield. It tells a long zero from a cheap bond."""
    discount = np.exp(-_ORDINARY_YIELD * np.nan_to_num(bonds["years"]).clip(0))
    annuity = (1 - discount) / _ORDINARY_YIELD
    coupon = np.where(bonds.terms.floats, _ORDINARY_YIELD, np.nan_to_num(bonds.terms.coupon))
    return np.asarray(FACE * (coupon * annuity + discount))


def _above_promise(bonds: Positions) -> Host:
    coupons = FACE * np.nan_to_num(bonds.terms.coupon * bonds["years"]).clip(0)
    promised = np.fmax(bonds.terms.redemption_price, FACE) + coupons
    return np.asarray(bonds["price"] > np.minimum(1.5 * promised, _HIGHEST_PRICE))


def _sides_apart(bonds: Positions) -> Host:
    bid = bonds["mid"] - bonds["half_spread"]
    ask = bonds["mid"] + bonds["half_spread"]
    highest = np.fmax(ask, bonds["price"])
    lowest = np.fmin(bid, bonds["price"])
    # A bond that is nearly worthless may well be quoted at 0.5 to 5.
    return np.asarray((highest > _TENFOLD * lowest) & (highest > _LOWEST_SOUND_ASK))


def _price_jumps(bonds: Positions) -> Host:
    # A default may well take nine tenths of a price, so the days in default are a series apart.
    quotes = _with_bonds(bonds).select("bond", "flat", "date", quote=pl.col("price") / FACE)
    return _out_of_history(quotes, ["bond", "flat"])


def _spread_jumps(swaps: Positions) -> Host:
    maturities = np.where(np.isnan(swaps["tenor"]), swaps.terms.maturity.astype(int), 0)
    quotes = swaps.frame.with_columns(maturity=maturities, quote=pl.col("spread") / _USUAL_SPREAD)
    contract = ["issuer", "seniority", "currency", "tenor", "maturity"]
    return _out_of_history(quotes, contract)


def _off_the_curve(swaps: Positions) -> Host:
    rise = pl.col("quote") / pl.col("quote").shift()
    longer = pl.col("years") / pl.col("years").shift()
    step = pl.when(rise > _STEEPEST * longer).then(1).when(rise < 1 / _STEEPEST).then(-1)
    quotes = swaps.frame.with_columns(quote=pl.col("spread") / _USUAL_SPREAD)
    return _out_of_series(quotes, list(CREDIT_KEYS), "years", step)


def _out_of_history(quotes: pl.DataFrame, contract: list[str]) -> Host:
    """Return the rows that are a whole power of ten away from their contract's other dates."""
    if quotes["date"].n_unique() <= 1:
        return np.zeros(quotes.height, dtype=bool)
    power = pl.col("quote").log10().diff()
    step = pl.when((power - power.round()).abs() < np.log10(_NEAR_A_POWER)).then(power.round())
    return _out_of_series(quotes, contract, "date", step)


def _out_of_series(quotes: pl.DataFrame, series: list[str], order: str, step: pl.Expr) -> Host:
    """Return the rows that are not on the level of most of their series.

    A `step` from the row before changes the level. Of two levels with as many rows, the right one
    has the `quote` that is nearer to 1.
    """
    rows = quotes.select("quote", order, series=pl.struct(series).hash()).with_row_index("row")
    rows = rows.sort("series", order)
    continues = pl.col("series") == pl.col("series").shift()
    rows = rows.with_columns(level=pl.when(continues).then(step).fill_null(0).cum_sum())
    if rows["level"].n_unique() <= 1:
        return np.zeros(rows.height, dtype=bool)
    rows = rows.with_columns(
        support=pl.len().over("series", "level"), oddness=pl.col("quote").log().abs()
    )
    rows = rows.sort("support", "oddness", descending=[True, False])
    rows = rows.with_columns(wrong=pl.col("level") != pl.first("level").over("series"))
    return rows.sort("row")["wrong"].to_numpy()


def _far_from_peers(bonds: Positions) -> Host:
    """Compare prices, which distress makes alike, and also their shares of a sound bond's."""
    rows = bonds.frame.with_columns(flat=bonds.terms.flat, share=_shares(bonds))
    peer = pl.col("price") < _HIGHEST_PEER
    ratios = []
    for name in ("price", "share"):
        usual = pl.when(peer).then(name).quantile(0.5, "higher").over(*CREDIT_KEYS, "flat")
        ratios.append(rows.select(pl.col(name) / usual).to_series().fill_null(1).to_numpy())
    dear = np.min(ratios, axis=0) > _TENFOLD
    cheap = np.max(ratios, axis=0) < 1 / _TENFOLD
    return np.asarray(dear | cheap)


def _low_without_cause(bonds: Positions) -> Host:
    """Return the bonds that are priced as if in default, where nothing else bears that out."""
    low = (bonds["price"] < _A_TENTH * FACE) & (_shares(bonds) < _A_TENTH) & ~bonds.terms.flat
    if not low.any():
        return np.asarray(low)
    rows = _with_bonds(bonds).with_columns(low=low, distressed=in_distress(bonds, bonds["price"]))
    less_low = ((pl.col("distressed") & ~pl.col("low")) | pl.col("flat")).any().over("issuer")
    several_low = pl.col("bond").filter("low").n_unique().over("issuer") > 1
    # An issuer's bonds fall together, but most issuers of a file do not.
    low_issuers = rows.filter("low")["issuer"].n_unique()
    widespread = low_issuers >= max(_SEVERAL_ISSUERS, rows["issuer"].n_unique() / 2)
    by_issuer = rows.select(less_low | (several_low & (not widespread))).to_series().to_numpy()
    return np.asarray(low & ~by_issuer & ~_distress_is_stated(bonds))


def _distress_is_stated(bonds: Positions) -> Host:
    """Return the rows whose own rating, yield or market value agrees with a very low price."""
    table = bonds.table
    rated = table.labels("rating").str.contains(_DISTRESSED_RATING).fill_null(False).to_numpy()
    yielding = table.figures("yield_pct", percent=True) > _DISTRESSED_YIELD_PCT
    values = np.abs(table.figures("market_value"))[bonds.rows]
    # Where the file has no face, ours is made from that value and the price, and proves nothing.
    faces = np.where(table.blank("notional")[bonds.rows], np.nan, np.abs(bonds["notional"]))
    valued = values < 2 * _A_TENTH * faces
    return np.asarray((rated | yielding)[bonds.rows] | valued)


def _shares(bonds: Positions) -> Host:
    return np.asarray(bonds["price"] / _sound_price(bonds))


def _with_bonds(bonds: Positions) -> pl.DataFrame:
    """Return the frame with `flat`, and a number for each `bond`: by its id, or else its terms."""
    terms = bonds.terms
    rows = bonds.frame.with_columns(
        flat=terms.flat,
        named=~bonds.table.blank("id")[bonds.rows],
        coupon=np.where(terms.floats, terms.margin, terms.coupon),
        maturity=np.where(np.isnat(terms.maturity), terms.years, terms.maturity.astype(int)),
    )
    by_terms = pl.struct("issuer", "seniority", "currency", "coupon", "maturity").hash()
    return rows.with_columns(bond=pl.when("named").then(pl.col("id").hash()).otherwise(by_terms))
