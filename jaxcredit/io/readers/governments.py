"""Which names are a government's, and which governments cannot default on their own curve."""

from dataclasses import replace
from typing import NamedTuple

import polars as pl

from jaxcredit.io.parsing.table import Table
from jaxcredit.portfolio.positions import Positions


class _Benchmark(NamedTuple):
    """The government whose debt sets a currency's default-free curve, as patterns for `countries`.

    Attributes:
        country: its names, under which it may also borrow in other currencies.
        debt: the names that are only used of its debt in its own currency.
    """

    country: str = ""
    debt: str = ""


_BENCHMARKS = {
    "USD": _Benchmark(debt="ust|usa?|united states( america)?"),
    "GBP": _Benchmark(
        "uk|(uk )?great britain( and)?( northern ireland)?|regno unito",
        "(uk )?gilts?|uktb?",
    ),
    "EUR": _Benchmark(
        "german(y|ia)?|(bundesrepub(lik)? )?deutschland",
        r"(german )?(bunds?|bobl|schatz|bubill)|dbr|bko|bundes(anleihe|obligation|schatzanw)\w*",
    ),
    "JPY": _Benchmark("japan(ese)?", "jgbs?"),
    "CHF": _Benchmark("switzerland|swiss"),
    "CAD": _Benchmark("canad(a|ian)"),
    "AUD": _Benchmark("australian?", "acgb"),
    "NZD": _Benchmark("new zealand", "nzgb"),
    "SEK": _Benchmark("swed(en|ish)"),
    "NOK": _Benchmark("norw(ay|egian)"),
    "DKK": _Benchmark("denmark|danish"),
}
_STATE_WORDS = r"""of the rep republic federal federative federation fedn kingdom commonwealth state
    sultanate arab oriental bolivarian confederation sovereign department dept govern\w* go?vt"""
_DEBT_WORDS = """treas(ury|uries)? tsy (note|nt|bond|bd|bill|bil|strip)s? n b otr old wi sec int
    interest prin(c|cipal)? coupon zero floating rate frn cash mgmt management conv stock green
    due y yr year m month w week on off run jan feb mar apr may jun jul aug sep oct nov dec"""
_OTHER_WORDS = rf"\b({'|'.join([*_STATE_WORDS.split(), *_DEBT_WORDS.split()])})\b"

_TREASURY = r"(?i)\b(treas|tsy\b|t-?(bill|note|bond)|strips? (prin|int)|cash m\w+ bill)"
_US_TREASURY = r"(?i)^(u\.?s\.?|united states) treasur(y|ies)\b"
_US_TREASURY_CUSIP = r"^(US)?912(79[4-7]|8[0-3]\w)\w{3}\d?$"
# An ISIN, or a label such as US1, starts as a country's name does and is none.
_CODE = r"\b[a-z]{2}\d[a-z\d]{8}\d\b|^(usa?|uk)[-_ ]?\d+$"
# In a table with no issuer, these may say whose bond a row is.
_TITLES = "name", "description", "security_description", "security_name", "id"


def countries(names: pl.Series) -> pl.Series:
    """Return each name in lower case, without its numbers and its words for a state or its debt.

    Of a government only the country is left, as `turkey` of `Turkey (Republic of) 7.375% 2025`.
    """
    spellings = names.unique().drop_nulls()
    words = spellings.str.to_lowercase().str.replace_all(_CODE, "code")
    words = words.str.replace_all(r"\bt-?(bill|note|bond)s?\b", "")
    words = words.str.replace_all(r"[^\p{Ll}]+", " ").str.replace(r"^u ([sk])( a)?\b", "u${1}")
    # This kingdom is a part of its country's name.
    words = words.str.replace("united kingdom", "uk")
    left = words.str.replace_all(_OTHER_WORDS, "").str.replace_all(" +", " ").str.strip_chars()
    return names.replace_strict(spellings, left, default=None, return_dtype=pl.String)


def home_currencies(table: Table) -> dict[str, pl.Series]:
    """Return the currency whose curve each row's issuer sets, if any; and whether it is a treasury.

    A treasury's name is only used of debt in its own currency, so the row need not give that.
    """
    titles = [name for name in _TITLES if table.header.count(name) == 1]
    homes = [pl.lit(None, pl.String)]
    treasury = pl.Series(table.says("id", _US_TREASURY_CUSIP) | ("gilt_name" in table))
    for column in ["issuer"] if "issuer" in table else titles:
        left = countries(table.column(column).cells)
        treasury |= pl.Series(table.says(column, _US_TREASURY))
        treasury |= pl.Series(table.says(column, _TREASURY)) & left.is_in(["", "hm"]).fill_null(
            False
        )
        for currency, government in _BENCHMARKS.items():
            treasury |= _is(left, government.debt)
            homes.append(pl.when(_is(left, government.country)).then(pl.lit(currency)))
    home = treasury.to_frame().with_columns(home=pl.coalesce(homes))["home"]
    return {"home_currency": home, "treasury": treasury}


def _is(names: pl.Series, pattern: str) -> pl.Series:
    return (names.str.contains(f"^({pattern})$") & (names != "")).fill_null(False)


def default_free_debt(held: Positions, curve_currency: str | None = None) -> Positions:
    """Make a government's bonds in its own currency default-free, unless their rows say otherwise.

    A row that names no currency is in that of its curve, if that is known.
    """
    currency = pl.col("currency").fill_null(pl.lit(curve_currency, pl.String))
    at_home = pl.col("treasury") | (pl.col("home_currency") == currency).fill_null(False)
    unstated = held.table.blank("default_free")[held.rows] & held.terms.funded
    safe = pl.col("default_free") | (at_home & pl.Series(unstated))
    return replace(held, frame=held.frame.with_columns(safe))
