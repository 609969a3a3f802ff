import random

import numpy as np
import pytest

from h2twin.assets.electrolyzer import Electrolyzer, SimulatedUnit
from h2twin.blocks.physical_stack import stack_for
from h2twin.plant import UnitState

STACKS = ["pem", "pem-megawatt", "alkaline"]


def rig(model, load=0.0, stack=None, **keys):
    """A unit that has been running at this share of its capacity, or is cold."""
    unit = Electrolyzer.model_validate({"stack": {"model": model, **(stack or {})}, **keys})
    running = {"production_kg_per_h": load * unit.capacity_kg_per_h, "on_h": 5.0}
    state, noise = UnitState(**running if load else {}), random.Random(0)
    stack = stack_for(unit, state, noise)
    return unit, stack, SimulatedUnit("el", unit, state, stack, noise)


def run(simulated, rate, hours, standby=0.0):
    simulated.command({"el": {"production_kg_per_h": rate, "standby": standby}})
    flows = [simulated.request({}, 10.0) for _ in range(round(360 * hours))]
    return np.array([(each["hydrogen"], -each["power"]) for each in flows])


@pytest.mark.parametrize("model", [*STACKS, "alkaline-cubic"])
@pytest.mark.parametrize("load", [0.16, 0.5, 1.0])
def test_a_warm_stack_stays_within_the_stated_error_of_its_curve(model, load):
    unit, _, simulated = rig(model, load)
    demand = load * unit.capacity_kg_per_h
    rate, power = run(simulated, demand, 0.5).mean(axis=0)
    assert rate == pytest.approx(demand, rel=1e-4)
    assert power == pytest.approx(np.interp(rate, *np.transpose(unit.curve)), rel=0.0051)


@pytest.mark.parametrize("model", ["pem-megawatt", "alkaline"])
def test_the_warm_up_is_the_models_and_not_also_the_plans(model):
    unit, stack, simulated = rig(model, cold_start={"after_h": 1, "energy_factors": [2.0]})
    capacity, warm_mw = unit.curve[-1]
    assert stack.values.temperature_c == 22
    rates, powers = run(simulated, capacity, 2).T
    assert 1.02 * warm_mw < powers[2] < 1.3 * warm_mw
    assert rates[2:] == pytest.approx(capacity, rel=1e-3)
    assert powers[-1] == pytest.approx(warm_mw, rel=1e-3)
    set_point_c = unit.stack.conditions()["temperature_c"]
    assert stack.values.temperature_c == pytest.approx(set_point_c, abs=0.01)


def test_a_stack_at_rest_cools_by_newtons_law_unless_on_standby():
    keys = {"cold_start": {"after_h": 1}, "standby_mw": 0.02}
    for standby, left in ((0.0, np.exp(-7200 * 230 / 2.5e6)), (1.0, 1.0)):
        _, stack, simulated = rig("pem-megawatt", 1.0, **keys)
        run(simulated, 0.0, 2, standby)
        assert stack.values.temperature_c == pytest.approx(22 + 41.1 * left, abs=0.02)


def test_weak_cooling_lets_the_temperature_rise():
    unit, stack, simulated = rig("pem-megawatt", 1.0, {"parameters": {"cooling_factor": 0.2}})
    run(simulated, unit.capacity_kg_per_h, 0.5)
    assert stack.values.temperature_c > 66


def test_a_start_and_an_hour_at_full_load_age_the_stack():
    unit, stack, simulated = rig("pem-megawatt")
    run(simulated, unit.capacity_kg_per_h, 1)
    assert stack.values.degradation_v == pytest.approx((20 + 1 + 4) * 1e-6, rel=0.01)


def test_voltage_and_current_in_the_telemetry_give_the_power():
    unit, _, simulated = rig("pem-megawatt", 1.0, {"count": 2})
    power_mw = run(simulated, unit.capacity_kg_per_h, 0.1)[-1, 1]
    read = simulated.read()
    stacks_mw = 2 * 270 * read["cell_voltage_v"] * read["current_a"] / 1e6
    assert stacks_mw == pytest.approx(power_mw, rel=0.015)
    assert read["temperature_c"] == pytest.approx(63.1, abs=0.3)
    assert "degradation_v" not in read
