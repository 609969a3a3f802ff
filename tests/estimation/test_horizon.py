import numpy as np
import pytest
from scipy.optimize import minimize

from h2twin.estimation import horizon
from h2twin.estimation.bounds import within
from h2twin.estimation.estimator import Estimator
from h2twin.estimation.kalman import Belief
from tests.estimation.duties import followed
from tests.estimation.rigs import run
from tests.estimation.toys import Bucket, Cart


def test_without_bounds_a_linear_model_gives_the_kalman_filter_far_beyond_the_horizon():
    moments = list(run(Cart(), 1.0, 60, lambda t: {"push_m_per_s2": np.sin(t)}))
    ours, exact = (
        followed(Estimator(Cart(), method=method, period_s=1), moments)[-1]
        for method in ("mhe", "kalman")
    )
    assert ours.values == pytest.approx(exact.values, rel=1e-8)
    assert ours.deviations == pytest.approx(exact.deviations, rel=1e-8)


def test_bounded_solution_is_that_of_a_general_optimiser():
    gauge = np.array([0.95, 1.05, 1.1, 1.1, 1.1, 1.08, 0.95, 0.9])
    settings = {"process_noise": {"level": 0.05}, "uncertainty": {"level": 0.3}}
    estimator = Estimator(Bucket(), method="mhe", period_s=1, **settings)
    for time_s, reading in enumerate(gauge):
        estimate = estimator.update(time_s, {"gauge": reading})

    def cost(path):
        errors = np.concatenate([np.diff(path) / 0.05, (np.sqrt(path) - gauge) / 0.05])
        return ((path[0] - 0.5) / 0.3) ** 2 + errors @ errors

    bounded, free = (minimize(cost, gauge, bounds=[(0.1, top)] * 8).x[-1] for top in (1, 9))
    assert free - bounded > 0.02
    assert estimate.values["level"] == pytest.approx(bounded, abs=1e-3)


def test_failed_solves_give_the_flagged_filter_and_then_a_normal_solve(monkeypatch):
    moments = list(run(Cart(), 1.0, 8, lambda _: {}))
    estimator = Estimator(Cart(), method="mhe", period_s=1)
    estimates = followed(estimator, moments[:4])
    with monkeypatch.context() as patch:
        patch.setattr(horizon, "ITERATIONS", 0)
        estimates += followed(estimator, moments[4:6])
    estimates += followed(estimator, moments[6:])
    assert [each.is_fallback for each in estimates] == [False] * 4 + [True] * 2 + [False] * 2
    assert estimator.counts["fallbacks"] == 2
    for ours, exact in zip(
        estimates, followed(Estimator(Cart(), period_s=1), moments), strict=True
    ):
        assert ours.values == pytest.approx(exact.values)


@pytest.mark.parametrize("seed", range(5))
def test_projection_finds_the_most_likely_point_within_bounds(seed):
    random = np.random.default_rng(seed)
    root, mean = random.normal(size=(4, 6)), 3 * random.normal(size=4)
    weight, units = np.linalg.inv(root @ root.T), np.array([1e-6, 1, 1e3, 1e8])
    best = minimize(
        lambda x: (x - mean) @ weight @ (x - mean), 0 * mean, bounds=[(-1, 1)] * 4, tol=1e-12
    )
    belief = Belief(mean * units, root @ root.T * np.outer(units, units))
    np.testing.assert_allclose(within(belief, -units, units).mean / units, best.x, atol=1e-4)
