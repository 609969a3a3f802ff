"""Synthetic equipment with noisy sensors, whose true state is known."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from h2twin.models.model import GIVEN, Model
from h2twin.models.symbolic import Buffered, Symbolic, vector

Script = Callable[[float], Mapping[str, float]]
"""Inputs, disturbances, parameters or states to set for the interval that ends at a time."""


class Moment(NamedTuple):
    time_s: float
    readings: dict[str, float]
    truth: dict[str, float]


def run(
    model: Model, period_s: float, count: int, script: Script, seed: int = 0
) -> Iterator[Moment]:
    symbolic, random = Symbolic(model), np.random.default_rng(seed)
    step, outputs = Buffered(symbolic.step(period_s)), Buffered(symbolic.outputs)
    arrays = [vector(getattr(model, kind)) for kind in GIVEN]
    low, high = vector(model.states, "low"), vector(model.states, "high")
    places = {
        each.name: (array, index)
        for kind, array in zip(GIVEN, arrays, strict=True)
        for index, each in enumerate(getattr(model, kind))
    }
    drives = model.inputs + model.disturbances
    sent = [each for each in model.states + model.outputs if each.noise] + list(drives)
    for tick in range(count):
        for name, value in script(tick * period_s).items():
            array, index = places[name]
            array[index] = value
        if tick:
            arrays[0][:] = np.clip(step(*arrays, period_s)[0], low, high)
        truth = {name: float(array[index]) for name, (array, index) in places.items()}
        shown = outputs(*arrays)[0].tolist()
        truth |= {each.name: value for each, value in zip(model.outputs, shown, strict=True)}
        readings = {q.name: truth[q.name] + (q.noise or 0.0) * random.normal() for q in sent}
        yield Moment(tick * period_s, readings, truth)


def mismatched(model: Model, seed: int, *, everything: bool = False, share: float = 0.1) -> Model:
    """With each fitted parameter, or each but the counts, this share too high or too low."""
    random = np.random.default_rng(seed)
    values = {
        each.name: min(max(each.value * (1 + share * random.choice([-1, 1])), each.low), each.high)
        for each in model.parameters
        if each.fitted or (everything and each.name != "cells")
    }
    return model.with_values(values)


def levels(hold_s: float, seed: int = 0, **choices: list[float]) -> Script:
    """Each name takes one of its choices at random, anew every `hold_s`."""
    random = np.random.default_rng(seed)
    drawn = {name: random.choice(values, 997).tolist() for name, values in choices.items()}
    return lambda time_s: {name: each[int(time_s // hold_s) % 997] for name, each in drawn.items()}
