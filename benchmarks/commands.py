"""Time whole commands on real files, in new processes, as a user waits for them."""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import polars as pl

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.processes import python
from jaxcredit.cli.printing import print_table

_FIRMS = Path(__file__).parent.parent / "tests" / "data" / "first_passage"
JOBS = ["run", "no_compare", "pool", "refit", "first_passage", "cir"]


def command(job: str, market: Path, folder: Path) -> list:
    """Return the job's arguments, after writing any file that it needs."""
    fund, own = market / "us_high_yield_2023.csv", folder / "bonds.csv"
    if job == "first_passage":
        pl.read_csv(_FIRMS / "bonds.csv").filter(issuer="B").write_csv(own)
        credit, curve = _FIRMS / "credit.csv", _FIRMS / "curve_upward.csv"
        return ["risk", own, "--credit", credit, "--curve", curve]
    if job == "cir":
        quotes = pl.read_csv(market / "us_corporates_2024.csv", infer_schema=False)
        quotes.filter(issuer="IBM CORP", date="2024-04-19").write_csv(own)
        return ["compare", own, "--curve", market / "curves/us_treasury_2024.csv", "--model", "cir"]
    flags = [] if job == "run" else ["--" + job.replace("_", "-")]
    return ["run", fund, "--curve", market / "curves/us_treasury_2023.csv", *flags]


def measure(job: str, market: Path, runs: int, other: Path | None) -> list[dict]:
    """Return median times of first runs, which have no cache, and of later ones.

    The imports and the two versions take turns, so that all meet the same load on the machine.
    """
    versions = {"seconds": None} | ({"other_seconds": other} if other else {})
    times = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            words = "-m", "jaxcredit", *command(job, market, folder), "--out", folder / "out"
            for turn in ("first", "later"):
                times.append({"turn": turn, "import": python("-c", "import jax, polars").seconds})
                for column, package in versions.items():
                    run = python(*words, cache=folder / column, package=package)
                    times[-1][column] = run.seconds
    rows, one_import = [], statistics.median(row["import"] for row in times)
    for turn in ("first", "later"):
        row = {k: statistics.median(t[k] for t in times if t["turn"] == turn) for k in versions}
        ratios = {"imports": row["seconds"] / one_import}
        ratios |= {"share": row["seconds"] / row["other_seconds"]} if other else {}
        rows.append({"job": job, "turn": turn, **row, **ratios})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("market", type=Path, help="the folder of the vendors' files")
    parser.add_argument("--job", action="append", choices=JOBS, help="default: all")
    parser.add_argument("--runs", type=int, default=3, help="of each kind")
    parser.add_argument("--beside", type=Path, help="another version, from pip install --target")
    given = parser.parse_args()
    market, other = given.market.resolve(), given.beside and given.beside.resolve()
    rows = [row for job in given.job or JOBS for row in measure(job, market, given.runs, other)]
    table = pl.DataFrame(rows).with_columns(pl.col(pl.Float64).round_sig_figs(3))
    print_table(table.cast(pl.String), "table")


if __name__ == "__main__":
    main()
