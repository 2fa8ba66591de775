"""A market's spreads as a linear mixed model, solved a block of whole issuers at a time.

On the scale of `spreads`, a quote is

    market + groups + issuer + own curve, all at its maturity, + effects + noise.

The groups are its sector, rating, seniority and so on. Each term is a few shapes, whose
coefficients have Gaussian priors. Those of a curve, and then those of an issuer, are eliminated
within their block. What is left, the Schur complement, is a small system in the shared
coefficients, and is a sum over the blocks. So the work is linear in the quotes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.calibrate.pooling.spreads import BENDS, BROAD_SHAPES, LEVEL, SHAPES, SLOPE, TILT
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.linear import solve

CURVE = {"curve level": LEVEL, "curve shape": BENDS}
ISSUER = {
    "issuer level": LEVEL,
    "unrated level": LEVEL,
    "issuer tilt": TILT,
    "issuer shape": BROAD_SHAPES,
}
MARKET = {"market level": LEVEL, "market slope": SLOPE, "market shape": SHAPES}
GROUP = {"level": LEVEL, "shape": BENDS}
"""The shapes of each term, by the name of their variance."""

_CURVE, _ISSUER, _MARKET, _GROUP = (
    np.hstack([*t.values()]) for t in (CURVE, ISSUER, MARKET, GROUP)
)


class Design(NamedTuple):
    """What a block's quotes are. Padding has no weight.

    Attributes:
        tenors, features, curve: by quote; its `tenor_weights`, its effects' features, its curve.
        groups, issuer: by curve; its loading on each group, and its issuer.
    """

    tenors: Any
    features: Any
    curve: Any
    groups: Any
    issuer: Any


class Evidence(NamedTuple):
    """Each quote's value and precision; and by curve and issuer, their coefficients' variances."""

    values: Any
    weights: Any
    curve_variances: Any
    issuer_variances: Any


class Gaussian(NamedTuple):
    """A mean with its covariance, or with only the variances."""

    mean: Any
    covariance: Any


class _Eliminated(NamedTuple):
    """Some coefficients' covariance, and their regression on all that follow and on the values."""

    covariance: Array
    gain: Array


def condense(design: Design, evidence: Evidence) -> Array:
    """Return a block's share of the precision of the shared coefficients, then of its target."""
    return _eliminate(_quote_columns(design), design, evidence)[1]


def explain(design: Design, evidence: Evidence, shared: Array) -> tuple[Gaussian, Gaussian]:
    """Return the means and variances of the quotes and of the terms, given the `shared` ones.

    The second has a row for each curve: its own coefficients, and then its issuer's. Taking the
    shared terms as known changes no mean, and makes this several times as quick.
    """
    columns, common = jnp.split(_quote_columns(design), [_CURVE.shape[1] + _ISSUER.shape[1]], 1)
    known, none = common @ shared, Gaussian(jnp.zeros(0), jnp.zeros((0, 0)))
    levels = _eliminate(columns, design, evidence._replace(values=evidence.values - known))[0]
    units = jnp.tile(jnp.eye(columns.shape[1]), (len(design.issuer), 1, 1))
    mean, covariance = _posterior(columns[:, None], design.curve, design, levels, none)
    terms = _posterior(units, jnp.arange(len(units)), design, levels, none)
    variances = jnp.diagonal(terms.covariance, axis1=1, axis2=2)
    return Gaussian(known + mean[:, 0], covariance[:, 0, 0]), Gaussian(terms.mean, variances)


def quotes(design: Design, evidence: Evidence, shared: Gaussian) -> Gaussian:
    """Return the means and variances of the quotes, with all that is unsure of the shared terms."""
    levels = _eliminate(columns := _quote_columns(design), design, evidence)[0]
    mean, covariance = _posterior(columns[:, None], design.curve, design, levels, shared)
    return Gaussian(mean[:, 0], covariance[:, 0, 0])


def curves(design: Design, evidence: Evidence, shared: Gaussian, features: Array) -> Gaussian:
    """Return each curve at the tenors, for bonds that have these `features` there."""
    columns = jax.vmap(_columns, (None, None, 0))(jnp.eye(len(features)), features, design.groups)
    levels = _eliminate(_quote_columns(design), design, evidence)[0]
    return _posterior(columns, jnp.arange(len(columns)), design, levels, shared)


def _columns(tenors: Array, features: Array, groups: Array) -> Array:
    """Return some quotes' slopes in each coefficient: a curve's, an issuer's, then the shared."""
    by_group = jnp.atleast_2d(groups)[:, :, None] * (tenors @ _GROUP)[:, None]
    common = tenors @ np.hstack([_CURVE, _ISSUER, _MARKET])
    return jnp.hstack([common, by_group.reshape(len(tenors), -1), features])


def group_curves(shared: Host, groups: Host) -> Host:
    """Return the curve that the `shared` coefficients give each row of loadings on the groups."""
    market, rest = np.split(shared, [_MARKET.shape[1]])
    by_group = rest[: groups.shape[1] * _GROUP.shape[1]].reshape(-1, _GROUP.shape[1])
    return np.asarray(_MARKET @ market + groups @ by_group @ _GROUP.T)


def _quote_columns(design: Design) -> Array:
    return _columns(design.tenors, design.features, design.groups[design.curve])


def _eliminate(
    columns: Array, design: Design, evidence: Evidence
) -> tuple[list[_Eliminated], Array]:
    left = jnp.column_stack([columns, evidence.values])
    weighted, levels = evidence.weights[:, None] * left, []
    owners = design.curve, design.issuer[design.curve]
    for owner, variances in zip(owners, evidence[2:], strict=True):
        count, size = variances.shape
        own, weighted = jnp.split(weighted, [size], axis=1)
        cross = jax.ops.segment_sum(own[:, :, None] * left[:, None], owner, count)
        identity = jnp.tile(jnp.eye(size)[:, :, None], count)
        covariance = solve(cross[:, :, :size].T + identity / variances.T[None], identity).T
        levels.append(_Eliminated(covariance, covariance @ cross[:, :, size:]))
        left = left[:, size:] - jnp.sum(left[:, :size, None] * levels[-1].gain[owner], axis=1)
    return levels, weighted[:, :-1].T @ left


def _posterior(
    columns: Array, curve: Array, design: Design, levels: list[_Eliminated], shared: Gaussian
) -> Gaussian:
    """Return the law of each stack of sums of coefficients, which belongs to one curve."""
    left, covariance = jnp.pad(columns, ((0, 0), (0, 0), (0, 1))), jnp.zeros(())
    for owner, level in zip((curve, design.issuer[curve]), levels, strict=True):
        own, left = jnp.split(left, [level.gain.shape[1]], axis=2)
        covariance += _times(_times(own, level.covariance[owner]), own.mT)
        left -= _times(own, level.gain[owner])
    slopes, offset = left[:, :, :-1], left[:, :, -1]
    covariance += _times(slopes @ shared.covariance, slopes.mT)
    return Gaussian(slopes @ shared.mean - offset, covariance)


def _times(left: Array, right: Array) -> Array:
    """Multiply stacks of matrices. For single rows, a sum that fuses beats a call for each."""
    return left @ right if left.shape[1] > 1 else jnp.sum(left.mT * right, axis=1, keepdims=True)
