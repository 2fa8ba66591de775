"""The building blocks of an affine model, each from the process's transform."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.curves.base import Curve
from jaxcredit.curves.parametric import FlatCurve
from jaxcredit.models.affine.processes import Coefficient, Process, at, coefficient
from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery, constant, terms
from jaxcredit.numerics.arrays import floats
from jaxcredit.numerics.batched import skipping_padding
from jaxcredit.numerics.quadrature import integrate_pieces


class AffineCurve(Curve):
    """The curve whose discount factor is E[exp(-∫ loadings · X)]."""

    process: Process
    loadings: Coefficient = eqx.field(converter=coefficient)

    def integral(self, t: ArrayLike) -> Array:
        return -jnp.vectorize(lambda end: self.process.log_transform(end, self.loadings))(floats(t))


class Affine(Model):
    """A short rate and a hazard that are linear in a random state X (Duffie 1998, section 3).

        r = rates.forward(t) + rate_loadings · X, and the hazard likewise

    Args:
        process: the law of X: `SquareRootFactors` or a `JumpDiffusion`.
        rate_loadings, hazard_loadings: a number for each factor, or a function of time.
        rates, hazard: the parts that are not random. `fitted_to` sets them to match today's curves.

    >>> import jaxcredit as jc
    >>> factor = jc.SquareRootFactors(kappa=0.5, theta=0.03, sigma=0.1, initial=0.03)
    >>> model = jc.Affine(factor, [0.0], [1.0], rates=jc.FlatCurve(0.04))
    >>> print(f"{model.survival(5.0):.3f}")
    0.862
    """

    process: Process
    rate_loadings: Coefficient = eqx.field(converter=coefficient)
    hazard_loadings: Coefficient = eqx.field(converter=coefficient)
    rates: Curve = eqx.field(default_factory=lambda: FlatCurve(0.0))
    hazard: Curve = eqx.field(default_factory=lambda: FlatCurve(0.0))

    def fitted_to(self, rates: Curve, hazard: Curve) -> "Affine":
        """Return the model, shifted so that B and Z are those of `Intensity(rates, hazard)`.

        If rates and hazard are correlated, its survival probability then differs from the curve's.
        """
        free, risky = self._curve(1.0, 0.0), self._curve(1.0, 1.0)
        return dataclasses.replace(self, rates=rates + free * -1, hazard=hazard + free + risky * -1)

    def discount(self, t: ArrayLike) -> Array:
        return (self.rates + self._curve(1.0, 0.0)).discount(t)

    def survival(self, t: ArrayLike) -> Array:
        return (self.hazard + self._curve(0.0, 1.0)).discount(t)

    def survival_discount(self, t: ArrayLike) -> Array:
        return self.loss_adjusted_discount(t, 0.0)

    def loss_adjusted_discount(self, t: ArrayLike, recovery: Recovery) -> Array:
        loss = 1 - constant(recovery, "has no method under market_value: (1 - w) h is not affine")
        return (self.rates + self.hazard * loss + self._curve(1.0, loss)).discount(t)

    def paid_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        density = jnp.vectorize(lambda u: self._density(u, None, recovery))
        return integrate_pieces(density, floats(after), self.knots, floats(t))

    def paid_when_due(self, t: ArrayLike, recovery: Recovery, after: ArrayLike = 0.0) -> Array:
        def paid(due: Array) -> Array:
            density = functools.partial(self.default_density, t=due, recovery=recovery)
            return integrate_pieces(density, floats(after), self.knots, due)

        # Each payment has an integral of its own, so padding would cost as much as a coupon.
        return paid(floats(t)) if jnp.ndim(after) else skipping_padding(paid, floats(t))

    def accrued_at_default(self, t: ArrayLike, recovery: Recovery, after: ArrayLike) -> Array:
        density = jnp.vectorize(lambda u: self._density(u, None, recovery))
        start, end = floats(after), floats(t)
        return integrate_pieces(lambda u: (u - after) * density(u), start, self.knots, end)

    def default_density(self, u: Array, t: Array, recovery: Recovery) -> Array:
        return jnp.vectorize(functools.partial(self._density, recovery=recovery))(u, t)

    def recovery_now(self, recovery: Recovery) -> Array:
        state, (weights, decays, loadings) = self.process.initial, terms(recovery)
        hazard = self.hazard.forward(0.0) + at(self.hazard_loadings, floats(0.0)) @ state
        return weights @ jnp.exp(jnp.sum(loadings * state[None], axis=1) - decays * hazard)

    def shifted(self, rates: Curve, hazard: Curve | None = None) -> "Affine":
        moved = self.hazard if hazard is None else self.hazard + hazard
        return dataclasses.replace(self, rates=self.rates + rates, hazard=moved)

    @property
    def knots(self) -> Array:
        return jnp.concatenate([super().knots, self.rates.knots, self.hazard.knots])

    def _loadings(self, of_rate: ArrayLike, of_hazard: ArrayLike) -> Coefficient:
        parts = of_rate, self.rate_loadings, of_hazard, self.hazard_loadings
        mixed = jax.tree_util.Partial(_mix, *parts)
        varying = callable(self.rate_loadings) or callable(self.hazard_loadings)
        return mixed if varying else mixed(floats(0.0))

    def _curve(self, of_rate: ArrayLike, of_hazard: ArrayLike) -> Curve:
        return AffineCurve(self.process, self._loadings(of_rate, of_hazard))

    def _density(self, u: Array, paid: Array | None, recovery: Recovery) -> Array:
        """Return E[exp(-∫ r + h) h(u) w(u) P(u, paid)], by the extended transform.

        The price P(u, paid) of the later payment depends on the state at u, so it goes into the
        terminal coefficient. Bakshi, Madan and Zhang's eq. 34 leaves it outside, in error.
        """
        alpha, beta = floats(0.0), jnp.zeros_like(self.process.initial)
        if paid is not None:
            alpha, beta = self.process.exponent(u, paid, self.rate_loadings, beta)
        level, slope = self.hazard.forward(u), at(self.hazard_loadings, u)

        def term(weight: Array, decay: Array, loading: Array) -> Array:
            running, terminal = self._loadings(1.0, 1.0), beta + loading - decay * slope
            value = self.process.extended_transform(u, running, terminal, level, slope)
            return weight * jnp.exp(-decay * level) * value

        deterministic = self.rates.integral(u if paid is None else paid) + self.hazard.integral(u)
        return jnp.exp(alpha - deterministic) * jnp.sum(jax.vmap(term)(*terms(recovery)))


def _mix(a: Array, first: Coefficient, b: Array, second: Coefficient, t: Array) -> Array:
    return a * at(first, t) + b * at(second, t)
