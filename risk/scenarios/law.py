"""The law of simulated scenarios, as pure functions from their numbers to shifts.

Rates, spreads, defaults and recoveries are joined by one credit factor M. Scenarios lie along the
last axis of every draw, so that a processor works on several at once.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxcredit.issuer_market import Shift
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import fusion_barrier
from jaxcredit.risk.scenarios.copula import Copula, Odds, mixed, share_of_life
from jaxcredit.risk.scenarios.draws import Seed, normal_pairs, streams

TENORS = np.array(STANDARD_TENORS)
COMMON = [*(f"rate {tenor:g}" for tenor in TENORS), "credit factor", "scale"]
"""The normals that all issuers share."""


class Normals(NamedTuple):
    """Independent standard normals: the `COMMON` ones, and two for each name."""

    common: Float[Any, "common scenarios"]
    spreads: Float[Any, "names scenarios"]
    defaults: Float[Any, "names scenarios"]


class Streams(NamedTuple):
    """The generators of some `Normals`."""

    common: UInt32[Any, "common 2"]
    names: UInt32[Any, "names 2"]

    @classmethod
    def of(cls, issuers: Any, prefix: str = "") -> "Streams":
        """Return those of some issuers. Another `prefix` gives independent ones."""
        own = [f"issuer {name}" for name in issuers]
        return cls(*(streams(prefix + name for name in names) for names in (COMMON, own)))

    def normals(self, seed: Seed, numbers: Int[Array, " scenarios"]) -> Normals:
        """Return the draws of some scenarios."""
        common = normal_pairs(seed, self.common, numbers)[0]
        return Normals(common, *normal_pairs(seed, self.names, numbers))


class Migration(NamedTuple):
    """By name: the default variable under which it ends in each grade but the best, or worse.

    `scales` and `shifts` are what each grade, and last a default, does to its hazard.
    """

    thresholds: Float[Any, "names grades"]
    scales: Float[Any, "names outcomes"]
    shifts: Float[Any, "names outcomes"]


class Names(NamedTuple):
    """Some risk factors, as a simulation sees them.

    Attributes:
        spread_vols: the deviation of each log hazard over the horizon.
        to_nodes: from moves at `TENORS` to those at its rates' nodes; one row if all share it.
        life: the share of the horizon for which it lives; None if no time passes.
        centres: under importance sampling, the means of the normals, which scenarios take in turn.
        volatility_beta: that of `Dynamics`, if the names have options on them.
        expiry: if those end early, the share of the horizon until then, and the streams of the way.
    """

    streams: Streams
    spread_vols: Float[Any, " names"]
    to_nodes: Float[Any, "#names nodes tenors"]
    risky: Bool[Any, " names"]
    odds: Odds
    life: Float[Any, " names"] | None
    migration: Migration | None
    centres: Normals | None
    volatility_beta: Float[Any, ""] | None
    expiry: tuple[Float[Any, ""], Streams] | None


class Law(NamedTuple):
    """What all names share. Deviations are over the horizon.

    Attributes:
        rate_loadings: of the zero rates at `TENORS` on their normals.
        level_loadings: those of their level, which has a deviation of 1.
        spread_vol: that of a typical issuer's log hazard.
    """

    seed: Seed
    rate_loadings: Float[Any, "tenors tenors"]
    level_loadings: Float[Any, " tenors"]
    rate_spread_correlation: Float[Any, ""]
    spread_correlation: Float[Any, ""]
    spread_vol: Float[Any, ""]
    copula: Copula

    def credit_factor(self, common: Float[Any, "common scenarios"]) -> Float[Any, " scenarios"]:
        """Return M, which is high in a bad year."""
        level = self.level_loadings @ common[: len(TENORS)]
        return mixed(level, common[len(TENORS)], self.rate_spread_correlation)

    def market(
        self, normals: Normals, spread_vols: Float[Any, " names"]
    ) -> tuple[Float[Any, "tenors scenarios"], Float[Any, "names scenarios"]]:
        """Return the moves of the zero rates and of each log hazard. They are linear."""
        credit = self.credit_factor(normals.common)
        spreads = mixed(credit[None], normals.spreads, self.spread_correlation**0.5)
        return self.rate_loadings @ normals.common[: len(TENORS)], spread_vols[:, None] * spreads


def market_shift(names: Names, rates: Array, log_hazards: Array) -> Shift:
    """Return the moves of `Law.market` as a shift, by name and then by scenario."""
    by_node = jnp.einsum("ts,unt->usn", rates, names.to_nodes)
    return Shift(by_node, relative_hazard=jnp.exp(log_hazards) - 1)


def drawn(law: Law, names: Names, numbers: Int[Array, " scenarios"]) -> Shift:
    """Return some scenarios, by name and then by scenario. Each hazard moves in parallel."""
    normals, share = _normals(law.seed, names.streams, names.centres, numbers), 1.0
    if names.expiry is not None:
        # The past of a Brownian motion, given its present, has the law of one that ends there.
        share, on_the_way = names.expiry
        pairs = zip(normals, on_the_way.normals(law.seed, numbers), strict=True)
        normals = Normals(*(mixed(end, path, share**0.5) for end, path in pairs))
    normals = fusion_barrier(normals)
    spread_vols, credit = share**0.5 * names.spread_vols, law.credit_factor(normals.common)
    rates, log_hazards = law.market(normals, spread_vols)
    shift = market_shift(names, share**0.5 * rates, log_hazards - spread_vols[:, None] ** 2 / 2)
    if names.volatility_beta is not None:
        in_common = law.spread_vol * (share * law.spread_correlation) ** 0.5 * credit
        growth = jnp.expm1(names.volatility_beta * in_common)
        shift = shift._replace(relative_volatility=jnp.broadcast_to(growth, log_hazards.shape))

    copula = law.copula
    variables = copula.latent(credit, normals.defaults) / copula.scale(normals.common[-1])[None]
    variables = fusion_barrier(variables)
    shift = shift._replace(
        default=names.risky[:, None] & (variables < names.odds.threshold[:, None]),
        recovery_surprise=jax.vmap(copula.recovery_surprise, (0, None))(names.odds, credit),
    )
    if names.life is not None:
        when = names.life[:, None] * jax.vmap(share_of_life)(names.odds, variables)
        shift = shift._replace(default_time=when)
    return shift if names.migration is None else _migrated(shift, names.migration, variables)


def likelihood_ratios(
    seed: Seed,
    generators: Streams,
    centres: Normals,
    shares: Float[Array, " centres"],
    numbers: Int[Array, " scenarios"],
) -> Float[Array, " scenarios"]:
    """Return each scenario's density under the law, over that under a mixture of some `centres`."""
    normals, means = jnp.vstack(_normals(seed, generators, centres, numbers)), jnp.vstack(centres)
    logs = means.T @ normals - jnp.sum(means**2, axis=0)[:, None] / 2
    return jnp.exp(-jax.scipy.special.logsumexp(logs, axis=0, b=shares[:, None]))


def _normals(
    seed: Seed, generators: Streams, centres: Normals | None, numbers: Int[Array, " scenarios"]
) -> Normals:
    normals = generators.normals(seed, numbers)
    if centres is None:
        return normals
    turn = numbers % centres.common.shape[1]
    return Normals(*(own + means[:, turn] for own, means in zip(normals, centres, strict=True)))


def _migrated(
    shift: Shift, migration: Migration, variables: Float[Array, "names scenarios"]
) -> Shift:
    """Take each hazard to the spread of its new grade, and then make the market's move."""
    grades = jnp.sum(variables[:, None] < migration.thresholds[:, :, None], axis=1)
    scales, shifts = (jnp.take_along_axis(table, grades, axis=1) for table in migration[1:])
    growth = 1 + shift.relative_hazard
    return shift._replace(relative_hazard=growth * scales - 1, hazard=growth * shifts)
