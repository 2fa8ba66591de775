"""Single instruments, for the Python interface. Coupons are decimals and may be traced."""

import dataclasses
import datetime
import itertools
from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxcredit.dates.arithmetic import DAY, curve_time
from jaxcredit.dates.calendars import WEEKENDS, isda_calendars
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.features import schedule_errors
from jaxcredit.instruments.bond.schedule import cash_flows, count_payments
from jaxcredit.instruments.bond.volatility import USUAL_VOLATILITY, Volatility
from jaxcredit.instruments.cds import contract
from jaxcredit.instruments.cds.contract import CASH_SETTLEMENT_DAYS, CDS, standard_maturity
from jaxcredit.instruments.cds.option import (
    LEAST_PRICE,
    MOST_PRICE,
    MOST_VOL,
    SIDES,
    IndexOption,
    delayed,
)
from jaxcredit.instruments.terms import CALL_NOTICE_DAYS, NO_FLOOR, Events, Schedule, Terms
from jaxcredit.numerics.arrays import Tree, floats, require

Date: TypeAlias = datetime.date | str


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
    return _with_coupon(_build(years=years, frequency=frequency), coupon)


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
    return _build(years=years, frequency=frequency)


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
    return _build(years=years, frequency=frequency, coupon_strip=True)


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
) -> CashFlows:
    """Return a bond as quoted on `date`. Most arguments are a bond table's columns.

    Args:
        coupon: the current one. It can be traced unless the bond has a schedule, a margin or a
            `redemption_price`.
        steps: later coupon rates, by the date from which each accrues.
        repayments: shares of the original face, by date.
        calls: clean prices per 100, each open from its date on, unless `calls_listed_only`.
        margin: makes the coupon float, from `float_from` or else at once, on the `float_` terms.
        floor: the least floating coupon rate, as a decimal.
        arrears: the index is an overnight rate, and `coupon` is what it has compounded to so far,
            plus the margin.
        puts: the holder's, each on its date alone unless `puts_listed_only` is false.
        make_whole_margin: lets the issuer call, until the first of `calls`, at the greater of par
            and the payments' value at the default-free curve plus this decimal.
        reset_years: from `float_from`, the coupon is reset this often to the par yield of that
            tenor plus the margin.
        volatility: at which calls and puts are valued; it can be traced. None takes the bond to
            its worst call date, and gives puts and make-whole calls no value.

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
    bond = _build(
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
        arrears=arrears,
        redemption_price=redemption_price,
        penultimate_coupon=penultimate_coupon,
        end_of_month=np.nan if end_of_month is None else float(end_of_month),
    )
    if bond.options and volatility:
        options = dataclasses.replace(bond.options, volatility=jax.tree.map(floats, volatility))
        return dataclasses.replace(bond, options=options)
    return _with_coupon(bond, coupon) if plain else bond


def cds(coupon: ArrayLike, maturity: Date | float, *, date: Date, calendar: str = WEEKENDS) -> CDS:
    """Return protection on 100 of notional, on the terms of the ISDA standard contract.

    Args:
        coupon: the yearly premium, as a decimal: 0.01 is 100 bp.
        maturity: a date; or a tenor in years, which gives the standard maturity.
        date: of the trade.
        calendar: whose holidays move its payments.

    >>> import jaxcredit as jc
    >>> contract = jc.cds(0.01, 5, date="2024-04-19")
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.upfront(contract, model, 0.4):.4f}")
    0.0344
    """
    rate = floats(coupon)
    require(lambda c: (c >= 0) & (c < 10), rate, "coupon is a decimal, as in 0.01 for 100 bp")
    maturity = _maturity_date(maturity, date)
    dates = {"maturity": maturity, "date": date, "settle_days": CASH_SETTLEMENT_DAYS}
    terms = _checked(kind="cds", calendar=isda_calendars(np.array([calendar])), **dates)
    built = contract.premium_schedule(terms, contract.count_premiums(terms)[0])
    return _first(built).with_coupon(rate)


def index_option(
    side: str,
    coupon: ArrayLike,
    maturity: Date | float,
    *,
    date: Date,
    expiry: Date,
    strike_spread: ArrayLike | None = None,
    strike_price: ArrayLike | None = None,
    vol: ArrayLike | None = None,
    price_vol: ArrayLike | None = None,
    factor: ArrayLike = 1.0,
    losses: ArrayLike = 0.0,
    calendar: str = WEEKENDS,
) -> IndexOption:
    """Return a European option on a CDS index. `price` values it on the index's own curve.

    Args:
        side: `payer`, the right to buy protection, or `receiver`.
        coupon, maturity, date, calendar: of the index, as for `cds`.
        strike_spread, strike_price: give one, as a decimal or per 100.
        vol, price_vol: give one; the yearly volatility of the spread, or of the price.
        factor: the share of the notional that has not defaulted since the option was struck.
        losses: what those defaults have cost, as a share of the notional.

    >>> import jaxcredit as jc
    >>> option = jc.index_option(
    ...     "payer", 0.01, 5, date="2024-04-19", expiry="2024-07-17", strike_spread=0.006, vol=0.45)
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.009))
    >>> print(f"{jc.price(option, model, jc.FaceValue(0.4)):.3f}")
    0.160
    """
    if side not in SIDES:
        raise InputError(f"side is payer or receiver; got {side!r}")
    if (strike_spread is None) == (strike_price is None) or (vol is None) == (price_vol is None):
        raise InputError("give one of strike_spread and strike_price, and one of vol and price_vol")
    strike = floats(
        cast(Any, strike_spread if strike_price is None else floats(strike_price) / FACE)
    )
    if strike_price is None:
        require(lambda s: (s >= 0) & (s < 5), strike, "strike_spread is a decimal, as in 0.006")
    else:
        require(
            lambda p: (p > LEAST_PRICE) & (p < MOST_PRICE), strike_price, "strike_price is per 100"
        )
    volatility = floats(cast(Any, vol if price_vol is None else price_vol))
    require(lambda v: (v >= 0) & (v <= MOST_VOL), volatility, "a volatility is a decimal")
    for name, share in {"factor": factor, "losses": losses}.items():
        require(lambda w: (w >= 0) & (w <= 1), share, f"{name} is a decimal from 0 to 1")
    index = cds(coupon, maturity, date=date, calendar=calendar)
    today, last, end = np.array([date, expiry, _maturity_date(maturity, date)], DAY)
    if not today <= last < end:
        raise InputError(f"expiry must be from the date up to the maturity; got {expiry}")
    years = floats(curve_time(today, last))
    forward = delayed(cds(coupon, end.item(), date=expiry, calendar=calendar), years)
    flags = strike_price is not None, volatility, price_vol is not None
    numbers = map(floats, (SIDES[side], strike, *flags, factor, losses, 0.0))
    return IndexOption(index, forward.padded_like([index]), years, *numbers)


def _maturity_date(maturity: Date | float, date: Date) -> Date:
    if not isinstance(maturity, int | float):
        return maturity
    if maturity < 0 or 4 * maturity % 1:
        raise InputError(f"a tenor must be a whole number of quarters; got {maturity}")
    months = np.array(round(12 * maturity))
    return cast(datetime.date, standard_maturity(np.array(date, DAY), months).item())


def _events(given: Mapping[Date, float] | None) -> Events:
    return tuple(sorted((np.datetime64(d, "D").item(), float(v)) for d, v in (given or {}).items()))


def _build(**given: Any) -> CashFlows:
    terms = _checked(**given)
    return _first(cash_flows(terms, count_payments(terms)[0]))


def _checked(**given: Any) -> Terms:
    terms = Terms.of(**given)
    for broken, name, rule in itertools.chain(terms.errors(), schedule_errors(terms)):
        if broken.any():
            got = f"; got {given.get(name)!r}"
            raise InputError(f"the bond {rule}" if name == "id" else f"{name} {rule}{got}")
    return terms


def _first(stacked: Tree) -> Tree:
    return jax.tree.map(lambda leaf: floats(leaf[0]), stacked)


def _with_coupon(bond: CashFlows, coupon: ArrayLike) -> CashFlows:
    rate = floats(coupon)
    require(lambda c: (c >= 0) & (c < 1), rate, "coupon is a decimal from 0 up to 1")
    coupons = dataclasses.replace(bond.coupons, amounts=FACE * rate * bond.accruals)
    return dataclasses.replace(bond, coupons=coupons, accrued=FACE * rate * bond.accrued_years)
