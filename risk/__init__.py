"""From models to Greeks and reports.

`__all__` is the public interface. The other names serve `jaxcredit.commands`, which is the way in
for files and frames.
"""

from .greeks import Greeks, Ladders, RateHedge, greeks, ladders, parameter_sensitivities, rate_hedge
from .model_risk import model_risk_tables as model_risk_tables
from .report import render_report as render_report
from .restructuring import clause_claims as clause_claims
from .restructuring import exit_claims as exit_claims
from .restructuring import payoff_tables as payoff_tables
from .restructuring import swap_claims as swap_claims
from .tables import risk_tables as risk_tables

__all__ = [
    "Greeks",
    "Ladders",
    "RateHedge",
    "greeks",
    "ladders",
    "parameter_sensitivities",
    "rate_hedge",
]
