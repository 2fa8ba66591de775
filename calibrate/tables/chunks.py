"""A large calibration as chunks of whole issuers."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from jaxcredit.calibrate.tables.calibration import calibrate_quotes, in_order
from jaxcredit.calibrate.tables.method import Method
from jaxcredit.curves.base import Curve
from jaxcredit.io.writers import as_parquet, from_parquet
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import take
from jaxcredit.portfolio.names import distinct
from jaxcredit.portfolio.positions import Positions
from jaxcredit.runs.checkpoint import Tables
from jaxcredit.runs.runner import Runner

_CHUNK_QUOTES = 20_000
_CLUSTER_CHUNKS = 16


@dataclass(frozen=True)
class _Job:
    quotes: Positions
    rates: Curve
    method: Method


def calibrate_in_chunks(
    quotes: Positions, rates: Curve, method: Method, runner: Runner
) -> dict[str, pl.DataFrame]:
    """Return the tables of `calibrate_quotes`, from chunks of about `runner.chunk_size` quotes."""
    chunks = issuer_chunks(quotes, runner)
    # A fresh copy leaves behind the schedules that are cached on this machine's devices.
    job = _Job(replace(quotes), rates, method)
    parts = map(from_parquet, runner.resumed(_calibrate, job, chunks, "Fitting"))
    keys = quotes.credit_keys[0]
    return in_order(list(zip(chunks, parts, strict=True)), keys)


def issuer_chunks(quotes: Positions, runner: Runner, most: int = _CHUNK_QUOTES) -> list[Host]:
    """Start the runner, and return the rows of each chunk."""
    share = max(len(quotes) // _CLUSTER_CHUNKS, 1000) if runner.cluster else most
    size = runner.start(len(quotes), min(share, most))
    owner = distinct(quotes.frame.select("issuer", "date"))[1]
    counts = np.bincount(owner)
    number = ((np.cumsum(counts) - counts) // size)[owner]
    order = np.argsort(number, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(number[order])) + 1)


def _calibrate(job: _Job, rows: Host) -> Tables:
    horizon = job.quotes["years"].max()
    fitted = calibrate_quotes(job.quotes.take(rows), take(job.rates, rows), job.method, horizon)
    return as_parquet(fitted.tables)
