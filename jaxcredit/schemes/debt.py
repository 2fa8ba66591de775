"""What a scheme needs to know of a bond. `CashFlows` has all of it."""

from collections.abc import Callable
from typing import Protocol

from jaxtyping import Array, Float


class Due(Protocol):
    """Amounts per 100 of face, and the years from the quote date until each is paid."""

    @property
    def times(self) -> Float[Array, " payments"]: ...
    @property
    def amounts(self) -> Float[Array, " payments"]: ...


class Debt(Protocol):
    """Coupons and principal, which a default may treat differently."""

    @property
    def coupons(self) -> Due: ...
    @property
    def principal(self) -> Due: ...
    @property
    def period_starts(self) -> Float[Array, " coupons"]: ...
    @property
    def settlement(self) -> Float[Array, ""]: ...
    def discounts(self, value: Callable[[Array], Array]) -> tuple[Array, Array]: ...
    def value(self, coupon_discount: Array, principal_discount: Array) -> Array: ...
