"""Estimates of any model's state from samples as they really come: late, twice, partial or wild."""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from h2twin.errors import InputError
from h2twin.estimation.progress import Outcome, Progress, Sample, as_plain, stepped
from h2twin.estimation.system import GAP_PERIODS, System, influential
from h2twin.estimation.tuning import tuned
from h2twin.models.model import Model
from h2twin.models.symbolic import Symbolic

METHODS = ("ekf", "kalman", "mhe")
FORMAT = 1
WINDOW = 32
"""The samples that are kept, to be filtered again with a late one among them."""
STRAY_RUN = 8
"""So many samples in a row long before the newest one show that its time is wrong."""


@dataclass(frozen=True)
class SensorEvent:
    time_s: float
    sensor: str
    kind: Literal["stuck", "drifting", "recovered"]
    message: str


@dataclass(frozen=True)
class Estimate:
    time_s: float
    values: Mapping[str, float]
    """The states, the tracked parameters and the outputs."""
    deviations: Mapping[str, float]
    """The standard deviation of each."""
    innovations: Mapping[str, float]
    """Each reading less its prediction, in standard deviations."""
    events: tuple[SensorEvent, ...] = ()
    is_fallback: bool = False
    """The horizon's solve failed and this is the filter's estimate, or the model gave no number."""


class Estimator:
    """Follows one piece of equipment. The model's own values are the prior.

    `noise` is the standard deviation of a sensor or of an input's meter, `uncertainty` that of a
    state, a parameter or a meter's offset at the start, and `process_noise` that of its random
    walk after one second. `track` names parameters to follow and report as if they were states.
    """

    def __init__(
        self,
        model: Model,
        *,
        method: str = "ekf",
        period_s: float,
        track: Sequence[str] = (),
        noise: Mapping[str, float] | None = None,
        process_noise: Mapping[str, float] | None = None,
        uncertainty: Mapping[str, float] | None = None,
        sensors: Sequence[str] | None = None,
    ) -> None:
        if method not in METHODS:
            raise InputError(f"There is no method {method!r}. Use one of {', '.join(METHODS)}.")
        if not 0 < period_s < math.inf:
            raise InputError(f"period_s is {period_s:g}; give the usual time between samples.")
        symbolic, noise = Symbolic(model), noise or {}
        usual = [each.name for each in model.outputs if each.noise or each.name in noise]
        sensed = usual if sensors is None else sensors
        # An uncertain coefficient would make a linear model nonlinear.
        doubtful = [] if method == "kalman" else influential(symbolic, sensed, track)
        tuning = tuned(
            model, period_s, doubtful, track, noise, process_noise or {}, uncertainty or {}, sensors
        )
        self._system = system = System(symbolic, tuning, period_s)
        if method == "kalman" and not system.is_linear:
            raise InputError(
                f"{type(model).__name__} is not linear in its states and uncertain parameters, "
                "as the method kalman needs. Use ekf or mhe."
            )
        self._channels = [each.name for each in (*tuning.sensors, *system.drives)]
        # Settings may change between runs. What the saved numbers stand for may not.
        unknowns = [each.quantity.name for each in tuning.unknowns]
        parameters = [(each.name, float(each.value)) for each in model.parameters]
        identity = repr((method, unknowns, self._channels, system.shown, parameters))
        self._identity = hashlib.sha256(identity.encode()).hexdigest()[:16]

        self._samples: list[Sample] = []
        self._progress = [Progress.at_start(system, method == "mhe")]
        """Before the first of the samples, and after each."""
        self._announced = [""] * len(tuning.sensors)
        self._counts = dict.fromkeys(("samples", "late", "dropped", "repeated"), 0)
        self._stray_run = 0
        self._latest: Estimate | None = None

    @property
    def latest(self) -> Estimate | None:
        return self._latest

    @property
    def counts(self) -> Mapping[str, int]:
        """Since the first sample: see docs/estimation.md."""
        now = self._progress[-1]
        return self._counts | {
            "missing": now.missing,
            "wild": now.wild,
            "steps": now.steps,
            "fallbacks": now.fallbacks,
        }

    def update(self, time_s: float, readings: Mapping[str, float]) -> Estimate | None:
        """The estimate at the newest time seen, or None if this sample changed nothing.

        An input or disturbance is the value applied during the interval that ends at `time_s`; a
        missing one keeps its last value. Other names, and what is not a number, are ignored.
        """
        known = _numbers(readings, self._channels)
        oldest_s = self._progress[0].time_s
        if not known or not abs(time_s) < 1e15 or (oldest_s is not None and time_s <= oldest_s):
            self._counts["dropped"] += 1
            return None
        sample, samples = Sample(float(time_s), known), self._samples
        if not samples or time_s > samples[-1].time_s:
            place, self._stray_run = len(samples), 0
            samples.append(sample)
        elif (earlier := self._insert(sample)) is None:
            self._counts["repeated"] += 1
            return None
        else:
            place = earlier
        self._counts["samples"] += 1
        outcome = self._filter_from(place)
        del samples[:-WINDOW], self._progress[: -WINDOW - 1]
        self._latest = self._estimate(outcome, self._events())
        return self._latest

    def _insert(self, sample: Sample) -> int | None:
        """Put a sample that is not the newest in its place. None if it holds nothing new."""
        samples = self._samples
        place = bisect_left(samples, sample.time_s, key=lambda each: each.time_s)
        if samples[place].time_s == sample.time_s:
            if sample.readings.keys() <= samples[place].readings.keys():
                return None
            samples[place] = Sample(sample.time_s, {**sample.readings, **samples[place].readings})
        else:
            samples.insert(place, sample)
        behind_s = samples[-1].time_s - sample.time_s
        self._counts["late"] += behind_s > 0
        is_stray = place == len(samples) - 2 and behind_s > GAP_PERIODS * self._system.period_s
        self._stray_run = self._stray_run + 1 if is_stray else 0
        if self._stray_run >= STRAY_RUN:
            samples.pop()
            self._counts["dropped"] += 1
            self._stray_run = 0
        return place

    def _filter_from(self, place: int) -> Outcome:
        del self._progress[place + 1 :]
        with np.errstate(all="ignore"):  # each step checks its own result
            for sample in self._samples[place:]:
                outcome = stepped(self._system, self._progress[-1], sample)
                self._progress.append(outcome.progress)
        return outcome

    def _events(self) -> tuple[SensorEvent, ...]:
        """Changes since the last announcement, so that filtering again repeats no event."""
        events = []
        for index, record in enumerate(self._progress[-1].health):
            if record.fault != self._announced[index]:
                self._announced[index] = record.fault
                sensor = self._system.tuning.sensors[index]
                kind = record.fault or "recovered"
                time_s = self._samples[-1].time_s
                events.append(SensorEvent(time_s, sensor.name, kind, record.described(sensor)))
        return tuple(events)

    def _estimate(self, outcome: Outcome, events: tuple[SensorEvent, ...]) -> Estimate:
        names, (values, slopes, _) = self._system.shown, outcome.shown
        variances = np.vecdot(slopes.dot(outcome.progress.belief.covariance), slopes)
        return Estimate(
            self._samples[-1].time_s,
            dict(zip(names, values.tolist(), strict=True)),
            dict(zip(names, np.sqrt(np.abs(variances)).tolist(), strict=True)),
            outcome.innovations,
            events,
            outcome.is_fallback,
        )

    def saved(self) -> dict[str, Any]:
        """All that `restore` needs, as plain data for JSON. Its size does not grow."""
        return {
            "format": FORMAT,
            "identity": self._identity,
            "progress": as_plain(self._progress[0]),
            "samples": [[each.time_s, dict(each.readings)] for each in self._samples],
            "counts": dict(self._counts),
            "stray_run": self._stray_run,
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Continue exactly as the estimator that saved this would. A refusal changes nothing."""
        if not isinstance(saved, Mapping) or saved.get("format") != FORMAT:
            raise InputError(f"The saved estimator state is not of format {FORMAT}. Start afresh.")
        if saved.get("identity") != self._identity:
            raise InputError(
                "The saved estimator state belongs to another model, or to other parameters, "
                "sensors or another method. Start afresh."
            )
        kept = self._samples, self._progress
        try:
            counts = {name: int(saved["counts"][name]) for name in self._counts}
            stray_run = int(saved["stray_run"])
            self._progress = [Progress.from_plain(saved["progress"], like=self._progress[0])]
            self._samples = [
                Sample(float(time_s), _numbers(readings, self._channels))
                for time_s, readings in saved["samples"]
            ]
            latest = self._estimate(self._filter_from(0), ()) if self._samples else None
        except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
            self._samples, self._progress = kept
            raise InputError("The saved estimator state is damaged. Start afresh.") from error
        self._latest, self._counts, self._stray_run = latest, counts, stray_run
        self._announced = [record.fault for record in self._progress[-1].health]


def _numbers(readings: Mapping[str, float], names: Sequence[str]) -> dict[str, float]:
    numbers = {}
    for name in names:
        try:
            if abs(value := float(readings[name])) < 1e100:
                numbers[name] = value
        except (KeyError, TypeError, ValueError, OverflowError):
            continue
    return numbers
