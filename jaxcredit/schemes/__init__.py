"""Recovery schemes: what a bond pays at default.

A scheme turns a model's building blocks Z, X, Y and M into a discount factor for each coupon and
each repayment of principal (Bonnaud, Carlier, Laurent and Vila, 2012).
"""

from jaxcredit.schemes.base import Scheme
from jaxcredit.schemes.basis import WithBasis
from jaxcredit.schemes.face_value import FaceValue
from jaxcredit.schemes.market_value import MarketValue
from jaxcredit.schemes.no_loss import NoLoss
from jaxcredit.schemes.when_due import DiscountedFace, Treasury

__all__ = [
    "DiscountedFace",
    "FaceValue",
    "MarketValue",
    "NoLoss",
    "Scheme",
    "Treasury",
    "WithBasis",
]
