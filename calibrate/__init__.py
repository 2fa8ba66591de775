"""From quotes to models.

`__all__` is the public interface. The other names serve `jaxcredit.commands`, which is the way in
for files and frames.
"""

from .api import Calibration as Calibration
from .api import calibrate_bonds as calibrate_bonds
from .batches import calibrate_in_chunks as calibrate_in_chunks
from .cds_curves import node_quotes as node_quotes
from .cir import CIRFamily
from .comparison import Comparison as Comparison
from .comparison import compare_schemes as compare_schemes
from .conditions import Shifted as Shifted
from .conditions import minimising as minimising
from .conditions import moved_price as moved_price
from .conditions import repricing as repricing
from .families import Family
from .first_passage import FirstPassageFamily
from .hazard_steps import HazardSteps
from .levenberg_marquardt import TOLERANCE as TOLERANCE
from .method import Method as Method
from .method import Optimizer as Optimizer
from .ranking import ranking_tables as ranking_tables
from .recovery_rules import ASSUMED_RECOVERY as ASSUMED_RECOVERY
from .response import Fitted as Fitted
from .response import Move as Move
from .response import Response as Response
from .response import slopes as slopes
from .seniorities import leading as leading
from .seniorities import with_other_seniorities as with_other_seniorities
from .strip_tables import strip_tables as strip_tables

__all__ = ["CIRFamily", "Family", "FirstPassageFamily", "HazardSteps"]
