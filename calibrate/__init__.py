"""From quotes to models.

`__all__` is the public interface. The other names serve `jaxcredit.commands`, which is the way in
for files and frames.
"""

from .api import Optimizer as Optimizer
from .api import calibrate_bonds as calibrate_bonds
from .cir import CIRFamily
from .comparison import Comparison as Comparison
from .comparison import compare_schemes as compare_schemes
from .families import Family, NamedFamily
from .first_passage import FirstPassageFamily
from .hazard_steps import HazardSteps
from .ranking import ranking_tables as ranking_tables
from .strip_tables import strip_tables as strip_tables
from .tables import FAILED as FAILED

__all__ = ["CIRFamily", "Family", "FirstPassageFamily", "HazardSteps", "NamedFamily"]
