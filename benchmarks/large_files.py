"""Time and peak memory of a command, from a vendor's file of that many rows to results on disk."""

import argparse
import sys
import tempfile
from pathlib import Path

import polars as pl

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks import market
from benchmarks.processes import python


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="+")
    parser.add_argument("--command", default="yields", choices=["yields", "calibrate"])
    parser.add_argument(
        "--lopsided", action="store_true", help="add a 100-year bond, and give one issuer 2,000"
    )
    arguments = parser.parse_args()
    for rows in arguments.rows:
        bonds = market.bonds(rows // market.BONDS_PER_ISSUER).with_row_index("ISIN")
        years = (pl.col("maturity") - pl.col("date")).dt.total_days() / 365
        if arguments.lopsided:
            century = pl.when(ISIN=0).then(pl.date(2124, 4, 1)).otherwise("maturity")
            bonds = bonds.with_columns(pl.col("issuer").clip(199), maturity=century)
        discount = (-0.06 * years).exp()
        price = pl.col("coupon") * (1 - discount) / 0.0609 + 100 * discount
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "bonds.csv"
            bonds.with_columns(price=price.round(2)).write_csv(
                path, separator=";", decimal_comma=True, date_format="%d.%m.%Y"
            )
            command = arguments.command, path, "--curve", "4%", "--out", folder
            run = python("-m", "jaxcredit", *command)
        print(f"{rows:,} rows: {run.seconds:.1f} s, peak memory {run.peak_gb:.2f} GB")


if __name__ == "__main__":
    main()
