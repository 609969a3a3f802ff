"""A case in closed loop on the simulated equipment, which differs from the twin and is noisy."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from h2twin.control.law import Controller, Move
from h2twin.control.nmpc.governor import SPEED, Gains, governed
from h2twin.models.model import GIVEN
from h2twin.models.symbolic import Buffered, Floats, Symbolic, vector
from h2twin.schema.nmpc import Case, Tuning
from h2twin.schema.rig import Rig

LOOKS = 10
"""How often in a period the true values are recorded, so that no peak hides between samples."""


@dataclass(frozen=True)
class Trace:
    """From the start of the case. A row has the inputs of the interval that ends with it."""

    time_s: Floats
    true: Mapping[str, Floats]
    stopped_by: str | None
    """The signal that ran away or was no number, which ended the trial."""
    step_time_s: Floats
    moves: list[Move]
    """One for each step of the controller, with its memory."""
    step_cpu_s: Floats
    fallbacks: int
    """Including those while it settled before the case."""


@dataclass(frozen=True)
class GovernorAlone:
    """The classical governor as the only controller, with the same limits on its inputs."""

    gains: Gains
    period_s: float
    tuning: Tuning
    limits: Mapping[str, tuple[float, float]]

    def step(
        self,
        readings: Mapping[str, float],
        setpoints: Mapping[str, float],
        applied: Mapping[str, float],
        memory: Any,
    ) -> Move:
        inputs, memory = governed(
            self.gains, self.period_s, readings, setpoints[SPEED], applied, memory
        )
        for name, (low, high) in self.limits.items():
            reach = (self.tuning.move[name].rate_per_s or math.inf) * self.period_s
            near = min(max(inputs[name], applied[name] - reach), applied[name] + reach)
            inputs[name] = min(max(near, low), high)
        return Move(inputs, memory)


class Bench:
    def __init__(self, rig: Rig, settle_s: float, seed: int) -> None:
        self._rig, self._seed = rig, seed % 2**64
        self._model = rig.simulated()
        symbolic = Symbolic(self._model)
        self._look_s = rig.period_s / LOOKS
        self._substeps = symbolic.substeps(self._look_s)
        self._substep, self._outputs = Buffered(symbolic.substep), Buffered(symbolic.outputs)
        self._lead = LOOKS * math.ceil(settle_s / rig.period_s)
        self._quantities = [q for kind in (*GIVEN, "outputs") for q in getattr(self._model, kind)]
        self._names = [each.name for each in self._quantities]

    def run(
        self,
        controller: Controller,
        case: Case,
        setpoints: Mapping[str, float],
        *,
        every: int = LOOKS,
        each_step: Callable[[], None] = lambda: None,
    ) -> Trace:
        """The controller acts at every so many looks. It settles before the case and after it."""
        model, names = self._model, self._names
        looks = np.arange(-self._lead, math.ceil(case.duration_s / self._look_s) + self._lead + 1)
        time_s = np.round(looks * self._look_s, 9)
        driven, levels = self._levels(case, time_s)
        lowest, highest = self._reach(case)
        now = vector(self._quantities)
        sizes = np.cumsum([len(getattr(model, kind)) for kind in GIVEN])
        *given, outputs = np.split(now, sizes)
        states, low, high = given[0], vector(model.states, "low"), vector(model.states, "high")
        sensors = [i for i, each in enumerate(self._quantities) if each.noise is not None]
        noise = vector([self._quantities[i] for i in sensors], "noise")
        random = np.random.default_rng([self._seed, 1])
        errors = random.normal(size=(len(looks), len(sensors))) * noise
        errors *= self._rig.simulation.noise_factor

        applied = {each.name: each.value for each in model.inputs}
        rows, moves, stamps, memory, stopped_by = [], [], [], None, None
        for row, look in enumerate(looks.tolist()):
            outputs[:] = self._outputs(*given)[0]
            rows.append(now.copy())
            if not (is_kept := (lowest <= now) & (now <= highest)).all():
                stopped_by = names[int(is_kept.argmin())]
                break
            if look % every == 0:
                each_step()
                seen = (now[sensors] + errors[row]).tolist()
                readings = {names[i]: value for i, value in zip(sensors, seen, strict=True)}
                asked = {**setpoints, **case.setpoints} if look >= 0 else setpoints
                began_s = time.thread_time()
                move = controller.step(readings, asked, applied, memory)
                stamps.append((time_s[row], time.thread_time() - began_s))
                moves.append(move)
                memory, applied = move.memory, {**applied, **move.inputs}
                given[1][:] = list(applied.values())
            now[driven] = levels[row]
            for _ in range(self._substeps):
                states[:] = self._substep(*given, self._look_s / self._substeps)[0]
            np.clip(states, low, high, out=states)

        first = min(self._lead, len(rows) - 1)
        step_time_s, cpu_s = np.reshape(stamps, (-1, 2)).T
        early = int(np.searchsorted(step_time_s, 0.0))
        return Trace(
            time_s[first : len(rows)],
            dict(zip(names, np.array(rows[first:]).T, strict=True)),
            stopped_by,
            step_time_s[early:],
            moves[early:],
            cpu_s[early:],
            sum(move.is_fallback for move in moves),
        )

    def _reach(self, case: Case) -> tuple[Floats, Floats]:
        """Beyond these a held signal is lost: half the width of its band outside that band."""
        lowest, highest = np.full((2, len(self._names)), [[-np.inf], [np.inf]])
        for name, (low, high) in case.within.items():
            if self._rig.nmpc and name in self._rig.nmpc.hold:
                place, margin = self._names.index(name), (high - low) / 2
                lowest[place], highest[place] = low - margin, high + margin
        return lowest, highest

    def _levels(self, case: Case, time_s: Floats) -> tuple[list[int], Floats]:
        """The places of what the case drives, and its values from each of these times on."""
        columns = {}
        for name, points in case.steps.items():
            times, values = np.reshape(sorted(points), (-1, 2)).T
            levels = np.append(self._model.quantity(name).value, values)
            columns[name] = levels[np.searchsorted(times, time_s, side="right")]
        random = np.random.default_rng([self._seed, 0])
        for name, each in sorted(case.random.items()):
            drawn = random.uniform(*each.range, math.ceil(case.duration_s / each.hold_s))
            levels = np.append(self._model.quantity(name).value, drawn)
            columns[name] = levels[(time_s // each.hold_s + 1).clip(0, len(drawn)).astype(int)]
        table = np.reshape(list(columns.values()), (len(columns), len(time_s))).T
        return [self._names.index(name) for name in columns], table
