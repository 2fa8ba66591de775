"""From quotes to models. `jaxcredit.commands.calibrate` is the way in for files and frames."""

from .api import Optimizer, calibrate_bonds
from .cir import CIRFamily
from .families import Family, NamedFamily
from .first_passage import FirstPassageFamily
from .hazard_steps import HazardSteps
from .tables import FAILED

__all__ = [
    "FAILED",
    "CIRFamily",
    "Family",
    "FirstPassageFamily",
    "HazardSteps",
    "NamedFamily",
    "Optimizer",
    "calibrate_bonds",
]
