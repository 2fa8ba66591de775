"""Each link's result per 100, revalued in full after one cause and then another.

The order is that of `CAUSES`, so what two causes do together goes to the later.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxcredit.errors import Remark
from jaxcredit.instruments.ageing import Side, lapsing, last_listed, strikes
from jaxcredit.instruments.base import FACE
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.above_call import RAISED
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.passage import Passage, closed_out, passage
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.slips import in_distress
from jaxcredit.pricing.marks import Mark
from jaxcredit.risk.explain import Step
from jaxcredit.risk.tables.explain.defaults import Defaults, defaults_of
from jaxcredit.risk.tables.explain.markets import Pricing, TwoMarkets, no_step, recoveries, values
from jaxcredit.risk.tables.explain.panel import Links

CAUSES = "carry", "roll_down", "rates", "spread", "recovery", "default", "volatility", "specific"
_SIDES: dict[Side, tuple[str, int]] = {"calls": ("called", 1), "puts": ("put", -1)}
# In points. Issuers also call a bond that a model puts a little under its call price.
_NEAR_THE_STRIKE = 1.0
# In standard errors.
_PROOF = 2.0
# A bond that gains this many points on being repaid, beyond this yield, was not expected to be.
_WINDFALL = 3.0
_HIGH_YIELD = 0.2


class Outcome(NamedTuple):
    """By link, per 100 of the notional that it starts with.

    Attributes:
        parts: each of `CAUSES`, `unexplained` and `greeks_pnl`.
        cash: what it is paid.
        left: the share of the notional that is outstanding at the end.
        value: of 100 of that.
        event: what happened to it, or a blank.
    """

    parts: dict[str, Host]
    cash: Host
    left: Host
    value: Host
    event: Host


def explained(
    book: LabelledBook, now: Host, links: Links, everything: Positions, pricing: Pricing
) -> Outcome:
    """Explain the links of a book whose rows are worth `now`. `everything` has its quotes too."""
    held, early = book.positions, book.where(np.isin(np.arange(len(now)), links.rows))
    hold = _paid_down(passage(early, links.dates), early.positions, links.later(held["factor"]))
    recovery = recoveries(early)
    lost = defaults_of(held, links, everything, recovery)
    aged = _on_later_date(held, links, hold)
    live = (hold.left > 0) & ~lost.whole & ~early.positions.terms.defaulted
    markets = TwoMarkets.of(early, aged, recovery, live, pricing)

    assert book.marks is not None
    marks = Mark(*map(links.later, book.marks))
    step = _whole_step(held, links, lost)
    raised = {name: links.later(own) for name, own in held.terms.more.items() if name in RAISED}
    prices = _prices(markets, hold, marks, step, raised)
    cash, left = _after_defaults(early, hold, lost)
    was_claim, is_claim = held.terms.defaulted[links.rows], links.later(held.terms.defaulted)
    value = np.where(links.quotes < 0, prices["specific"], links.later(now))
    value = np.where(lost.whole, lost.value, value)
    # The price of a claim is the recovery that is expected.
    prices["recovery"] = np.where(was_claim & is_claim, value, prices["recovery"])
    steps = [hold.left * prices[cause] + hold.paid.cash for cause in CAUSES[:5]]
    steps += [left * np.where(lost.whole | was_claim, value, prices[c]) + cash for c in CAUSES[5:]]
    totals = np.array([*steps, left * value + cash])

    event = _events(early.positions, links, hold, lost)
    gone = (event == "matured") | (event == "expired")
    cash, left = np.where(gone, totals[-1], cash), np.where(gone, 0, left)
    for side, (name, sign) in _SIDES.items():
        proceeds = _exercised(early, links.dates, (links.quotes < 0) & live, side)
        struck = sign * (totals[-1] - proceeds) > -_NEAR_THE_STRIKE
        totals[:-2, struck] = sign * np.minimum(sign * totals[:-2], sign * proceeds)[:, struck]
        totals[-2:, struck], cash[struck], left[struck] = proceeds[struck], proceeds[struck], 0
        event[struck], live[struck] = name, False

    changes = np.diff(totals, axis=0, prepend=now[None, links.rows])
    parts = dict(zip((*CAUSES, "unexplained"), changes, strict=True))
    errors = np.hypot(*map(pricing.credit.recovery_errors, (early.positions, aged)))
    proven = was_claim | (np.abs(markets.later_recoveries - recovery) >= _PROOF * errors)
    parts |= _netted(parts["spread"], parts["recovery"], parts["specific"], proven)
    move, jump = markets.by_greeks(marks.basis - book.marks.basis[links.rows], step)
    jumps = lost.share * ~early.positions.terms.exercisable
    moved = parts["carry"] + parts["roll_down"] + (1 - jumps) * hold.left * move + jumps * jump
    parts["greeks_pnl"] = np.where(lost.whole, jump, np.where(was_claim, 0, moved))
    _warn(early.positions, links, event, live & ~markets.served, lost, hold.paid.cash - cash)
    _doubt_repayments(early.positions, now[links.rows], hold, event, cash)
    return Outcome(parts, cash, left, value, event)


def _paid_down(hold: Passage, start: Positions, factor: Host) -> Passage:
    """Repay at par as much of a bond as its factor falls by, if no schedule foretold that."""
    fall = np.nan_to_num(1 - factor / start["factor"]).clip(0)
    repaid = hold.left * fall * (start.terms.has_yield & ~start.terms.amortises)
    paid = hold.paid._replace(cash=hold.paid.cash + FACE * repaid)
    return hold._replace(left=hold.left - repaid, paid=paid)


def _on_later_date(held: Positions, links: Links, hold: Passage) -> Positions:
    """Return the positions with the labels of the later date, and any coupon that was set."""
    frame = held.frame[links.later(np.arange(len(held)))]
    frame = frame.with_columns(date=links.dates, recovery=np.nan)
    is_set = hold.terms.floats & links.later(held.terms.floats) & (links.quotes >= 0)
    coupon = np.where(is_set, links.later(held.terms.coupon), hold.terms.coupon)
    terms = replace(hold.terms, coupon=coupon)
    frame = frame.with_columns(years=terms.years_to_maturity)
    return replace(held.take(links.rows), frame=frame, terms=terms)


def _whole_step(held: Positions, links: Links, lost: Defaults) -> Step:
    """Return all that changes in the index options."""
    none = np.zeros(len(held))
    own = (np.nan_to_num(held.terms.number(name)) for name in Step._fields[1:3])
    volatility, basis = (links.later(values) - values[links.rows] for values in own)
    return Step(none[links.rows], volatility, basis, lost.share, lost.loss)


def _prices(
    markets: TwoMarkets, hold: Passage, marks: Mark, whole: Step, raised: dict[str, Host]
) -> dict[str, Host]:
    """Return the price, on the later date, after each cause in turn.

    How far a bond's calls are `raised` to meet its price is specific to it, as its mark is.
    """
    recovery, later = markets.recoveries, markets.later_recoveries
    early, everyone, step = markets.early, np.ones(len(recovery), bool), no_step(len(recovery))
    aged = early.with_terms(hold.terms, everyone)
    prices = {"carry": values(aged, step._replace(years=hold.years)), "roll_down": values(aged)}
    reset = markets.aged.terms.coupon != hold.terms.coupon
    last = prices["rates"] = markets.on_later_rates(aged.with_terms(markets.aged.terms, reset))

    assert early.marks is not None
    basis, cut = early.marks
    step, own = step._replace(forward_basis=whole.forward_basis), Mark(basis, cut.clip(-later))
    states = {
        "spread": (Mark(basis, cut + recovery - later), step),
        "recovery": (own, step),
        "default": (own, whole._replace(volatility=step.volatility)),
        "volatility": (own, whole),
    }
    for cause, state in states.items():
        idle = cause in ("default", "volatility") and not hold.terms.exercisable.any()
        last = prices[cause] = last if idle else markets.on_later_curves(*state, last)
    marks = marks._replace(recovery=marks.recovery.clip(-later))
    prices["specific"] = markets.with_later_calls(raised).on_later_curves(marks, whole, last)
    return prices


def _after_defaults(early: LabelledBook, hold: Passage, lost: Defaults) -> tuple[Host, Host]:
    """Return the cash that is paid and the share that is left, given the defaults.

    A bond is paid nothing after its default. A CDS owes the premium that has accrued by then.
    """
    start, cash, left = early.positions, hold.paid.cash.copy(), hold.left.copy()
    share = np.where(lost.whole, 1, lost.share * ~start.terms.exercisable)
    if (hit := share > 0).any():
        accrued, until = closed_out(early.where(hit), lost.dates[hit], np.zeros(hit.sum()))
        stopped = until.paid.cash + accrued * ~start.terms.funded[hit]
        cash[hit] += share[hit] * (stopped - cash[hit]) + FACE * lost.loss[hit]
        left[hit] = np.where(lost.whole[hit], until.left, left[hit] * (1 - share[hit]))
    return cash, left


def _events(start: Positions, links: Links, hold: Passage, lost: Defaults) -> Host:
    expired = (start.terms.expiry <= links.dates) & (links.quotes < 0)
    happened = {"defaulted": lost.whole, "matured": hold.left == 0, "expired": expired}
    return np.select(list(happened.values()), list(happened), "").astype(object)


def _exercised(early: LabelledBook, dates: Host, gone: Host, side: Side) -> Host:
    """Return all that is paid to each bond that is `gone`, if a call or a put ended it; or NaN.

    That was on the last date that its schedule lists or else, if it was open, at the end.
    """
    terms, proceeds = early.positions.terms, np.full(len(dates), np.nan)
    days = last_listed(terms, dates, side)
    days = np.where(np.isnat(days) & ~lapsing(terms, side), dates, days)
    prices = strikes(terms, days, side)
    if (open := gone & np.isfinite(prices)).any():
        last, until = closed_out(early.where(open), days[open], prices[open])
        proceeds[open] = last + until.paid.cash
    return proceeds


def _netted(spread: Host, recovery: Host, specific: Host, proven: Host) -> dict[str, Host]:
    """Take out what a change of recovery adds to one part only for another to take it back.

    Prices fix hazard × (1 - recovery) far better than either, so a fit may swap one for the other,
    and leave the rest to each bond's own spread. A change that is not `proven` counts as spread.
    """
    most = np.abs(recovery)
    spread, recovery = spread + recovery * ~proven, recovery * proven
    back = _cancelled(recovery, spread, most)
    spread, recovery = spread + back, recovery - back
    back = _cancelled(curve := spread + recovery, specific, most)
    kept = 1 - np.divide(back, curve, out=np.zeros(len(curve)), where=curve != 0)
    return {"spread": kept * spread, "recovery": kept * recovery, "specific": specific + back}


def _cancelled(part: Host, other: Host, most: Host) -> Host:
    """Return as much of a part, up to `most`, as another of the opposite sign takes back."""
    return np.asarray(np.sign(part) * (part * other < 0) * np.min(np.abs([part, other, most]), 0))


def _doubt_repayments(
    start: Positions, value: Host, hold: Passage, event: Host, cash: Host
) -> None:
    """Name the bonds that are taken as repaid, in whole or in part, from a price of distress."""
    years = np.minimum(hold.years, start["years"])
    windfall = cash * np.exp(-_HIGH_YIELD * years) - value > _WINDFALL
    ended = np.isin(event, ["matured", "put"]) & windfall
    paid_down = (event == "") & (hold.left < 1 - 1e-9) & in_distress(start, value)
    note = "last seen at a price of distress, yet are taken as repaid at par: if they were not, "
    note += "list them on the later date as flat, with their price"
    rows = start.terms.has_yield & (ended | paid_down)
    start.table.warnings.extend(doubt_rows("distressed_repaid", start, rows, note))


def _warn(
    start: Positions, links: Links, event: Host, unserved: Host, lost: Defaults, unpaid: Host
) -> None:
    def say(rows: Host, note: str) -> None:
        start.table.warnings.extend(map(Remark, on_rows(start, rows, note)))

    for name, _ in _SIDES.values():
        say(event == name, f"gone when they were worth about their strike, so are taken as {name}")
    note = "options that expire between two dates, and are exercised on the market of the later"
    say((event == "expired") & (start.terms.expiry < links.dates), note)
    say(unserved, "gone, and so is their issuer's curve, so their credit is taken as unchanged")
    missed = lost.whole & ~lost.stated & (np.abs(unpaid) > 1e-9)
    note = "in default by the next date, and taken to have missed every payment since they were "
    say(missed, note + "last seen paying: if they did not, give their default_date")
