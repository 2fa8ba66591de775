"""Reading the panel of `explain`: its holdings and quotes, on the dates of its steps."""

from dataclasses import replace

import numpy as np

from jaxcredit.commands.reading import Reader
from jaxcredit.commands.steps import own_family
from jaxcredit.errors import InputError, Remark
from jaxcredit.io.readers.constituents import read_constituents
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.identities import parse_period
from jaxcredit.numerics.arrays import Host
from jaxcredit.options.commands import Explain
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.risk.tables.explain import panel
from jaxcredit.risk.tables.explain.defaults import with_last_paying


def read_panel(options: Explain) -> tuple[Positions, RateCurves, Host]:
    """Return the rows, of which the holdings are `held`; their curves; and the dates."""
    reader = Reader(replace(options, constituents=None))
    own, quotes = reader.tables(options.positions), options.quotes
    extra = [] if quotes is None else Reader(replace(options, date=None)).tables(quotes)
    read = with_last_paying(panel.with_contracts(reader.joined(own + extra)))
    read.reject(np.isnat(read["date"]), "date", "is needed: add the column, or give --date")
    read = replace(read, frame=read.frame.with_columns(held=read.rows < sum(map(len, own))))
    holdings = replace(read, selected=read.selected & read["held"]).usable()
    listed = np.unique(read["date"][read["held"] & read.selected & ~np.isnat(read["date"])])
    lone = len(listed) == 1
    known = _quoted_from(listed[0], read, options) if lone else listed
    dates = _between(known, *parse_period(options.start, options.end), read.table.name)
    if options.direct and panel.passed_over(holdings, *(dates := dates[[0, -1]])):
        note = "--direct misses what trades and missed payments between its dates made or cost"
        read.table.warnings.append(Remark(note))

    wanted = np.isin(read["date"], dates) | np.isnat(read["date"]) | (read["held"] & lone)
    read = replace(read, selected=read.selected & wanted).usable()
    dates = _with_curves(dates, curves := reader.curves(read))
    if lone:
        read = panel.held_through(read, dates)
        read = read.where(read["date"] >= dates[0])
    return curves.covered(read_constituents(options.constituents, read, None)), curves, dates


def _quoted_from(first: np.datetime64, read: Positions, options: Explain) -> Host:
    """Return the dates of the quotes and of the credit table, from that of the holdings on."""
    known = read.usable()["date"]
    if options.credit is not None:
        credit = read_credit(options.credit, own_family(options))
        known = np.append(known, credit.keys["date"].drop_nulls().to_numpy())
    return np.unique(known[known >= first])


def _with_curves(dates: Host, curves: RateCurves) -> Host:
    """Leave out the dates that have no default-free curve, unless they are the first or last."""
    if curves.keys["date"].has_nulls():
        return dates
    served = np.isin(dates, curves.keys["date"].to_numpy())
    if not served[[0, -1]].all():
        raise InputError(f"{curves.name} has no curve on {dates[-1 if served[0] else 0]}")
    return np.asarray(dates[served])


def _between(known: Host, start: np.datetime64, end: np.datetime64, name: str) -> Host:
    """Return the known dates from `start` to `end`, which must be among them or else NaT."""
    if len(known) < 2:
        others = "give a file for each date; or, to hold these positions, --quotes or --credit"
        raise InputError(f"{name} has only one date: {others}")
    for flag, day in (("--from", start), ("--to", end)):
        if not np.isnat(day) and day not in known:
            near = known[max((place := np.searchsorted(known, day)) - 1, 0) : place + 1]
            raise InputError(
                f"{flag} {day} is not a date of {name}; try {' or '.join(map(str, near))}"
            )
    if len(dates := known[~(known < start) & ~(known > end)]) < 2:
        raise InputError(f"{name} has no second date: it runs from {known[0]} to {known[-1]}")
    return np.asarray(dates)
