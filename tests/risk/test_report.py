import json
import re

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jaxcredit import commands
from tests.support import drawn, flat_quotes

MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A book of 400 issuers, one named in markup, and a position with no price."""
    issuers = [
        flat_quotes(0.01 + k / 1e4, 0.4, issuer=f"Issuer {k}", count=1 + k % 3) for k in range(399)
    ]
    unpriced = flat_quotes(0.2, 0.3, issuer=MARKUP, count=1).with_columns(
        price=pl.lit(None, pl.Float64)
    )
    book = pl.concat([flat_quotes(0.2, 0.3, issuer=MARKUP), unpriced, *issuers]).with_columns(
        id="issuer"
    )
    out = tmp_path_factory.mktemp("report")
    result = commands.run(book, "4%", out=out)
    assert (result.failures, result["risk"].height) == (0, book.height)
    return out / "report.html"


def test_the_page_loads_nothing_and_keeps_names_as_text(report):
    page = report.read_text("utf-8")
    assert "<img" not in page
    assert not re.search(r"<link|<script[^>]* src=|url\(|@import", page)


def test_the_curves_are_those_of_the_model(report):
    data = json.loads(re.search(r'id="data">(.*?)</script>', report.read_text("utf-8"))[1])
    fit, t = data["fits"][0], np.array(data["times"][:81])
    alive = np.exp(-0.24 * t)
    assert (len(data["fits"]), fit["name"]) == (400, MARKUP)
    assert_allclose(fit["survival"], np.exp(-0.2 * t), atol=1e-4)
    assert_allclose(fit["coupon"], alive, atol=1e-4)
    assert_allclose(fit["principal"], alive + 0.3 * 0.2 / 0.24 * (1 - alive), atol=1e-4)


def test_a_browser_draws_it(report, tmp_path):
    page = drawn(report, tmp_path)
    assert page.count("<svg") == 8
    assert page.count('<tr class="pick">') >= 400
    assert "<img" not in page
