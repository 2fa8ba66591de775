"""The tables of each command, and their columns in order, are promises too: `data/columns.txt`.

Run this file as a module to print the list. A table may gain columns only at its end.
"""

import numpy as np
import polars as pl
import pytest

from jaxcredit import commands
from tests.support import DATA

QUOTES = pl.DataFrame({"coupon": [4, 9, 6], "years": [2, 5, 10], "price": [98.2, 116.5, 105.0]})
BOND = pl.DataFrame({"coupon": [6], "years": 5, "notional": 1e6})
CREDIT = pl.DataFrame({"hazard": [0.03], "recovery": 0.4})
NOTE = pl.DataFrame({"coupon": [4], "years": 5, "default_free": True})
SWAP = pl.DataFrame({"tenor": ["5Y"], "coupon_bp": 100, "spread_bp": 150})
STRIPS = pl.DataFrame({"coupon": [2, 8], "years": 1, "frequency": 1, "price": [90, 95]})
PANEL = pl.DataFrame({"date": ["2024-04-22", "2024-04-23"], "price": [99.0, 97.0]})
PANEL = PANEL.with_columns(coupon=6, maturity=pl.lit("2029-06-15"))
DAY = {"date": "2024-04-19"}
PAST = pl.DataFrame({"date": np.busday_offset(DAY["date"], np.arange(-299, 1)), "tenor": 10})
PAST = PAST.with_columns(zero=4 + np.sin(np.arange(300)) / 10)
CALLS = {
    "run": lambda: commands.run(QUOTES, "4%"),
    "cds": lambda: commands.cds(SWAP, "4%", **DAY),
    "hedge": lambda: commands.hedge(BOND, NOTE, "4%", CREDIT, risks=["rates"]),
    "scenario": lambda: commands.scenario(BOND, "4%", CREDIT, simulate=9),
    "strips": lambda: commands.strips(STRIPS),
    "restructure": lambda: commands.restructure(BOND.with_columns(price=40), recovery=0.25),
    "inspect": lambda: commands.inspect(QUOTES),
    "explain": lambda: commands.explain(PANEL, "4%"),
    "backtest": lambda: commands.backtest(BOND, PAST, CREDIT, **DAY),
}


def tables(command):
    return [" ".join([command, name, *table.columns]) for name, table in CALLS[command]().items()]


@pytest.mark.slow
@pytest.mark.parametrize("command", CALLS)
def test_every_table_and_column_is_kept_and_listed(command):
    listed = (DATA / "columns.txt").read_text("utf-8").splitlines()
    assert tables(command) == [line for line in listed if line.split()[0] == command]


if __name__ == "__main__":
    print(*(line for command in CALLS for line in tables(command)), sep="\n")
