"""Recovery schemes by the names that options and tables use."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax

from jaxcredit.errors import InputError
from jaxcredit.numerics.arrays import floats
from jaxcredit.schemes import DiscountedFace, FaceValue, MarketValue, Scheme, Treasury

SchemeChoice: TypeAlias = str | Scheme
CUSTOM = "custom"
"""The name, in a credit table, of a user's own scheme or model."""

SCHEMES: dict[str, Callable[[], Scheme]] = {
    "face_value": lambda: FaceValue(0.0),
    "treasury": lambda: Treasury(0.0),
    "discounted_face": lambda: DiscountedFace(0.0),
    "market_value": lambda: MarketValue(0.0),
    "face_value+accrued": lambda: FaceValue(0.0, claim_accrued=True),
    "face_value+next_coupon": lambda: FaceValue(0.0, pay_next_coupon=True),
    "face_value+accrued+next_coupon": lambda: FaceValue(
        0.0, claim_accrued=True, pay_next_coupon=True
    ),
}


def scheme_named(choice: SchemeChoice) -> Scheme:
    """Return the scheme, with a recovery of zero for the caller to replace."""
    if isinstance(choice, Scheme):
        return choice.with_recovery(floats(0.0))
    if choice == CUSTOM:
        raise InputError("the curves were fitted under a scheme of your own: pass it as scheme=")
    if not isinstance(choice, str) or choice not in SCHEMES:
        hint = "" if isinstance(choice, str) else ", or an instance of a Scheme"
        raise InputError(f"scheme {choice!r} is not one of {', '.join(SCHEMES)}{hint}")
    return SCHEMES[choice]()


def scheme_name(choice: SchemeChoice) -> str:
    """Return the name that tables record."""
    if isinstance(choice, str):
        return choice
    kind: Any = jax.tree.structure(scheme_named(choice))
    return next((k for k, make in SCHEMES.items() if kind == jax.tree.structure(make())), CUSTOM)
