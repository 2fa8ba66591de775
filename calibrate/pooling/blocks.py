"""One market's linear model, cut into blocks of whole issuers and run on every device."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxcredit.calibrate.pooling import hierarchy
from jaxcredit.calibrate.pooling.hierarchy import Design, Evidence, Gaussian
from jaxcredit.engine import cache, devices
from jaxcredit.engine.compilation import Kernel
from jaxcredit.engine.layout import power_of_two, whole_owner_blocks
from jaxcredit.numerics.arrays import Host

_QUOTE, _CURVE = range(2)
_BLOCK_QUOTES = 512
# A market is solved about this often, which says how far its kernels repay optimising.
_SOLVES = 10


class _Block(NamedTuple):
    """Its quotes, curves and issuers, padded with the first; and how many of each are real."""

    members: tuple[Host, ...]
    counts: tuple[int, ...]
    design: Design


class Blocks:
    """Does for a whole market's `design` what the functions of `hierarchy` do for a block's."""

    def __init__(self, design: Design) -> None:
        by_quote, used = design.issuer[design.curve], devices.in_use()
        rows, height = whole_owner_blocks(by_quote, _BLOCK_QUOTES)
        parts = [(r, np.unique(design.curve[r]), np.unique(by_quote[r])) for r in rows]
        width = max(power_of_two(max(len(part[_CURVE]) for part in parts)), 16)
        self._blocks = []
        for number, part in enumerate(parts):
            sizes = zip(part, (height, width, width), strict=True)
            quotes, curves, issuers = (np.r_[p, np.full(n - len(p), p[0])] for p, n in sizes)
            curve = np.searchsorted(part[1], design.curve[quotes])
            issuer = np.searchsorted(part[2], design.issuer[curves])
            own = design.tenors[quotes], design.features[quotes], curve, design.groups[curves]
            placed = jax.device_put(Design(*own, issuer), used[number % len(used)])
            self._blocks.append(_Block((quotes, curves, issuers), tuple(map(len, part)), placed))
        self._order = [np.argsort(np.concatenate([p[side] for p in parts])) for side in range(2)]

    def condense(self, evidence: Evidence) -> Host:
        """Return the data's precision on the shared coefficients, and then a column of targets."""
        return np.asarray(np.sum(self._run(hierarchy.condense, evidence), axis=0))

    def explain(self, evidence: Evidence, shared: Host) -> tuple[Gaussian, Gaussian]:
        """Return the fitted quotes, and each curve's own coefficients followed by its issuer's."""
        quotes, terms = zip(*self._run(hierarchy.explain, evidence, shared), strict=True)
        return self._joined(quotes, _QUOTE), self._joined(terms, _CURVE)

    def quotes(self, evidence: Evidence, shared: Gaussian) -> Gaussian:
        """Return the fitted quotes."""
        return self._joined(self._run(hierarchy.quotes, evidence, shared), _QUOTE)

    def curves(self, evidence: Evidence, shared: Gaussian, features: Host) -> Gaussian:
        """Return each curve at the tenors."""
        return self._joined(self._run(hierarchy.curves, evidence, shared, features), _CURVE)

    def _run(self, function: Callable[..., Any], evidence: Evidence, *common: Any) -> list[Any]:
        def inputs(block: _Block) -> tuple[Any, ...]:
            (quotes, curves, issuers), (values, weights, *variances) = block.members, evidence
            weights = weights[quotes] * (np.arange(len(quotes)) < block.counts[_QUOTE])
            own = Evidence(values[quotes], weights, variances[0][curves], variances[1][issuers])
            return block.design, own, *common

        first = self._blocks[0]
        shapes, example = tuple(map(np.shape, first.design)), functools.partial(inputs, first)
        kernel = _kernel(function, devices.in_use()[0].platform)
        run = kernel.version(shapes, example, len(self._blocks), _SOLVES)
        return devices.in_parallel(lambda block: jax.device_get(run(*inputs(block))), self._blocks)

    def _joined(self, parts: Any, side: int) -> Gaussian:
        def join(*leaves: Host) -> Host:
            pairs = zip(leaves, self._blocks, strict=True)
            return np.concatenate([a[: block.counts[side]] for a, block in pairs])[
                self._order[side]
            ]

        return Gaussian(*jax.tree.map(join, *parts))


class Whole(NamedTuple):
    """Does the same within a JAX transformation, on the whole design as one block."""

    design: Design

    def condense(self, evidence: Evidence) -> Array:
        """Do as `Blocks.condense`."""
        return jax.jit(hierarchy.condense)(self.design, evidence)

    def explain(self, evidence: Evidence, shared: Array) -> tuple[Gaussian, Gaussian]:
        """Do as `Blocks.explain`."""
        return jax.jit(hierarchy.explain)(self.design, evidence, shared)

    def quotes(self, evidence: Evidence, shared: Gaussian) -> Gaussian:
        """Do as `Blocks.quotes`."""
        return jax.jit(hierarchy.quotes)(self.design, evidence, shared)

    def curves(self, evidence: Evidence, shared: Gaussian, features: Host) -> Gaussian:
        """Do as `Blocks.curves`."""
        return jax.jit(hierarchy.curves)(self.design, evidence, shared, features)


@functools.cache
def _kernel(function: Callable[..., Any], platform: str) -> Kernel:
    return Kernel(function, cache.name_of(function), platform)
