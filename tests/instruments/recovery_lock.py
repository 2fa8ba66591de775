"""The recovery lock of docs/extending.md, written with public names alone."""

import jax

import jaxcredit as jc


class RecoveryLock(jc.Instrument):
    maturity: jax.Array
    accrued: jax.Array
    locked: jax.Array


class RecoveryLocks(jc.Kind):
    name, instrument, columns = "recovery_lock", RecoveryLock, ("locked_recovery",)

    def build(self, terms, width):
        years = terms.years_to_maturity
        return RecoveryLock(years, 0 * years, terms.more["locked_recovery"])

    def price(self, lock, model, scheme):
        locked = model.paid_at_default(lock.maturity, lock.locked)
        return 100 * (locked - model.paid_at_default(lock.maturity, scheme.recovery))

    def default_value(self, lock, model, scheme):
        return 100 * (lock.locked - model.recovery_now(scheme.recovery))

    def promised(self, lock, model):
        return jc.Promised.nothing()
