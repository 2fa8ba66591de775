"""From models to Greeks, as pure functions. `jaxcredit.commands` takes files and frames."""

from jaxcredit.dynamics import Dynamics
from jaxcredit.risk.backtest import Coverage, coverage
from jaxcredit.risk.scenarios.of_book import Draws
from jaxcredit.risk.scenarios.tail import expected_shortfall, value_at_risk
from jaxcredit.risk.sensitivities.greeks import (
    Greeks,
    Ladders,
    RateHedge,
    cs01,
    greeks,
    ladders,
    parameter_sensitivities,
    rate_hedge,
    vega,
)
from jaxcredit.risk.sensitivities.options import OptionGreeks, option_greeks
from jaxcredit.risk.whole_book import revalue, simulate

__all__ = [
    "Coverage",
    "Draws",
    "Dynamics",
    "Greeks",
    "Ladders",
    "OptionGreeks",
    "RateHedge",
    "coverage",
    "cs01",
    "expected_shortfall",
    "greeks",
    "ladders",
    "option_greeks",
    "parameter_sensitivities",
    "rate_hedge",
    "revalue",
    "simulate",
    "value_at_risk",
    "vega",
]
