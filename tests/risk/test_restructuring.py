import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands, examples
from tests.support import flat_price

BOOK = pl.DataFrame(
    {
        "coupon": [6, 0, 0, 4],
        "years": [2, 5, 5, 10],
        "strip": [None, "coupon", "principal", None],
        "price": [80, 30, 50, 60],
        "notional": [1000, 100, 100, -200],
        "Law": ["local", "local", "Local", "foreign"],
    }
)


def test_a_bond_swap_pays_on_principal_alone():
    result = commands.restructure(BOOK, recovery=0.3)
    assert_allclose(result.table["payoff"], [300, 0, 30, -60])
    assert_allclose(result["totals"]["pnl"], 270 - 760)


def test_a_currency_exit_scales_every_payment():
    strip = 100 * np.exp(-0.15)
    expected = [10 * flat_price(6, 2, 0.03, 0, 0), strip, strip, -2 * flat_price(4, 10, 0.03, 0, 0)]
    assert_allclose(
        commands.restructure(BOOK, "3%", exit_rate=1.2).table["payoff"], 1.2 * np.array(expected)
    )


@pytest.mark.parametrize(
    ("limits", "payoffs"),
    [
        ({"maturing_until": "5Y"}, [300, 0, 30, -120]),
        ({"maturing_from": 3, "group": "law=local"}, [800, 0, 30, -120]),
    ],
)
def test_a_selective_default_spares_the_rest(limits, payoffs):
    assert_allclose(commands.restructure(BOOK, recovery=0.3, **limits).table["payoff"], payoffs)


def test_a_limit_may_be_a_date(cli):
    options = "--recovery", 0.215, "--maturing-until", "2012-08-20", "--format", "csv"
    status, out, _ = cli("restructure", examples.FILES["greece"][0], *options)
    assert (status, pl.read_csv(out.encode())["affected"].sum()) == (0, 3)


def test_the_two_oats_claim_alike_as_bonds_and_differently_as_strips():
    rate = (8.5 * 8_844_392_893 + 3.75 * 28_078_000_000) / (8_844_392_893 + 28_078_000_000) / 100
    annuity = (1 - (1 + rate) ** -6) / rate
    claims = commands.restructure(examples.OATS, recovery=0.5, cac=True)["claims"]
    assert_allclose(claims["claim"], 100)
    assert_allclose(claims["claim_as_strips"], 100 + (np.array([8.5, 3.75]) - 100 * rate) * annuity)


def test_under_the_clause_coupon_and_principal_strips_recover_alike():
    payoffs = commands.restructure(BOOK, recovery=0.3, cac_rate=0.05).table["payoff"]
    assert_allclose(payoffs, [300, 30 / 1.05**5, 30 / 1.05**5, -60])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give either"),
        ({"recovery": 30}, "decimal from 0 to 1"),
        ({"exit_rate": 0.5}, "needs --curve"),
        ({"recovery": 0.3, "group": "law=roman"}, "no bond has 'roman'"),
        ({"recovery": 0.3, "maturing_until": "2030-01-01"}, "give a tenor"),
    ],
)
def test_an_unclear_event_is_refused(options, message):
    with pytest.raises(jc.InputError, match=message):
        commands.restructure(BOOK, **options)


def test_a_tenor_counts_calendar_months():
    book = pl.DataFrame(
        {"date": "2012-02-16", "coupon": 5, "maturity": ["2017-02-16", "2017-02-17"]}
    )
    assert commands.restructure(book, recovery=0.3, maturing_until="5Y").table[
        "affected"
    ].to_list() == [True, False]


def test_a_group_s_column_is_named_as_the_file_spells_it():
    book = BOOK.rename({"Law": "Law (Gov)"})
    result = commands.restructure(book, recovery=0.3, group="Law (Gov)=foreign")
    assert_allclose(result.table["payoff"], [800, 30, 50, -60])
