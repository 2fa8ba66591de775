"""A file against itself: its own yields, durations, accrued interest and values, beside ours."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.doubts import Doubt
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond import yields
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.holdings import in_other_currency, stated_yields
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import doubt_rows, slips
from jaxcredit.portfolio.positions import Positions, unmarked

_STATED = ("yield_pct", "bid_yield", "modified_duration", "accrued", "dirty_price", "market_value")
# What rounding, a day's settlement or a call at par in the last months can explain.
_YIELD, _PRICE, _YEARS, _ACCRUED, _VALUE = 0.001, 0.1, 0.3, 0.011, 0.005


def disagreements(bonds: Positions, table: Table) -> Iterator[Doubt]:
    """Yield a warning for each kind of figure that the file states and its terms do not give."""
    if not bonds.selected.all():
        # The dates that --date leaves out are seen by no later check.
        yield from slips(bonds.where(unmarked(table)[bonds.rows]), by_date_only=True)
    rows = bonds.sound & bonds.terms.has_yield & np.isfinite(bonds["price"])
    if not (rows.any() and any(name in table for name in _STATED)):
        return
    bonds = bonds.where(rows)
    ours = bonds.batch.map(vendor_measures, bonds["price"])
    checks = {
        "stated_duration": _durations,
        "stated_yield": _yields,
        "stated_accrued": _accrued,
        "stated_value": _values,
    }
    for kind, check in checks.items():
        for wrong, column, finding in check(bonds, table, ours):
            where = f"the {table.spelt(column)} of {table.name}"
            yield from doubt_rows(kind, bonds, wrong, finding.replace("{}", where))


_Findings = Iterator[tuple[Host, str, str]]


def vendor_measures(bond: CashFlows, clean: Array) -> dict[str, Array]:
    """Return each measure in every convention that a vendor may use."""
    dirty = clean + bond.accrued
    ends = [bond] if bond.calls is None else [bond, yields.worst_call(bond, dirty)]
    street = [yields.street_yield(end, dirty) for end in ends]
    durations = list(map(yields.modified_duration, ends, street))
    modified = jnp.array([durations[0], durations[-1]])
    simple = jnp.where(bond.maturity < 1.1, yields.money_market_yield(bond, dirty), street[0])
    macaulay = modified * (1 + street[0] / jnp.maximum(bond.frequency, 1))
    return {
        "accrued": bond.accrued,
        "yield": jnp.array([street[0], street[-1], yields.annual_yield(bond, street[0]), simple]),
        "duration": jnp.append(modified, macaulay),
    }


def _gap(theirs: Host, ours: Host) -> Host:
    """Return how far the file's figure is above the nearest of ours."""
    gaps = theirs[:, None] - ours
    nearest = np.nan_to_num(np.abs(gaps), nan=np.inf).argmin(axis=1)
    return np.asarray(gaps[np.arange(len(gaps)), nearest])


def _durations(bonds: Positions, table: Table, ours: dict[str, Host]) -> _Findings:
    theirs, name = table.figures("modified_duration")[bonds.rows], "modified_duration"
    gap = np.where(bonds.terms.floats, 0, _gap(theirs, ours["duration"]))
    limit = np.maximum(_YEARS, 0.02 * ours["duration"][:, 0])
    ended = "they may be callable, fixed-to-float or sinking; give --schedule or --assume-calls"
    yield gap < -limit, name, f"not bullets, since {{}} is shorter than a bullet's: {ended}"
    yield gap > limit, name, "longer by {} than by their terms: check the date and the maturity"


def _yields(bonds: Positions, table: Table, ours: dict[str, Host]) -> _Findings:
    theirs, own = stated_yields(table)[bonds.rows], ours["yield"]
    limit = _YIELD + (_PRICE + bonds["half_spread"]) / FACE / np.fmax(ours["duration"][:, 0], 1e-3)
    wrong = (np.abs(_gap(theirs, own)) > limit) & ~bonds.terms.floats
    name = "yield_pct" if "yield_pct" in table else "bid_yield"
    if not wrong.any():
        return
    cause = "they may not be fixed bullets, or the date, price or frequency is not theirs"
    if np.median(np.abs(_gap(100 * theirs, own)[wrong])) < _YIELD:
        cause = "it seems to be in decimals; give --units yield=decimal"
    elif bonds.terms.coupon.max() < 0.002 and np.median(theirs[wrong]) > 0.01:
        cause = "the coupons seem to be decimals; give --units coupon=decimal"
    size = f"typically by {1e4 * np.median(np.abs(theirs - own[:, 0])[wrong]):,.0f} bp"
    yield wrong, name, f"at odds with {{}}, {size}: {cause}"


def _accrued(bonds: Positions, table: Table, ours: dict[str, Host]) -> _Findings:
    name, own = "accrued" if "accrued" in table else "dirty_price", ours["accrued"]
    theirs = table.figures(name, percent=True)[bonds.rows] - bonds["price"] * (name != "accrued")
    # A fund states it for the whole holding, and a price list per 100.
    whole = FACE * np.abs(theirs / np.where(bonds["notional"] == 0, np.nan, bonds["notional"]))
    gap = -_gap(own, np.column_stack([theirs, whole]))
    if not (wrong := np.abs(gap) > _ACCRUED).any():
        return
    flat = wrong & (theirs == 0) & (bonds["price"] < 0.8 * FACE)
    yield flat, name, "without accrued interest in {}: if they are in default, mark them flat"
    daily, wrong = np.maximum(FACE * bonds.terms.coupon / 360, 1e-9), wrong & ~flat
    days = np.rint(gap / daily)[wrong]
    cause = "check their frequency, day_count and accrual_start"
    usual = np.median(days) if days.size else 0
    if 0 < abs(usual) <= 7 and np.sum(np.abs(days - usual) <= 1) > np.isfinite(gap).sum() / 4:
        when = f"{abs(usual):.0f} calendar days {'later' if usual > 0 else 'earlier'}"
        cause = f"it settles about {when}; check the date, or give --market or --set settle_days"
    yield wrong, name, f"at odds with {{}}: {cause}"


def _values(bonds: Positions, table: Table, ours: dict[str, Host]) -> _Findings:
    if table.blank("notional").all() or table.blank("price").all() & table.blank("bid").all():
        return
    theirs = np.where(in_other_currency(table), np.nan, table.figures("market_value"))[bonds.rows]
    face = np.where(bonds["notional"] == 0, np.nan, bonds["notional"])
    theirs = np.where(table.blank("side")[bonds.rows], theirs / face, np.abs(theirs / face))
    own = np.column_stack([bonds["price"], bonds["price"] + ours["accrued"]]) / FACE
    if (wrong := np.abs(_gap(theirs, own)) > _VALUE).any():
        ratio = np.median((theirs / own[:, 1])[wrong])
        cause = "it may be in another currency, or the face may need a factor or be in thousands"
        cause = "the accrued interest may differ" if abs(ratio - 1) < 0.04 else cause
        slipped = np.isclose(abs(np.log10(abs(ratio) or 1)), (1, 2), atol=0.03).any()
        cause = "a decimal point may have slipped, in it or in the price" if slipped else cause
        cause = "one of the two has lost its sign" if ratio < 0 else cause
        yield (
            wrong,
            "market_value",
            f"at odds with {{}}, which is {ratio:.4g} times face at price: {cause}",
        )
