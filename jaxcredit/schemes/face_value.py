"""Recovery of face value, and its variants."""

import functools

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcredit.errors import InputError
from jaxcredit.models.base import Model
from jaxcredit.models.recovery import Recovery
from jaxcredit.numerics.arrays import Numbers, divide, floats, fusion_barrier, require
from jaxcredit.numerics.quadrature import after_delay, integrate
from jaxcredit.schemes.base import Scheme, as_share
from jaxcredit.schemes.debt import Debt


class FaceValue(Scheme):
    """Default pays a share of face at once: coupons are discounted by Z, principal by Z + X.

    Args:
        recovery: the share of the claim that is paid.
        claim_accrued: the claim is face plus the interest accrued up to default.
        pay_next_coupon: the claim is paid on the coupon date after default.
        pay_times: it is paid at the first of these times after default, or at maturity if that
            is sooner (Duffie 1998, section 2.2).
        mean_delay: it is paid after an exponential delay with this mean in years, even if that
            ends after maturity (Bakshi, Madan and Zhang 2006, eq. 27).

    >>> import jaxcredit as jc
    >>> model = jc.Intensity(jc.FlatCurve(0.04), jc.FlatCurve(0.03))
    >>> print(f"{jc.price(jc.bullet(0.06, 5), model, jc.FaceValue(0.4)):.2f}")
    100.40
    """

    recovery: Recovery
    pay_times: Array | None
    mean_delay: Array | None
    claim_accrued: bool = eqx.field(static=True)
    pay_next_coupon: bool = eqx.field(static=True)

    def __init__(
        self,
        recovery: Recovery,
        *,
        claim_accrued: bool = False,
        pay_next_coupon: bool = False,
        pay_times: Numbers | None = None,
        mean_delay: ArrayLike | None = None,
    ) -> None:
        self.recovery = as_share(recovery)
        self.claim_accrued, self.pay_next_coupon = claim_accrued, pay_next_coupon
        self.pay_times = None if pay_times is None else jnp.sort(floats(pay_times))
        self.mean_delay = None if mean_delay is None else floats(mean_delay)
        later = (pay_times is not None) + (mean_delay is not None)
        if later + pay_next_coupon > 1:
            raise InputError("give only one of pay_next_coupon, pay_times and mean_delay")
        if later and claim_accrued:
            raise InputError("claim_accrued has no method yet with pay_times or mean_delay")
        if self.mean_delay is not None:
            require(lambda years: years >= 0, self.mean_delay, "mean_delay cannot be negative")

    @property
    def pays_face_at_once(self) -> bool:
        """Whether it is none of the variants."""
        later = self.pay_times is not None or self.mean_delay is not None
        return not (later or self.pay_next_coupon or self.claim_accrued)

    def discounts(self, bond: Debt, model: Model) -> tuple[Array, Array]:
        coupon = model.survival_discount(bond.coupons.times)
        if self.claim_accrued:
            coupon += self._recovered_interest(bond, model)
        principal = model.survival_discount(bond.principal.times)
        principal += self._recovered_principal(bond, model)
        scale = fusion_barrier(1 / model.survival_discount(bond.settlement))
        return coupon * scale, principal * scale

    def default_value(self, bond: Debt, model: Model) -> Array:
        claim = bond.principal.amounts.sum()
        if self.claim_accrued:
            claim += jnp.sum(bond.coupons.amounts * _accrued_share(bond, bond.settlement))
        wait = floats(1.0)
        if (times := self._times(bond)) is not None:
            following = jnp.min(jnp.where(times > bond.settlement, times, jnp.inf))
            paid = jnp.minimum(following, bond.principal.times[-1])
            wait = model.discount(paid) / model.discount(bond.settlement)
        elif self.mean_delay is not None:
            wait = after_delay(model.discount, bond.settlement, self.mean_delay)
            wait /= model.discount(bond.settlement)
        return model.recovery_now(self.recovery) * claim * wait

    def _times(self, bond: Debt) -> Array | None:
        return bond.coupons.times if self.pay_next_coupon else self.pay_times

    def _recovered_principal(self, bond: Debt, model: Model) -> Array:
        due, times = bond.principal.times, self._times(bond)
        if self.mean_delay is not None:
            return model.paid_after_delay(due, self.recovery, bond.settlement, self.mean_delay)
        if times is None:
            return model.paid_at_default(due, self.recovery, bond.settlement)
        edges = jnp.pad(times, 1, constant_values=(-jnp.inf, jnp.inf))[:, None]
        edges = jnp.clip(edges, bond.settlement, due[None, :])
        return jnp.sum(model.paid_at_period_end(edges[1:], self.recovery, edges[:-1]), axis=0)

    def _recovered_interest(self, bond: Debt, model: Model) -> Array:
        """Value the claim on each coupon, which grows linearly over the coupon's period."""
        ends, starts = bond.coupons.times, jnp.maximum(bond.period_starts, bond.settlement)
        if self.pay_next_coupon:
            paid = functools.partial(model.paid_at_period_end, ends, self.recovery)
            level, growth = paid(starts), integrate(paid, starts, ends)
        else:
            level = model.paid_at_default(ends, self.recovery, starts)
            growth = model.accrued_at_default(ends, self.recovery, starts)
        return level * _accrued_share(bond, starts) + divide(growth, ends - bond.period_starts)


def _accrued_share(bond: Debt, t: Array) -> Array:
    elapsed = jnp.maximum(t - bond.period_starts, 0.0)
    return divide(elapsed, bond.coupons.times - bond.period_starts)
