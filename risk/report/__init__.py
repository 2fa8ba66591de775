"""The report: one HTML file that holds its data, styles and scripts, and loads nothing."""

import html
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template

import polars as pl

from jaxcredit.portfolio.book import Book
from jaxcredit.risk.report.data import as_json, hedge_data, past_data, report_data, scenario_data

_HERE = Path(__file__).parent
_SCRIPTS = "widgets", "chart", "scenarios", "hedge", "pool", "explain", "backtest", "page"


def render_report(
    title: str,
    scheme: str,
    tables: Mapping[str, pl.DataFrame],
    warnings: Sequence[str],
    book: Book | None = None,
    by: Sequence[str] = (),
) -> str:
    """Return the page for the tables of a command; for those of `run`, give its book."""
    parts = report_data(tables, book, by) if book else {}
    parts |= scenario_data(tables, by) | hedge_data(tables) | past_data(tables, by)
    data = as_json(parts | {"by": " and ".join(by)})
    items = [f"<li>{html.escape(warning)}</li>" for warning in warnings]
    return Template(_read("page.html")).substitute(
        title=html.escape(title),
        scheme=html.escape(scheme),
        warnings="".join(items) or "<li>None.</li>",
        style=_read("page.css"),
        script="\n".join(_read(f"{name}.js") for name in _SCRIPTS),
        # With no "<" in it, a user's text cannot close the element that holds the data.
        data=data.replace("<", "\\u003c"),
    )


def _read(name: str) -> str:
    return (_HERE / name).read_text(encoding="utf-8")
