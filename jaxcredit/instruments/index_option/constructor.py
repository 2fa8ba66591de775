"""A single option on an index, for the Python interface."""

from typing import Any, cast

import numpy as np
from jaxtyping import ArrayLike

from jaxcredit.dates.arithmetic import DAY, Date, curve_time
from jaxcredit.dates.calendars import WEEKENDS
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.cds.constructor import cds, maturity_date
from jaxcredit.instruments.index_option.contract import (
    LEAST_PRICE,
    MOST_PRICE,
    MOST_VOL,
    SIDES,
    IndexOption,
    delayed,
)
from jaxcredit.numerics.arrays import floats, require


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
    today, last, end = np.array([date, expiry, maturity_date(maturity, date)], DAY)
    if not today <= last < end:
        raise InputError(f"expiry must be from the date up to the maturity; got {expiry}")
    years = floats(curve_time(today, last))
    forward = delayed(cds(coupon, end.item(), date=expiry, calendar=calendar), years)
    flags = strike_price is not None, volatility, price_vol is not None
    numbers = map(floats, (SIDES[side], strike, *flags, factor, losses, 0.0))
    return IndexOption(index, forward.padded_like([index]), years, *numbers)
