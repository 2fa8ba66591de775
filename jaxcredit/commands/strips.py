"""The command `strips`."""

import polars as pl

from jaxcredit.calibrate.tables.strips import strip_tables
from jaxcredit.commands.declaring import command
from jaxcredit.commands.result import Result, finish
from jaxcredit.commands.steps import given_curves
from jaxcredit.errors import listing
from jaxcredit.instruments.base import FACE
from jaxcredit.io.readers.positions import read_positions
from jaxcredit.options.commands import Strips
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions

_IMPLAUSIBLE_RISE = 0.05
_FAR = 3


@command(Strips)
def strips(options: Strips) -> Result:
    """Return each issuer's coupon and principal discount curves, their bounds, and any arbitrage.

    A government `curve` turns the gap between the two into a recovery.

    >>> import polars as pl
    >>> from jaxcredit import commands
    >>> quotes = pl.DataFrame({"coupon": [2, 8], "years": 1, "frequency": 1, "price": [90, 95]})
    >>> commands.strips(quotes).table.height
    1
    """
    read = read_positions(options.quotes, options.date)
    bonds, warnings = read.of_kind(cds=False, instead="calibrate")
    bonds, others = _bullets(bonds.quoted()), None
    if curves := given_curves(options, bonds):
        bonds = curves.covered(bonds)
        warnings += curves.warnings(bonds)
    if options.new is not None:
        others, more = read_positions(options.new, options.date).of_kind(cds=False, instead="price")
        others, warnings = _bullets(others), warnings + more
    tables = strip_tables(bonds, curves, others)

    failed = tables["strips"].filter(method="not_converged")
    coupon = pl.col("coupon_discount")
    rise = (coupon - coupon.shift(fill_value=1.0)).over(CREDIT_KEYS)
    rising, free = tables["strips"].filter(rise > _IMPLAUSIBLE_RISE), tables["arbitrage"]
    for table, note in [
        (free, "prices admit arbitrage under face_value, so the strips have no bounds"),
        (failed, "the smooth fit stopped short of a minimum"),
        (rising, "a coupon strip is worth much more than an earlier one, which suggests noise"),
    ]:
        if issuers := table.unique(CREDIT_KEYS, maintain_order=True)["issuer"].to_list():
            warnings.append(f"{listing(issuers, 'curve')}: {note}")
    if ids := tables["residuals"].filter(pl.col("residual").abs() > _FAR)["id"].to_list():
        warnings.append(f"{listing(ids, 'quote')}: over {_FAR} points from the curves")
    return finish(tables, bonds, options.out, warnings, failed.n_unique(CREDIT_KEYS), others)


def _bullets(bonds: Positions) -> Positions:
    reason = "amortises, floats, can be called or is in default, and strips takes only bullets"
    bonds.reject((bonds.terms.layouts != 0) | bonds.terms.puttable, "", reason)
    bonds.reject(bonds.terms.redemption_price != FACE, "redemption_price", "must be 100 in strips")
    return bonds.usable()
