"""The rows of a table that are options on a CDS index."""

from typing import Any

import numpy as np

from jaxcredit.instruments.base import FACE, Columns
from jaxcredit.instruments.cds.reader import read_contracts
from jaxcredit.instruments.index.families import index_terms
from jaxcredit.instruments.index_option.contract import (
    LEAST_PRICE,
    MOST_PRICE,
    MOST_VOL,
    SIDES,
    UNTOUCHED,
)
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import Host


def option_rows(table: Columns) -> Host:
    """Return which rows are payers or receivers."""
    return _signs(table) != 0


def _signs(table: Columns) -> Host:
    column = "option" if "option" in table else "option_type"
    words = np.strings.lower(table.text(column, "").astype(str))
    return np.select([words == side for side in SIDES], list(SIDES.values()))


def read_options(table: Columns, terms: Terms, mine: Host) -> dict[str, Any]:
    """Return the terms of some rows that are options, with their `premium` and `forward_price`.

    The columns that a CDS has are those of the index, and so is any quote among them.
    """
    index = read_contracts(table, terms, mine)
    own = table.only(mine)
    own.reject(~own.blank("coupon"), "coupon", "is for bonds: give the index's as coupon_bp")
    no_coupon = own.blank("coupon_bp") & np.isnan(index_terms(own, terms.date).coupon)
    own.reject(mine & no_coupon, "coupon_bp", "is needed: the index's coupon")
    expiry = own.date("expiry")
    own.reject(mine & np.isnat(expiry), "expiry", "is needed for an option")
    own.reject(expiry < terms.date, "expiry", "is before the date: the option has expired")
    own.reject(own.date("trade_date") > terms.date, "trade_date", "is after the date")
    own.reject(expiry >= index["maturity"], "expiry", "must be before the maturity of the index")

    spread = own.basis_points("strike_bp")
    rule = "must be in basis points, from 1 to 10,000; a price is strike_price"
    own.reject((spread < 1e-4) | (spread > 1), "strike_bp", rule)
    price, forward = (_price(own, name) for name in ("strike_price", "forward_price"))
    own.reject(mine & np.isnan(spread) & np.isnan(price), "strike_bp", "is needed, or strike_price")
    own.reject(np.isfinite(spread + price), "strike_price", "cannot be given with strike_bp")
    rule = "must be the index's: give the option's own as premium_bp"
    own.reject(own.number("price", np.nan, percent=True) < LEAST_PRICE, "price", rule)

    vol, price_vol, premium = _volatilities(own, mine)
    of_price = np.isfinite(price_vol) | ("price_vol" in table and "vol" not in table)
    fields = {
        "expiry": expiry,
        "sign": _signs(table),
        "strike": np.fmax(spread, price / FACE),
        "price_strike": np.isfinite(price),
        "volatility": np.fmax(vol, price_vol),
        "of_price": of_price,
        "premium": FACE * premium,
        "forward_price": forward,
    }
    return index | fields | UNTOUCHED


def _price(own: Columns, column: str) -> Host:
    price = own.number(column, np.nan, percent=True)
    own.reject((price <= LEAST_PRICE) | (price >= MOST_PRICE), column, "is not a price per 100")
    return price


def _volatilities(own: Columns, mine: Host) -> tuple[Host, Host, Host]:
    """Return the volatilities of the spread and of the price, and the premium, as decimals."""
    vol, price_vol = own.number("vol", np.nan), own.number("price_vol", np.nan)
    for name, values, most in [("vol", vol, MOST_VOL), ("price_vol", price_vol, 1)]:
        own.reject((values < 0) | (values > most), name, "must be a decimal, or end in %")
    own.reject(np.isfinite(vol + price_vol), "price_vol", "cannot be given with vol")
    premium = own.basis_points("premium_bp")
    own.reject(premium < 0, "premium_bp", "cannot be negative; a sale has a negative notional")
    unknown = mine & np.isnan(np.fmax(np.fmax(vol, price_vol), premium))
    own.reject(unknown, "vol", "is needed, or price_vol or premium_bp")
    return vol, price_vol, premium
