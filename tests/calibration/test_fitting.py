import json

import numpy as np
import pytest
from scipy.stats import linregress

from h2twin import InputError, Log, Model, Quantity, fit
from h2twin.models.catalogue import named_model
from tests.calibration.toys import Lag, Line


def line(count=200, noise=0.1, seed=0):
    current = np.linspace(1, 10, count)
    voltage = 2 + 0.5 * current + np.random.default_rng(seed).normal(0, noise, count)
    return {"current_a": current, "voltage_v": voltage}


def lag(times, start=0.0, valve=1.0, lag_s=25.0):
    return 3 * valve + (start - 3 * valve) * np.exp(-times / lag_s)


def values(result):
    return {name: each.value for name, each in result.parameters.items()}


def test_on_normal_noise_it_agrees_with_linear_regression():
    data = line(1000)
    result, plain = fit(Line(), Log(data)), linregress(*data.values())
    slope = result.parameters["resistance_ohm"]
    assert list(result.parameters) == ["offset_v", "resistance_ohm"]  # colour has no effect
    assert slope.value == pytest.approx(plain.slope, abs=plain.stderr)
    assert (slope.high - slope.low) / 2 == pytest.approx(1.96 * plain.stderr, rel=0.15)
    assert result.outputs["voltage_v"].errors.r2 == pytest.approx(plain.rvalue**2, abs=1e-4)
    assert result.outputs["voltage_v"].noise == pytest.approx(0.1, rel=0.1)
    assert not result.warnings


def test_wild_values_are_counted_and_do_not_pull():
    data = line()
    data["voltage_v"][150::5] = 9999
    result = fit(Line(), Log(data))
    assert values(result) == pytest.approx({"offset_v": 2, "resistance_ohm": 0.5}, rel=0.03)
    assert result.outputs["voltage_v"].outliers == 10
    assert result.validation_rmse["voltage_v"] > 1000


def test_noise_in_proportion_to_the_value_is_recognised():
    current = np.geomspace(0.01, 100, 200)
    voltage = (0.01 + 2 * current) * np.random.default_rng(0).lognormal(0, 0.05, 200)
    result = fit(Line(), Log({"current_a": current, "voltage_v": voltage}), idle=0)
    assert result.outputs["voltage_v"].is_relative
    assert values(result) == pytest.approx({"offset_v": 0.01, "resistance_ohm": 2}, rel=0.1)


def test_a_parameter_stops_at_its_bound_and_says_so():
    data = line()
    result = fit(Line(), Log(data | {"voltage_v": -data["voltage_v"]}))
    assert values(result)["resistance_ohm"] == pytest.approx(0, abs=1e-5)
    assert "resistance_ohm rests on its bound" in " ".join(result.warnings)
    assert "follows voltage_v poorly" in " ".join(result.warnings)


def test_parameters_that_only_act_together_are_named_and_the_json_stays_valid():
    result = fit(Line(), Log(line()), free=["offset_v", "second_offset_v", "resistance_ohm"])
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert summary["inseparable"] == [["offset_v", "second_offset_v"]]
    assert summary["parameters"]["offset_v"]["low"] is None
    assert summary["parameters"]["resistance_ohm"]["determined"]
    assert "cannot tell offset_v and second_offset_v apart" in summary["warnings"][0]


def test_sensitivities_are_the_effect_of_one_percent_over_the_noise():
    data = line(2000)
    ranking = fit(Line(), Log(data), validate=False).sensitivities
    by_hand = {
        "resistance_ohm": 0.005 * np.sqrt(np.mean(data["current_a"] ** 2)) / 0.1,
        "offset_v": 0.2,
    }
    assert list(ranking) == list(by_hand)
    assert ranking == pytest.approx(by_hand, rel=0.07)


def test_each_row_left_out_has_one_cause():
    data = line()
    data["current_a"][:20], data["voltage_v"][:20] = 0.05, 0.0
    data["current_a"][0], data["current_a"][50], data["current_a"][60] = -0.5, np.nan, 5000
    data["voltage_v"][70] = np.nan
    result = fit(Line(), Log(data))
    assert result.left_out == {"missing value": 2, "idle": 20, "current_a out of range": 1}
    assert result.rows_used == 177
    assert result.validation_rmse["voltage_v"] < 0.12
    assert "idle" not in fit(Line(), Log(data), idle=0).left_out


def test_a_held_out_block_has_no_say_in_its_own_prediction():
    data = line()
    before = fit(Line(), Log(data)).outputs["voltage_v"]
    data["voltage_v"][:10] += 0.2  # the first of twenty blocks
    after = fit(Line(), Log(data)).outputs["voltage_v"]
    assert after.held_out[:10] == pytest.approx(before.held_out[:10], abs=1e-3)
    assert np.all(after.predicted[:10] > before.predicted[:10] + 0.01)


def test_a_dynamic_fit_takes_uneven_steps_missing_values_and_an_unknown_start():
    times = np.cumsum(np.random.default_rng(0).uniform(0.1, 5, 60))
    gauge = lag(times - times[0], start=-2)
    gauge[10:20] = np.nan
    result = fit(Lag(), Log({"gauge_m": gauge}, times))
    assert result.is_dynamic
    assert values(result) == pytest.approx({"gain_m": 3, "lag_s": 25}, rel=1e-4)
    assert {n: e.value for n, e in result.initial_states.items()} == pytest.approx(
        {"level_m": -2}, rel=1e-4
    )
    assert "valve is not in log and is taken as 1" in result.notes[0]


def test_steps_are_refined_when_the_plant_is_faster_than_the_model_expects():
    times = np.arange(0, 20, 2.0)
    result = fit(Lag(), Log({"level_m": lag(times, lag_s=1.2)}, times), values={"level_m": 0})
    assert values(result) == pytest.approx({"gain_m": 3, "lag_s": 1.2}, rel=1e-3)


def test_each_log_has_its_own_conditions():
    times = np.arange(50.0)
    logs = [
        Log({"level_m": lag(times, start, valve)}, times) for start, valve in ((1, 2), (4, 0.5))
    ]
    result = fit(Lag(), logs, values={"valve": [2, 0.5], "level_m": [1, 4]})
    assert values(result) == pytest.approx({"gain_m": 3, "lag_s": 25}, rel=1e-4)
    assert not result.initial_states


def test_after_a_gap_the_state_is_found_again():
    times = np.arange(50.0)
    columns = {
        "level_m": np.append(lag(times), lag(times, 5, 0.5)),
        "valve": np.repeat([1, 0.5], 50),
    }
    result = fit(Lag(), Log(columns, np.append(times, times + 1000)))
    assert values(result) == pytest.approx({"gain_m": 3, "lag_s": 25}, rel=1e-4)
    assert result.initial_states["level_m of run 2"].value == pytest.approx(5, rel=1e-4)


def test_a_logged_state_is_given_and_a_slow_one_is_a_constant_that_can_be_fitted():
    level = np.linspace(1, 5, 30)
    result = fit(
        Lag(), Log({"level_m": level, "gauge_m": 1.1 * level + 0.3}), free=["scale", "age_m"]
    )
    assert not result.is_dynamic
    assert values(result) == pytest.approx({"scale": 1.1, "age_m": 0.3}, rel=1e-5)
    assert result.model.values().age_m == pytest.approx(0.3, rel=1e-5)


def test_a_store_whose_flows_balance_at_times_is_not_taken_for_slow():
    class Store(Model):
        states = (Quantity("mass_kg", "kg", 50, 0, 100),)
        inputs = (Quantity("in_kg_per_s", "kg/s"), Quantity("out_kg_per_s", "kg/s"))
        outputs = (Quantity("pressure_bar", "bar"),)
        parameters = (Quantity("bar_per_kg", "bar/kg", 1.0, fitted=True),)

        def derivatives(self, v):
            return {"mass_kg": v.in_kg_per_s - v.out_kg_per_s}

        def observe(self, v):
            return {"pressure_bar": v.bar_per_kg * v.mass_kg}

    times, filling = np.arange(20.0), np.repeat([1.0, 0.0], 10)
    flows = {"in_kg_per_s": filling, "out_kg_per_s": 1 - filling}
    result = fit(Store(), Log(flows | {"pressure_bar": 2 * (40 - abs(times - 10))}, times))
    assert values(result) == pytest.approx({"bar_per_kg": 2}, rel=1e-4)
    assert result.initial_states["mass_kg"].value == pytest.approx(30, rel=1e-4)


def test_a_steady_fit_can_hold_a_state_at_a_value_for_each_log():
    logs = [Log({"gauge_m": np.full(5, 1.2 * level)}) for level in (1, 4)]
    result = fit(Lag(), logs, values={"level_m": [1, 4]}, free=["scale"], dynamic=False)
    assert values(result) == pytest.approx({"scale": 1.2}, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (Line, line(), {"free": ["colour"]}, "colour has no effect on voltage_v"),
        (Line, line(), {"fixed": ["offset_v", "resistance_ohm"]}, "No parameter that is free"),
        (Line, line(), {"free": ["resistance"]}, "Did you mean resistance_ohm"),
        (Line, line(), {"values": {"cable_ohm": [12, 5]}}, "decimal point"),
        (Line, line(), {"values": {"resistance_ohm": -1}}, "outside its range"),
        (Line, line(3), {}, "too few for 2 unknowns"),
        (Line, {"current_a": [1, 2, 3]}, {}, "nothing to compare"),
        (Line, line() | {"current_a": np.linspace(1e3, 1e4, 200)}, {}, "another unit"),
        (Line, line() | {"voltage_v": np.full(200, np.nan)}, {}, "only 0 usable values"),
        (Lag, {"gauge_m": np.arange(9)}, {}, "--step 1s.*lacks level_m.*--steady"),
    ],
)
def test_a_fit_that_cannot_work_is_refused_with_the_cause(model, data, options, message):
    with pytest.raises(InputError, match=message):
        fit(model(), Log(data), **options)


def test_a_single_unknown_leaves_a_start_at_zero():
    model, current_a = named_model("pem"), np.linspace(10, 60, 200)
    aged = model.observe(model.values(current_a=current_a, degradation_v=0.15))
    log = Log({"current_a": current_a, "cell_voltage_v": aged["cell_voltage_v"]})
    result = fit(model, log, free=["degradation_v"], dynamic=False, validate=False)
    assert result.parameters["degradation_v"].value == pytest.approx(0.15, abs=1e-4)
