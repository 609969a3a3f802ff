"""The law of kind `nmpc`: estimate, plan, and fall back if the plan fails or is late."""

import math
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from h2twin.control.law import ControlLaw, Move
from h2twin.control.nmpc.governor import SPEED, THERMOCOUPLE, Gains, Remembered, governed
from h2twin.control.nmpc.observer import Observer, View
from h2twin.control.nmpc.planner import Plan, Planner, Situation
from h2twin.errors import InputError
from h2twin.estimation.progress import Progress
from h2twin.models.catalogue import named_model
from h2twin.models.symbolic import Floats, Symbolic
from h2twin.schema.mistakes import validated
from h2twin.schema.nmpc import Tuning
from h2twin.schema.rig import Estimation
from h2twin.schema.table import Table, Wide

MOST_SUBSTEPS = 10_000
"""Of the model in one period."""
TRIM_HORIZONS = 2.0
"""The time constant with which a lasting error of a held signal is trimmed away."""
TRIM_TOLERANCES = 2.0
"""The most that a target is moved from its set-point."""


class Content(Table):
    values: dict[str, Wide]
    """The twin's parameters, first states, and nominal inputs and disturbances."""
    tuning: Tuning
    estimator: Estimation
    governor: Gains | None
    safe_inputs: dict[str, Wide]
    """The fallback where there is no governor."""


class Memory(NamedTuple):
    progress: Progress | None = None
    plan: Plan | None = None
    trim: Floats | float = 0.0
    """Added to the set-points, in tolerances."""
    governor: Remembered | None = None
    situation: Situation | None = None
    """The problem of this period."""


class NmpcController:
    """`clock` gives seconds. It decides whether a step was late, and nothing else."""

    def __init__(self, law: ControlLaw, clock: Callable[[], float] = time.monotonic) -> None:
        self._content = content = validated(Content, law.content, "its content")
        self._law, self._clock, tuning = law, clock, content.tuning
        model = named_model(law.model).with_values(content.values)
        tuning.check(model, law.period_s)
        if not model.states or law.period_s > MOST_SUBSTEPS * model.step_s:
            raise InputError(f"{law.model} has no states, or is too fast for this period.")
        symbolic = Symbolic(model)
        self._observer = Observer(symbolic, content.estimator, law.period_s)
        self.planner = Planner(symbolic, tuning, law.period_s)
        limits = tuning.input_limits(model)
        self._moved = list(limits)
        self._inputs = {each.name: each for each in model.inputs}
        self._deadline_s = tuning.deadline_s or law.period_s / 2
        self._tolerances = np.array([each.tolerance for each in tuning.hold.values()])
        self._preferred = [each.value for each in tuning.prefer.values()]
        self._reported = list(dict.fromkeys((*tuning.hold, *tuning.prefer, *tuning.limit)))
        if not limits.keys() <= content.safe_inputs.keys():
            raise InputError("It lacks a safe input.")
        self._safe = np.array([content.safe_inputs[name] for name in limits])
        if law.limits != limits or law.setpoints.keys() != tuning.hold.keys():
            raise InputError("Its limits or set-points are not those of its tuning.")
        if set(law.signals) != set(signals_of(self._observer, tuning)):
            raise InputError("Its signals are not those of its estimator.")
        if (content.governor is None) != (tuning.governor is None):
            raise InputError("Its governor and its tuning do not belong together.")

    def step(
        self,
        readings: Mapping[str, float],
        setpoints: Mapping[str, float],
        applied: Mapping[str, float],
        memory: Memory | None,
    ) -> Move:
        due_s = self._clock() + self._deadline_s
        before, planner = memory or Memory(), self.planner
        sensed = {n: readings[n] for n in self._law.signals if _is_number(readings.get(n))}
        inputs = {
            name: applied[name] if _is_number(applied.get(name)) else known.value
            for name, known in self._inputs.items()
        }
        last = np.clip([inputs[name] for name in self._moved], planner.low, planner.high)
        wanted = {name: self._setpoint(name, setpoints) for name in self._content.tuning.hold}
        standby, governor = self._standby(sensed, wanted, last, before.governor)
        view = self._observer.updated(before.progress, sensed | inputs)
        diagnostics = {
            f"estimated_{name}": view.values[name]
            for name in self._reported
            if math.isfinite(view.values[name])
        }
        if memory is None:
            # One sample cannot tell the hidden states apart, so the first period only watches.
            kept = Memory(view.progress, governor=governor)
            return Move(self._named(last), kept, False, diagnostics)

        held = np.array(list(wanted.values()))
        targets = np.append(held + before.trim * self._tolerances, self._preferred)
        now = Situation(view.states, view.given, last, targets)
        plan = None
        if view.is_sound and len(sensed) == len(self._law.signals):
            plan = planner.solve(now, before.plan, lambda: self._clock() > due_s)
        is_late = self._clock() > due_s
        diagnostics["late"] = float(is_late)
        if plan is None or is_late:
            kept = Memory(view.progress, plan or before.plan, before.trim, governor, now)
            return Move(self._named(standby), kept, True, diagnostics)
        kept = Memory(view.progress, plan, self._trimmed(before, wanted, view), governor, now)
        diagnostics["iterations"] = float(plan.iterations)
        return Move(self._named(planner.allowed(plan.inputs[0], last)), kept, False, diagnostics)

    def _named(self, inputs: Floats) -> dict[str, float]:
        return dict(zip(self._moved, inputs.tolist(), strict=True))

    def _setpoint(self, name: str, setpoints: Mapping[str, float]) -> float:
        own = self._law.setpoints[name]
        low, high = self._law.setpoint_limits.get(name, (own, own))
        return min(max(setpoints[name], low), high) if _is_number(setpoints.get(name)) else own

    def _standby(
        self,
        sensed: Mapping[str, float],
        setpoints: Mapping[str, float],
        last: Floats,
        before: Remembered | None,
    ) -> tuple[Floats, Remembered | None]:
        """It runs in every period, on raw readings, and needs nothing that may have failed."""
        gains, planner = self._content.governor, self.planner
        if gains is None:
            return self._safe.clip(planner.low, planner.high), None
        if not {SPEED, THERMOCOUPLE} <= sensed.keys():
            return last, None
        demands, remembered = governed(
            gains, self._law.period_s, sensed, setpoints[SPEED], self._named(last), before
        )
        wanted = np.array([demands[name] for name in self._moved])
        if not np.isfinite(wanted).all():
            return last, None
        return planner.allowed(wanted, last), remembered

    def _trimmed(self, before: Memory, setpoints: Mapping[str, float], view: View) -> Floats:
        """A preference that cannot be met pulls at the held signals for ever; this pulls back."""
        errors = np.array([value - view.values[name] for name, value in setpoints.items()])
        errors /= self._tolerances
        # A large error is a transient, which the plan itself deals with.
        errors[np.abs(errors) > TRIM_TOLERANCES] = 0.0
        trim: Floats = before.trim + errors / (TRIM_HORIZONS * self._content.tuning.horizon)
        return trim.clip(-TRIM_TOLERANCES, TRIM_TOLERANCES)


def signals_of(observer: Observer, tuning: Tuning) -> tuple[str, ...]:
    governors = (SPEED, THERMOCOUPLE) if tuning.governor else ()
    return tuple(dict.fromkeys((*observer.signals, *governors)))


def _is_number(value: float | None) -> bool:
    return value is not None and abs(value) < 1e100
