"""Time a fund's expected shortfall with its gradients in holdings and quotes, under one `jit`."""

import argparse
import logging
import resource
import time
from pathlib import Path

import jax
import numpy as np

import jaxcredit as jc
from jaxcredit import calibrate, risk

BUMP = 1e-3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bonds", type=Path)
    parser.add_argument("curve", type=Path)
    parser.add_argument("--scenarios", type=int, default=10_000)
    parser.add_argument("--cache", type=Path, help="a folder for the compiled program")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    if given.cache:
        jc.enable_cache(given.cache)
    book = jc.read_book(given.bonds)
    rates = jc.read_curve(given.curve, date=book.date)

    def shortfall(held, quotes):
        market = calibrate.fit_market(book, quotes, rates, pool=True)
        moves = risk.simulate(jax.random.key(0), market, count=given.scenarios, horizon=10 / 252)
        pnl = risk.revalue(book.with_notionals(held), market, moves)
        return risk.expected_shortfall(pnl, 0.975)

    with_gradients = jax.jit(jax.value_and_grad(shortfall, (0, 1)))
    for call in ("first", "second", "third"):
        start = time.perf_counter()
        value, (_, by_quote) = jax.block_until_ready(with_gradients(book.notionals, book.quotes))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{call} call: {time.perf_counter() - start:.2f} s, {peak:.1f} GB; {value:,.0f}")
    for row in np.argsort(-np.abs(by_quote))[[0, 10, 100]]:
        bump = BUMP * (np.arange(len(book)) == row)
        up, down = (with_gradients(book.notionals, book.quotes + by)[0] for by in (bump, -bump))
        print(f"{book.ids[row]}: {by_quote[row]:,.1f}; by bumps {(up - down) / (2 * BUMP):,.1f}")


if __name__ == "__main__":
    main()
