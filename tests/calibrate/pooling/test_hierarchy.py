"""The blocked elimination, against one dense Gaussian process on all the quotes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxcredit.calibrate.pooling import blocks, hierarchy
from jaxcredit.calibrate.pooling.market import PooledMarket
from jaxcredit.calibrate.pooling.spreads import FINE_SHAPES, tenor_weights
from jaxcredit.calibrate.pooling.strengths import NOISES, Strengths, shared_names

RNG = np.random.default_rng(0)
QUOTES, CURVES, ISSUERS = 150, 40, 25
CURVE = RNG.permutation(np.r_[np.arange(CURVES), RNG.integers(0, CURVES, QUOTES - CURVES)])
ISSUER = RNG.permutation(np.r_[np.arange(ISSUERS), RNG.integers(0, ISSUERS, CURVES - ISSUERS)])
TENORS, FEATURES = tenor_weights(RNG.uniform(0.5, 30, QUOTES)), RNG.normal(size=(QUOTES, 2))
GROUPS = np.eye(3)[RNG.integers(0, 3, CURVES)]
VALUES = 1 + RNG.normal(0, 0.3, ISSUERS)[ISSUER[CURVE]] + RNG.normal(0, 0.05, QUOTES)


@pytest.fixture(scope="module")
def solved():
    design = hierarchy.Design(TENORS, FEATURES, CURVE, GROUPS, ISSUER)
    names = shared_names(["sector"] * 3, ["coupon effect", "size effect"])
    strengths = Strengths.start(names, RNG.uniform(0, 1, ISSUERS), np.zeros(ISSUERS, bool))
    market = PooledMarket(design, np.ones((QUOTES, len(NOISES) + 1)) / 1e3, CURVE > 0, QUOTES)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_BLOCK_QUOTES", 64)
        return market.learn(VALUES, RNG.normal(0, 0.03, QUOTES), strengths, 0)


def kernel(solved, left, right):
    """Return the prior covariance of curves at some tenors, each given as (weights, curves)."""
    variances = dict(zip(solved.strengths.terms, solved.strengths.variances, strict=True))
    multiples = solved.strengths.multiples
    (u, a), (v, b) = left, right

    def term(shapes, prefix=""):
        return u @ sum(variances[prefix + k] * s @ s.T for k, s in shapes.items()) @ v.T

    level = term({k: hierarchy.ISSUER[k] for k in ("issuer level", "issuer tilt")})
    shape = term({"issuer shape": hierarchy.ISSUER["issuer shape"]})
    issuer = level * multiples[ISSUER[a], :1] + shape * multiples[ISSUER[a], 1:2]
    groups = GROUPS[a] @ GROUPS[b].T * term(hierarchy.GROUP, "sector ")
    own = (ISSUER[a, None] == ISSUER[b]) * issuer + (a[:, None] == b) * term(hierarchy.CURVE)
    return term(hierarchy.MARKET) + groups + own


def posterior(solved, covariance, cross, prior, values, seen):
    noise = np.diag(1 / solved.evidence.weights[seen])
    gain = np.linalg.solve(covariance[seen][:, seen] + noise, cross[:, seen].T).T
    return gain @ values[seen], prior - gain @ cross[:, seen].T


def test_a_quote_left_out_is_as_a_fit_without_it_sees_it(solved):
    whole = kernel(solved, (TENORS, CURVE), (TENORS, CURVE)) + 0.03**2 * FEATURES @ FEATURES.T
    found = solved.left_out()
    for row in np.flatnonzero(CURVE > 0)[::7]:
        others = (CURVE > 0) & (np.arange(QUOTES) != row)
        mean, variance = posterior(solved, whole, whole[[row]], whole[row, row], VALUES, others)
        assert_allclose(found.gap[row], VALUES[row] - mean[0], atol=1e-7)
        assert_allclose(found.deviation[row] ** 2, variance[0, 0] + solved.noise[row], rtol=1e-6)
    assert_allclose(solved.left_out(2 * VALUES).gap[CURVE > 0], 2 * found.gap[CURVE > 0], atol=1e-7)


@pytest.mark.parametrize("curve", [0, 1, 17])
def test_a_prior_is_what_the_other_curves_say_and_follows_them(solved, curve):
    quotes, own = (TENORS, CURVE), (np.eye(12), np.full(12, curve))
    laws = [kernel(solved, *pair) for pair in [(quotes, quotes), (own, quotes), (own, own)]]
    others = (CURVE > 0) & (curve != CURVE)
    mean, covariance = posterior(solved, *laws, VALUES - FEATURES @ solved.effects, others)
    assert_allclose(solved.priors().mean[curve], mean, atol=1e-6)
    fine = 0.1**2 * solved.strengths.multiples[ISSUER[curve], 1] * FINE_SHAPES @ FINE_SHAPES.T
    assert_allclose(solved.priors().covariance[curve], covariance + fine, atol=1e-7)
    slopes = posterior(solved, *laws, np.eye(QUOTES), others)[0]
    assert_allclose(solved.moved_priors(FEATURES[:, 0])[curve], slopes @ FEATURES[:, 0], atol=1e-6)
    pull = np.outer(np.arange(CURVES) == curve, np.arange(12))
    assert_allclose(solved.slopes_of_priors(pull), np.arange(12) @ slopes, atol=1e-5)
