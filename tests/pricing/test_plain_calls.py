"""The public functions with no `jit` around them: compiled once, and on stacks."""

import jax
import jax.monitoring
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import risk
from tests.support import flat_price

DAY = "2024-04-19"


def inputs(k):
    """Return arguments that differ in every number, and in the lengths of their schedules."""
    rates = jc.FlatCurve(0.04 + k / 100)
    model, scheme = jc.Intensity(rates, jc.FlatCurve(0.03 + k / 100)), jc.FaceValue(0.4 - k / 10)
    bond, swap = jc.bullet(0.06 + k / 100, 5 + k), jc.cds(0.01, np.int64(5 + k), date=DAY)
    calls = {"2026-06-01": 100 + k}
    callable_bond = jc.dated_bond(0.06, f"{2030 + k}-06-01", date=DAY, calls=calls)
    floater = jc.dated_bond(0.05, f"{2030 + k}-06-01", date=DAY, margin=0.01)
    terms = {"date": DAY, "expiry": "2024-07-17", "strike_price": 105 - k, "vol": 0.4}
    option = jc.index_option("payer", 0.05, 5 + k, **terms)
    of_bond = [jc.price, jc.default_value, jc.recovery_value, jc.par_coupon, jc.credit_spread]
    of_bond += [jc.risky_annuity, jc.std_error, jc.option_adjusted, risk.greeks, risk.ladders]
    of_bond += [risk.cs01, risk.vega, risk.parameter_sensitivities]
    return dict.fromkeys(of_bond, (bond, model, scheme)) | {
        jc.street_yield: (bond, 99 + k),
        jc.yield_to_worst: (callable_bond, 99.0 + k),
        jc.z_spread: (bond, np.int64(99 + k), rates),
        jc.discount_margin: (floater, 99.0 + k),
        jc.price_at_yield: (bond, 0.05 + k / 100),
        jc.modified_duration: (bond, 0.05 + k / 100),
        jc.convexity: (bond, 0.05 + k / 100),
        jc.oas: (callable_bond, 99.0 + k, rates),
        jc.upfront: (swap, model, 0.4 - k / 10),
        jc.par_spread: (swap, model, 0.4 - k / 10),
        jc.quoted_spread: (swap, 0.02 + k / 100, rates, 0.4),
        jc.upfront_from_spread: (swap, 0.02 + k / 100, rates, 0.4),
        jc.forward_price: (option, model, 0.3),
        jc.option_premium: (option, 105.0 - k, rates, 0.3),
        jc.bootstrap: ([2, 5, 10], np.array([0.03, 0.04, 0.045]) + k / 100),
    }


def test_no_function_compiles_on_its_second_call():
    first, second, compiled = inputs(0), inputs(1), []

    def note(event, *_, **details):
        if event.endswith("backend_compile_duration"):
            compiled.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        jax.jit(lambda x: x + 1)(1.0)
        assert compiled
        for function, arguments in first.items():
            function(*arguments)
            compiled.clear()
            function(*second[function])
            assert not compiled, function.__name__
    finally:
        jax.monitoring.unregister_event_duration_listener(note)


def test_a_stack_gives_a_result_for_each():
    terms = [(3, 2), (6, 5), (9, 12)]
    bonds = jc.stack(jc.bullet(coupon / 100, years) for coupon, years in terms)
    market = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03)), jc.FaceValue(0.4)
    expected = [flat_price(*own, 0.04, 0.03, 0.4) for own in terms]
    assert_allclose(jc.price(bonds, *market), expected, rtol=1e-13)
    assert_allclose(jax.jit(jc.price)(bonds, *market), expected, rtol=1e-13)
    assert_allclose(risk.greeks(bonds, *market).value, expected, rtol=1e-13)
    assert_allclose(jc.street_yield(bonds, 100), [0.03, 0.06, 0.09], rtol=1e-12)
    assert_allclose(jc.price_at_yield(bonds, [0.03, 0.06, 0.09]), 100, rtol=1e-12)
    with pytest.raises(jc.InputError, match="dirty_price takes one number, or one for each"):
        jc.street_yield(bonds, [99.0, 100.0])


def test_a_bad_value_is_refused_by_a_function_that_is_compiled_already():
    swap, rates = jc.cds(0.01, 5, date=DAY), jc.FlatCurve(0.04)
    assert jc.upfront_from_spread(swap, 0.01, rates, 0.4) == pytest.approx(0, abs=1e-12)
    with pytest.raises(jc.InputError, match="spread is a decimal"):
        jc.upfront_from_spread(swap, 100.0, rates, 0.4)
    with pytest.raises(jc.InputError, match="between 0 and 1; got 40"):
        jc.upfront_from_spread(swap, 0.01, rates, 40.0)
