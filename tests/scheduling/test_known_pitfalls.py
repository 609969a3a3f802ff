"""Faults that users of other schedulers have reported, each as a small case."""

from datetime import timedelta

import pytest

from h2twin import Infeasible, InputError, Prices, Status, read_prices, schedule
from h2twin.plant.reader import load_state
from h2twin.series.series import instant
from tests.scheduling.cases import plant, prices

ONE_MW = {"el": {"curve": [[20, 1]]}}
STEADY = {"pipeline": {"kg_per_h": 20}}


@pytest.mark.parametrize(("day", "steps", "mwh"), [("2026-03-29", 92, 23), ("2026-10-25", 100, 25)])
def test_a_clock_change_day_has_its_true_length(day, steps, mwh):
    year = prices([50] * 35040, 15, instant("2026-01-01", "Europe/Berlin"))
    one_day = year.between(day, f"{day[:-2]}{int(day[-2:]) + 1}", "Europe/Berlin")
    plan = schedule(plant(timezone="Europe/Berlin", electrolyzer=ONE_MW, contract=STEADY), one_day)
    assert len(plan.to_frame()) == steps
    assert plan.figures.energy_mwh == pytest.approx(mwh)


def test_a_day_of_hours_costs_the_same_as_a_day_of_quarters(tmp_path):
    rows = [f"2025-09-30T{hour:02}:00Z,40" for hour in range(24)]
    rows += [f"2025-10-01T{q // 4:02}:{q % 4 * 15:02}Z,40" for q in range(96)]
    (tmp_path / "mixed.csv").write_text("time,price\n" + "\n".join(rows))
    plan = schedule(
        plant(electrolyzer=ONE_MW, contract=STEADY), read_prices(tmp_path / "mixed.csv")
    )
    assert plan.to_frame()["cost"].resample("1D").sum().tolist() == pytest.approx([960, 960])


def test_a_plan_beyond_the_prices_names_what_is_missing_and_zero_is_a_price():
    today, site = prices([0.0] * 24), plant(electrolyzer=ONE_MW, contract=STEADY)
    assert schedule(site, today).cost == 0
    with pytest.raises(InputError, match="no prices from 2025-01-07 00:00 UTC to 2025-01-08 00:00"):
        schedule(site, today.between("2025-01-06", "2025-01-08"))


def test_negative_prices_are_the_cheapest():
    site = plant(electrolyzer=ONE_MW, contract={"trailers": {"kg_per_day": 240}})
    plan = schedule(site, prices([10, -5, -20, 10]))
    assert plan.columns["el.power_mw"].tolist() == [0, 1, 1, 0]
    assert plan.cost == pytest.approx(-25)


def test_a_full_battery_does_not_charge_and_discharge_at_once():
    full = {"capacity_mwh": 1, "initial_mwh": 1, "power_mw": 1}
    site = plant(battery={"b": full | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}})
    plan = schedule(site, prices([-50]))
    assert (plan.columns["b.charge_mw"], plan.columns["b.discharge_mw"], plan.cost) == (0, 0, 0)


@pytest.mark.parametrize("contract", [{"kg_per_h": 50}, {"kg_per_day": 1200}])
def test_an_impossible_request_names_contract_time_and_shortfall(contract):
    site = plant(
        electrolyzer={"el": {"curve": [[0, 0], [10, 0.5]]}},
        storage={"tank": {"capacity_kg": 20, "initial_kg": 20}},
        contract={"refinery": contract},
    )
    with pytest.raises(Infeasible, match="'refinery' is 60 kg short at hour 2 "):
        schedule(site, prices([30, 30]))
    plan = schedule(site, prices([30, 30]), best_effort=True)
    assert plan.status is Status.BEST_EFFORT
    assert "60 kg short at hour 2" in plan.notes[0]
    assert plan.figures.delivered_kg == pytest.approx(40)


def test_minimum_down_time_carries_into_the_next_window_through_a_file(tmp_path):
    unit = {"curve": [[20, 1]], "min_down_h": 4}
    site = plant(electrolyzer={"el": unit}, sale={"spot": {"price_per_kg": 5}})
    first = schedule(site, prices([10, 10, 900]))
    assert first.columns["el.power_mw"].tolist() == [1, 1, 0]
    (tmp_path / "state.json").write_text(first.state_at().model_dump_json())
    second = schedule(site, prices([1] * 5), state=load_state(tmp_path / "state.json"))
    assert second.columns["el.power_mw"].tolist() == [0, 0, 0, 1, 1]


def test_minimum_down_time_holds_in_the_last_steps():
    # A huge price in step 4 stands in for the hour without demand.
    units = {
        "main": {"curve": [[100, 5]], "min_down_h": 3},
        "backup": {"curve": [[100, 0]], "wear_per_kg": 10},
    }
    site = plant(electrolyzer=units, contract={"pipeline": {"kg_per_h": 100}})
    plan = schedule(site, prices([10, 10, 10, 1e4, 10]))
    assert plan.columns["main.production_kg_per_h"].tolist() == [100, 100, 100, 0, 0]


@pytest.mark.parametrize("minutes", [1, 15, 60])
def test_hydrogen_and_wear_do_not_depend_on_the_step(minutes):
    unit = {"curve": [[5, 0.3], [20, 1]], "wear_per_kg": 0.05, "wear_per_ramp_kg_per_h": 0.1}
    day = Prices(prices([]).start, timedelta(minutes=minutes), [40] * (1440 // minutes))
    plan = schedule(plant(electrolyzer={"el": unit}, contract=STEADY), day)
    assert plan.figures.produced_kg == pytest.approx(480)
    assert plan.costs == pytest.approx(
        {"electricity": 960, "production_wear": 24, "ramp_wear": 2, "starts": 0}
    )
