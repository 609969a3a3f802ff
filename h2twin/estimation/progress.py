"""All that an estimator knows after a sample, and the step from one sample to the next.

The step changes nothing in place, so a late sample or a restart only has to take it again.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from h2twin.estimation.extended import is_finite, predicted, updated
from h2twin.estimation.health import GATE, Health
from h2twin.estimation.horizon import Horizon, Stage, moved
from h2twin.estimation.kalman import Belief, Floats
from h2twin.estimation.screening import Screened, screened, second_thoughts
from h2twin.estimation.system import Shown, System
from h2twin.models.symbolic import vector

DRIVE_MARGIN = 0.1
"""An input outside its bounds by more than this share of its range is wild, not just noisy."""


class Sample(NamedTuple):
    time_s: float
    readings: Mapping[str, float]


class Progress(NamedTuple):
    time_s: float | None
    belief: Belief
    drive: Floats
    health: tuple[Health, ...]
    horizon: Horizon | None
    missing: int = 0
    wild: int = 0
    steps: int = 0
    fallbacks: int = 0

    @classmethod
    def at_start(cls, system: System, has_horizon: bool) -> "Progress":
        belief = Belief(np.clip(system.start, system.low, system.high), np.diag(system.doubt))
        health = (Health(),) * len(system.tuning.sensors)
        horizon = Horizon.starting_at(belief) if has_horizon else None
        return cls(None, belief, vector(system.drives), health, horizon)

    @classmethod
    def from_plain(cls, plain: list[Any], like: "Progress") -> "Progress":
        """The reverse of `as_plain`. ValueError or TypeError unless it has the form of `like`."""
        time_s, belief, drive, health, horizon, *counts = plain
        if horizon is not None:
            arrival, stages, path = horizon
            stages = tuple(
                Stage(seconds, _floats(held), _floats(widening), list(used), *map(_floats, sensed))
                for seconds, held, widening, used, *sensed in stages
            )
            horizon = Horizon(Belief(*map(_floats, arrival)), stages, _floats(path))
        health = tuple(Health(*each) for each in health)
        belief, time_s = Belief(*map(_floats, belief)), None if time_s is None else float(time_s)
        result = cls(time_s, belief, _floats(drive), health, horizon, *map(int, counts))
        if result._sizes() != like._sizes():
            raise ValueError("the sizes differ")
        return result

    def _sizes(self) -> tuple[object, ...]:
        arrays = (*self.belief, self.drive)
        return *(each.shape for each in arrays), len(self.health), self.horizon is None


def as_plain(value: Any) -> Any:
    """Tuples and arrays as lists, for JSON."""
    if isinstance(value, tuple | list):
        return [as_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def _floats(values: Any) -> Floats:
    array = np.array(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array


class Outcome(NamedTuple):
    progress: Progress
    shown: Shown
    innovations: dict[str, float]
    is_fallback: bool


class _Prediction(NamedTuple):
    drive: Floats
    prior: Belief
    shown: Shown
    is_fallback: bool
    screened: Screened


def stepped(system: System, before: Progress, sample: Sample) -> Outcome:
    seconds = 0.0 if before.time_s is None else sample.time_s - before.time_s
    given, wild_drives = _drive(system, before.drive, sample.readings)
    readings = {
        index: sample.readings[sensor.name]
        for index, sensor in enumerate(system.tuning.sensors)
        if sensor.name in sample.readings
    }
    prediction = _prediction(system, before, given, seconds, readings)
    if prediction.screened.wild and seconds and _has_jumped(system, before.drive, given):
        # If all the readings fit the inputs as they were, the wild one is among the inputs.
        other = _prediction(system, before, before.drive, seconds, readings)
        if not other.screened.wild and other.screened.widening is None:
            prediction, wild_drives = other, wild_drives + 1
    drive, prior, shown, is_fallback, (health, used, innovations, wild, widening) = prediction

    horizon = before.horizon
    if horizon is not None and before.time_s is None:
        horizon = Horizon.starting_at(prior)
    if widening is not None:
        prior = Belief(prior.mean, prior.covariance + np.diag(widening))
    belief, values = prior, np.array([readings[index] for index in used])
    if used:
        result = updated(system, prior, shown, drive, np.array(used), values)
        if is_finite(*result[1]):
            belief, shown = result
        else:
            is_fallback = True
    belief = Belief(belief.mean, (belief.covariance + belief.covariance.T) * 0.5)

    if horizon is not None:
        added = np.zeros_like(prior.mean) if widening is None else widening
        stage = Stage(seconds, drive, added, used, values, prediction.shown.variances[used])
        solved = None if is_fallback else moved(system, horizon, stage, belief)
        if solved and is_finite(*(seen := system.observe(solved[1].mean, drive))):
            (horizon, belief), shown = solved, seen
        else:
            horizon, is_fallback = Horizon.starting_at(belief), True

    progress = Progress(
        sample.time_s,
        belief,
        drive if prediction.is_fallback else given,
        health,
        horizon,
        before.missing + len(health) - len(readings),
        before.wild + wild + wild_drives,
        before.steps + (widening is not None),
        before.fallbacks + is_fallback,
    )
    return Outcome(progress, shown, innovations, is_fallback)


def _prediction(
    system: System, before: Progress, drive: Floats, seconds: float, readings: dict[int, float]
) -> _Prediction:
    prior = predicted(system, before.belief, drive, seconds)
    shown = system.observe(prior.mean, drive)
    if is_fallback := not is_finite(prior.covariance, *shown):
        prior, drive, shown = _held(system, before, drive)
    if before.time_s is None:
        added = second_thoughts(system, prior, shown, readings)
        prior = Belief(prior.mean, prior.covariance + np.diag(added))
    verdict = screened(system, before.health, prior, shown, readings)
    return _Prediction(drive, prior, shown, is_fallback, verdict)


def _has_jumped(system: System, last: Floats, now: Floats) -> bool:
    changes = zip(system.drives, np.abs(now - last).tolist(), strict=True)
    return any(change > 2 * GATE * (each.noise or 0.0) for each, change in changes)


def _drive(system: System, last: Floats, readings: Mapping[str, float]) -> tuple[Floats, int]:
    """The inputs and disturbances of this interval, and how many were wild."""
    drive, wild = last.copy(), 0
    for index, each in enumerate(system.drives):
        value = readings.get(each.name)
        if value is None:
            continue
        if not each.low <= value <= each.high:
            nearest = min(max(value, each.low), each.high)
            span = each.high - each.low
            size = span if span < np.inf else abs(each.value)
            if abs(value - nearest) > DRIVE_MARGIN * size + GATE * (each.noise or 0.0):
                wild += 1
                continue
            value = nearest
        drive[index] = value
    return drive, wild


def _held(system: System, before: Progress, drive: Floats) -> tuple[Belief, Floats, Shown]:
    """Where the model gives no number, stay put and let the sensors lead."""
    doubt = system.surprise * (np.arange(len(system.doubt)) < len(system.tuning.states))
    belief = Belief(before.belief.mean, before.belief.covariance + np.diag(doubt))
    for each in (drive, before.drive):
        if is_finite(*(shown := system.observe(belief.mean, each))):
            return belief, each, shown
    return (
        belief,
        before.drive,
        Shown(
            np.nan_to_num(shown.values),
            np.zeros_like(shown.slopes),
            np.full_like(shown.variances, 1e100),
        ),
    )
