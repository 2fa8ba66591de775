"""Work that a kernel passes over: padding, and the options that were not chosen."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxcredit.numerics.batched import skipping_padding
from jaxcredit.numerics.choice import OneOf, chosen


def counted(function, calls):
    def call(x):
        jax.debug.callback(lambda: calls.append(1))
        return function(x)

    return call


def test_padding_is_passed_over_once_every_row_has_come_to_it():
    times, calls = np.minimum(np.arange(1.0, 62)[None], [[3], [20], [9]]), []
    values = jax.vmap(lambda row: skipping_padding(counted(jnp.sin, calls), row))(times)
    assert_allclose(values, np.sin(times), rtol=1e-15)
    assert len(calls) == 3  # Twenty times, in eights.


def test_what_is_passed_over_still_has_its_derivative():
    times = np.minimum(np.arange(1.0, 41)[None], [[3], [40]])

    def total(rate, row):
        return skipping_padding(lambda t: jnp.exp(rate * t), row).sum()

    for rows in (times[:1], times):
        slopes = jax.vmap(jax.grad(total), (None, 0))(0.03, rows)
        assert_allclose(slopes, np.sum(rows * np.exp(0.03 * rows), axis=1), rtol=1e-14)


def test_one_kernel_serves_every_option_and_runs_only_the_chosen_one():
    calls, traces = [], []

    @jax.jit
    def kernel(index):
        traces.append(1)
        nested = {"sizes": OneOf((np.ones(2), np.ones(5), np.ones(3)), index)}
        return chosen(lambda by, given: counted(jnp.sum, calls)(by * given["sizes"]), 10.0, nested)

    assert [kernel(index) for index in range(3)] == [20, 50, 30]
    assert (len(traces), len(calls)) == (1, 3)
