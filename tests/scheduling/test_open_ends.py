"""What a rolling plan adds: a value on the stock, and a fee on leaving the position."""

import pytest

from h2twin import InputError
from h2twin.scheduling.problem import Problem
from h2twin.scheduling.scheduler import solve
from h2twin_services.scheduler import wire
from tests.scheduling.cases import plant, prices, series

# 50 kWh/kg, so a price of 20 makes hydrogen for 1 per kg.
SITE = {
    "electrolyzer": {"el": {"curve": [[10.0, 0.5], [20.0, 1.0]]}},
    "storage": {"tank": {"capacity_kg": 100.0, "initial_kg": 50.0}},
    "contract": {"pipe": {"kg_per_h": 10.0}},
}


def solved(site, values, **options):
    problem = Problem.of(plant(**site), prices(values), **options)
    return solve(wire.problem_of(wire.request_of(problem)), gap=0.0)


@pytest.mark.parametrize(
    ("value", "rates", "cost"),
    [(0.5, [0, 0, 0], 15), (2.5, [20, 20, 0], 60 - 25), (9.0, [20, 20, 20], 120 - 270)],
)
def test_hydrogen_is_made_where_it_costs_less_than_it_is_worth(value, rates, cost):
    plan = solved(SITE, [20, 40, 60], stock_value_per_kg=value)
    assert plan.columns["el.production_kg_per_h"].tolist() == rates
    assert (plan.cost, plan.bound) == pytest.approx((cost, cost))


@pytest.mark.parametrize(("fee", "rates", "cost"), [(5, [20, 0], 20 + 10), (15, [0, 20], 40)])
def test_a_position_is_left_only_for_more_than_the_fee(fee, rates, cost):
    plan = solved(
        SITE,
        [20, 40],
        position=series([0, 1]),
        deviation_prices=prices([20, 40]),
        deviation_fees=series([fee, fee]),
    )
    assert plan.columns["el.production_kg_per_h"].tolist() == rates
    assert (plan.cost, plan.bound) == pytest.approx((cost, cost))


def test_own_wind_is_curtailed_rather_than_bought_power_resold_at_a_loss():
    windy = SITE | {"renewable": {"wind": {"capacity_mw": 1.0, "profile": "unused"}}}
    plan = solved(
        windy,
        [10],
        profiles={"wind": series([1.0])},
        position=series([0.75]),
        deviation_prices=prices([10]),
        deviation_fees=series([30]),
    )
    assert plan.columns["grid.power_mw"].tolist() == [0.75]
    assert (plan.cost, plan.bound) == pytest.approx((7.5, 7.5))


def test_a_fee_without_a_position_is_refused():
    with pytest.raises(InputError, match="need a position"):
        Problem.of(plant(**SITE), prices([1]), deviation_fees=series([1]))
