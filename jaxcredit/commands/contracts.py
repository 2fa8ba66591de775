"""The command `cds`."""

import numpy as np
import polars as pl

from jaxcredit.calibrate import ASSUMED_RECOVERY
from jaxcredit.commands.result import Folder, Result, counted, finish
from jaxcredit.defaults import DEFAULT_INTERPOLATION
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.credit import read_credit
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.file import Source, Sources
from jaxcredit.positions import Positions
from jaxcredit.risk import contract_table, on_own_quotes

_USUAL_NOTIONAL = 10_000_000
_SUMMED = ["notional", "cash_amount", "accrued", "cs01", "dv01", "recovery01", "jump_to_default"]


def cds(
    trades: Sources,
    curve: CurveSource | None,
    credit: Source | None = None,
    *,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Return each trade's upfront amount, accrued premium, par spread and Greeks against quotes.

    Without `credit`, each trade is valued on its own quoted spread or upfront amount, by the ISDA
    standard model. A table that gives no notional holds 10 million of each.
    """
    read = read_bonds(trades, date, _USUAL_NOTIONAL)
    held, warnings = read.of_kind(cds=True, instead="price or risk")
    curves = None if curve is None else read_curves(curve, interpolation)
    if credit is not None:
        issuers = read_credit(credit)
        positions = Positions.of(held, curves, issuers, None)
        warnings += issuers.doubts(None)
    elif curves is None:
        raise InputError("give --curve, the discount curve")
    else:
        positions = on_own_quotes(curves.covered(held.quoted()), curves)
    table = contract_table(positions, own_quotes=credit is None)

    own = positions.bonds["recovery"][positions.bonds.sound]
    if credit is None and (count := np.isnan(own).sum()):
        warnings.append(f"{counted(count, 'trade')} with no recovery: it is {ASSUMED_RECOVERY}")
    totals = table.group_by("date", "currency", maintain_order=True).agg(pl.col(_SUMMED).sum())
    warnings += curves.doubts(held) if curves else []
    return finish({"cds": table, "totals": totals}, positions.bonds, out, warnings)
