"""The risk of index positions, name by name, per 100.

A move of 1 bp in every name is taken to move the index by 1 bp. Each name has the share of that
which it has in the move of the intrinsic spread.
"""

from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate.tables.indices import as_names
from jaxcredit.dates.arithmetic import ONE_DAY
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.index.basket import Basket
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.indices import Index, as_market
from jaxcredit.risk.scenarios.lots import Usage, index_lot
from jaxcredit.risk.tables.factors import index_factors
from jaxcredit.risk.tables.quoted import spread_ladder, tied_to_quotes
from jaxcredit.valuation import PricingGroup

_JUMPS_AT_ONCE = 32


def name_ladders(book: LabelledBook) -> pl.DataFrame:
    """Return `row`, `issuer`, `tenor`, the name's par `spread` there, and the `amount` for 1 bp."""
    rows, held = np.flatnonzero(book.by_name), book.positions
    rungs = pl.concat(map(spread_ladder, tied_to_quotes(book.where(book.by_name))))
    rungs = rungs.with_columns(row=rows[rungs["row"]])
    # The node of a flat curve means nothing.
    years = pl.lit(held.frame["years"]).gather("row")
    tenor = pl.when(pl.len().over("row") == 1).then(years).otherwise("tenor")
    rungs = rungs.select("row", "amount", days=(365 * tenor).round().cast(int))
    # Trades on their own quotes put one index on several curves, but its names are the same.
    curve = held.credit_keys[1]
    indices, parts = {curve[index.rows[0]]: index for index in book.indices}, []
    for key, index in indices.items():
        own = rungs.filter(curve[rungs["row"]] == key)
        shares = _shares(book, index, own["days"].unique().sort().to_numpy())
        parts.append(own.join(shares, "days", maintain_order="left_right"))
    sums = pl.concat(parts).group_by("row", "issuer", "tenor", maintain_order=True)
    return sums.agg(pl.first("spread"), (pl.col("amount") * pl.col("share")).sum())


def name_jumps(book: LabelledBook) -> pl.DataFrame:
    """Return `row`, `issuer`, its `weight` among the live names, and the `amount` at default."""
    parts = []
    for index in book.indices:
        names = index.names.select("issuer").with_columns(weight=np.asarray(index.basket.shares))
        for factors in index_factors(book.positions, index):
            rows = pl.DataFrame({"row": factors.rows})
            pairs = rows.join(names, how="cross", maintain_order="left_right")
            lot = index_lot(factors, factors.at_rest(_JUMPS_AT_ONCE), Usage())
            parts.append(pairs.with_columns(amount=lot.jumps.ravel()))
    return pl.concat(parts).sort("row", maintain_order=True)


def _shares(book: LabelledBook, index: Index, days: Host) -> pl.DataFrame:
    """Return each name's and tenor's share in the slope of the intrinsic spread to each maturity.

    The shares are in proportion to the slopes of a CDS on each name with that spread as its coupon.
    """
    basket, contracts = index.basket, book.positions.take(index.rows[0 * days]).underlying()
    terms = replace(contracts.terms, maturity=contracts.terms.date + days * ONE_DAY)
    protection, annuity = replace(contracts, terms=terms).batch.map(_legs, shared(basket))
    at_par = replace(contracts, terms=replace(terms, coupon=protection / annuity))
    names = as_names(at_par, index.names["issuer"])
    rows, (contract, name) = (
        np.arange(len(names)),
        np.indices((len(days), index.names.height)).reshape(2, -1),
    )
    market = as_market(basket)
    singles = LabelledBook(
        names, [PricingGroup(rows, names.batch, market, name)], book.curves, name
    )
    slopes = pl.concat(map(spread_ladder, tied_to_quotes(singles)))

    row = slopes["row"].to_numpy()
    slopes = slopes.with_columns(days=days[contract[row]], issuer=names.frame["issuer"][row])
    slopes = slopes.with_columns(pl.col("amount") * basket.weights[name[row]])
    share = pl.col("amount") / pl.col("amount").sum().over("days")
    return slopes.select("days", "issuer", "tenor", "spread", share=share)


def _legs(contract: CDS, basket: Basket) -> tuple[Array, Array]:
    return basket.legs(contract)
