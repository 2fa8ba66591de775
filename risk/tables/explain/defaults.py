"""What a panel says of defaults: of its bonds and CDS, and of the names in its indices."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.dates.arithmetic import DAY
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.claim import claimed
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import on_rows
from jaxcredit.portfolio.names import matched
from jaxcredit.portfolio.positions import Positions
from jaxcredit.risk.tables.explain.panel import Links

_ROUNDING = 1e-9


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

    The column `recovered` has the price of a bond that ranks with each claim.
    """
    terms, stated = held.terms, held.table.date("default_date")[held.rows]
    past = (stated <= terms.date) & ~held["is_index"]
    price = np.where(terms.is_cds, np.nan, held["price"])
    recovered = np.where(np.isnan(price), FACE * held["recovery"], price)
    held.reject(past & np.isnan(recovered), "recovery", "is needed with a default_date")
    due = (past | (terms.flat & np.isfinite(price))) & np.isfinite(recovered)
    frame = held.frame.with_columns(
        default_free=held["default_free"] | due,
        recovered=np.where(due, recovered, np.nan),
        default_date=np.where(past, stated, np.datetime64("NaT", "D")),
        protection=terms.is_cds,
    )
    values = np.where(terms.is_cds, FACE - recovered, recovered)
    return replace(held, frame=frame, terms=claimed(terms, due, values) if due.any() else terms)


def defaults_of(held: Positions, links: Links, everything: Positions, recovery: Host) -> Defaults:
    """Return the defaults of some links. `everything` has the quotes too; `recovery` is by link.

    A position that is gone when its issuer is in default has been settled at that recovery.
    """
    start, claim = held.take(links.rows), held.terms.is_claim
    own = links.later(claim) & ~claim[links.rows]
    price, day = _issuers_in_default(start, links.dates, everything)
    lasted = ~(start.terms.maturity <= np.where(np.isnat(day), links.dates, day))
    settled = (links.quotes < 0) & np.isfinite(price) & ~start["default_free"] & lasted
    price = np.where(own, links.later(held["recovered"]), price)
    stated = np.where(own, links.later(held["default_date"]), np.datetime64("NaT", "D"))
    day = np.where(np.isnat(stated), day, stated)

    share, loss, latest = _names_in_default(start, links.dates)
    fall = 1 - links.later(held["factor"]) / start["factor"]
    unlisted = start["is_index"] & (share == 0) & (fall > _ROUNDING)
    note = (
        "on an index whose factor falls, which is taken as defaults at the index's own recovery: "
    )
    start.table.warnings.extend(on_rows(start, unlisted, note + "give --constituents"))
    share, loss = np.where(unlisted, fall, share), np.where(unlisted, fall * (1 - recovery), loss)

    whole, day = own | settled, np.where(start["is_index"], latest, day)
    known, paying = ~np.isnat(day), np.where(own, links.later(held["paying"]), start.terms.date)
    day = np.fmin(np.fmax(np.where(known, day, paying), start.terms.date), links.dates)
    value = np.where(start.terms.is_cds, FACE - price, price)
    return Defaults(whole, value, share, loss, day, known)


def _issuers_in_default(start: Positions, dates: Host, everything: Positions) -> tuple[Host, Host]:
    """Return the mean price of each issuer's claims on a date, of its rank if any are; and when."""
    claims = everything.frame.filter(everything.terms.is_claim)
    claims = claims.select("issuer", "seniority", "date", "recovered", "default_date")
    if everything.constituents:
        names = everything.constituents.members.drop_nulls("default_date")
        names = names.select("issuer", "date", "default_date", recovered=FACE * pl.col("recovery"))
        claims = pl.concat([claims, names], how="diagonal")
    found, facts = start.frame.select("issuer", "seniority", date=dates), []
    for keys in (["issuer", "seniority", "date"], ["issuer", "date"]):
        sums = claims.group_by(keys).agg(pl.mean("recovered"), pl.min("default_date"))
        facts.append(matched(found, sums, keys, "left"))
    price, day = (facts[0][k].fill_null(facts[1][k]) for k in ("recovered", "default_date"))
    return price.to_numpy(), day.to_numpy().astype(DAY)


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
