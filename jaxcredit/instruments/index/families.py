"""The families of CDS indices: how their titles are spelt, and the terms that each is traded on."""

import re
from typing import NamedTuple

import numpy as np

from jaxcredit.dates.arithmetic import NO_DATE
from jaxcredit.instruments.base import Columns
from jaxcredit.instruments.cds.contract import latest_roll
from jaxcredit.numerics.arrays import Host

INDEX_TITLE = (
    r"(?:\b(?:[lm]?cdx|itraxx|itrx|sovx)|^(?:ig|hy|xo(?:ver)?|snrfin|subfin)[ .]?(?:cdsi|s?\d\d\b))"
)
"""What shows, in lower case, that a title is an index's."""


class IndexFamily(NamedTuple):
    """Indices that differ only in their series, of which a new one starts every six months.

    Attributes:
        words: a pattern that the family's titles match, once `_plain`.
        coupon: the fixed coupon of its recent series, or NaN if each has its own.
        recovery: the one at which its spreads are quoted.
        first_series: the month in which series 1 started, counting back from recent ones.
        roll_delay: the days from 20 March or September to the start of a new series.
    """

    words: str
    coupon: float
    recovery: float
    first_series: str | None
    roll_delay: int = 0

    def series_start(self, series: int) -> np.datetime64:
        """Return the roll date from which a series' tenors count, or NaT if it is not known."""
        month = np.datetime64(self.first_series, "M") + np.timedelta64(6 * (series - 1), "M")
        return month + np.timedelta64(19, "D")


# The first that matches decides.
FAMILIES = {
    "LCDX": IndexFamily(r"\blcdx", 0.025, 0.7, "2003-09", roll_delay=14),
    "MCDX": IndexFamily(r"\bmcdx", 0.01, 0.75, "2003-09", roll_delay=14),
    "CDX.EM Diversified": IndexFamily(r"\bem div", np.nan, 0.25, "2005-03"),
    "CDX.EM": IndexFamily(r"\bem\b", 0.01, 0.25, "2004-03"),
    "CDX.LatAm": IndexFamily(r"latam", 0.05, 0.25, None),
    "iTraxx CEEMEA": IndexFamily(r"ceemea", 0.01, 0.25, None),
    "iTraxx SovX": IndexFamily(r"sovx", 0.01, 0.4, None),
    "iTraxx Japan": IndexFamily(r"\bjapan", 0.01, 0.35, "2004-03"),
    "iTraxx Sub Financials": IndexFamily(r"subfin", 0.01, 0.2, "2004-03"),
    "CDX.NA.XO": IndexFamily(r"cdx.*\bxo\b", np.nan, 0.4, "2003-09"),
    "iTraxx Crossover": IndexFamily(r"\bxo\b", 0.05, 0.4, "2004-03"),
    "iTraxx Europe, Asia and Australia": IndexFamily(
        r"itraxx(?! levx)|snrfin", 0.01, 0.4, "2004-03"
    ),
    "CDX.NA.HY": IndexFamily(r"\bhy\b", 0.05, 0.3, "2003-09", roll_delay=7),
    "CDX.NA.IG": IndexFamily(r"\big\b", 0.01, 0.4, "2003-09"),
}

_ANNOUNCED = np.timedelta64(184, "D")

# Each applies to the result of those before it.
_SPELLINGS = {
    r"\d+/\d+(/\d+)?|\d{4}-\d\d-\d\d|(\d\d-)?\b(jun|dec)[- ]?\d+": " ",
    r"[\W_]+": " ",
    r"(?<![a-z])(v|version )\d+|\d+ ?y(rs?|ears?)?\b": " ",
    r"(series|s)(?=\d)|\bs (?=\d)|(?<=[a-z])(?=\d)": " ",
    r"\b(cdx|na|cdxna)(?=ig|hy|em|xo)": r"\1 ",
    r"\bitrx": "itraxx",
    r"investment grade": "ig",
    r"high ?yield": "hy",
    r"emerging( markets?)?": "em",
    r"cross ?over|x ?over": "xo",
    r"\bsub(ordinated)? ?fin\w*|\bfin(ancials?)? ?sub\w*": "subfin",
    r"\b(senior|snr|sen|sr) ?fin\w*|\bfin(ancials?)? ?(senior|snr|sen)\b": "snrfin",
    r"(asia ?)?(ex? ?japan|exjp)( ig)?|asiaxj(ig)?": "asia",
    r"\b(north american?|na|europe|eur|main|markit|cdsi|prc|index|series)\b": " ",
    r" +": " ",
}


def _plain(title: str) -> str:
    """Return a title in short words, with no version, tenor or maturity."""
    text = title.lower()
    for spellings, word in _SPELLINGS.items():
        text = re.sub(spellings, word, text)
    return text.strip()


def index_key(title: str) -> str:
    """Return one form for CDX.NA.HY.42, CDX-NAHY 42 and CDX North America High Yield S42 V1 5Y."""
    return re.sub(r"\bcdx| ", "", _plain(title)) or title.lower()


def curve_key(title: str) -> tuple[str, ...]:
    """Return the `index_key` with any version and tenor, since each may have a curve of its own."""
    return index_key(title), *re.findall(r"\b(v\d+|\d+y)\b", title.lower())


def family_of(title: str) -> IndexFamily | None:
    """Return the family that a title names, if any."""
    if not re.search(INDEX_TITLE, title.lower()):
        return None
    plain = _plain(title)
    return next((own for own in FAMILIES.values() if re.search(own.words, plain)), None)


class IndexTerms(NamedTuple):
    """What each row's title says of it. The numbers are NaN where it names no family.

    A tenor counts from `roll_date`, which is a single name's own date, and NaT for a series whose
    start is not known.
    """

    coupon: Host
    recovery: Host
    roll_date: Host


def index_terms(table: Columns, dates: Host) -> IndexTerms:
    """Return the terms of the index that each row's issuer names, or else its id."""
    titles = table.text("issuer" if "issuer" in table else "id", "")
    coupon = np.full(len(titles), np.nan)
    recovery = coupon.copy()
    roll_date = dates.copy()
    for title in set(titles):
        if family := family_of(title):
            rows = titles == title
            coupon[rows] = family.coupon
            recovery[rows] = family.recovery
            series = _series(table, title)[rows]
            roll_date[rows] = _roll_dates(family, series, dates[rows])
    return IndexTerms(coupon, recovery, roll_date)


def _series(table: Columns, title: str) -> Host:
    """Return the series in a title, or else that in each row's column for it, or NaN."""
    stated = table.figures("index_series" if "index_series" in table else "series")
    in_title = re.search(r"\b\d\d?\b", _plain(title))
    return np.full(len(stated), int(in_title[0])) if in_title else stated


def _roll_dates(family: IndexFamily, series: Host, dates: Host) -> Host:
    """Return the start of each series; with none given, that of the newest on each date."""
    starts = latest_roll(dates - np.timedelta64(family.roll_delay, "D"))
    for number in np.unique(series[np.isfinite(series)]):
        starts[series == number] = family.series_start(int(number))
    # A number that is far ahead of the newest series is something else, such as a strike.
    return np.where(starts > dates + _ANNOUNCED, NO_DATE, starts)
