"""A bond's promises as arrays, with every date already turned into a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcredit.errors import InputError
from jaxcredit.instruments.base import FACE, ONE_MODEL, Instrument, Leaf, padded
from jaxcredit.instruments.bond import collar
from jaxcredit.instruments.bond.collar import Collar
from jaxcredit.instruments.bond.options import Options
from jaxcredit.numerics.arrays import divide, fusion_barrier, namespace


class Payments(eqx.Module):
    """Amounts per 100 of face, in order of time.

    Attributes:
        times: ACT/365F years from the quote date to each payment, for discounting.
        amounts: what is paid; zero in padding.
        terms: years from settlement to each due date in the bond's day count, for its yield.
    """

    times: Float[Leaf, " payments"]
    amounts: Float[Leaf, " payments"]
    terms: Float[Leaf, " payments"]


class Resets(eqx.Module):
    """The time at which each coupon is set to the par yield for some `years`; 0 if it is not."""

    times: Float[Leaf, " coupons"]
    years: Float[Leaf, ""]

    def par_yields(self, discount: Callable[[Array], Array], frequency: Array) -> Array:
        """Return the forward par yields. Their annuity is a continuous one, by Simpson's rule."""
        start, middle, end = (discount(self.times + k * self.years) for k in (0, 0.5, 1))
        continuous = divide(6 * (start - end), self.years * (start + 4 * middle + end))
        return frequency * jnp.expm1(divide(continuous, frequency))


class Floating(eqx.Module):
    """Coupons that are yet to be set, each at the index for its period plus `margin`.

    Attributes:
        faces: the face on which each period's index is paid; zero if its coupon is known.
        index: its current fixing; NaN while the coupon is still a fixed one.
        floor, cap: the least coupon rate, and the most.
        earned: the interest so far, per unit of face, on an index that compounds in arrears.
    """

    faces: Float[Leaf, " coupons"]
    margin: Float[Leaf, ""]
    index: Float[Leaf, ""]
    floor: Float[Leaf, ""]
    cap: Float[Leaf, ""]
    earned: Float[Leaf, ""]
    resets: Resets | None = None
    collar: Collar | None = None


class Calls(eqx.Module):
    """The dates on which the issuer may end the bond, the last of which is its maturity.

    Attributes:
        times, terms: as of a payment.
        periods, shares: the coupon period of each, and the share of its coupon that has accrued.
        premiums: what is paid over the face outstanding, per 100 of today's face.
    """

    times: Float[Leaf, " calls"]
    terms: Float[Leaf, " calls"]
    periods: Float[Leaf, " calls"]
    shares: Float[Leaf, " calls"]
    premiums: Float[Leaf, " calls"]


class CashFlows(Instrument):
    """What the buyer of a bond is promised. Coupons and principal differ at default.

    `bullet` and `dated_bond` build one from its terms.

    Attributes:
        coupons: one for each remaining period, even if it pays nothing; then any premium at
            redemption, in a period of no length.
        principal: the repayments of face.
        period_starts: the time from which each coupon accrues.
        accruals: each coupon per unit of coupon rate and of face, in years.
        accrued: the interest that the buyer pays on top of the clean price, per 100.
        accrued_years: the same per unit of coupon rate and of face.
        settlement: the time at which the price is paid.
        frequency: coupons a year, and the compounding of the yield; 0 for a US Treasury bill.
        floating, calls: what makes the payments uncertain. They are then listed as if the coupon
            stayed as it is and no call came, until `projected` and `worst` settle them.
        options: its calls and puts, if they are valued on a lattice and not to the worst date.

    >>> import jaxcredit as jc
    >>> bond = jc.bullet(0.06, 1.25)
    >>> print(bond.coupons.times, bond.coupons.amounts, bond.accrued)
    [0.25 0.75 1.25] [3. 3. 3.] 1.5
    """

    coupons: Payments
    principal: Payments
    period_starts: Float[Leaf, " coupons"]
    accruals: Float[Leaf, " coupons"]
    accrued: Float[Leaf, ""]
    accrued_years: Float[Leaf, ""]
    settlement: Float[Leaf, ""]
    frequency: Float[Leaf, ""]
    floating: Floating | None = None
    calls: Calls | None = None
    options: Options | None = None

    @property
    def maturity(self) -> Leaf:
        return self.principal.times[..., -1]

    @property
    def costly(self) -> bool:
        return self.options is not None

    @property
    def straight(self) -> "CashFlows":
        """The same bond with no call and no put."""
        return replace(self, calls=None, options=None)

    def value(self, coupon_discount: Array, principal_discount: Array) -> Array:
        """Return the sum of every payment times its discount factor, per 100."""
        if jnp.size(principal_discount) > self.principal.amounts.size:
            raise InputError(ONE_MODEL)
        coupons = fusion_barrier(jnp.sum(self.coupons.amounts * coupon_discount))
        return coupons + jnp.sum(self.principal.amounts * principal_discount)

    def discounts(self, value: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return value(t) / value(settlement) at the times of the coupons and of the principal."""
        scale = fusion_barrier(1 / value(self.settlement))
        return value(self.coupons.times) * scale, value(self.principal.times) * scale

    def projected(
        self, discount: Callable[[Array], Array], time_value: bool = False
    ) -> "CashFlows":
        """Return the bond with each floating coupon at its forward, B(start) / B(end) - 1.

        With `time_value`, it is each one's mean, which differs if it has a floor or a cap.
        """
        if self.floating is None:
            return self
        terms, faces, coupons = self.floating, self.floating.faces, self.coupons
        growth = discount(jnp.maximum(self.period_starts, 0)) / discount(coupons.times)
        index = faces * (growth * (1 + terms.earned * (self.period_starts < 0)) - 1)
        if terms.resets:
            par = FACE * self.accruals * terms.resets.par_yields(discount, self.frequency)
            index = jnp.where(terms.resets.years > 0, par, index)
        floor, cap = (
            FACE * (rate - terms.margin) * self.accruals for rate in (terms.floor, terms.cap)
        )
        floating = jnp.clip(index, floor, cap) + FACE * terms.margin * self.accruals
        if time_value and terms.collar:
            strikes = faces[None] + jnp.stack([floor, cap])
            deviations = self._deviations(terms.collar, terms.resets, growth)
            of_floor, of_cap = collar.time_value((faces + index)[None], strikes, deviations[None])
            floating += of_floor - of_cap
        amounts = jnp.where(faces > 0, floating, coupons.amounts)
        return replace(self, coupons=replace(coupons, amounts=amounts), floating=None)

    def _deviations(self, own: Collar, resets: Resets | None, growth: Array) -> Array:
        starts, periods = self.period_starts, self.coupons.times - self.period_starts
        if resets is None:
            return own.deviations(starts, self.coupons.times, periods, growth)
        starts = jnp.where(resets.years > 0, resets.times, starts)
        tenors = jnp.where(resets.years > 0, resets.years, periods)
        return own.deviations(starts, starts + periods, tenors, growth)

    def worst(self, measure: Callable[["CashFlows"], Array]) -> "CashFlows":
        """Return the bond ended on the date, of a call or of maturity, where `measure` is least."""
        if self.calls is None:
            return self.straight
        best = jnp.nanargmin(jax.vmap(lambda call: measure(self._called(call)))(self.calls))
        return self._called(jax.tree.map(lambda leaf: jnp.asarray(leaf)[best], self.calls))

    def padded_like(self, others: Sequence["CashFlows"]) -> "CashFlows":
        width, xp = max(bond.accruals.shape[-1] for bond in others), namespace(self)

        def longer(paid: Payments) -> Payments:
            amounts = padded(paid.amounts, width, 0.0)
            return Payments(padded(paid.times, width), amounts, padded(paid.terms, width))

        coupons, principal = longer(self.coupons), self.principal
        end = xp.asarray(principal.times)[..., -1:], xp.asarray(principal.terms)[..., -1:]
        if principal.times.shape[-1] > 1:
            principal = longer(principal)
        elif any(bond.principal.times.shape[-1] > 1 for bond in others):
            last = padded(0 * coupons.times[..., 1:], width, principal.amounts)
            principal = replace(coupons, amounts=last)
        floating, calls, zero = self.floating, self.calls, xp.zeros_like(end[0])
        if any(bond.floating for bond in others):
            none = zero[..., 0]
            floating = floating or Floating(zero, none, none + np.nan, none, none, none)
            floating = replace(floating, faces=padded(floating.faces, width, 0.0))
            if any(bond.floating and bond.floating.resets for bond in others):
                resets = floating.resets or Resets(zero, none)
                floating = replace(
                    floating, resets=Resets(padded(resets.times, width), resets.years)
                )
            floating = replace(floating, collar=floating.collar or self._no_collar(others, none))
        if ends := max(bond.calls.times.shape[-1] if bond.calls else 0 for bond in others):
            calls = calls or Calls(*end, zero + width - 1, zero + 1, zero)
            calls = jax.tree.map(lambda leaf: padded(leaf, ends), calls)
        return replace(
            self,
            coupons=coupons,
            principal=principal,
            period_starts=padded(self.period_starts, width, end[0]),
            accruals=padded(self.accruals, width, 0.0),
            floating=floating,
            calls=calls,
            options=self._options_like(others, end[0]),
        )

    @staticmethod
    def _no_collar(others: Sequence["CashFlows"], zero: Leaf) -> Collar | None:
        """Return one with no volatility, for a bond that is stacked with any that has one."""
        collars = (bond.floating.collar for bond in others if bond.floating)
        return jax.tree.map(lambda _: zero, next(filter(None, collars), None))

    def _options_like(self, others: Sequence["CashFlows"], maturity: Leaf) -> Options | None:
        if not (theirs := [bond.options for bond in others if bond.options]):
            return None
        if self.calls and not self.options:
            raise InputError("callable bonds in a stack must all have a volatility, or all none")
        return (self.options or Options.none(maturity, theirs[0].volatility)).padded_like(theirs)

    def _called(self, call: Calls) -> "CashFlows":
        def until(payments: Payments, amounts: Array) -> Payments:
            times = jnp.minimum(payments.times, call.times)
            return Payments(times, amounts, jnp.minimum(payments.terms, call.terms))

        period = jnp.arange(len(self.accruals))
        kept = jnp.where(period == call.periods, call.shares, period < call.periods)
        # A premium is owed only if the issuer survives, as a coupon is.
        coupons = self.coupons.amounts * kept + call.premiums * (period == call.periods)
        return replace(
            self,
            coupons=until(self.coupons, coupons),
            principal=until(self.principal, self.principal.amounts),
            period_starts=jnp.minimum(self.period_starts, call.times),
            accruals=self.accruals * kept,
            calls=None,
            options=None,
        )
