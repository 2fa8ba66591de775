"""Each command as one function, from paths or polars or pandas frames to polars frames."""

from jaxcredit.commands.backtest import backtest
from jaxcredit.commands.calibrate import calibrate
from jaxcredit.commands.cds import cds
from jaxcredit.commands.compare import compare
from jaxcredit.commands.demo import demo
from jaxcredit.commands.explain import explain
from jaxcredit.commands.hedge import hedge
from jaxcredit.commands.inspect import inspect
from jaxcredit.commands.portfolio import Portfolio
from jaxcredit.commands.price import price
from jaxcredit.commands.reproduce import reproduce
from jaxcredit.commands.restructure import restructure
from jaxcredit.commands.result import Result
from jaxcredit.commands.risk import risk
from jaxcredit.commands.run import run
from jaxcredit.commands.scenario import scenario
from jaxcredit.commands.strips import strips
from jaxcredit.commands.yields import yields
from jaxcredit.io.file import File
from jaxcredit.io.writers import Output

__all__ = [
    "File",
    "Output",
    "Portfolio",
    "Result",
    "backtest",
    "calibrate",
    "cds",
    "compare",
    "demo",
    "explain",
    "hedge",
    "inspect",
    "price",
    "reproduce",
    "restructure",
    "risk",
    "run",
    "scenario",
    "strips",
    "yields",
]
