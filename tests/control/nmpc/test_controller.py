"""On the edge's own simulated turbine."""

import copy
import itertools
import math
import pickle

import numpy as np
import pytest

from h2twin.control.law import parse_law
from h2twin.control.nmpc.controller import NmpcController
from h2twin.control.nmpc.synthesis import untried_law
from h2twin.errors import InputError
from h2twin_edge.clock import SECOND
from h2twin_edge.drivers.simulated_twin import SimulatedTwin
from tests.control.nmpc.turbine import FUEL, VANES, turbine

LAW = parse_law(untried_law(turbine(), "turbine").to_json())
STEPS = "steps = { load_pu = [[30, 0.9], [120, 0.75], [210, 0.8]] }"


def run(periods, *changes, late=(), tick_s=0.0, spoil=lambda period, readings: readings):
    """Each period's readings and move. The clock jumps by a second in the late periods."""
    plant, now = turbine(*changes), {"period": 0, "time_s": 0.0}

    def clock():
        now["time_s"] += 1.0 if now["period"] in late else tick_s
        return now["time_s"]

    law = untried_law(plant, "turbine")
    controller, twin = NmpcController(law, clock), SimulatedTwin("t", plant.rig["turbine"], {}, 3)
    rows, memory = [], None
    for period in range(periods):
        now["period"], read = period, twin.read(period * SECOND)["t"]
        applied = {name: read[name] for name in law.limits}
        move = controller.step(spoil(period, read), law.setpoints, applied, memory)
        twin.write({"t": move.inputs})
        memory = move.memory
        rows.append((read, move))
    return rows


def column(rows, name):
    return np.array([{**read, **move.inputs}[name] for read, move in rows])


def fallbacks(rows):
    return [period for period, (_, move) in enumerate(rows) if move.is_fallback]


def test_it_takes_over_without_a_bump():
    rows = run(15)
    assert rows[0][1].inputs == {FUEL: rows[0][0][FUEL], VANES: rows[0][0][VANES]}
    assert np.abs(column(rows, "true_speed_pu") - 1).max() < 0.005
    assert not fallbacks(rows)


def test_it_never_looks_at_a_true_value():
    def without_truth(_, readings):
        return {n: math.nan if n.startswith("true_") else v for n, v in readings.items()}

    assert np.array_equal(column(run(40), FUEL), column(run(40, spoil=without_truth), FUEL))
    assert "firing_temperature_c" not in LAW.signals


@pytest.mark.parametrize(
    "steps",
    [
        "steps = { load_pu = [[10, 0.6]] }",  # the vanes are shut and the exhaust stays too cool
        "steps = { turbine_efficiency = [[30, 0.87]] }",
        "steps = { ambient_temperature_c = [[10, 25.0]] }",
    ],
)
def test_the_speed_has_no_lasting_offset(steps):
    rows = run(220, (STEPS, steps))
    assert column(rows, "true_speed_pu")[-60:].mean() == pytest.approx(1.0, abs=1e-4)
    assert not fallbacks(rows)


def test_a_slow_computer_changes_nothing_until_it_misses_the_deadline():
    assert np.array_equal(column(run(45), FUEL), column(run(45, tick_s=0.02), FUEL))
    assert fallbacks(run(5, tick_s=0.3)) == [1, 2, 3, 4]


def test_a_late_solve_falls_back_without_a_bump_and_then_resumes():
    rows = run(110, late=range(70, 90))
    assert fallbacks(rows) == list(range(70, 90))
    assert [move.diagnostics["late"] for _, move in rows[69:71]] == [0, 1]
    assert np.abs(np.diff(column(rows, FUEL)[65:])).max() < 0.01
    assert np.abs(column(rows, "true_speed_pu")[65:] - 1).max() < 0.001


def test_the_governor_carries_a_change_of_load_within_the_limits_of_the_inputs():
    rows = run(100, late=range(20, 100))
    assert column(rows, "true_speed_pu").min() > 0.95
    assert column(rows, "true_speed_pu")[-10:].mean() == pytest.approx(1.0, abs=2e-4)
    assert np.abs(np.diff(column(rows, VANES))).max() == pytest.approx(0.0176)


@pytest.mark.parametrize("period", [21, 23, 27])
def test_one_late_solve_in_the_large_step_does_not_lose_the_rotor(period):
    rows = run(70, (STEPS, "steps = { load_pu = [[20, 1.0]] }"), late=[period])
    assert fallbacks(rows) == [period]
    assert column(rows, "true_speed_pu").min() > 0.95


def test_a_solve_that_does_not_converge_falls_back(monkeypatch):
    monkeypatch.setattr("h2twin.control.nmpc.planner.MOST_ITERATIONS", 1)
    rows = run(25)
    assert fallbacks(rows) == list(range(1, 25))
    assert not any(move.diagnostics.get("late") for _, move in rows)
    assert np.abs(column(rows, "true_speed_pu") - 1).max() < 0.005


@pytest.mark.parametrize("name", ["speed_pu", "power_mw"])
def test_a_reading_that_is_no_number_is_flagged_and_outlived(name):
    rows = run(28, spoil=lambda period, read: read | {name: math.nan} if period == 20 else read)
    assert fallbacks(rows) == [20]
    assert np.abs(np.diff(column(rows, FUEL)[15:])).max() < 0.01


def test_without_a_governor_it_falls_back_to_the_safe_inputs():
    safe = ("period_s = 1", "period_s = 1\nsafe_inputs = { fuel_demand_pu = 0.0 }")
    move = run(4, ("governor = ", "# "), safe, late=[3])[3][1]
    assert move.is_fallback
    assert move.inputs[FUEL] == 0.0


def test_a_step_changes_none_of_its_arguments():
    read, move = run(5)[-1]
    controller, arguments = NmpcController(LAW, lambda: 0.0), (read, {}, move.inputs, move.memory)
    before = pickle.dumps(arguments)
    assert controller.step(*arguments).inputs == controller.step(*arguments).inputs
    assert pickle.dumps(arguments) == before


def test_wild_arguments_give_finite_inputs_within_the_limits():
    read, first = run(5)[-1]
    controller = NmpcController(LAW, lambda: 0.0)
    for name, value in itertools.product((*LAW.signals, FUEL), (-1e99, 0.0, 1e99, math.inf)):
        move = first
        for _ in range(2):
            wild = {name: value}
            move = controller.step(read | wild, wild, move.inputs | wild, move.memory)
            assert all(low <= move.inputs[n] <= high for n, (low, high) in LAW.limits.items())
            assert np.isfinite(list(move.diagnostics.values())).all()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("content.tuning.horizon", 10**9, "horizon"),
        ("content.tuning.moves", 9, "moves is 9"),
        ("content.tuning.hold.speed_pu.tolerance", 0.0, "tolerance"),
        ("content.values.rotor_time_s", -1.0, "outside its range"),
        ("content.values.nothing", 1.0, "nothing is not one of"),
        ("content.estimator.sensors", ["firing_temperature_c"], "No sensor shows"),
        ("content.governor", None, "governor"),
        ("content.safe_inputs", {}, "safe input"),
        ("content", {}, "tuning"),
        ("limits.fuel_demand_pu", [0.0, 0.5], "limits"),
        ("signals", ["true_speed_pu"], "signals"),
        ("period_s", 1e8, "period"),
        ("model", "tank", "is not one of"),
    ],
)
def test_faulty_content_is_refused(path, value, message):
    place = stored = copy.deepcopy(LAW.model_dump(mode="json"))
    *parents, last = path.split(".")
    for key in parents:
        place = place[key]
    place[last] = value
    with pytest.raises(InputError, match=message):
        type(LAW).model_validate(stored).controller()


def test_a_law_cannot_name_a_file(tmp_path):
    file = tmp_path / "model.py"
    file.write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(InputError, match="There is no model"):
        LAW.model_copy(update={"model": str(file)}).controller()
    assert not (tmp_path / "ran").exists()
