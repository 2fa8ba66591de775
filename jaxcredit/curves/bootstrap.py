"""Zero curves from par yields."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcredit.curves.interpolated import FlatForwardCurve, InterpolatedCurve
from jaxcredit.numerics.arrays import Host, Numbers, floats
from jaxcredit.numerics.roots import newton


def bootstrap(
    tenors: Sequence[float] | Host,
    par_yields: Numbers,
    interpolation: type[InterpolatedCurve] = FlatForwardCurve,
    frequency: int = 2,
) -> InterpolatedCurve:
    """Return the curve on which a bond of each tenor, paying its par yield, is worth par.

    Coupons are counted back from the tenor and the first is pro rata, so a tenor within one period
    is a bill: discount(t) = 1 / (1 + yield t). The result is differentiable in `par_yields`;
    `tenors` fix the schedule and cannot be traced. Rates are NaN if no curve fits.
    """
    years = np.asarray(tenors, dtype=float)
    guess = interpolation(floats(years), floats(par_yields))
    periods_back = np.arange(np.ceil(years.max() * frequency)) / frequency
    payments = np.maximum(years[:, None] - periods_back[None, :], 0)
    accruals = np.minimum(payments, 1 / frequency)

    def excess_over_par(zeros: Array) -> Array:
        discounts = guess.with_rates(zeros).discount(payments)
        return floats(par_yields) * jnp.sum(accruals * discounts, axis=1) + discounts[:, 0] - 1

    return guess.with_rates(newton(excess_over_par, frequency * jnp.log1p(guess.rates / frequency)))
