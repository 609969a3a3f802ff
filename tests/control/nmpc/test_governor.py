import pytest

from h2twin.control.nmpc.governor import Gains, Remembered, governed, tuned_gains
from h2twin.control.nmpc.trial import Bench, GovernorAlone
from h2twin.schema.nmpc import Case
from tests.control.nmpc.turbine import FUEL, VANES, turbine

GAINS = Gains(
    exhaust_limit_c=527.0,
    exhaust_target_c=522.0,
    acceleration_limit_pu_per_s=0.01,
    limiter_ceiling_pu=1.1,
    speed_gain=10.0,
    speed_reset_s=5.0,
    limiter_gain_per_k=0.002,
    limiter_reset_s=2.0,
    vane_gain_per_k=0.001,
    vane_reset_s=2.0,
)


def demands(speed, exhaust, limiter=1.1):
    readings = {"speed_pu": speed, "thermocouple_c": exhaust}
    before = Remembered(speed, exhaust, exhaust, limiter)
    return governed(GAINS, 1.0, readings, 1.0, {FUEL: 0.8, VANES: 0.75}, before)[0]


def test_the_lowest_of_the_three_demands_for_fuel_is_selected():
    assert demands(0.99, 522.0)[FUEL] == pytest.approx(0.8 + 10 * 0.01 / 5)
    assert demands(0.90, 522.0)[FUEL] == pytest.approx(0.8 + 10 * 0.01)
    assert demands(0.99, 547.0, limiter=0.8)[FUEL] == pytest.approx(0.8 - 0.002 * 20 / 2)


def test_the_vanes_follow_the_exhaust_and_open_fully_under_the_limiter():
    assert demands(1.0, 512.0)[VANES] == pytest.approx(0.75 - 0.001 * 10 / 2)
    assert demands(0.99, 528.0, limiter=0.8)[VANES] == 1.0


def test_a_limiter_that_was_overruled_goes_on_from_the_fuel_in_force():
    assert demands(1.0, 547.0, limiter=0.2) == demands(1.0, 547.0, limiter=0.8)


def test_the_rule_gives_a_fast_governor_about_the_gain_of_the_published_droop():
    rig = turbine().rig["turbine"]
    gains = tuned_gains(rig.configured(), rig.nmpc.governor, 0.1)
    assert gains.speed_gain == pytest.approx(1 / 0.04, rel=0.1)


@pytest.mark.parametrize("every", [1, 10])
def test_it_returns_to_its_setpoints_after_a_change_of_load(every):
    rig = turbine().rig["turbine"]
    model, period_s = rig.configured(), every / 10
    gains = tuned_gains(model, rig.nmpc.governor, period_s)
    alone = GovernorAlone(gains, period_s, rig.nmpc, rig.nmpc.input_limits(model))
    case = Case(duration_s=40.0, steps={"load_pu": ((2.0, 0.86),)})
    true = Bench(rig, 30.0, 0).run(alone, case, {"speed_pu": 1.0}, every=every).true
    assert true["speed_pu"].min() > 0.99
    assert true["speed_pu"][-200:].mean() == pytest.approx(1.0, abs=1e-4)
    assert true["exhaust_temperature_c"][-200:].mean() == pytest.approx(522.0, abs=1.0)
