"""Bonds with calls and puts on QuantLib's Hull-White tree."""

import math

import QuantLib as ql

_TIME = ql.Actual365Fixed()
_BUMP = 0.0025


def bond(today, coupon: float, maturity, calls: dict, puts: dict | None = None) -> ql.Bond:
    """Return a semi-annual 30/360 bond. Each right is a price by coupon date."""
    end = ql.Date.from_date(maturity)
    start = end - ql.Period(end.year() - today.year + 1, ql.Years)
    schedule = ql.MakeSchedule(start, end, ql.Period(6, ql.Months))
    rights = sorted(
        (day, kind, price)
        for kind, prices in [(ql.Callability.Call, calls), (ql.Callability.Put, puts or {})]
        for day, price in prices.items()
    )
    listed = ql.CallabilitySchedule()
    for day, kind, price in rights:
        paid = ql.Date.from_date(day)
        listed.append(ql.Callability(ql.BondPrice(price, ql.BondPrice.Dirty), kind, paid))
    terms = [coupon], ql.Thirty360(ql.Thirty360.USA), ql.Following, 100, start, listed
    return ql.CallableFixedRateBond(0, 100, schedule, *terms)


def tree(rates, volatility: float, reversion: float, steps: int) -> ql.PricingEngine:
    return ql.TreeCallableFixedRateBondEngine(ql.HullWhite(rates, reversion, volatility), steps)


def measures(bond: ql.Bond, clean: float, rates) -> tuple[float, float, float]:
    """Return the continuous OAS, and the duration and convexity for 25 bp each way."""
    compounding = rates, _TIME, ql.Compounded, ql.Semiannual
    spread = bond.OAS(clean, *compounding, ql.Date(), 1e-7)
    down, up = (bond.cleanPriceOAS(spread + move, *compounding) for move in (-_BUMP, _BUMP))
    dirty, end = clean + bond.accruedAmount(), bond.maturityDate()
    zero = rates.zeroRate(end, _TIME, ql.Compounded, ql.Semiannual).rate()
    growth = (2 + zero + spread) / (2 + zero)
    duration, convexity = (down - up) / (2 * _BUMP), (down + up - 2 * clean) / _BUMP**2
    return 2 * math.log(growth), duration / dirty, convexity / dirty
