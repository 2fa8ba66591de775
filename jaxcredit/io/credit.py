"""The credit table: each issuer's model and recovery. `calibrate` writes it, and users keep it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from jaxcredit.book import take
from jaxcredit.curves.base import Curve
from jaxcredit.io.bonds import CREDIT_KEYS, Bonds
from jaxcredit.io.credit_models import MODEL_READERS, ModelBuilder
from jaxcredit.io.lookup import distinct, find, keep_served
from jaxcredit.io.scheme_names import DEFAULT_SCHEME, SCHEMES, scheme_named
from jaxcredit.io.source import Source
from jaxcredit.io.table import Table
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Credit:
    """A row of `keys` and of `settings` (model, scheme and recovery) for each credit curve."""

    name: str
    keys: pl.DataFrame
    settings: pl.DataFrame
    builders: dict[str, ModelBuilder]

    def covered(self, bonds: Bonds) -> Bonds:
        """Leave out the bonds that have no credit curve."""
        return keep_served(bonds, self.keys, self.name)

    def doubts(self, scheme: str | None) -> Iterator[str]:
        """Yield a warning if `scheme` is not the one under which the curves were fitted."""
        others = set(self.settings["scheme"].drop_nulls()) - {scheme}
        if scheme and others:
            yield (
                f"{self.name} was fitted under {', '.join(sorted(others))}: "
                f"prices under {scheme} will not match the quotes"
            )

    def groups(
        self, bonds: Bonds, rates: Curve, scheme: str | None
    ) -> Iterator[tuple[Host, Model, Scheme]]:
        """Yield the bonds with one kind of model and of scheme, and each bond's own, stacked."""
        curves = find(bonds, self.keys)
        settings = self.settings[curves].with_row_index("bond")
        chosen = pl.lit(scheme) if scheme else pl.col("scheme").fill_null(DEFAULT_SCHEME)
        for group in settings.with_columns(scheme=chosen).partition_by("model", "scheme"):
            rows = group["bond"].to_numpy().astype(int)
            model = self.builders[group["model"][0]](curves[rows], take(rates, rows))
            recoveries = group["recovery"].to_numpy()
            yield rows, model, scheme_named(group["scheme"][0]).with_recovery(recoveries)


def read_credit(source: Source, role: str = "credit") -> Credit:
    """Read a credit table, and refuse it whole if any row is bad."""
    table = Table(source, role)
    newer = table.number("format_version", 1) > FORMAT_VERSION
    table.reject(newer, "format_version", "is newer than this jaxcredit reads: upgrade it")
    table.stop_at_faults()

    names = {name: table.cells(name) for name in CREDIT_KEYS}
    names |= {
        "date": pl.Series(table.date("date")),
        "currency": names["currency"].str.to_uppercase(),
    }
    if not table.blank("issuer").all():
        table.reject(table.blank("issuer"), "issuer", "is needed, since other rows have one")
    keys, curve = distinct(pl.DataFrame(names))

    settings = {
        "model": table.choice("model", {name: name for name in MODEL_READERS}, "hazard"),
        "scheme": table.choice("scheme", {name: name for name in SCHEMES}, ""),
        "recovery": table.number("recovery"),
    }
    recovery = settings["recovery"]
    table.reject((recovery < 0) | (recovery > 1), "recovery", "must be a decimal from 0 to 1")
    first_rows = np.unique(curve, return_index=True)[1]
    for name, values in settings.items():
        table.reject(values != values[first_rows][curve], name, "differs within one credit curve")
    table.stop_at_faults()

    builders = {
        name: MODEL_READERS[name](table, np.where(settings["model"] == name, curve, -1))
        for name in set(settings["model"])
    }
    by_curve = pl.DataFrame(
        {name: values[first_rows].tolist() for name, values in settings.items()}
    )
    return Credit(
        table.name, keys, by_curve.with_columns(pl.col("scheme").replace("", None)), builders
    )
