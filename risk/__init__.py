"""From models to Greeks. `jaxcredit.commands.risk` is the way in for files and frames."""

from .greeks import Greeks, Ladders, RateHedge, greeks, ladders, parameter_sensitivities, rate_hedge
from .report import render_report
from .tables import risk_tables

__all__ = [
    "Greeks",
    "Ladders",
    "RateHedge",
    "greeks",
    "ladders",
    "parameter_sensitivities",
    "rate_hedge",
    "render_report",
    "risk_tables",
]
