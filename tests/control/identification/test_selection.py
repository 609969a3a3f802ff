from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from h2twin.control.identification.linear import LinearModel
from h2twin.control.identification.record import record_of
from h2twin.control.identification.selection import identify
from h2twin.errors import InputError
from h2twin.series.log import Log, read_log

A = np.array([[0.8, 0.3, 0.0], [-0.3, 0.8, 0.0], [0.0, 0.0, 0.95]])
B = np.array([[1.0, 0.0], [0.0, 0.5], [0.2, -0.3]])
C = np.array([[1.0, 0.0, 0.5], [0.0, 100.0, -80.0]])


def synthetic(rows=800, noise=0.03):
    random = np.random.default_rng(1)
    u = np.repeat(random.normal(size=(rows // 4, 2)), 4, axis=0)
    y = signal.dlsim((A, B, C, np.zeros((2, 2)), 2.0), u, x0=[3, -2, 5])[1]
    y += noise * y.std(axis=0) * random.normal(size=y.shape) + [300, -7]
    return Log({"u": u[:, 0] + 5, "v": u[:, 1], "y": y[:, 0], "z": y[:, 1]}, 2.0 * np.arange(rows))


def record(log, **options):
    return record_of(log, ["u", "v"], ["y", "z"], **options)


def test_it_finds_the_order_the_poles_and_the_gains_of_a_known_system():
    found = identify(record(synthetic()))
    assert found.model.order == 3
    poles = np.sort_complex(np.linalg.eigvals(found.model.a))
    assert poles == pytest.approx([0.8 - 0.3j, 0.8 + 0.3j, 0.95], abs=0.003)
    gain = C @ np.linalg.solve(np.eye(3) - A, B)
    assert found.model.steady_gain() == pytest.approx(gain, rel=0.05)
    steady = np.array([300, -7]) + gain @ (found.steady_drivers - [5, 0])
    assert found.steady_outputs == pytest.approx(steady, rel=0.002, abs=1)
    assert all(96 < fit < 98 for fit in found.held_out_fit.values())  # the noise is 3 %


def test_refinement_improves_on_the_subspace_estimate():
    unrefined, refined = identify(record(synthetic(noise=0.3)), 2).orders[2]
    assert refined > unrefined


def test_held_out_rows_have_no_say_in_the_model():
    whole = record(synthetic())
    found, spoilt = identify(whole), whole.outputs.copy()
    spoilt[found.first_held_out :] *= -1
    other = identify(replace(whole, outputs=spoilt))
    assert np.array_equal(other.model.a, found.model.a)
    assert len(other.warnings) == 2
    assert not found.warnings


def test_lost_rows_and_values_are_left_out():
    log = synthetic()
    log.columns["y"][100:140] = np.nan
    kept = np.arange(len(log)) % 52 != 9  # the inputs hold over these rows
    thinned = record(Log({n: values[kept] for n, values in log.columns.items()}, log.time_s[kept]))
    assert np.isnan(thinned.outputs[105:135, 0]).all()
    assert min(identify(thinned).held_out_fit.values()) > 96


def test_a_longer_period_averages_the_inputs_and_samples_the_outputs():
    log = Log({"u": [1, 3, 5, 9, 0], "y": [0, 10, 20, 30, 40]}, np.arange(5.0))
    slow = record_of(log, ["u"], ["y"], 2.0)
    assert (slow.drivers.tolist(), slow.outputs.tolist()) == ([[2], [7]], [[20], [40]])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c: c | {"v": 0 * c["v"]}, "v does not change"),
        (lambda c: c | {"v": 2 * c["u"]}, "move together"),
        (lambda c: c | {"z": np.nan * c["z"]}, "too few values of z"),
        (lambda c: {n: values[:30] for n, values in c.items()}, "Log for longer"),
    ],
)
def test_data_that_cannot_give_a_model_are_refused(change, cause):
    columns = change(dict(synthetic().columns))
    with pytest.raises(InputError, match=cause):
        identify(record(Log(columns, 2.0 * np.arange(len(columns["u"])))))


def test_balancing_drops_hidden_states_and_keeps_an_integrator():
    model = LinearModel(
        np.diag([1.0, 0.5, 0.7]), np.array([[1.0], [1], [0]]), np.ones((1, 3)), np.zeros((1, 1))
    )
    reduced, periods = model.balanced(20), np.arange(1, 41)
    assert reduced.order == 2
    assert reduced.step_response(40).ravel() == pytest.approx(periods + 2 * (1 - 0.5**periods))


def test_the_measured_dryer_is_predicted_better_than_by_an_arx_model(reference):
    path = reference / "data/lab/daisy_hair_dryer.dat"
    found = identify(record_of(read_log(path, step_s=1.0), ["column 1"], ["column 2"]))
    data = np.loadtxt(path)
    u, y = (data - data[:700].mean(axis=0)).T
    lags = np.column_stack([x[4 - lag : 700 - lag] for x in (y, u) for lag in range(1, 5)])
    arx = np.linalg.lstsq(lags, y[4:700])[0]
    error = (signal.lfilter([0, *arx[4:]], [1, *-arx[:4]], u) - y)[700:]
    assert found.held_out_fit["column 2"] > 100 * (1 - np.sqrt(np.mean(error**2)) / y[700:].std())
    assert found.held_out_fit["column 2"] > 85


def test_each_measured_tclab_heater_warms_its_own_sensor_most(reference):
    log = read_log(reference / "data/lab/tclab_two_heater_steps.txt")
    found = identify(record_of(log, ["Heater 1", "Heater 2"], ["Temperature 1", "Temperature 2"]))
    assert found.model.steady_gain().argmax(axis=1).tolist() == [0, 1]
    assert max(found.summary()["held_out_rmse"].values()) < 1  # K, over three minutes
