import numpy as np
import pytest

from h2twin.learning.drift import PATIENCE, Interval, Watch, lasting_drift
from h2twin.models.model import Quantity
from h2twin.schema.learning import Learning

WINDOW = 12
COOLING = Quantity("cooling_factor", "", 1.0)
WEAR = Quantity("degradation_v", "V", 0.0)


def watch(means, deviation=0.005, quantity=COOLING, known=()):
    return Watch(quantity, [Interval(n, m, deviation) for n, m in enumerate(means)], known)


def drift(*watches):
    return lasting_drift(watches, WINDOW, Learning())


def test_a_change_counts_once_it_has_lasted_a_whole_window():
    assert drift(watch([1.0] * 20 + [0.9] * (WINDOW - 1))) is None
    found = drift(watch([1.0] * 20 + [0.9] * WINDOW))
    assert (found.since_ns, found.estimates) == (20, {"cooling_factor": pytest.approx(0.9)})


@pytest.mark.parametrize(
    "estimate",
    [
        watch([0.96] * 50),
        watch([0.014] * 50, 0.001, WEAR),
        watch([0.9] * 50, deviation=0.04),
        watch([0.9, 1.1] * 25),
        watch([0.9] * 44 + [0.99] + [0.9] * 5),
    ],
    ids=["small", "little wear", "uncertain", "on both sides", "interrupted"],
)
def test_what_is_no_lasting_drift(estimate):
    assert drift(estimate) is None


def test_neither_noise_nor_a_slow_start_ever_counts():
    noise = 1 + np.random.default_rng(0).normal(0, 0.05, 3000)
    start = 1 - 0.5 * np.exp(-np.arange(100) / 8)
    for means in (noise, start):
        assert not any(drift(watch(means[max(0, n - 60) : n])) for n in range(len(means)))


def test_it_waits_for_every_estimate_to_settle_but_not_for_ever():
    ramp = np.linspace(0.02, 0.3, PATIENCE * WINDOW)
    assert drift(watch(ramp[:-1], 0.001, WEAR), watch([0.9] * (len(ramp) - 1))) is None
    assert drift(watch(ramp, 0.001, WEAR)).estimates["degradation_v"] > 0.28


def test_a_smaller_change_of_another_quantity_is_refitted_along():
    found = drift(watch([0.9] * 20), watch([0.01] * 20, 0.001, WEAR))
    assert found.estimates.keys() == {"cooling_factor", "degradation_v"}
    assert len(drift(watch([0.9] * 20), watch([0.002] * 20, 0.001, WEAR)).estimates) == 1


def test_known_values_are_proposed_again_only_after_further_drift():
    assert drift(watch([0.88] * 20, known=[0.9])) is None
    assert drift(watch([0.8] * 20, known=[0.9]))
