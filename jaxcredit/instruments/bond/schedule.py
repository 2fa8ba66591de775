"""From terms to cash flows, for many bonds at once."""

import numpy as np

from jaxcredit.dates import arithmetic
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import CashFlows, Floating, Payments, Resets
from jaxcredit.instruments.bond.collar import Collar
from jaxcredit.instruments.bond.exercise import calls_of, options_of
from jaxcredit.instruments.bond.features import rates_and_face
from jaxcredit.instruments.bond.periods import Periods, count_periods, periods_of, reset_dates
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host


def count_payments(terms: Terms) -> Host:
    """Return the places that each bond's coupons need: a premium at redemption takes one more."""
    return np.asarray(count_periods(terms) + (terms.redemption_price != FACE))


def cash_flows(terms: Terms, width: int) -> CashFlows:
    """Return the cash flows of bonds of one of `Terms.layouts`, stacked and padded to `width`."""
    periods = periods_of(terms, width)
    rates, face = rates_and_face(terms, periods)
    rates = np.where(periods.floating, rates.clip(terms.floor[:, None], terms.cap[:, None]), rates)
    street_terms = np.maximum(np.cumsum(periods.accruals, axis=1) - periods.passed[:, None], 0)
    accruals = periods.accruals * face
    missed = np.where(periods.ex_coupon, accruals[:, 0], 0)
    accruals[:, 0] -= missed
    accrued_years = np.where(terms.flat, 0, np.maximum(periods.elapsed, 0) - missed)

    strip, to_go = terms.coupon_strip[:, None], count_periods(terms)[:, None] - np.arange(width)
    frequency = np.where(terms.floats_now, terms.float_frequency, terms.frequency).astype(float)
    if (bills := terms.bill & (to_go[:, 0] == 1)).any():
        street_terms[bills], frequency[bills] = _bill_years(terms[bills])[:, None], 0
    principal = Payments(periods.times[:, -1:], FACE * ~strip, street_terms[:, -1:])
    if terms.amortises.any():
        repaid = -np.diff(face * (to_go > 0), append=0)
        principal = Payments(periods.times, FACE * repaid, street_terms)
    coupons = FACE * np.where(strip, to_go == 1, rates * accruals)
    if (premium := terms.redemption_price - FACE).any():
        # Like a call's premium, it is owed only if the issuer survives, and is no part of a claim.
        last_face = np.sum(face * (to_go == 1), axis=1)
        coupons += (premium * last_face)[:, None] * (to_go == 0)
    return CashFlows(
        coupons=Payments(periods.times, coupons, street_terms),
        principal=principal,
        period_starts=np.column_stack([periods.start, periods.times[:, :-1]]),
        accruals=accruals * ~strip,
        accrued=FACE * rates[:, 0] * accrued_years,
        accrued_years=accrued_years * ~terms.coupon_strip,
        settlement=periods.settlement,
        frequency=frequency,
        floating=_floating(terms, periods, face * (to_go > 0)) if terms.floats.any() else None,
        calls=calls_of(terms, periods, street_terms, face) if terms.callable.any() else None,
        options=options_of(terms, periods, face) if terms.optional.any() else None,
    )


def _floating(terms: Terms, periods: Periods, face: Host) -> Floating:
    unset = periods.floating.copy()
    unset[:, 0] &= terms.arrears & ~periods.ex_coupon
    index = np.where(terms.floats_now, terms.coupon - terms.margin, np.nan)
    known = np.maximum(arithmetic.days(periods.starts[:, 0], terms.date), 0)
    share = known / np.maximum(arithmetic.days(periods.starts[:, 0], periods.ends[:, 0]), 1)
    earned = np.where(unset[:, 0], index * share * periods.accruals[:, 0], 0)
    resets = None
    if terms.resets.any():
        times = arithmetic.curve_time(terms.date[:, None], reset_dates(terms, periods))
        resets = Resets(np.maximum(times, 0), np.nan_to_num(terms.reset_years))
    collar = None
    if terms.collared.any() and terms.volatilities[0] is not None:
        collar = Collar(terms.volatility, 1.0 * terms.arrears)
    margin = np.nan_to_num(terms.margin)
    return Floating(
        FACE * face * unset, margin, index, terms.floor, terms.cap, earned, resets, collar
    )


def _bill_years(terms: Terms) -> Host:
    """Return the days to maturity over those of the year that follows (31 CFR 356, appendix B)."""
    start = terms.settlement
    year_on = arithmetic.add_months(start, 12)
    return np.asarray(arithmetic.days(start, terms.maturity) / arithmetic.days(start, year_on))
