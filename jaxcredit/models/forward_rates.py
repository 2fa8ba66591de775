"""Default-free forwards, forward spreads and default, simulated jointly (Duffie 1998, section 4).

Curves are held as a rate for each step ahead. Each drift is the exact one for that grid, and tends
to the paper's as the step shrinks, so discounted gains are martingales at any step.
"""

import dataclasses
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.models.control_variate import ControlVariate, Differences
from jaxcredit.models.intensity import Intensity
from jaxcredit.models.prepared import PreparedModel
from jaxcredit.numerics.arrays import Host, floats, require
from jaxcredit.numerics.sampling import GROUPS, antithetic_normals, paths_per_group

_KINDS = ("principal", "coupon", "default_probability")
# Nothing in the paper's model keeps a principal strip above the value of its own recovery. On the
# rare path that sinks below, no drift is free of arbitrage, and the strip is held near zero.
_FLOOR = 1e-6


class Paths(NamedTuple):
    """Simulated paths, a row for each. They come in antithetic pairs.

    Attributes:
        times: the end of each step taken.
        short_rates, hazards: the rate and the hazard over each step.
        default_times: the end of the step in which default came, or infinity.
        forwards, spreads: both curves after the last step, a column for each step still ahead.
    """

    times: Array
    short_rates: Array
    hazards: Array
    default_times: Array
    forwards: Array
    spreads: Array


class ForwardRates(PreparedModel):
    """Gaussian default-free forwards, and forward spreads with proportional volatility.

    It is the model of Duffie (1998, section 4), and is valued by simulation.

    Args:
        rates: today's default-free curve.
        spreads: today's forward spreads, of the `kind` named.
        rate_vol, kappa: a forward u years ahead has volatility rate_vol × exp(-kappa × u).
        spread_vol: a spread's volatility, as a share of its level up to 100%.
        correlation: between the two shocks.
        recovery: the share of face that a principal strip gets at the end of its default step.
        kind: `principal` strips, `coupon` strips, which recover nothing, or forward rates of
            `default_probability` (appendix B).
        horizon, step: of the simulation, in years.
        paths, seed: its size, and the seed of its draws.

    >>> import jaxcredit as jc
    >>> curves = jc.FlatCurve(0.04), jc.FlatCurve(0.02)
    >>> model = jc.ForwardRates(*curves, 0.01, 0.1, 0.3, horizon=2, paths=1000)
    >>> print(f"{model.survival(2.0):.2f}")
    0.96
    """

    rates: Curve
    spreads: Curve
    rate_vol: Array = eqx.field(converter=floats)
    kappa: Array = eqx.field(converter=floats)
    spread_vol: Array = eqx.field(converter=floats)
    correlation: Array = eqx.field(converter=floats, default=0.0)
    recovery: Array = eqx.field(converter=floats, default=0.0)
    kind: Literal["principal", "coupon", "default_probability"] = eqx.field(
        static=True, default="principal", kw_only=True
    )
    horizon: float = eqx.field(static=True, default=10.0, kw_only=True)
    step: float = eqx.field(static=True, default=0.125, kw_only=True)
    paths: int = eqx.field(static=True, default=10_000, kw_only=True)
    seed: int = eqx.field(static=True, default=0, kw_only=True)

    def __check_init__(self) -> None:
        if self.kind not in _KINDS:
            raise InputError(f"kind must be one of {_KINDS}; got {self.kind!r}")
        require(lambda rho: abs(rho) <= 1, self.correlation, "a correlation lies from -1 to 1")
        require(lambda w: (w >= 0) & (w < 1), self.recovery, "recovery must be from 0 up to 1")
        if self.kind != "principal":
            rule = f"recovery plays no part in {self.kind} spreads"
            require(lambda w: w == 0, self.recovery, rule)

    @property
    def simulated(self) -> bool:
        return True

    def discount(self, t: ArrayLike) -> Array:
        return self.rates.discount(t)

    def simulate(self, years: float | None = None) -> Paths:
        """Return the paths up to `years`, or the horizon.

        Default comes when the integrated hazard passes an independent exponential draw (eq. 13).
        """
        edges, pairs = self._edges(), paths_per_group(self.paths)
        steps = len(edges) - 1 if years is None else round(years / self.step)
        if not 0 < steps < len(edges):
            raise InputError(f"years must lie between one step and the horizon; got {years}")
        shock_key, default_key = jax.random.split(jax.random.key(self.seed))

        def step(curves: Array, index: Array) -> tuple[Array, Array]:
            shocks = antithetic_normals(jax.random.fold_in(shock_key, index), 2, pairs)
            return jax.vmap(self._advance, (0, 1, None))(curves, shocks.reshape(2, -1), index)

        today = jnp.diff(jnp.stack([self.rates.integral(edges), self.spreads.integral(edges)]))
        start = jnp.broadcast_to(today / self.step, (2 * pairs * GROUPS, *today.shape))
        curves, history = jax.lax.scan(jax.checkpoint(step), start, jnp.arange(steps))
        short_rates, hazards = history.T
        threshold = jax.random.exponential(default_key, (len(hazards), 1))
        defaulted = jnp.cumsum(hazards, axis=1) * self.step >= threshold
        times = floats(edges[1 : steps + 1])
        default_times = jnp.min(jnp.where(defaulted, times[None], jnp.inf), axis=1)
        ahead = curves[:, 0, steps:], curves[:, 1, steps:]
        return Paths(times, short_rates, hazards, default_times, *ahead)

    def prepared(self) -> Model:
        paths = self.simulate()
        control = Intensity(self.rates, self.spreads * (1 / (1 - self.recovery)))
        discount = jnp.exp(-self.step * jnp.cumsum(paths.short_rates, axis=1))
        defaulted = -jnp.expm1(-self.step * jnp.cumsum(paths.hazards, axis=1))
        middle = discount * jnp.exp(self.step / 2 * paths.short_rates)
        paid = jnp.cumsum(middle * jnp.diff(defaulted, prepend=0.0), axis=1)
        default = 1 - control.survival(paths.times)

        def excess(by_path: Array, exact: Array) -> Array:
            return by_path.reshape(GROUPS, -1, len(exact)).mean(axis=1).T - exact[:, None]

        differences = Differences(
            excess(defaulted, default),
            excess(discount * defaulted / self.discount(paths.times)[None], default),
            excess(paid, control.paid_at_default(paths.times, 1.0)),
        )
        reason = "market_value has no method yet under the forward-rate model"
        return ControlVariate(self.rates, control, paths.times, differences, True, reason)

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> "ForwardRates":
        """Return the model with the hazard's shift, times the loss, added to today's spreads."""
        spreads = self.spreads if hazard is None else self.spreads + hazard * (1 - self.recovery)
        return dataclasses.replace(self, rates=self.rates + rates, spreads=spreads)

    def _spread_drifts(
        self, rate_vols: Array, spread_vols: Array, strips: Array, hazard: Array
    ) -> dict[str, Array]:
        """Return the terms of the spreads' drift over a step: eq. 12 less eq. 14.

        Section 4.3 leaves out the term `own`. `strips` are the risky strips' prices for the end of
        the step, were there no drift.
        """
        own = {"own": self._convexity(spread_vols, spread_vols)}
        if self.kind == "default_probability":
            return own
        # Default also pays, which changes how survivors' prices must grow: λ W f / q in the limit.
        growth = 1 + jnp.expm1(hazard * self.step) * self.recovery * (1 - 1 / (strips + 1e-100))
        lost = jnp.log(jnp.maximum(growth, _FLOOR))
        return own | {
            "with_rates": 2 * self.correlation * self._convexity(rate_vols, spread_vols),
            "recovery": -jnp.diff(lost, prepend=0.0) / self.step,
        }

    def _convexity(self, first: Array, second: Array) -> Array:
        """Return the drift over a step whose integral to each maturity is ½ ∫first ∫second dt."""
        return jnp.diff(jnp.cumsum(first) * jnp.cumsum(second), prepend=0.0) * self.step**2 / 2

    def _advance(self, curves: Array, shocks: Array, index: Array) -> tuple[Array, Array]:
        """Move one path's curves by a step, and return its short rate and hazard over that step."""
        forwards, spreads = curves
        offset = jnp.arange(len(forwards)) - index
        ahead = offset > 0
        # Eq. 11 for one step: the shortest strip pays 1 on survival, and the recovery otherwise.
        survival = 1 + jnp.expm1(-spreads[index] * self.step) / (1 - self.recovery)
        hazard = -jnp.log(jnp.maximum(survival, _FLOOR)) / self.step
        rate_vols = ahead * self.rate_vol * jnp.exp(-self.kappa * jnp.abs(offset) * self.step)
        spread_vols = ahead * self.spread_vol * jnp.clip(spreads, 0, 1)
        strips = jnp.exp(-self.step * jnp.cumsum(ahead * (forwards + spreads)))

        independent = jnp.sqrt(1 - self.correlation**2) * shocks[1]
        mixed = jnp.stack([shocks[0], self.correlation * shocks[0] + independent])
        rate_shock, spread_shock = np.sqrt(self.step) * mixed
        drift = sum(self._spread_drifts(rate_vols, spread_vols, strips, hazard).values())
        rate_moves = self._convexity(rate_vols, rate_vols) + rate_vols * rate_shock
        moves = [rate_moves, drift + spread_vols * spread_shock]
        return curves + jnp.stack(moves), jnp.stack([forwards[index], hazard])

    def _edges(self) -> Host:
        return self.step * np.arange(np.ceil(self.horizon / self.step - 1e-9) + 1)
