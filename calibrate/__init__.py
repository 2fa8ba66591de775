"""From quotes to models. `jaxcredit.commands.calibrate` is the way in for files and frames."""

from .api import Optimizer, calibrate_bonds
from .cir import CIRFamily
from .comparison import Comparison, compare_schemes
from .families import Family, NamedFamily
from .first_passage import FirstPassageFamily
from .hazard_steps import HazardSteps
from .ranking import ranking_tables
from .strip_tables import strip_tables
from .tables import FAILED

__all__ = [
    "FAILED",
    "CIRFamily",
    "Comparison",
    "Family",
    "FirstPassageFamily",
    "HazardSteps",
    "NamedFamily",
    "Optimizer",
    "calibrate_bonds",
    "compare_schemes",
    "ranking_tables",
    "strip_tables",
]
