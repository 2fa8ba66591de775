"""Price errors on bonds left out of the fit: separate curves, pooled ones, and QuantLib's.

Each curve's bonds are ranked by maturity, and every fourth is left out, in four turns. QuantLib's
Nelson-Siegel curve needs several bonds, so it is compared on the curves that have eight or more.
The file is a CSV of bonds on US corporate conventions.
"""

import argparse
import logging
import sys
from pathlib import Path

import polars as pl
import QuantLib as ql

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.folds import CURVE, TURNS, left_out, mean_error, read_bonds


def liquid_senior(bonds: pl.DataFrame) -> pl.DataFrame:
    """Return senior bonds of 1 to 45 years with 300 million issued, of issuers that have eight."""
    years = (pl.col("maturity") - pl.col("date")).dt.total_days() / 365
    large = pl.col("amount_issued_m").cast(float) >= 300
    bonds = bonds.filter(years.is_between(1, 45), large, seniority="Sr Unsecured")
    turn = pl.col("maturity").rank("ordinal").over(CURVE) % TURNS
    return well_quoted(bonds).with_columns(turn=turn)


def well_quoted(bonds: pl.DataFrame) -> pl.DataFrame:
    """Return the bonds of curves that keep six in each turn."""
    return bonds.filter(pl.len().over(CURVE) >= 2 * TURNS)


def quantlib_errors(bonds: pl.DataFrame) -> pl.DataFrame:
    """Return the errors of `FittedBondDiscountCurve` with `NelsonSiegelFitting`."""
    errors = []
    for (*_, date), issuer in bonds.group_by(CURVE):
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
                abs(ql.BondFunctions.cleanPrice(bond, curve) - price)
                for its_turn, price, bond in rows
                if its_turn == turn
            ]
    return pl.DataFrame({"error": errors})


def _bond(row: dict) -> ql.Bond:
    today, end = ql.Date.from_date(row["date"]), ql.Date.from_date(row["maturity"])
    start, first = today - ql.Period(1, ql.Years), ql.Date()
    if row.get("first_coupon"):
        start, first = (ql.DateParser.parseISO(row[k]) for k in ("accrual_start", "first_coupon"))
    calendar = ql.UnitedStates(ql.UnitedStates.GovernmentBond)
    schedule = ql.Schedule(
        start, end, ql.Period(ql.Semiannual), calendar, ql.Unadjusted, ql.Unadjusted,
        ql.DateGeneration.Backward, False, first,
    )  # fmt: skip
    coupon, days = float(row.get("coupon") or row["coupon_pct"]), int(row.get("settle_days", 0))
    return ql.FixedRateBond(days, 100, schedule, [coupon / 100], ql.Thirty360(ql.Thirty360.USA))


def report(bonds: pl.DataFrame, curve: str, whole_issuers: bool) -> None:
    """Print the figures of one date."""
    fits = {
        "default": left_out(bonds, curve),
        "--recovery implied": left_out(bonds, curve, recovery="implied"),
        "--pool": left_out(bonds, curve, pool=True),
    }
    dense, default = well_quoted(bonds), mean_error(fits["default"])
    theirs = mean_error(quantlib_errors(dense))
    print(
        f"{bonds['date'][0]}: {fits['default'].height:,} bonds left out, {dense.height:,} of eight"
    )
    print(f"  {'':20}{'all':>8}{'/ default':>11}{'of eight':>10}{'/ QuantLib':>12}")
    for name, table in fits.items():
        error, ours = mean_error(table), mean_error(table, dense)
        print(f"  {name:20}{error:8.3f}{error / default:11.2f}{ours:10.3f}{ours / theirs:12.2f}")
    print(f"  {'QuantLib':39}{theirs:10.3f}")
    print(f"  90% intervals hold {fits['--pool']['holds'].mean():.1%} of the bonds left out")
    if whole_issuers:
        proxies = left_out(bonds, curve, "issuer_turn", pool=True)
        share, error = proxies["holds"].mean(), mean_error(proxies)
        print(f"  and {share:.1%} of those of issuers left out whole, whose error is {error:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bonds")
    parser.add_argument("curve")
    parser.add_argument("--date", help="of rows that have none, or the one date to keep")
    parser.add_argument("--without", help="a pattern of sectors to leave out")
    parser.add_argument("--liquid", action="store_true", help="keep large senior bonds only")
    arguments = parser.parse_args()
    logging.getLogger("jaxcredit").setLevel(logging.ERROR)
    bonds = read_bonds(arguments.bonds, arguments.date, arguments.without)
    bonds = liquid_senior(bonds) if arguments.liquid else bonds
    for day in bonds.partition_by("date"):
        report(day, arguments.curve, whole_issuers=day["issuer"].n_unique() >= TURNS)


if __name__ == "__main__":
    main()
