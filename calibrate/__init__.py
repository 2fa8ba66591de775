"""From quotes to models. `jaxcredit.commands.calibrate` is the way in for files and frames."""

from .api import Optimizer, calibrate_bonds
from .families import Family, HazardSteps
from .tables import FAILED

__all__ = ["FAILED", "Family", "HazardSteps", "Optimizer", "calibrate_bonds"]
