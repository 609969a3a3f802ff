import json
import pickle

import numpy as np
import pytest

from h2twin.errors import InputError
from h2twin.estimation.estimator import METHODS, WINDOW, Estimator
from h2twin.models.catalogue import named_model
from tests.estimation.duties import day, followed
from tests.estimation.rigs import run
from tests.estimation.toys import Bucket, Cart, Pair

POD = named_model("hydride-pod")
FILL = list(day("hydride-pod", POD, 120, 0))


def pod(method="ekf"):
    return Estimator(POD, method=method, period_s=1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("second", [{}, {"second": np.nan}, {"second": None}, {"second": "n/a"}])
def test_one_missing_channel_leaves_the_other_in_use(method, second):
    estimator = Estimator(Pair(), method=method, period_s=1, uncertainty={"first": 1, "second": 1})
    estimate = estimator.update(1.7e9, {"first": 2, "unknown": 5, **second})
    assert estimate.values == pytest.approx({"first": 1, "second": 0})
    assert estimate.deviations == pytest.approx({"first": 0.5**0.5, "second": 1})
    assert estimate.innovations == pytest.approx({"first": 2**0.5})
    assert estimator.counts["missing"] == 1


def test_input_acts_on_the_interval_that_it_ends_and_then_keeps_its_value():
    estimator = Estimator(Cart(), period_s=1)
    estimator.update(0, {"push_m_per_s2": 100})
    assert estimator.update(2, {"push_m_per_s2": 1}).values["position_m"] == pytest.approx(4)
    assert estimator.update(2.5, {"position_m": 5.625}).values["speed_m_per_s"] == pytest.approx(
        3.5
    )


@pytest.mark.parametrize("method", ["ekf", "mhe"])
def test_late_and_split_samples_give_what_they_would_in_order(method):
    expected, estimator = followed(pod(method), FILL[:60])[-1], pod(method)
    time_s, readings, _ = FILL[50]
    flow = {"hydrogen_flow_g_per_s": readings["hydrogen_flow_g_per_s"]}
    followed(estimator, FILL[:40] + FILL[41:50])
    estimator.update(time_s, {name: readings[name] for name in readings.keys() - flow.keys()})
    followed(estimator, FILL[51:60])
    assert estimator.update(time_s, flow) != expected
    assert followed(estimator, [FILL[40]]) == [expected]
    assert estimator.counts["late"] == 2


def test_repeated_and_too_late_samples_change_nothing():
    estimator = pod()
    latest = followed(estimator, FILL[1:])[-1]
    assert followed(estimator, [FILL[-1], FILL[-WINDOW], FILL[0]]) == [None] * 3
    assert estimator.update(np.nan, FILL[0].readings) is None
    assert estimator.latest is latest
    assert (estimator.counts["repeated"], estimator.counts["dropped"]) == (2, 2)


def test_sample_from_the_far_future_does_not_hold_the_estimate_there():
    estimator = pod()
    followed(estimator, FILL[:20])
    estimator.update(1e9, FILL[20].readings)
    assert followed(estimator, FILL[20:40])[-1] == followed(pod(), FILL[:40])[-1]


@pytest.mark.parametrize("method", ["ekf", "mhe"])
@pytest.mark.parametrize("wild", [-9999.0, 300.0, 1e99])
def test_wild_reading_counts_as_a_missing_one(method, wild):
    results = []
    for value in (wild, None):
        estimator = pod(method)
        followed(estimator, FILL[:20])
        estimator.update(20, FILL[20].readings | {"coolant_temperature_k": value})
        results.append((followed(estimator, FILL[21:25])[-1].values, estimator.counts["wild"]))
    assert results[0] == (results[1][0], results[1][1] + 1)


def test_wild_meter_does_not_fill_the_store():
    estimator = Estimator(named_model("inventory"), method="kalman", period_s=60)
    for tick in range(13):
        readings = {"level_kg": 500, "net_flow_kg_per_h": 1e9 if tick == 10 else 0}
        assert estimator.update(60 * tick, readings).values["mass_kg"] == pytest.approx(500)
    assert estimator.counts["wild"] == 1


@pytest.mark.parametrize("method", ["ekf", "mhe"])
def test_states_stay_within_bounds_and_finite_where_the_model_is_not(method):
    estimator = Estimator(Bucket(), method=method, period_s=1)
    for tick in range(30):
        estimate = estimator.update(
            tick, {"gauge": 1.1, "inflow": 0.1, "gain": -1 if tick == 20 else 1}
        )
        assert 0.1 <= estimate.values["level"] <= 1
        assert np.isfinite([*estimate.values.values(), *estimate.deviations.values()]).all()
        assert estimate.is_fallback == (tick == 20)


@pytest.mark.parametrize("method", ["ekf", "mhe"])
def test_after_a_year_of_silence_the_sensors_lead_again(method):
    estimator = pod(method)
    followed(estimator, FILL)
    again = list(day("hydride-pod", POD, 400, 1))
    estimate = followed(estimator, [each._replace(time_s=each.time_s + 3e7) for each in again])[-1]
    assert estimate.values["state_of_charge"] == pytest.approx(
        again[-1].truth["state_of_charge"], abs=0.03
    )


@pytest.mark.parametrize("method", ["ekf", "mhe"])
@pytest.mark.parametrize("stop", [0, 5, 70])
def test_restart_continues_exactly_even_with_a_late_sample(method, stop):
    first, second = pod(method), pod(method)
    followed(first, FILL[: max(stop - 3, 0)] + FILL[max(stop - 2, 0) : stop])
    second.restore(json.loads(json.dumps(first.saved(), allow_nan=False)))
    assert second.latest == first.latest
    assert followed(second, FILL[:90]) == followed(first, FILL[:90])
    assert second.counts == first.counts


def test_foreign_or_damaged_state_is_refused_and_changes_nothing():
    estimator = pod()
    followed(estimator, FILL)
    saved = estimator.saved()
    refitted = Estimator(POD.with_values({"capacity_g": 7}), period_s=1)
    for wrong, cause in [
        (saved | {"format": 2}, "format"),
        ([], "format"),
        (refitted.saved(), "another model"),
        (saved | {"samples": [[1]]}, "damaged"),
        (saved | {"progress": Estimator(Cart(), period_s=1).saved()["progress"]}, "damaged"),
    ]:
        with pytest.raises(InputError, match=cause):
            estimator.restore(wrong)
        assert estimator.saved() == saved


def test_memory_does_not_grow():
    estimator, sizes = Estimator(Cart(), method="mhe", period_s=1), []
    moments = list(run(Cart(), 1.0, 600, lambda _: {}))
    for part in (moments[:300], moments[300:]):
        followed(estimator, part)
        sizes.append(
            len(pickle.dumps({k: v for k, v in vars(estimator).items() if k != "_system"}))
        )
    assert sizes[1] <= 1.01 * sizes[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "ukf"}, "no method"),
        ({"method": "kalman"}, "not linear"),
        ({"period_s": 0}, "period_s"),
        ({"track": ["capacity"]}, "Did you mean capacity_g"),
        ({"noise": {"bed_temperature": 1}}, "In noise.*bed_temperature_k"),
        ({"uncertainty": {"state_of_charge": -1}}, "standard deviation"),
        ({"sensors": ["cooling_w"]}, "needs a noise"),
        ({"sensors": []}, "no sensor"),
    ],
)
def test_wrong_setting_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        Estimator(POD, **{"period_s": 1} | settings)
