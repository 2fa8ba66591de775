"""Each kind of instrument behind one interface, and a new kind through one entry."""

import dataclasses

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.kind import KINDS, Kind
from jaxcredit.risk import rate_hedge
from tests.support import MODEL, flat_price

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


class Digital(Instrument):
    """Pays `amount` at default, if that comes by `end`."""

    end: np.ndarray
    amount: np.ndarray
    accrued: np.ndarray

    @property
    def maturity(self):
        return self.end

    def padded_like(self, others):
        return self


class DigitalKind(Kind):
    def price(self, item, model, scheme):
        return item.amount * model.paid_at_default(item.end, 1.0)

    def default_value(self, item, model, scheme):
        return item.amount


def read_digitals(table, terms):
    mine = terms.kind == "digital"
    years, amount = (
        np.where(mine, table.number("years", np.nan), terms.years),
        table.number("digital", np.nan),
    )
    return dataclasses.replace(
        terms, years=years, coupon=np.where(mine, 0, terms.coupon), more={"amount": amount}
    ), {}


def test_a_new_kind_takes_one_entry(monkeypatch):
    kind = Kind(
        Digital,
        DigitalKind(),
        periods=lambda terms: np.ones(len(terms), int),
        build=lambda terms, _: Digital(terms.years, terms.more["amount"], 0 * terms.years),
        recognise=lambda table: ~table.blank("digital"),
        read=read_digitals,
    )
    monkeypatch.setitem(KINDS, "digital", kind)
    book = pl.DataFrame({"coupon": [6, None], "digital": [None, 50], "years": [3, 5]})
    inputs = book, "4%", pl.DataFrame({"hazard": [0.02], "recovery": 0.4})
    expected = np.array([flat_price(6, 3, 0.04, 0.02, 0.4), 50 * 0.02 / 0.06 * (1 - np.exp(-0.3))])
    assert_allclose(commands.price(*inputs).table["dirty_price"], expected, rtol=1e-12)
    assert_allclose(
        commands.risk(*inputs).table["jump_to_default"], [40, 50] - expected, rtol=1e-12
    )
    crash = pl.DataFrame({"scenario": ["default"], "default": True})
    assert commands.scenario(*inputs, scenarios=crash).table["pnl"][0] == pytest.approx(
        90 - expected.sum()
    )
