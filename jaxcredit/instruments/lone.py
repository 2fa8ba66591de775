"""One instrument from its terms, for the constructors of the Python interface."""

from typing import Any

import jax

from jaxcredit.errors import InputError
from jaxcredit.instruments.bond.features import schedule_errors
from jaxcredit.instruments.kind import KINDS
from jaxcredit.instruments.terms import Terms
from jaxcredit.numerics.arrays import floats


def lone(kind: str, **given: Any) -> Any:
    """Return the instrument of this kind that has these `Terms`, once they have been checked."""
    terms = Terms.of(kind=kind, **given)
    for errors in (terms.errors(), schedule_errors(terms)):
        for broken, name, rule in errors:
            if broken.any():
                got = f"; got {given.get(name)!r}"
                raise InputError(f"the bond {rule}" if name == "id" else f"{name} {rule}{got}")
    stacked = KINDS[kind].build(terms, KINDS[kind].periods(terms)[0])
    return jax.tree.map(lambda leaf: floats(leaf[0]), stacked)
