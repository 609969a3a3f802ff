"""Any model as simulated equipment, with noisy and, on request, faulty sensors."""

import math
import random
from bisect import bisect_right
from collections.abc import Mapping

import numpy as np

from h2twin.blocks.quota import SECOND
from h2twin.models.model import GIVEN, Quantity
from h2twin.models.symbolic import Buffered, Symbolic, vector
from h2twin.schema.rig import Rig
from h2twin_edge.rig import TRUE, Signals

_MOST_SUBSTEPS = 100_000
"""After a long sleep of the computer, the rig catches up no further than this."""


class SimulatedTwin:
    """A reading shows the inputs and disturbances of the interval that ends with it."""

    KEPT = ("_given", "_noise", "_shown", "_began_ns", "_elapsed_s")

    def __init__(self, name: str, rig: Rig, states: Mapping[str, float], seed: int) -> None:
        self._name, self._simulation = name, rig.simulation
        self._model = model = rig.simulated()
        self._symbolic = Symbolic(model)
        self._substep = Buffered(self._symbolic.substep)
        self._outputs = Buffered(self._symbolic.outputs)
        self._given = {kind: vector(getattr(model, kind)) for kind in GIVEN}
        self._given["states"][:] = [states.get(each.name, each.value) for each in model.states]
        self._bounds = {
            kind: (vector(getattr(model, kind), "low"), vector(getattr(model, kind), "high"))
            for kind in ("states", "inputs")
        }
        self._steps = [
            (
                self._given[kind],
                index,
                [t for t, _ in points],
                [each.value, *(v for _, v in points)],
            )
            for kind in ("disturbances", "parameters")
            for index, each in enumerate(getattr(model, kind))
            if (points := rig.simulation.steps.get(each.name))
        ]
        self._noise = random.Random(f"{seed} {name}")
        self._shown: dict[str, float] = {}
        self._began_ns: int | None = None
        self._elapsed_s = 0.0

    def read(self, time_ns: int) -> Signals:
        if self._began_ns is None:
            self._began_ns = time_ns
        self._advance((time_ns - self._began_ns) / SECOND)
        model = self._model
        true = {kind: values.tolist() for kind, values in self._given.items()}
        true["outputs"] = self._outputs(*self._given.values())[0].tolist()
        read = {each.name: value for each, value in zip(model.inputs, true["inputs"], strict=True)}
        for kind in ("states", "disturbances", "outputs"):
            for each, value in zip(getattr(model, kind), true[kind], strict=True):
                if each.noise is not None:
                    read[each.name] = self._sensed(each, value)
                if kind == "states":
                    read[TRUE + each.name] = value
        return {self._name: {name: value for name, value in read.items() if math.isfinite(value)}}

    def write(self, commands: Signals) -> None:
        asked = [commands[self._name][each.name] for each in self._model.inputs]
        self._given["inputs"][:] = np.clip(asked, *self._bounds["inputs"])

    def close(self) -> None:
        pass

    def _advance(self, until_s: float) -> None:
        place_s = round(self._elapsed_s, 6) % self._simulation.duration_s
        for values, index, times, levels in self._steps:
            values[index] = levels[bisect_right(times, place_s)]
        seconds, states = until_s - self._elapsed_s, self._given["states"]
        if seconds > 0:
            count = self._symbolic.substeps(seconds)
            for _ in range(min(count, _MOST_SUBSTEPS)):
                states[:] = self._substep(*self._given.values(), seconds / count)[0]
            np.clip(states, *self._bounds["states"], out=states)
        self._elapsed_s = until_s

    def _sensed(self, sensor: Quantity, value: float) -> float:
        simulation, name = self._simulation, sensor.name
        value += self._noise.gauss(0.0, (sensor.noise or 0.0) * simulation.noise_factor)
        value += simulation.drift_per_h.get(name, 0.0) * self._elapsed_s / 3600
        if name not in self._shown or self._elapsed_s <= simulation.stuck_after_s.get(
            name, math.inf
        ):
            self._shown[name] = value
        return self._shown[name]
