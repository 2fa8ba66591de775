"""The US Treasury is default-free in every command."""

import polars as pl
import pytest

from jaxcredit import commands
from tests.support import flat_price, flat_quotes

TREASURY = pl.DataFrame({"issuer": ["US Treasury"], "coupon": 4, "years": 10, "price": 99.0})
BOOK = pl.concat([flat_quotes(0.02, 0.4, count=3), TREASURY], how="vertical_relaxed")
CREDIT = pl.DataFrame({"hazard": [0.02], "recovery": 0.4})
STRESS = pl.DataFrame(
    {"scenario": ["wider", "default"], "spread_bp": [100, None], "default": [None, True]}
)
RISKLESS = flat_price(4, 10, 0.04, 0, 0)


@pytest.mark.parametrize("credit", [CREDIT, None])
def test_it_loses_nothing_when_spreads_widen_or_everyone_defaults(credit):
    by_position = commands.scenario(BOOK, "4%", credit, scenarios=STRESS)["position_pnl"]
    assert by_position.filter(issuer="US Treasury")["pnl"].to_list() == pytest.approx(
        [0, 0], abs=1e-12
    )
    assert (by_position.filter(issuer="A")["pnl"] < -0.5).all()


def test_it_is_valued_on_the_government_curve_and_not_fitted():
    assert commands.price(BOOK, "4%", CREDIT).table["dirty_price"][-1] == pytest.approx(RISKLESS)
    ran = commands.run(BOOK, "4%", compare=False)
    assert ran.table["issuer"].to_list() == ["A"]
    assert ran["risk"].select("model_value", "intensity01", "jump_to_default").row(
        -1
    ) == pytest.approx((RISKLESS, 0, 0))
    assert commands.restructure(BOOK, recovery=0.5).table["affected"].to_list() == [True] * 3 + [
        False
    ]


def test_a_user_can_still_model_it():
    assert commands.calibrate(TREASURY, "4%").table["default_prob_5y"][0] > 0
    own = CREDIT.with_columns(issuer=pl.lit("US Treasury"))
    assert "--set default_free=false" in commands.price(TREASURY, "4%", own).warnings[0]
    risky = commands.price(commands.File(TREASURY, defaults={"default_free": False}), "4%", own)
    assert risky.table["dirty_price"][0] == pytest.approx(flat_price(4, 10, 0.04, 0.02, 0.4))
