"""Call schedules for bonds that have none: the usual ones, unless the file's figures disagree."""

from dataclasses import replace

import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.engine.batch import Batch
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.usual_calls import (
    LONGEST_HIGH_YIELD,
    Guess,
    Style,
    stepped_down,
    tenors,
    usual_calls,
    with_calls,
)
from jaxcredit.instruments.bond.yields import price_at_spread, z_spread
from jaxcredit.instruments.terms import Terms
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers import vendor_words as words
from jaxcredit.io.readers.cross_checks import vendor_measures
from jaxcredit.io.readers.holdings import stated_yields
from jaxcredit.io.readers.vendor_types import marked_as
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import shared
from jaxcredit.portfolio.diagnostics import lone_premiums
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves

_RATE_WITH_NO_CURVE = 0.04
_ABOVE_CALL = 0.5
# A bond is high yield beyond the first spread, or beyond the second among bonds that mostly are.
_HIGH_YIELD, _AMONG_HIGH_YIELD = 0.02, 0.007
_JUNK = r"(?i)^(BB|Ba|B|CCC|Caa|CC|Ca|C)[-+123]?( |$)"
# What rounding and a vendor's conventions can explain: a yield, years, and a share of a duration.
_YIELD, _YEARS, _SHARE = 2e-4, 0.04, 0.008
_OTHERS = [(Style.PAR_CALL, 3), (Style.NONE, 0)]
_OTHERS += [(Style.HIGH_YIELD, months) for months in range(12, 73, 6)]
_OTHERS += [(Style.FIXED_TO_FLOAT, months) for months in (12, 60)]


def assume_calls(bonds: Positions, table: Table, curves: RateCurves | None) -> Positions:
    """Give a schedule and a label to each bond that may be callable and has none."""
    bonds = _with_step_downs(bonds)
    if not (rows := np.flatnonzero(_may_be_called(bonds, table))).size:
        return bonds
    mine = bonds.take(rows)
    terms, clean = mine.terms, np.nan_to_num(mine["price"], nan=FACE)
    rates = curves.of(mine) if curves else shared(FlatCurve(_RATE_WITH_NO_CURVE))
    spreads = mine.batch.map(_spread, clean, rates)
    least = _AMONG_HIGH_YIELD if np.median(spreads) > 0.75 * _HIGH_YIELD else _HIGH_YIELD
    rated = table.says("rating", "(?i)^[abc]")[rows]
    high_yield = np.where(rated, table.says("rating", _JUNK)[rows], spreads > least)
    later = mine.frame["unscheduled"].eq_missing("floating later").to_numpy()
    guess = usual_calls(terms, high_yield & ~later, later | marked_as(table, words.BANK)[rows])
    late = (guess.style == Style.FIXED_TO_FLOAT) & ~_possible(terms, guess)
    guess = Guess(np.where(late, Style.NONE, guess.style), guess.months)

    # A bond that trades well above what a call would pay cannot have that call.
    called = Batch.of(with_calls(terms, guess, spreads)).map(_highest_price, rates)
    dear = (guess.style == Style.HIGH_YIELD) & (clean > called + _ABOVE_CALL)
    guess = Guess(np.where(dear, Style.PAR_CALL, guess.style), np.where(dear, 3, guess.months))

    stated = _stated(table)[rows]
    misfit: Host = np.zeros(len(rows))
    if (known := np.isfinite(stated).any(axis=1) & np.isfinite(mine["price"])).any():
        misfit = known * _misfit(terms, guess, clean, stated)
    if (missed := np.flatnonzero((misfit > 1) & ~terms.floats & ~terms.perpetual)).size:
        each = missed.repeat(len(_OTHERS))
        others = Guess(*np.tile(np.transpose(_OTHERS), len(missed)))
        found = _misfit(terms[each], others, clean[each], stated[each])
        # Among guesses that fit, the one nearest to the usual is the likeliest.
        apart = np.abs(others.months - guess.months[each]) + 100 * (
            others.style != guess.style[each]
        )
        found = (np.maximum(found, 1) + apart / 1000).reshape(len(missed), -1)
        better = found.min(axis=1) < misfit[missed] / 2 + 0.5
        chosen = np.array(_OTHERS)[found.argmin(axis=1)[better]]
        guess.style[missed[better]], guess.months[missed[better]] = chosen.T
    return _labelled(bonds, rows, guess, with_calls(terms, guess, spreads))


def _with_step_downs(bonds: Positions) -> Positions:
    terms, labels = bonds.terms, bonds.frame["assumed_calls"].to_list()
    schedules = terms.schedule.copy()
    for row in np.flatnonzero(lone_premiums(bonds) & bonds.sound):
        (call,) = schedules[row].calls
        calls = stepped_down(call, terms.coupon[row], terms.maturity[row].item())
        schedules[row] = replace(schedules[row], calls=calls)
        labels[row] = f"step_down {call[0]} at {call[1]:g}"
    frame = bonds.frame.with_columns(assumed_calls=pl.Series(labels, dtype=pl.String))
    return replace(bonds, frame=frame, terms=replace(terms, schedule=schedules))


def _may_be_called(bonds: Positions, table: Table) -> Host:
    """If a file marks any bond as callable, those that it does not mark are not."""
    terms, marked = bonds.terms, marked_as(table, words.FEATURES["callable"])
    if not (marked & ~terms.callable).any():
        marked = ~(marked_as(table, words.BULLET) | marked_as(table, words.GOVERNMENT))
        marked &= table.blank("callable") & table.blank("is_callable")
    marked |= bonds.frame["unscheduled"].eq_missing("floating later").to_numpy()
    known = np.array([bool(s and (s.calls or s.make_whole)) for s in terms.schedule])
    fixed = terms.has_yield & terms.dated & (terms.coupon > 0) & ~terms.floats_now & ~terms.flat
    # Calls are counted back from maturity, so a perpetual's can be guessed only from its reset.
    fixed &= ~terms.perpetual | terms.floats
    return np.asarray(bonds.sound & fixed & marked & ~known & ~bonds["default_free"])


def _spread(bond: CashFlows, clean: Array, rates: Curve) -> Array:
    return z_spread(bond, clean + bond.accrued, rates)


def _highest_price(bond: CashFlows, rates: Curve) -> Array:
    return price_at_spread(bond, 0.0, rates) - bond.accrued


def _stated(table: Table) -> Host:
    """Return the yields to maturity and to worst, and the durations as given and to worst."""
    worst = table.figures("yield_to_worst_pct", percent=True) / 100
    durations = (table.figures(name) for name in ("modified_duration", "duration_to_worst"))
    return np.column_stack([stated_yields(table), worst, *durations])


def _possible(terms: Terms, guess: Guess) -> Host:
    first = guess.first_call(terms)
    issued = ~(first <= terms.accrual_start + 300 * np.timedelta64(1, "D"))
    ladder = issued & (tenors(terms) < LONGEST_HIGH_YIELD)
    turning = issued & (first > terms.settlement) & ~terms.scheduled & ~(first < terms.first_coupon)
    styles = [guess.style == Style.HIGH_YIELD, guess.style == Style.FIXED_TO_FLOAT]
    return np.select(styles, [ladder, turning], True)


def _misfit(terms: Terms, guess: Guess, clean: Host, stated: Host) -> Host:
    """Return how far each guess is from the file's figures: up to 1 is as good as exact."""
    possible = _possible(terms, guess)
    # Vendors give the duration of a bond that is to float as if it ended then.
    turns = possible & (guess.style == Style.FIXED_TO_FLOAT)
    ended = replace(terms, maturity=np.where(turns, guess.first_call(terms), terms.maturity))
    style = np.where(turns | ~possible, Style.NONE, guess.style)
    tried = with_calls(ended, guess._replace(style=style), 0 * clean)
    ours = Batch.of(tried).map(vendor_measures, clean)
    (ytm, ytw), (duration, to_worst) = ours["yield"].T[:2], ours["duration"].T[:2]
    # A coupon that the file has rounded moves both yields alike.
    error = np.where(turns, 0, np.nan_to_num(stated[:, 0] - ytm))
    years = _YEARS + _SHARE * duration
    gaps = [
        np.where(turns, 0, stated[:, 1] - error - ytw) / (_YIELD + np.abs(error) / 2),
        np.fmin(np.abs(stated[:, 2] - duration), np.abs(stated[:, 2] - to_worst)) / years,
        (stated[:, 3] - to_worst) / years,
    ]
    return np.where(possible, np.nansum(np.square(gaps), axis=0), np.inf)


def _labelled(bonds: Positions, rows: Host, guess: Guess, called: Terms) -> Positions:
    labels = bonds.frame["assumed_calls"].to_list()
    for row, style, schedule in zip(rows, guess.style, called.schedule, strict=True):
        if style:
            (day, price), name = schedule.calls[0], Style(style).name.lower()
            labels[row] = f"{name} {day} at {price:g}"
    changed = {
        name: getattr(bonds.terms, name).copy() for name in ("schedule", "margin", "float_from")
    }
    for name, column in changed.items():
        column[rows] = getattr(called, name)
    frame = bonds.frame.with_columns(assumed_calls=pl.Series(labels, dtype=pl.String))
    turns = pl.col("assumed_calls").str.starts_with(Style.FIXED_TO_FLOAT.name.lower())
    served = turns.replace_strict({True: "floating later", False: "callable"}, default=None)
    marked = pl.col("unscheduled")
    frame = frame.with_columns(pl.when(marked.ne_missing(served)).then(marked))
    return replace(bonds, frame=frame, terms=replace(bonds.terms, **changed))
