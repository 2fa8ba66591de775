"""From models to Greeks and reports.

`__all__` is the public interface. The other names serve `jaxcredit.commands`, which is the way in
for files and frames.
"""

from jaxcredit.dynamics import Dynamics

from .contracts import contract_table as contract_table
from .contracts import on_own_quotes as on_own_quotes
from .exposures import exposures as exposures
from .greeks import Greeks, Ladders, RateHedge, greeks, ladders, parameter_sensitivities, rate_hedge
from .hedging import MAX_HEDGES as MAX_HEDGES
from .hedging import TYPICAL_MOVES as TYPICAL_MOVES
from .hedging import Limits as Limits
from .hedging import best_hedge as best_hedge
from .model_risk import model_risk_tables as model_risk_tables
from .quoted import blocks as blocks
from .refit import refit_tables as refit_tables
from .report import render_report as render_report
from .restructuring import clause_claims as clause_claims
from .restructuring import exit_claims as exit_claims
from .restructuring import payoff_tables as payoff_tables
from .restructuring import swap_claims as swap_claims
from .scenarios.request import Request as Request
from .scenarios.request import answer as answer
from .tables import risk_tables as risk_tables

__all__ = [
    "Dynamics",
    "Greeks",
    "Ladders",
    "RateHedge",
    "greeks",
    "ladders",
    "parameter_sensitivities",
    "rate_hedge",
]
