"""Zero curves from par yields and swap rates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.curves.interpolated import FlatForwardCurve, InterpolatedCurve
from jaxcredit.numerics.arrays import Host, Numbers, floats, namespace, require
from jaxcredit.numerics.compiled import compiled
from jaxcredit.numerics.roots import newton


class ParInstruments(NamedTuple):
    """Bonds or swaps at par from `start`, a row for each. `payments` run back from maturity."""

    start: Any
    payments: Any
    accruals: Any


def bootstrap(
    tenors: Sequence[float] | Host,
    par_yields: Numbers,
    interpolation: type[InterpolatedCurve] = FlatForwardCurve,
    frequency: int = 2,
) -> InterpolatedCurve:
    """Return the curve on which a bond of each tenor, paying its par yield, is worth par.

    Coupons are counted back from the tenor and the first is pro rata, so a tenor within one period
    is a bill: discount(t) = 1 / (1 + yield t). The rates are NaN if no curve fits.

    Args:
        tenors: in years. They fix the schedules, so they cannot be traced.
        par_yields: as decimals. The curve can be differentiated in them.
        interpolation: the class of the curve.
        frequency: coupons a year.

    >>> import jaxcredit as jc
    >>> curve = jc.bootstrap([2, 5, 10], [0.03, 0.04, 0.045])
    >>> print(f"{jc.z_spread(jc.bullet(0.04, 5), 100.0, curve):z.6f}")
    0.000000
    """
    rates = namespace(par_yields).asarray(par_yields, dtype=float)
    return par_curve(par_bonds(tenors, frequency), rates, interpolation)


def par_bonds(tenors: Sequence[float] | Host, frequency: int = 2) -> ParInstruments:
    """Return the schedules of bonds that start today."""
    years = np.asarray(tenors, dtype=float)
    require(lambda t: np.diff(t, prepend=0) > 0, years, "tenors must be positive and increasing")
    periods_back = np.arange(np.ceil(years.max() * frequency)) / frequency
    payments = np.maximum(years[:, None] - periods_back[None, :], 0)
    return ParInstruments(np.zeros(len(years)), payments, np.minimum(payments, 1 / frequency))


@compiled
def par_curve(
    instruments: ParInstruments, rates: Array, interpolation: type[InterpolatedCurve]
) -> InterpolatedCurve:
    """Solve rate × Σ accrual B(payment) + B(maturity) = B(start), with a node at each maturity."""
    guess = interpolation(floats(instruments.payments[:, 0]), rates)

    def excess_over_par(zeros: Array) -> Array:
        curve = guess.with_rates(zeros)
        discounts = curve.discount(instruments.payments)
        interest = rates * jnp.sum(instruments.accruals * discounts, axis=1)
        return interest + discounts[:, 0] - curve.discount(instruments.start)

    return guess.with_rates(newton(excess_over_par, 2 * jnp.log1p(rates / 2)))
