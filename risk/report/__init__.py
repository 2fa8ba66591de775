"""The report: one HTML file that holds its data, styles and scripts, and loads nothing."""

import html
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template

import polars as pl

from jaxcredit.errors import Remark
from jaxcredit.risk.report.data import as_json, hedge_data, past_data, report_data, scenario_data

_HERE = Path(__file__).parent
_UNFOLDED = 4
_SCRIPTS = "widgets", "chart", "scenarios", "hedge", "pool", "explain", "backtest", "page"


def render_report(
    title: str,
    scheme: str,
    tables: Mapping[str, pl.DataFrame],
    warnings: Sequence[str],
    structures: pl.DataFrame | None = None,
    by: Sequence[str] = (),
) -> str:
    """Return the page for the tables of a command; for those of `run`, give `term_structures`."""
    parts = {} if structures is None else report_data(tables, structures, by)
    parts |= scenario_data(tables, by) | hedge_data(tables) | past_data(tables, by)
    data = as_json(parts | {"by": " and ".join(by)})
    doubts = [warning for warning in warnings if not isinstance(warning, Remark)]
    notes = [warning for warning in warnings if isinstance(warning, Remark)]
    return Template(_read("page.html")).substitute(
        title=html.escape(title),
        scheme=html.escape(scheme),
        doubts=_listed(doubts, "Nothing was found that makes these numbers doubtful."),
        notes=_listed(notes, "None."),
        style=_read("page.css"),
        script="\n".join(_read(f"{name}.js") for name in _SCRIPTS),
        # With no "<" in it, a user's text cannot close the element that holds the data.
        data=data.replace("<", "\\u003c"),
    )


def _listed(warnings: Sequence[str], otherwise: str) -> str:
    """Return a list that folds away all but its first few, so that the numbers stay in sight."""
    items = [f"<li>{html.escape(warning)}</li>" for warning in warnings]
    first, rest = "".join(items[:_UNFOLDED]), "".join(items[_UNFOLDED:])
    more = f"<details><summary>{len(items) - _UNFOLDED} more</summary><ul>{rest}</ul></details>"
    return f"<ul>{first}</ul>{more * bool(rest)}" if items else f"<p>{otherwise}</p>"


def _read(name: str) -> str:
    return (_HERE / name).read_text(encoding="utf-8")
