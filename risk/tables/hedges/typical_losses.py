"""A book's risks and its hedges', as losses on independent typical moves."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
import scipy
from numpy.linalg import norm

from jaxcredit.dynamics import tenor_correlation
from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE
from jaxcredit.instruments.index.like_names import UNLISTED_NAMES
from jaxcredit.models.base import STANDARD_TENORS
from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.hedging.least_squares import TypicalLoss, least_squares
from jaxcredit.risk.hedging.objective import Limits
from jaxcredit.risk.scenarios.factors import between
from jaxcredit.risk.tables.hedges.exposures import RISK_KEYS

TYPICAL_MOVES = {"rates": 50.0, "spreads": 50.0, "jump_to_default": 0.05, "recovery": 10.0}
"""In each Greek's own unit: basis points, a share of the loss, and points of recovery."""

_REMAINDER = 0.1
# A ladder's total also counts by itself, this many times over, so that it is cancelled first.
_PARALLEL_WEIGHT = 10.0
_PARTS = "common", "specific"


@dataclass(frozen=True)
class Risks:
    """`table` has each risk's keys and the book's amount `before`; `unit` has each hedge's.

    If it has `common` and `specific` moves too, those split the risk of spreads.
    """

    table: pl.DataFrame
    unit: Host
    moves: Mapping[str, float]

    @classmethod
    def of(
        cls, exposures: pl.DataFrame, sizes: Host, hedges: Host, moves: Mapping[str, float]
    ) -> "Risks":
        """Take so much of each row of the exposures, of which some are `hedges`."""
        order = pl.col("risk").replace_strict({name: i for i, name in enumerate(TYPICAL_MOVES)})
        risks = exposures.group_by(RISK_KEYS).agg(pl.mean("spread"), pl.col("is_index").any())
        risks = risks.sort(order, *RISK_KEYS)
        long = exposures.join(risks.select(RISK_KEYS).with_row_index(), RISK_KEYS, nulls_equal=True)
        index, row, amount = (long[name].to_numpy() for name in ("index", "row", "amount"))
        amount, offered = amount * sizes[row] / FACE, np.isin(row, hedges)
        unit = np.zeros((risks.height, len(hedges)))
        np.add.at(unit, (index[offered], np.searchsorted(hedges, row[offered])), amount[offered])
        before = np.bincount(index, amount * ~offered, risks.height)
        return cls(risks.with_columns(before=before), unit, moves)

    @functools.cached_property
    def objective(self) -> TypicalLoss:
        """The typical losses of the book and of each hedge."""
        losses, labels = self._losses
        return TypicalLoss(losses[:, 0], losses[:, 1:], labels["real"].to_numpy())

    def warnings(self, notionals: Host, rounded: bool) -> Iterator[str]:
        """Yield one for each kind of risk that remains, with its cause."""
        objective, labels, count = self.objective, self._losses[1], len(notionals)
        free = Limits(*(np.full(count, value) for value in (0, -np.inf, np.inf, 0)))
        unbounded = least_squares(objective.hedges, objective.book, free, 1.0)
        whole = norm(objective.book[objective.real]) or 1.0
        limited = "costs, bounds, lots or --max-hedges" if rounded else "costs or bounds"
        for kind in labels["part"].unique(maintain_order=True):
            rows = (labels["part"] == kind).to_numpy() & objective.real
            share, unspanned = (
                norm(objective.results(n)[rows]) / whole for n in (notionals, unbounded)
            )
            remains = f"{share:.0%} of the typical loss"
            if kind == "specific" and share >= 0.005:
                yield f"{remains} is specific to issuers, and stays: no index can hedge it"
            elif share > _REMAINDER:
                cause = "the hedges cannot span" if unspanned > _REMAINDER else f"{limited} leave"
                name = "common spread" if kind == "common" else kind
                yield f"{cause} the {name} risk: {remains} remains in it"

    def tables(
        self, notionals: Host, currencies: pl.Series, costs: Host
    ) -> dict[str, pl.DataFrame]:
        """Return each risk before and after, their totals, and the hedge's size and effect."""
        risks = self.table.select(*RISK_KEYS, "before").with_columns(
            after=pl.col("before") + self.unit @ notionals,
            hedged=pl.col("risk").is_in(list(self.moves)),
        )
        sides = pl.col("before", "after")
        totals = risks.group_by("risk", "currency", "hedged", maintain_order=True).agg(
            sides.sum(), sides.abs().sum().name.suffix("_gross")
        )
        size = np.abs(notionals)
        sizes = pl.DataFrame({"hedges": size > 0, "gross_notional": size, "cost": costs * size})
        sizes = sizes.with_columns(currency=currencies).group_by("currency").sum()
        results = {"before": self.objective.book, "after": self.objective.results(notionals)}
        losses = self._losses[1].with_columns(**results).filter("real")
        parts = [part for part in _PARTS if part in self.table]
        chosen = {"typical": pl.lit(True)} | {part: pl.col("part") == part for part in parts}
        losses = losses.group_by("currency").agg(
            (sides * rows).pow(2).sum().sqrt().name.prefix(f"{name}_loss_")
            for name, rows in chosen.items()
        )
        summary = sizes.join(losses, "currency", "full", nulls_equal=True, coalesce=True)
        return {"totals": totals, "hedge_risk": risks, "hedge_summary": summary.sort("currency")}

    @functools.cached_property
    def _losses(self) -> tuple[Host, pl.DataFrame]:
        """The losses, with the book's first; and each row's `part` and `currency`."""
        amounts = np.column_stack([self.table["before"], self.unit])
        rows, labels = [amounts[:0]], list[tuple[str, str | None, bool]]()
        for part, currency, tenors, losses in self._ladders(amounts):
            if tenors is not None:
                # The rungs move together, so that a hedge counts against its neighbours too.
                rows.append(_PARALLEL_WEIGHT * losses.sum(axis=0, keepdims=True))
                labels.append((part, currency, False))
                losses = scipy.linalg.cholesky(tenor_correlation(tenors)) @ losses
            rows.append(losses)
            labels += [(part, currency, True)] * len(losses)
        schema = {"part": pl.String, "currency": pl.String, "real": pl.Boolean}
        return np.vstack(rows), pl.DataFrame(labels, schema, orient="row")

    def _ladders(self, amounts: Host) -> Iterator[tuple[str, str | None, Host | None, Host]]:
        """Yield each set of risks that is independent of the rest, times its typical move."""
        chosen = self.table.with_row_index().filter(pl.col("risk").is_in(list(self.moves)))
        split = pl.col("risk").eq("spreads") & ("common" in chosen)
        for ladder in chosen.filter(~split).partition_by(RISK_KEYS[:-1]):
            kind, currency, tenor, index = ladder.select(
                "risk", "currency", "tenor", "is_index"
            ).row(0)
            # The names of an index do not all default at once.
            move = self.moves[kind] / (
                np.sqrt(UNLISTED_NAMES) if index and kind == "jump_to_default" else 1
            )
            tenors = None if tenor is None else ladder["tenor"].to_numpy()
            yield kind, currency, tenors, move * amounts[ladder["index"]]
        for part, keys in zip(_PARTS, (["currency"], ["currency", "issuer"]), strict=True):
            for ladder in chosen.filter(split).partition_by(keys):
                own = ladder["tenor"].to_numpy()
                tenors = np.array(STANDARD_TENORS) if part == "common" else np.unique(own)
                sizes = between(tenors, own).T * ladder[part].to_numpy() * self.moves["spreads"]
                yield part, ladder["currency"][0], tenors, sizes @ amounts[ladder["index"]]


def chosen_moves(risks: Sequence[str] | Mapping[str, float]) -> dict[str, float]:
    """Return the typical move of each risk that the option names."""
    if isinstance(risks, Mapping):
        risks = [f"{name}={move}" for name, move in risks.items()]
    moves: dict[str, float] = {}
    for word in re.findall(r"[^\s,]+", risks if isinstance(risks, str) else " ".join(risks)):
        name, _, size = word.partition("=")
        earlier = moves.get(name)
        try:
            moves[name] = float(size or TYPICAL_MOVES[name])
        except (KeyError, ValueError):
            moves[name] = np.nan
        if name not in TYPICAL_MOVES or not 0 < moves[name] < np.inf:
            raise InputError(
                f"risk {word!r} is not one of {', '.join(TYPICAL_MOVES)}, with an optional "
                "positive move as in rates=100"
            )
        if earlier not in (None, moves[name]):
            raise InputError(
                f"--risks gives {name} as both {earlier:g} and {moves[name]:g}: keep one"
            )
    if not moves:
        raise InputError(f"choose at least one risk of {', '.join(TYPICAL_MOVES)}")
    return moves
