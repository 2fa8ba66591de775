"""From positions, with or without prices, to the tables of a pooled calibration."""

import functools
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import polars as pl

from jaxcredit.calibrate.pooling.fits import Found
from jaxcredit.calibrate.pooling.rounds import Outcome, Task, fit_pool, fit_round
from jaxcredit.calibrate.stages import Residuals
from jaxcredit.calibrate.tables.calibration import Calibration, calibrate_quotes, in_order
from jaxcredit.calibrate.tables.cds_curves import with_upfronts
from jaxcredit.calibrate.tables.chunks import issuer_chunks
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.calibrate.tables.pooled.curves import curve_tables, market_tables, peer_columns
from jaxcredit.calibrate.tables.pooled.peers import curve_peers, with_stand_ins
from jaxcredit.calibrate.tables.pooled.pool import LabelledPool
from jaxcredit.calibrate.tables.pooled.rich_cheap import rich_cheap_table
from jaxcredit.calibrate.tables.quotes import Quotes
from jaxcredit.io.writers import as_parquet, from_parquet
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import firsts, take
from jaxcredit.portfolio.credit_curves import POOLED_VERSION
from jaxcredit.portfolio.effects import Traits
from jaxcredit.portfolio.names import matched
from jaxcredit.portfolio.positions import CREDIT_KEYS, Positions
from jaxcredit.portfolio.rate_curves import RateCurves
from jaxcredit.portfolio.registry import scheme_named
from jaxcredit.runs.checkpoint import Tables
from jaxcredit.runs.runner import Runner

# The pool holds all the quotes anyway, so here only a very long run gains from chunks.
_CHUNK_QUOTES = 200_000


def calibrate_pooled(
    held: Positions, curves: RateCurves, method: Method, runner: Runner
) -> Calibration:
    """Fit each market's curves together, and give a proxy to each row that no curve would serve.

    A curve that has CDS quotes informs the pool, but is itself fitted to them as without one.
    """
    wanted, priced = with_stand_ins(held)
    rates = curves.of(wanted)
    distinct, which = with_upfronts(wanted, rates).at_par().without_repeats()
    first = firsts(which)
    quotes = Quotes.of(distinct, take(rates, first))
    fit, (has_cds, counted) = quotes.fit[which], anchored_and_counted(wanted, priced)
    pool = LabelledPool.of(
        quotes, counted[first], Traits.of(distinct), curve_peers(held, quotes.keys)
    )

    chunks = issuer_chunks(distinct, runner, _CHUNK_QUOTES)
    run = functools.partial(
        _in_chunks, _Job(replace(distinct), quotes.rates, method), quotes, chunks, runner
    )
    fitted = fit_pool(
        pool,
        method.pooling(distinct, quotes.fit),
        scheme_named(method.scheme),
        run if runner.cluster or len(chunks) > 1 else None,
    )
    solutions, shown = fitted.solved_again(), priced & ~has_cds
    tables = curve_tables(fitted, method, priced[first])
    ranked = rich_cheap_table(fitted, solutions, shown[first])
    tables["residuals"] = tables["residuals"][which].with_columns(wanted.frame["id"]).filter(shown)
    found = Calibration(tables, [], None)
    if has_cds.any():
        rows, anchored = np.flatnonzero(has_cds), quotes.keys[np.unique(fit[has_cds])]
        for name in ("fits", "credit"):
            tables[name] = matched(tables[name], anchored, CREDIT_KEYS, "anti")
        found = calibrate_quotes(wanted.take(rows), take(rates, rows), replace(method, pool=False))
        tables = in_order([(np.flatnonzero(shown), tables), (rows, found.tables)], quotes.keys)
    tables["fits"] = tables["fits"].hstack(peer_columns(fitted, solutions))
    tables["credit"] = tables["credit"].with_columns(format_version=POOLED_VERSION)
    tables |= {"rich_cheap": ranked, **market_tables(pool, solutions)}
    return found._replace(tables=tables, pooled=fitted)


def anchored_and_counted(rows: Positions, priced: Host) -> tuple[Host, Host]:
    """Return the rows of curves that have CDS quotes, and the quotes that inform the pool."""
    fit, cds = rows.credit_keys[1], rows.terms.protection & priced
    has_cds, has_bonds = (np.bincount(fit, kind)[fit] > 0 for kind in (cds, priced & ~cds))
    return has_cds, priced & ~(cds & has_bonds)


@dataclass(frozen=True)
class _Job:
    """What every round needs. Where chunks run here, their schedules are built only once."""

    positions: Positions
    rates: Any
    method: Method

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def built(self) -> dict[int, Quotes]:
        return {}


def _in_chunks(
    job: _Job, quotes: Quotes, chunks: list[Host], runner: Runner, number: int, task: Task
) -> Outcome:
    """Do a round a chunk at a time. The pool itself is quick, and is solved again on resuming."""
    curves = [np.unique(quotes.fit[rows]) for rows in chunks]
    work = [
        (rows, Task(*take(task[:2], own), *take(task[2:4], rows), task.solver))
        for rows, own in zip(chunks, curves, strict=True)
    ]
    done = runner.resumed(_fit_chunk, job, work, "Fitting", first=number * len(chunks))
    parts = list(map(from_parquet, done))

    def joined(name: str, places: list[Host]) -> list[Host]:
        table = pl.concat(part[name] for part in parts)[np.argsort(np.concatenate(places))]
        return [column.to_numpy() for column in table]

    return Found(*joined("curves", curves)), Residuals(*joined("quotes", chunks))


def _fit_chunk(job: _Job, chunk: tuple[Host, Task]) -> Tables:
    (rows, task), method = chunk, job.method
    if rows[0] not in job.built:
        job.built[rows[0]] = Quotes.of(job.positions.take(rows), take(job.rates, rows))
    inputs = method.family, scheme_named(method.scheme), task
    found, residuals = (pl.DataFrame(p._asdict()) for p in fit_round(job.built[rows[0]], *inputs))
    return as_parquet({"curves": found, "quotes": residuals})
