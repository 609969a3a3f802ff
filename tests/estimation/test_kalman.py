import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from h2twin.errors import InputError
from h2twin.estimation.kalman import KalmanFilter


def plain(**changes):
    names = ("transition", "observation", "process_covariance", "sensor_covariance", "covariance")
    return KalmanFilter(**dict.fromkeys(names, np.eye(2)) | {"mean": [0, 0]} | changes)


@pytest.mark.parametrize("missing", [None, np.nan, np.inf])
def test_one_missing_channel_leaves_the_other_in_use(missing):
    each = plain()
    each.update([2, missing])
    np.testing.assert_allclose(each.mean, [1, 0])
    np.testing.assert_allclose(each.covariance, np.diag([0.5, 1]))


def test_covariance_settles_on_the_riccati_solution():
    a, h = np.array([[1, 1], [0, 0.9]]), np.array([[1.0, 0]])
    each = plain(transition=a, observation=h, sensor_covariance=4)
    for _ in range(200):
        each.update(0)
        each.predict()
    np.testing.assert_allclose(each.covariance, solve_discrete_are(a.T, h.T, np.eye(2), [[4]]))


def test_inputs_move_the_mean():
    each = plain(control=[[1], [2]])
    each.predict([3])
    np.testing.assert_allclose(each.mean, [3, 6])


def test_precise_sensor_on_a_vague_prior_keeps_its_variance():
    # P − K H P rounds to zero here.
    each = plain(covariance=np.diag([1e12, 1e-12]), sensor_covariance=np.diag([1e-8, 1e-12]))
    each.update([1, 1])
    np.testing.assert_allclose(each.covariance.diagonal(), [1e-8, 0.5e-12], rtol=1e-6)


@pytest.mark.parametrize(
    "wrong",
    [
        {"transition": np.eye(3)},
        {"covariance": [[1, 2], [2, 1]]},
        {"sensor_covariance": [[1, 0.5], [0, 1]]},
        {"process_covariance": -np.eye(2)},
        {"mean": [0, np.nan]},
    ],
)
def test_wrong_matrix_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        plain(**wrong)
