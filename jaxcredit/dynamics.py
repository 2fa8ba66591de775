"""The assumptions of simulated scenarios, which are also options of the command line."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcredit.errors import InputError

_RANGES = {
    "rate_vol_bp": (0, 5000),
    "spread_vol": (0, 5),
    "spread_correlation": (0, 1),
    "rate_spread_correlation": (-1, 1),
    "correlation": (0, 1),
    "degrees_of_freedom": (1, 1000),
    "recovery_sensitivity": (0, 10),
    "default_scale": (0, 100),
    "implied_vol_beta": (-5, 5),
}


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """The assumptions of a simulation. They are round numbers, not estimates: set your own.

    Attributes:
        rate_vol_bp: The yearly deviation of each zero rate, in bp.
        spread_vol: The yearly deviation of each issuer's log hazard, as a decimal.
        spread_correlation: Between two issuers' log hazards.
        rate_spread_correlation: Between the level of rates and the credit factor.
        correlation: Between two issuers' default variables.
        copula: gaussian or student.
        degrees_of_freedom: Of the Student copula.
        recovery_sensitivity: The fall in probit recovery for one deviation of the credit factor.
        default_scale: Multiplies the hazard of default, but not of prices; 1 is risk-neutral.
        implied_vol_beta: Index options' volatility scales as spreads in common do, to this power.

    >>> import jaxcredit as jc
    >>> jc.risk.Dynamics(spread_vol=0.6, copula="student").correlation
    0.2
    """

    rate_vol_bp: float = 100.0
    spread_vol: float = 0.4
    spread_correlation: float = 0.5
    rate_spread_correlation: float = -0.3
    correlation: float = 0.2
    copula: str = "gaussian"
    degrees_of_freedom: float = 5.0
    recovery_sensitivity: float = 0.3
    default_scale: float = 1.0
    implied_vol_beta: float = 0.0

    def __post_init__(self) -> None:
        if self.copula not in ("gaussian", "student"):
            raise InputError(f"copula {self.copula!r} is not gaussian or student")
        for name, value in dataclasses.asdict(self).items():
            if name in _RANGES and not _RANGES[name][0] <= value <= _RANGES[name][1]:
                low, high = _RANGES[name]
                raise InputError(f"{name} must be from {low} to {high}; got {value}")


def tenor_correlation(tenors: NDArray[Any]) -> NDArray[Any]:
    """Return (shorter / longer)^0.1 for each pair of tenors: 0.85 for 2 and 10 years."""
    return (np.minimum.outer(tenors, tenors) / np.maximum.outer(tenors, tenors)) ** 0.1
