import json

import casadi as ca
import numpy as np
import pytest

from h2twin import InputError, Log, load_surrogate
from h2twin.calibration.reduction import fit_surrogate, latin_hypercube
from tests.calibration.toys import Line


def table(law, noise=0.0, count=200):
    random = np.random.default_rng(0)
    a, b = random.uniform(1000, 1010, count), random.uniform(0, 1, count)
    return Log({"a": a, "b": b, "y": law(a - 1000, b) + random.normal(0, noise, count)})


def test_a_latin_hypercube_has_one_sample_in_each_slice():
    samples = latin_hypercube(Line(), {"current_a": (0, 50), "resistance_ohm": (2, 7)}, 50).columns
    assert sorted(samples["current_a"] // 1) == list(range(50))
    assert sorted((samples["resistance_ohm"] - 2) * 10 // 1) == list(range(50))
    assert samples["voltage_v"] == pytest.approx(
        1 + samples["current_a"] * samples["resistance_ohm"]
    )


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize(
    ("law", "name"),
    [
        (lambda a, b: 3 + 0 * a, "constant"),
        (lambda a, b: a - 2 * b, "degree 1"),
        (lambda a, b: a * b, "degree 2 with products"),
        (lambda a, b: a**3 + b, "degree 3"),
    ],
)
def test_the_true_form_is_chosen_and_only_the_noise_is_left(law, name, noise):
    choice = fit_surrogate(table(law, noise), ["a", "b"], ["y"]).outputs["y"]
    assert choice.chosen.name == name
    assert choice.validation.rmse == pytest.approx(noise, rel=0.15, abs=1e-9)
    assert choice.validation.rmse > choice.errors.rmse or not noise


def test_the_criteria_follow_their_definitions():
    samples = table(lambda a, b: a, 0.1)
    line = fit_surrogate(samples, ["a"], ["y"], criterion="aic").outputs["y"].candidates[1]
    squares = np.polyfit(samples.columns["a"], samples.columns["y"], 1, full=True)[1][0]
    assert line.aic == pytest.approx(200 * np.log(squares / 200) + 2 * 2)
    assert line.bic == pytest.approx(200 * np.log(squares / 200) + 2 * np.log(200))


def test_a_saved_surrogate_takes_numbers_and_symbols(tmp_path):
    fit_surrogate(table(lambda a, b: a * b), ["a", "b"], ["y"]).surrogate.save(tmp_path / "s.json")
    surrogate, b = load_surrogate(tmp_path / "s.json"), ca.SX.sym("b")
    assert surrogate(a=np.array([1002, 1004]), b=0.5)["y"] == pytest.approx([1, 2])
    assert float(
        ca.Function("slope", [b], [ca.jacobian(surrogate(a=1004.0, b=b)["y"], b)])(0.3)
    ) == pytest.approx(4)
    with pytest.raises(InputError, match="needs b"):
        surrogate(a=1001)


@pytest.mark.parametrize(
    "change",
    [
        {"format": 2},
        {"inputs": {"a": {"low": 1, "high": 1}}},
        {"outputs": {"y": {"powers": [[0, 1]], "coefficients": [1]}}},
    ],
)
def test_another_format_or_a_damaged_file_is_refused(tmp_path, change):
    definition = fit_surrogate(table(lambda a, b: a), ["a"], ["y"]).surrogate.definition
    (tmp_path / "s.json").write_text(json.dumps(definition.model_dump() | change))
    with pytest.raises(InputError, match="not a surrogate of format 1"):
        load_surrogate(tmp_path / "s.json")
