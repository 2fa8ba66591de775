"""Each kind of instrument behind one interface."""

import pytest

import jaxcredit as jc
from jaxcredit.risk import rate_hedge
from tests.support import MODEL

SWAP, SCHEME = jc.cds(0.01, 5, date="2024-04-19"), jc.FaceValue(0.4)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jc.par_spread(SWAP, MODEL, 40),
        lambda: jc.upfront(SWAP, MODEL, -0.1),
        lambda: jc.upfront_from_spread(SWAP, 0.01, MODEL.rates, 40),
        lambda: jc.quoted_spread(SWAP, 0.01, MODEL.rates, 40),
        lambda: jc.price(SWAP, MODEL, jc.Treasury(1.5)),
    ],
)
def test_a_recovery_of_a_cds_lies_between_0_and_1(call):
    with pytest.raises(jc.InputError, match="between 0 and 1"):
        call()


def test_the_risky_annuity_of_a_cds_is_what_a_coupon_is_worth():
    free, costly = (jc.upfront(SWAP.with_coupon(coupon), MODEL, 0.4) for coupon in (0.0, 0.05))
    assert jc.risky_annuity(SWAP, MODEL, SCHEME) == pytest.approx(
        float(free - costly) / 0.05, rel=1e-12
    )
    at_par = SWAP.with_coupon(jc.par_coupon(SWAP, MODEL, SCHEME))
    assert jc.upfront(at_par, MODEL, 0.4) == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jc.street_yield(SWAP, 1.0),
        lambda: jc.z_spread(SWAP, 1.0, MODEL.rates),
        lambda: jc.modified_duration(SWAP, 0.05),
        lambda: rate_hedge(SWAP, MODEL, None),
        lambda: jc.par_spread(jc.bullet(0.05, 5), MODEL, 0.4),
    ],
)
def test_a_measure_of_another_kind_is_refused(call):
    with pytest.raises(jc.InputError, match="; got a C"):
        call()
