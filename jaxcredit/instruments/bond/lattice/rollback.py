"""Backward induction: on each date, V = max(put, min(call, V)), and then that day's payments."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.instruments.bond.lattice.steps import Half, Steps
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.batched import in_any_row
from jaxcredit.numerics.diffusion import NODES, grid, positive_part, straight_positive_part

# In deviations of a step. It is 0.58 where the call gains little, and about 0.25 where much.
_BARRIER_SHIFT = 0.35


class Leg(NamedTuple):
    """Today's value of what each step pays.

    Attributes:
        paid: at its end.
        recovered: at defaults within it.
        floating: of the face on which interest floats.
    """

    paid: Array
    recovered: Array | None
    floating: Array | None


class Right(NamedTuple):
    """A call or a put at the end of each step.

    Attributes:
        strike: today's value of its price with accrued interest.
        open: 1 if it can be exercised, and else 0.
        since: the last date's strike if it was open all through the step, and else 0.
    """

    strike: Array
    open: Array
    since: Array


class Riskless(NamedTuple):
    """Payments valued at each node's rates.

    `scale` turns their value into that of the bond's at a step's end, and `earlier` at its start.
    """

    leg: Leg
    scale: Array
    earlier: Array


class Flows(NamedTuple):
    """A bond on the lattice.

    Attributes:
        deferred: what is paid when due even after a default. It is lost only by exercise.
        make_whole: the payments whose value is the least price of the call `whole`.
    """

    leg: Leg
    call: Right | None = None
    put: Right | None = None
    deferred: Riskless | None = None
    make_whole: Riskless | None = None
    whole: Right | None = None


def rolled_back(steps: Steps, flows: Flows) -> Array:
    """Return today's value of the `leg`, with every right exercised at its best."""
    nodes, axes = len(grid().nodes), 1 if steps.risky is None else 2

    def back(later: tuple[Array, ...], row: tuple[Steps, Flows]) -> tuple[tuple[Array, ...], None]:
        (step, flow), (value, deferred, whole) = row, later
        riskless = Half.of(step.rates[0]), Half.of(step.rates[1])
        halves = step.risky or riskless

        def seen(values: Array) -> Array:
            return jnp.broadcast_to(values.reshape(-1, *[1] * (axes - 1)), value.shape)

        def carried(values: Array, payments: Riskless | None) -> Array:
            return _step_back(values, payments.leg, riskless, step.decay) if payments else values

        kept = before = jnp.zeros(())
        if payments := flow.deferred:
            kept = payments.scale * seen(deferred)
            before = payments.earlier * seen(_waited(deferred, payments.leg, riskless[1]))
        value += kept
        if flow.whole and flow.make_whole:
            least = flow.make_whole.scale * seen(whole)
            par = flow.whole.strike - (flow.whole.since > 0) * _overshoot(least, step.decay)
            value -= flow.whole.open * positive_part(value - par - positive_part(least - par))
        for right, side in [(flow.call, 1), (flow.put, -1)]:
            if right:
                waited = _waited(right.strike - kept, flow.leg, halves[1]) + before
                gain = side * (value - right.strike) + _sooner(right, side * (waited - right.since))
                value -= side * right.open * positive_part(gain)
        value = _step_back(value - kept, flow.leg, halves, step.decay)
        return (value, carried(deferred, flow.deferred), carried(whole, flow.make_whole)), None

    def unless_padding(later: tuple[Array, ...], row: tuple[Steps, Flows]) -> tuple[Any, None]:
        return jax.lax.cond(in_any_row(row[0].real), back, lambda *_: (later, None), later, row)

    last = jnp.zeros((nodes,) * axes), jnp.zeros(nodes), jnp.zeros(nodes)
    value = jax.lax.scan(
        jax.checkpoint(unless_padding, prevent_cse=False), last, (steps, flows), reverse=True
    )[0][0]
    for _ in range(axes):
        value = jnp.sum(floats(grid().weights).reshape(-1, *[1] * (value.ndim - 1)) * value, axis=0)
    return value


def _step_back(values: Array, leg: Leg, halves: tuple[Half, Half], decay: Array) -> Array:
    values = _half_back(values + leg.paid, leg, halves[1])
    return _half_back(grid().expected(values, decay), leg, halves[0])


def _half_back(values: Array, leg: Leg, half: Half) -> Array:
    values = half.discount * values
    if leg.recovered is not None:
        values += leg.recovered / 2 * half.defaults
    return values if leg.floating is None else values + leg.floating * half.interest


def _waited(values: Array, leg: Leg, half: Half) -> Array:
    """Return the values a step earlier, had the node not moved."""
    return _half_back(_half_back(values + leg.paid, leg, half), leg, half)


def _sooner(right: Right, cost: Array) -> Array:
    """Return what exercise at any time within a step is worth beyond exercise at its end.

    To the first order in the step's length, it is a quarter of the `cost` of waiting for one step
    (Chernoff and Petkau 1976; Howison 2007).
    """
    # At maturity nothing else is gained, so this kink is the one that the caller must round.
    return (right.since > 0) * jnp.where(right.strike == 0, cost, straight_positive_part(cost)) / 4


def _overshoot(values: Array, decay: Array) -> Array:
    """Return how far beyond their level at a step's end the values have been, in effect.

    A make-whole call waits for its price to touch par, as a barrier option does (Broadie,
    Glasserman and Kou 1997).
    """
    nodes, column = grid().nodes, values.reshape(len(values), -1)[:, 0]
    slope = (column[NODES // 2 - 1] - column[NODES // 2]) / float(nodes[1] - nodes[0])
    return _BARRIER_SHIFT * slope * jnp.sqrt(jnp.maximum(1 - decay[1] ** 2, 1e-30))
