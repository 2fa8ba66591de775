"""Each command as one function, from paths or polars or pandas frames to polars frames."""

from jaxcredit.commands.calibration import calibrate
from jaxcredit.commands.contracts import cds
from jaxcredit.commands.hedging import hedge
from jaxcredit.commands.pipeline import demo, run
from jaxcredit.commands.portfolio import Portfolio
from jaxcredit.commands.reproduction import reproduce
from jaxcredit.commands.restructuring import restructure
from jaxcredit.commands.result import Result
from jaxcredit.commands.scenarios import scenario
from jaxcredit.commands.schemes import compare, strips
from jaxcredit.commands.valuation import price, risk, yields
from jaxcredit.io.file import File
from jaxcredit.io.output import Output

__all__ = [
    "File",
    "Output",
    "Portfolio",
    "Result",
    "calibrate",
    "cds",
    "compare",
    "demo",
    "hedge",
    "price",
    "reproduce",
    "restructure",
    "risk",
    "run",
    "scenario",
    "strips",
    "yields",
]
