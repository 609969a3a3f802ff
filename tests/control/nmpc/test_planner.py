import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.nmpc import GeneralSolver
from h2twin.control.nmpc.planner import Planner, Situation
from h2twin.models.symbolic import Symbolic, vector
from tests.control.nmpc.turbine import turbine

RIG = turbine().rig["turbine"]
MODEL = RIG.configured()
PLANNER = Planner(Symbolic(MODEL), RIG.nmpc, 1.0)


def situation(**values):
    model = MODEL.with_values(values)
    given = vector((*model.inputs, *model.disturbances, *model.parameters))
    return Situation(vector(model.states), given, vector(model.inputs), np.array([1.0, 522.0]))


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"load_pu": 1.0},
        {"load_pu": 0.55, "speed_pu": 1.02},
        {"load_pu": 0.0, "speed_pu": 1.1, "fuel_demand_pu": 0.0},
        {"load_pu": 0.9, "speed_pu": 0.97, "ambient_temperature_c": 35.0},
    ],
)
def test_the_plan_is_the_optimum_that_ipopt_finds(values):
    now = situation(**values)
    plan = PLANNER.solve(now, None)
    inputs, cost = GeneralSolver(RIG, "ipopt").solve(now)
    assert plan.inputs[0] == pytest.approx(inputs, abs=1e-3)
    assert plan.cost == pytest.approx(cost, rel=1e-4, abs=1e-4)


def test_the_planned_states_are_those_of_an_integrator():
    now = situation(load_pu=1.0)
    plan, names, state = PLANNER.solve(now, None), [q.name for q in MODEL.states], now.states

    def rates(_, x, fuel, vanes):
        given = {"load_pu": 1.0, "fuel_demand_pu": fuel, "guide_vane_demand_pu": vanes}
        found = MODEL.derivatives(MODEL.values(**dict(zip(names, x, strict=True)), **given))
        return [found[name] for name in names]

    for period in range(8):
        inputs = tuple(plan.inputs[min(period, 3)])
        state = solve_ivp(rates, (0, 1), state, args=inputs, rtol=1e-9, atol=1e-9).y[:, -1]
        assert plan.states[period, -1, 0] == pytest.approx(state[0], abs=1e-4)
        assert plan.states[period, -1, -1] == pytest.approx(state[-1], abs=0.5)


def test_the_plan_reaches_its_limits_and_keeps_them():
    now = situation(load_pu=1.0)
    vanes = np.append(now.applied[1], PLANNER.solve(now, None).inputs[:, 1])
    assert np.diff(vanes) == pytest.approx([0.0176] * 4)
    shed = PLANNER.solve(situation(load_pu=0.0, speed_pu=1.1, fuel_demand_pu=0.0), None)
    assert shed.inputs[:, 0].min() == pytest.approx(-0.1123)


def test_a_warm_start_saves_iterations_and_a_useless_one_does_no_harm():
    first = PLANNER.solve(now := situation(load_pu=0.85), None)
    later = now._replace(states=first.states[0, -1], applied=first.inputs[0])
    warm, cold = PLANNER.solve(later, first), PLANNER.solve(later, None)
    assert warm.iterations < cold.iterations
    useless = first._replace(states=first.states * np.nan)
    assert np.array_equal(PLANNER.solve(later, useless).inputs, cold.inputs)


def test_a_model_that_gives_no_number_gives_no_plan():
    now = situation()
    assert PLANNER.solve(now._replace(states=-now.states), None) is None
