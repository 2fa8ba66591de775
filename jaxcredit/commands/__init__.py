"""Each command as one function, from paths or polars or pandas frames to polars frames."""

from jaxcredit.commands.calibration import calibrate
from jaxcredit.commands.pipeline import demo, run
from jaxcredit.commands.reproduction import reproduce
from jaxcredit.commands.result import Result
from jaxcredit.commands.valuation import price, risk, yields

__all__ = ["Result", "calibrate", "demo", "price", "reproduce", "risk", "run", "yields"]
