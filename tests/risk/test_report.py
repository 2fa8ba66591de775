import html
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


@pytest.mark.slow
@pytest.mark.parametrize("width", [375, 1366])
def test_it_fits_a_phone_and_a_laptop_with_its_doubts_on_top(report, tmp_path, width):
    """A browser's window cannot be as narrow as a phone, so the page is put in a frame."""
    probe = """<script>onload = () => parent.postMessage(JSON.stringify({
        spare: innerWidth - document.documentElement.scrollWidth,
        cut: [...document.querySelectorAll(".card")]
            .filter((card) => card.scrollWidth > card.clientWidth).length,
        tops: ["warnings", "portfolio"].map((id) => byId(id).getBoundingClientRect().top)}), "*")
    </script>"""
    page = report.read_text("utf-8").replace("</body>", probe + "</body>")
    frame = f'<iframe width="{width}" height="700" srcdoc="{html.escape(page)}"></iframe>'
    listen = "<script>onmessage = ({data}) => { document.body.textContent = data }</script>"
    (tmp_path / "framed.html").write_text(listen + frame, "utf-8")
    shown = drawn(tmp_path / "framed.html", tmp_path / "browser")
    found = json.loads(re.search(r"<body>(.*)</body>", shown, re.DOTALL)[1])
    assert (found["spare"] >= 0, found["cut"]) == (True, 0)
    assert 0 < found["tops"][0] < min(found["tops"][1], 350)
