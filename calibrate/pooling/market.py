"""One market's pooled spreads: solving its linear model, and what follows from a solution."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxcredit.calibrate.pooling.blocks import Blocks, Whole
from jaxcredit.calibrate.pooling.hierarchy import Design, Evidence, Gaussian
from jaxcredit.calibrate.pooling.spreads import FINE_SHAPES, TENORS
from jaxcredit.calibrate.pooling.strengths import Seen, Strengths, student_weights
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts
from jaxcredit.numerics.either import inverse, renewed, repeated, totals, tracing, xp

COVERAGE, DEVIATIONS = 0.9, 1.95
"""An interval holds that share of quotes. A normal law would need 1.64, and Student's t 2.13."""

_FEWEST_PEERS, _FEW_QUOTES = 3, 500
_STEPS_A_SYSTEM = 5
_FAINT = 1e-12


@dataclass(frozen=True)
class PooledMarket:
    """The quotes of one date and currency. Those that are not `counted` only ask for a curve.

    `sources` are their `noise_sources`, and `evidence` is the number that have a price.
    """

    design: Design
    sources: Host
    counted: Host
    evidence: int

    @functools.cached_property
    def blocks(self) -> Any:
        """The design, on the devices."""
        return Whole(self.design) if tracing() else Blocks(self.design)

    @functools.cached_property
    def issuer(self) -> Host:
        """Each quote's."""
        return np.asarray(self.design.issuer[self.design.curve])

    def by_curve(self, by_quote: Host) -> Host:
        """Add up each curve's quotes."""
        return totals(by_quote, self.design.curve)

    @property
    def small(self) -> bool:
        """Whether the shared terms are so unsure that every step must allow for it."""
        return self.evidence < _FEW_QUOTES

    def learn(self, values: Host, residuals: Host, strengths: Strengths, steps: int) -> "Solution":
        """Solve with the weights of these `residuals`; then correct them and the strengths.

        In a large market the shared terms hardly move, so their system serves several `steps`. A
        small one settles slowly, and is quick to solve, so it takes more.
        """

        def evidence_of(residuals: Host, strengths: Strengths) -> Evidence:
            weights = student_weights(residuals, strengths.noise(self.sources, self.issuer))
            return _evidence(self.design, values * self.counted, weights * self.counted, strengths)

        def correct(
            state: tuple[Host, Strengths, Host], renew: Any
        ) -> tuple[Host, Strengths, Host]:
            residuals, strengths, system = state
            evidence = evidence_of(residuals, strengths)
            system = renewed(renew, lambda: self.blocks.condense(evidence), system)
            seen = Solution(self, strengths, evidence, system).seen
            return seen.residuals, strengths.updated(seen), system

        if steps:
            left = np.arange(steps * (3 if self.small else 1), 0, -1)
            renewals = self.small | (left == left[0]) | (left % _STEPS_A_SYSTEM == 0)
            no_system = np.zeros((len(strengths.names), len(strengths.names) + 1))
            residuals, strengths, _ = repeated(correct, (residuals, strengths, no_system), renewals)
        evidence = evidence_of(residuals, strengths)
        return Solution(self, strengths, evidence, self.blocks.condense(evidence))


class LeftOut(NamedTuple):
    """Each quote's value less that of a fit without it, and the deviation of that difference."""

    gap: Host
    deviation: Host


@dataclass(frozen=True)
class Solution:
    """The posterior of a market's terms. `system` is what `Blocks.condense` gives."""

    market: PooledMarket
    strengths: Strengths
    evidence: Evidence
    system: Host

    @functools.cached_property
    def shared(self) -> Gaussian:
        """The coefficients of the market, the groups and the effects."""
        (mean, variance), (moved, covariance) = self.strengths.of_shared, self._solved(self.system)
        return Gaussian(moved + covariance @ (mean / variance), covariance)

    @property
    def effects(self) -> Host:
        """The slopes on the features."""
        return self.shared.mean[-self.market.design.features.shape[1] :]

    @property
    def noise(self) -> Host:
        """Each quote's variance."""
        return self.strengths.noise(self.market.sources, self.market.issuer)

    @functools.cached_property
    def seen(self) -> Seen:
        """What the strengths are corrected by."""
        market, (values, weights, own, _) = self.market, self.evidence
        fitted, terms = market.blocks.explain(self.evidence, self.shared.mean)
        fitted = self._fitted if market.small else fitted
        first, size = firsts(market.design.issuer), own.shape[1]
        laws = Gaussian(*(a[:, :size] for a in terms)), Gaussian(*(a[first, size:] for a in terms))
        shared = Gaussian(
            self.shared.mean - self.strengths.of_shared.mean, self.shared.covariance.diagonal()
        )
        quotes = (fitted.mean - values) * market.counted, weights * fitted.covariance, weights
        return Seen(*quotes, market.sources, market.issuer, *laws, shared)

    def curves(self, features: Host) -> Gaussian:
        """Return each curve at the tenors, for bonds with these features."""
        return self.market.blocks.curves(self.evidence, self.shared, features)

    def priors(self) -> Gaussian:
        """Return each curve as the other curves' quotes see it, given the effects.

        That is its posterior with its own quotes divided out.
        """
        (mean, covariance), design = self.given_effects, self.market.design
        own = self._targets(self.evidence.values - design.features @ self.effects)
        centres = xp.matvec(self._release, mean - xp.matvec(covariance, own))
        fine = (
            self.strengths.of_issuers[design.issuer, -1, None, None] * FINE_SHAPES @ FINE_SHAPES.T
        )
        wider = self._release @ covariance + fine
        return Gaussian(centres, (wider + wider.mT) / 2)

    def left_out(self, values: Host | None = None) -> LeftOut:
        """Return each quote against the fit that the others give, at these strengths and weights.

        Other `values` may take the place of the quotes'.
        """
        (mean, variance), evidence, blocks = self._fitted, self.evidence, self.market.blocks
        if values is not None:
            evidence = evidence._replace(values=values)
            shared = replace(self, system=blocks.condense(evidence)).shared
            mean = blocks.explain(evidence, shared.mean)[0].mean
        others = 1 - evidence.weights * variance
        with np.errstate(all="ignore"):
            return LeftOut(
                (evidence.values - mean) / others, np.sqrt(variance / others + self.noise)
            )

    def proxy_deviations(self) -> float:
        """Return how many deviations hold `COVERAGE` of the quotes of an issuer that is not seen.

        It is measured on this market, by pricing each quote from the shared terms alone.
        """
        market, counted = self.market, self.market.counted
        if (peers := len(np.unique(market.issuer[counted]))) < _FEWEST_PEERS:
            return 2 * DEVIATIONS
        usual = replace(self.strengths, multiples=np.ones_like(self.strengths.multiples))
        unseen = _evidence(market.design, self.evidence.values, 0.0 * counted, usual)
        mean, variance = market.blocks.quotes(unseen, self.shared)
        deviation = np.sqrt(variance + usual.noise(market.sources, market.issuer))
        misses = (np.abs(unseen.values - mean) / deviation)[counted]
        # As for a new draw from a normal law whose mean and variance come from so few.
        tail = (1 + COVERAGE) / 2
        wider = (
            np.sqrt((peers + 1) / (peers - 1))
            * scipy.special.stdtrit(peers - 1, tail)
            / scipy.special.ndtri(tail)
        )
        return float(wider * np.quantile(misses, COVERAGE))

    def moved_priors(self, moves: Host) -> Host:
        """Return how the centres of `priors` move with the quotes' values, all else being held."""
        covariance, own = self.given_effects.covariance, self._targets(moves)
        return np.asarray(np.matvec(self._release, self._spread(own) - np.matvec(covariance, own)))

    def slopes_of_priors(self, slopes: Host) -> Host:
        """Return the slopes in the quotes' values, given those in the centres: the transpose."""
        covariance, design = self.given_effects.covariance, self.market.design
        pull = np.vecmat(slopes, self._release)
        pull = self._spread(pull) - np.matvec(covariance, pull)
        return np.asarray(self.evidence.weights * np.vecdot(design.tenors, pull[design.curve]))

    def moved_effects(self, moves: Host) -> Host:
        """Return how the `effects` move with the quotes' values."""
        system = self.market.blocks.condense(self.evidence._replace(values=moves))
        return np.asarray(self._solved(system).mean[-len(self.effects) :])

    def slopes_of_effects(self, slopes: Host) -> Host:
        """Return the slopes in the quotes' values, given those in the `effects`: the transpose."""
        pull, evidence = self.shared.covariance[:, -len(slopes) :] @ slopes, self.evidence
        found = self.market.blocks.explain(evidence._replace(values=0 * evidence.values), pull)
        return np.asarray(evidence.weights * found[0].mean)

    @functools.cached_property
    def _fitted(self) -> Gaussian:
        return self.market.blocks.quotes(self.evidence, self.shared)

    def _solved(self, system: Host, held: int = 0) -> Gaussian:
        """Return what a system moves the shared coefficients by; the last few may be `held`."""
        variances = self.strengths.of_shared.covariance
        free = len(variances) - held
        precision = system[:free, :free] + xp.diag(1 / variances[:free])
        covariance = xp.pad(inverse((precision + precision.T) / 2), (0, held))
        return Gaussian(covariance @ system[:, -1], covariance)

    def _targets(self, values: Host) -> Host:
        weighted = self.evidence.weights * values
        return self.market.by_curve(weighted[:, None] * self.market.design.tenors)

    @functools.cached_property
    def given_effects(self) -> Gaussian:
        """Each curve at the tenors, with the effects taken as known."""
        held = np.zeros((len(TENORS), count := len(self.effects)))
        others = self._solved(self.system, held=count).covariance
        shared = Gaussian(self.shared.mean, others)
        return self.market.blocks.curves(self.evidence, shared, held)

    @functools.cached_property
    def _release(self) -> Host:
        """What undoes the pull of a curve's own quotes: (1 - covariance × their precision)⁻¹."""
        tenors, weights = self.market.design.tenors, self.evidence.weights
        own = self.market.by_curve(weights[:, None, None] * tenors[:, :, None] * tenors[:, None])
        return inverse(np.eye(len(TENORS)) - self.given_effects.covariance @ own)

    @functools.cached_property
    def _probed(self) -> Blocks:
        """The market with no effects, and with one more quote at each tenor of each curve."""
        design, curves = self.market.design, np.arange(len(self.market.design.issuer))
        tenors = np.vstack([design.tenors, np.tile(np.eye(len(TENORS)), (len(curves), 1))])
        features = np.zeros((len(tenors), design.features.shape[1]))
        curve = np.append(design.curve, curves.repeat(len(TENORS)))
        return Blocks(design._replace(tenors=tenors, features=features, curve=curve))

    def _spread(self, pulls: Host) -> Host:
        """Return the joint covariance of all the curves times a vector.

        It is their response to quotes of almost no weight, and of values large enough to pull so.
        """
        values = np.append(0 * self.evidence.values, pulls / _FAINT)
        weights = np.append(self.evidence.weights, np.full(pulls.size, _FAINT))
        evidence = self.evidence._replace(values=values, weights=weights)
        shared = self._solved(self._probed.condense(evidence))
        means = self._probed.explain(evidence, shared.mean)[0].mean
        return np.asarray(means[-pulls.size :].reshape(pulls.shape))


def _evidence(design: Design, values: Host, weights: Host, strengths: Strengths) -> Evidence:
    own = xp.tile(strengths.of_curve, (len(design.issuer), 1))
    return Evidence(values, weights, own, strengths.of_issuers)
