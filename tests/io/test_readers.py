import datetime

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxcredit as jc
from jaxcredit import commands, examples
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.curves import INTERPOLATIONS, read_curves
from jaxcredit.io.readers.positions import read_positions
from tests.support import DATA, flat_price

HEADER = "id,date,coupon,maturity,price"
GOOD = "007,2024-04-19,5,2030-01-15,98.5"
BOND = pl.DataFrame({"date": ["2024-04-19"], "coupon": [6], "years": [10]})


def discounts(curve, t, date="2024-04-19", interpolation="flat_forward"):
    bonds = read_positions(BOND.with_columns(date=pl.lit(date)))
    curves = read_curves(curve, interpolation)
    return jax.tree.map(lambda x: x[0], curves.of(curves.covered(bonds))).discount(t)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\r\n{GOOD}\r\n", "utf-8-sig"),
        (f"{HEADER}\n{GOOD}".replace(",", "\t"), "utf-16"),
        (f"\n{HEADER.upper()},\n\n{GOOD},\n,,,,,\n".replace(",", ";"), "utf-8"),
        (f'{HEADER},other\n007, 2024-04-19 ,5%,"2030-01-15 00:00:00",98.5 %,x\n', "utf-8"),
    ],
)
def test_ordinary_spellings_of_one_file(write, text, encoding):
    bonds = read_positions(write("bonds.csv", text, encoding))
    assert (bonds["id"][0], bonds["price"][0], bonds.terms.coupon[0]) == ("007", 98.5, 0.05)
    assert bonds.terms.maturity[0] == np.datetime64("2030-01-15")


def test_frames_read_as_files_do():
    path = examples.FILES["worldcom"][0]
    frames = [
        pl.read_csv(path, try_parse_dates=True),
        pd.read_csv(path, parse_dates=["date", "maturity"]).set_index("id"),
    ]
    assert all(read_positions(frame).frame.equals(read_positions(path).frame) for frame in frames)


@pytest.mark.parametrize(
    ("row", "column", "value"),
    [
        ("x,2024-04-19,five,2030-01-15,98", "coupon", "five"),
        ("x,2024-04-19,-1,2030-01-15,98", "coupon", "-1"),
        ("x,2024-04-19,5,2030-02-30,98", "maturity", "2030-02-30"),
        ("x,2024-04-19,5,15/15/2030,98", "maturity", "15/15/2030"),
        ("x,2024-04-19,5,2024-04-19,98", "maturity", "2024-04-19"),
        ("x,2024-04-19,5,9999-12-31,98", "maturity", "9999-12-31"),
        ("x,2024-04-19,5,,98", "maturity", ""),
        ("x,,5,2030-01-15,98", "date", ""),
        ("x,2024-04-19,5,2030-01-15,0", "price", "0"),
        ("x,2024-04-19,5,2030-01-15,inf", "price", "inf"),
        ("x,2024-04-19,5,2030-01-15,", "price", ""),
        ("x,2024-04-19,5,2030-01-15,98,5", "", ""),
        ("x,2024-04-19,5,2030-01-15", "", ""),
    ],
)
def test_a_bad_row_is_named_and_the_rest_are_kept(write, row, column, value):
    path = write("bonds.csv", f"{HEADER}\n{GOOD}\n\n{row}\n{GOOD}\n")
    bonds = read_positions(path).quoted()
    assert len(bonds) == 2
    assert [fault[:4] for fault in bonds.skipped] == [(str(path), 4, column, value)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        ("maturity\n2030-01-01", "needs a column named coupon"),
        ("coupon,coupon,years\n1,2,3", "more than one column named coupon"),
        ("coupon,maturity\n5,2030-01-01", "give --date"),
        ("coupon,years,bid,ask\n5,3,99,98", "line 2, column ask: '98' is below the bid"),
        ("coupon,years,flat\n5,3,maybe", "column flat: 'maybe' must be one of"),
    ],
)
def test_an_unusable_file_is_refused(write, text, message):
    with pytest.raises(jc.InputError, match=message):
        read_positions(write("bonds.csv", text))


def test_date_filters_a_panel():
    path = examples.FILES["worldcom"][0]
    assert set(read_positions(path, "2002-06-26").frame["date"]) == {datetime.date(2002, 6, 26)}
    with pytest.raises(jc.InputError, match="no row dated 2002-06-24"):
        read_positions(path, "2002-06-24")


def test_likely_mistakes_of_units_get_a_warning():
    result = commands.yields(pl.DataFrame({"coupon": [0.05], "years": [5], "price": [975]}))
    assert ["coupon" in result.warnings[0], "above 300" in result.warnings[1]] == [True, True]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tenor,zero\n10Y,4\n3M,4%", np.exp(-0.2)),
        ("tenor,par\n1,4\n10,4", 1.02**-10),
        ("beta0,beta1,beta2,tau\n4,0,0,1", np.exp(-0.2)),
        ("beta0,beta1,beta2,tau,beta3,tau2\n4,0,0,1,1,5", np.exp(-0.25 + 0.1 / np.e)),
        ('Date,"6 Mo","2 Yr",30 Yr\n04/22/2024,9,9,9\n4/19/24,4,4,', 1.02**-10),
    ],
)
def test_each_form_of_curve(write, text, expected):
    assert_allclose(discounts(write("curve.csv", text), 5.0), expected)


@pytest.mark.parametrize("interpolation", INTERPOLATIONS)
def test_a_tenor_missing_on_one_date_changes_nothing(write, interpolation):
    alone = "date,tenor,zero\n2024-04-19,1,2\n2024-04-19,5,4\n2024-04-19,10,3\n"
    panel = alone + "2024-04-22,0.5,1\n2024-04-22,3,1\n2024-04-22,30,1\n"
    t = np.linspace(0, 40, 81)
    files = write("alone.csv", alone), write("panel.csv", panel)
    assert_allclose(
        *(discounts(file, t, interpolation=interpolation) for file in files), rtol=1e-13
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,zero\n1,4\n1Y,5", "line 2, column zero: '4' disagrees"),
        ("tenor,zero\nsoon,4", "column tenor: 'soon' must be a tenor"),
        ("tenor,zero\n1,425", "'425' is not a rate in percent"),
        ("tenor,par\n1,1\n30,200\n31,250", "no positive discount factors"),
        ("date,tenor,zero\n2024-04-18,1,4", "column date: '2024-04-19' has no curve in"),
        ("beta0,beta1,beta2,tau\n4,0,0,1\n5,0,0,1", "line 3: is a second curve"),
    ],
)
def test_a_bad_curve_is_refused(write, text, message):
    with pytest.raises(jc.InputError, match=message):
        discounts(write("curve.csv", text), 5.0)


def test_a_flat_rate_needs_its_percent_sign():
    assert_allclose(discounts("-0.5%", 2.0), np.exp(0.01))
    with pytest.raises(jc.InputError, match="percentage or a decimal"):
        read_curves("0.04")


@pytest.mark.parametrize(
    ("file", "date", "one_year"),
    [
        ("us_treasury_1990-2024.csv", "1990-01-02", 7.81),
        ("us_treasury_2023.csv", "2023-12-29", 4.79),
        ("us_treasury_2025.csv", "2025-12-31", 3.48),
    ],
)
def test_treasury_files_as_downloaded(market, file, date, one_year):
    half, whole = discounts(market / "curves" / file, np.array([0.5, 1]), date)
    assert_allclose(200 * (1 - whole) / (half + whole), one_year)


def test_format_1_reads_and_each_bond_gets_its_own_curve_and_scheme():
    bonds = pl.DataFrame(
        {"issuer": "007", "seniority": ["Junior", "Senior", "Other", None], "coupon": 6, "years": 1}
    )
    result = commands.price(bonds, "4%", DATA / "credit_v1.csv")
    expected = [
        flat_price(6, 1, 0.04, 0.05, 0.1, "market_value"),
        flat_price(6, 1, 0.04, 0.01, 0.25, "treasury"),
    ]
    assert_allclose(result.table["dirty_price"], expected)
    assert [reason[:12] for reason in result["skipped"]["reason"]] == [
        "has no curve",
        "is needed to",
    ]


def test_a_blank_key_serves_every_bond_unless_a_fuller_row_does():
    credit = pl.DataFrame(
        {"issuer": "A", "seniority": [None, "Sub"], "hazard": [0.01, 0.2], "recovery": "40%"}
    )
    bonds = pl.DataFrame(
        {"issuer": "A", "seniority": ["Sub", "Senior", None], "coupon": 6, "years": 1}
    )
    expected = [flat_price(6, 1, 0.04, hazard, 0.4) for hazard in (0.2, 0.01, 0.01)]
    assert_allclose(commands.price(bonds, "4%", credit).table["dirty_price"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("years,hazard,recovery\n5,0.01,140", "'140' must be from 0 to 1"),
        ("years,hazard,recovery\n5,-0.01,0.4", "cannot be negative"),
        ("years,hazard,recovery\n5,0.01,0.4\n5,0.02,0.4", "appears twice"),
        ("years,hazard,recovery\n1,0.01,0.4\n5,0.02,0.3", "differs within one credit curve"),
        ("hazard,recovery,format_version\n0.01,0.4,3", "newer than this jaxcredit"),
        ("hazard,recovery,model\n0.01,0.4,merton", "'merton' must be one of"),
    ],
)
def test_a_bad_credit_table_is_refused(write, text, message):
    with pytest.raises(jc.InputError, match=message):
        read_credit(write("credit.csv", text))


def test_an_unclosed_quotation_mark_cannot_swallow_rows(write):
    with pytest.raises(jc.InputError, match=r"line 2: .*quotation marks"):
        read_positions(write("bonds.csv", f'{HEADER},note\n{GOOD},"old\n{GOOD},\n{GOOD},\n'))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_curves, "date,tenor,zero\n2024-04-19,1,1\n,5,4"),
        (read_curves, "currency,tenor,zero\nUSD,1,1\n,5,4"),
        (read_credit, "issuer,date,years,hazard,recovery\nX,2024-04-19,1,0.01,0.4\nX,,5,0.1,0.4"),
        (read_credit, "issuer,seniority,years,hazard,recovery\nX,Sub,1,0.01,0.4\nX,,5,0.1,0.4"),
    ],
)
def test_merged_cells_cannot_split_a_curve(write, read, text):
    with pytest.raises(jc.InputError, match=r"line 3, .* is needed"):
        read(write("table.csv", text))


def test_only_the_treasurys_own_file_is_read_month_first_and_in_dollars(write):
    with pytest.raises(jc.InputError, match="ambiguous"):
        read_curves(write("wide.csv", "date,1Y,5Y\n03/04/2024,3,3"))
    euros = BOND.with_columns(currency=pl.lit("EUR"), price=99)
    with pytest.raises(jc.InputError, match="'EUR' has no curve"):
        commands.yields(euros, write("treasury.csv", "Date,1 Yr\n04/19/2024,3"))


@pytest.mark.parametrize("text", ["tenor,zero\n1,0.05", "beta0,beta1,beta2,tau\n0.05,0,0,1"])
def test_a_curve_in_decimals_gets_a_warning(write, text):
    result = commands.yields(BOND.with_columns(price=99), write("curve.csv", text))
    assert "write 4 for a rate of 4%" in result.warnings[0]


def test_names_match_in_any_case_and_seniority_outranks_the_date():
    credit = pl.DataFrame(
        {
            "issuer": "A B",
            "date": ["2024-04-19", None],
            "seniority": [None, "sub"],
            "hazard": [0.01, 0.2],
            "recovery": 0.4,
        }
    )
    for names in [{"issuer": pl.lit("a\xa0b")}, {}]:
        prices = commands.price(BOND.with_columns(seniority=pl.lit("SUB"), **names), "4%", credit)
        assert_allclose(prices.table["dirty_price"], flat_price(6, 10, 0.04, 0.2, 0.4))
    spellings = read_positions(pl.DataFrame({"issuer": ["Ford", "FORD"], "coupon": 5, "years": 1}))
    assert spellings["issuer"].tolist() == ["Ford", "Ford"]


@pytest.mark.parametrize(
    ("columns", "cells", "at_fault"),
    [
        ("first_coupon,price", "2024-12-15,95", "accrual_start"),
        ("ex_days,price", "7,0.05", "price"),
    ],
)
def test_a_row_whose_terms_do_not_add_up_is_skipped_alone(write, columns, cells, at_fault):
    text = f"date,coupon,maturity,{columns}\n2024-04-19,12,2029-04-25,{cells}\n"
    text += "2024-04-19,5,2030-01-15,,99"
    assert commands.yields(write("bonds.csv", text))["skipped"]["column"].to_list() == [at_fault]


def test_odd_columns_and_indices_of_frames_are_ignored():
    odd = BOND.with_columns(
        id=pl.lit("x"), age=datetime.timedelta(1), raw=pl.lit(b"\xff"), many=[1, 2]
    )
    assert len(read_positions(odd)) == 1
    assert (
        len(
            read_positions(
                pd.DataFrame({"id": ["x"], "coupon": 5, "years": 1}).set_index("id", drop=False)
            )
        )
        == 1
    )
