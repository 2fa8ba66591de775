"""A simulation of some issuers: its assumptions, turned into the arrays of its `Law`."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxcredit.dynamics import Dynamics, tenor_correlation
from jaxcredit.engine import devices
from jaxcredit.engine.stages import staged
from jaxcredit.errors import InputError, some
from jaxcredit.numerics.arrays import Host, namespace
from jaxcredit.numerics.batched import take
from jaxcredit.risk.scenarios.copula import MOST_EXPOSURE, Copula, Odds, student
from jaxcredit.risk.scenarios.draws import Seed
from jaxcredit.risk.scenarios.factors import RiskFactors
from jaxcredit.risk.scenarios.law import (
    COMMON,
    TENORS,
    Law,
    Migration,
    Names,
    Normals,
    Streams,
    likelihood_ratios,
)
from jaxcredit.risk.scenarios.migration import Ratings

_RATE_CORRELATION = tenor_correlation(TENORS)
_RATIOS_AT_ONCE = 512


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
        centres: under importance sampling, the means of the draws, with a column for each.
    """

    dynamics: Dynamics
    horizon: float
    count: int
    seed: Seed
    issuers: Host
    shape: Shape = Shape()  # noqa: RUF009
    ratings: Ratings | None = None
    timed: bool = False
    centres: Normals | None = None

    @classmethod
    def of(
        cls, groups: Sequence[RiskFactors], dynamics: Dynamics, years: float, count: int, seed: Seed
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

    def issuer_of(self, factors: RiskFactors) -> Int[Host, " factors"]:
        """Return each factor's place among the issuers."""
        return np.searchsorted(self.issuers, factors.issuers.astype(str))

    @functools.cached_property
    def law(self) -> Law:
        """What all issuers share."""
        assumed, correlation = self.dynamics, self.shape.correlation
        loadings = np.linalg.cholesky(correlation)
        rate_vols = assumed.rate_vol_bp / 1e4 * np.sqrt(self.horizon) * self.shape.rates
        tails = student(assumed.degrees_of_freedom) if assumed.copula == "student" else None
        copula = np.float64(assumed.correlation), np.float64(assumed.recovery_sensitivity)
        return Law(
            seed=self.seed,
            rate_loadings=rate_vols[:, None] * loadings,
            level_loadings=loadings.sum(axis=0) / np.sqrt(correlation.sum()),
            rate_spread_correlation=np.float64(assumed.rate_spread_correlation),
            spread_correlation=np.float64(assumed.spread_correlation),
            spread_vol=assumed.spread_vol * np.sqrt(self.horizon),
            copula=Copula(*copula, tails),
        )

    @property
    def spread_vols(self) -> Float[Host, " issuers"]:
        """The deviation of each issuer's log hazard over the horizon."""
        return np.broadcast_to(self.law.spread_vol * self.shape.spreads, self.issuers.shape)

    def normals(self, point: Float[Host, "draws *points"]) -> Normals:
        """Return the normals that are listed in order: the common ones, then each issuer's two."""
        columns = point.reshape(len(point), -1)
        return Normals(*np.split(columns, [len(COMMON), len(COMMON) + len(self.issuers)]))

    def point(self, normals: Normals, issuers: Int[Host, " names"]) -> Float[Host, " draws"]:
        """Return one scenario's normals as a list. Those of one issuer's names are added up."""
        common, *own = (np.ravel(part) for part in jax.device_get(normals))
        return np.hstack([common, *(np.bincount(issuers, part, len(self.issuers)) for part in own)])

    @property
    def origin(self) -> Float[Host, " draws"]:
        """The point at which every normal is zero."""
        return np.zeros(len(COMMON) + 2 * len(self.issuers))

    def names_of(self, factors: RiskFactors, chosen: Int[Host, " names"]) -> Names:
        """Return some of a group's factors, ready to be drawn for."""
        issuers, life = self.issuer_of(factors)[chosen], factors.life[chosen]
        until = life if factors.moving < 1 else np.ones(len(chosen))
        by_name = (
            self._exposure(factors, chosen),
            life,
            (factors.recovery - factors.cut)[chosen],
            until,
        )
        or_worse = None if self.ratings is None else self.ratings.or_worse(issuers)
        times = take(factors.rate_times, chosen)
        odds, to_nodes, thresholds = staged(_prepared, self.law.copula, by_name, times, or_worse)
        migration = expiry = None
        if self.ratings and thresholds is not None:
            outcomes = self.ratings.outcomes(factors, self.issuer_of(factors))
            migration = Migration(thresholds, *(table[:, chosen].T for table in outcomes))
        if factors.moving < 1:
            expiry = np.float64(factors.moving), Streams.of(self.issuers[issuers], "path of ")
        return Names(
            streams=Streams.of(self.issuers[issuers]),
            spread_vols=self.spread_vols[issuers],
            to_nodes=to_nodes,
            risky=factors.risky[chosen],
            odds=odds,
            life=life if self.timed else None,
            migration=migration,
            centres=self.centres and for_issuers(self.centres, issuers),
            volatility_beta=np.float64(self.dynamics.implied_vol_beta)
            if factors.has_options
            else None,
            expiry=expiry,
        )

    def likelihood_ratios(self) -> Float[Host, " scenarios"] | None:
        """Return each scenario's density under the law, over that which it was drawn from."""
        if self.centres is None:
            return None
        turns, at_once = self.centres.common.shape[1], _RATIOS_AT_ONCE * devices.chunk_scale()
        shares = np.bincount(np.arange(self.count) % turns, minlength=turns) / self.count
        given = self.seed, Streams.of(self.issuers), self.centres, shares
        batches = np.arange(-(-self.count // at_once) * at_once).reshape(-1, at_once)

        def ratios(numbers: Host) -> Host:
            return np.asarray(staged(likelihood_ratios, *given, numbers, repeats=len(batches)))

        return np.concatenate(devices.in_parallel(ratios, list(batches)))[: self.count]

    def _exposure(self, factors: RiskFactors, chosen: Host) -> Float[Any, "names timing"]:
        """Return -log survival on the way: by its rating's rates, or else by its scaled curve."""
        timing = factors.timing[chosen]
        if namespace(timing) is np and (unknown := np.isnan(timing[:, -1])).any():
            names = some(list(dict.fromkeys(factors.issuers[chosen[unknown]].tolist())))
            raise InputError(f"the model of {names} gives no default probability at the horizon")
        exposure = self.dynamics.default_scale * timing.clip(max=MOST_EXPOSURE)
        if self.ratings is None:
            return exposure
        issuers = self.issuer_of(factors)[chosen]
        rated = self.ratings.grade[issuers, None] >= 0
        return np.where(rated, self.ratings.timing[issuers], exposure)


def for_issuers(normals: Normals, issuers: Int[Host, " names"]) -> Normals:
    """Return the normals of some of the issuers."""
    return Normals(normals.common, normals.spreads[issuers], normals.defaults[issuers])


def _prepared(
    copula: Copula,
    by_name: tuple[Array, ...],
    rate_times: Float[Array, "#names nodes"],
    or_worse: Float[Array, "names grades"] | None,
) -> tuple[Odds, Array, Array | None]:
    """Return each name's odds, its `to_nodes`, and the thresholds of its grades."""
    to_nodes = jax.vmap(jnp.interp, (None, None, 0), -1)(rate_times, TENORS, jnp.eye(len(TENORS)))
    thresholds = None if or_worse is None else copula.threshold(or_worse)
    return jax.vmap(copula.odds)(*by_name), to_nodes, thresholds
