"""The expected sums are worked out by hand."""

from contextlib import closing

import pytest

from h2twin.plant import parse_plant
from h2twin_edge.clock import HOUR, MINUTE, as_datetime
from h2twin_services.historian.accounts import Bookkeeper
from h2twin_services.historian.client import StoredHistory
from h2twin_services.historian.location import open_store
from h2twin_services.historian.store import Record, Step
from tests.operator.test_store_contract import T0

PLANT = parse_plant("""
name = "p"
timezone = "UTC"
grid.tariff_per_mwh = 10
[electrolyzer.el]
curve = [[10, 0.5], [40, 2]]
wear_per_kg = 0.1
wear_per_ramp_kg_per_h = 0.5
hot_start = { cost = 7 }
[contract.pipe]
kg_per_h = 20
price_per_kg = 3
""")
RATES_KG_PER_H, PRICES = (20, 40), (100, -30)
CAUSES = {
    "electricity": 1 * 100 + 2 * -30,
    "grid_tariff": 3 * 10,
    "production_wear": 60 * 0.1,
    "ramp_wear": (20 + 20) * 0.5,
    "starts": 7,
    "contract_income": -40 * 3,
}


def meters(minute):
    made_kg = sum(rate * min(max(minute / 60 - n, 0), 1) for n, rate in enumerate(RATES_KG_PER_H))
    return {
        "el": {"produced_kg": made_kg, "hot_starts": min(minute, 1), "cold_starts": 0},
        "grid": {"energy_mwh": made_kg / 20},
        "pipe": {"delivered_kg": minute / 3},
    }


def run(store, minutes, boot_id="a", zero=0):
    store.add(
        [
            Record(
                "p",
                asset,
                boot_id,
                m + 1,
                T0 + m * MINUTE,
                {n: v - meters(zero)[asset][n] for n, v in values.items()},
            )
            for m in minutes
            for asset, values in meters(m).items()
        ]
    )
    Bookkeeper(PLANT).book(store)  # a new one each time, as after a restart
    return StoredHistory(store)


@pytest.fixture
def store(location):
    with closing(open_store(location)) as opened:
        steps = []
        for hour, price in enumerate(PRICES):
            values = {"grid.power_mw": 1.0, "el.production_kg_per_h": 20.0}
            values |= {"pipe.delivery_kg_per_h": 20.0, "el.hot_starts": float(hour == 0)}
            times = T0 + hour * HOUR, T0 + (hour + 1) * HOUR, T0
            steps.append(Step(*times, "plan", "optimal", price, "EUR", True, values))
        opened.add_plan("p", steps)
        yield opened


def test_the_bookings_add_up_to_the_scheduler_s_rules_however_the_samples_arrive(store):
    assert not run(store, range(4)).costs().HasField("cost")
    so_far = run(store, range(4, 33)).costs()
    assert so_far.booked_time.ToNanoseconds() == T0 + 30 * MINUTE
    assert so_far.cost == pytest.approx(0.5 * 110 + 10 * 0.1 + 7 - 10 * 3)
    run(store, range(33, 61))
    run(store, range(61, 78))
    costs = (history := run(store, range(70, 121))).costs()
    assert dict(costs.cost_by_cause) == pytest.approx(CAUSES)
    assert (costs.cost, costs.produced_kg) == pytest.approx((-17, 60))
    assert costs.cost_per_kg == pytest.approx(103 / 60)
    assert costs.planned_cost == pytest.approx(70 + 20 + 4 + 10 + 7 - 120)
    second = history.costs(as_datetime(T0 + HOUR))
    assert (second.produced_kg, second.currency) == (pytest.approx(40), "EUR")


@pytest.mark.parametrize("zero", [0, 47], ids=["a real meter goes on", "a simulated one restarts"])
def test_a_restart_of_the_edge_changes_no_sum(store, zero):
    run(store, range(48))
    costs = run(store, range(47, 121), "b", zero).costs()
    assert dict(costs.cost_by_cause) == pytest.approx(CAUSES)


def test_nothing_is_planned_for_the_minutes_before_the_plant_first_started(store):
    costs = run(store, range(45, 61), zero=45).costs()
    assert costs.planned_cost == pytest.approx((110 + 20 * 0.1 + 20 * 0.5 + 7 - 20 * 3) / 4)


def test_a_forecast_is_never_booked_and_leaving_the_position_costs_the_fee(store):
    first, second = (step._replace(issue_ns=T0 + 1) for step in store.plan("p", T0, T0 + 2 * HOUR))
    bought = {**second.values, "grid.position_mw": 0.5}
    unpriced = first._replace(price_per_mwh=None, forecast_per_mwh=100.0)
    store.add_plan("p", [unpriced, second._replace(values=bought, deviation_fee_per_mwh=8.0)])
    costs = (history := run(store, range(121))).costs()
    expected = CAUSES | {"electricity": 2 * -30, "deviation": (2 - 0.5) * 8}
    assert dict(costs.cost_by_cause) == pytest.approx(expected)
    assert (costs.unpriced_mwh, costs.HasField("cost_per_kg")) == (pytest.approx(1), False)
    assert (str(history.plan()[0].price_per_mwh), history.plan()[0].forecast_per_mwh) == (
        "nan",
        100,
    )
