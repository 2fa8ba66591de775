"""From models to Greeks. `jaxcredit.commands.risk` is the way in for files and frames."""

from .greeks import Greeks, Ladders, greeks, ladders
from .report import render_report
from .tables import risk_tables

__all__ = ["Greeks", "Ladders", "greeks", "ladders", "render_report", "risk_tables"]
