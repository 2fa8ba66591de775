"""The options of a calibration, checked, and what they stand for."""

import contextlib
from dataclasses import dataclass

import numpy as np

from jaxcredit.calibrate.bootstrap import lowest_hazard
from jaxcredit.calibrate.families.base import Family, Search
from jaxcredit.calibrate.families.hazard_steps import HazardSteps
from jaxcredit.calibrate.objective import Solver
from jaxcredit.calibrate.pooling.rounds import Pooling
from jaxcredit.calibrate.recovery_rules import ASSUMED_RECOVERY, WIDE_SPREAD, RecoveryRule
from jaxcredit.calibrate.solvers import solver_for
from jaxcredit.defaults import TOLERANCE
from jaxcredit.errors import InputError
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts
from jaxcredit.options.shared import Fitting
from jaxcredit.portfolio.positions import Positions
from jaxcredit.portfolio.registry import family_named, scheme_named
from jaxcredit.portfolio.seniority import AVERAGE_RECOVERY, average_recoveries

BY_RULE = ("auto", "implied", "seniority")
"""The choices of `recovery` under which a quote's own column counts."""


@dataclass(frozen=True, kw_only=True)
class Method(Fitting):
    """How a command fits its curves."""

    def __post_init__(self) -> None:
        scheme_named(self.scheme)
        Search.of(self.family)
        lowest_hazard(self.negative_hazard)
        self.solver()
        self._given()
        if self.pool and not isinstance(self.family, HazardSteps):
            raise InputError("--pool has a method only for the model hazard")
        if self.pool and getattr(self.family, "tenors", ()) != STANDARD_TENORS:
            raise InputError("--pool needs the standard tenors")
        if self.pool and self.share_hazard:
            raise InputError(
                "--pool already ties an issuer's seniorities: leave out --share-hazard"
            )

    @property
    def family(self) -> Family:
        """The family that `model` names."""
        return family_named(self.model, self.smoothness, self.payout, self.barrier)

    def solver(self, rough: bool = False) -> Solver:
        """Return what minimises the loss; if `rough`, with up to half the digits."""
        tolerance = TOLERANCE if self.tolerance is None else self.tolerance
        return solver_for(self.optimizer, min(tolerance**0.5, 1e-6) if rough else tolerance)

    def recovery_rule(self, quotes: Positions, fit: Host) -> RecoveryRule:
        """Return each fit's recovery: the option's, its quotes', or else an assumed one."""
        given = np.full(fit.max() + 1, self._given())
        if self.recovery in BY_RULE:
            np.fmax.at(given, fit, quotes["recovery"])
        assumed, usual = np.isnan(given), np.full(len(given), ASSUMED_RECOVERY)
        if self.by_seniority:
            unknown = (
                AVERAGE_RECOVERY["senior unsecured"] if self.recovery == "seniority" else usual[0]
            )
            usual = average_recoveries(quotes.frame["seniority"][firsts(fit)], unknown)
        standard = self._standard_recoveries(quotes, fit)
        usual = np.where(np.isnan(standard), usual, standard)
        beyond = np.where(assumed & (self.recovery == "auto"), WIDE_SPREAD, np.inf)
        beyond = np.where(self.recovery == "implied", -np.inf, beyond)
        return RecoveryRule(np.where(assumed, usual, given), assumed, beyond)

    def pooling(self, quotes: Positions, fit: Host) -> Pooling:
        """Return how a pool of these quotes is fitted."""
        rule = self.recovery_rule(quotes, fit)
        return Pooling(self.family, rule, self.solver(rough=True), self.solver())

    def _standard_recoveries(self, quotes: Positions, fit: Host) -> Host:
        """Return the recovery at which each fit's CDS are quoted, or NaN where it does not decide.

        An index has no rank. A pool keeps its averages for the curves that have bonds.
        """
        deciding = np.isfinite(np.fmax(quotes["spread"], quotes["upfront"]))
        if self.recovery == "seniority":
            deciding &= quotes["is_index"]
        if self.pool:
            deciding &= np.bincount(fit, quotes.terms.has_yield & quotes.priced)[fit] == 0
        standard = np.full(fit.max() + 1, np.nan)
        np.fmin.at(standard, fit[deciding], quotes["standard_recovery"][deciding])
        return standard

    @property
    def by_seniority(self) -> bool:
        """Whether a recovery that is assumed is its seniority's average."""
        return self.pool or self.recovery == "seniority"

    def _given(self) -> float:
        if self.recovery in BY_RULE:
            return np.nan
        given, text = np.nan, str(self.recovery).strip()
        with contextlib.suppress(ValueError):
            given = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if not 0 <= given < 1:
            rule = "auto, implied, seniority, or a decimal from 0 up to 1"
            raise InputError(f"recovery {text!r} is not {rule}")
        return given
