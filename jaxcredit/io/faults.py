"""What is wrong with a row, and the wording of lists in messages."""

from typing import NamedTuple

_SHOWN = 5


class Fault(NamedTuple):
    """Why a row cannot be used, and where it is."""

    file: str
    line: int
    column: str
    value: str
    reason: str

    def __str__(self) -> str:
        absent = "a value" if self.reason.startswith("is needed") else "a blank"
        cell = f", column {self.column}: {repr(self.value[:60]) if self.value else absent}"
        return f"{self.file}, line {self.line}{cell if self.column else ':'} {self.reason}"


def describe(faults: list[Fault]) -> str:
    """Return the first few faults, a line each."""
    more = [f"and {len(faults) - _SHOWN} more rows"] if len(faults) > _SHOWN else []
    return "\n".join([*dict.fromkeys(map(str, faults[:_SHOWN])), *more])


def some(names: list[str]) -> str:
    """Return the first few distinct names."""
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[: _SHOWN - 1]) + (", ..." if len(unique) >= _SHOWN else "")
