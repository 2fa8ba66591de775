"""QuantLib's side of `end_to_end`: from the files in a folder to curves and Greeks in it."""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.market import BONDS_PER_ISSUER, Curves
from benchmarks.quantlib_side import QuantLibBook


def main(folder: Path) -> None:
    bonds = pl.read_csv(folder / "bonds.csv", try_parse_dates=True)
    zeros = pl.read_csv(folder / "curve.csv")["zero"].to_numpy() / 100
    days, penalty = np.load(folder / "model.npz").values()
    prices = bonds["price"].to_numpy().reshape(-1, BONDS_PER_ISSUER)
    book, recoveries = QuantLibBook(bonds, days), np.full(len(prices), 0.4)

    book.set_curves(Curves(zeros, np.full((len(prices), len(days)), 0.02), recoveries))
    hazards = np.array([book.fit(issuer, clean, penalty)[0] for issuer, clean in enumerate(prices)])
    value, greeks = book.price(), 1e-4 * book.greeks(Curves(zeros, hazards, recoveries))

    pl.DataFrame(hazards).write_csv(folder / "quantlib_credit.csv")
    table = pl.DataFrame(greeks).with_columns(value=value, dv01=greeks[:, : len(zeros)].sum(axis=1))
    table.write_csv(folder / "quantlib_risk.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
