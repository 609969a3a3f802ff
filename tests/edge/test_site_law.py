"""The controller on the simulated site. The plan's own amounts are the expected values."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from h2twin.plant import PlantState, UnitState
from h2twin.scheduling.scheduler import solve
from h2twin_edge.clock import HOUR
from h2twin_edge.rig import Inputs
from h2twin_edge.rigs.site.signals import site_rig
from h2twin_edge.setpoints import Setpoint
from tests.edge.bench import START_NS, follow, plant_of, problem_of
from tests.edge.random_plants import random_problem

UNIT = """
[electrolyzer.el]
curve = [[10.0, 0.5], [100.0, 5.0]]
cold_start = { after_h = 3, delay_s = 180 }
"""
PIPE = "[contract.pipe]\nkg_per_h = 30.0\n"


def tank(initial_kg, capacity_kg=100.0, min_kg=0.0):
    return f"[storage.tank]\n{capacity_kg = }\n{initial_kg = }\n{min_kg = }\n"


def plan_for(tables, prices, minutes=60):
    return solve(problem_of(plant_of(tables), prices, minutes), gap=0)


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_a_start_delay_is_made_up_within_its_step_even_without_a_tank(minutes):
    trace = follow(plan_for(UNIT + PIPE, [50, 50, 50], minutes))
    assert trace.signal("el", "produced_kg")[18] == 0
    due_kg = [30 * minutes / 60] * 3
    assert trace.per_step_amount("pipe", "delivered_kg") == pytest.approx(due_kg, rel=0.01)


def test_what_the_grid_limit_forbids_in_one_step_is_made_in_a_later_one():
    plan = plan_for(UNIT + PIPE + tank(50.0) + "[grid]\nlimit_mw = 2.0", [10, 90])
    assert plan.columns["el.production_kg_per_h"] == pytest.approx([40, 20])
    trace = follow(plan)
    assert trace.signal("grid", "power_mw").max() < 2.0 * 1.015
    assert trace.per_step_amount("el", "produced_kg") == pytest.approx([38, 22], abs=0.2)


def test_what_a_unit_owes_when_it_stops_is_made_by_another():
    old = "[electrolyzer.old]\ncurve = [[10.0, 0.6], [20.0, 1.2]]\nhot_start = { delay_s = 360 }\n"
    tables = UNIT.replace("delay_s = 180", "delay_s = 0") + old + tank(0.0, 500.0)
    plan = plan_for(tables + "final_kg = 160.0\n[grid]\nlimit_mw = 5.9", [10, 90])
    assert plan.columns["old.production_kg_per_h"] == pytest.approx([15, 0])
    assert follow(plan).level_kg("tank")[-1] == pytest.approx(160, abs=0.2)


def test_a_unit_that_a_limit_held_back_puts_off_its_stop_until_it_has_caught_up():
    plan = plan_for(UNIT + tank(0.0) + "final_kg = 40.0\nmax_fill_kg_per_h = 40.0", [10, 90])
    trace = follow(plan)
    assert trace.per_step_amount("el", "produced_kg") == pytest.approx([38, 2], abs=0.1)
    assert trace.signal("el", "running")[360 + 24] == 0


def test_making_up_keeps_the_ramp_limit():
    tables = UNIT + "max_ramp_up_kg_per_h_per_h = 20.0\n[sale.spot]\nprice_per_kg = 9.0\n"
    plan = plan_for(tables + tank(0.0) + "[grid]\nlimit_mw = 4.0", [1, 1, 1], minutes=5)
    made = follow(plan).per_step_amount("el", "produced_kg") * 12
    assert plan.columns["el.production_kg_per_h"] == pytest.approx([10, 10 + 5 / 3, 10 + 10 / 3])
    assert made == pytest.approx(plan.columns["el.production_kg_per_h"], rel=0.03)


def test_a_tank_that_is_emptier_than_planned_keeps_its_reserve_and_hourly_contracts_come_first():
    truck = "[contract.truck]\nkg_per_day = 480.0\nmax_kg_per_h = 20.0\n"
    plan = plan_for(UNIT + PIPE + truck + tank(70.0, min_kg=20.0), [500, 10])
    assert plan.columns["el.production_kg_per_h"][0] <= 10
    trace = follow(plan, state=PlantState(level_kg={"tank": 30.0}))
    assert trace.level_kg("tank").min() > 19.95
    pipe, truck = (trace.signal(name, "delivery_kg_per_h")[200] for name in ("pipe", "truck"))
    assert truck == 0
    assert pipe == pytest.approx(plan.columns["el.production_kg_per_h"][0], abs=2)


def test_a_tank_that_is_fuller_than_planned_throttles_the_unit_and_nothing_is_vented():
    plan = plan_for(UNIT + PIPE + tank(50.0), [10, 500])
    trace = follow(plan, state=PlantState(level_kg={"tank": 95.0}))
    assert trace.level_kg("tank").max() == pytest.approx(100, abs=0.1)
    assert trace.signal("el", "vented_kg")[-1] < 0.05
    assert trace.signal("pipe", "delivered_kg")[-1] == pytest.approx(60, rel=0.002)


def test_a_unit_that_could_only_vent_is_stopped():
    plan = plan_for(UNIT + tank(0.0) + "final_kg = 50.0", [10])
    trace = follow(plan, state=PlantState(level_kg={"tank": 100.0}))
    assert trace.signal("el", "running")[-1] == 0
    assert trace.signal("el", "vented_kg")[-1] < 1


def test_a_minimum_down_time_holds_even_against_a_setpoint():
    plan = plan_for(UNIT + "min_down_h = 1.0\n" + PIPE + tank(50.0), [10])
    trace = follow(plan, state=PlantState(units={"el": UnitState(off_h=0.5)}))
    assert np.flatnonzero(trace.signal("el", "running"))[0] == 181
    assert trace.signal("el", "produced_kg")[-1] == pytest.approx(30, rel=0.01)


def test_when_the_last_setpoint_expires_the_unit_stops_and_the_valves_shut():
    before, after = follow(plan_for(UNIT + PIPE + tank(50.0), [10]), extra_cycles=1).readings[-2:]
    assert min(before["el"]["power_mw"], before["pipe"]["delivery_kg_per_h"]) > 0
    assert after["el"]["power_mw"] == after["pipe"]["delivery_kg_per_h"] == 0


def test_the_law_changes_none_of_its_inputs_and_gives_the_same_answer_twice():
    rig = site_rig(plant_of(UNIT + PIPE + tank(50.0)))
    setpoints = {
        asset: Setpoint(START_NS, START_NS + HOUR, dict.fromkeys(names, 30.0))
        for asset, names in rig.setpoints.items()
    }
    readings = rig.simulate(PlantState(), 0).read(START_NS)
    inputs = Inputs(START_NS, rig.period_ns, readings, setpoints)
    arguments = (replace(inputs, time_ns=START_NS + rig.period_ns), rig.law(inputs, None)[1])
    kept = copy.deepcopy(arguments)
    assert rig.law(*arguments) == rig.law(*arguments)
    assert arguments == kept


@pytest.mark.parametrize("seed", range(24))
def test_any_plant_follows_its_plan_within_its_limits(seed):
    problem = random_problem(seed)
    plant, plan = problem.plant, solve(problem, gap=0.1)
    trace = follow(plan, seed=seed)

    def planned(column):
        return plan.columns[column].sum()

    for name in plant.contract:
        due_kg = planned(f"{name}.delivery_kg_per_h") * problem.step_h
        assert trace.signal(name, "delivered_kg")[-1] == pytest.approx(due_kg, rel=0.01)
    for name in plant.electrolyzer:
        for starts in ("hot_starts", "cold_starts"):
            assert trace.signal(name, starts)[-1] == planned(f"{name}.{starts}")
    vented_kg = sum(trace.signal(name, "vented_kg")[-1] for name in plant.electrolyzer)
    assert vented_kg <= 0.003 * plan.figures.produced_kg
    for name, storage in plant.storage.items():
        assert trace.level_kg(name).min() > storage.min_kg - 0.25
    # When the wind drops at the edge of a step, a unit needs one cycle to come down.
    drawn = trace.signal("grid", "power_mw")[1:].reshape(len(problem), -1)[:, 1:]
    noise_mw = 0.02 * sum(unit.curve[-1][1] for unit in plant.electrolyzer.values())
    assert drawn.max() < plant.grid.most_import_mw + noise_mw
    assert drawn.min() > -plant.grid.most_export_mw - noise_mw
