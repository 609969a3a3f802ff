"""A user's linear model of the combined cycle: its steady state, and its lag behind the fuel."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import expm

from h2twin.assets.gas_turbine import FuelCurve, rising
from h2twin.control.identification.linear import LinearModel
from h2twin.design.combined_cycle.study import CombinedCycleStudy
from h2twin.design.study import Inputs
from h2twin.errors import InputError
from h2twin.schema.mistakes import validated
from h2twin.schema.table import Positive, Table, Wide
from h2twin.series.series import Floats
from h2twin.settings import read_settings

TEXT = "state_space"
Matrix = Annotated[tuple[tuple[Wide, ...], ...], Field(min_length=1, max_length=200)]


class StateSpace(Table):
    """dx/dt = a x + b u and y = c x + d u, with time in seconds, about full load on natural gas.

    u is the change in the heat of natural gas and, if `b` has a second column, of hydrogen, in MW.
    y is the change in power, in MW.
    """

    format: Literal[1] = 1
    a: Matrix
    b: Matrix
    c: Matrix
    d: Matrix | None = None
    power_mw: Positive
    """At full load."""
    fuel_mw: Positive
    """Likewise, by the lower heating value."""
    min_power_mw: Positive
    """The lowest load."""

    @model_validator(mode="after")
    def _is_a_plant(self) -> Self:
        states, inputs = len(self.a), len(self.b[0])
        if inputs not in (1, 2):
            raise ValueError("b needs one column for natural gas, and may have one for hydrogen")
        shapes = {"a": (states, states), "b": (states, inputs), "c": (1, states), "d": (1, inputs)}
        for name, (rows, columns) in shapes.items():
            matrix = getattr(self, name)
            if matrix is not None and [len(row) for row in matrix] != [columns] * rows:
                raise ValueError(f"{name} must have {rows} rows of {columns} numbers")
        if np.linalg.eigvals(self.a).real.max() > -1e-9:
            raise ValueError("a is not stable. It must be a model in continuous time, in seconds")
        if not 0 < self.gain < 1:
            raise ValueError(
                f"one more MW of gas settles at {self.gain:.3g} MW of power, not between 0 and 1; "
                "the inputs and the output must be in MW"
            )
        if self.min_power_mw >= self.power_mw:
            raise ValueError("min_power_mw must be below power_mw")
        rising(self.curve)
        return self

    @cached_property
    def _matrices(self) -> tuple[Floats, Floats, Floats, Floats]:
        """With two inputs. Hydrogen without a column of its own acts like natural gas."""
        b, d = np.array(self.b), np.array(self.d or [[0.0]])
        return np.array(self.a), b[:, [0, -1]], np.array(self.c), d[:, [0, -1]]

    @property
    def gain(self) -> float:
        """Of natural gas, once it has settled."""
        a, b, c, d = self._matrices
        return float((d - c @ np.linalg.solve(a, b))[0, 0])

    @property
    def curve(self) -> FuelCurve:
        least_fuel_mw = self.fuel_mw - (self.power_mw - self.min_power_mw) / self.gain
        return (self.min_power_mw, least_fuel_mw), (self.power_mw, self.fuel_mw)

    def mean_power_mw(self, gas_mw: Floats, hydrogen_mw: Floats, step_s: float) -> Floats:
        """Over each step, with the fuel held. A run begins settled at minimum load: what comes
        before is in the cost of a start."""
        a, b, c, d = self._matrices
        decay, settled = expm(a * step_s), -np.linalg.solve(a, b)
        mean_decay = np.linalg.solve(a, decay - np.eye(len(a))) / step_s
        # The state is the distance from where the step's fuel would settle it.
        lag = LinearModel(decay, np.asarray(-settled, dtype=float), c @ mean_decay, 0 * d)
        runs = gas_mw + hydrogen_mw > 0
        lowest = np.array([self.curve[0][1], 0.0])
        fuel = np.where(runs[:, None], np.column_stack([gas_mw, hydrogen_mw]), lowest) - lowest
        power = self.min_power_mw + fuel @ (c @ settled + d)[0]
        edges = np.flatnonzero(np.diff(runs, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            power[first:end] += lag.simulate(np.diff(fuel[first:end], axis=0, prepend=0.0))[:, 0]
        return np.where(runs, power, 0.0)


def gather(study: CombinedCycleStudy, inputs: Inputs) -> Inputs:
    if study.cycle.state_space is None:
        return inputs
    inputs = replace(inputs, texts={TEXT: read_settings(study.cycle.state_space)})
    state_space(study, inputs)
    return inputs


def state_space(study: CombinedCycleStudy, inputs: Inputs) -> StateSpace | None:
    if (source := study.cycle.state_space) is None:
        return None
    if TEXT not in inputs.texts:
        raise InputError(
            f"The study names cycle.state_space, but its inputs lack the text {TEXT!r}."
        )
    try:
        content = json.loads(inputs.texts[TEXT])
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from None
    return validated(StateSpace, content, source)
