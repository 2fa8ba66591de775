"""Arguments and options that several commands share."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxcredit.defaults import DEFAULT_INTERPOLATION
from jaxcredit.errors import InputError
from jaxcredit.io.file import File
from jaxcredit.io.output import Output

Bonds = Annotated[list[Path], Parameter(help="One or more files of bonds and CDS.")]
OptionalCredit = Annotated[
    Path | None, Parameter(help="Credit curves; by default they come from the quotes.")
]
Tolerance = Annotated[
    float | None, Parameter(help="The gain at which lm stops: 1e-10, or 1e-20 with --refit.")
]
NegativeHazard = Annotated[
    str, Parameter(help="Where CDS quotes need a negative hazard: floor, allow or fail.")
]
_CURVE = Parameter(
    help="The default-free curve: a table, an ISDA XML file, or a flat continuous rate such as 4%. "
    "Repeat it as EUR=FILE for each currency.",
    negative=(),
    allow_leading_hyphen=True,
)
Curve = Annotated[list[str], _CURVE]
OptionalCurve = Annotated[list[str] | None, _CURVE]
Credit = Annotated[Path, Parameter(help="Credit curves, such as the credit.csv of calibrate.")]

_SCHEMES = (
    "What default pays: face_value, treasury, discounted_face or market_value. "
    "face_value also takes +accrued and +next_coupon."
)
Scheme = Annotated[str, Parameter(help=_SCHEMES)]
RecordedScheme = Annotated[
    str | None, Parameter(help=f"{_SCHEMES} By default the credit table's, or face_value.")
]
Recovery = Annotated[
    str, Parameter(help="A decimal; implied, to fit it; or auto, to fit it only beyond 400 bp.")
]
Model = Annotated[str, Parameter(help="The model to fit: hazard, first_passage or cir.")]
Smoothness = Annotated[float, Parameter(help="The weight of the penalty on steps in the hazard.")]
Payout = Annotated[float, Parameter(help="first_passage: the firm's payout rate, held fixed.")]
Barrier = Annotated[float, Parameter(help="first_passage: the barrier over debt, held fixed.")]
Paths = Annotated[
    int,
    Parameter(
        help="Paths for each simulated issuer; 0 solves first passage on a fixed curve without any."
    ),
]
Seed = Annotated[int, Parameter(help="The seed of the random paths.")]
MaturityLimit = Annotated[
    str | None, Parameter(help="A date or a tenor; bonds outside the limits are spared.")
]
Optimizer = Annotated[
    str, Parameter(help="lm (Levenberg-Marquardt), lbfgs, adam, or another optimiser of optax.")
]
Date = Annotated[
    str | None,
    Parameter(help="YYYY-MM-DD: the date of rows that have none, or the one date to keep."),
]
Interpolation = Annotated[
    str, Parameter(help="Between the curve's tenors: flat_forward, linear_zero or cubic_spline.")
]
Out = Annotated[Path, Parameter(help="The folder to write to.")]
OptionalOut = Annotated[Path | None, Parameter(help="A folder to write every table to.")]
Format = Annotated[
    Literal["table", "csv", "json"],
    Parameter(help="How to print the main table; csv and json are in full precision."),
]
Scenarios = Annotated[str | None, Parameter(help="A file of stress scenarios, or standard.")]
History = Annotated[
    bool, Parameter(help="Use the past moves of the curve and the credit table.", negative=())
]
Simulate = Annotated[int | None, Parameter(help="The number of scenarios to simulate.")]
ChunkSize = Annotated[int | None, Parameter(help="The scenarios, or quotes, in one chunk of work.")]
Device = Annotated[
    str | None, Parameter(help="cpu, gpu, or some of them as in gpu:0,1; by default all.")
]
Cluster = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler to run the chunks.")
]
Restart = Annotated[
    bool, Parameter(help="Discard an unfinished run in --out; do not resume it.", negative=())
]


def only_if(wanted: bool) -> Parameter:
    """Hide an option from the one of two like commands that lacks it."""
    return Parameter(parse=wanted)


def _several(help: str) -> Parameter:
    return Parameter(help=help, negative=(), group="Reading files", show_default=False)


def _one(help: str) -> Parameter:
    return Parameter(help=help, group="Reading files")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Common:
    """The options of every command that reads bonds."""

    date: Date = None
    interpolation: Interpolation = DEFAULT_INTERPOLATION
    out: OptionalOut = None
    out_format: Annotated[
        Literal["csv", "xlsx", "parquet"], Parameter(help="Of the files in --out.")
    ] = "csv"
    format: Format = "table"
    column: Annotated[
        tuple[str, ...], _several("Our name and the bond file's, as in price=PX_LAST.")
    ] = ()
    set: Annotated[
        tuple[str, ...], _several("A value that the bonds lack, as in settle_days=2.")
    ] = ()
    market: Annotated[str | None, _one("Conventions: gilt, us_treasury, us_corporate or euro.")] = (
        None
    )
    schedule: Annotated[
        tuple[Path, ...], _several("A table of coupon steps, repayments or calls.")
    ] = ()
    date_order: Annotated[str | None, _one("dmy or mdy, where a file does not settle it.")] = None
    decimal: Annotated[str | None, _one("point or comma, where a file does not settle it.")] = None
    encoding: Annotated[str | None, _one("Of text that is not Unicode, as in cp1250.")] = None
    sheet: Annotated[str | None, _one("The sheet of the bonds' workbook.")] = None

    def applied(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return a command's arguments, with each file and the folder given its options."""
        spelling: dict[str, Any] = {
            "date_order": self.date_order,
            "decimal": self.decimal,
            "encoding": self.encoding,
        }
        bonds = spelling | {"schedules": [File(path, **spelling) for path in self.schedule]}
        own: dict[str, Any] = bonds | {
            "columns": _pairs("--column", self.column),
            "defaults": _pairs("--set", self.set),
            "market": self.market,
            "sheet": self.sheet,
        }
        given = arguments | {"date": self.date, "interpolation": self.interpolation}
        given["out"] = self.out and Output(self.out, self.out_format)
        given["bonds"] = [File(path, **own) for path in arguments["bonds"]]
        if words := arguments.get("curve"):
            given["curve"] = _curves(words, spelling)
        for key in (*_OTHER_BONDS, *_OTHER_FILES):
            options = bonds if key in _OTHER_BONDS else spelling
            if isinstance(paths := arguments.get(key), list):
                given[key] = [File(path, **options) for path in paths]
            elif paths is not None:
                given[key] = File(paths, **options)
        return given


USUAL = Common()
_OTHER_FILES = ("credit", "scenarios")
_OTHER_BONDS = ("quotes", "hedges", "positions", "new")


def _curves(words: list[str], spelling: dict[str, Any]) -> File | dict[str, File]:
    if len(words) == 1 and not re.match(r"[A-Za-z]{3}=", words[0]):
        return File(words[0], **spelling)
    if not all(re.match(r"[A-Za-z]{3}=", word) for word in words):
        raise InputError("several curves each need their currency, as in --curve EUR=euro.csv")
    return {name: File(path, **spelling) for name, path in _pairs("--curve", tuple(words)).items()}


def _pairs(option: str, words: tuple[str, ...]) -> dict[str, str]:
    for word in words:
        if not all(word.partition("=")):
            raise InputError(f"{option} takes NAME=VALUE; got {word!r}")
    return dict(word.split("=", 1) for word in words)
