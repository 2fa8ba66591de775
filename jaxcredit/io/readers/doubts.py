"""Likely mistakes in a table of positions: its units, and unread columns that may be ours."""

import difflib
import re
from collections.abc import Iterator

import numpy as np

from jaxcredit.doubts import Doubt, Note
from jaxcredit.errors import InputError, Remark
from jaxcredit.instruments.cds.contract import SEMI_ANNUAL_ROLL_SINCE
from jaxcredit.instruments.index.families import family_of
from jaxcredit.io.parsing import headers
from jaxcredit.io.parsing.headers import CURRENCY_CODES, normalise
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.identities import describes_bonds
from jaxcredit.portfolio.diagnostics import doubt_rows, on_rows
from jaxcredit.portfolio.positions import Positions

_BONDS_ONLY = ("frequency", "day_count", "settle_days", "first_coupon", "margin_bp", "floor")
_CDS_ONLY = ("coupon_bp", "upfront_pct")
_SOLD = r"(?i)^(sell|sold|short|seller|sell protection)$"
_FIGURE = r"^\W{0,3}\d[\d,.' ]*\W{0,2}$"


def unread_columns(bonds: Positions, table: Table) -> Iterator[Note]:
    """Yield a warning for each column of ours that is assumed while an unread one could be it."""
    unread = [name for name in table.unread if name not in ("denomination", "fund_currency")]
    like = {k: [n for n in unread if re.search(v, n)] for k, v in headers.RESEMBLING.items()}
    like["notional"] = [name for name in like["notional"] if table.says(name, _FIGURE).any()]
    like["issuer"] = [name for name in like["issuer"] if not describes_bonds(table, name)]
    like["side"] = [name for name in unread if table.says(name, _SOLD).any()]
    for name, others in like.items():
        given = table.column(name).uses or name in table.file.defaults
        given = given or (name == "notional" and not table.blank("market_value").all())
        given = given or (name == "coupon_bp" and "running_coupon" in table)
        idle = name in _BONDS_ONLY and not bonds.terms.has_yield.any()
        if others and not (
            given or idle or (name in _CDS_ONLY and not bonds.terms.protection.any())
        ):
            option = (
                f"--set {name}=DAYS" if name == "settle_days" else f"--column {name}={others[0]}"
            )
            hint = f"if {' or '.join(map(table.spelt, others[:3]))} is it, give {option}"
            yield Doubt("unread_column", f"{table.name} has no column {name}: {hint}")
    rivals = [name for name in like["notional"] if re.search(headers.HOLDING, name)]
    guessed = normalise(title := table.spelt("notional")) != "notional" and "factor" not in table
    if rivals and guessed and "notional" not in table.file.columns and "weight" not in rivals[0]:
        hint = f"if {table.spelt(rivals[0])} is, give --column notional={rivals[0]}"
        yield Doubt("holding", f"{title} is read as the holding in {table.name}: {hint}")


def meanings(bonds: Positions, table: Table) -> Iterator[Note]:
    """Yield a warning for each column or option that is read, but may mean something else."""
    for name in set(map(normalise, table.file.defaults)) - headers.OUR_COLUMNS:
        for ours in difflib.get_close_matches(name, headers.OUR_COLUMNS, 1, 0.82):
            yield Doubt(
                "unused_input", f"--set {name} sets no term of a bond: did you mean {ours}?"
            )
    if "period" in (title := table.spelt("frequency")).lower():
        note = f"read as paying {title} coupons a year, though it may count months"
        yield from doubt_rows(
            "conventions", bonds, table.says("frequency_as_given", r"^(3|6|12)$")[bonds.rows], note
        )
    if code := re.search(f"_({'|'.join(CURRENCY_CODES)})$", normalise(table.spelt("notional"))):
        other = (bonds.frame["currency"] != code[1].upper()).fill_null(False).to_numpy()
        note = f"not in {code[1].upper()}, yet {table.spelt('notional')} is read as their face"
        yield from doubt_rows("holding", bonds, other, note)
    note = "priced dirty, by their price_type, but read as clean: give --column dirty_price=price"
    yield from doubt_rows(
        "dirty_price", bonds, table.says("price_type", "(?i)dirty|full")[bonds.rows], note
    )
    names = [name for name in ("name", "description", "security") if name in table]
    if names and bonds.frame["issuer"].n_unique() == 1 and "issuer" not in table.file.defaults:
        first = table.column(names[0]).cells.str.extract(r"^(\w+)")[bonds.rows].str.to_lowercase()
        named = normalise(table.spelt("issuer")) != "ticker" and "issuer" in table
        if first.drop_nulls().n_unique() > 1 and not named:
            yield (
                Doubt(
                    "issuer",
                    f"all of {table.name} is one issuer's, though its {table.spelt(names[0])} "
                    "varies: give --column issuer=NAME, or --set issuer=NAME if it is",
                )
            )


def units(bonds: Positions, table: Table) -> Iterator[Note]:
    """Refuse units that cannot be right, and yield a warning for those that are doubtful."""
    yield from _basis_points(bonds, table)
    yield from _indices(bonds, table)
    yield from _of_each_kind(bonds, table)
    fixed, coupons, prices = bonds.terms.funded, bonds.terms.coupon, bonds["price"]
    paying = coupons[fixed & (coupons > 0)]
    if paying.size and np.mean(paying < 0.002) >= 0.5 and not table.unit("coupon"):
        choices = "if 0.05 means 5%, give --units coupon=decimal; if not, coupon=percent"
        yield Doubt("units", f"most coupons in {table.name} are under 0.2: {choices}")
    note = "paying 50 or more: coupons are in percent, unless --units says otherwise"
    yield from doubt_rows("units", bonds, fixed & (coupons >= 0.5), note)
    known = prices[fixed & ~np.isnan(prices)]
    if known.size and np.median(known) < 1.5 and not table.unit("price"):
        choices = "if 1 means par, give --units price=decimal; if not, price=percent"
        which = "every" if known.max() < 1.5 else "the median"
        yield Doubt("units", f"{which} price in {table.name} is under 1.5: {choices}")
    upfronts = np.abs(np.nan_to_num(bonds["upfront"])) * ~table.blank("upfront_pct")[bonds.rows]
    if 0 < upfronts.max(initial=0) < 0.005 and not _stated(table, "upfront_pct"):
        choices = "if 0.1 means 10 points, give --units upfront=decimal; if not, upfront=percent"
        yield Doubt("units", f"every upfront_pct in {table.name} is under 0.5: {choices}")


def _of_each_kind(held: Positions, table: Table) -> Iterator[Note]:
    priced = held.terms.unquoted & ~table.blank("price")[held.rows]
    yield from doubt_rows("unread_cells", held, priced, "of a kind whose price is not read")
    for kind, mine, terms in held.terms.by_kind():
        for rows, note in kind.doubts(terms):
            named = np.isin(np.arange(len(held)), np.flatnonzero(mine)[rows])
            if isinstance(note, Doubt):
                yield from doubt_rows(note.kind, held, named, note)
            else:
                yield from map(Remark, on_rows(held, named, note))


def _indices(bonds: Positions, table: Table) -> Iterator[Note]:
    unread = bonds.terms.protection & ~bonds.priced & ~table.blank("price")[bonds.rows]
    note = "CDS whose price is not 100 less an upfront amount, so it is not read"
    yield from doubt_rows("unread_cells", bonds, unread, note)
    if bonds["is_index"].any():
        yield from _unknown_indices(bonds, table)


def _unknown_indices(bonds: Positions, table: Table) -> Iterator[Note]:
    """Yield what an index's row must say, where its title does not."""
    titles = table.column("issuer" if "issuer" in table else "id").cells[bonds.rows].fill_null("")
    known = [title for title in titles.unique() if family_of(title)]
    unknown = bonds["is_index"] & ~titles.is_in(known).to_numpy()
    at_par = bonds["is_index"] & (bonds.terms.coupon == bonds["spread"])
    at_par &= (table.blank("coupon_bp") & ~table.blank("notional"))[bonds.rows]
    note = "on an index, but give no coupon_bp, so they are held at par with the spread as coupon"
    yield from doubt_rows("index_terms", bonds, at_par, note)
    early = np.isfinite(bonds["tenor"]) & (bonds.terms.date < SEMI_ANNUAL_ROLL_SINCE)
    note = "on an index, whose tenor then ran to another date than a name's: give its maturity"
    yield from doubt_rows("index_terms", bonds, unknown & early, note)


def _basis_points(bonds: Positions, table: Table) -> Iterator[Note]:
    coupons = bonds.terms.coupon
    premiums = np.where(bonds.terms.protection & ~np.isclose(coupons, bonds["spread"]), coupons, 0)
    for column, name, rates, least, usual in [
        ("spread_bp", "spread", bonds["spread"], 1, 10),
        ("coupon_bp", "coupon_bp", premiums, 1, 10),
        ("margin_bp", "margin", bonds.terms.margin, 0.1, 5),
    ]:
        points, stated = 1e4 * np.nan_to_num(rates), _stated(table, column)
        choices = f"give --units {name}=decimal, {name}=percent or {name}=bp"
        if 0 < (most := points.max(initial=0)) < usual and not stated:
            note = f"every {column} in {table.name} is under {least if most < least else usual}"
            if most < least:
                raise InputError(f"{note}, which cannot be in basis points: {choices}")
            yield Doubt("units", f"{note}, and 120 is 1.2% a year: {choices}")
        elif most > 1e6 or (most > 1e4 and column == "coupon_bp"):
            raise InputError(f"{table.name} has a {column} of {most:,.0f} bp: {choices}")
        elif not stated:
            note = f"given a {column} under {least}, unlike the rest: see --units"
            yield from doubt_rows("units", bonds, (points > 0) & (points < least), note)


def _stated(table: Table, column: str) -> bool:
    return bool(table.unit(column) or table.says(column, "%$").any())
