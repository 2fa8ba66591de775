"""Whether a hedge's offsetting legs are worth their size."""

import numpy as np
import polars as pl

from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.hedging.objective import Limits, Objective
from jaxcredit.risk.hedging.tradable import tradable

# Legs are large if those that offset come to the first share of the book. They buy little if a
# hedge without them leaves no more than the second share of the risk besides.
_LARGE, _LITTLE = 0.2, 0.15
# A simpler hedge takes no leg that removes less than this share of the risk.
_WORTH_A_LEG, _MOST_LEGS = 0.02, 6


def simpler_hedge(
    hedges: Positions, notionals: Host, book_size: float, objective: Objective, limits: Limits
) -> Host | None:
    """Return a hedge of few legs, with each issuer's all one way, if it does nearly as well."""
    issuer = pl.when(~pl.col("default_free")).then("issuer")
    issuer_of = distinct(hedges.frame.select(issuer, "currency"))[1]
    side = hedges.terms.each("credit_side")
    long, short = (np.bincount(issuer_of, (way * side * notionals).clip(0)) for way in (1, -1))
    if np.minimum(long, short).sum() <= _LARGE * book_size:
        return None
    net = np.bincount(issuer_of, side * notionals * hedges["years"])[issuer_of]
    bought = side * net > 0
    one_way = limits._replace(
        lowest=np.where(bought, np.clip(0, *limits[1:3]), limits.lowest),
        highest=np.where(bought, limits.highest, np.clip(0, *limits[1:3])),
    )
    simple = tradable(objective, one_way, int(np.count_nonzero(notionals)))
    if (least := objective.share_left(simple)) > objective.share_left(notionals) + _LITTLE:
        return None
    legs = range(
        max(int(limits.needed.sum()), 1), min(int(np.count_nonzero(simple)), _MOST_LEGS + 1)
    )
    fewer = (tradable(objective, one_way, count) for count in legs)
    return next((n for n in fewer if objective.share_left(n) <= least + _WORTH_A_LEG), simple)


def described(hedges: Positions, notionals: Host, simple: Host, objective: Objective) -> str:
    """Return the warning that names the simpler hedge."""
    ends = pl.Series(hedges.terms.maturity).cast(pl.String)
    ends = ends.fill_null(hedges.frame["years"].round(2).cast(pl.String) + "Y")
    names = (
        hedges.frame["issuer"] + " " + ends + " " + pl.Series(hedges.terms.each("labels"))
    ).str.strip_chars_end()
    names = hedges.table.cells("id")[hedges.rows].fill_null(names)
    legs = [f"{size:,.0f} of {name}" for size, name in zip(simple, names, strict=True) if size]
    shown = "; ".join(legs[:_MOST_LEGS] + ["..."] * (len(legs) > _MOST_LEGS))
    return (
        f"large offsetting legs buy little: a gross notional of {np.abs(notionals).sum():,.0f} "
        f"leaves {objective.share_left(notionals):.0%} of the {objective.name}. The table "
        f"simpler_hedge leaves {objective.share_left(simple):.0%} with {np.abs(simple).sum():,.0f} "
        f"({shown})"
    )
