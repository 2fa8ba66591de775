"""A calibration as one loop on the device: start, fit, correct the noise, judge the recovery.

Wherever the residuals contradict the noise, it is corrected and the fit repeated. Exact prices are
then fitted exactly, and ragged ones are smoothed more. A doubtful implied recovery is set against
a fit that holds it; if it fails that test, the fit starts again with the held one.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxcredit.calibrate import recovery_rules as rules
from jaxcredit.calibrate.families.base import Family, Search
from jaxcredit.calibrate.noise import CDS_NOISE_SHARE, assess, outliers
from jaxcredit.calibrate.objective import Linear, Problem, Progress, Solver
from jaxcredit.calibrate.recovery_rules import MAX_RECOVERY, RecoveryRule, RecoverySource
from jaxcredit.curves.base import Curve
from jaxcredit.engine.kernels import Block
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.kind import kind_of
from jaxcredit.numerics.batched import first_row, select, take
from jaxcredit.numerics.choice import chosen
from jaxcredit.pricing.measures import price
from jaxcredit.schemes import MarketValue, Scheme

_FIRST, _PROFILE, _HELD, _DONE = range(4)
_NOISE_ROUNDS = 4
_LEAST_NOISE_SCALE = 2.0**-8
# Shares of the recovery at which a bond would be worth its price in default.
_CAP_SHARE, _START_SHARE = 0.95, 0.8


class Setting(NamedTuple):
    """What a quote's price needs besides the unknowns: `rates` by fit, and a single row of each."""

    rates: Curve
    family: Family
    scheme: Scheme
    search: Search


class Fits(NamedTuple):
    """A row for each fit.

    `free` marks the unknowns that are neither held nor pressed against a bound. `ceiling` is the
    recovery above which the fit's median bond would be worth more in default than its price.
    """

    x: Any
    free: Any
    covariance: Any
    loss: Any
    noise_scale: Any
    converged: Any
    outlier_share: Any
    source: Any = None
    ceiling: Any = None


class Residuals(NamedTuple):
    """A row for each quote: its model price less its market price, and whether it is set aside."""

    errors: Any
    outliers: Any


class _State(NamedTuple):
    stage: Array
    rounds: Array
    scale: Array
    implied: Array
    progress: Progress
    fits: Fits


def price_error(
    quote: Instrument, x: Array, rates: Curve, family: Family, scheme: Scheme, dirty: Array
) -> Array:
    """Return the model price at the unknowns x, less the market's."""
    return price(quote, *family.at(x, rates, scheme)) - dirty


def quote_problem(
    block: Block, count: int, setting: Setting, dirty: Array, noise: Array
) -> Problem:
    """Return the loss of `count` fits to a block of quotes, with recovery held at zero."""
    search, has_yield = first_row(setting.search), block.map(lambda quote: kind_of(quote).has_yield)
    # With no bonds to outweigh, a CDS is as noisy as a bond: few models can meet it exactly.
    alone = (block.total(has_yield * 1, count) == 0)[block.owner]
    noise = noise / jnp.where(alone, CDS_NOISE_SHARE, 1)
    inputs = take(setting.rates, block.owner), setting.family, setting.scheme, dirty
    bounds = (jnp.tile(bound, (count, 1)) for bound in (search.lower, search.upper))
    return Problem(price_error, block, inputs, noise, has_yield, *bounds, *setting.search[-2:])  # type: ignore[call-arg]


def fit_block(
    block: Block, setting: Setting, rule: RecoveryRule, solver: Solver, *quotes: Array
) -> tuple[Fits, Residuals]:
    """Fit each owner's quotes, which are their `quote_weights`. Only a held recovery has slopes."""
    dirty, spreads, noise = (jnp.broadcast_to(column, block.live.shape) for column in quotes)
    count, search = len(rule.recovery), first_row(setting.search)
    problem = quote_problem(block, count, setting, dirty, noise)

    worst = jnp.tile(search.starts[-1].at[-1].set(rules.ASSUMED_RECOVERY), (count, 1))
    in_default = jnp.maximum(dirty + problem.errors(worst), 1e-9)
    ceilings = jnp.where(problem.robust, rules.ASSUMED_RECOVERY * dirty / in_default, jnp.nan)
    lowest, low, ceiling = _quantiles(block, count, ceilings, 0, 0.25, 0.5)
    (spread,) = _quantiles(block, count, spreads, 0.5)
    capped = rule.assumed & (_CAP_SHARE * ceiling < rule.recovery)
    held = jnp.where(capped, _CAP_SHARE * lowest, rule.recovery)
    wanted, bonds = spread > rule.imply_beyond, problem.total(problem.robust * 1)
    told = chosen(lambda scheme: not isinstance(scheme, MarketValue), setting.scheme)
    implied = wanted & (bonds > 1) & told

    given = problem, first_row(solver), search, (spread, held, jnp.fmin(held, _START_SHARE * low))
    (*_, implied, _, fits), (_, residuals) = _through_stages(*jax.lax.stop_gradient(given), implied)
    cases = [implied, capped, wanted & rule.assumed, rule.assumed]
    sources = [RecoverySource[n].value for n in ("IMPLIED", "CAPPED", "UNIDENTIFIED", "ASSUMED")]
    source = jnp.select(cases, sources, RecoverySource.GIVEN.value)
    x = fits.x.at[:, -1].set(jnp.where(implied, fits.x[:, -1], held))
    return fits._replace(x=x, source=source, ceiling=ceiling), residuals


def _through_stages(
    whole: Problem, solver: Solver, search: Search, by_fit: tuple[Array, ...], implied: Array
) -> tuple[_State, tuple[Linear, Residuals]]:
    def advance(block: Block, state: Any, given: Any) -> Any:
        (bounds, own), quoted = given
        problem = Problem(whole.error, block, *quoted, *bounds, whole.precision, whole.centre)  # type: ignore[call-arg]
        return _advance(problem, solver, search, state[0], *state[1], *own)

    x, zero, no = whole.lower, jnp.zeros(len(implied)), jnp.zeros_like(implied)
    progress, linear = whole.unpriced(x, no)
    fits = Fits(x, x > x, progress.here.curvature, zero, zero, no, zero)
    stage = jnp.where(whole.total(jnp.ones_like(whole.noise)) > 0, _FIRST, _DONE).astype(int)
    state = _State(stage, 0 * stage, zero + 1, implied, progress, fits)
    by_quote = linear, Residuals(linear.errors, jnp.zeros_like(whole.robust))
    given = ((x, whole.upper), by_fit), (whole.inputs, whole.noise, whole.robust)
    return whole.block.in_turns(advance, lambda now: now.stage < _DONE, (state, by_quote), given)


def _advance(
    problem: Problem,
    solver: Solver,
    search: Search,
    state: _State,
    linear: Linear,
    residuals: Residuals,
    *by_fit: Array,
) -> tuple[_State, tuple[Linear, Residuals]]:
    """Go on until half of the fits reach a minimum, and decide what each of those does next."""
    (stage, rounds, scale, implied, progress, fits), (spread, held, guess) = state, by_fit
    owner, quotes = problem.block.owner, problem.total(jnp.ones_like(problem.noise))
    free, waiting = implied & (stage == _FIRST), (stage < _DONE) & (quotes > 0)
    lower = problem.lower.at[:, -1].set(jnp.where(free, 0, held))
    upper = jnp.where(~free[:, None] & search.shaping[None], lower, problem.upper)
    upper = upper.at[:, -1].set(jnp.where(free, MAX_RECOVERY, held))
    now = replace(problem.rescaled(scale), lower=lower, upper=upper)

    recovery = jnp.where(free, guess, held)
    start = search.start(spread / jnp.maximum(1 - recovery, 1 - MAX_RECOVERY), recovery)
    x = select(waiting & (rounds == 0), jnp.clip(start, lower, upper), progress.x)
    begun = now.unpriced(x, waiting)[0]
    begun = begun._replace(here=now.expand(x, linear), steps=-1 * (rounds == 0))
    progress = select(waiting & progress.going, progress, begun)
    progress, linear = solver.run(now, progress, linear, until=waiting.sum() // 2)

    x, errors, ended = progress.x, linear.errors, waiting & ~progress.going
    here, far = now.expand(x, linear), outliers(now, errors, scale)
    covariance, factor = assess(now, here, errors, ~far)
    facts = here.loss, scale, now.converged(x, here), now.total(far * 1) / quotes
    kept, profiled = ended & (stage != _PROFILE), ended & (stage == _PROFILE)
    fits = select(kept, Fits(x, ~now.blocked(x, here), covariance, *facts), fits)
    residuals = select(kept[owner], Residuals(errors, far), residuals)
    corrected = jnp.fmax(scale * factor, _LEAST_NOISE_SCALE)
    again = kept & (corrected != scale) & (rounds + 1 < _NOISE_ROUNDS)

    variance, distance = fits.covariance[:, -1, -1], fits.x[:, -1] - held
    checked, ruled_out = rules.by_profile(variance, distance, here.loss - fits.loss)
    variance = jnp.where(profiled, checked, variance)
    fits = fits._replace(covariance=fits.covariance.at[:, -1, -1].set(variance))
    clear, judged = jnp.abs(variance) <= rules.MAX_RECOVERY_ERROR**2, ended & free & ~again
    bonds = now.total(now.robust * 1)
    weak = rules.unsound(fits.x[:, -1], now.total(residuals.outliers * 1), bonds)
    doubted = judged & ~weak & (~clear | (distance**2 > 4 * jnp.abs(variance)))
    vague = (judged & weak) | (profiled & ~ruled_out & ~clear)
    stage = jnp.select([again | ~ended, doubted, vague], [stage, _PROFILE, _HELD], _DONE)
    rounds = jnp.where(again, rounds + 1, rounds * ~ended)
    scale = jnp.where(again, corrected, jnp.where(vague, 1.0, scale))
    return _State(stage, rounds, scale, implied & ~vague, progress, fits), (linear, residuals)


def _quantiles(block: Block, count: int, values: Array, *shares: float) -> list[Array]:
    """Return, for each fit, the value that far up its ranking, rounding down, without NaN."""
    known = block.live & ~jnp.isnan(values)
    ranked = jax.lax.sort((jnp.where(known, block.owner, count), values), num_keys=2)[1]
    size = block.total(known * 1, count)
    places = (jnp.cumsum(size) - size + (share * (size - 1)).astype(int) for share in shares)
    return [jnp.where(size > 0, ranked[place], jnp.nan) for place in places]
