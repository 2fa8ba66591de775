"""Which curves a pool has, quoted or not, and the groups that each belongs to."""

from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.instruments.base import FACE
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts
from jaxcredit.portfolio.keys import find
from jaxcredit.portfolio.names import matched, place_in
from jaxcredit.portfolio.peers import sectors_and_ratings
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.ratings import SCALE
from jaxcredit.portfolio.seniority import AVERAGE_RECOVERY, average_recoveries

GROUPINGS = ("sector", "rating", "seniority", "instrument")
BY_LOSS = "loss given default"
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
    bond, contract = stand_in & held.terms.has_yield, stand_in & held.terms.protection
    frame = held.frame.with_columns(
        price=np.where(bond, FACE, held["price"]),
        spread=np.where(contract, _ANY_SPREAD, held["spread"]),
        half_spread=np.where(stand_in, 0.0, held["half_spread"]),
    )
    return replace(held, frame=frame).where(priced | stand_in), priced[priced | stand_in]


def curve_peers(held: Positions, keys: pl.DataFrame) -> pl.DataFrame:
    """Return the `sector`, `notch` and `instrument` of each curve.

    Rows with no quote count only where the quoted ones say nothing. Each rating counts once,
    however many lots have it.
    """
    rows = held.frame.select(CREDIT_KEYS).hstack(sectors_and_ratings(held))
    rows = rows.with_columns(bond=held.terms.has_yield, priced=held.priced)

    def quoted_first(name: str) -> pl.Expr:
        known = pl.col(name).is_not_null()
        quoted = known & pl.col("priced")
        return pl.col(name).filter(quoted | (known & ~quoted.any()))

    found = rows.group_by(CREDIT_KEYS).agg(
        quoted_first("sector").first(),
        quoted_first("notch").unique().mean(),
        instrument=pl.when(quoted_first("bond").any())
        .then(pl.lit("bonds"))
        .otherwise(pl.lit("CDS")),
    )
    return matched(keys, found, CREDIT_KEYS, "left").drop(CREDIT_KEYS)


def rating_loadings(groups: pl.DataFrame, notches: Host) -> Host:
    """Return the loadings on a market's groups that each rating gives; NaN is none."""
    labels = np.array([*SCALE, None])[np.nan_to_num(notches, nan=len(SCALE)).round().astype(int)]
    own = (labels[:, None] == groups["label"].to_numpy()) & (groups["term"] == "rating").to_numpy()
    trend = np.nan_to_num(notches[:, None] - groups["centre"].to_numpy()) / _NOTCHES_A_UNIT
    return np.asarray(own + trend)


def with_labels(peers: pl.DataFrame, issuer: Host, quoted: Host) -> pl.DataFrame:
    """Give a curve with no sector or rating its issuer's.

    A curve that is `quoted` takes nothing from a proxy.
    """
    sector, notch, own = pl.col("sector"), pl.col("notch"), pl.lit(pl.Series(issuer))
    peers = peers.with_columns(quoted=quoted)
    lends = pl.col("quoted") | ~pl.col("quoted").any()
    peers = peers.with_columns(
        sector.fill_null(sector.filter(lends).drop_nulls().first().over(own)),
        notch.fill_null(notch.filter(lends).mean().over(own)),
    )
    rating = notch.round().cast(int).replace_strict(dict(enumerate(SCALE)), default=None)
    return peers.with_columns(rating=rating.cast(pl.String))


def groups_of(peers: pl.DataFrame) -> tuple[pl.DataFrame, Host]:
    """Return a market's groups, with some that are empty to make a usual number, and loadings.

    The quoted curves alone decide which terms there are, so that a proxy moves no other curve.
    """
    quoted = peers.filter("quoted")
    rows, loadings = [], [np.zeros((peers.height, 0))]
    for term in (term for term in GROUPINGS if quoted[term].n_unique() > 1):
        counts = peers.group_by(term).agg(pl.col("quoted").sum())
        counts = counts.sort(term).sort("quoted", descending=True, maintain_order=True)
        labels = sorted(counts[term][:MOST_LABELS], key=_in_order_of_risk)
        rows += [(term, label, np.nan) for label in labels]
        loadings += [peers[term].eq_missing(label).to_numpy()[:, None] for label in labels]
    if (relative_losses(peers) != 1).any():
        rows.append((BY_LOSS, None, np.nan))
        loadings.append(np.zeros((peers.height, 1)))
    if quoted["notch"].drop_nulls().n_unique() > 1:
        rows.append(("rating trend", None, np.nanmean(quoted["notch"].to_numpy())))
    rows += [("empty", None, np.nan)] * (-len(rows) % _GROUPS_AT_ONCE or (not rows))
    schema = {"term": pl.String, "label": pl.String, "centre": pl.Float64}
    groups, known = pl.DataFrame(rows, schema, orient="row"), np.hstack(loadings)
    trend = rating_loadings(groups, peers["notch"].to_numpy())[:, known.shape[1] :]
    return groups, np.hstack([known, trend])


def relative_losses(peers: pl.DataFrame) -> Host:
    """Return each curve's loss given default, as a multiple of the usual one.

    That is a senior unsecured claim's, or the quoted curves' if they all lose alike.
    """
    losses = 1 - average_recoveries(peers["seniority"], _USUAL_RECOVERY)
    quoted_losses = np.unique(losses[peers["quoted"].to_numpy()])
    usual_loss = quoted_losses[0] if len(quoted_losses) == 1 else 1 - _USUAL_RECOVERY
    return np.asarray(losses / usual_loss)


def _in_order_of_risk(label: str | None) -> int:
    return SCALE.index(label) if label in SCALE else len(SCALE)
