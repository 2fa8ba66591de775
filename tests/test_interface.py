"""Every public name, argument and default is a promise. `data/interface.txt` lists them.

Run this file as a script to print the list. Lines may be added to it, but never changed or removed.
"""

import dataclasses
import enum
import importlib
import inspect
from pathlib import Path

MODULES = ["jaxcredit", "jaxcredit.commands", "jaxcredit.calibrate", "jaxcredit.risk"]


def promises():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isclass(thing) and issubclass(thing, Exception | enum.Enum):
                yield from (
                    f"{path}.{k} = {v.value}" for k, v in getattr(thing, "__members__", {}).items()
                )
                continue
            own = dataclasses.is_dataclass(thing)
            parameters = list(
                inspect.signature(thing.__init__ if own else thing).parameters.values()
            )
            for place, parameter in enumerate(parameters[own:]):
                where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
                default = (
                    "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
                )
                if not parameter.name.startswith("_"):
                    yield " ".join(f"{path} {where} {parameter.name}{default}".split())


def test_every_promise_is_kept_and_listed():
    listed = (Path(__file__).parent / "data" / "interface.txt").read_text("utf-8").splitlines()
    assert set(listed) == set(promises())


if __name__ == "__main__":
    print(*promises(), sep="\n")
