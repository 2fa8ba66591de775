"""Hazard curves that reprice CDS quotes exactly: one step for each maturity, shortest first.

The formulas are those of `instruments.cds.legs`. What makes this fast is the layout: each contract
is cut at every knot beforehand, and each step values only the pieces that lie in it.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.interpolated import HazardCurve
from jaxcredit.curves.parametric import OnwardCurve
from jaxcredit.engine.batch import map_rows
from jaxcredit.errors import InputError
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.cds.legs import checked_cds, legs
from jaxcredit.models.intensity import Intensity
from jaxcredit.numerics.arrays import Host, Numbers, floats, namespace, require
from jaxcredit.numerics.batched import first_row, in_any_row, shared, take
from jaxcredit.numerics.roots import newton

NEGATIVE_HAZARD = ("floor", "allow", "fail")
_CHUNK_NAMES = 512
_PIECES_MULTIPLE = 4
# The value of a step flattens at high hazards, from where Newton's method would overshoot.
_SAFE_GUESS = 0.1
_BY_PERIOD = ("starts", "ends", "accrual_starts", "accruals", "payments")


class Ladder(NamedTuple):
    """The pieces of one name's contracts in each step, from one maturity to the next.

    `ending` has those of the contract that matures there, and `passing` those that all the longer
    ones share. They differ in the last premium. The first step of each carries the rebate.
    """

    maturities: Any
    ending: CDS
    passing: CDS


class Steps(NamedTuple):
    """Each step's hazard, and the one that its quote needs: NaN where no hazard gives it."""

    hazards: Host
    needed: Host


def bootstrap_hazard(
    contracts: CDS,
    par_spreads: Numbers,
    rates: Curve,
    recovery: ArrayLike,
    *,
    negative_hazard: str = "fail",
) -> HazardCurve:
    """Return the hazard curve, with a step to each maturity, on which each CDS has its par spread.

    This is the ISDA standard model's bootstrap. It works under `jit`, `grad`, `hessian` and `vmap`.

    Args:
        contracts: from `jaxcredit.stack`, of one trade date and in order of maturity. Their
            coupons play no part.
        par_spreads, recovery: decimals.
        rates: the default-free curve.
        negative_hazard: where a quote needs one, `floor` it at zero, `allow` it, or `fail`.
            A failure is an `InputError` or, under a transformation, a curve of NaN.

    >>> import jaxcredit as jc
    >>> contracts = jc.stack([jc.cds(0.01, years, date="2024-04-19") for years in (1, 5)])
    >>> curve = jc.calibrate.bootstrap_hazard(contracts, [0.006, 0.012], jc.FlatCurve(0.04), 0.4)
    >>> print(curve.rates.round(4))
    [0.0101 0.0236]
    """
    spreads, lowest = floats(par_spreads), lowest_hazard(negative_hazard)
    shape = jnp.shape(checked_cds(contracts).coupon)
    if not shape == (spreads.size,) == spreads.shape:
        raise InputError("give one name's stack of CDS, and a spread for each; for more, use vmap")
    require(lambda s: (s >= 0) & (s < 10), spreads, "spreads are decimals, as in 0.01 for 100 bp")
    require(lambda w: (w >= 0) & (w < 1), recovery, "recovery is a decimal from 0 up to 1")
    require(lambda t: np.diff(t) > 0, contracts.maturity, "maturities must increase")
    require(lambda a: np.ptp(a) == 0, contracts.accrued_years, "contracts must share a trade date")
    found, needed = _bootstrap(contracts, spreads, rates, floats(recovery), floats(lowest))
    met = jnp.isfinite(needed) & ((needed >= 0) | (negative_hazard != "fail"))
    rule = "each quote must be met by a hazard, and by a positive one unless `negative_hazard` says"
    require(lambda _: namespace(met) is not np or met, needed, rule)
    return HazardCurve(contracts.maturity, found * jnp.where(met.all(), 1, jnp.nan))


@jax.jit
def _bootstrap(contracts: CDS, spreads: Array, rates: Curve, recovery: Array, lowest: Array) -> Any:
    ladder = first_row(ladders(contracts, len(spreads), shared(rates.knots)))
    return _solve((spreads, 0 * spreads, recovery), ladder, rates, lowest)


def lowest_hazard(policy: str) -> float:
    """Return the floor that a policy for negative hazards sets."""
    if policy not in NEGATIVE_HAZARD:
        raise InputError(f"negative-hazard {policy!r} is not one of {', '.join(NEGATIVE_HAZARD)}")
    return -np.inf if policy == "allow" else 0.0


def ladders(contracts: CDS, tenors: int, rate_knots: Any) -> Ladder:
    """Lay out contracts that come `tenors` to a name, by maturity; a row of knots for each name."""
    maturities, xp = contracts.maturity.reshape(-1, tenors), namespace(contracts, rate_knots)
    knots = xp.broadcast_to(rate_knots, (len(maturities), rate_knots.shape[1]))
    pieces = _cut(contracts, xp.hstack([maturities, knots]).repeat(tenors, axis=0))
    longest = take(pieces, np.arange(maturities.size) // tenors * tenors + tenors - 1)
    start = xp.pad(maturities[:, :-1], ((0, 0), (1, 0))).reshape(-1, 1)
    end = maturities.reshape(-1, 1)

    def in_step(whole: CDS) -> CDS:
        real = (whole.ends > whole.starts) | (whole.accruals > 0)
        part = _keep(whole, real & (whole.ends > start) & (whole.ends <= end), end)
        part = dataclasses.replace(part, accrued_years=part.accrued_years * (start[:, 0] == 0))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, tenors, *leaf.shape[1:]), part)

    return Ladder(maturities, in_step(pieces), in_step(longest))


def bootstrap_steps(
    ladder: Ladder, rates: Curve, coupons: Host, upfronts: Host, recovery: Host, lowest: float
) -> Steps:
    """Solve each name's steps. The ladder and the rates have a row for each name, or one for all.

    A step that needs less than `lowest` gets that, and later steps still meet their own quotes.
    """
    inputs = (coupons, upfronts, recovery), ladder, rates, np.array([lowest])
    return Steps(*map_rows(_solve, *inputs, most=_CHUNK_NAMES, label="Fitting CDS curves"))


def _solve(
    quotes: tuple[Array, Array, Array], ladder: Ladder, rates: Curve, lowest: Array
) -> tuple[Array, Array]:
    coupons, upfronts, recovery = quotes
    maturities = floats(ladder.maturities)
    starts = jnp.pad(maturities[:-1], (1, 0))

    def solve(known: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        protection, annuity, survival, last = known
        ending, passing = jax.tree.map(lambda leaf: leaf[k], (ladder.ending, ladder.passing))

        def model(hazard: Array) -> Intensity:
            return Intensity(_Cut(rates), OnwardCurve(starts[k], hazard))

        # Measured given survival to the step's start, a late step is as easy to solve as the first.
        target = (upfronts[k] - protection + coupons[k] * annuity) / survival

        def excess(hazard: Array) -> Array:
            paid, premiums = _legs_of_pieces(ending, model(hazard), recovery)
            return paid - coupons[k] * premiums - target

        needed = newton(excess, jnp.clip(last, 0, _SAFE_GUESS))
        hazard = jnp.where(jnp.isfinite(needed), jnp.maximum(needed, lowest), last)
        more = _legs_of_pieces(passing, model(hazard), recovery)
        known = protection + survival * more[0], annuity + survival * more[1]
        return (*known, survival * model(hazard).survival(maturities[k]), hazard), (hazard, needed)

    first: tuple[Array, ...] = floats(0.0), floats(0.0), floats(1.0), coupons[0] / (1 - recovery)
    return jax.lax.scan(solve, first, jnp.arange(len(maturities)))[1]


def _legs_of_pieces(pieces: CDS, model: Intensity, recovery: Array) -> tuple[Array, Array]:
    """Return the `legs`, a few pieces at a time, passing over those that only pad a short step."""
    parts = {name: getattr(pieces, name).reshape(-1, _PIECES_MULTIPLE) for name in _BY_PERIOD}
    zero = jnp.zeros(())

    def add(total: Any, columns: dict[str, Array]) -> tuple[Any, None]:
        part = dataclasses.replace(pieces, **columns, accrued_years=zero)
        real = in_any_row(jnp.any((part.ends > part.starts) | (part.accruals > 0)))
        more = jax.lax.cond(real, lambda: legs(part, model, recovery), lambda: (zero, zero))
        return jax.tree.map(jnp.add, total, more), None

    return jax.lax.scan(add, (zero, -pieces.accrued_years), parts)[0]


class _Cut(Curve):
    """A curve for periods that are already cut at its knots, which it therefore need not name."""

    curve: Curve

    def integral(self, t: ArrayLike) -> Array:
        return self.curve.integral(t)

    @property
    def piecewise_flat(self) -> bool:
        return self.curve.piecewise_flat


def _cut(contracts: CDS, knots: Any) -> CDS:
    """Return equal contracts with a period ending at each knot, which pays no premium."""
    width, xp = contracts.ends.shape[1], namespace(contracts, knots)
    ends = xp.hstack([contracts.ends, xp.minimum(knots, contracts.ends[:, -1:])])
    order = xp.argsort(ends, axis=1, stable=True)
    ends, original = xp.take_along_axis(ends, order, 1), order < width
    period = xp.minimum(xp.cumsum(original, axis=1) - original, width - 1)
    cut = _periods(contracts, period)
    starts = xp.pad(ends[:, :-1], ((0, 0), (1, 0)))
    return dataclasses.replace(cut, starts=starts, ends=ends, accruals=cut.accruals * original)


def _keep(contracts: CDS, wanted: Any, last: Any) -> CDS:
    """Return only the wanted periods, padded with empty ones at the time `last`."""
    xp = namespace(contracts)
    most = max(wanted.sum(axis=1).max(), 1) if xp is np else wanted.shape[1]
    width = -(-most // _PIECES_MULTIPLE) * _PIECES_MULTIPLE
    wanted = xp.pad(wanted, ((0, 0), (0, max(width - wanted.shape[1], 0))))
    order = xp.argsort(~wanted, axis=1, stable=True)[:, :width]
    kept = _periods(contracts, xp.minimum(order, contracts.ends.shape[1] - 1))
    real = xp.take_along_axis(wanted, order, 1)
    end = xp.where(real, kept.ends, last)
    start = xp.where(real, kept.starts, end)
    return dataclasses.replace(kept, starts=start, ends=end, accruals=kept.accruals * real)


def _periods(contracts: CDS, columns: Any) -> CDS:
    xp = namespace(contracts, columns)
    chosen = {name: xp.take_along_axis(getattr(contracts, name), columns, 1) for name in _BY_PERIOD}
    return dataclasses.replace(contracts, **chosen)
