from calibrate import *  # noqa: F403
from calibrate import FAILED as FAILED
from calibrate import Comparison as Comparison
from calibrate import Optimizer as Optimizer
from calibrate import calibrate_bonds as calibrate_bonds
from calibrate import compare_schemes as compare_schemes
from calibrate import ranking_tables as ranking_tables
from calibrate import strip_tables as strip_tables
