"""The solver by itself, against scipy's bounded least squares."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from jaxcredit.calibrate.objective import Problem
from jaxcredit.calibrate.solvers import solver_for
from jaxcredit.engine.kernels import Block

TIMES = np.linspace(0, 4, 9)
DATA = np.array([3 * np.exp(-0.7 * TIMES) + 0.05 * np.cos(9 * TIMES), 1 + 0.1 * TIMES])
LOWER, UPPER = np.array([0.0, 0.0]), np.array([5.0, 2.0])


def error(point, x):
    return x[0] * jnp.exp(-x[1] * point[0]) - point[1]


@pytest.mark.parametrize(
    ("optimizer", "tolerance"), [("lm", 1e-7), ("lbfgs", 1e-4), ("adam", 1e-4)]
)
def test_two_fits_in_one_block_of_which_one_ends_on_a_bound(optimizer, tolerance):
    owner = jnp.arange(2).repeat(len(TIMES))
    block = Block([(np.tile(TIMES, 2), DATA.ravel())], owner, owner >= 0)
    problem = Problem.plain(
        error, block, (), 0.1, *(np.tile(bound, (2, 1)) for bound in (LOWER, UPPER))
    )
    x, _, here = jax.jit(Problem.minimum)(problem, solver_for(optimizer, 1e-18), jnp.ones((2, 2)))
    expected = [
        least_squares(
            lambda x, y=y: x[0] * np.exp(-x[1] * TIMES) - y,
            [1, 1],
            bounds=(LOWER, UPPER),
            xtol=1e-15,
            ftol=1e-15,
            gtol=1e-15,
        ).x
        for y in DATA
    ]
    assert_allclose(x, expected, atol=tolerance)
    assert x[1, 1] == 0
    assert problem.converged(x, here).all()


def test_a_direction_that_no_quote_sees_does_not_spoil_the_derivative():
    def total(targets):
        block = Block([targets], jnp.zeros(2, int), jnp.ones(2, bool))
        bounds = np.full((1, 2), -9.0), np.full((1, 2), 9.0)
        problem = Problem.plain(lambda target, x: x.sum() - target, block, (), 0.1, *bounds)
        return problem.minimum(solver_for("lm", 1e-18), jnp.ones((1, 2)))[0].sum()

    assert_allclose(jax.jit(jax.grad(total))(jnp.array([1.0, 2.0])), 0.5, rtol=1e-7)


def test_large_residuals_in_a_flat_valley_do_not_stall_it():
    """Jennrich and Sampson's problem, whose Gauss-Newton curvature is singular at the minimum."""
    block = Block([np.arange(1.0, 11)], jnp.zeros(10, int), jnp.ones(10, bool))
    bounds = np.full((1, 2), -1.0), np.full((1, 2), 1.0)
    problem = Problem.plain(lambda k, x: 2 + 2 * k - jnp.exp(k * x).sum(), block, (), 1.0, *bounds)
    start = problem.unpriced(jnp.array([[0.3, 0.4]]), jnp.ones(1, bool))
    found, linear = jax.jit(lambda: solver_for("lm", 1e-10).run(problem, *start))()
    assert_allclose(found.x, 0.257825, atol=1e-5)
    assert np.sum(linear.errors**2) == pytest.approx(124.362, abs=1e-3)
    assert found.steps[0] < 150  # It gives up at 500.
