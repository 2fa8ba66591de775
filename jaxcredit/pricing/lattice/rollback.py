"""Backward induction: on each date, V = max(put, min(call, V)), and then that day's payments."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.diffusion import grid, positive_part
from jaxcredit.pricing.lattice.steps import Half, Steps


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
    """Payments valued at each node's rates. `scale` turns their value into that of the bond's."""

    leg: Leg
    scale: Array


class Flows(NamedTuple):
    """A bond on the lattice.

    Attributes:
        deferred: what is paid when due even after a default. It is lost only by exercise.
        make_whole: the payments whose value is the least price of the call `whole`.
    """

    leg: Leg
    call: Right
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

        def seen(values: Array, payments: Riskless | None) -> Array | float:
            return payments.scale * values.reshape(-1, *[1] * (axes - 1)) if payments else 0.0

        def carried(values: Array, payments: Riskless | None) -> Array:
            return _step_back(values, payments.leg, riskless, step.decay) if payments else values

        value += (kept := seen(deferred, flow.deferred))
        if flow.whole:
            strike = flow.whole.strike
            strike += positive_part(seen(whole, flow.make_whole) - strike)
            value -= flow.whole.open * positive_part(value - strike)
        for right, side in [(flow.call, 1), (flow.put, -1)]:
            if right:
                gain = side * (value - right.strike) + _sooner(right, side, flow, halves[1], kept)
                value -= side * right.open * positive_part(gain)
        value = _step_back(value - kept, flow.leg, halves, step.decay)
        return (value, carried(deferred, flow.deferred), carried(whole, flow.make_whole)), None

    last = jnp.zeros((nodes,) * axes), jnp.zeros(nodes), jnp.zeros(nodes)
    value = jax.lax.scan(
        jax.checkpoint(back, prevent_cse=False), last, (steps, flows), reverse=True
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


def _sooner(right: Right, side: int, flow: Flows, half: Half, kept: Array | float) -> Array:
    """Return what exercise at any time within a step is worth beyond exercise at its end.

    To the first order in the step's length, it is a quarter of the cost of waiting for one step
    (Chernoff and Petkau 1976; Howison 2007).
    """
    waited = _half_back(
        _half_back(right.strike - kept + flow.leg.paid, flow.leg, half), flow.leg, half
    )
    cost = side * (waited + kept - right.since)
    # At maturity nothing else is gained, so this kink is the one that the caller must round.
    return jnp.where((right.since > 0) & ((cost > 0) | (right.strike == 0)), cost / 4, 0.0)
