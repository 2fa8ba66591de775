"""Reading a command's positions and curves, as its options ask."""

import datetime
import re
from typing import Any

import numpy as np
import polars as pl

from jaxcredit.errors import InputError
from jaxcredit.instruments.bond.volatility import Volatility
from jaxcredit.io.file import Sources
from jaxcredit.io.parsing.table import Table
from jaxcredit.io.readers.assumed_calls import assume_calls
from jaxcredit.io.readers.constituents import read_constituents
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.io.readers.governments import default_free_debt
from jaxcredit.io.readers.positions import join, read_tables
from jaxcredit.options.shared import Exercising
from jaxcredit.portfolio.above_call import may_be_above_call, with_calls_raised
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.rate_curves import RateCurves

_LEAST_LOGNORMAL = 0.03
_AMOUNT = r"(\d*\.?\d+) ?(bps?|%|)"


class Reader:
    """Reads for options that have a `date` and a `curve`, and are `Exercising`."""

    def __init__(self, options: Any) -> None:
        self._options, self._volatility = options, _volatility(options)
        self._curves: dict[datetime.date | None, RateCurves] = {}

    def positions(self, sources: Sources) -> Positions:
        """Return the usable rows of some tables."""
        return self.joined(self.tables(sources)).usable()

    def tables(self, sources: Sources) -> list[Positions]:
        """Return each table on its own."""
        complete = self._assumed if self._options.assume_calls else None
        return read_tables(sources, self._options.date, complete=complete)

    def joined(self, parts: list[Positions], first_hedge: int | None = None) -> Positions:
        """Return whole tables as one, with the constituents of any indices.

        The rows from `first_hedge` on are yet to be traded.
        """
        constituents = getattr(self._options, "constituents", None)
        held = join(parts, first_hedge is not None, self._volatility, constituents is not None)
        held = self._with_calls_raised(self._on_own_curve(held))
        return read_constituents(constituents, held, first_hedge)

    def curves(self, held: Positions) -> RateCurves:
        """Return the default-free curves, which are read once for each date."""
        if held.date not in self._curves:
            given = self._options.curve, self._options.interpolation, held.date
            self._curves[held.date] = read_curves(*given)
        return self._curves[held.date]

    def any_curves(self, held: Positions) -> RateCurves | None:
        """Return them, if the command is given any."""
        return None if self._options.curve is None else self.curves(held)

    def _on_own_curve(self, held: Positions) -> Positions:
        """Let the curve's currency say whether a government that names none borrows in its own."""
        unsettled = held.evaluate(
            pl.col("home_currency").is_not_null() & pl.col("currency").is_null()
        )
        if self._options.curve is None or not (unsettled & held.sound).any():
            return held
        currencies = self.curves(held.where(held.sound)).keys["currency"].unique()
        return default_free_debt(held, currencies[0]) if len(currencies) == 1 else held

    def _with_calls_raised(self, held: Positions) -> Positions:
        if self._options.curve is None or not (held.sound.any() and may_be_above_call(held).any()):
            return held
        return with_calls_raised(held, self.curves(held.where(held.sound)))

    def _assumed(self, bonds: Positions, table: Table) -> Positions:
        if not bonds.sound.any():
            return bonds
        return assume_calls(bonds, table, self.any_curves(bonds.where(bonds.sound)))


def reject_unmarked_options(held: Positions) -> None:
    """Mark the index options whose quote a command would first turn into a volatility."""
    rule = "needs a command: a Portfolio takes an option's vol or price_vol"
    held.reject(held.terms.lacks_volatility, "premium_bp", rule)
    held.reject(np.isfinite(held.terms.forward_prices), "forward_price", rule)


def _volatility(options: Exercising) -> Volatility | None:
    if options.calls not in ("option", "worst"):
        raise InputError(f"--calls is option or worst; got {options.calls!r}")
    rate, spread = (
        re.fullmatch(_AMOUNT, str(text).strip().lower())
        for text in (options.option_vol, options.option_spread_vol)
    )
    if not rate or (not rate[2] and float(rate[1])):
        forms = "as in 100bp for a normal rate, or 22% for a lognormal one"
        raise InputError(f"--option-vol needs its unit, {forms}; got {options.option_vol!r}")
    if not spread or spread[2].startswith("bp"):
        raise InputError(
            f"--option-spread-vol is as in 0.4 or 40%; got {options.option_spread_vol!r}"
        )
    lognormal = rate[2] == "%"
    size = float(rate[1]) / (100 if lognormal else 10_000)
    if lognormal and 0 < size < _LEAST_LOGNORMAL:
        normal = f"for a normal one, write {1e4 * size:g}bp"
        raise InputError(f"--option-vol {rate[0]} is too low for a lognormal rate: {normal}")
    volatility = Volatility(
        size,
        lognormal=lognormal,
        spread=float(spread[1]) / (100 if spread[2] else 1) or None,
        correlation=options.option_correlation,
        reversion=options.option_reversion,
    )
    return volatility if options.calls == "option" else None
