"""Each model's columns in the credit table."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.defaults import DEFAULT_PATHS
from jaxcredit.io.scheme_names import CUSTOM
from jaxcredit.io.table import Table
from jaxcredit.io.tenors import tenors
from jaxcredit.models.affine.ready_made import CIR
from jaxcredit.models.base import Model
from jaxcredit.models.first_passage.model import FirstPassage
from jaxcredit.models.first_passage.simulation import RateFactors
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.prepared import Member
from jaxcredit.numerics.arrays import Host, floats
from jaxcredit.numerics.stacks import shared, take
from jaxcredit.recovery import ExponentialRecovery, constant
from jaxcredit.schemes import MarketValue, Scheme


class Sampling(NamedTuple):
    """How a model is to draw random paths. With `paths` None, it draws them only if it must."""

    paths: int | None
    seed: int
    horizon: float


class ModelColumns(abc.ABC):
    """Reads one model's rows, and marks the bad ones. `curve` numbers each row's credit curve.

    It is -1 on the rows of other models. `variant` is true for each curve that uses the model's
    optional columns, and so cannot be stacked with one that does not.
    """

    needs_curve: ClassVar[bool] = True

    def __init__(self, table: Table, curve: Host, count: int, family: Any) -> None:
        self.table, self.curve, self.mine, self.family = table, curve, curve >= 0, family
        self.variant: Host = np.zeros(count, dtype=bool)
        self.read()

    @abc.abstractmethod
    def read(self) -> None:
        """Parse and check the columns."""

    @abc.abstractmethod
    def build(self, curves: Host, rates: Curve | None, sampling: Sampling) -> Model:
        """Return the models of these curves, stacked, on default-free `rates` stacked alike."""

    def scheme(self, curves: Host, scheme: Scheme) -> Scheme:
        """Return the scheme of these curves, stacked, from one that holds their `recovery`."""
        return scheme

    def doubts(self) -> dict[str, Host]:
        """Return warnings, each with the curves that it is true of."""
        return {}

    def numbers(self, *names: str, needed: Host | None = None) -> dict[str, Host]:
        """Return columns by curve, for a model that has one row for each."""
        repeated = self.mine & (np.bincount(self.curve + 1)[self.curve + 1] > 1)
        self.table.reject(repeated, "model", "takes one row for each credit curve")
        by_curve = {name: np.full(len(self.variant), np.nan) for name in names}
        for name in names:
            values = self.table.number(name, np.nan)
            missing = (
                np.isnan(values) & self.mine & (True if needed is None else needed[self.curve])
            )
            self.table.reject(missing, name, "is needed by this model")
            by_curve[name][self.curve[self.mine]] = values[self.mine]
        return by_curve

    def reject(self, curves: Host, column: str, reason: str) -> None:
        """Mark the rows of the curves where `curves` is true."""
        self.table.reject(self.mine & curves[self.curve], column, reason)


class HazardColumns(ModelColumns):
    """Steps of a hazard curve."""

    def read(self) -> None:
        table, curve, mine = self.table, self.curve, self.mine
        table.need("hazard")
        self.hazard = table.number("hazard", np.nan)
        allowed = (self.hazard >= 0) | ((self.hazard < 0) & table.flag("allow_negative"))
        table.reject(mine & ~allowed, "hazard", "is needed, and cannot be negative")
        # A curve of one row is flat, so its time does not matter.
        alone = mine & (np.bincount(curve + 1)[curve + 1] == 1)
        years = self.years = tenors(table, "years")
        years[alone & table.blank("years")] = 30.0
        table.reject(
            mine & ~((years > 0) & np.isfinite(years)), "years", "must be a positive tenor"
        )

        order = self.order = np.flatnonzero(mine)[np.lexsort((years[mine], curve[mine]))]
        repeated = np.zeros(len(table), dtype=bool)
        repeated[order[1:]] = (np.diff(curve[order]) == 0) & (np.diff(years[order]) == 0)
        table.reject(repeated, "years", "appears twice in one credit curve")

    def build(self, curves: Host, rates: Curve | None, sampling: Sampling) -> Model:
        assert rates is not None
        return Intensity(rates, self.curves(curves))

    def curves(self, curves: Host) -> HazardCurve:
        """Return those curves, stacked."""
        needed, which = np.unique(curves, return_inverse=True)
        first = np.searchsorted(self.curve[self.order], needed)
        last = np.searchsorted(self.curve[self.order], needed, side="right") - 1
        # Short curves repeat their last step, which changes no price.
        steps = np.arange((last - first).max() + 1)
        rows = self.order[np.minimum(first[:, None] + steps, last[:, None])]
        times = self.years[rows]
        padded = HazardCurve.stacked(
            times[:1] if (times == times[0]).all() else times, self.hazard[rows]
        )
        return take(padded, which)

    def doubts(self) -> dict[str, Host]:
        negative = np.isin(np.arange(len(self.variant)), self.curve[self.hazard < 0])
        return {"a hazard is negative, so survival rises with time": negative}


class _FirstPassage(ModelColumns):
    def read(self) -> None:
        firm = self.firm = self.numbers("leverage", "asset_vol", "payout", "barrier")
        for name in ("leverage", "asset_vol", "barrier"):
            self.reject(firm[name] <= 0, name, "must be positive")
        self.reject(firm["asset_vol"] > 5, "asset_vol", "must be a decimal")
        self.reject(
            (firm["payout"] < 0) | (firm["payout"] >= 1), "payout", "must be a decimal from 0 to 1"
        )
        failed = firm["leverage"] * firm["barrier"] >= 1
        self.reject(failed, "leverage", "times the barrier must be under 1, or the firm has failed")

        names = [field.name for field in dataclasses.fields(RateFactors)]
        given = self.numbers(*names, needed=self.variant)
        self.variant = np.asarray(~np.isnan([*given.values()]).all(axis=0))
        self.factors = self.numbers(*names, needed=self.variant)
        for name in names[:4]:
            self.reject(self.factors[name] < 0, name, "cannot be negative")
        a, b, c = (self.factors[name] for name in names[4:])
        impossible = (1 + 2 * a * b * c <= a**2 + b**2 + c**2) | (np.abs(a) >= 1)
        self.reject(impossible, names[4], "and the other two correlations cannot all hold")

    def build(self, curves: Host, rates: Curve | None, sampling: Sampling) -> Model:
        assert rates is not None
        factors = RateFactors(**_rows(self.factors, curves)) if self.variant[curves[0]] else None
        if sampling.paths is None:
            sampling = sampling._replace(paths=DEFAULT_PATHS if factors else 0)
        return FirstPassage(
            rates, **_rows(self.firm, curves), factors=factors, **sampling._asdict()
        )


class _CIR(ModelColumns):
    needs_curve = False

    def read(self) -> None:
        self.parameters = self.numbers(*(field.name for field in dataclasses.fields(CIR)))
        for name in ("kappa", "theta", "short_rate", "hazard_base"):
            self.reject(self.parameters[name] < 0, name, "cannot be negative")
        for name in ("theta", "short_rate"):
            self.reject(self.parameters[name] > 1, name, "must be a decimal")
        self.reject(self.parameters["sigma"] < 1e-4, "sigma", "must be at least 0.0001")
        base, extra = self.numbers("recovery", "recovery_extra", needed=self.variant).values()
        self.extra, self.variant = np.nan_to_num(extra), extra > 0
        outside = (extra < 0) | (base + extra > 1 + 1e-12)
        self.reject(outside, "recovery_extra", "must be from 0 to 1 less the recovery")

    def build(self, curves: Host, rates: Curve | None, sampling: Sampling) -> Model:
        return CIR(**_rows(self.parameters, curves))

    def scheme(self, curves: Host, scheme: Scheme) -> Scheme:
        if isinstance(scheme, MarketValue) and not self.variant[curves[0]]:
            return scheme
        law = ExponentialRecovery(constant(scheme.recovery), floats(self.extra[curves]))
        return scheme.with_recovery(law)

    def doubts(self) -> dict[str, Host]:
        kappa, theta, sigma, _, _, slope = self.parameters.values()
        return {
            "the short rate breaks the Feller condition, so it can touch zero": 2 * kappa * theta
            < sigma**2,
            "hazard_slope is negative, so the hazard turns negative at high rates": slope < 0,
        }


class _Custom(ModelColumns):
    """The parameters x0, x1, ... of a user's `family`."""

    def read(self) -> None:
        if not hasattr(self.family, "bounds"):
            self.table.reject(self.mine, "model", "needs its Family, passed from Python as model=")
            return
        count = len(self.family.bounds()[0])
        self.parameters = self.numbers(*(f"x{k}" for k in range(count)))
        extra = self.mine & ~self.table.blank(f"x{count}")
        self.table.reject(extra, f"x{count}", "is more parameters than this Family has")

    def build(self, curves: Host, rates: Curve | None, sampling: Sampling) -> Model:
        assert rates is not None
        return Member(shared(self.family), tuple(_rows(self.parameters, curves).values()), rates)


def _rows(columns: dict[str, Host], curves: Host) -> dict[str, Any]:
    return {name: floats(values[curves]) for name, values in columns.items()}


MODEL_COLUMNS: dict[str, type[ModelColumns]] = {
    "hazard": HazardColumns,
    "first_passage": _FirstPassage,
    "cir": _CIR,
    CUSTOM: _Custom,
}
