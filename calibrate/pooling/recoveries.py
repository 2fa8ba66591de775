"""Recoveries in a pool: near their seniority's, alike within an issuer, and in the order of rank."""

from typing import NamedTuple

import numpy as np

from jaxcredit.calibrate.pooling.hierarchy import Gaussian
from jaxcredit.calibrate.recovery_rules import MAX_RECOVERY, RecoveryRule, RecoverySource
from jaxcredit.numerics.arrays import Host

# How far an issuer's recoveries lie from their seniorities', together and each on its own.
_ISSUER_DEVIATION, _OWN_DEVIATION = 0.13, 0.07
# Shares of the recovery at which the median bond would be worth its price in default.
_CAP_SHARE, _DISTRESSED_SHARE = 0.95, 0.7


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
        wanted = (np.bincount(issuer, spread > rule.imply_beyond) > 0)[issuer]
        wanted &= rule.imply_beyond < np.inf
        most = np.where(wanted & told, _DISTRESSED_SHARE, _CAP_SHARE) * ceiling
        capped = (rule.assumed | wanted) & (most < rule.recovery)
        sources = {
            RecoverySource.IMPLIED: wanted & told,
            RecoverySource.CAPPED: capped,
            RecoverySource.UNIDENTIFIED: wanted & rule.assumed,
            RecoverySource.SENIORITY: rule.assumed & (rank >= 0),
            RecoverySource.ASSUMED: rule.assumed,
        }
        source = np.select([*sources.values()], [*sources], RecoverySource.GIVEN)
        return cls(
            np.where(capped, _DISTRESSED_SHARE * ceiling, rule.recovery), source, issuer, rank
        )

    @property
    def implied(self) -> Host:
        """Which are fitted."""
        return np.asarray(self.source == RecoverySource.IMPLIED)

    @property
    def first_prior(self) -> Gaussian:
        """The law of each, before any is fitted."""
        return Gaussian(self.usual, 0 * self.usual + _ISSUER_DEVIATION**2 + _OWN_DEVIATION**2)

    @property
    def bounds(self) -> Host:
        """The lowest and highest value of each."""
        return np.where(self.implied[:, None], [0, MAX_RECOVERY], self.usual[:, None])

    def next_prior(self, prior: Gaussian, fitted: Gaussian) -> Gaussian:
        """Return the law of each, given what the prices of its issuer's other curves have said."""
        with np.errstate(all="ignore"):
            precision = 1 / fitted.covariance - 1 / prior.covariance
            target = (fitted.mean - self.usual) / fitted.covariance
            target -= (prior.mean - self.usual) / prior.covariance
            messages = np.array([precision, target]) / (1 + precision * _OWN_DEVIATION**2)
        messages = np.where(self.implied & (precision > 0) & np.isfinite(target), messages, 0)
        others, pull = (np.bincount(self.issuer, m)[self.issuer] - m for m in messages)
        variance = 1 / (others + _ISSUER_DEVIATION**-2)
        return Gaussian(self.usual + variance * pull, variance + _OWN_DEVIATION**2)

    def ordered_bounds(self, fitted: Gaussian) -> Host:
        """Return bounds within which no senior claim recovers less than a junior one.

        Each two ranks of an issuer are parted between the lowest recovery above and the highest
        below. If those are out of order, the surer one moves less, and a given one not at all.
        """
        given, bounds = self.source == RecoverySource.GIVEN, self.bounds
        variance = np.where(self.implied, fitted.covariance, self.first_prior.covariance)
        precision, limit = 1 / np.fmax(variance, 1e-12), np.ones(self.issuer.max() + 1)
        moved = np.tile([0.0, 1.0], (len(bounds), 1))
        for rank in range(self.rank.max()):
            senior, junior = (self.rank >= 0) & (self.rank <= rank), self.rank > rank
            above, below = self._least(fitted.mean, senior), self._least(-fitted.mean, junior)
            parted, pair = (above >= 0) & (below >= 0), np.array([above, below])
            means, fixed = fitted.mean[pair], given[pair]
            weights = np.where(fixed.any(axis=0), fixed, precision[pair])
            between = np.average(means, 0, np.where(means[0] < means[1], weights, 1))
            limit = np.where(parted, np.fmin(limit, between), limit)
            mine, line = parted[self.issuer], limit[self.issuer]
            moved[:, 0] = np.where(mine & senior, np.fmax(moved[:, 0], line), moved[:, 0])
            moved[:, 1] = np.where(mine & junior, np.fmin(moved[:, 1], line), moved[:, 1])
        return np.where(given[:, None], bounds, bounds.clip(moved[:, :1], moved[:, 1:]))

    def _least(self, values: Host, among: Host) -> Host:
        """Return, for each issuer, which of some curves has the least value, or -1."""
        least, rows = np.full(self.issuer.max() + 1, -1), np.flatnonzero(among)
        rows = rows[np.argsort(-values[rows], kind="stable")]
        least[self.issuer[rows]] = rows
        return least
