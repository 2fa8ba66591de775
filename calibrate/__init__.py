"""From quotes to models, as pure functions. `jaxcredit.commands` takes files and frames."""

from jaxcredit.calibrate.bootstrap import bootstrap_hazard
from jaxcredit.calibrate.families.base import Family
from jaxcredit.calibrate.families.cir import CIRFamily
from jaxcredit.calibrate.families.first_passage import FirstPassageFamily
from jaxcredit.calibrate.families.hazard_steps import HazardSteps
from jaxcredit.calibrate.fitting import Fit, fit
from jaxcredit.calibrate.market import fit_market
from jaxcredit.calibrate.recovery_rules import RecoverySource
from jaxcredit.calibrate.skew import adjust_basket
from jaxcredit.calibrate.status import Status

__all__ = [
    "CIRFamily",
    "Family",
    "FirstPassageFamily",
    "Fit",
    "HazardSteps",
    "RecoverySource",
    "Status",
    "adjust_basket",
    "bootstrap_hazard",
    "fit",
    "fit_market",
]
