"""A panel of quotes as one date's positions, and the history of their credit curves."""

from dataclasses import replace

import numpy as np
import polars as pl

from jaxcredit.calibrate.tables.method import Method
from jaxcredit.commands.steps import curves_from_quotes
from jaxcredit.errors import counted
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.portfolio.diagnostics import diagnose
from jaxcredit.portfolio.keys import reject_unserved
from jaxcredit.portfolio.names import place_in
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.risk.tables.history import SERIES

_BAD_FEEDS = "repeated_rows", "conflicting_rows", "slipped_price", "slipped_spread"


def on_last_date(read: Positions, is_held: Host | bool = True) -> Positions:
    """Ask only for the rows on the last date of the holdings, as `--date` would."""
    dates = read.frame["date"].filter(read.selected[read.rows] & is_held).drop_nulls()
    if dates.is_empty():
        return read
    dated, selected = read["date"], read.selected.copy()
    selected[read.rows] &= np.isnat(dated) | (dated == dates.to_numpy().max())
    return replace(read, selected=selected)


def with_past(
    credit: CreditCurves,
    read: Positions,
    curves: RateCurves | None,
    method: Method,
    until: np.datetime64 | None = None,
) -> tuple[CreditCurves, list[str]]:
    """Give credit curves of one date a `past`, from the quotes on all dates that were `read`.

    Those run `until` some day, by default that of the rows which are asked for.
    """
    if credit.keys["date"].n_unique() > 1 or curves is None:
        return credit, []
    last = read.usable()["date"].max() if until is None else until
    wanted = np.zeros(len(read.table), dtype=bool)
    wanted[read.rows] = (read["date"] <= last) & read.priced & ~read["default_free"]
    panel = replace(read, selected=wanted)
    if not (wanted & ~read.selected).any():
        return credit, []
    reject_unserved(panel.where(panel.sound), curves.keys, curves.name)
    past, warnings = None, list[str]()
    if panel.sound.any():
        past, warnings = curves_from_quotes(quotes := panel.usable(), curves, method)
        past = replace(past, links=_links(quotes, curves, method))
        doubts = (note for note in diagnose(quotes) if getattr(note, "kind", "") in _BAD_FEEDS)
        read.table.warnings.extend(list(doubts))
    if lost := replace(panel, selected=wanted & ~read.selected).skipped:
        warnings.append(f"the history leaves out {counted(len(lost), 'quote')}, as at {lost[0]}")
    return replace(credit, past=past), warnings


def _links(
    quotes: Positions, curves: RateCurves, method: Method
) -> tuple[CreditCurves, CreditCurves] | None:
    """Fit the curves before and after each change in an issuer's bonds, on the bonds in common.

    A bond that comes or goes moves the curve that is fitted to all of them, though no price moved.
    """
    terms = quotes.terms
    rows = quotes.frame.select(*SERIES, "date").with_columns(
        maturity=terms.maturity, coupon=terms.coupon * ~terms.floats, protection=terms.protection
    )
    rows = rows.with_columns(
        day=pl.col("date").rank("dense").over(SERIES).cast(pl.Int64),
        bond=pl.struct("maturity", "coupon").hash(),
        on_bonds=~pl.col("protection").any().over(SERIES),
    )

    def quoted_then(days_on: int) -> Host:
        others = rows.select(*SERIES, "bond", pl.col("day") - days_on).unique()
        return place_in(rows, others, [*SERIES, "bond", "day"]) >= 0

    stays, stayed = quoted_then(1), quoted_then(-1)
    went = rows.filter(~stays).select(*SERIES, "day")
    came = rows.filter(~stayed).select(*SERIES, pl.col("day") - 1)
    steps, keys = pl.concat([went, came]).unique(), [*SERIES, "day"]
    before = stays & (place_in(rows, steps, keys) >= 0)
    after = stayed & (place_in(rows, steps.with_columns(pl.col("day") + 1), keys) >= 0)
    sides = [quotes.where(side & rows["on_bonds"].to_numpy()) for side in (before, after)]
    if not len(sides[0]):
        return None
    earlier, later = (
        curves_from_quotes(side, curves, replace(method, pool=False)) for side in sides
    )
    return earlier[0], later[0]
