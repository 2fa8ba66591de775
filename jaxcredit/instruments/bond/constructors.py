"""Single bonds, for the Python interface. Coupons are decimals and may be traced."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxcredit.dates.arithmetic import Date
from jaxcredit.dates.calendars import WEEKENDS
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.volatility import USUAL_VOLATILITY, Volatility, with_volatility
from jaxcredit.instruments.lone import lone
from jaxcredit.instruments.terms import CALL_NOTICE_DAYS, NO_CAP, NO_FLOOR, Events, Schedule
from jaxcredit.numerics.arrays import floats, require


def bullet(coupon: ArrayLike, years: float, frequency: int = 2) -> CashFlows:
    """Return a textbook bond, which has no dates: equal coupons, and 100 repaid at the end.

    Args:
        coupon: the yearly rate, as a decimal.
        years: to maturity. Coupons are counted back from then.
        frequency: coupons a year.

    >>> import jaxcredit as jc
    >>> print(jc.bullet(0.06, 2).coupons.amounts)
    [3. 3. 3. 3.]
    """
    return _with_coupon(_bond(years=years, frequency=frequency), coupon)


def principal_strip(years: float, frequency: int = 2) -> CashFlows:
    """Return a zero-coupon bond: a single payment of 100 of principal.

    Args:
        years: until it is due.
        frequency: how often a year its yield compounds.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.principal_strip(5), model, jc.FaceValue(0.4)):.2f}")
    75.53
    """
    return _bond(years=years, frequency=frequency)


def coupon_strip(years: float, frequency: int = 2) -> CashFlows:
    """Return a single payment of 100 of interest, which has no claim on principal at default.

    Args:
        years: until it is due.
        frequency: how often a year its yield compounds.

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.coupon_strip(5), model, jc.FaceValue(0.4)):.2f}")
    70.47
    """
    return _bond(years=years, frequency=frequency, coupon_strip=True)


def dated_bond(
    coupon: ArrayLike,
    maturity: Date,
    *,
    date: Date,
    frequency: int = 2,
    day_count: str = "30/360",
    accrual_start: Date | None = None,
    first_coupon: Date | None = None,
    settle_days: int = 0,
    calendar: str = WEEKENDS,
    ex_days: int = 0,
    flat: bool = False,
    steps: Mapping[Date, float] | None = None,
    repayments: Mapping[Date, float] | None = None,
    calls: Mapping[Date, float] | None = None,
    calls_listed_only: bool = False,
    margin: float | None = None,
    float_from: Date | None = None,
    float_frequency: int = 4,
    float_day_count: str = "ACT/360",
    floor: float | None = None,
    arrears: bool = False,
    redemption_price: float = FACE,
    penultimate_coupon: Date | None = None,
    end_of_month: bool | None = None,
    call_notice_days: int = CALL_NOTICE_DAYS,
    puts: Mapping[Date, float] | None = None,
    puts_listed_only: bool = True,
    make_whole_margin: float | None = None,
    reset_years: float | None = None,
    volatility: Volatility | None = USUAL_VOLATILITY,
    cap: float | None = None,
) -> CashFlows:
    """Return a bond as quoted on `date`. Most arguments are a bond table's columns.

    Args:
        coupon: the current one. It can be traced unless the bond has a schedule, a margin or a
            `redemption_price`.
        steps: later coupon rates, by the date from which each accrues.
        repayments: shares of the original face, by date.
        calls: clean prices per 100, each open from its date on, unless `calls_listed_only`.
        margin: makes the coupon float, from `float_from` or else at once, on the `float_` terms.
        floor, cap: the least floating coupon rate and the most, as decimals.
        arrears: the index is an overnight rate, and `coupon` is what it has compounded to so far,
            plus the margin.
        puts: the holder's, each on its date alone unless `puts_listed_only` is false.
        make_whole_margin: lets the issuer call, until the first of `calls`, at the greater of par
            and the payments' value at the default-free curve plus this decimal.
        reset_years: from `float_from`, the coupon is reset this often to the par yield of that
            tenor plus the margin.
        volatility: at which calls, puts, floors and caps are valued; it can be traced. None takes
            the bond to its worst call date, and gives none of them any time value.

    >>> import jaxcredit as jc
    >>> bond = jc.dated_bond(0.05, "2029-06-15", date="2024-04-19", settle_days=1, calendar="US")
    >>> print(f"{bond.accrued:.4f}")
    1.7639
    """
    rates, shares, prices, sales = map(_events, (steps, repayments, calls, puts))
    levels = np.array([c for _, c in rates])
    require(lambda c: (c >= 0) & (c < 1), levels, "a step is a decimal from 0 up to 1")
    require(lambda w: w >= 0, np.array([w for _, w in shares]), "a repayment cannot be negative")
    for name, own in {"call": prices, "put": sales}.items():
        require(
            lambda p: p >= FACE / 5, np.array([p for _, p in own]), f"a {name} price is per 100"
        )
    whole = make_whole_margin is not None
    rule = "make_whole_margin is a decimal, as in 0.005 for 50 bp"
    require(lambda m: (m >= 0) & (m < 0.1), make_whole_margin or 0.0, rule)
    rights = calls_listed_only, call_notice_days, whole, make_whole_margin, sales, puts_listed_only
    scheduled = rates or shares or prices or sales or whole
    plain = not (scheduled or margin is not None or redemption_price != FACE)
    bond = _bond(
        coupon=0.0 if plain else np.asarray(coupon, float),
        schedule=Schedule(rates, shares, prices, *rights) if scheduled else None,
        volatilities=volatility and USUAL_VOLATILITY,
        reset_years=np.nan if reset_years is None else reset_years,
        margin=np.nan if margin is None else margin,
        float_from=float_from,
        float_frequency=float_frequency,
        float_day_count=float_day_count,
        maturity=maturity,
        date=date,
        frequency=frequency,
        day_count=day_count,
        accrual_start=accrual_start,
        first_coupon=first_coupon,
        settle_days=settle_days,
        calendar=calendar,
        ex_days=ex_days,
        flat=flat,
        floor=NO_FLOOR if floor is None else floor,
        cap=NO_CAP if cap is None else cap,
        arrears=arrears,
        redemption_price=redemption_price,
        penultimate_coupon=penultimate_coupon,
        end_of_month=np.nan if end_of_month is None else float(end_of_month),
    )
    if volatility:
        bond = with_volatility(bond, lambda _: jax.tree.map(floats, volatility))
    return _with_coupon(bond, coupon) if plain else bond


def _events(given: Mapping[Date, float] | None) -> Events:
    return tuple(sorted((np.datetime64(d, "D").item(), float(v)) for d, v in (given or {}).items()))


def _bond(**terms: Any) -> CashFlows:
    return lone("bond", **terms)


def _with_coupon(bond: CashFlows, coupon: ArrayLike) -> CashFlows:
    rate = floats(coupon)
    require(lambda c: (c >= 0) & (c < 1), rate, "coupon is a decimal from 0 up to 1")
    coupons = dataclasses.replace(bond.coupons, amounts=FACE * rate * bond.accruals)
    return dataclasses.replace(bond, coupons=coupons, accrued=FACE * rate * bond.accrued_years)
