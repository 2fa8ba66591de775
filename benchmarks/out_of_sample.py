"""Price errors on bonds left out of the fit, beside QuantLib's Nelson-Siegel fitted bond curve.

Each issuer's bonds are ranked by maturity, and every fourth is left out, in four turns. The bond
table needs `bid`, `ask`, `seniority` and `amount_issued_m`, and US corporate conventions.
"""

import argparse

import numpy as np
import polars as pl
import QuantLib as ql

from jaxcredit import commands

TURNS = 4


def liquid_senior(path: str) -> pl.DataFrame:
    """Return senior bonds of 1 to 45 years with 300 million issued, each with its turn."""
    years = (pl.col("maturity") - pl.col("date")).dt.total_days() / 365
    bonds = pl.read_csv(path, try_parse_dates=True).filter(
        years.is_between(1, 45), pl.col("amount_issued_m") >= 300, seniority="Sr Unsecured"
    )
    return bonds.filter(pl.len().over("issuer", "date") >= 2 * TURNS).with_columns(
        price=(pl.col("bid") + pl.col("ask")) / 2,
        turn=pl.col("maturity").rank("ordinal").over("issuer", "date") % TURNS,
    )


def our_errors(bonds: pl.DataFrame, curve: str) -> np.ndarray:
    """Return the errors with implied recovery; each turn is an issuer of its own, in one batch."""
    turns = pl.concat(
        bonds.with_columns(pl.col("issuer") + f" {turn}", left_out=pl.col("turn") == turn)
        for turn in range(TURNS)
    )
    credit = commands.calibrate(turns.filter(left_out=False), curve, recovery="implied")["credit"]
    left_out = turns.filter("left_out")
    return (
        commands.price(left_out, curve, credit).table["clean_price"] - left_out["price"]
    ).to_numpy()


def quantlib_errors(bonds: pl.DataFrame) -> np.ndarray:
    """Return the errors of `FittedBondDiscountCurve` with `NelsonSiegelFitting`."""
    errors = []
    for (_, date), issuer in bonds.group_by("issuer", "date"):
        today = ql.Settings.instance().evaluationDate = ql.Date.from_date(date)
        rows = [(row["turn"], row["price"], _bond(row)) for row in issuer.iter_rows(named=True)]
        for turn in range(TURNS):
            helpers = [
                ql.BondHelper(ql.makeQuoteHandle(price), bond)
                for its_turn, price, bond in rows
                if its_turn != turn
            ]
            # Without a start near the yields, the simplex search often stalls far from a fit.
            guess = ql.Array([0.05, 0.0, 0.0, 0.3])
            curve = ql.FittedBondDiscountCurve(
                today, helpers, ql.Actual365Fixed(), ql.NelsonSiegelFitting(), 1e-10, 10_000, guess
            )
            curve.enableExtrapolation()
            errors += [
                ql.BondFunctions.cleanPrice(bond, curve) - price
                for its_turn, price, bond in rows
                if its_turn == turn
            ]
    return np.array(errors)


def _bond(row: dict) -> ql.Bond:
    start, first, end = (
        ql.Date.from_date(row[k]) for k in ("accrual_start", "first_coupon", "maturity")
    )
    calendar = ql.UnitedStates(ql.UnitedStates.GovernmentBond)
    schedule = ql.Schedule(
        start, end, ql.Period(ql.Semiannual), calendar, ql.Unadjusted, ql.Unadjusted,
        ql.DateGeneration.Backward, False, first,
    )  # fmt: skip
    day_count = ql.Thirty360(ql.Thirty360.USA)
    return ql.FixedRateBond(row["settle_days"], 100, schedule, [row["coupon"] / 100], day_count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bonds")
    parser.add_argument("curve")
    arguments = parser.parse_args()
    for (date,), bonds in liquid_senior(arguments.bonds).group_by("date", maintain_order=True):
        ours = np.abs(our_errors(bonds, arguments.curve)).mean()
        theirs = np.abs(quantlib_errors(bonds)).mean()
        print(f"{date}: {bonds.height} bonds, {ours:.3f} / {theirs:.3f} = {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
