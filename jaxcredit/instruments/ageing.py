"""The same contracts on a later date."""

from dataclasses import replace
from typing import Literal

import numpy as np

from jaxcredit.dates.arithmetic import DAY, curve_time
from jaxcredit.instruments.bond.exercise import accretion_rates, listed_prices, price_on
from jaxcredit.instruments.bond.periods import periods_of
from jaxcredit.instruments.terms import Schedule, Terms
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.either import xp

Side = Literal["calls", "puts"]


def aged(terms: Terms, dates: Host, years: Host) -> Terms:
    """Return the terms on some dates, which are some years ahead. See `ended` before using them."""
    return replace(terms, date=dates, years=terms.years - years).remade("aged")


def ended(terms: Terms) -> Host:
    """Return which contracts have nothing left to pay on their date."""
    return terms.each("ended")


def ex_coupon(terms: Terms) -> Host:
    """Return which bonds trade without their next coupon."""
    found = terms.has_yield & (terms.ex_days > 0)
    if found.any():
        found[found] = periods_of(terms[found], 1).ex_coupon
    return np.asarray(found)


def start_times(terms: Terms) -> Host:
    """Return the time from which a buyer bears a default: a bond's settlement, or else today."""
    return np.where(terms.has_yield & terms.dated, curve_time(terms.date, terms.settlement), 0.0)


def last_listed(terms: Terms, until: Host, side: Side) -> Host:
    """Return the last date of each bond's calls or puts from its settlement `until`; or NaT."""
    days = np.full(len(terms), "NaT", DAY)
    for row in np.flatnonzero(terms.scheduled):
        listed = np.array([day for day, _ in getattr(terms.schedule[row], side)], DAY)
        within = listed[(listed > terms.settlement[row]) & (listed <= until[row])]
        days[row] = within[-1] if within.size else days[row]
    return days


def strikes(terms: Terms, days: Host, side: Side) -> Host:
    """Return the clean price of a call or a put on each day; NaN if none is listed by then."""
    prices = np.full(len(terms), np.nan)
    if (rows := terms.scheduled & ~np.isnat(days)).any():
        listed, levels, given = listed_prices([getattr(own, side) for own in terms.schedule[rows]])
        accretion = accretion_rates(listed, levels, given, terms[rows])
        found = price_on(days[rows, None], listed, levels, accretion)[:, 0]
        prices[rows] = np.where(listed[:, 0] <= days[rows], found, np.nan)
    return prices


def may_end_early(terms: Terms, dates: Host) -> Host:
    """Return which bonds may be called or put by their dates."""
    return np.isfinite(strikes(terms, dates, "calls")) | np.isfinite(strikes(terms, dates, "puts"))


def years_alive(terms: Terms, dates: Host, durations: Host) -> Host:
    """Return the years until each position matures or expires.

    A bond that may be called or put by its date lives as long as a par bond of its coupon and its
    spread duration. So it is at risk for longer as its exercise grows less sure.
    """
    expiry = terms.expiry
    years = np.where(np.isnat(expiry), terms.years_to_maturity, curve_time(terms.date, expiry))
    coupon = np.maximum(terms.coupon, 1e-6)
    as_par_bond = -xp.log(xp.maximum(1 - coupon * durations, 1e-12)) / coupon
    return xp.where(may_end_early(terms, dates), xp.fmin(as_par_bond, years), years)


def lapsing(terms: Terms, side: Side) -> Host:
    """Return which bonds' calls or puts are open only on their listed dates."""
    name = "listed_only" if side == "calls" else "puts_listed_only"
    return np.array([getattr(own or Schedule(), name) for own in terms.schedule], dtype=bool)


def outstanding(terms: Terms) -> Host:
    """Return the share of each bond's original face that its schedule has yet to repay."""
    shares = np.ones(len(terms))
    for row in np.flatnonzero(terms.amortises):
        repayments = terms.schedule[row].repayments
        shares[row] -= sum(share for day, share in repayments if day <= terms.settlement[row])
    return shares


def mean_outstanding(terms: Terms, years: Host) -> Host:
    """Return the mean share of today's face that each bond has outstanding over some years."""
    means, left = np.ones(len(terms)), outstanding(terms)
    for row in np.flatnonzero(terms.amortises):
        days, shares = zip(*terms.schedule[row].repayments, strict=True)
        due = np.array(days, DAY)
        time_repaid = (years[row] - curve_time(terms.date[row], due)).clip(0)
        repaid = time_repaid @ (np.array(shares) * (due > terms.settlement[row]))
        means[row] -= repaid / left[row] / years[row]
    return means
