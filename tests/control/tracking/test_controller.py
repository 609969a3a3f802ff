import copy
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import minimize

from h2twin.control.law import ControlLaw
from h2twin.errors import InputError
from tests.control.rigs import TANK, example, synthesis_of, tank


def step(controller, level, valve, memory, *, draw=0.0, setpoint=0.0):
    return controller.step(
        {"level": level, "draw": draw}, {"level": setpoint}, {"valve": valve}, memory
    )


def levels_under(controller, periods, *, gain=0.2, leak=0.0, draw=0.0, setpoint=0.0):
    level, valve, memory, seen_draw, rows = 0.0, 0.0, None, 0.0, []
    for _ in range(periods):
        move = step(controller, level, valve, memory, draw=seen_draw, setpoint=setpoint)
        valve, memory, seen_draw = move.inputs["valve"], move.memory, draw
        level = 0.9 * level + gain * valve - 0.1 * draw - leak
        rows.append((level, valve))
    return np.array(rows).T


def best_first_valve(level, valve, setpoint):
    """The documented cost and limits, simulated period by period, from a steady level."""
    push = 0.1 * level - 0.2 * valve

    def levels(z):
        valves = [z[0], *[z[1]] * 7]
        found = [level]
        for each in valves:
            found.append(0.9 * found[-1] + 0.2 * each + push)
        return np.array(found[1:])

    def moves(z):
        return np.diff([valve, *z[:2]])

    def cost(z):
        errors = np.sum(((levels(z) - setpoint) / 0.05) ** 2)
        return (errors + 400 * np.sum((moves(z) / 2) ** 2) + 8 * 100 * (z[2] / 0.05) ** 2) / 1e4

    def room(z):
        return np.concatenate([0.4 - moves(z), 0.4 + moves(z), 1.1 + z[2] - levels(z)])

    limits = {"bounds": [(-1, 1), (-1, 1), (0, 9)], "constraints": {"type": "ineq", "fun": room}}
    return minimize(cost, [valve, valve, 1], method="SLSQP", tol=1e-14, **limits).x[0]


def test_the_law_gives_the_optimum_of_the_documented_problem():
    controller, random, regions = tank().law.controller(), np.random.default_rng(0), set()
    for level, valve, setpoint in random.uniform([-1, -1, -1], [1.4, 1, 1], (60, 3)).tolist():
        move = step(controller, level, valve, None, setpoint=setpoint)
        assert move.inputs["valve"] == pytest.approx(
            best_first_valve(level, valve, setpoint), abs=1e-4
        )
        regions.add(move.diagnostics["region"])
    assert len(regions) > 4


def test_a_wrong_gain_and_an_unmeasured_leak_leave_no_offset():
    levels, valves = levels_under(tank().law.controller(), 200, gain=0.3, leak=0.1, setpoint=0.8)
    assert levels[-1] == pytest.approx(0.8, abs=1e-6)
    assert np.abs(np.diff(valves, prepend=0)).max() == pytest.approx(0.4)


def test_a_measured_disturbance_is_met_sooner_than_the_same_one_unmeasured():
    controller = tank().law.controller()
    measured, unmeasured = (
        levels_under(controller, 40, **k)[0] for k in ({"draw": 1.0}, {"leak": 0.1})
    )
    assert np.sum(measured**2) < 0.5 * np.sum(unmeasured**2)


def test_it_takes_over_a_steady_plant_without_a_bump():
    controller, memory = tank().law.controller(), None
    for _ in range(3):
        move = step(controller, 0.5, -0.37, memory, draw=0.6, setpoint=0.5)
        memory = move.memory
        assert move.inputs["valve"] == pytest.approx(-0.37, abs=1e-9)


@pytest.mark.parametrize("wild", [1e4, -1e300, math.inf, math.nan])
def test_two_periods_outside_every_region_give_two_safe_moves_and_then_a_normal_one(wild):
    controller, memory, moves = tank().law.controller(), None, []
    for level in (0.3, wild, wild, 0.3):
        moves.append(step(controller, level, 0.1, memory))
        memory = moves[-1].memory
    assert [move.is_fallback for move in moves] == [False, True, True, False]
    assert [move.inputs for move in moves[1:3]] == [{"valve": -1.0}] * 2
    assert moves[1].diagnostics == {"region": -1}
    assert moves[3].inputs == moves[0].inputs


def test_a_reading_beyond_a_soft_limit_is_no_reason_to_fall_back():
    move = step(tank().law.controller(), 2.0, 0.5, None)
    assert not move.is_fallback
    assert move.inputs["valve"] == pytest.approx(0.1)


def test_no_course_of_signals_within_their_ranges_leaves_the_regions():
    law, random = example("hydride-pod").law, np.random.default_rng(0)
    controller, memory = law.controller(), None
    for _ in range(2000):
        extremes = {
            s["name"]: random.choice([s["low"], s["high"]])
            for s in (*law.content["inputs"], *law.content["readings"])
        }
        move = controller.step(extremes, {}, extremes, memory)
        assert not move.is_fallback
        assert all(low <= move.inputs[name] <= high for name, (low, high) in law.limits.items())
        memory = move.memory


def test_a_step_changes_none_of_its_arguments():
    controller = tank().law.controller()
    memory = step(controller, 0.2, 0.0, None).memory
    before = memory.copy()
    assert step(controller, 0.4, 0.1, memory).inputs == step(controller, 0.4, 0.1, memory).inputs
    assert np.array_equal(memory, before)


@pytest.mark.parametrize(
    "model",
    [
        "{ a = [[1.0]], b = [[0.2, -0.1]], c = [[1.0]] }",
        "{ a = [[1.05]], b = [[0.3, -0.1]], c = [[1.0]] }",
        "{ a = [[0.0]], b = [[0.0, 0.0]], c = [[0.0]], d = [[2.0, 0.1]] }",
        "{ a = [[0.8, 0.3], [0.0, 0.0]], b = [[0.0, -0.1], [1.0, 0.0]], c = [[1.0, 0.0]] }",
    ],
    ids=["integrator", "unstable", "static", "delay"],
)
def test_awkward_matrices_are_held_at_their_set_point(model):
    result = synthesis_of(
        TANK,
        ("{ a = [[0.9]], b = [[0.2, -0.1]], c = [[1.0]] }", model),
        ("limit_points = 8", "limit_points = 2"),
    )
    assert result.failures == ()
    assert result.figures["validation"]["offset_level"] < 0.01


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("start",), []),
        (("update", 0), [1.0]),
        (("update", 0, 0), 5.0),
        (("parameters", 0, 0), 1e200),
        (("parameters", 0, 0), "1"),
        (("parameters",), [[0.0] * 7]),
        (("safe_inputs",), [3.0]),
        (("safe_inputs",), []),
        (("inputs", 0, "high"), 50.0),
        (("inputs", 0, "logarithmic"), True),
        (("readings", 0, "name"), "true_level"),
        (("readings", 0, "high"), -1.0),
        (("setpoints",), []),
        (("regions",), {}),
        (("regions", "pieces"), [[10**6]]),
        (("code",), "import os"),
    ],
)
def test_faulty_content_is_refused(path, value):
    law = copy.deepcopy(tank().law.model_dump(mode="json"))
    place = law["content"]
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    with pytest.raises(InputError, match="The law of tank is faulty"):
        ControlLaw.model_validate(law).controller()


def test_running_a_law_loads_no_solver(tmp_path):
    (tmp_path / "law.json").write_text(tank().law.to_json())
    script = (
        "import sys; from h2twin.control.law import load_law\n"
        "move = load_law('law.json').controller().step("
        "{'level': 0.1, 'draw': 0.0}, {'level': 0.0}, {'valve': 0.0}, None)\n"
        "print(move.is_fallback, sorted({'casadi', 'scipy', 'daqp', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"False []\n"
