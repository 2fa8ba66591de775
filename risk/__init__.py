"""From models to Greeks. `jaxcredit.commands.risk` is the way in for files and frames."""

from .greeks import Greeks, Ladders, RateHedge, greeks, ladders, parameter_sensitivities, rate_hedge
from .model_risk import model_risk_tables
from .report import render_report
from .restructuring import clause_claims, exit_claims, payoff_tables, swap_claims
from .tables import risk_tables

__all__ = [
    "Greeks",
    "Ladders",
    "RateHedge",
    "clause_claims",
    "exit_claims",
    "greeks",
    "ladders",
    "model_risk_tables",
    "parameter_sensitivities",
    "payoff_tables",
    "rate_hedge",
    "render_report",
    "risk_tables",
    "swap_claims",
]
