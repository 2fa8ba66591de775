"""The credit table: each issuer's model and recovery. `calibrate` writes it, and users keep it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.defaults import DEFAULT_SCHEME
from jaxcredit.io import headers
from jaxcredit.io.bonds import CREDIT_KEYS, DEFAULT_ISSUER, Bonds
from jaxcredit.io.credit_models import MODEL_COLUMNS, HazardColumns, ModelColumns, Sampling
from jaxcredit.io.curve_set import Curves
from jaxcredit.io.faults import some
from jaxcredit.io.file import Source
from jaxcredit.io.lookup import distinct, find, reject_unserved
from jaxcredit.io.scheme_names import CUSTOM, SCHEMES, SchemeChoice, scheme_name, scheme_named
from jaxcredit.io.table import Table
from jaxcredit.io.tenors import tenors
from jaxcredit.models.base import Model
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.stacks import shared
from jaxcredit.schemes import NoLoss, Scheme, WithBasis

FORMAT_VERSION = 1
_NO_HAZARD = HazardCurve.stacked(np.array([[30.0]]), np.zeros((1, 1)))


class Group(NamedTuple):
    """Bonds with one kind of model and of scheme, and each bond's own of both, stacked."""

    rows: Host
    model: Model
    scheme: Scheme


@dataclass(frozen=True)
class Credit:
    """A row of `keys` and of `settings` (model, variant, scheme, recovery, basis) a curve."""

    name: str
    keys: pl.DataFrame
    settings: pl.DataFrame
    models: dict[str, ModelColumns]
    notes: list[str]

    @property
    def schemes(self) -> str:
        """The names of the schemes that the table records."""
        return ", ".join(self.settings["scheme"].fill_null(DEFAULT_SCHEME).unique().sort())

    def hazard_curves(self, rows: Host) -> HazardCurve:
        """Return those curves, which must be of the model `hazard`, stacked."""
        columns = self.models["hazard"]
        assert isinstance(columns, HazardColumns)
        return columns.curves(rows)

    def needs_curve(self, bonds: Bonds) -> Host:
        """Return which bonds have a model that does not bring its own interest rates."""
        needing = [name for name, columns in self.models.items() if columns.needs_curve]
        needy = self.settings["model"].is_in(needing).to_numpy()[find(bonds, self.keys)]
        return np.asarray(needy | bonds["default_free"])

    def covered(self, bonds: Bonds) -> Bonds:
        """Leave out the bonds that have no credit curve."""
        reject_unserved(bonds.where(~bonds["default_free"]), self.keys, self.name)
        return bonds.usable()

    def doubts(self, scheme: SchemeChoice | None) -> Iterator[str]:
        """Yield the models' warnings, and one if `scheme` is not the one that was fitted."""
        yield from self.notes
        for columns in self.models.values():
            for doubt, curves in columns.doubts().items():
                if curves.any():
                    issuers = self.keys["issuer"].fill_null("all issuers").filter(curves)
                    yield f"{self.name} ({some(issuers.to_list())}): {doubt}"
        name = scheme and scheme_name(scheme)
        others = set(self.settings["scheme"].drop_nulls()) - {name}
        if name and others:
            yield (
                f"{self.name} was fitted under {', '.join(sorted(others))}: "
                f"prices under {name} will not match the quotes"
            )

    def groups(
        self, bonds: Bonds, curves: Curves | None, scheme: SchemeChoice | None, sampling: Sampling
    ) -> Iterator[Group]:
        """Yield every bond once, with `scheme` or else the one that the table records."""
        found, safe = find(bonds, self.keys), bonds["default_free"]
        if curves and (rows := np.flatnonzero(safe)).size:
            yield Group(rows, Intensity(curves.of(bonds.take(rows)), _NO_HAZARD), shared(NoLoss()))
        settings = self.settings[found].with_row_index("bond").filter(~safe)
        chosen = pl.lit("given") if scheme else pl.col("scheme").fill_null(DEFAULT_SCHEME)
        for group in settings.with_columns(scheme=chosen).partition_by(
            "model", "variant", "scheme"
        ):
            rows, columns = group["bond"].to_numpy().astype(int), self.models[group["model"][0]]
            rates = curves.of(bonds.take(rows)) if curves and columns.needs_curve else None
            model = columns.build(found[rows], rates, sampling)
            paid = shared(scheme_named(scheme or group["scheme"][0]))
            paid = paid.with_recovery(group["recovery"].to_numpy())
            paid, basis = columns.scheme(found[rows], paid), group["basis"].to_numpy()
            yield Group(rows, model, WithBasis(paid, basis) if basis.any() else paid)


def read_credit(source: Source, family: Any = None, role: str = "credit") -> Credit:
    """Read a credit table, and refuse it whole if any row is bad. `family` serves `custom` rows."""
    table = _with_shared_hazards(Table(source, role, headers.CREDIT))
    newer = table.number("format_version", 1) > FORMAT_VERSION
    table.reject(newer, "format_version", "is newer than this jaxcredit reads: upgrade it")
    table.stop_at_faults()

    table.all_or_none("issuer")
    names = pl.DataFrame(
        {
            "issuer": table.names("issuer").replace(DEFAULT_ISSUER, None),
            "date": table.date("date"),
            "seniority": table.names("seniority"),
            "currency": table.cells("currency").str.to_uppercase(),
        }
    )
    _reject_merged_cells(table, names)
    keys, curve = distinct(names)

    settings = {
        "model": table.choice("model", {name: name for name in MODEL_COLUMNS}, "hazard"),
        "scheme": table.choice("scheme", {name: name for name in (*SCHEMES, CUSTOM)}, ""),
        "recovery": table.share("recovery"),
        "basis": table.number("basis", 0.0),
    }
    table.reject(np.abs(settings["basis"]) > 0.5, "basis", "must be a decimal")
    first_rows = np.unique(curve, return_index=True)[1]
    for name, values in settings.items():
        table.reject(values != values[first_rows][curve], name, "differs within one credit curve")
    table.stop_at_faults()

    models = {
        name: MODEL_COLUMNS[name](
            table, np.where(settings["model"] == name, curve, -1), keys.height, family
        )
        for name in sorted(set(settings["model"]))
    }
    table.stop_at_faults()
    by_curve = pl.DataFrame(
        {name: values[first_rows].tolist() for name, values in settings.items()}
    )
    variants = np.any([columns.variant for columns in models.values()], axis=0)
    by_curve = by_curve.with_columns(pl.col("scheme").replace("", None), variant=variants)
    return Credit(table.name, keys, by_curve, models, table.notes)


def _with_shared_hazards(table: Table) -> Table:
    """Give a seniority that has only a recovery the hazard of its issuer's one other curve."""
    borrows = table.blank("hazard") & table.blank("years") & ~table.blank("seniority")
    borrows &= table.cells("model").str.to_lowercase().fill_null("hazard").to_numpy() == "hazard"
    if "hazard" not in table or not borrows.any():
        return table
    keys = ["issuer", "date", "currency"]
    rows = pl.DataFrame([table.names(key) for key in CREDIT_KEYS]).with_row_index()
    lenders = rows.filter(~table.blank("hazard")).filter(
        pl.col("seniority").n_unique().over(keys) == 1
    )
    pairs = rows.filter(borrows).join(lenders, keys, nulls_equal=True, maintain_order="left_right")
    kept = np.setdiff1d(np.arange(len(table)), pairs["index"])
    whole, steps = (
        table.take(np.append(kept, pairs["index"])),
        np.append(kept, pairs["index_right"]),
    )
    for name in ("years", "hazard", "allow_negative"):
        whole.put(name, table.cells(name)[steps])
    return whole


def _reject_merged_cells(table: Table, names: pl.DataFrame) -> None:
    """A row that drops a key but carries on the tenors above it is not a curve of its own."""
    years = pl.Series(tenors(table, "years")).fill_nan(None)
    continues = (years.diff() > 0) & names["issuer"].eq_missing(names["issuer"].shift())
    for key in CREDIT_KEYS[1:]:
        dropped = continues & names[key].is_null() & names[key].shift().is_not_null()
        table.reject(dropped.fill_null(False).to_numpy(), key, "is needed on each row of a curve")
