"""Ratings and seniorities, as vendors spell them."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxcredit import commands
from jaxcredit.portfolio.ratings import SCALE, notch
from jaxcredit.portfolio.seniority import AVERAGE_RECOVERY, seniority_ranks
from tests.support import flat_quotes

STANDARD = "AAA AA+ AA AA- A+ A A- BBB+ BBB BBB- BB+ BB BB- B+ B B- CCC+ CCC CCC- CC C"
MOODYS = "Aaa Aa1 Aa2 Aa3 A1 A2 A3 Baa1 Baa2 Baa3 Ba1 Ba2 Ba3 B1 B2 B3 Caa1 Caa2 Caa3 Ca C"


@pytest.mark.parametrize("scale", [STANDARD, MOODYS, STANDARD.lower()])
def test_each_agency_s_scale_has_the_same_notches(scale):
    assert [notch(rating) for rating in scale.split()] == list(range(21))


@pytest.mark.parametrize(
    ("rating", "spellings"),
    [
        (
            "BBB-",
            "BBB (low)|BBBL|BBB3|BBB\u2212|(P)Baa3|BBB-u|BBB-(EXP)|Baa3 *-|BBB- /*+|Baa3/BBB-",
        ),
        ("A+", "A (high)|AH|A+ (sf)|A1 Stable|A+/NR|N/A/A1"),
        ("BB", "Ba|BBpi|BB+/Ba3"),
        ("D", "SD|RD|DDD"),
    ],
)
def test_other_spellings(rating, spellings):
    assert {notch(text) for text in spellings.split("|")} == {SCALE.index(rating)}


def test_what_is_no_rating():
    assert np.isnan([notch(text) for text in ("", "NR", "WR", "n/a", "Not rated")]).all()
    for text in ("P-1", "A-1+", "F2", "junk", "AAAA", "ABC", "7"):
        with pytest.raises(ValueError):  # noqa: PT011
            notch(text)


def test_seniorities():
    spellings = [
        "1st lien|Secured|Sr Secured|SECDOM|First-Lien",
        "2nd lien|Second Lien Secured",
        "Sr Unsecured|Unsecured|SNRFOR|senior|Sr Preferred|Senior Unsubordinated",
        "Sr Non Preferred|SNRLAC",
        "Sr Subordinated|senior_sub",
        "Subordinated|SUBLT2|Tier 2|Subordinated Unsecured",
        "Jr Subordinated|AT1|Additional Tier 1",
    ]
    for rank, names in zip(range(len(AVERAGE_RECOVERY)), spellings, strict=True):
        assert set(seniority_ranks(pl.Series(names.split("|")))) == {rank}
    assert set(seniority_ranks(pl.Series([None, "mezzanine", "Securitised"]))) == {-1}


def test_recovery_by_seniority_holds_moody_s_averages():
    known = {"1st lien": 0.523, "Sr Unsecured": 0.364, "Sr Sub": 0.317, "Sub": 0.31, "odd": 0.364}
    quotes = pl.concat(
        flat_quotes(0.2, recovery, count=3).with_columns(seniority=pl.lit(name))
        for name, recovery in known.items()
    )
    result = commands.calibrate(quotes, "4%", recovery="seniority")
    assert_allclose(result.table["recovery"], [*known.values()])
    assert_allclose(result.table["default_prob_1y"], 1 - np.exp(-0.2), atol=1e-4)
    assert set(result.table["recovery_source"]) == {"seniority"}
    assert ["(odd): the seniority has no known rank" in text for text in result.warnings] == [True]
