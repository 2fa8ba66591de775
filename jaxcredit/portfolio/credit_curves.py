"""Credit curves with their labels: each issuer's model and recovery, fitted or from a file."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.defaults import SCHEME
from jaxcredit.doubts import Note
from jaxcredit.errors import some
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, shared
from jaxcredit.portfolio.credit_models import MODEL_COLUMNS, HazardColumns, ModelColumns, Sampling
from jaxcredit.portfolio.effects import COLUMNS, size_warnings
from jaxcredit.portfolio.keys import find, reject_unserved
from jaxcredit.portfolio.names import distinct, place_in
from jaxcredit.portfolio.positions import CREDIT_KEYS, DEFAULT_ISSUER, Positions
from jaxcredit.portfolio.registry import SchemeChoice, scheme_name, scheme_named
from jaxcredit.schemes import WithBasis

FORMAT_VERSION, POOLED_VERSION = 1, 2
"""Only a table with effects, which a release without them would pass over, takes the second."""

SETTINGS = {"model": "hazard", "scheme": None, "recovery": None, "basis": 0.0}
"""What all rows of one curve share, with the value of a blank."""

_NEVER = datetime.date.min


@dataclass(frozen=True)
class CreditCurves:
    """A row of `keys` and of `settings`, which also say if it is a `variant`, for each curve.

    A pooled fit also leaves a row of `effects` for each, and `bands` by `curve` and `years`.
    Curves that have just been fitted keep their table of `fits`. Those of one date may have a
    `past`, which is another table, of the curves on earlier dates. Where an issuer's quoted bonds
    change from one of those dates to its next, `links` has both curves on the bonds in common.
    """

    name: str
    rows: pl.DataFrame
    keys: pl.DataFrame
    settings: pl.DataFrame
    models: dict[str, ModelColumns]
    effects: pl.DataFrame | None = None
    bands: pl.DataFrame | None = None
    read_warnings: Sequence[Note] = ()
    fits: pl.DataFrame | None = None
    past: "CreditCurves | None" = None
    links: "tuple[CreditCurves, CreditCurves] | None" = None

    @classmethod
    def of(cls, rows: pl.DataFrame, family: Any = None, name: str = "the fitted curves") -> Self:
        """Take the typed rows of a credit table, unchecked. `family` serves the model `custom`."""
        named = rows.with_columns(pl.col("issuer").replace(DEFAULT_ISSUER, None))
        keys, curve = distinct(named.select(CREDIT_KEYS))
        settings = rows[firsts(curve)].select(
            pl.coalesce(f"^{column}$", pl.lit(blank)).alias(column)
            for column, blank in SETTINGS.items()
        )
        names = settings["model"].to_numpy()[curve]
        models = {}
        for model in settings["model"].unique().sort():
            mine = np.where(names == model, curve, -1)
            models[model] = MODEL_COLUMNS[model](rows, mine, keys.height, family)
        variant = np.any([columns.variant for columns in models.values()], axis=0)
        effects = bands = None
        if "band" in rows:
            numbered = rows.with_columns(curve=curve).fill_nan(None)
            effects = numbered.group_by("curve").agg(pl.col(COLUMNS).max()).sort("curve")
            bands = numbered.select("curve", "years", "band").drop_nulls().sort("curve", "years")
        return cls(name, rows, keys, settings.with_columns(variant=variant), models, effects, bands)

    @classmethod
    def none(cls) -> Self:
        """Return a table that serves no dated position."""
        never = pl.DataFrame({"date": [_NEVER], "hazard": 0.0, "recovery": 0.0})
        blank = dict.fromkeys(("issuer", "seniority", "currency"), pl.lit(None, pl.String))
        return cls.of(never.with_columns(**blank))

    def extended(self, rows: pl.DataFrame) -> Self:
        """Return the curves with some more, of the model `hazard`, which no scheme bears on."""
        if rows.is_empty():
            return self
        scheme = pl.lit(self.settings["scheme"][0], pl.String)
        own = self.rows.filter(pl.col("date").ne_missing(_NEVER))
        both = pl.concat([own, rows.with_columns(scheme=scheme)], how="diagonal_relaxed")
        family = next(iter(self.models.values())).family
        longer = self.of(both, family, self.name)
        return replace(longer, read_warnings=self.read_warnings, fits=self.fits, past=self.past)

    def recovery_errors(self, held: Positions) -> Host:
        """Return the standard error of each one's recovery: 0 if given, and infinite if assumed."""
        if self.fits is None:
            return np.zeros(len(held))
        source, error = pl.col("recovery_source"), pl.col("recovery_std_error").fill_null(np.inf)
        errors = pl.when(source == "given").then(0.0).when(source == "implied").then(error)
        by_fit = np.append(self.fits.select(errors.otherwise(np.inf)).to_series(), 0.0)
        return np.asarray(by_fit[place_in(held.frame, self.fits, CREDIT_KEYS)])

    def schemes(self, chosen: SchemeChoice | None) -> str:
        """Return the name of a `chosen` scheme, or else those that the table records."""
        if chosen:
            return scheme_name(chosen)
        return ", ".join(self.settings["scheme"].fill_null(SCHEME).unique().sort())

    def hazard_curves(self, rows: Host) -> HazardCurve:
        """Return those curves, which must be of the model `hazard`, stacked."""
        columns = self.models["hazard"]
        assert isinstance(columns, HazardColumns)
        return columns.curves(rows)

    def needs_curve(self, bonds: Positions) -> Host:
        """Return which bonds have a model that does not bring its own interest rates."""
        needing = [name for name, columns in self.models.items() if columns.needs_curve]
        needy = self.settings["model"].is_in(needing).to_numpy()[find(bonds, self.keys)]
        return np.asarray(needy | bonds["default_free"])

    def covered(self, bonds: Positions) -> Positions:
        """Leave out the bonds that have no credit curve."""
        reject_unserved(bonds.where(~bonds["default_free"]), self.keys, self.name)
        return bonds.usable()

    def warnings(self, scheme: SchemeChoice | None) -> Iterator[str]:
        """Yield the models' warnings, and one if `scheme` is not the one that was fitted."""
        yield from self.read_warnings
        for columns in self.models.values():
            for warning, curves in columns.warnings().items():
                if curves.any():
                    issuers = self.keys["issuer"].fill_null("all issuers").filter(curves)
                    yield f"{self.name} ({some(issuers.to_list())}): {warning}"
        name = scheme and scheme_name(scheme)
        others = set(self.settings["scheme"].drop_nulls()) - {name}
        if name and others:
            fitted = f"{self.name} was fitted under {', '.join(sorted(others))}"
            yield f"{fitted}: prices under {name} will not match the quotes"

    def size_warnings(self, bonds: Positions) -> Iterator[str]:
        """Yield any doubt about the effect of size on bonds that may not be those of the fit."""
        if self.effects is not None:
            served = bonds.where(~bonds["default_free"] & (find(bonds, self.keys) >= 0))
            yield from size_warnings(served, self.effects[find(served, self.keys)])

    def market(
        self, curves: Host, rates: Curve | None, scheme: SchemeChoice | None, sampling: Sampling
    ) -> IssuerMarket:
        """Return curves of one model and variant, under `scheme` or else the one recorded."""
        settings = self.settings[curves]
        columns, basis = self.models[settings["model"][0]], settings["basis"].to_numpy()
        paid = shared(scheme_named(scheme or settings["scheme"][0] or SCHEME))
        paid = columns.scheme(curves, paid.with_recovery(settings["recovery"].to_numpy()))
        model = columns.build(curves, rates, sampling)
        return IssuerMarket(model, WithBasis(paid, basis) if basis.any() else paid)
