import numpy as np
import pytest

from h2twin.estimation.estimator import Estimator
from h2twin.models.catalogue import named_model
from tests.estimation.duties import day, errors, events, followed
from tests.estimation.rigs import mismatched, run

PEM = named_model("pem")


def spoiled(moments, sensor, start, end, reading):
    """From `start` to `end` the sensor gives reading(the true one, ticks since the start)."""
    return [
        each._replace(
            readings=each.readings | {sensor: reading(each.readings[sensor], tick - start)}
        )
        if start <= tick < end
        else each
        for tick, each in enumerate(moments)
    ]


@pytest.mark.parametrize(
    ("name", "sensor"),
    [
        ("pem", "temperature_c"),
        ("pem", "cathode_pressure_barg"),
        ("hydride-pod", "bed_temperature_k"),
        ("hydride-pod", "hydrogen_flow_g_per_s"),
    ],
)
@pytest.mark.parametrize("fault", ["stuck", "dead", "drifting"])
def test_faulty_sensor_is_announced_once_left_out_and_taken_back(name, sensor, fault):
    model = named_model(name)
    noise, moments = model.quantity(sensor).noise, list(day(name, mismatched(model, 1), 2600, 1))
    reading = {
        "stuck": lambda *_: moments[1200].readings[sensor],
        "dead": lambda *_: -9999.0,
        "drifting": lambda true, ticks: true + 0.05 * noise * ticks,
    }[fault]
    estimates = followed(
        Estimator(model, period_s=1), spoiled(moments, sensor, 1200, 2200, reading)
    )
    assert events(estimates) == [(sensor, fault.replace("dead", "stuck")), (sensor, "recovered")]
    # The drift has reached 50 deviations by the end.
    assert abs(errors(sensor, estimates, moments)[2199]) < 5 * noise


def test_neither_a_late_sample_nor_a_restart_repeats_an_event():
    moments = list(day("pem", PEM, 200, 0))
    moments = spoiled(
        moments, "temperature_c", 100, 200, lambda *_: moments[100].truth["temperature_c"]
    )
    first, second = Estimator(PEM, period_s=1), Estimator(PEM, period_s=1)
    estimates = followed(first, moments[:98] + moments[99:120] + [moments[98]])
    second.restore(first.saved())
    assert events(estimates + followed(second, moments[120:])) == [("temperature_c", "stuck")]


def test_true_step_is_followed_within_a_few_samples_and_blames_no_sensor():
    model = named_model("inventory")
    moments = list(run(model, 60, 150, lambda t: {"mass_kg": 100.0} if t == 6000 else {}))
    estimates = followed(Estimator(model, method="kalman", period_s=60), moments)
    assert np.abs(errors("mass_kg", estimates, moments)[104:]).max() < 15
    assert events(estimates) == []


def test_leak_does_not_silence_the_only_pressure_gauge():
    model = named_model("tank")
    moments = list(run(model, 60, 700, lambda t: {"mass_kg": 250 - max(t / 60 - 300, 0) / 4}))
    estimates = followed(Estimator(model, period_s=60), moments)
    assert abs(errors("pressure_bar", estimates, moments)[-1]) < 3


@pytest.mark.parametrize("track", [(), ("cooling_factor",)])
def test_weakened_cooling_that_two_sensors_see_blames_neither(track):
    def clogging(time_s):
        return {"cooling_factor": np.interp(time_s, [600, 1200], [1, 0.7])}

    moments = list(run(PEM, 1, 2500, clogging))
    estimates = followed(Estimator(PEM, period_s=1, track=track), moments)
    assert events(estimates) == []
    assert abs(errors("temperature_c", estimates, moments)[-1]) < 0.1


@pytest.mark.parametrize("kind", ["noisy", "noiseless", "coarse", "held"])
def test_hours_at_rest_raise_no_event_and_teach_nothing_wrong(kind):
    def duty(time_s):
        return {"current_a": 0.0 if 600 < time_s < 8000 else 40.0}

    moments = list(run(mismatched(PEM, 2), 1, 8300, duty))
    for tick, each in enumerate(moments):
        for name, value in each.readings.items():
            grid = 2 * (PEM.quantity(name).noise or 1e-9)
            each.readings[name] = {
                "noisy": value,
                "noiseless": each.truth[name],
                "coarse": round(value / grid) * grid,
                "held": moments[tick - tick % 3].readings[name] if 700 < tick < 7900 else value,
            }[kind]
    estimates = followed(Estimator(PEM, period_s=1), moments)
    assert events(estimates) == []
    wear = errors("degradation_v", estimates, moments)
    assert abs(wear[-1] - wear[599]) < 0.015
