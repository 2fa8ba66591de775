"""The names that stand for the members of an index whose constituents nobody has listed."""

from collections.abc import Iterable

from jaxcredit.instruments.index.families import index_key
from jaxcredit.numerics.arrays import Host

UNLISTED_NAMES = 100
"""An index whose constituents are not given is simulated as this many names on its own curve."""

_NUMBER = "\t"


def like_names(title: str) -> list[str]:
    """Return those of an index."""
    return [f"{title}{_NUMBER}{k}" for k in range(UNLISTED_NAMES)]


def shortest_titles(titles: Iterable[str]) -> dict[str, str]:
    """Return the title under which each of these has its names.

    Titles that differ in version or tenor have curves of their own, but the same names.
    """
    longest_first = sorted(set(titles), key=lambda title: (-len(title), title))
    shortest = {index_key(title): title for title in longest_first}
    return {title: shortest[index_key(title)] for title in longest_first}


def as_listed(issuers: Host) -> list[str]:
    """Return the issuers, with its index in the place of each name that nobody has listed."""
    return [str(name).partition(_NUMBER)[0] for name in issuers]
