"""Which curves a pool has, quoted or not, and the groups that each belongs to."""

from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.calibrate.pooling.spreads import pooled_scale
from jaxcredit.instruments.base import FACE
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, take
from jaxcredit.portfolio.effects import Traits
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.names import matched, place_in
from jaxcredit.portfolio.peers import sectors_and_ratings
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.ratings import SCALE
from jaxcredit.portfolio.seniority import AVERAGE_RECOVERY, average_recoveries

GROUPINGS = ("sector", "rating", "seniority", "instrument")
MOST_LABELS = 60
"""Each label costs as much as several quotes of every issuer, so the rarest beyond these merge."""

_GROUPS_AT_ONCE = 16
_NOTCHES_A_UNIT = 4
_ANY_SPREAD = 0.01
_USUAL_RECOVERY = AVERAGE_RECOVERY["senior unsecured"]


def with_stand_ins(held: Positions) -> tuple[Positions, Host]:
    """Return the quotes, and one row with a made-up quote for each curve that is to be a proxy.

    The second result marks the real quotes.
    """
    priced, market = held.priced, ["date", "currency"]
    keys = held.where(priced).credit_keys[0]
    lacking = ~priced & (find(held, keys) < 0)
    alone = lacking & (place_in(held.frame, keys.unique(market), market) < 0)
    held.reject(alone, "price", "is needed, since no quote has this date and currency")
    rows = np.flatnonzero(lacking & ~alone)
    stand_in = np.isin(np.arange(len(held)), rows[firsts(held.credit_keys[1][rows])])
    bond, contract = stand_in & held.terms.is_bond, stand_in & held.terms.is_cds
    frame = held.frame.with_columns(
        price=np.where(bond, FACE, held["price"]),
        spread=np.where(contract, _ANY_SPREAD, held["spread"]),
        half_spread=np.where(stand_in, 0.0, held["half_spread"]),
    )
    return replace(held, frame=frame).where(priced | stand_in), priced[priced | stand_in]


def traits_among(held: Positions, some: Positions) -> Traits:
    """Return the traits of some rows, whose other lots may be among the rest."""
    return take(Traits.of(held), np.searchsorted(held.rows, some.rows))


def curve_peers(held: Positions, keys: pl.DataFrame) -> pl.DataFrame:
    """Return the `sector`, `notch` and `instrument` of each curve, from all of its rows."""
    rows = held.frame.select(CREDIT_KEYS).hstack(sectors_and_ratings(held))
    rows = rows.with_columns(bond=held.terms.is_bond, priced=held.priced)
    bonds = (pl.col("bond") & (pl.col("priced") | ~pl.col("priced").any())).any()
    found = rows.group_by(CREDIT_KEYS).agg(
        pl.col("sector").drop_nulls().first(),
        pl.col("notch").mean(),
        instrument=pl.when(bonds).then(pl.lit("bonds")).otherwise(pl.lit("CDS")),
    )
    return matched(keys, found, CREDIT_KEYS, "left").drop(CREDIT_KEYS)


def rating_loadings(groups: pl.DataFrame, notches: Host) -> Host:
    """Return the loadings on a market's groups that each rating gives; NaN is none."""
    labels = np.array([*SCALE, None])[np.nan_to_num(notches, nan=len(SCALE)).round().astype(int)]
    own = (labels[:, None] == groups["label"].to_numpy()) & (groups["term"] == "rating").to_numpy()
    trend = np.nan_to_num(notches[:, None] - groups["centre"].to_numpy()) / _NOTCHES_A_UNIT
    return np.asarray(own + trend)


def with_labels(peers: pl.DataFrame, issuer: Host, spread: Host) -> pl.DataFrame:
    """Give a curve with no sector or rating its issuer's, and each its issuer's mean `spread`."""
    sector, notch, own = pl.col("sector"), pl.col("notch"), pl.lit(pl.Series(issuer))
    peers = peers.with_columns(
        sector.fill_null(sector.drop_nulls().first().over(own)),
        notch.fill_null(notch.mean().over(own)),
        spread=pl.Series(spread).fill_nan(None),
    )
    rating = notch.round().cast(int).replace_strict(dict(enumerate(SCALE)), default=None)
    return peers.with_columns(pl.col("spread").mean().over(own), rating=rating.cast(pl.String))


def groups_of(peers: pl.DataFrame) -> tuple[pl.DataFrame, Host]:
    """Return a market's groups, with some that are empty to make a usual number, and loadings."""
    rows, loadings = [], [np.zeros((peers.height, 0))]
    for term in (term for term in GROUPINGS if peers[term].n_unique() > 1):
        counts = peers.group_by(term, maintain_order=True).len()
        counts = counts.sort(term).sort("len", descending=True, maintain_order=True)
        labels = sorted(counts[term][:MOST_LABELS], key=_in_order_of_risk)
        rows += [(term, label, np.nan) for label in labels]
        loadings += [peers[term].eq_missing(label).to_numpy()[:, None] for label in labels]
    if np.ptp(losses := 1 - average_recoveries(peers["seniority"], _USUAL_RECOVERY)):
        rows.append(("loss given default", None, np.nan))
        loadings.append(_on_one_hazard(losses, peers["spread"])[:, None])
    if peers["notch"].drop_nulls().n_unique() > 1:
        rows.append(("rating trend", None, np.nanmean(peers["notch"].to_numpy())))
    rows += [("empty", None, np.nan)] * (-len(rows) % _GROUPS_AT_ONCE or (not rows))
    schema = {"term": pl.String, "label": pl.String, "centre": pl.Float64}
    groups, known = pl.DataFrame(rows, schema, orient="row"), np.hstack(loadings)
    trend = rating_loadings(groups, peers["notch"].to_numpy())[:, known.shape[1] :]
    return groups, np.hstack([known, trend])


def _on_one_hazard(losses: Host, spreads: pl.Series) -> Host:
    """Return how far these losses given default would move such spreads, were hazards the same."""
    usual = spreads.fill_null(spreads.median()).fill_null(0).to_numpy()
    return np.asarray(pooled_scale(usual * losses / (1 - _USUAL_RECOVERY)) - pooled_scale(usual))


def _in_order_of_risk(label: str | None) -> int:
    return SCALE.index(label) if label in SCALE else len(SCALE)
