"""Greeks against the quotes of a pool, in which every quote moves every curve.

The response is that of the fit's own rounds, as a chain of linear maps: the curves follow the
quotes, the pool sees what they then miss by, and its priors and effects follow that. The transpose
of the chain gives the ladder by quote in one pass. The strengths and the weights are held.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from jaxcredit.calibrate.jacobian import Bump
from jaxcredit.defaults import BASIS_POINT, RECOVERY_POINT
from jaxcredit.engine.batch import Batch
from jaxcredit.numerics.arrays import Host
from jaxcredit.numerics.batched import take
from jaxcredit.pricing.marks import Mark
from jaxcredit.risk.sensitivities.refit import FirstOrder, Refit


class PoolSlopes(NamedTuple):
    """How a pool responds. A quote's value is its spread on the pool's scale.

    Attributes:
        by_spread: each quote's value in its spread.
        by_curve: each quote's value, as its curve gives it, in that curve's row.
        priors: from the values to the priors' means, with the effects held.
        effects: from the values to the coefficients of the effects.
        in_values, in_quotes, in_positions: from those coefficients to the quotes' values, to the
            quotes' own spreads, and to the positions'.
    """

    by_spread: Host
    by_curve: Host
    priors: LinearOperator
    effects: LinearOperator
    in_values: LinearOperator
    in_quotes: LinearOperator
    in_positions: LinearOperator


@dataclass(frozen=True, kw_only=True)
class PooledRefit(Refit):
    """A refit whose market has a basis. Its gammas hold the effects."""

    pool: PoolSlopes

    def first_order(self) -> FirstOrder:
        held, quoted = super().first_order(), BASIS_POINT * self.moves.first
        # At a fixed price, a quote's spread falls by what higher rates take from its value.
        values = np.vecmat(self._quote_slopes[0], take(quoted, self.owner))
        rows = (self._jacobian.rates @ quoted).reshape(-1, quoted.shape[2])
        rates = [self._pooled(*both) for both in zip(rows.T, values.T, strict=True)]
        slopes = self._jacobian if self._held is self.calibrated else self._slopes(self._held)
        recovery = self._through_pool(slopes) @ (self._seen @ slopes.recovery.ravel())
        return held._replace(
            dv01_refit=held.dv01_refit + np.transpose(rates),
            cs01_refit=BASIS_POINT * (self._by_spreads @ np.ones(len(self.owner))),
            recovery01_refit=held.recovery01_refit + RECOVERY_POINT * recovery,
        )

    def quote_ladder(self, sizes: Host) -> Host:
        return np.asarray(BASIS_POINT * (self._by_spreads.T @ sizes))

    @functools.cached_property
    def _by_spreads(self) -> LinearOperator:
        """From the quotes' spreads to the positions' prices."""
        own = self._curve_slopes(self._jacobian)[0]
        return self._values @ own + self._pooled(own, _diagonal(self.pool.by_spread))

    def _pooled(self, rows: Any, values: Any) -> Any:
        """Return what the pool adds to the prices, when curves alone and quotes' values move so."""
        first_round = rows + self._curve_slopes(self._jacobian)[1] @ self.pool.priors @ values
        return self._through_pool(self._jacobian) @ (self._seen @ first_round + values)

    def _through_pool(self, slopes: Bump) -> LinearOperator:
        """From the quotes' values, as the pool sees them, to the positions' prices."""
        pool, (own, by_prior) = self.pool, self._curve_slopes(slopes)
        priors = pool.priors - pool.priors @ pool.in_values @ pool.effects
        curves = by_prior @ priors - own @ pool.in_quotes @ pool.effects
        by_basis = _diagonal(self.gradient[1][:, -1])
        return self._values @ curves - by_basis @ pool.in_positions @ pool.effects

    def _curve_slopes(self, slopes: Bump) -> tuple[LinearOperator, LinearOperator]:
        """From the quotes' spreads, and from the priors' means, to the curves' rows."""
        count, size, tenors = slopes.prior.shape
        by_prior = in_blocks(slopes.prior.reshape(-1, tenors), np.arange(count).repeat(size), count)
        return in_blocks(slopes.spreads, self.owner, count).T, by_prior

    @functools.cached_property
    def _values(self) -> LinearOperator:
        """From the curves' rows to the positions' prices."""
        return in_blocks(self.gradient[1], self.curve, len(self.calibrated.free))

    @functools.cached_property
    def _seen(self) -> LinearOperator:
        """From the curves' rows to the quotes' values: a curve's, plus what the model misses by."""
        bonds = self.terms.has_yield[:, None]
        slopes = bonds * (self.pool.by_curve + self._quote_slopes[1])
        return in_blocks(slopes, self.owner, len(self.calibrated.free))

    @functools.cached_property
    def _quote_slopes(self) -> tuple[Host, Host]:
        """The slopes of what the model misses each bond by, in the zero rates and in its curve."""
        marks = Mark(-self.quotes[-1], 0 * self.quotes[-1])
        rates, row = replace(
            self, batch=Batch.of(self.terms), curve=self.owner, marks=marks
        ).gradient
        # A CDS has no basis, and no scheme for the pool to correct.
        scale = self.pool.by_spread / np.where(row[:, -1] > 0, row[:, -1], np.inf)
        return scale[:, None] * rates, scale[:, None] * row


def in_blocks(rows: Host, block: Host, count: int) -> LinearOperator:
    """Return the matrix of `count` blocks of columns that has each of these rows in its `block`."""
    parts: Any = np.nan_to_num(rows)[:, None], block, np.arange(len(rows) + 1)
    return aslinearoperator(sparse.bsr_array(parts, (len(rows), count * rows.shape[1])).tocsr())


def _diagonal(values: Host) -> LinearOperator:
    return aslinearoperator(sparse.diags_array(np.nan_to_num(values)))
