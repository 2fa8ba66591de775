"""A desk's usual options, from a TOML file. Whatever is typed on the command line wins."""

import logging
import re
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cyclopts import App, ArgumentCollection, Token
from cyclopts.config import Dict

from jaxcredit.errors import InputError, some

USUAL_FILE = Path("jaxcredit.toml")
_log = logging.getLogger("jaxcredit")


def settings_for(app: App, words: Sequence[str]) -> Callable[..., None] | None:
    """Return the options that `--config FILE`, or else the usual file, gives the command."""
    commands = [name for name in app if not name.startswith("-")]
    if not words or words[0] not in commands or {"--help", "-h"} & set(words):
        return None
    if (path := _chosen(words)) is None:
        return None
    known, given = {name: _flags(app[name]) for name in commands}, _read(path)
    sections = {k: v for k, v in given.items() if k in commands and isinstance(v, dict)}
    common = _spelt({key: value for key, value in given.items() if key not in sections})
    if unknown := [key for key in common if not any(key in flags for flags in known.values())]:
        raise InputError(f"{path}: no command has the option {some(unknown)}")
    for name, section in sections.items():
        if unknown := [key for key in _spelt(section) if key not in known[name]]:
            raise InputError(f"{path}: {name} has no option {some(unknown)}")
    flags = known[words[0]]
    own = {k: v for k, v in common.items() if k in flags} | _spelt(sections.get(words[0], {}))
    if own:
        _log.info("%s: %s", path, ", ".join(own))
    typed = {
        key: _as_typed(value, path.parent if flags[key] else None) for key, value in own.items()
    }
    files = typed.pop("files", [])

    def fill(command: App, names: tuple[str, ...], arguments: ArgumentCollection) -> None:
        Dict(typed, use_commands_as_keys=False, source=str(path))(command, names, arguments)
        if not arguments[0].tokens:
            for file in [files] if isinstance(files, str) else files:
                arguments[0].append(Token(value=file, source=str(path)))

    return fill


def _chosen(words: Sequence[str]) -> Path | None:
    text = re.search(r"\0--config[\0=]([^\0]*)", "\0".join(words))
    if text is None:
        return USUAL_FILE if USUAL_FILE.is_file() else None
    return None if text[1] == "none" else Path(text[1])


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}") from None


def _spelt(options: dict[str, Any]) -> dict[str, Any]:
    return {key.replace("_", "-"): value for key, value in options.items()}


def _flags(command: App) -> dict[str, bool]:
    """Return each option of a command, and whether it may name a file."""
    arguments = command.assemble_argument_collection()
    names = {a.name.removeprefix("--"): a for a in arguments if a.parse and a.name != "--config"}
    others = "curve", "scenarios"
    return {name.lower(): name in others or "Path" in str(a.hint) for name, a in names.items()}


def _as_typed(value: Any, folder: Path | None) -> Any:
    """Return a value as words of a command line, with any file found from the `folder`."""
    if isinstance(value, dict):
        pairs = (
            (k, item) for k, v in value.items() for item in (v if isinstance(v, list) else [v])
        )
        return [f"{key}={_as_typed(item, folder)}" for key, item in pairs]
    if isinstance(value, list):
        return [_as_typed(item, folder) for item in value]
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if folder is None or re.fullmatch(r"standard|[-+\d.]+ ?%?", text):
        return text
    if pair := re.fullmatch(r"([A-Za-z]{3})=(.+)", text):
        return f"{pair[1]}={_as_typed(pair[2], folder)}"
    return str(folder / Path(text).expanduser())
