"""Recovery schemes by the names that options and tables use."""

from collections.abc import Callable

from jaxcredit.errors import InputError
from jaxcredit.schemes import DiscountedFace, FaceValue, MarketValue, Scheme, Treasury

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


def scheme_named(name: str) -> Scheme:
    """Return the scheme, with a recovery of zero for the caller to replace."""
    if name not in SCHEMES:
        raise InputError(f"scheme {name!r} is not one of {', '.join(SCHEMES)}")
    return SCHEMES[name]()
