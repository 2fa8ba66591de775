"""The names that `import jaxcredit` offers."""

from jaxcredit.book import Book
from jaxcredit.curves.base import Curve
from jaxcredit.curves.bootstrap import bootstrap
from jaxcredit.curves.interpolated import (
    CubicSplineCurve,
    FlatForwardCurve,
    HazardCurve,
    LinearZeroCurve,
)
from jaxcredit.curves.parametric import FlatCurve, NelsonSiegelCurve, SvenssonCurve
from jaxcredit.engine.cache_folder import enable_cache
from jaxcredit.errors import InputError
from jaxcredit.files import read_book, read_curve
from jaxcredit.instruments.base import Instrument, stack
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.constructors import (
    bullet,
    coupon_strip,
    dated_bond,
    principal_strip,
)
from jaxcredit.instruments.bond.option_adjusted import at_spread, oas, option_adjusted
from jaxcredit.instruments.bond.volatility import Volatility
from jaxcredit.instruments.bond.yields import (
    convexity,
    discount_margin,
    modified_duration,
    price_at_yield,
    street_yield,
    yield_to_worst,
    z_spread,
)
from jaxcredit.instruments.cds.constructor import cds
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import par_spread, quoted_spread, upfront, upfront_from_spread
from jaxcredit.instruments.index.basket import Basket, basket_price, intrinsic_spread
from jaxcredit.instruments.index_option.constructor import index_option
from jaxcredit.instruments.index_option.contract import IndexOption
from jaxcredit.instruments.index_option.premium import forward_price, implied_vol, option_premium
from jaxcredit.instruments.kind import Kind, Promised, add_kind
from jaxcredit.issuer_market import Shift
from jaxcredit.market import Market
from jaxcredit.models.affine.model import Affine
from jaxcredit.models.affine.processes import JumpDiffusion, SquareRootFactors
from jaxcredit.models.affine.ready_made import (
    CIR,
    jump_model,
    square_root_model,
    three_factor_model,
    vasicek_model,
)
from jaxcredit.models.base import Model
from jaxcredit.models.default_law import DefaultLaw
from jaxcredit.models.first_passage.model import FirstPassage
from jaxcredit.models.first_passage.simulation import RateFactors
from jaxcredit.models.forward_rates import ForwardRates
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.prepared import PreparedModel
from jaxcredit.models.recovery import (
    AffineRecovery,
    ExponentialRecovery,
    LaplaceGammaRecovery,
    independent_recovery,
)
from jaxcredit.pricing.measures import (
    credit_spread,
    default_value,
    par_coupon,
    price,
    recovery_value,
    risky_annuity,
    std_error,
)
from jaxcredit.schemes import DiscountedFace, FaceValue, MarketValue, Scheme, Treasury, WithBasis
from jaxcredit.valuation import value

__all__ = [
    "CDS",
    "CIR",
    "Affine",
    "AffineRecovery",
    "Basket",
    "Book",
    "CashFlows",
    "CubicSplineCurve",
    "Curve",
    "DefaultLaw",
    "DiscountedFace",
    "ExponentialRecovery",
    "FaceValue",
    "FirstPassage",
    "FlatCurve",
    "FlatForwardCurve",
    "ForwardRates",
    "HazardCurve",
    "IndexOption",
    "InputError",
    "Instrument",
    "Intensity",
    "JumpDiffusion",
    "Kind",
    "LaplaceGammaRecovery",
    "LinearZeroCurve",
    "Market",
    "MarketValue",
    "Model",
    "NelsonSiegelCurve",
    "PreparedModel",
    "Promised",
    "RateFactors",
    "Scheme",
    "Shift",
    "SquareRootFactors",
    "SvenssonCurve",
    "Treasury",
    "Volatility",
    "WithBasis",
    "add_kind",
    "at_spread",
    "basket_price",
    "bootstrap",
    "bullet",
    "cds",
    "convexity",
    "coupon_strip",
    "credit_spread",
    "dated_bond",
    "default_value",
    "discount_margin",
    "enable_cache",
    "forward_price",
    "implied_vol",
    "independent_recovery",
    "index_option",
    "intrinsic_spread",
    "jump_model",
    "modified_duration",
    "oas",
    "option_adjusted",
    "option_premium",
    "par_coupon",
    "par_spread",
    "price",
    "price_at_yield",
    "principal_strip",
    "quoted_spread",
    "read_book",
    "read_curve",
    "recovery_value",
    "risky_annuity",
    "square_root_model",
    "stack",
    "std_error",
    "street_yield",
    "three_factor_model",
    "upfront",
    "upfront_from_spread",
    "value",
    "vasicek_model",
    "yield_to_worst",
    "z_spread",
]
