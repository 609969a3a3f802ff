"""What the planner is told: the extended Kalman filter's states, parameters and disturbances."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from h2twin.errors import InputError
from h2twin.estimation.progress import Progress, Sample, stepped
from h2twin.estimation.system import System, influential
from h2twin.estimation.tuning import tuned
from h2twin.models.symbolic import Floats, Symbolic, vector
from h2twin.schema.rig import Estimation


class View(NamedTuple):
    progress: Progress
    states: Floats
    given: Floats
    """The inputs, disturbances and parameters."""
    values: dict[str, float]
    """The states and outputs by name."""
    is_sound: bool


class Observer:
    """Parameters and the offsets of meters are estimated too, and take up the model's error."""

    def __init__(self, symbolic: Symbolic, settings: Estimation, period_s: float) -> None:
        model = symbolic.model
        real = [q.name for q in (*model.states, *model.outputs) if q.noise is not None]
        sensors = real if settings.sensors is None else settings.sensors
        if unreal := [name for name in sensors if name not in real]:
            raise InputError(f"No sensor shows {unreal[0]}. Take it out of estimator.sensors.")
        tuning = tuned(
            model,
            period_s,
            influential(symbolic, sensors, settings.track),
            settings.track,
            settings.noise,
            settings.process_noise,
            settings.uncertainty,
            sensors,
        )
        self.signals = (*sensors, *(q.name for q in model.disturbances if q.noise is not None))
        self._system = System(symbolic, tuning, period_s)
        given = (*model.inputs, *model.disturbances, *model.parameters)
        self._given, self._low, self._high = (vector(given, f) for f in ("value", "low", "high"))
        names = [each.name for each in given]
        self._size = len(model.states)
        self._places = [names.index(each.quantity.name) for each in tuning.unknowns[self._size :]]
        self._is_offset = np.array(self._places, dtype=int) < len(self._system.drives)

    def updated(self, before: Progress | None, readings: Mapping[str, float]) -> View:
        """One period later. The readings include the inputs of that period."""
        system = self._system
        before = before or Progress.at_start(system, has_horizon=False)
        time_s = 0.0 if before.time_s is None else before.time_s + system.period_s
        with np.errstate(all="ignore"):  # the filter checks its own result
            outcome = stepped(system, before, Sample(time_s, readings))
        mean, given = outcome.progress.belief.mean, self._given.copy()
        given[: len(system.drives)] = outcome.progress.drive
        given[self._places] = mean[self._size :] + self._is_offset * given[self._places]
        return View(
            outcome.progress,
            mean[: self._size],
            given.clip(self._low, self._high),
            dict(zip(system.shown, outcome.shown.values.tolist(), strict=True)),
            not outcome.is_fallback,
        )
