"""Model risk: one portfolio's value and risk under each scheme, fitted to the same prices."""

import jax
import polars as pl
from jaxtyping import Array

from jaxcredit.calibrate import Comparison, Family
from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.instruments.cashflows import FACE
from jaxcredit.io.bonds import Bonds
from jaxcredit.io.lookup import find, reject_unserved
from jaxcredit.io.scheme_names import scheme_named
from jaxcredit.numerics.stacks import shared, take
from jaxcredit.pricing import Instrument, default_value, price
from jaxcredit.schemes import Scheme

from .greeks import BASIS_POINT

_MEASURES = ["value", "dv01", "jump_to_default"]


def model_risk_tables(positions: Bonds, comparison: Comparison) -> dict[str, pl.DataFrame]:
    """Return `model_risk`, by date and currency, and the same by position.

    A total is blank if one of its fits failed.
    """
    quotes = comparison.quotes
    reject_unserved(positions, quotes.keys, "the quotes")
    positions = positions.usable()
    fit = find(positions, quotes.keys)
    rates, names = (
        take(quotes.rates, quotes.first[fit]),
        positions.frame.select("id", "date", "issuer", "currency"),
    )
    tables = []
    for name, x in comparison.x.items():
        settings = shared((comparison.family, scheme_named(name)))
        measures = (
            positions.book.map(_measures, x[fit], rates, *settings)
            * positions["notional"][:, None]
            / FACE
        )
        tables.append(
            names.with_columns(scheme=pl.lit(name), **dict(zip(_MEASURES, measures.T, strict=True)))
        )
    by_position = pl.concat(tables)
    totals = by_position.group_by("date", "currency", "scheme", maintain_order=True).agg(
        pl.col(_MEASURES).sum()
    )
    return {
        "model_risk": totals.sort("date", "currency", maintain_order=True).fill_nan(None),
        "model_risk_by_position": by_position.fill_nan(None),
    }


def _measures(bond: Instrument, x: Array, rates: Curve, family: Family, scheme: Scheme) -> Array:
    model, scheme = family.at(x, rates, scheme)
    value, dv01 = jax.jvp(
        lambda move: price(bond, model.shifted(FlatCurve(move)), scheme), (0.0,), (BASIS_POINT,)
    )
    return jax.numpy.stack([value, dv01, default_value(bond, model, scheme) - value])
