"""A hedge under scenarios: the results that choose it, and how it does on others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from jaxcredit.errors import InputError, some
from jaxcredit.instruments.base import FACE
from jaxcredit.numerics.arrays import Host
from jaxcredit.portfolio.book import LabelledBook
from jaxcredit.portfolio.credit_curves import CreditCurves
from jaxcredit.risk.hedging.shortfall import Shortfall
from jaxcredit.risk.scenarios.history import History
from jaxcredit.risk.scenarios.tail import tail
from jaxcredit.risk.tables.request import Request
from jaxcredit.risk.tables.run_scenarios import Setting, revaluation

_FOLDS, _FAR_WORSE = 5, 0.15
_MOST_VALUES = 200_000_000


class Outcomes(NamedTuple):
    """The results of the book and of a unit of each hedge, with a row for each named scenario.

    Attributes:
        drawn: whether they are draws from a law, as stress scenarios are not.
        simulated: whether more could be drawn, so that half can be set aside.
        overlap: how many of its neighbours on each side a scenario shares days with.
    """

    names: Host
    book: Host
    hedges: Host
    drawn: bool
    simulated: bool
    overlap: int

    @property
    def seen(self) -> Host:
        """The scenarios that the hedge is chosen on."""
        return np.arange(len(self.names) // (1 + self.simulated))

    def objective(self, rows: Host, level: float) -> Shortfall:
        """Return the shortfall on some scenarios, at a level in percent.

        If no time passes in them, protection and options seem free; and if it does, any mean gain
        is a view on returns. At a fair price there is none, so each hedge is charged its own.
        """
        hedges = self.hedges[rows]
        return Shortfall(self.book[rows], hedges - self.drawn * hedges.mean(axis=0), level / 100)

    def unseen(self, notionals: Host, choose: Callable[[Host], Host]) -> tuple[Host, Host]:
        """Return scenarios, and the result in each of hedges that were chosen without it.

        Where no more can be drawn, `choose(rows)` is run again without each of a few blocks.
        """
        everyone = np.arange(len(self.names))
        if self.simulated:
            return (rest := everyone[len(self.seen) :]), self.hedges[rest] @ notionals
        rows, gains = [everyone[:0]], [np.zeros(0)]
        for block in np.array_split(everyone, min(_FOLDS, len(everyone))):
            apart = (everyone < block[0] - self.overlap) | (everyone > block[-1] + self.overlap)
            if apart.any():
                rows.append(block)
                gains.append(self.hedges[block] @ choose(everyone[apart]))
        return np.concatenate(rows), np.concatenate(gains)


def outcomes(
    request: Request, book: LabelledBook, credit: CreditCurves, hedges: Host, spare: bool
) -> tuple[Outcomes, Setting]:
    """Revalue the positions, some of them `hedges`. To `spare` half, simulate twice as many."""
    held = book.positions
    if len(currencies := held.frame["currency"].unique()) > 1:
        got = some(currencies.fill_null("none").to_list())
        raise InputError(f"scenarios need one currency, since losses are not added up; got {got}")
    job, setting = revaluation(request, book, credit)
    if simulated := bool(spare and request.simulate):
        job = replace(job, source=replace(job.source, count=2 * job.source.count))  # type: ignore[type-var]
    if len(names := job.source.names) * len(hedges) > _MOST_VALUES:
        raise InputError(f"{len(hedges):,} hedges under {len(names):,} scenarios are too many")
    column = np.zeros(len(held), int)
    column[hedges] = 1 + np.arange(len(hedges))
    results = job.combined(column).T
    if not (finite := np.isfinite(results).all(axis=1)).all():
        raise InputError(f"the scenario {names[~finite][0]} has no finite value")
    if setting.held:
        # A hedge is bought with borrowed money, whose interest is no gain of its own.
        cost = setting.held.holding.today * held["notional"] / FACE
        results[:, 1:] -= (cost * (setting.held.holding.growth - 1))[hedges]
    overlap = job.source.overlap if isinstance(job.source, History) else 0
    kind = job.source.independent is not None, simulated, overlap
    return Outcomes(names, results[:, 0], results[:, 1:], *kind), setting


def judged(
    found: Outcomes, samples: dict[str, tuple[Host, Host]], levels: Sequence[float]
) -> dict[str, pl.DataFrame]:
    """Return `shortfall` on each sample of scenarios and hedges' gains; and the last's results."""
    rows, last = [], pl.DataFrame()
    # Stress scenarios have no VaR. Their shortfall is only the mean of the worst few.
    names = ("es", "var") if found.drawn else ("es",)
    for sample, (numbers, gains) in samples.items():
        if not len(numbers):
            continue
        sides = {"before": found.book[numbers], "after": found.book[numbers] + gains}
        for level in sorted(set(map(float, levels))):
            tails = {side: tail(-pnl, level / 100, None).measures for side, pnl in sides.items()}
            measures = {f"{k}_{side}": tails[side][k] for k in names for side in sides}
            mean = {"mean_gain": gains.mean() if found.drawn else None, "scenarios": len(numbers)}
            rows.append({"sample": sample, "level_pct": level, **measures, **mean})
        last = pl.DataFrame({"scenario": found.names[numbers], **sides})
    table = pl.DataFrame(rows, schema_overrides={"mean_gain": pl.Float64})
    return {"shortfall": table, "hedge_pnl": last}


def overfitted(shortfall: pl.DataFrame) -> Iterator[str]:
    """Yield a warning if, at one level, the hedge was not judged or does far worse where unseen."""
    left = dict(shortfall.select("sample", pl.col("es_after") / pl.col("es_before")).rows())
    if "unseen" not in left:
        yield "there are too few scenarios to judge the hedge on any that it has not seen"
    elif (shortfall["es_before"] > 0).all() and left["unseen"] > max(left["seen"], 0) + _FAR_WORSE:
        yield (
            f"the hedge leaves {left['seen']:.0%} of the shortfall on the scenarios that chose it, "
            f"but {left['unseen']:.0%} on others: give more scenarios, or --max-hedges"
        )
