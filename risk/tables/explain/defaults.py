"""What a panel says of defaults: of its bonds and CDS, and of the names in its indices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.dates.arithmetic import DAY, NO_DATE
from jaxcredit.errors import InputError, Remark
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.claim.contract import claimed
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.names import matched
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.tables.explain.panel import Links

_ROUNDING = 1e-9
_FACTS = "recovered", "default_date", "paying"


class Defaults(NamedTuple):
    """By link. An issuer's default ends the whole position, and a name's a part of its index.

    Attributes:
        whole: whether the issuer defaults.
        value: what the position is then worth, per 100.
        share, loss: the share of an index that defaults, and its cost as a share of the notional.
        dates: of the default, if it is `stated`; or else the last day that the issuer was paying.
    """

    whole: Host
    value: Host
    share: Host
    loss: Host
    dates: Host
    stated: Host


def with_last_paying(held: Positions) -> Positions:
    """Add the column `paying`: the last date so far on which each contract was not flat."""
    latest = pl.when(~pl.col("flat")).then("date").forward_fill().over("contract", order_by="date")
    frame = held.frame.with_columns(flat=held.terms.flat).with_columns(paying=latest).drop("flat")
    return replace(held, frame=frame)


def in_default(held: Positions) -> Positions:
    """Turn into claims the bonds that are `flat`, and any row that is past its `default_date`.

    So too their issuers' other bonds and CDS, if those have no quote; and all its CDS, once it has
    a `default_date`. The column `recovered` has the price of a bond that ranks with each claim.
    """
    terms, stated = held.terms, held.table.date("default_date")[held.rows]
    past = (stated <= terms.date) & ~held["is_index"]
    price = np.where(terms.funded, held["price"], np.nan)
    recovered = np.where(np.isnan(price), FACE * held["recovery"], price)
    held.reject(past & np.isnan(recovered), "recovery", "is needed with a default_date")
    due = (past | (terms.flat & np.isfinite(price))) & np.isfinite(recovered)
    latest = pl.col("price").fill_nan(None).forward_fill().over("contract", order_by="date")
    frame = held.frame.with_columns(
        recovered=np.where(due, recovered, np.nan),
        default_date=np.where(past, stated, NO_DATE),
        protection=terms.protection,
        last_price=latest,
    )
    held = replace(held, frame=frame)
    price, day, paying = _issuers_in_default(held, terms.date, held)
    follows = ~due & ~held["default_free"] & ~held["is_index"] & np.isfinite(price)
    follows &= ~held.priced | (~terms.funded & ~np.isnat(day))
    note = "valued at the price of their issuer's bonds that are in default"
    held.table.warnings.extend(map(Remark, on_rows(held, follows & ~held["copied"], note)))
    recovered, due = np.where(follows, price, held["recovered"]), due | follows
    frame = frame.with_columns(
        default_free=held["default_free"] | due,
        recovered=recovered,
        default_date=np.where(follows, day, held["default_date"]),
        paying=np.where(follows, paying, held["paying"]),
    )
    values = _settled(terms, recovered)
    return replace(held, frame=frame, terms=claimed(terms, due, values) if due.any() else terms)


def defaults_of(held: Positions, links: Links, everything: Positions, recovery: Host) -> Defaults:
    """Return the defaults of some links. `everything` has the quotes too; `recovery` is by link.

    A position that is gone when its issuer is in default has been settled at that recovery.
    """
    start, claim = held.take(links.rows), held.terms.defaulted
    own = links.later(claim) & ~claim[links.rows]
    facts = _issuers_in_default(start, links.dates, everything)
    price, day, paying = (
        np.where(own, links.later(held[name]), found)
        for name, found in zip(_FACTS, facts, strict=True)
    )
    share, loss, latest = _names_in_default(start, links.dates)
    known, day = ~np.isnat(day), np.where(np.isnat(day), paying, day)
    day = np.fmin(np.fmax(np.where(start["is_index"], latest, day), start.terms.date), links.dates)
    settled = (links.quotes < 0) & np.isfinite(price) & ~start["default_free"]
    settled &= ~(start.terms.maturity <= day) & ~start["is_index"]
    note = "gone while their issuer is in default, and taken as settled at the price of its bonds"
    start.table.warnings.extend(map(Remark, on_rows(start, settled, note)))

    fall = 1 - links.later(held["factor"]) / start["factor"]
    unlisted = start["is_index"] & (share == 0) & (fall > _ROUNDING)
    hit = pl.col("unlisted").any().over("issuer", "date")
    if (options := start.terms.exercisable & start.evaluate(hit, unlisted=unlisted)).any():
        cause = f"the factor of {start['issuer'][options][0]} falls, which its options deliver"
        raise InputError(f"{cause}: give --constituents, with the name's default_date and recovery")
    note = "on an index whose factor falls, which is taken as defaults at its own recovery: "
    start.table.warnings.extend(
        doubt_rows("index_factor", start, unlisted, note + "give --constituents")
    )
    share, loss = np.where(unlisted, fall, share), np.where(unlisted, fall * (1 - recovery), loss)
    value = _settled(start.terms, price)
    return Defaults(own | settled, value, share, loss, day, known)


def _settled(terms: Terms, recovered: Host) -> Host:
    """Return each row's value where its issuer's bonds have `recovered` a price; or else NaN."""
    values, known = np.full(len(terms), np.nan), np.isfinite(recovered)
    values[known] = terms[known].each("settled", recovered[known])
    return values


def _issuers_in_default(rows: Positions, dates: Host, everything: Positions) -> list[Host]:
    """Return each of `_FACTS` on a date: of the rows' own contracts, their rank, or their issuer.

    A bond gains nothing from the default of one that ranks above it.
    """
    keys = "contract", "issuer", "seniority", "date"
    claims = everything.frame.filter(pl.col("recovered").is_not_nan()).select(*keys, *_FACTS)
    if everything.constituents:
        names = everything.constituents.members.drop_nulls("default_date")
        names = names.select("issuer", "date", "default_date", recovered=FACE * pl.col("recovery"))
        claims = pl.concat([claims, names], how="diagonal")
    wanted, found = rows.frame.select(*keys[:3], "last_price", date=dates), []
    for among in (["contract", "date"], ["issuer", "seniority", "date"], ["issuer", "date"]):
        sums = pl.mean("recovered"), pl.min("default_date"), pl.max("paying")
        found.append(matched(wanted, claims.group_by(among).agg(*sums), among, "left"))
    found[-1] = found[-1].with_columns(
        pl.col("recovered").clip(upper_bound=pl.col("last_price").fill_null(np.inf))
    )
    own, ranked, all_ranks = found
    return [own[k].fill_null(ranked[k]).fill_null(all_ranks[k]).to_numpy() for k in _FACTS]


def _names_in_default(start: Positions, dates: Host) -> tuple[Host, Host, Host]:
    """Return the share of each index that defaults by a date, its cost, and the last such day."""
    (share, loss), days = np.zeros((2, len(start))), np.full(len(start), "NaT", DAY)
    if start.constituents is None:
        return share, loss, days
    members = start.constituents.members
    weight, day = pl.col("weight"), pl.col("default_date")
    names = members.sort("date").unique(["index", "issuer"], keep="last").drop("date")
    rows = start.frame.select("date", index="issuer", until=dates).with_row_index("link")
    live, new = (day > pl.col("date")).fill_null(True), day.is_between("date", "until", "right")
    left = weight.filter(live).sum()
    sums = matched(rows.filter(start["is_index"]), names, ["index"], "inner").group_by("link")
    found = sums.agg(
        share=weight.filter(new).sum() / left,
        loss=(weight * (1 - pl.col("recovery"))).filter(new).sum() / left,
        day=day.filter(new).max(),
    )
    link = found["link"].to_numpy()
    share[link], loss[link], days[link] = (found[k].to_numpy() for k in ("share", "loss", "day"))
    return share, loss, days
