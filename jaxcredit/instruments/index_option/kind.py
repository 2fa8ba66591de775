"""An option on an index as a kind of instrument."""

from jaxtyping import Array

from jaxcredit.instruments.base import Columns
from jaxcredit.instruments.cds.contract import count_premiums
from jaxcredit.instruments.cds.legs import at_wider_par_spread, par_spread
from jaxcredit.instruments.index_option.contract import IndexOption, index_options
from jaxcredit.instruments.index_option.premium import (
    forward_price,
    option_premium,
    quoting,
    value_in_default,
)
from jaxcredit.instruments.index_option.reader import option_rows, read_options
from jaxcredit.instruments.kind import Kind, Promised
from jaxcredit.instruments.terms import Terms
from jaxcredit.issuer_market import IssuerMarket
from jaxcredit.models.base import Model
from jaxcredit.numerics.arrays import Host
from jaxcredit.schemes import Scheme


class IndexOptionKind(Kind[IndexOption]):
    """Values an option on the curve of its index, which stands for every name in it."""

    name = "option"
    instrument = IndexOption

    def recognise(self, table: Columns) -> Host:
        return option_rows(table)

    def read(self, table: Columns, terms: Terms) -> tuple[Terms, dict[str, Host]]:
        return read_options(table, terms)

    def periods(self, terms: Terms) -> Host:
        return count_premiums(terms)

    def build(self, terms: Terms, width: int) -> IndexOption:
        return index_options(terms, width)

    def price(self, option: IndexOption, model: Model, scheme: Scheme) -> Array:
        forward = forward_price(option, model, scheme.recovery)
        return option_premium(option, forward, *quoting(model, scheme.recovery))

    def default_value(self, option: IndexOption, model: Model, scheme: Scheme) -> Array:
        return value_in_default(option, *quoting(model, scheme.recovery))

    def promised(self, option: IndexOption, model: Model) -> Promised:
        return Promised.nothing()

    def default_value_at(
        self, option: IndexOption, model: Model, scheme: Scheme, t: Array
    ) -> Array:
        """Losses are delivered at exercise, so it does not matter when they come."""
        return self.default_value(option, model, scheme) / model.discount(t)

    def par_coupon(self, option: IndexOption, model: Model, scheme: Scheme) -> Array:
        return par_spread(option.index, model, scheme.recovery)

    def widened(self, option: IndexOption, market: IssuerMarket, by: Array) -> Array:
        model, scheme = at_wider_par_spread(option.index, market, by)
        return self.price(option, model.prepared(), scheme)
