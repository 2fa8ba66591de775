"""The variances of a pool's terms and of its noise, estimated from its quotes.

Each is moved towards the maximum of the marginal likelihood by MacKay's rule: the sum of its
coefficients' squares, over the number of them that the data determine. Its starting value counts as
one more observation, which decides it only in a file too small to tell.

Each issuer has its own multiples of the variances of its level, its shape and its noise. They make
the tails Student's t, so an issuer that is unlike its peers leaves them, and stops pulling on them.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float

from jaxcredit.calibrate.objective import FREEDOM
from jaxcredit.calibrate.pooling.hierarchy import CURVE, GROUP, ISSUER, MARKET, Gaussian
from jaxcredit.defaults import SPREAD_UNIT
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.either import totals, xp

_STARTS = {
    **{"market level": 10.0, "market slope": 0.2, "market shape": 0.2},
    **{"issuer level": 0.3, "unrated level": 0.3, "issuer tilt": 0.1, "issuer shape": 0.1},
    **{"curve level": 0.1, "curve shape": 0.03, "rating trend level": 0.5, "maturity effect": 0.02},
    **{"level": 0.15, "shape": 0.05, "effect": 0.03},
}
"""Standard deviations, by a variance's name or else by its last word."""

_MEANS = {"loss given default level": 1.0}
"""An issuer's seniorities default together, so their spreads should follow their losses."""

# Any more would let the effect of maturity stand in for the market's curve.
_MOST = {"maturity effect": 0.03}
NOISES = {"price": 0.05, "yield": 3e-4, "spread": 0.03, "wide price": 0.05, "premium": 0.005}
"""The parts of `noise_sources`, with their starting deviations."""

_FIRST_NOISES = np.array([*NOISES.values()]) ** 2
_LEAST_NOISE, _WIDEST = 1e-3, 0.2
_LEVEL, _SHAPE, _NOISE = range(3)
_FREEDOMS = np.array([4.0, 6.0, 10.0])


def _names(term: dict[str, Host]) -> list[str]:
    return [name for name, shapes in term.items() for _ in shapes.T]


_OWN, _ISSUERS = _names(CURVE), _names(ISSUER)
_MULTIPLE = np.array([_SHAPE if "shape" in name else _LEVEL for name in _ISSUERS])


def shared_names(groups: list[str], effects: list[str]) -> list[str]:
    """Return the name of each shared coefficient's variance, given those of groups and effects."""
    return [*_names(MARKET), *(f"{g} {name}" for g in groups for name in _names(GROUP)), *effects]


def noise_sources(spreads: Host, points: Host, premium: Host, half_spreads: Host) -> Host:
    """Return the variance, on the pool's scale, from a unit of each of `NOISES`, then from bid-ask.

    They are errors in price; in yield; in proportion to the spread; in price, growing with spread
    and duration; and in proportion to the spread times the `premium`, the feature of a bond far
    from par. `points` is the fall in price for each unit of spread.
    """
    wide = (xp.minimum(spreads, _WIDEST) / SPREAD_UNIT) ** 2 / (100 * points)
    parts = points**-2.0, 1 + 0 * points, spreads**2, wide, (premium * spreads) ** 2
    variances = xp.stack([*parts, (half_spreads / points) ** 2], axis=-1)
    return variances / (spreads**2 + SPREAD_UNIT**2)[..., None]


class Seen(NamedTuple):
    """A solved model.

    Attributes:
        residuals, leverage, weights, sources, issuer: by quote.
        own, issuers, shared: the coefficients' moves from their priors' means, and their variances.
    """

    residuals: Host
    leverage: Host
    weights: Host
    sources: Host
    issuer: Host
    own: Gaussian
    issuers: Gaussian
    shared: Gaussian


class Strengths(eqx.Module):
    """The variances of the `terms`, those of the `NOISES`, and each issuer's three `multiples`.

    `names` are those of the shared coefficients' variances. An `unrated` issuer among rated ones
    has one more term, for all that its rating would have said.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    variances: Float[Any, " terms"]
    noises: Float[Any, " noises"]
    multiples: Float[Any, "issuers 3"]
    unrated: Bool[Any, " issuers"]

    @classmethod
    def start(cls, names: list[str], distance: Host, unrated: Host) -> Self:
        """Return the first guess, for issuers whose spreads are this far from the market's."""
        variances = np.array([_start(name) for name in _terms(tuple(names))])
        # An issuer that began among its peers could see its quotes set aside as outliers.
        apart = 1 + distance**2 / _start("issuer level") / _FREEDOMS[_LEVEL]
        multiples = xp.column_stack([apart, apart, xp.ones_like(apart)])
        return cls(tuple(names), variances, _FIRST_NOISES, multiples, unrated)

    @property
    def terms(self) -> list[str]:
        """The name of each of the `variances`."""
        return _terms(self.names)

    @property
    def of_shared(self) -> Gaussian:
        """The mean and the variance of each shared coefficient."""
        means = np.array([_MEANS.get(name, 0) for name in self.names])
        return Gaussian(means, self._of(self.names))

    @property
    def of_curve(self) -> Host:
        """The variance of each coefficient of any curve."""
        return self._of(_OWN)

    @property
    def of_issuers(self) -> Host:
        """The variance of each coefficient, by issuer."""
        used = xp.where(self.unrated[:, None] | (np.array(_ISSUERS) != "unrated level"), 1, 1e-9)
        return used * self._of(_ISSUERS) * self.multiples[:, _MULTIPLE]

    @property
    def estimated(self) -> dict[str, float]:
        """The variances of the terms that this market has."""
        idle = ("empty", "market level", *["unrated"] * (not self.unrated.any()))
        pairs = zip(self.terms, self.variances.tolist(), strict=True)
        return {name: variance for name, variance in pairs if not name.startswith(idle)}

    def noise(self, sources: Host, issuer: Host) -> Host:
        """Return the variance of quotes that have these `noise_sources`."""
        usual = sources @ xp.append(self.noises, 1)
        return usual * self.multiples[issuer, _NOISE] + _LEAST_NOISE**2

    def updated(self, seen: Seen) -> Self:
        """Take one step of every estimate."""
        priors = self.of_curve, self.of_issuers, self.of_shared.covariance
        own, issuers, shared = (
            xp.stack([law.mean**2 / prior, 1 - law.covariance / prior])
            for law, prior in zip(seen[-3:], priors, strict=True)
        )
        by_coefficient = xp.hstack([own.sum(axis=1), issuers.sum(axis=1), shared])
        by_term = totals(by_coefficient.T, self._places([*_OWN, *_ISSUERS, *self.names])).T
        variances = _step(self.variances, np.array([*map(_start, self.terms)]), 1, *by_term)
        most = np.array([_MOST.get(name, np.inf) for name in self.terms]) ** 2

        quotes = xp.stack([seen.weights * seen.residuals**2, (seen.weights > 0) - seen.leverage])
        shares = seen.sources * xp.append(self.noises, 1)
        shares = shares[:, :-1] / shares.sum(axis=1, keepdims=True)
        noises = _step(self.noises, _FIRST_NOISES, 1, *quotes @ shares)

        by_issuer = totals(quotes.T, seen.issuer, len(self.multiples)).T
        sums = xp.dstack([issuers @ np.eye(_NOISE)[_MULTIPLE], by_issuer])
        multiples = _step(self.multiples, 1, _FREEDOMS, *sums)
        variances = xp.minimum(variances, most)
        return replace(self, variances=variances, noises=noises, multiples=multiples)

    def _of(self, names: Sequence[str]) -> Host:
        return self.variances[self._places(names)]

    def _places(self, names: Sequence[str]) -> Host:
        return np.array(list(map(self.terms.index, names)))


@functools.cache
def _terms(shared: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys([*shared, *_ISSUERS, *_OWN]))


def student_weights(residuals: Host, noise: Host) -> Host:
    """Return the precisions at which least squares agrees with the loss of Student's t."""
    return (FREEDOM + 1) / (FREEDOM * noise + residuals**2)


def _start(name: str) -> float:
    return _STARTS[name if name in _STARTS else name.rpartition(" ")[2]] ** 2


def _step(now: Any, start: Any, trust: Any, squares: Any, determined: Any) -> Any:
    """Apply MacKay's rule. `squares` are in units of the variance as it is `now`."""
    return (now * squares + trust * start) / (xp.maximum(determined, 0) + trust)
