"""Which kind each row of a table is, and the terms that its kind reads from it."""

from typing import Any

import numpy as np

from jaxcredit.instruments.base import Columns
from jaxcredit.instruments.kind import KINDS
from jaxcredit.instruments.terms import USUAL_KIND, Terms
from jaxcredit.numerics.arrays import Host

QUOTES: dict[str, Any] = {"spread": np.nan, "upfront": np.nan, "tenor": np.nan, "quoted": False}
"""What a kind may read that is no term of a contract, and what a row that lacks it has."""


def recognised(table: Columns, dates: Host) -> Terms:
    """Return terms that have only each row's kind and date."""
    names = np.full(len(dates), USUAL_KIND, dtype=object)
    added = np.zeros(len(dates), dtype=bool)
    for kind in (kind for kind in KINDS.values() if not kind.built_in):
        names[mine := kind.recognise(table)] = kind.name
        added |= mine
    # A built-in kind marks the rows that look like botched ones of its own.
    others = table.only(~added) if added.any() else table
    for kind in (kind for kind in KINDS.values() if kind.built_in):
        names[kind.recognise(others) & ~added] = kind.name
    return Terms.of(kind=names.astype(str), date=dates)


def with_own_terms(table: Columns, terms: Terms) -> tuple[Terms, dict[str, Any]]:
    """Return the terms with what each row's kind reads for itself, and the rows' `QUOTES`."""
    quotes = dict(QUOTES)
    for name, kind in KINDS.items():
        if (mine := terms.kind == name).any():
            own = kind.read(table, terms, mine)
            for quote in own.keys() & quotes.keys() if kind.protection else ():
                quotes[quote] = np.where(mine, own.pop(quote), quotes[quote])
            terms = terms.with_columns(mine, own) if own else terms
    return terms, quotes
