"""The error that users are meant to read, and the wording of lists in messages."""

SHOWN = 5


class InputError(ValueError):
    """Input that cannot be used. The message names the cause, and the place in the file.

    >>> import jaxcredit as jc
    >>> try:
    ...     jc.FaceValue(40)
    ... except jc.InputError as error:
    ...     print(error)
    recovery is a decimal between 0 and 1; got 40.0
    """


class Remark(str):
    """A warning that leaves nothing in doubt, so that `--strict` lets it pass."""


def some(names: list[str]) -> str:
    """Return the first few distinct names."""
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[: SHOWN - 1]) + (", ..." if len(unique) >= SHOWN else "")


def listing(names: list[str], noun: str) -> str:
    """Return `2 issuers (Ford, GM)`."""
    return f"{counted(len(names), noun)} ({some(names)})"


def counted(count: int, noun: str) -> str:
    """Return `1 row` or `2,000 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
