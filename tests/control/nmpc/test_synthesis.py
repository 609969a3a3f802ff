import csv
import io
import json
import threading

import pytest
from scipy.optimize import brentq

from h2twin import load_plant
from h2twin.control.law import parse_law
from h2twin.control.nmpc.synthesis import synthesize_nmpc
from h2twin.errors import Cancelled, InputError
from h2twin.models import gas_turbine
from h2twin.plant import Plant
from tests.control.nmpc.turbine import EXAMPLE, FIXED_SETPOINT, turbine


@pytest.fixture(scope="module")
def synthesis():
    return synthesize_nmpc(load_plant(EXAMPLE), "turbine")


def test_the_example_gives_a_law_that_survives_the_wire(synthesis):
    assert synthesis.failures == ()
    assert parse_law(synthesis.law.to_json()).checksum == synthesis.law.checksum
    assert synthesis.law.limits["fuel_demand_pu"] == (-0.1123, 1.5)
    figures = json.loads(json.dumps(synthesis.figures, allow_nan=False))
    assert figures["regions"] is None
    cases = ["random load", "load step", "speed_pu to 0.99", "speed_pu to 1.01"]
    assert list(figures["validation"]["cases"]) == cases


def test_the_same_seed_gives_the_same_law(synthesis):
    assert synthesize_nmpc(turbine(), "turbine").law.checksum == synthesis.law.checksum


def test_only_nmpc_carries_the_published_step_and_it_overfires(synthesis):
    step = synthesis.figures["validation"]["cases"]["load step"]
    assert step["governor"]["lost_at_s"] < 20
    assert step["fast_governor"]["lost_at_s"] < 20
    signals = step["nmpc"]["signals"]
    assert signals["speed_pu"]["lowest"] > 0.95
    assert abs(signals["speed_pu"]["final_error"]) < 3e-4
    assert signals["exhaust_temperature_c"]["highest"] > 527 + 30
    assert signals["firing_temperature_c"]["estimate_rms_error"] < 5


def test_the_published_step_cannot_be_carried_within_the_limits():
    """With no lag, the vanes opening at their fastest, and all the fuel that the limits allow."""
    model, step_s, speed = gas_turbine.GasTurbine(), 0.05, 1.0

    def path(fuel, air):
        return gas_turbine.gas_path(model.values(fuel_flow_pu=fuel, air_flow_pu=air))

    def excess_k(fuel, air):
        hot = path(fuel, air)
        return max(hot.exhaust_temperature_c - 527, hot.firing_temperature_c - 1107)

    for count in range(round(10 / step_s)):
        vanes = min(model.values().guide_vane_pu + 0.0176 * step_s * (count + 1), 1.0)
        air = gas_turbine.intake_pu(model.values(speed_pu=speed, guide_vane_pu=vanes))
        power_pu = path(brentq(excess_k, 0.1, 1.5, args=(air,)), air).power_mw / 166
        speed += step_s * (power_pu - 1.0) / speed / 18.5
    assert speed < 0.95


def test_under_random_load_nmpc_trades_speed_for_temperature(synthesis):
    results = synthesis.figures["validation"]["cases"]["random load"]
    own, fast = results["nmpc"]["signals"], results["fast_governor"]["signals"]
    assert own["firing_temperature_c"]["highest"] < fast["firing_temperature_c"]["highest"] - 30
    assert fast["speed_pu"]["rms_error"] < own["speed_pu"]["rms_error"] < 0.005


def test_a_law_that_fails_is_not_published_but_reported():
    strict = turbine(FIXED_SETPOINT, ("[400, 610]", "[400, 527]"))
    result = synthesize_nmpc(strict, "turbine")
    assert result.law is None
    (failure,) = result.failures
    assert failure.startswith("In the case 'load step', exhaust_temperature_c rose to")
    assert "above 527" in result.files["report.html"]


def test_a_load_beyond_the_unit_loses_the_rotor_and_still_gives_plain_figures():
    result = synthesize_nmpc(turbine(FIXED_SETPOINT, ("[[2, 1.0]]", "[[2, 1.3]]")), "turbine")
    assert result.law is None
    assert any("'load step'" in each for each in result.failures)
    json.dumps(result.figures, allow_nan=False)


def test_it_controls_another_model():
    rig = {
        "model": "pem",
        "simulation": {"duration_s": 200, "steps": {"current_a": [[20, 55.0]]}},
        "nmpc": {
            "horizon": 20,
            "move": {"pump_duty": {"tolerance": 0.02, "low": 0.2}},
            "hold": {"temperature_rise_k": {"setpoint": 2.0, "tolerance": 0.05}},
            "limit": {"temperature_rise_k": {"high": 5.0, "tolerance": 0.1}},
        },
    }
    plant = Plant.model_validate({"name": "lab", "timezone": "UTC", "rig": {"stack": rig}})
    result = synthesize_nmpc(plant, "stack")
    assert result.failures == ()
    last = list(csv.DictReader(io.StringIO(result.files["responses.csv"])))[-1]
    assert float(last["current_a"]) == 55
    assert float(last["temperature_rise_k"]) == pytest.approx(2.0, abs=0.05)


def test_it_tells_its_progress_and_can_be_cancelled():
    cancel = threading.Event()
    with pytest.raises(Cancelled):
        synthesize_nmpc(turbine(), "turbine", progress=lambda _: cancel.set(), cancel=cancel)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hold.speed_pu", "hold.speed", "Did you mean speed_pu"),
        ("move.fuel_demand_pu", "move.load_pu", "not one of the model's inputs"),
        ("{ tolerance = 0.03 }", "{ tolerance = 0.03, high = 2.0 }", "low below its high"),
        ("horizon = 8", "horizon = 0", "horizon"),
        ("horizon = 8", "deadline_s = 2", "above the period"),
        ("high = 527.0, ", "", "give low, high or both"),
        ("[0.99, 1.01]", "[1.01, 1.02]", "outside its range"),
        ("[[2, 1.0]]", "[[2, 7.0]]", "load_pu is 7"),
        ("[[2, 1.0]]", "[[200, 1.0]]", "after its case's duration_s"),
        ("[0.98, 1.02]", "[1.02, 0.98]", "above its high end"),
        ("move.fuel_demand_pu", "# ", "A governor needs"),
        ("horizon = 8", "settle_s = 1e6", "Shorten"),
        ("rig.turbine", "rig.other", "no rig 'turbine'"),
    ],
)
def test_a_mistake_in_the_plant_file_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        synthesize_nmpc(turbine((old, new)), "turbine")


def test_the_report_draws_each_case_and_keeps_names_as_text(page, tmp_path):
    name = "=<b>step</b>"
    files = synthesize_nmpc(turbine(FIXED_SETPOINT, ("load step", name)), "turbine").files
    assert f"\n'{name},nmpc," in files["responses.csv"]
    (tmp_path / "report.html").write_text(files["report.html"], "utf-8")
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_function("document.querySelectorAll('.js-plotly-plot').length == 2")
    assert f"Case: {name}" in page.inner_text("body")
    assert "speed_pu was lost" in page.inner_text("body")
