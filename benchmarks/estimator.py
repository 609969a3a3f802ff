"""Estimator steps per CPU second beside filterpy, on the same models and synthetic readings.

python -m benchmarks.estimator
"""

import json
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from filterpy import kalman as filterpy

from h2twin.estimation.estimator import Estimator
from h2twin.estimation.extended import predicted, updated
from h2twin.estimation.kalman import Belief, Floats, KalmanFilter
from h2twin.estimation.system import System, influential
from h2twin.estimation.tuning import tuned
from h2twin.models.catalogue import named_model
from h2twin.models.model import Model, Values
from h2twin.models.symbolic import Symbolic
from tests.estimation.rigs import Moment, run

STEPS, REPEATS = 1000, 3
Run = Callable[[], Floats]


def race(title: str, unit: Floats | float, tolerance: float, runs: dict[str, Run]) -> None:
    """Take turns, keep each one's best time, and check the final states against the first's."""
    seconds, results, first = dict.fromkeys(runs, np.inf), {}, next(iter(runs))
    for _ in range(REPEATS):
        for name, each in runs.items():
            began = time.process_time()
            results[name] = each()
            seconds[name] = min(seconds[name], time.process_time() - began)
    print(title)
    for name, result in results.items():
        apart = np.max(np.abs(result - results[first]) / unit)
        if not apart < tolerance:
            raise SystemExit(f"{name} is {apart:.2g} standard deviations from {first}.")
        speed, ratio = STEPS / seconds[name], seconds[first] / seconds[name]
        print(f"  {name:<42}{speed:9,.0f} steps/s{ratio:7.2f} ×   {apart:.0e} deviations apart")


def linear() -> None:
    random = np.random.default_rng(0)
    transition = 0.95 * np.linalg.qr(random.normal(size=(4, 4)))[0]
    observation, readings = random.normal(size=(2, 4)), random.normal(size=(STEPS, 2))

    def through(each: KalmanFilter) -> None:
        for row in readings:
            each.predict()
            each.update(row)

    def peer() -> Floats:
        each = filterpy.KalmanFilter(4, 2)
        each.F, each.H = transition, observation
        through(each)
        return each.x.ravel()

    def ours() -> Floats:
        each = KalmanFilter(
            transition=transition,
            observation=observation,
            process_covariance=np.eye(4),
            sensor_covariance=np.eye(2),
            mean=np.zeros(4),
            covariance=np.eye(4),
        )
        through(each)
        return each.mean

    race("Kalman filter, 4 states and 2 sensors", 1.0, 1e-9, {"filterpy": peer, "h2twin": ours})


class Differenced:
    """What a user of filterpy writes: the model's Python equations, with finite differences.

    All the nudged points go through the equations at once, as arrays.
    """

    def __init__(self, model: Model, system: System) -> None:
        self.model, self.system, self.nudges = model, system, 1e-6 * np.sqrt(system.doubt)
        self.wander = np.diag([each.wander**2 for each in system.tuning.unknowns])
        self.meters = np.array([each.quantity.noise for each in system.tuning.offsets])
        self.noise = np.array([each.noise for each in system.tuning.sensors])

    def values(self, points: Floats, drive: Floats) -> Values:
        named = {each.name: value for each, value in zip(self.system.drives, drive, strict=True)}
        for each, row in zip(self.system.tuning.unknowns, points, strict=True):
            named[each.quantity.name] = named.get(each.quantity.name, 0.0) + row
        return self.model.values(**named)

    def around(self, mean: Floats) -> Floats:
        return np.column_stack([mean, mean[:, None] + np.diag(self.nudges)])

    def advance(self, mean: Floats, drive: Floats, seconds: float) -> tuple[Floats, ...]:
        def change(points: Floats) -> Floats:
            rates, result = self.model.derivatives(self.values(points, drive)), 0 * points
            result[: len(rates)] = [rates[each.name] for each in self.model.states]
            return seconds * result

        k1 = change(points := self.around(mean))
        k2 = change(points + k1 / 2)
        k3 = change(points + k2 / 2)
        after = points + (k1 + 2 * k2 + 2 * k3 + change(points + k3)) / 6
        slopes = (after[:, 1:] - after[:, :1]) / self.nudges
        scatter = slopes[:, -len(self.meters) :] * self.meters
        scatter[-len(self.meters) :] = 0
        return after[:, 0], slopes, self.wander * seconds + scatter @ scatter.T

    def observe(self, mean: Floats, drive: Floats) -> tuple[Floats, ...]:
        values = self.values(self.around(mean), drive)
        named = vars(values) | dict(self.model.observe(values))
        sensed = np.array([named[each.name] for each in self.system.tuning.sensors])
        slopes = (sensed[:, 1:] - sensed[:, :1]) / self.nudges
        passed = slopes[:, -len(self.meters) :] ** 2 @ self.meters**2
        return sensed[:, 0], slopes, self.noise**2 + passed


def peer_extended(system: System, equations: System | Differenced, moments: list[Moment]) -> Belief:
    each = filterpy.ExtendedKalmanFilter(len(system.start), len(system.sensor_rows))
    each.x, each.P, each.predict_x = system.start, np.diag(system.doubt), lambda u: None
    rows = system.sensor_rows if equations is system else slice(None)
    for moment in moments:
        drive, readings = arrays(system, moment)
        each.x, each.F, each.Q = equations.advance(each.x, drive, min(moment.time_s, 1.0))
        each.predict()
        values, slopes, variances = equations.observe(each.x, drive)
        jacobian, expected = (lambda _, h=slopes: h[rows]), (lambda _, y=values: y[rows])
        each.update(readings, jacobian, expected, np.diag(variances))
    return Belief(each.x, each.P)


def our_extended(system: System, moments: list[Moment]) -> Floats:
    belief, used = Belief(system.start, np.diag(system.doubt)), np.arange(len(system.sensor_rows))
    for moment in moments:
        drive, readings = arrays(system, moment)
        prior = predicted(system, belief, drive, min(moment.time_s, 1.0))
        belief, _ = updated(system, prior, system.observe(prior.mean, drive), drive, used, readings)
    return belief.mean


def arrays(system: System, moment: Moment) -> tuple[Floats, Floats]:
    drive = [moment.readings[each.name] for each in system.drives]
    return np.array(drive), np.array([moment.readings[q.name] for q in system.tuning.sensors])


def extended() -> None:
    # Away from the bounds, which filterpy does not know.
    inside = {"degradation_v": 0.2, "cathode_water_activity": 0.8}
    model, uncertainty = named_model("pem").with_values(inside), {"degradation_v": 0.02}
    moments = list(run(model, 1.0, STEPS, lambda t: {"current_a": 40 + 10 * np.sin(t / 100)}))
    symbolic = Symbolic(model)
    doubtful = influential(symbolic, [each.name for each in model.outputs if each.noise], ())
    system = System(symbolic, tuned(model, 1.0, doubtful, (), {}, {}, uncertainty, None), 1.0)
    names = [each.name for each in model.states[:3]]

    def whole(estimator: Estimator) -> Floats:
        estimates = [estimator.update(each.time_s, each.readings) for each in moments]
        return np.array([estimates[-1].values[name] for name in names])

    peer = partial(peer_extended, system, moments=moments)
    build = partial(Estimator, model, period_s=1.0, uncertainty=uncertainty)
    fresh = [build() for _ in range(REPEATS)]
    race(
        f"Extended Kalman filter, PEM stack, {len(system.start)} unknowns and 4 sensors",
        np.sqrt(peer(system).covariance.diagonal()[:3]),
        0.05,
        {
            "filterpy, finite differences": lambda: peer(Differenced(model, system)).mean[:3],
            "filterpy, lent our compiled Jacobians": lambda: peer(system).mean[:3],
            "h2twin, the filter alone": lambda: our_extended(system, moments)[:3],
            "h2twin, Estimator with all its checks": lambda: whole(fresh.pop()),
        },
    )
    for method in ("ekf", "mhe"):
        estimator, began = build(method=method), time.process_time()
        whole(estimator)
        speed, size = STEPS / (time.process_time() - began), len(json.dumps(estimator.saved()))
        print(f"Estimator, {method}: {speed:,.0f} steps/s, saved state {size / 1000:.0f} kB")


if __name__ == "__main__":
    linear()
    extended()
