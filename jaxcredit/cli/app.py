"""The commands and their flags, made from the declarations in `jaxcredit.options`."""

import dataclasses
import inspect
import typing
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

from jaxcredit.cli.files import routed, value
from jaxcredit.cli.running import execute
from jaxcredit.io.file import File
from jaxcredit.io.writers import Output
from jaxcredit.options import commands as declared
from jaxcredit.options import option
from jaxcredit.options.shared import Common

app = App(
    name="jaxcredit",
    help="Default probabilities, implied recovery and Greeks from bond prices and CDS quotes.",
    help_format="plaintext",
)

_FORMAT = (
    "table is for a person, and of run is a summary; full has run's tables too. csv and json are "
    "the main table in full precision."
)
_CONFIG = "A TOML file of options, or none; by default any jaxcredit.toml in this folder."
_OUT_FORMAT = "Of the files in --out."


@dataclass
class _Printing:
    config: str | None = option(str, _CONFIG, None)
    format: str = option(Literal["table", "full", "csv", "json"], _FORMAT, "table")
    out_format: str = option(Literal["csv", "xlsx", "parquet"], _OUT_FORMAT, "csv")


@dataclass
class _CurveSheet:
    curve_sheet: str | None = option(
        str, "The sheet of the curve's workbook.", None, group="Reading files"
    )


def _register(options: Any) -> None:
    name, reading = options.__name__.lower(), fields(File)[1:] * issubclass(options, Common)
    ordered = sorted(fields(options), key=lambda f: f.kw_only is True)
    own = [f for f in ordered if f.metadata["typed"]]

    def command(*first: Any, **typed: Any) -> int:
        printing = _Printing(**{f.name: typed.pop(f.name, f.default) for f in fields(_Printing)})
        settings = {f.name: typed.pop(f.name) for f in reading if f.name in typed}
        typed.update(zip([own[0].name], first, strict=False))
        settings = routed(settings, first[0] if first else (), typed.pop("curve_sheet", None))
        given = {f.name: value(f, typed.get(f.name, _default(f)), settings) for f in own}
        given["out"] = given["out"] or (Path("jaxcredit-demo") if name == "demo" else None)
        given["out"] = given["out"] and Output(given["out"], printing.out_format)
        return execute(name, given, printing.format)

    sheet = fields(_CurveSheet) * any(f.name == "curve" for f in own)
    flags = list(map(_flag, [*own, *fields(_Printing), *reading, *sheet]))
    command.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    app.command(command, name=name, help=options.__doc__)


def _default(declaration: dataclasses.Field[Any]) -> Any:
    """Return the default. A flag may also be left out where Python must be given None."""
    if declaration.default is not dataclasses.MISSING:
        return declaration.default
    if declaration.default_factory is dict:
        return ()
    optional = type(None) in typing.get_args(declaration.metadata["typed"])
    return None if optional else inspect.Parameter.empty


def _flag(declaration: dataclasses.Field[Any]) -> inspect.Parameter:
    flag, default = {"negative": (), **declaration.metadata}, _default(declaration)
    typed, file, _ = flag.pop("typed"), flag.pop("file", None), flag.pop("applies", None)
    if file == "main":
        hint: Any = Annotated[typed, Parameter(help=flag["help"])]
        return inspect.Parameter("files", inspect.Parameter.POSITIONAL_ONLY, annotation=hint)
    flag["consume_multiple"] = typed in (list[Path], list[float])
    if isinstance(default, tuple):
        flag.setdefault("show_default", False)
    if flag.get("name") == "*":
        del flag["help"]
    hint = Annotated[typed | None if default is None else typed, Parameter(**flag)]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(declaration.name, kind, default=default, annotation=hint)


for _options in vars(declared).values():
    if isinstance(_options, type) and _options.__module__ == declared.__name__:
        _register(_options)
