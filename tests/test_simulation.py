import numpy as np
import pytest

from h2twin import InputError, Log, Model, Quantity, fit, load_model, read_log, simulate
from h2twin.models.catalogue import BUILT_IN
from tests.calibration.toys import Lag, Line


@pytest.mark.parametrize("lag_s", [0.01, 10.0])
def test_a_step_between_two_rows_matches_the_closed_form(lag_s):
    inputs = Log({"valve": [0, 2, np.nan]}, [0, 2.5, 7])
    log = simulate(Lag().with_values({"lag_s": lag_s}), inputs, duration_s=40, step_s=4)
    assert log.time_s.tolist() == list(range(0, 41, 4))
    expected = 2 * (1 - np.exp(-np.maximum(log.time_s - 2.5, 0) / lag_s))
    assert log.columns["level_m"] == pytest.approx(expected, abs=1e-7)
    assert log.synthetic


def test_noise_is_seeded_of_the_sensors_size_and_hides_what_no_sensor_shows():
    exact, first, again, other = (
        simulate(Lag(), duration_s=999, noise_seed=s) for s in (None, 1, 1, 2)
    )
    assert first.to_csv() == again.to_csv() != other.to_csv()
    assert np.std(first.columns["gauge_m"] - exact.columns["gauge_m"]) == pytest.approx(
        0.01, rel=0.1
    )
    assert set(exact.columns) - set(first.columns) == {"age_m"}


def test_a_steady_model_needs_no_times():
    assert simulate(Line(), Log({"Current [mA]": [500, 2000]})).columns["voltage_v"].tolist() == [
        1.5,
        3,
    ]


def test_a_state_that_leaves_its_bounds_is_reported():
    log = simulate(Lag().with_values({"gain_m": 10, "valve": 2}), duration_s=20, step_s=1)
    assert "level_m leaves its range of -10 to 10 at 7 s" in log.notes[0]  # 10 s × ln 2


class Runaway(Model):
    states = (Quantity("x", "", 1.0),)

    def derivatives(self, v):
        return {"x": v.x**2}


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Lag, {}, "--duration"),
        (Lag, {"inputs": Log({"valve": [1, 1]})}, "--step"),
        (Lag, {"inputs": Log({"valve": [1, 3]}, [0, 1])}, "row 2: valve is 3, outside"),
        (Lag, {"duration_s": 1e9, "step_s": 1}, "longer --step"),
        (Runaway, {"duration_s": 2}, "integration failed"),
    ],
)
def test_what_cannot_be_simulated_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        simulate(model(), **options)


@pytest.mark.parametrize(
    "name", [name for name in BUILT_IN if any(each.fitted for each in load_model(name).parameters)]
)
def test_the_log_of_every_model_fits_that_model_without_options(name, tmp_path):
    model = load_model(name)
    log = simulate(model, duration_s=40 * model.step_s, step_s=model.step_s)
    (tmp_path / "log.csv").write_text(log.to_csv())
    result = fit(model, read_log(tmp_path / "log.csv"), validate=False)
    assert result.synthetic
    for output in result.outputs.values():
        assert output.errors.rmse <= 1e-3 * np.nanmax(np.abs(output.measured)) + 1e-6
