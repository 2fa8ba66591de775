"""The second pass over some scenarios, which revalues their tail in full, position by position."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxcredit.numerics.arrays import Host
from jaxcredit.risk.scenarios.revaluation import Revaluation
from jaxcredit.risk.scenarios.simulation import Simulation
from jaxcredit.risk.scenarios.tail import Tail, tail
from jaxcredit.runs.runner import Runner

WORST = 20
# A scenario might be in the tail if this many times the proxies' largest error would put it there.
_SAFETY = 2


class Tails(NamedTuple):
    """One currency's tail at each level, and the numbers of its `worst` scenarios.

    Attributes:
        weighted: each position's part of each level's VaR and shortfall, as a gain; and then its
            result in each of the worst.
        in_full: which scenarios' totals rest on no proxy.
    """

    tails: list[Tail]
    worst: Int[Host, " worst"]
    weighted: Float[Host, "positions weights"]
    in_full: Bool[Host, " scenarios"]


class _Weights(NamedTuple):
    """Rows of weights on the scenarios that have some `numbers`, in order. The others' are 0."""

    numbers: Int[Host, " some"]
    rows: Float[Host, "weights some"]

    @classmethod
    def of(cls, tails: list[Tail], worst: Host, count: int) -> "_Weights":
        rows = np.reshape([(one.var_weights, one.es_weights) for one in tails], (-1, count))
        numbers = np.union1d(np.flatnonzero(rows.any(axis=0)), worst)
        return cls(numbers, np.vstack([rows[:, numbers], worst[:, None] == numbers]))

    def on(self, numbers: Host) -> Float[Host, "weights scenarios"]:
        """Return the rows for some scenarios that include its own."""
        rows = np.zeros((len(self.rows), len(numbers)))
        rows[:, np.searchsorted(numbers, self.numbers)] = self.rows
        return rows


def tails_in_full(
    job: Revaluation,
    totals: Float[Host, "sums scenarios currencies"],
    currency: int,
    levels: Sequence[float],
    ratios: Host | None,
    chunk_size: int,
    runner: Runner,
) -> Tails:
    """Return one currency's tails, and put right in `totals` what proxies gave them.

    That can reorder the losses. So each further round revalues the scenarios whose weights have
    changed, and those that are near enough to the tail, until there are none.
    """
    count = totals.shape[1]
    sample = job.source.independent, ratios, _unseen_default(job, currency)
    largest_error = np.abs(job.proxy_errors[:, currency]).max()
    in_full = np.full(count, largest_error == 0)
    used, weighted = None, np.zeros((len(job.currency), 1))
    while True:
        losses = -totals[0, :, currency]
        tails = [tail(losses, level / 100, *sample) for level in levels]
        worst = np.argsort(-losses, kind="stable")[:WORST]
        wanted = _Weights.of(tails, worst, count)
        if used is None:
            used = wanted._replace(rows=0 * wanted.rows)
        elif largest_error == 0:
            return Tails(tails, worst, weighted, in_full)

        edge = np.nanmin([losses[wanted.numbers].min(), *(t.measures["var_low"] for t in tails)])
        doubtful = ~in_full & (losses + _SAFETY * largest_error >= edge)
        numbers = np.union1d(np.union1d(used.numbers, wanted.numbers), np.flatnonzero(doubtful))
        changes = wanted.on(numbers) - used.on(numbers)
        needed = (np.abs(changes) > 1e-15).any(axis=0) | doubtful[numbers]
        if not needed.any():
            return Tails(tails, worst, weighted, in_full)

        numbers, changes, used = numbers[needed], changes[:, needed], wanted
        starts = range(0, len(numbers), chunk_size)
        chunks = {k: (numbers[k : k + chunk_size], changes[:, k : k + chunk_size]) for k in starts}
        for start, found in runner.each(Revaluation.in_full, job, chunks, "Contributions"):
            weighted = weighted + found.weighted
            new = ~in_full[own := chunks[start][0]]
            if found.totals is not None and new.any():
                exact = found.totals[:, new, currency]
                largest_error = max(largest_error, np.abs(exact[0] + losses[own[new]]).max())
                totals[:, own[new], currency] = exact
            in_full[own] = True


def _unseen_default(job: Revaluation, currency: int) -> tuple[float, float]:
    """Return the largest loss from one default, and a chance at which it could go undrawn."""
    if not isinstance(market := job.source, Simulation):
        return 0.0, 0.0
    losses, expected = np.zeros(len(market.issuers)), 0.0
    for lot, names in zip(job.lots, job.names, strict=True):
        mine = job.currency[lot.factors.first[lot.owners]] == currency
        own = -lot.greeks.jump * names.risky * mine
        np.add.at(losses, market.issuer_of(lot.factors)[lot.owners], own)
        expected += own.clip(0) @ np.asarray(names.odds.chance)
    return losses.max(), min(1 / market.count, expected / max(losses.max(), 1e-300))
