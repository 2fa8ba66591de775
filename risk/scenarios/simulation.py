"""Simulated scenarios: rates, spreads, defaults and recoveries, joined by one credit factor M."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxcredit.dynamics import Dynamics, tenor_correlation
from jaxcredit.errors import InputError, some
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.factors import TIMING, RiskFactors, Scenarios, between
from jaxcredit.risk.scenarios.migration import Ratings

TENORS = np.array(STANDARD_TENORS)
_RATE_CORRELATION = tenor_correlation(TENORS)


class Shape(NamedTuple):
    """How a volatility of `Dynamics` is shared out, as multiples of it; and the rates' correlation.

    `rates` are by tenor, and `spreads` by issuer.
    """

    rates: Host = np.ones(len(TENORS))
    correlation: Host = _RATE_CORRELATION
    spreads: Host | float = 1.0


@dataclass(frozen=True)
class Simulation:
    """`count` scenarios over `horizon` years. Each of the sorted `issuers` has draws of its own.

    Attributes:
        timed: whether each default is given a time.
        centres: under importance sampling, the means of the draws, which scenarios take in turn.
    """

    dynamics: Dynamics
    horizon: float
    count: int
    seed: int
    issuers: Host
    shape: Shape = Shape()  # noqa: RUF009
    ratings: Ratings | None = None
    timed: bool = False
    centres: Host | None = None

    @classmethod
    def of(
        cls, groups: Sequence[RiskFactors], dynamics: Dynamics, years: float, count: int, seed: int
    ) -> "Simulation":
        """Return the simulation of these groups' issuers."""
        names = np.concatenate([factors.issuers for factors in groups])
        return cls(dynamics, years, count, seed, np.unique(names.astype(str)))

    @property
    def names(self) -> Host:
        return np.arange(1, self.count + 1)

    @property
    def measure(self) -> str:
        if self.ratings:
            return "real-world: default probabilities are those of the ratings"
        if (scale := self.dynamics.default_scale) == 1:
            return "risk-neutral: default probabilities are those implied by prices"
        return f"real-world by assumption: hazards of default are {scale:g} times the implied ones"

    @property
    def independent(self) -> float:
        return self.count

    @property
    def factors(self) -> int:
        """The number of standard normals that move the market."""
        return len(TENORS) + 1 + len(self.issuers)

    def issuer_of(self, factors: RiskFactors) -> Host:
        """Return each factor's place among the issuers."""
        return np.searchsorted(self.issuers, factors.issuers.astype(str))

    @property
    def draws(self) -> int:
        """Those, one for each issuer's default, and one for the scale of Student's copula."""
        return self.factors + len(self.issuers) + 1

    @functools.cached_property
    def _rate_factors(self) -> tuple[Host, Host]:
        """The loadings of the zero rates on their normals, and those of their level."""
        loadings = np.linalg.cholesky(correlation := self.shape.correlation)
        return self.shape.rates[:, None] * loadings, loadings.sum(0) / np.sqrt(correlation.sum())

    def market(self, normals: Any) -> tuple[Any, Any, Any]:
        """Return the moves of zero rates at `TENORS`, of each log hazard, and M: a linear map."""
        d, root, n = self.dynamics, np.sqrt(self.horizon), len(TENORS)
        rates, common, own = normals[:, :n], normals[:, n], normals[:, n + 1 :]
        loadings, level = self._rate_factors
        factor = _mix(rates @ level, common, d.rate_spread_correlation)[:, None]
        spreads = self._spread_vols * root * _mix(factor, own, np.sqrt(d.spread_correlation))
        return d.rate_vol_bp / 1e4 * root * rates @ loadings.T, spreads, factor

    @property
    def _spread_vols(self) -> Host:
        return np.atleast_2d(self.dynamics.spread_vol * self.shape.spreads)

    def latent(self, factor: Any, own: Any) -> Any:
        """Return the normal part of each issuer's default variable, from M and its own normal."""
        return _mix(-factor, own, np.sqrt(self.dynamics.correlation))

    def student_scale(self, normals: Host) -> Host:
        """Return what divides the default variables, from a normal that rises with the defaults."""
        if self.dynamics.copula != "student":
            return np.ones_like(normals)
        nu = self.dynamics.degrees_of_freedom
        return np.asarray(
            np.sqrt(2 * scipy.special.gammaincinv(nu / 2, scipy.special.ndtr(-normals)) / nu)
        )

    def likelihood_ratios(self) -> Host | None:
        """Return each scenario's density under the law, over that which it was drawn from."""
        if (centres := self.centres) is None:
            return None
        shares = np.bincount(np.arange(self.count) % len(centres), minlength=len(centres))
        parts = np.array_split(np.arange(self.count), self.count // 1000 + 1)
        logs = np.vstack([self._drawn(part)[0] @ centres.T for part in parts])
        logs -= np.vecdot(centres, centres) / 2
        return np.asarray(np.exp(-scipy.special.logsumexp(logs, axis=1, b=shares / self.count)))

    def _drawn(self, numbers: Host) -> tuple[Host, Host]:
        """Return each scenario's normals, and the scale of its default variables."""
        d, draws = self.dynamics, [np.random.default_rng([self.seed, n]) for n in numbers]
        if self.centres is not None:
            normals = np.array([rng.standard_normal(self.draws) for rng in draws])
            normals += self.centres[numbers % len(self.centres)]
            return normals, self.student_scale(normals[:, -1:])
        normals = np.array([rng.standard_normal(self.draws - 1) for rng in draws])
        nu, student = d.degrees_of_freedom, d.copula == "student"
        return normals, np.sqrt([[rng.chisquare(nu) / nu if student else 1.0] for rng in draws])

    def moved(
        self, factors: RiskFactors, rates: Host, log_hazards: Host, *migration: Host, **more: Any
    ) -> Scenarios:
        """Return a group's scenarios for those moves, after any scale and shift of `migration`."""
        by_node = np.einsum("st,unt->sun", rates, between(TENORS, factors.rate_times))
        scale = np.exp(log_hazards)[:, self.issuer_of(factors), None]
        return factors.moved(by_node, *([scale * own for own in migration] or [scale]), **more)

    def scenarios(self, numbers: Host, groups: Sequence[RiskFactors]) -> list[Scenarios]:
        d, (normals, scale) = self.dynamics, self._drawn(numbers)
        rates, spreads, factor = self.market(normals[:, : self.factors])
        spreads -= self._spread_vols**2 * self.horizon / 2
        latents = self.latent(factor, normals[:, self.factors : self.draws - 1]) / scale
        common = d.spread_vol * np.sqrt(self.horizon * d.spread_correlation) * factor
        volatility = np.stack([np.expm1(d.implied_vol_beta * common), 0 * common], axis=-1)
        found = []
        for factors in groups:
            (threshold, centre), issuers = self.default_law(factors), self.issuer_of(factors)
            default = (latent := latents[:, issuers]) < threshold
            scenario, which = np.nonzero(default)
            recovery, migration = np.zeros(default.shape), tuple[Host, ...]()
            paid = scipy.special.ndtr(centre[which] - d.recovery_sensitivity * factor[scenario, 0])
            recovery[scenario, which] = paid - factors.recovery[which]
            more = {"recovery": recovery, "default": default, "volatility": volatility}
            if self.timed:
                more["when"] = np.ones(default.shape)
                more["when"][default] = self._when(factors, which, self._quantile(latent[default]))
            if self.ratings and self.ratings.spreads is not None:
                grades = self.ratings.migrated(issuers, self._quantile(latents)[:, issuers])
                migration = self.ratings.moves(factors, issuers, grades)
            found.append(self.moved(factors, rates, spreads, *migration, **more))
        return found

    def default_probability(self, factors: RiskFactors) -> Host:
        """Return each factor's within the horizon: its rating's, or else its scaled curve's."""
        if (unknown := np.isnan(factors.default_probability)).any():
            names = some(factors.issuers[unknown].tolist())
            raise InputError(f"the model of {names} gives no default probability at the horizon")
        found = 1 - np.clip(1 - factors.default_probability, 0, 1) ** self.dynamics.default_scale
        if self.ratings:
            own = self.issuer_of(factors)
            found = np.where(self.ratings.grade[own] < 0, found, self.ratings.chances[own, -1])
        return np.clip(found, 1e-30, 1 - 1e-16)

    def _quantile(self, latent: Host) -> Host:
        nu, student = self.dynamics.degrees_of_freedom, self.dynamics.copula == "student"
        return np.asarray(
            scipy.special.stdtr(nu, latent) if student else scipy.special.ndtr(latent)
        )

    def _when(self, factors: RiskFactors, which: Host, quantiles: Host) -> Host:
        """Return the share of the horizon at which some factors default, by their curves' shape."""
        reached = np.log1p(-quantiles) / np.log1p(-self.default_probability(factors)[which])
        exposure = np.maximum.accumulate(np.clip(factors.timing[which], 0, 700), axis=1)
        exposure += 1e-15 * TIMING
        ends = exposure / exposure[:, -1:]
        widths = np.maximum(np.diff(ends, prepend=0), 1e-15)
        return np.asarray(np.clip(1 + (reached[:, None] - ends) / widths, 0, 1).mean(axis=1))

    def default_law(self, factors: RiskFactors) -> tuple[Host, Host]:
        """Return each factor's default threshold c, and the a of its recovery Φ(a - b M).

        The fitted recovery is a mean given default, when M tends to be high. So a is set from the
        mean and variance of M given default, which follow from those of the latent variable's
        normal part Z: E[Z; default] = -E[φ(c s)], and E[Z²; default] = p - c × density(c).
        """
        d, nu = self.dynamics, self.dynamics.degrees_of_freedom
        p = self.default_probability(factors)
        if d.copula == "student":
            c = scipy.special.stdtrit(nu, p)
            tail = (1 + c**2 / nu) ** (-nu / 2) / np.sqrt(2 * np.pi)
            density = scipy.stats.t.pdf(c, nu)
        else:
            c = scipy.special.ndtri(p)
            tail = density = np.exp(-(c**2) / 2) / np.sqrt(2 * np.pi)
        mean = np.sqrt(d.correlation) * tail / p
        variance = np.maximum(1 - d.correlation * c * density / p - mean**2, 0)
        b = d.recovery_sensitivity
        return c, scipy.special.ndtri(factors.recovery) * np.sqrt(1 + b**2 * variance) + b * mean


def _mix(first: Any, second: Any, correlation: float) -> Any:
    return correlation * first + np.sqrt(1 - correlation**2) * second
