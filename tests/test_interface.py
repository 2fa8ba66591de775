"""Public names, methods, arguments, defaults and flags are promises, in `data/interface.txt`.

Run this file as a script to print the list. Lines may be added to it, but never changed or removed.
"""

import dataclasses
import enum
import importlib
import inspect
from pathlib import Path

from jaxcredit.cli.app import app

MODULES = ["jaxcredit", "jaxcredit.commands", "jaxcredit.calibrate", "jaxcredit.risk"]


def arguments(path, thing):
    own = dataclasses.is_dataclass(thing)
    parameters = list(inspect.signature(thing.__init__ if own else thing).parameters.values())
    for place, parameter in enumerate(parameters[own:]):
        where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        if not parameter.name.startswith("_"):
            yield " ".join(f"{path} {where} {parameter.name}{default}".split())


def members(path, kind):
    """Yield the methods and properties that the package gives a class, each on one line."""
    for name, member in inspect.getmembers(kind):
        function = member.fget if isinstance(member, property) else member
        ours = (getattr(function, "__module__", None) or "").startswith("jaxcredit")
        if ours and callable(function) and not name.startswith("_"):
            signature = inspect.signature(function).parameters
            yield f"{path}.{name}" + f"({', '.join(signature)})" * (function is member)


def promises():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isclass(thing) and issubclass(thing, Exception | enum.Enum):
                values = getattr(thing, "__members__", {})
                yield from (f"{path}.{k} = {v.value}" for k, v in values.items())
            else:
                yield from arguments(path, thing)
                yield from members(path, thing) if inspect.isclass(thing) else ()
    for command in (name for name in app if not name.startswith("-")):
        flags = (
            name for flag in app[command].assemble_argument_collection() for name in flag.names
        )
        yield from (f"jaxcredit {command} {flag}" for flag in flags if flag.startswith("--"))


def test_every_promise_is_kept_and_listed():
    listed = (Path(__file__).parent / "data" / "interface.txt").read_text("utf-8").splitlines()
    assert set(listed) == set(promises())


if __name__ == "__main__":
    print(*promises(), sep="\n")
