"""Time `calibrate` with and without `--pool`, on copies of a fund's file with other issuers' names.

Each run is a new process, from a file to its tables on disk. The first of each kind compiles, and
the second finds its kernels in the cache.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.folds import read_bonds
from benchmarks.processes import python


def copies(bonds: pl.DataFrame, rows: int) -> pl.DataFrame:
    """Return that many bonds, with a little noise on the prices so that no two copies are alike."""
    many = (
        bonds.with_columns(pl.col("issuer", "id") + f" {k}") for k in range(-(-rows // len(bonds)))
    )
    noise = np.random.default_rng(0).normal(1, 0.001, rows)
    return pl.concat(many).head(rows).with_columns(pl.col("^(price|bid|ask)$") * noise)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bonds")
    parser.add_argument("curve")
    parser.add_argument("rows", type=int, nargs="+")
    parser.add_argument("--date", help="of rows that have none")
    arguments = parser.parse_args()
    bonds = read_bonds(arguments.bonds, arguments.date)
    for rows in arguments.rows:
        with tempfile.TemporaryDirectory() as folder:
            copies(bonds, rows).write_csv(path := Path(folder) / "bonds.csv")
            command = (
                "-m",
                "jaxcredit",
                "calibrate",
                path,
                "--curve",
                arguments.curve,
                "--out",
                folder,
            )
            caches = [Path(folder) / name for name in ("separate", "pooled")]
            for run in ("first", "second"):
                alone, pooled = (
                    python(*command, cache=caches[0]),
                    python(*command, "--pool", cache=caches[1]),
                )
                times = f"{alone.seconds:.1f} s alone, {pooled.seconds:.1f} s pooled"
                ratio = f"{pooled.seconds / alone.seconds:.1f} times, {pooled.peak_gb:.1f} GB"
                print(f"{rows:,} bonds, {run} run: {times}, {ratio}", flush=True)


if __name__ == "__main__":
    main()
