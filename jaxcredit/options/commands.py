"""Each command's options. A class is named as its command is, and its docstring is the help."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jaxcredit.options import option, shared
from jaxcredit.options.shared import bond_files, credit_file, curve_files

if TYPE_CHECKING:
    from jaxcredit.dates.arithmetic import Date
    from jaxcredit.io.file import Source, Sources
    from jaxcredit.io.readers.curves import CurveSource
    from jaxcredit.io.writers import Folder
    from jaxcredit.portfolio.registry import SchemeChoice

_AT_MARKET = "market, for each bond at its own price; or model."
_LIMIT = "A date or a tenor; bonds outside the limits are spared."
_RISKS = "Any of rates, spreads, jump_to_default, recovery; rates=100 sets a typical move."


@dataclass(frozen=True)
class Inspect(shared.Common):
    """How each column of a file is read, what is left unread, and what is assumed."""

    files: Sources = bond_files()


@dataclass(frozen=True)
class Yields(shared.Common, shared.Exercising):
    """Accrued interest, yield, duration, convexity and z-spread, from prices."""

    bonds: Sources = bond_files()
    curve: CurveSource | None = curve_files(None)


@dataclass(frozen=True)
class Price(shared.Common, shared.Sampled, shared.Valuing):
    """Model prices, spreads and par coupons, from credit curves."""

    bonds: Sources = bond_files()
    curve: CurveSource | None = curve_files()
    credit: Source = credit_file(needed=True)


@dataclass(frozen=True)
class Risk(shared.Common, shared.Sampled, shared.Valuing, shared.Grouping):
    """Values, Greeks and ladders of positions, from credit curves."""

    positions: Sources = bond_files()
    curve: CurveSource | None = curve_files()
    credit: Source = credit_file(needed=True)
    _: KW_ONLY
    refit: bool = option(bool, "Add Greeks against par CDS spreads.", False, negative=None)


@dataclass(frozen=True)
class Calibrate(shared.Chunked, shared.Fitting, shared.Exercising, shared.Indexed):
    """Credit curves and implied recovery, from prices."""

    quotes: Sources = bond_files()
    curve: CurveSource = curve_files(typed=list[str])


@dataclass(frozen=True)
class Run(shared.Common, shared.ScenarioSource, shared.Fitting, shared.Marking, shared.Grouping):
    """Calibrate, then price and risk; with --out, every table and report.html."""

    positions: Sources = bond_files()
    curve: CurveSource = curve_files(typed=list[str])
    _: KW_ONLY
    quotes: Sources | None = option(list[Path], "More quotes to fit, not held.", None, file="bonds")
    tolerance: float | None = option(float, f"{shared.STOPS}: 1e-10, or 1e-20 with --refit.", None)
    refit: bool = option(bool, "Add Greeks against the quotes.", False, negative=None)
    compare: bool | None = option(
        bool, "Rank the schemes too; by default, for hazard.", None, negative=None
    )


@dataclass(frozen=True)
class Cds(shared.Common, shared.Indexed):
    """Upfront amounts, par spreads and Greeks of CDS, indices and index options."""

    trades: Sources = bond_files()
    curve: CurveSource | None = curve_files()
    credit: Source | None = credit_file()


@dataclass(frozen=True)
class Hedge(shared.Common, shared.Valuing, shared.Pooling, shared.ScenarioSettings):
    """The notionals of given hedges that best cancel a portfolio's risks."""

    positions: Sources = bond_files()
    hedges: Sources = option(
        list[Path],
        "Files of bonds, CDS, indices and options to hedge with.",
        file="bonds",
        name="--with",
    )
    curve: CurveSource | None = curve_files()
    credit: Source | None = credit_file()
    _: KW_ONLY
    risks: Sequence[str] | Mapping[str, float] = option(
        str, _RISKS, ("rates", "spreads"), show_default="rates,spreads"
    )
    mark: str | None = option(str, _AT_MARKET, "market")
    minimise: str = option(
        str, "risks, those of --risks; or es, the shortfall on scenarios.", "risks"
    )
    max_hedges: int | None = option(int, "Use at most this many of the hedges.", None)
    lot: float = option(float, "Trade multiples of this, where a hedge has no lot of its own.", 0.0)
    betas: str = option(
        str, "Spreads move with an index by their level, or by their history.", "level"
    )


@dataclass(frozen=True)
class Scenario(
    shared.Chunked, shared.Valuing, shared.ScenarioRequest, shared.Grouping, shared.Pooling
):
    """Full revaluation under stress, past or simulated scenarios, with VaR and its parts."""

    positions: Sources = bond_files()
    curve: CurveSource | None = curve_files()
    credit: Source | None = credit_file()


@dataclass(frozen=True)
class Explain(shared.Chunked, shared.Fitting, shared.Marking, shared.Grouping):
    """Why the positions made or lost money between two dates, by full revaluation."""

    positions: Sources = bond_files()
    curve: CurveSource = curve_files(typed=list[str])
    start: Date | None = option(str, "The first date; by default the panel's.", None, name="--from")
    end: Date | None = option(str, "The last date; by default the panel's.", None, name="--to")
    _: KW_ONLY
    direct: bool = option(bool, "Take one step, past the dates in between.", False, negative=None)
    quotes: Sources | None = option(list[Path], "More quotes to fit, not held.", None, file="bonds")
    credit: Source | None = credit_file()
    scheme: SchemeChoice | None = shared.scheme_of_credit()  # type: ignore[assignment]
    mark: str | None = option(str, _AT_MARKET, "market")


@dataclass(frozen=True)
class Backtest(shared.Common, shared.Valuing, shared.Pooling):
    """Each past date's VaR, from earlier moves only, against the move that followed."""

    positions: Sources = bond_files()
    curve: CurveSource = curve_files(typed=list[str])
    credit: Source | None = credit_file()
    _: KW_ONLY
    start: Date | None = option(str, "The first date to test.", None, name="--from")
    end: Date | None = option(str, "The last; by default the positions'.", None, name="--to")
    level: float = option(float, "Of the VaR, in percent.", 99.0)
    window: int = option(int, "The number of earlier moves that give each VaR.", 250)
    horizon: str | None = option(str, "As in 10D; by default from one date to the next.", None)
    scale_vol: bool = shared.scale_vol()
    rebase: int = option(int, "Revalue the window on the market of every this many dates.", 21)


@dataclass(frozen=True)
class Strips(shared.Common):
    """Coupon and principal discount curves, their bounds and any arbitrage, with no model."""

    quotes: Sources = bond_files()
    curve: CurveSource | None = curve_files(None)
    _: KW_ONLY
    new: Source | None = option(Path, "Other bonds to price on the strips.", None, file="bonds")


@dataclass(frozen=True)
class Compare(shared.Common, shared.Modelling, shared.Exercising):
    """Rank the recovery schemes out of sample, and value a portfolio under each."""

    quotes: Sources = bond_files()
    curve: CurveSource = curve_files(typed=list[str])
    _: KW_ONLY
    positions: Sources | None = option(
        Path, "The portfolio, if not the quotes.", None, file="bonds"
    )
    recovery: float | str = option(str, shared.RECOVERY, "implied")


@dataclass(frozen=True)
class Restructure(shared.Common, shared.Indexed):
    """Each holding's payoff in a bond swap or a currency exit, in whole or in part."""

    positions: Sources = bond_files()
    curve: CurveSource | None = curve_files(None)
    _: KW_ONLY
    recovery: float | None = option(float, "A bond swap that pays this share of each claim.", None)
    exit_rate: float | None = option(float, "A currency exit: the new currency's worth.", None)
    maturing_from: Date | float | None = option(str, _LIMIT, None)
    maturing_until: Date | float | None = option(str, _LIMIT, None)
    group: str | None = option(str, "Only bonds of this group, or of COLUMN=VALUE.", None)
    cac: bool = option(
        bool, "Claims follow the euro-area collective action clause.", False, negative=None
    )
    cac_rate: float | None = option(
        float, "Its discount rate for strips; by default the mean coupon.", None
    )


@dataclass(frozen=True)
class Demo(shared.OnDevice):
    """Run two real defaults: WorldCom in 2002 and Greece in 2012."""

    out: Folder | None = option(Path, "The folder to write to; jaxcredit-demo by default.", None)


@dataclass(frozen=True)
class Reproduce(shared.OnDevice, shared.Sampled):
    """Tables III and IV and Figures 2 to 6 of Guha and Sbuelz, beside the printed numbers."""

    out: Folder | None = option(Path, "The folder to write to.", None, required=True)
