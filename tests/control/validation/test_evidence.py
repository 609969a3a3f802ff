import numpy as np
import pytest
from scipy.integrate import solve_ivp

from h2twin.control.tracking.study import study_rig
from h2twin.control.validation.bench import TwinBench, cases_for
from h2twin.control.validation.fastest import Fastest
from h2twin.control.validation.pid import Pid
from h2twin.models.model import Model, Quantity
from h2twin.plant import parse_plant
from h2twin.schema.mpc import Mpc
from tests.control.rigs import TANK, example_text


class Cart(Model):
    states = (Quantity("place_m", "m"), Quantity("speed_m_per_s", "m/s", noise=0.001))
    inputs = (Quantity("push_m_per_s2", "m/s²", 0.0, -1, 1),)
    parameters = (Quantity("spring_per_s2", "1/s²", 0.0),)

    def derivatives(self, v):
        pull = v.spring_per_s2 * v.place_m
        return {"place_m": v.speed_m_per_s, "speed_m_per_s": v.push_m_per_s2 - pull}


CART = Mpc.model_validate(
    {
        "input": {"push_m_per_s2": {"low": -1.0, "high": 1.0, "target": 1.0}},
        "output": {"speed_m_per_s": {"high": 4.0, "tolerance": 0.1}},
        "goal": {"signal": "place_m", "level": 100.0},
    }
)


def test_the_least_time_of_a_cart_with_a_speed_limit_is_that_of_the_textbook():
    bench = TwinBench(Cart(), CART, 1.0)
    optimum = Fastest(bench, CART, CART.goal, 1.0).solve(bench.case({}))
    assert optimum.time_s == pytest.approx(4 + (100 - 8) / 4, rel=1e-3)


def test_a_peak_between_two_samples_is_seen():
    bench = TwinBench(Cart().with_values({"spring_per_s2": np.pi**2}), CART, 1.0)
    at_end, _, highest = bench.advance(bench.state, np.ones(1), bench.case({}))[1][:, 0]
    assert at_end == pytest.approx(0, abs=1e-3)
    assert highest == pytest.approx(1 / np.pi, rel=1e-3)


@pytest.fixture(scope="module")
def pod():
    rig = parse_plant(example_text("hydride-pod")).rig["pod"]
    return rig, TwinBench(rig.configured(), rig.mpc, rig.period_s)


def test_the_pods_optimal_inputs_do_what_they_claim_under_another_integrator(pod):
    rig, bench = pod
    optimum, model = Fastest(bench, rig.mpc, rig.mpc.goal, 1.0).solve(bench.case({})), bench.twin
    names, state, peak_k = [each.name for each in model.states], bench.state, 0.0

    def rates(_, x, inputs):
        given = dict(zip([*names, *rig.mpc.input], [*x, *inputs], strict=True))
        found = model.derivatives(model.values(**given))
        return [found[name] for name in names]

    for seconds, inputs in zip(np.diff(optimum.times_s, prepend=0), optimum.inputs, strict=True):
        course = solve_ivp(rates, (0, seconds), state, args=(inputs,), rtol=1e-8, max_step=0.5).y
        state, peak_k = course[:, -1], max(peak_k, course[1].max())
    assert state[0] == pytest.approx(0.95, abs=1e-4)
    assert peak_k == pytest.approx(333, abs=0.05)


def test_each_doubted_parameter_is_tried_too_high_and_too_low(pod):
    rig, bench = pod
    cases = cases_for(bench, rig.mpc, np.random.default_rng(0))
    assert len({tuple(case.parameters) for case in cases}) == 5
    for place in bench.doubted.values():
        shares = sorted(case.parameters[place] / cases[0].parameters[place] for case in cases)
        assert shares == pytest.approx([0.9, 0.9, 1, 1.1, 1.1])
    assert [case.is_from_safe for case in cases] == [False, False, False, True, True]


def test_no_nearby_setting_makes_the_pid_much_better():
    plant = parse_plant(TANK)
    study = study_rig(plant, "tank", plant.rig["tank"].mpc, None, 0, lambda _: None, None)
    loop, pid = study.verdict.loop, study.pid

    def cost(settings):
        return loop.run(Pid(loop.objective, pid.pairs, settings), loop.bench.case({}), 1).cost

    changes = 0.3 * np.vstack([np.eye(4), -np.eye(4)])
    assert cost(pid.settings) < 1.02 * min(cost(pid.settings + each) for each in changes)
