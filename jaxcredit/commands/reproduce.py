"""The command `reproduce`: the results of Guha and Sbuelz (2005), beside the printed ones."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Array

from jaxcredit import examples
from jaxcredit.commands.declaring import command
from jaxcredit.commands.result import Result, write_result
from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve, NelsonSiegelCurve
from jaxcredit.instruments.bond.cashflows import CashFlows
from jaxcredit.instruments.bond.yields import continuous_yield
from jaxcredit.io.readers.credit import read_credit
from jaxcredit.io.readers.curves import read_curves
from jaxcredit.io.readers.positions import read_positions
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import floats
from jaxcredit.options.commands import Reproduce
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.pricing.measures import credit_spread, price, std_error
from jaxcredit.risk import greeks, rate_hedge
from jaxcredit.schemes import FaceValue, Scheme, Treasury

Measure = Callable[[CashFlows, Model, Scheme], dict[str, Array]]

# Table II, section 2, section 5 and appendix C.
_FIRMS = pl.DataFrame(
    {
        "issuer": ["Aaa", "Aa", "A", "Baa", "Ba", "B"],
        "leverage": [0.12, 0.15, 0.29, 0.36, 0.45, 0.64],
        "asset_vol": [0.22, 0.24, 0.24, 0.25, 0.28, 0.37],
    }
).with_columns(model=pl.lit("first_passage"), payout=0.06, barrier=0.6, recovery=0.5131)
_STOCHASTIC = _FIRMS.with_columns(
    kappa_level=0.0393,
    kappa_slope=0.206,
    vol_level=0.01,
    vol_slope=0.015,
    corr_level_slope=-0.336,
    corr_level_asset=-0.15,
    corr_slope_asset=0.0,
)
_CURVES = {
    "flat": (0.08, 0, 0, 1),
    "upward": (0.08, -0.05, 0.14, 12.05),
    "humped": (0.07, -0.04, 0.143, 1),
    "downward": (-0.01, 0.1068, 0.085, 10),
}
# What the text of sections 3 and 4 says of the figures.
_PRINTED = pl.DataFrame(
    [
        ("duration", "treasury", "B", 30, 8.69),
        ("duration", "face_value", "B", 30, 5.32),
        ("spread_rate_slope", "face_value", "Ba", 20, -0.24),
        ("spread_rate_slope", "face_value", "B", 20, -0.43),
    ],
    ["measure", "scheme", "rating", "years", "printed"],
    orient="row",
)


@command(Reproduce)
def reproduce(options: Reproduce) -> Result:
    """Compute Tables III and IV and the data of Figures 2 to 6; with `out`, also draw them.

    >>> from jaxcredit import commands
    >>> "table_iii" in commands.reproduce("figures", paths=200)
    True
    """
    printed, out = pl.read_csv(examples.GUHA_SBUELZ), options.out
    paths, seed = options.paths, options.seed
    third = _spreads(printed.filter(table="III"), FlatCurve(0.08), _FIRMS, paths, seed)
    fourth = pl.concat(
        _spreads(printed.filter(table="IV", curve=name), _curve(name), _STOCHASTIC, paths, seed)
        for name in _CURVES
    )
    tables = {"table_iii": third, "table_iv": fourth, "sensitivities": _sensitivities()}
    years = np.arange(121) / 4
    forwards = {name: 100 * np.asarray(_curve(name).forward(years)) for name in _CURVES}
    tables["forward_curves"] = pl.DataFrame({"years": years} | forwards)
    result = Result({"summary": _summary(tables), **tables})
    if out is not None:
        from jaxcredit.risk.report.figures import draw_figures  # matplotlib is slow to import.

        write_result(result, out, draw_figures(result))
    return result


def _curve(name: str) -> Curve:
    return NelsonSiegelCurve(*map(floats, _CURVES[name]))


def _by_scheme(
    bonds: pl.DataFrame, curve: Curve, firms: pl.DataFrame, measure: Measure, paths: int, seed: int
) -> pl.DataFrame:
    """Return a row for each bond and scheme. One kernel values both schemes on the same paths."""
    held = read_positions(bonds.with_columns(issuer="rating"))
    book = LabelledBook.of(held, read_curves(curve), read_credit(firms), None, paths, seed)
    values = book.table(measure, "Guha and Sbuelz")
    table = bonds.hstack(values).with_columns(scheme=["treasury", "face_value"])
    return table.explode("scheme", *values.columns)


def _spreads(
    cells: pl.DataFrame, curve: Curve, firms: pl.DataFrame, paths: int, seed: int
) -> pl.DataFrame:
    bonds = cells.select("rating", "coupon", "years").unique(maintain_order=True)
    computed = _by_scheme(bonds, curve, firms, _spread_measures, paths, seed)
    table = cells.join(computed, on=[*bonds.columns, "scheme"], maintain_order="left")
    table = table.drop("table").rename({"printed": "printed_spread_bp"})
    return table.with_columns(difference_bp=pl.col("spread_bp") - pl.col("printed_spread_bp"))


def _sensitivities() -> pl.DataFrame:
    terms = pl.DataFrame({"coupon": 8, "years": range(1, 31)})
    bonds = _FIRMS.select(rating="issuer").join(terms, how="cross")
    return _by_scheme(bonds, FlatCurve(0.08), _FIRMS, _rate_measures, 0, 0)


def _for_both_schemes(measure: Measure) -> Measure:
    def both(bond: CashFlows, model: Model, scheme: Scheme) -> dict[str, Array]:
        model = model.prepared() if model.simulated else model
        pair = [measure(bond, model, kind(scheme.recovery)) for kind in (Treasury, FaceValue)]
        return jax.tree.map(lambda *values: jnp.stack(values), *pair)

    return both


@_for_both_schemes
def _spread_measures(bond: CashFlows, model: Model, scheme: Scheme) -> dict[str, Array]:
    per_point = jax.grad(continuous_yield, argnums=1)(bond, price(bond, model, scheme))
    return {
        "spread_bp": 1e4 * credit_spread(bond, model, scheme),
        "std_error_bp": 1e4 * jnp.abs(per_point) * std_error(bond, model, scheme),
    }


@_for_both_schemes
def _rate_measures(bond: CashFlows, model: Model, scheme: Scheme) -> dict[str, Array]:
    parallel = greeks(bond, model, scheme)
    slope = 1e4 * parallel.dv01
    own = {"price_rate_slope": slope, "duration": -slope / parallel.value}
    return own | rate_hedge(bond, model, parallel)._asdict()


def _summary(tables: dict[str, pl.DataFrame]) -> pl.DataFrame:
    """Return each table's cell that lies furthest from the printed one, and the quoted figures."""
    spreads = [tables["table_iii"].with_columns(source=pl.lit("Table III"))]
    fourth, keys = tables["table_iv"], ["scheme", "rating", "years"]
    spreads += fourth.with_columns(source="Table IV, " + pl.col("curve")).partition_by("curve")
    worst = pl.concat(part.top_k(1, by=pl.col("difference_bp").abs()) for part in spreads)
    label = pl.lit("furthest spread_bp").alias("measure")
    worst = worst.select("source", label, *keys, printed="printed_spread_bp", computed="spread_bp")
    long = tables["sensitivities"].unpivot(["duration", "spread_rate_slope"], index=keys)
    long = long.rename({"variable": "measure", "value": "computed"})
    quoted = _PRINTED.join(long, on=_PRINTED.columns[:4], maintain_order="left")
    figure = pl.col("measure").replace({"duration": "Figure 3", "spread_rate_slope": "Figure 5"})
    return pl.concat([worst, quoted.select(figure.alias("source"), pl.all())])
