"""The options of a calibration, checked."""

import functools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from jaxcredit.defaults import DEFAULT_SCHEME
from jaxcredit.errors import InputError
from jaxcredit.io.scheme_names import SchemeChoice, scheme_named

from .families import Family
from .fit import Solver
from .hazard_steps import HazardSteps
from .levenberg_marquardt import TOLERANCE, levenberg_marquardt
from .recovery_rules import recovery_choice

if TYPE_CHECKING:
    import optax

Optimizer: TypeAlias = "str | optax.GradientTransformation"

_POLICIES = ("floor", "allow", "fail")


@dataclass(frozen=True)
class Method:
    """What `jaxcredit.commands.calibrate` takes besides its files."""

    family: Family = field(default_factory=HazardSteps)
    scheme: SchemeChoice = DEFAULT_SCHEME
    recovery: float | str = "auto"
    optimizer: Optimizer = "lm"
    tolerance: float = TOLERANCE
    negative_hazard: str = "floor"

    def __post_init__(self) -> None:
        scheme_named(self.scheme)
        recovery_choice(self.recovery)
        self.solver()
        if not 0 < self.tolerance <= 1e-6:
            raise InputError(f"tolerance must be above 0 and at most 1e-6; got {self.tolerance}")
        if self.negative_hazard not in _POLICIES:
            names = ", ".join(_POLICIES)
            raise InputError(f"negative-hazard {self.negative_hazard!r} is not one of {names}")

    def solver(self) -> Solver:
        """Return the function that minimises the loss."""
        if self.optimizer == "lm":
            return functools.partial(levenberg_marquardt, tolerance=self.tolerance)
        from .optax_solver import descend, named_optimizer  # optax is slow to import.

        given = self.optimizer
        return functools.partial(
            descend, named_optimizer(given) if isinstance(given, str) else given
        )
