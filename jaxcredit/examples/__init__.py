"""Data from real defaults and from papers. `README.md` in this folder gives the sources."""

from pathlib import Path

_HERE = Path(__file__).parent

FILES = {
    "worldcom": (_HERE / "worldcom_2002.csv", _HERE / "us_treasury_2002.csv"),
    "greece": (_HERE / "greece_2012.csv", _HERE / "euro_aaa_2012.csv"),
}
"""Each example's bond table and curve table."""

GUHA_SBUELZ = _HERE / "guha_sbuelz.csv"
"""The spreads printed in Tables III and IV of Guha and Sbuelz (2005)."""

OATS = _HERE / "oat_2019.csv"
"""Two French bonds that differ only in their coupons."""
