"""The columns of a table that give a floating coupon."""

from typing import Any

import numpy as np
import polars as pl

from jaxcredit.doubts import Doubt
from jaxcredit.errors import counted
from jaxcredit.instruments.terms import NO_CAP, NO_FLOOR
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.overnight import compounds_in_arrears, named_index
from jaxcredit.numerics.arrays import Host


def floating_terms(table: Table, bonds: Table) -> dict[str, Any]:
    """Return each row's `margin`, `floor`, `cap` and `reset_years`, and if it is in `arrears`."""
    margin = bonds.basis_points("margin_bp")
    floor, index = (bonds.number(n, np.nan, percent=True) / 100 for n in ("floor", "index_floor"))
    floats, names = np.isfinite(margin), bonds.cells("rate_index")
    overnight = names.is_in([n for n in names.drop_nulls().unique() if compounds_in_arrears(n)])
    usual = overnight.fill_null(table.file.fixings is not None).to_numpy()
    arrears = np.where(bonds.blank("arrears"), usual, bonds.flag("arrears")) & floats
    years = bonds.tenor("reset_years", needed=False)
    arrears, floats = arrears & np.isnan(years), floats & np.isnan(years)
    table.assume("arrears", "false", floats & ~arrears)
    floor = np.nan_to_num(np.fmax(floor, index + margin), nan=NO_FLOOR)
    floaters = bonds.only(np.isfinite(margin))
    cap, index = (floaters.number(n, np.nan, percent=True) / 100 for n in ("cap", "index_cap"))
    cap = np.nan_to_num(np.fmin(cap, index + margin), nan=NO_CAP)
    return {"margin": margin, "floor": floor, "cap": cap, "arrears": arrears, "reset_years": years}


def accrues_on_365_days(table: Table) -> Host:
    """Return which rows' floating rates count 365 days to a year, by their index or currency."""
    names = table.cells("rate_index")
    spellings = names.drop_nulls().unique()
    on_365 = [name for name in spellings if (index := named_index(name)) and index.year == 365]
    by_index = names.is_in(pl.Series(on_365, dtype=pl.String).implode()).fill_null(False).to_numpy()
    by_currency = table.says("currency", "(?i)^(gbp|cad|aud|nzd)$") | (table.file.market == "gilt")
    return np.asarray(by_index | by_currency)


def current_coupons(
    table: Table, bonds: Table, floating: dict[str, Host], begun: Host, turning: Host
) -> Host:
    """Return each coupon. Where floating has `begun`, it is the fixing plus the margin.

    A bond is `turning` if it begins between its quote and its settlement, so its `coupon` is stale.
    """
    coupon, fixing = (bonds.number(n, np.nan, percent=True) / 100 for n in ("coupon", "fixing"))
    margin, compounding = floating["margin"], floating["arrears"] & begun
    table.reject(~np.isnan(fixing) & np.isnan(margin), "margin_bp", "is needed with a fixing")
    coupon = np.where(turning, np.nan, coupon)
    if table.file.fixings is not None:
        # The daily rates take the place of this one, once the period is known.
        fixing, coupon = np.where(compounding, 0, fixing), np.where(compounding, np.nan, coupon)
    elif count := int(compounding.sum()):
        note = (
            f"{table.name} has {counted(count, 'floater')} in arrears, whose fixing is taken as "
            "the rate compounded so far in this period: for daily rates, give --fixings"
        )
        table.warnings.append(Doubt("missing_fixings", note))
    by_fixing = ~np.isnan(fixing) & begun
    differs = np.abs(np.clip(fixing + margin, floating["floor"], floating["cap"]) - coupon) > 1e-4
    table.reject(by_fixing & differs, "coupon", "is not the fixing plus the margin")
    coupon = np.where(by_fixing, fixing + margin, coupon)
    table.reject(np.isnan(coupon) & turning, "fixing", "is needed, since it floats by settlement")
    table.reject(np.isnan(coupon) & ~np.isnan(margin), "coupon", "is needed, or the current fixing")
    return coupon
