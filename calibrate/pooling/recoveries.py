"""Recoveries in a pool: near their seniority's, alike within an issuer, and in order of rank."""

from typing import NamedTuple

import numpy as np

from jaxcredit.calibrate.pooling.hierarchy import Gaussian
from jaxcredit.calibrate.recovery_rules import MAX_RECOVERY, RecoveryRule, RecoverySource
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.either import totals, xp

# How far an issuer's recoveries lie from their seniorities', together and each on its own.
_ISSUER_DEVIATION, _OWN_DEVIATION = 0.13, 0.07
# Shares of the recovery at which the median bond would be worth its price in default.
_CAP_SHARE, _DISTRESSED_SHARE = 0.95, 0.8


class Recoveries(NamedTuple):
    """By curve: the recovery that is expected of it, its source, its issuer, and its rank or -1."""

    usual: Host
    source: Host
    issuer: Host
    rank: Host

    @classmethod
    def of(
        cls, rule: RecoveryRule, spread: Host, ceiling: Host, told: Host, issuer: Host, rank: Host
    ) -> "Recoveries":
        """Follow the rule, given each curve's median spread and `Fits.ceiling`.

        If one of an issuer's curves is to imply its recovery, all do, where prices have `told` it.
        """
        wanted = (totals(spread > rule.imply_beyond, issuer) > 0)[issuer]
        wanted = wanted & (rule.imply_beyond < np.inf)
        most = xp.where(wanted & told, _DISTRESSED_SHARE, _CAP_SHARE) * ceiling
        capped = (rule.assumed | wanted) & (most < rule.recovery)
        sources = {
            RecoverySource.IMPLIED: wanted & told,
            RecoverySource.CAPPED: capped,
            RecoverySource.UNIDENTIFIED: wanted & rule.assumed,
            RecoverySource.SENIORITY: rule.assumed & (rank >= 0),
            RecoverySource.ASSUMED: rule.assumed,
        }
        source = xp.select(
            [*sources.values()], [s.value for s in sources], RecoverySource.GIVEN.value
        )
        return cls(
            xp.where(capped, _DISTRESSED_SHARE * ceiling, rule.recovery), source, issuer, rank
        )

    @property
    def implied(self) -> Host:
        """Which are fitted."""
        return self.source == RecoverySource.IMPLIED.value

    @property
    def first_prior(self) -> Gaussian:
        """The law of each, before any is fitted."""
        return Gaussian(self.usual, 0 * self.usual + _ISSUER_DEVIATION**2 + _OWN_DEVIATION**2)

    @property
    def bounds(self) -> Host:
        """The lowest and highest value of each."""
        return xp.where(self.implied[:, None], np.array([0, MAX_RECOVERY]), self.usual[:, None])

    def next_prior(self, prior: Gaussian, fitted: Gaussian) -> Gaussian:
        """Return the law of each, given what the prices of its issuer's other curves have said."""
        told = self.implied & (fitted.covariance > 0) & (fitted.covariance < prior.covariance)
        told = told & xp.isfinite(fitted.mean)
        mean, variance = (xp.where(told, *pair) for pair in zip(fitted, prior, strict=True))
        precision = 1 / variance - 1 / prior.covariance
        target = (mean - self.usual) / variance - (prior.mean - self.usual) / prior.covariance
        messages = xp.stack([precision, target]) / (1 + precision * _OWN_DEVIATION**2)
        others, pull = (totals(m, self.issuer)[self.issuer] - m for m in messages)
        variance = 1 / (others + _ISSUER_DEVIATION**-2)
        return Gaussian(self.usual + variance * pull, variance + _OWN_DEVIATION**2)

    def ordered_bounds(self, fitted: Gaussian) -> Host:
        """Return bounds within which no senior claim recovers less than a junior one.

        Each two ranks of an issuer are parted between the lowest recovery above and the highest
        below. If those are out of order, the surer one moves less, and a given one not at all.
        """
        given, means = self.source == RecoverySource.GIVEN.value, fitted.mean
        variance = xp.where(self.implied, fitted.covariance, self.first_prior.covariance)
        precision = 1 / xp.fmax(variance, 1e-12)
        line, (lowest, highest) = np.ones(len(means)), np.outer([0.0, 1.0], np.ones(len(means)))
        for rank in range(self.rank.max()):
            senior, junior = (self.rank >= 0) & (self.rank <= rank), self.rank > rank
            pair = xp.stack([self._least(means, senior), self._least(-means, junior)])
            weights = xp.where(xp.less(*means[pair]), precision[pair], 1)
            cap, floor = self._least(means, senior & given), self._least(-means, junior & given)
            ends = xp.where(floor < 0, 0, means[floor]), xp.where(cap < 0, 1, means[cap])
            parted = (pair >= 0).all(axis=0)
            line = xp.where(
                parted, xp.fmin(line, xp.average(means[pair], 0, weights).clip(*ends)), line
            )
            lowest = xp.where(parted & senior, xp.fmax(lowest, line), lowest)
            highest = xp.where(parted & junior, xp.fmin(highest, line), highest)
        ordered = self.bounds.clip(lowest[:, None], highest[:, None])
        return xp.where(given[:, None], self.bounds, ordered)

    def _least(self, values: Host, among: Host) -> Host:
        """Return, for each curve, which of some of its issuer's has the least value, or -1."""
        order = xp.lexsort((-np.arange(len(values)), values, ~among, self.issuer))
        counts = np.bincount(self.issuer)
        least = order[np.cumsum(counts) - counts]
        return xp.where(xp.asarray(among)[least], least, -1)[self.issuer]
