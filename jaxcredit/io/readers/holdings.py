"""A row's price and the face that it holds: as given, or as its other columns imply."""

from dataclasses import replace

import numpy as np

from jaxcredit.doubts import Doubt
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.bond.yields import price_at_yield
from jaxcredit.io.parsing.table import Table
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.diagnostics import doubt_rows
from jaxcredit.portfolio.positions import Positions

_PRICES = ("price", "bid", "ask")
_SIDES = dict.fromkeys(["buy", "b", "bought", "long", "buyer", "buy protection"], 1)
_SIDES |= dict.fromkeys(["sell", "s", "sold", "short", "seller", "sell protection"], -1)
_USUAL_DENOMINATION, _LARGEST_DENOMINATION = 1000, 250_000


def read_prices(table: Table) -> dict[str, Host]:
    """Return the clean `price`, and the `mid` and `half_spread` of bid and ask."""
    for name in _PRICES:
        # A failed look-up of a price is no price, and nothing is assumed in its place.
        table.drop(name, "^#N/A")
    quotes = {name: table.number(name, np.nan, percent=True, price=True) for name in _PRICES}
    for name, values in quotes.items():
        table.reject(values <= 0, name, "must be positive")
        table.reject(values > 100 * FACE, name, "is not a price per 100 of face")
    price, bid, ask = quotes.values()
    table.reject(ask < bid, "ask", "is below the bid")
    mid = (bid + ask) / 2
    price = np.where(np.isnan(price), np.where(np.isnan(mid), np.fmax(bid, ask), mid), price)
    half_spread = np.nan_to_num((ask - bid) / 2)
    return {"price": price, "mid": np.where(np.isnan(mid), price, mid), "half_spread": half_spread}


def read_notionals(table: Table, usual: float) -> dict[str, Host]:
    """Return the `notional` outstanding, and the `factor` that it has been multiplied by.

    It is negative where it is sold, and NaN if market value is to give it. A factor is NaN if it
    is not stated and may yet be needed.
    """
    _set_denomination_aside(table)
    if table.says("notional", r"(?i)^(long|short)$").all():
        table.rename({"side": ["notional"]})
    table.rename({"side": ["buy_sell", "direction", "long_short", "buy_sell_protection"]})
    side, by_value = table.choice("side", _SIDES, 1), ~table.blank("market_value")
    if by_value.any() and table.blank("notional").all():
        value = table.number("market_value")
        table.reject((value < 0) & (side < 0), "side", "repeats the sign of market_value")
        return {"notional": np.full(len(table), np.nan), "factor": np.ones(len(table))}
    table.all_or_none("notional")
    table.assume("notional", f"{usual:,.0f}", np.ones(len(table), dtype=bool))
    face, factor = table.number("notional", usual), table.number("factor", np.nan)
    signed = (face < 0) & ~table.blank("side")
    table.reject(signed, "notional", "is negative and also has a side: give only one of them")
    rule = "must be the share of the original face that is left, as in 0.6; or give --units"
    table.reject((factor <= 0) | (factor > 3), "factor", rule)
    if "current" in table.spelt("notional").lower():
        return {"notional": face * side, "factor": np.nan_to_num(factor, nan=1)}
    return {"notional": face * side * np.nan_to_num(factor, nan=1), "factor": factor}


def _set_denomination_aside(table: Table) -> None:
    """A list of bonds says `nominal value` for the size of one piece; a fund, for its holding."""
    title = table.spelt("notional")
    if title.lower().replace(" ", "_") != "nominal_value" or "notional" in table.file.columns:
        return
    values = table.spelling.numbers(table.column("notional").cells, table.lines, False, False)
    values = values[np.isfinite(values)]
    small = values.size > 1 and np.median(values) <= _USUAL_DENOMINATION
    if small and values.min() > 0 and values.max() <= _LARGEST_DENOMINATION:
        table.rename({"denomination": ["notional"]})
        table.warnings.append(
            Doubt(
                "holding",
                f"the column {title} of {table.name} looks like a denomination, so it is not "
                "read: if it is the holding, give --column notional=nominal_value",
            )
        )


def stated_yields(table: Table) -> Host:
    """Return the file's own yields, as decimals: mid ones, or else those that it has."""
    names = "yield_pct", "bid_yield", "ask_yield"
    mid, bid, ask = (table.figures(name, percent=True) / 100 for name in names)
    return np.where(np.isnan(mid), np.where(np.isnan(ask), bid, (bid + ask) / 2), mid)


def completed(bonds: Positions, table: Table) -> Positions:
    """Give a bond with no price the one that its other figures imply, and likewise its face."""
    usable, price = bonds.sound & bonds.terms.has_yield, bonds["price"].copy()
    lone = usable & table.blank("price") & (table.blank("bid") != table.blank("ask"))
    table.warnings += doubt_rows(
        "one_sided", bonds, lone, "quoted on one side only, which is their price"
    )
    if (rows := usable & np.isnan(price)).any():
        price[rows] = _implied_prices(bonds.where(rows), table)
        if (usable & ~rows).any():
            note = "without a price, and get the one that their yield or dirty price implies"
            table.warnings += doubt_rows("implied_price", bonds, rows & np.isfinite(price), note)
    face = bonds["notional"]
    face = _implied_faces(bonds, table, price) if np.isnan(face).any() else face
    mid = np.where(np.isnan(bonds["mid"]), price, bonds["mid"])
    return replace(bonds, frame=bonds.frame.with_columns(price=price, mid=mid, notional=face))


def _implied_faces(bonds: Positions, table: Table, clean: Host) -> Host:
    """Return each market value over its dirty price."""
    table.assume("notional", f"{table.spelt('market_value')} over the dirty price", bonds.sound)
    table.reject(np.isnan(clean), "price", "is needed to turn market_value into face")
    _reject_foreign(table, bonds.sound)
    dirty = np.full(len(bonds), np.nan)
    if (rows := bonds.sound).any():
        dirty[rows] = clean[rows] + bonds.where(rows).accrued
    table.reject(dirty <= 0, "price", "is less than the negative accrued interest")
    value = table.number("market_value", np.nan) * table.choice("side", _SIDES, 1)
    return np.asarray(FACE * value / np.where(dirty > 0, dirty, np.nan))


def _implied_prices(bonds: Positions, table: Table) -> Host:
    """Return clean prices from a dirty price, a yield to maturity, or else a market value."""
    dirty, yields = table.figures("dirty_price", True)[bonds.rows], stated_yields(table)[bonds.rows]
    mine = np.isin(np.arange(len(table)), bonds.rows)
    table.assume("price", "from the dirty price", mine & ~table.blank("dirty_price"))
    # Vendors write a yield of 0 where they have none.
    if (by_yield := np.isnan(dirty) & (np.abs(yields) > 0)).any():
        bonds.reject(
            by_yield & (np.abs(yields) > 5), "yield_pct", "is not in percent: give --units"
        )
        dirty = np.where(by_yield, bonds.batch.map(price_at_yield, np.nan_to_num(yields)), dirty)
        table.assume(
            "price", "from the yield", np.isin(np.arange(len(table)), bonds.rows[by_yield])
        )
        if np.abs(yields[by_yield]).max() < 0.002 and not table.unit("yield_pct"):
            table.warnings.append(
                Doubt(
                    "units", f"every yield in {table.name} is under 0.2%: see --units yield=decimal"
                )
            )
    held = "notional" in table and "market_value" in table and not table.blank("notional").all()
    if held and np.isnan(dirty).all() and all(table.blank(name).all() for name in _PRICES):
        _reject_foreign(table, mine)
        face = np.where(bonds["notional"] == 0, np.nan, bonds["notional"])
        dirty = FACE * np.abs(table.number("market_value", np.nan)[bonds.rows] / face)
        table.assume("price", "from the market value", mine)
        table.warnings.append(
            Doubt(
                "implied_price",
                f"{table.name} has no price, so {table.spelt('market_value')} gives it, and is "
                "taken to include accrued interest",
            )
        )
    if np.isnan(dirty).all():
        return dirty
    clean = dirty - bonds.accrued
    bonds.reject((clean <= 0) | (clean > 100 * FACE), "", "implies no price per 100 of face")
    return np.asarray(clean)


def in_other_currency(table: Table) -> Host:
    """Return which rows have a market value in the fund's currency, and not in their own."""
    own, fund = (table.column(n).cells.str.to_uppercase() for n in ("currency", "fund_currency"))
    return (own != fund).fill_null(False).to_numpy()


def _reject_foreign(table: Table, rows: Host) -> None:
    rule = "is in the fund's currency, not the bond's: give both face and price"
    table.reject(rows & in_other_currency(table), "market_value", rule)
