"""What a user asks of scenarios, checked."""

from dataclasses import dataclass

from jaxcredit.dates.horizon import TRADING_DAYS, Horizon
from jaxcredit.dynamics import Dynamics
from jaxcredit.errors import InputError
from jaxcredit.options.shared import ScenarioRequest

MAX_SCENARIOS = 10_000_000
_FEWEST_WEIGHTED = 100
_LONGEST_MONTH = 23 / TRADING_DAYS


@dataclass(frozen=True, kw_only=True)
class Request(ScenarioRequest):
    """The options that say which scenarios to compute."""

    def __post_init__(self) -> None:
        if self.sources > 1 or (not self.sources and self.reverse is None):
            choices = "--scenarios FILE, --history and --simulate N; or --reverse LOSS"
            raise InputError(f"give one of {choices}")
        if self.simulate is not None and not 1 <= self.simulate <= MAX_SCENARIOS:
            raise InputError(f"--simulate takes from 1 to {MAX_SCENARIOS:,} scenarios")
        if self.window is not None and (self.window < 1 or not self.needs_past):
            needs = "needs --history or --estimate"
            raise InputError(f"--window takes a positive number of moves, and {needs}")
        if not self.levels or not all(50 <= level < 100 for level in self.levels):
            raise InputError("a level is in percent, from 50 up to 100, as in 99")
        if self.precision not in ("float64", "float32"):
            raise InputError("--precision is float64 or float32")
        if self.drift not in (None, "forwards", "none"):
            raise InputError(f"--drift is forwards or none; got {self.drift!r}")
        simulated = self.simulate is not None or self.reverse is not None
        if (self.dynamics not in (None, Dynamics()) or self.estimate) and not simulated:
            raise InputError("the options of a simulation need --simulate or --reverse")
        if self.horizon and self.scenarios is not None and self.reverse is None and not self.carry:
            raise InputError("a stress scenario has no --horizon, unless it has --carry")
        rated = self.default_rates is not None
        for given, option, met, needed in [
            (self.carry, "--carry", self.sources, "--scenarios, --history or --simulate"),
            (self.drift, "--drift", self.time_passes, "--carry"),
            (self.scale_vol, "--scale-vol", self.history, "--history"),
            (rated, "--default-rates", self.simulate, "--simulate"),
            (self.rating_spreads is not None, "--rating-spreads", rated, "--default-rates"),
            (self.importance, "--importance", self.simulate, "--simulate"),
            (self.in_full, "--in-full", self.simulate, "--simulate"),
        ]:
            if given and not met:
                raise InputError(f"{option} needs {needed}")
        if self.importance and (self.simulate or 0) < _FEWEST_WEIGHTED:
            raise InputError(f"--importance needs at least {_FEWEST_WEIGHTED} scenarios")
        if rated and self._default_scale != 1:
            raise InputError("--default-rates and --default-scale both set defaults: choose one")

    @property
    def sources(self) -> int:
        """How many sources of scenarios are given."""
        return (self.scenarios is not None) + self.history + (self.simulate is not None)

    @property
    def needs_past(self) -> bool:
        """Whether the scenarios are made from history."""
        return self.history or self.estimate

    @property
    def span(self) -> Horizon:
        """The horizon."""
        return Horizon.of(self.horizon or ("1D" if self.history else "1Y"))

    @property
    def years(self) -> float:
        """Its length."""
        return self.span.years

    @property
    def over_a_month(self) -> bool:
        """Whether the horizon is so long that coupons and maturities matter."""
        return self.years > _LONGEST_MONTH

    @property
    def time_passes(self) -> bool:
        """Whether the positions are held until the horizon, and valued there."""
        by_default = self.simulate is not None and self.over_a_month
        return by_default if self.carry is None else self.carry

    @property
    def forwards(self) -> bool:
        """Whether curves are expected to become their forwards, as they are if risk-neutral."""
        neutral = self.simulate and self._default_scale == 1 and self.default_rates is None
        return self.drift == "forwards" if self.drift else bool(neutral)

    @property
    def reversed(self) -> "Request":
        """The request for the simulation's law of the market alone, over the same horizon."""
        horizon = self.horizon or ("1D" if self.history else None)
        law = {k: getattr(self, k) for k in ("dynamics", "estimate", "precision", "reverse")}
        return Request(horizon=horizon, window=self.window if self.estimate else None, **law)

    @property
    def _default_scale(self) -> float:
        return (self.dynamics or Dynamics()).default_scale
