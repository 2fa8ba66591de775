"""Commands that ask which recovery scheme the market uses: `strips` and `compare`."""

import polars as pl

from jaxcredit.calibrate import Family, compare_schemes, ranking_tables, strip_tables
from jaxcredit.commands.fitting import family_named, risky_quotes
from jaxcredit.commands.result import Folder, Result, counted, finish
from jaxcredit.curves.base import Curve
from jaxcredit.defaults import DEFAULT_BARRIER, DEFAULT_INTERPOLATION, DEFAULT_PAYOUT
from jaxcredit.errors import InputError
from jaxcredit.instruments.bonds import Date
from jaxcredit.io.bond_reader import read_bonds
from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.curve import CurveSource, read_curves
from jaxcredit.io.faults import some
from jaxcredit.io.file import Source, Sources
from jaxcredit.risk import model_risk_tables

_IMPLAUSIBLE_RISE = 0.05
_FAR = 3


def strips(
    quotes: Sources,
    curve: CurveSource | None = None,
    *,
    new: Source | None = None,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Return each issuer's coupon and principal discount curves, their bounds, and any arbitrage.

    Args:
        curve: a government curve, to turn the gap between the two into a recovery.
        new: other bonds of the same issuers, to be priced on the curves.
    """
    bonds, warnings = read_bonds(quotes, date).of_kind(cds=False, instead="calibrate")
    bonds, curves = _bullets(bonds.quoted()), None
    if curve is not None:
        curves = read_curves(curve, interpolation)
        bonds = curves.covered(bonds)
        warnings += curves.doubts(bonds)
    others = None
    if new is not None:
        others, notes = read_bonds(new, date).of_kind(cds=False, instead="price")
        others, warnings = _bullets(others), warnings + notes
    tables = strip_tables(bonds, curves, others)

    failed = tables["strips"].filter(method="not_converged")
    coupon = pl.col("coupon_discount")
    rise = (coupon - coupon.shift(fill_value=1.0)).over(CREDIT_KEYS)
    for table, note in [
        (
            tables["arbitrage"],
            "prices admit arbitrage under face_value, so the strips have no bounds",
        ),
        (failed, "the smooth fit stopped short of a minimum"),
        (
            tables["strips"].filter(rise > _IMPLAUSIBLE_RISE),
            "a coupon strip is worth much more than an earlier one, which suggests noise",
        ),
    ]:
        if issuers := table.unique(CREDIT_KEYS, maintain_order=True)["issuer"].to_list():
            warnings.append(f"{counted(len(issuers), 'curve')} ({some(issuers)}): {note}")
    if ids := tables["residuals"].filter(pl.col("residual").abs() > _FAR)["id"].to_list():
        warnings.append(
            f"{counted(len(ids), 'quote')} ({some(ids)}): over {_FAR} points from the curves"
        )
    return finish(tables, bonds, out, warnings, failed.n_unique(CREDIT_KEYS), others)


def compare(
    quotes: Sources,
    curve: CurveSource,
    *,
    positions: Sources | None = None,
    recovery: float | str = "implied",
    model: str | Family = "hazard",
    smoothness: float = 1.0,
    payout: float = DEFAULT_PAYOUT,
    barrier: float = DEFAULT_BARRIER,
    date: Date | None = None,
    interpolation: str = DEFAULT_INTERPOLATION,
    out: Folder | None = None,
) -> Result:
    """Fit every scheme to the quotes, rank them out of sample, and value a portfolio under each.

    The portfolio is `positions`, or else the quotes with their notionals. The other options are
    those of `calibrate`.
    """
    family = family_named(model, smoothness, payout, barrier)
    read, curves = read_bonds(quotes, date), read_curves(curve, interpolation)
    # CDS pay the same under every scheme, so only bonds can rank them.
    bonds = read.of_kind(cds=False, instead="calibrate")[0]
    bonds = risky_quotes(curves.covered(bonds.quoted()), recovery)
    held = None if positions is None else read_bonds(positions, date)
    portfolio = read.usable() if held is None else held
    if (safe := portfolio["default_free"]).all():
        raise InputError(
            f"every bond of {portfolio.table.name} is default_free: none has model risk"
        )
    risky = portfolio.where(~safe)
    tables, warnings = comparison_tables(bonds, curves.of(bonds), family, recovery, risky)
    if safe.any():
        warnings.append(f"model risk leaves out {counted(safe.sum(), 'default-free position')}")
    failed = tables["by_date"]["recovery"].null_count()
    return finish(tables, bonds, out, [*curves.doubts(bonds), *warnings], failed, held)


def comparison_tables(
    quotes: Bonds, rates: Curve, family: Family, recovery: float | str, positions: Bonds
) -> tuple[dict[str, pl.DataFrame], list[str]]:
    """Return the tables of `compare`, and its warnings."""
    comparison = compare_schemes(quotes, rates, family, recovery)
    tables = ranking_tables(comparison) | model_risk_tables(positions, comparison)
    warnings = [f"{name} is left out: {reason}" for name, reason in comparison.refused.items()]
    if positions.terms.cds.any():
        warnings.append("model risk values CDS on the curves of the bonds, not on their own quotes")
    ranking = tables["comparison"]
    for table, note in [
        (
            ranking.filter(verdict="best_not_proven"),
            "the data cannot tell the best scheme from another",
        ),
        (
            ranking.filter(verdict="too_few_bonds"),
            "too few bonds to leave any out, so schemes are not ranked",
        ),
        (tables["by_date"].filter(pl.col("recovery").is_null()), "a scheme's fit failed"),
    ]:
        if issuers := table["issuer"].unique(maintain_order=True).to_list():
            warnings.append(f"{counted(len(issuers), 'issuer')} ({some(issuers)}): {note}")
    return tables, warnings


def _bullets(bonds: Bonds) -> Bonds:
    reason = "amortises, floats or can be called, and strips takes only bullets"
    bonds.reject(bonds.terms.kinds != 0, "", reason)
    return bonds.usable()
