import pytest

from h2twin.errors import InputError
from h2twin.plant import parse_plant
from tests.control.rigs import TANK, edited, example_text

POD = example_text("hydride-pod")


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (POD, "output.bed_temperature_k", "output.state_of_charge", "No sensor shows state_of"),
        (POD, "input.coolant_flow_g_per_s", "input.coolant_flow", "Did you mean coolant_flow_g"),
        (POD, "high = 17.23", "high = 30.0", "outside its range"),
        (POD, "low = 0.69", "low = 2.0", "safe value of supply_pressure_bar"),
        (POD, "max_ratio", "max_move", "takes max_ratio"),
        (POD, '"state_of_charge"', '"charge"', "charge is not one of"),
        (POD, '"absorption_rate_per_s",', '"rate",', "rate is not one of"),
        (TANK, "control_horizon = 2", "control_horizon = 9", "must not be above"),
        (TANK, "[[0.2, -0.1]]", "[[0.2]]", "model.b must be 1 × 2"),
        (TANK, ", c = [[1.0]]", "", "a, b and c go together"),
        (TANK, "c = [[1.0]]", 'c = [[1.0]], log = "x.csv"', "give one of"),
        (TANK, "a = [[0.9]], b = [[0.2, -0.1]], c = [[1.0]]", "", "needs a log, or the matrices"),
        (TANK, "safe_inputs = { valve = -1.0 }", "", "valve needs a value"),
        (TANK, "high = 1.2", "high = 1.05", "inside the limits and their margins"),
        (TANK, "disturbance.draw", "disturbance.valve", "used once"),
        (TANK, "validation.runs = 3", "validation.steps.level = [[5, 3.0]]", "setpoint_range"),
        (TANK, "validation.runs = 3", "validation.steps.drew = [[5, 3.0]]", "drew is none of"),
    ],
    ids=lambda value: value[:20] if len(value) < 100 else "",
)
def test_a_mistake_is_named(text, old, new, cause):
    with pytest.raises(InputError, match=cause):
        parse_plant(edited(text, (old, new)))


def test_a_rig_with_no_twin_has_a_controller_and_a_safe_state_but_no_model():
    rig = parse_plant(TANK).rig["tank"]
    assert rig.is_controlled
    assert rig.safe_state() == {"valve": -1.0}
    with pytest.raises(InputError, match="has no twin"):
        rig.configured()
