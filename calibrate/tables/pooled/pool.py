"""A pool's design, from the labels of its quotes."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from jaxcredit.calibrate.pooling.effects import EFFECTS, NAMES, EffectColumns
from jaxcredit.calibrate.pooling.pool import Member, Pool, PoolDesign, spread_durations
from jaxcredit.calibrate.pooling.rounds import PooledFit
from jaxcredit.calibrate.pooling.strengths import shared_names
from jaxcredit.calibrate.quotes import Listing
from jaxcredit.calibrate.tables.pooled.peers import BY_LOSS, groups_of, relative_losses, with_labels
from jaxcredit.calibrate.tables.quotes import Quotes
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import rows_by_label, take
from jaxcredit.portfolio.effects import Traits
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.seniority import seniority_ranks

_PREMIUM = EFFECTS.index("long_coupon_effect")


class Labels(NamedTuple):
    """What a design was made from.

    Attributes:
        peers, usual: by curve; its `GROUPINGS` and `notch`, and its market's usual bond.
        groups: by market; the `term` and the `label` of each column of its loadings.
    """

    peers: pl.DataFrame
    usual: pl.DataFrame
    groups: list[pl.DataFrame]


@dataclass(frozen=True)
class LabelledPool(Pool):
    """A pool, with the labels that its tables need."""

    quotes: Quotes
    labels: Labels

    @classmethod
    def of(
        cls,
        quotes: Quotes,
        counted: Host,
        traits: Traits,
        peers: pl.DataFrame,
        copy: Host | int = 0,
    ) -> "LabelledPool":
        """Solve each market on its z-spreads. Curves of different `copy` numbers share nothing."""
        points, curves = spread_durations(quotes), quotes.keys.with_columns(copy=copy).hstack(peers)
        design, labels = pool_design(quotes.listing, counted & np.isfinite(points), traits, curves)
        return cls(**vars(Pool.solved(quotes, design, points)), labels=labels)


LabelledFit: TypeAlias = PooledFit[LabelledPool]


def pool_design(
    quotes: Listing, counted: Host, traits: Traits, curves: pl.DataFrame
) -> tuple[PoolDesign, Labels]:
    """Return the design of a pool whose `curves` have their keys, a `copy` and `curve_peers`."""
    market = distinct(curves.select("copy", "date", "currency"))[1]
    issuer = distinct(curves.select("copy", "date", "currency", "issuer"))[1]
    peers = with_labels(curves, issuer, np.bincount(quotes.fit, counted) > 0)
    parts = list(zip(rows_by_label(market[quotes.fit]), rows_by_label(market), strict=True))
    usual = pl.DataFrame([take(traits, rows[counted[rows]]).usual() for rows, _ in parts])[market]
    features, members, all_groups = traits.features(usual[quotes.fit]), [], []
    for rows, own in parts:
        groups, loadings = groups_of(peers[own])
        all_groups.append(groups)
        members.append(
            Member(
                rows=rows,
                curves=own,
                loadings=loadings,
                by_loss=(groups["term"] == BY_LOSS).to_numpy(),
                losses=relative_losses(peers[own]),
                unrated=_unrated(peers[own], issuer[own]),
                names=shared_names(groups["term"].to_list(), NAMES),
                effects=EffectColumns.of(features[rows[counted[rows]]]),
            )
        )
    doubts = np.column_stack([features[:, _PREMIUM], np.nan_to_num(quotes.half_spread)])
    rank = seniority_ranks(curves["seniority"])
    design = PoolDesign(counted, doubts, features, issuer, rank, members)
    return design, Labels(peers, usual, all_groups)


def _unrated(peers: pl.DataFrame, issuer: Host) -> Host:
    """Return which of a market's issuers have a curve with no rating, if any quoted one has one."""
    unrated, own = peers["notch"].is_null().to_numpy(), np.unique(issuer, return_inverse=True)[1]
    return np.asarray((np.bincount(own, unrated) > 0) & ~unrated[peers["quoted"].to_numpy()].all())
