import json
import threading

import numpy as np
import pytest

from h2twin.control.law import parse_law
from h2twin.control.synthesis import synthesize
from h2twin.errors import Cancelled, Infeasible, InputError
from h2twin.plant import load_plant
from h2twin.series.log import Log
from h2twin.simulation import simulate
from tests.control.rigs import (
    NAMES,
    TANK,
    edited,
    example,
    example_text,
    on_simulated_equipment,
    synthesis_of,
    tank,
)

BRIEF = ("[rig.pod.mpc]\n", "[rig.pod.mpc]\nvalidation.runs = 1\n")


@pytest.mark.parametrize("name", NAMES)
def test_each_example_passes_and_its_law_survives_its_file(name):
    result = example(name)
    assert result.failures == ()
    assert parse_law(result.law.to_json()).checksum == result.law.checksum
    assert json.loads(json.dumps(result.figures, allow_nan=False)) == result.figures
    assert min(result.figures["linear_model"]["held_out_fit_percent"].values()) > 90


def test_the_pem_rig_holds_its_rise_on_equipment_that_it_never_saw():
    seen = on_simulated_equipment("pem-rig")
    assert seen["temperature_rise_k"].max() < 5
    for end_s in (700, 1200, 1600, 2100):
        settled = seen["temperature_rise_k"][end_s // 2 - 60 : end_s // 2]
        assert settled.mean() == pytest.approx(2.0, abs=0.03)


def test_the_pod_fills_within_a_tenth_of_the_optimum_and_stays_under_its_limit():
    figures, seen = (
        example("hydride-pod").figures["validation"],
        on_simulated_equipment("hydride-pod"),
    )
    assert 1 < figures["fill_time_s"] / figures["optimal_fill_time_s"] < 1.1
    assert 325 < figures["peak_temperature_k"] < 333
    assert seen["true_bed_temperature_k"].max() < 333
    assert seen["true_state_of_charge"][180] > 0.95
    assert example("hydride-pod").law.signals == ("bed_temperature_k",)


def test_the_fuel_cell_holds_its_voltage_as_the_current_changes():
    seen = on_simulated_equipment("fuel-cell")
    assert np.ptp(seen["current_a"]) > 39
    for end_s in range(80, 401, 80):
        assert seen["cell_voltage_v"][end_s - 30 : end_s].mean() == pytest.approx(0.78, abs=0.001)


def test_the_fuel_cell_gives_up_its_voltage_before_its_temperature_limit():
    result = synthesis_of(
        example_text("fuel-cell"),
        (
            "high = 1500.0, margin = 20.0, tolerance = 5.0",
            "high = 1224.0, margin = 2.0, tolerance = 0.5",
        ),
        ("tolerance = 0.002, low = 0.1, high = 1.2", "tolerance = 0.002"),
        ("prediction_horizon = 5", "prediction_horizon = 30\nvalidation.runs = 1"),
        ("duration_s = 400", "duration_s = 160"),
    )
    assert example("fuel-cell").figures["validation"]["peak_temperature_k"] > 1226
    assert result.figures["validation"]["peak_temperature_k"] < 1224


def test_the_same_seed_gives_the_same_law_and_another_does_not():
    text = example_text("hydride-pod")
    assert synthesis_of(text).law.checksum == example("hydride-pod").law.checksum
    assert synthesis_of(TANK, seed=1).law.checksum != tank().law.checksum


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("observer_s = 0.3", "observer_s = 5"), "must stay at or below 333, but it reaches 3"),
        (("margin = 3.5", "margin = 15.0"), "must reach 0.95 within 10 % of the least time"),
    ],
)
def test_a_law_that_fails_gives_a_report_but_no_law_and_no_c(change, cause):
    result = synthesis_of(example_text("hydride-pod"), BRIEF, change)
    assert result.law is None
    assert sorted(result.files) == ["report.html", "responses.csv"]
    assert [cause in failure for failure in result.failures] == [True]
    assert result.failures[0] in result.files["report.html"]


def test_a_set_point_beyond_the_inputs_reach_fails_as_an_offset():
    result = synthesis_of(TANK, ("[[0.2, -0.1]]", "[[0.03, -0.01]]"))
    assert "must settle within 0.05" in result.failures[0]


def test_a_run_too_short_to_show_an_offset_does_not_pass():
    result = synthesis_of(TANK, ("validation.runs = 3", "validation.duration_s = 5"))
    assert "no stretch" in result.failures[0]


def test_a_goal_that_the_limits_rule_out_is_refused():
    with pytest.raises(Infeasible, match="does not reach"):
        synthesis_of(example_text("hydride-pod"), ("level = 0.95", "level = 1.5"))


def test_too_many_regions_are_refused():
    with pytest.raises(InputError, match="more than 3 regions"):
        synthesis_of(TANK, ("limit_points = 8", "max_regions = 3"))


def test_a_cancelled_synthesis_stops_at_the_next_stage():
    cancel, told = threading.Event(), []
    with pytest.raises(Cancelled):
        synthesis_of(TANK, cancel=cancel, progress=lambda text: (told.append(text), cancel.set()))
    assert len(told) == 1


def test_with_no_twin_the_report_says_what_was_not_validated():
    assert tank().figures["validation"]["plant"] == "linear model"
    assert "There is no twin" in tank().files["report.html"]
    assert "There is no twin" not in example("pem-rig").files["report.html"]


def test_matrices_are_judged_on_the_twin_if_there_is_one():
    def with_pump_gain(gain):
        model = f"a = [[0.972]], b = [[{gain}, 0.0018, 0.028]], c = [[1.0]], d = [[0, 0, -1]]"
        table = f"observer_s = 14\nvalidation.runs = 1\nmodel = {{ {model} }}"
        return synthesis_of(example_text("pem-rig"), ("observer_s = 14", table))

    right, wrong = with_pump_gain(-0.19), with_pump_gain(0.19)
    assert right.law is not None
    assert wrong.law is None
    errors = [each.figures["linear_model"]["held_out_rmse"] for each in (right, wrong)]
    assert errors[1]["temperature_rise_k"] > 3 * errors[0]["temperature_rise_k"]


def test_a_needless_fast_state_does_not_slow_the_learning_of_an_offset():
    table = "observer_s = 14\nvalidation.runs = 1\nmodel.order = 2"
    assert synthesis_of(example_text("pem-rig"), ("observer_s = 14", table)).failures == ()


def test_a_log_of_the_rig_gives_a_law_that_passes_on_the_twin(tmp_path):
    table = "observer_s = 14\nvalidation.runs = 1\n"
    table += 'model = { log = "rig.csv", columns.pump_duty = "Pump" }'
    (tmp_path / "plant.toml").write_text(
        edited(example_text("pem-rig"), ("observer_s = 14", table))
    )
    plant, random = load_plant(tmp_path / "plant.toml"), np.random.default_rng(0)
    spans = {"pump_duty": (0.33, 0.47), "current_a": (38, 52), "inlet_temperature_c": (23.8, 24.2)}
    steps = Log({n: random.uniform(*span, 60) for n, span in spans.items()}, 50.0 * np.arange(60))
    log = simulate(plant.rig["stack"].configured(), steps, step_s=2.0, noise_seed=1)
    (tmp_path / "rig.csv").write_text(log.to_csv().replace("pump_duty", "Pump"))
    result = synthesize(plant, "stack")
    assert result.failures == ()
    assert result.figures["linear_model"]["source"] == "log"
    assert "log_sha256" in result.law.source


def test_with_no_twin_a_model_that_misses_its_own_log_is_not_published():
    random = np.random.default_rng(0)
    valve, draw = np.repeat(random.uniform(-1, 1, (2, 60)), 5, axis=1)
    level = np.zeros(300)
    for k in range(299):
        level[k + 1] = 0.9 * level[k] + (0.2 if k < 210 else -0.2) * valve[k] - 0.1 * draw[k]
    log = Log({"valve": valve, "draw": draw, "level": level}, np.arange(300.0))
    result = synthesis_of(
        TANK, ("{ a = [[0.9]], b = [[0.2, -0.1]], c = [[1.0]] }", '{ log = "x.csv" }'), log=log
    )
    assert result.law is None
    assert "must fit held-out values of level" in result.failures[-1]


OWN_MODEL = """
from h2twin.models.model import Model, Quantity

class Runaway(Model):
    states = (Quantity("level", "", noise=0.002),)
    inputs = (Quantity("valve", "", 0.0, -1, 1),)
    disturbances = (Quantity("draw", "", 0.0, -1, 1, noise=0.002),)

    def derivatives(self, v):
        return {"level": 0.05 * v.level + 0.3 * v.valve - 0.1 * v.draw}
"""


def test_an_unstable_twin_of_the_users_is_linearised_but_not_identified(tmp_path):
    def with_method(method):
        model = ("{ a = [[0.9]], b = [[0.2, -0.1]], c = [[1.0]] }", f'{{ method = "{method}" }}')
        (tmp_path / "plant.toml").write_text(edited(TANK, ('"none"', '"own.py"'), model))
        return synthesize(load_plant(tmp_path / "plant.toml"), "tank")

    (tmp_path / "own.py").write_text(OWN_MODEL)
    assert with_method("linearise").failures == ()
    with pytest.raises(InputError, match=r"unstable.*linearise"):
        with_method("identify")


def test_the_report_draws_its_charts_and_keeps_names_as_text(page, tmp_path):
    result = synthesis_of(TANK, ('name = "tank"', 'name = "<img src=x onerror=alert(1)>"'))
    (tmp_path / "report.html").write_text(result.files["report.html"])
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector(".heatmaplayer image")
    assert "<img src=x" in page.inner_text("h1")
    assert page.locator(".scatterlayer .trace").count() >= 6
