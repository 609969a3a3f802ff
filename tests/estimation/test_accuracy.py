import numpy as np
import pytest
from scipy.stats import chi2

from h2twin.estimation.estimator import Estimator
from h2twin.models.catalogue import model_names, named_model
from tests.estimation.duties import ageing, day, deviations, errors, events, followed, period_s
from tests.estimation.rigs import mismatched, run
from tests.estimation.toys import Cart

SENSED = [name for name in model_names() if named_model(name).states]


def assert_consistent(innovations):
    """Unit variance by the chi-square test, no bias, and white, each at the 0.1 % level."""
    values, count = np.array(innovations), len(innovations)
    assert chi2.ppf(0.0005, count) < values @ values < chi2.ppf(0.9995, count)
    assert abs(values.mean()) < 3.3 / count**0.5
    assert abs(values[1:] @ values[:-1] / count) < 3.3 / count**0.5


@pytest.mark.parametrize("method", ["kalman", "ekf", "mhe"])
def test_innovations_are_consistent_with_process_noise_and_uneven_steps(method):
    random, position, speed, time_s, innovations = np.random.default_rng(0), 0.0, 1.0, 0.0, []
    wander = {"position_m": 0.2, "speed_m_per_s": 0.1}
    estimator = Estimator(Cart(), method=method, period_s=1, process_noise=wander)
    for seconds in random.uniform(0.1, 1, 1500):
        time_s += seconds
        position += speed * seconds + 0.2 * seconds**0.5 * random.normal()
        speed += 0.1 * seconds**0.5 * random.normal()
        estimate = estimator.update(time_s, {"position_m": random.normal(position, 0.5)})
        innovations.append(estimate.innovations["position_m"])
    assert_consistent(innovations)


@pytest.mark.parametrize("method", ["ekf", "mhe"])
def test_innovations_of_a_mismatched_pod_are_consistent_with_default_tuning(method):
    model = named_model("hydride-pod")
    moments = day("hydride-pod", mismatched(model, 0), 1000, 0)
    estimates = followed(Estimator(model, method=method, period_s=1), moments)
    for sensor in estimates[0].innovations:
        assert_consistent([each.innovations[sensor] for each in estimates])


@pytest.mark.parametrize("seed", range(8))
def test_state_of_charge_stays_within_three_points_with_parameters_a_tenth_off(seed):
    model = named_model("hydride-pod")
    moments = list(day("hydride-pod", mismatched(model, seed), 3000, seed))
    estimates = followed(Estimator(model, period_s=1), moments)
    error = np.abs(errors("state_of_charge", estimates, moments))
    assert error.max() < 0.03
    assert np.mean(error < 2 * deviations("state_of_charge", estimates)) > 0.9
    assert events(estimates) == []


def test_pod_that_was_not_empty_after_all_is_found_out():
    model = named_model("hydride-pod")
    moments = list(day("hydride-pod", model.with_values({"state_of_charge": 0.5}), 300, 0))
    estimates = followed(Estimator(model, period_s=1), moments)
    assert np.abs(errors("state_of_charge", estimates, moments)[100:]).max() < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_injected_degradation_is_recovered(seed):
    model = named_model("pem-megawatt")
    moments = day("pem-megawatt", mismatched(model, seed), 2600, seed, ageing)
    estimates = followed(
        Estimator(model, period_s=5, uncertainty={"degradation_v": 0.001}), moments
    )
    assert estimates[-1].values["degradation_v"] == pytest.approx(0.06, abs=0.01)
    assert events(estimates) == []


def test_tracked_parameter_follows_a_change():
    model = named_model("pem")
    moments = day("pem", model, 4000, 0, lambda t: {"cooling_factor": 1.0 if t < 1500 else 0.7})
    estimates = followed(Estimator(model, period_s=1, track=["cooling_factor"]), moments)
    before, after = (estimates[tick].values["cooling_factor"] for tick in (1499, -1))
    assert (before, after) == pytest.approx((1, 0.7), abs=0.05)


def test_store_learns_its_meters_bias_and_then_does_without_the_gauge():
    model = named_model("inventory")
    estimator = Estimator(model, method="kalman", period_s=60, process_noise={"mass_kg": 0.001})
    for tick, (time_s, readings, _) in enumerate(run(model, 60, 3600, lambda _: {})):
        readings["net_flow_kg_per_h"] += 2
        estimate = estimator.update(time_s, readings | ({"level_kg": None} if tick > 3000 else {}))
    # The meter alone would have added 20 kg in those ten hours.
    assert estimate.values["mass_kg"] == pytest.approx(500, abs=4)


@pytest.mark.parametrize("name", SENSED)
def test_every_dynamic_model_works_with_no_settings(name):
    model = named_model(name)
    moments = list(day(name, mismatched(model, 0), 450, 0))
    estimates = followed(Estimator(model, period_s=period_s(name)), moments)
    assert events(estimates) == []
    assert 0.4 < np.mean([np.square([*each.innovations.values()]) for each in estimates]) < 1.3
    for state in model.states:
        error = np.abs(errors(state.name, estimates, moments))
        assert np.mean(error < 3 * deviations(state.name, estimates)) > 0.9, state.name
