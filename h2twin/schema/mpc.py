"""What an explicit model predictive controller is to do for a rig."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from h2twin.errors import InputError
from h2twin.models.model import Model
from h2twin.schema.table import Amount, Flag, Number, Positive, Table

NO_TWIN = "none"
"""As a rig's `model`: all that is known of it is a log or matrices."""
MOST_STATES = 12
MOST_SIGNALS = 8

Matrix = Annotated[
    tuple[Annotated[tuple[Number, ...], Field(max_length=2 * MOST_STATES)], ...],
    Field(max_length=MOST_STATES),
]
Word = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,59}$")]
Points = Annotated[tuple[tuple[Amount, Number], ...], Field(max_length=1000)]


class Range(Table):
    """A measured disturbance, by its name in the model."""

    low: Number
    """The lowest value."""
    high: Number
    """The highest value."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.low < self.high:
            raise ValueError("low must be below high")
        return self


class Input(Range):
    """An input that the controller moves, by its name in the model."""

    max_move: Positive | None = None
    """The largest change in one period, in the input's unit."""
    logarithmic: Flag = False
    """The plant answers to the input's logarithm, as a hydride does to pressure."""
    max_ratio: Annotated[float, Field(strict=True, gt=1, le=1e6)] | None = None
    """For a logarithmic input: the largest factor by which it changes in one period."""
    move_weight: Positive = 100.0
    """The cost of a move across the whole range. It falls with the square of the move."""
    target: Number | None = None
    """Where the input should be, as far as set-points and limits let it."""
    target_weight: Positive = 1.0
    """The cost, in each period, of being the whole range away from `target`."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.logarithmic and self.low <= 0:
            raise ValueError("a logarithmic input needs a low above zero")
        if (self.max_move if self.logarithmic else self.max_ratio) is not None:
            raise ValueError("a logarithmic input takes max_ratio, and any other takes max_move")
        if self.target is not None and not self.low <= self.target <= self.high:
            raise ValueError("target must lie between low and high")
        return self


class Output(Table):
    """A sensor's signal that the controller holds at a set-point, within limits, or both."""

    tolerance: Positive
    """The error that costs 1 in each period. A steady offset above it fails the validation."""
    setpoint: Number | None = None
    """What to hold it at."""
    setpoint_range: tuple[Number, Number] | None = None
    """The set-points that the law takes while it runs. Left out: only `setpoint`."""
    low: Number | None = None
    """A true value below it fails the validation."""
    high: Number | None = None
    """A true value above it fails the validation."""
    margin: Amount = 0.0
    """The controller aims to stay this far inside `low` and `high`."""
    limit_weight: Positive = 100.0
    """The cost, in each period, of being one `tolerance` into the margin."""
    noise: Positive | None = None
    """The sensor's standard deviation, in place of the model's or the log's."""
    reported_as: Word | None = None
    """Its name in the figures, as in `peak_NAME`. Left out: its own."""

    @property
    def aims(self) -> tuple[float, float]:
        """The limits, less the margin."""
        low = -math.inf if self.low is None else self.low + self.margin
        return low, math.inf if self.high is None else self.high - self.margin

    @property
    def setpoints(self) -> tuple[float, ...]:
        """The lowest and the highest, if it has any."""
        if self.setpoint is None:
            return ()
        return self.setpoint_range or (self.setpoint, self.setpoint)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        low, high = self.aims
        if self.setpoint is None and self.low is None and self.high is None:
            raise ValueError("give a setpoint, a low or a high")
        if not low < high:
            raise ValueError("low and high leave no room inside their margins")
        if self.setpoint is None:
            if self.setpoint_range:
                raise ValueError("setpoint_range needs a setpoint")
        elif not self.setpoints[0] <= self.setpoint <= self.setpoints[1]:
            raise ValueError("setpoint must lie within setpoint_range")
        elif not (low <= self.setpoints[0] and self.setpoints[1] <= high):
            raise ValueError("every set-point must lie inside the limits and their margins")
        return self


class Goal(Table):
    """A level to reach as fast as the limits allow. The inputs' targets push towards it."""

    signal: str
    """A state or an output of the twin. It needs no sensor: only the validation sees it."""
    level: Number
    """The value to reach."""
    name: Word = "goal"
    """Its name in the figures: `NAME_time_s` and `optimal_NAME_time_s`."""
    within: Positive = 0.1
    """The share by which a run may be slower than the dynamic optimum of its own plant."""


class Linear(Table):
    """Where the controller's linear model comes from."""

    method: Literal["identify", "linearise"] = "identify"
    """With a twin: `identify` from its response to random steps, or `linearise`."""
    order: Annotated[int, Field(strict=True, ge=1, le=MOST_STATES)] | None = None
    """The number of states. Left out: the fewest that fit about as well as any."""
    operating_point: dict[str, Number] = {}
    """Inputs and disturbances at which the model holds, where they differ from the rig's. For
    matrices, also the outputs there."""
    excitation: Annotated[float, Field(strict=True, gt=0, le=0.5)] = 0.02
    """The size of the random steps, as a share of each range."""
    log: str | None = None
    """A measured log to identify from, relative to the plant file."""
    columns: dict[str, str] = {}
    """For a signal, or for `time_s`: its header in the log."""
    log_step_s: Positive | None = None
    """The time between the rows of a log that has no times."""
    a: Matrix | None = None
    """Your own model, one step a period: x⁺ = a x + b v and y = c x + d v, as lists of rows. v is
    the inputs and then the disturbances, and y the outputs, each in the file's order and as a
    deviation from the operating point."""
    b: Matrix | None = None
    """See `a`."""
    c: Matrix | None = None
    """See `a`."""
    d: Matrix | None = None
    """See `a`. Left out: zero."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [each is not None for each in (self.a, self.b, self.c)]
        if (any(given) or self.d is not None) and not all(given):
            raise ValueError("a, b and c go together")
        if any(given) + (self.log is not None) + (self.method == "linearise") > 1:
            raise ValueError("give one of: matrices, a log, or method = 'linearise'")
        if self.log is None and (self.columns or self.log_step_s):
            raise ValueError("columns and log_step_s need a log")
        if any(given) and self.order is not None:
            raise ValueError("matrices have their own order")
        return self


class Validation(Table):
    """The closed-loop runs that a law must pass."""

    runs: Annotated[int, Field(strict=True, ge=1, le=100)] = 5
    """Each has its own noise. The first is on the twin itself, the others on one with errors."""
    parameter_error: Annotated[float, Field(strict=True, ge=0, lt=1)] = 0.1
    """The share by which each of `parameters` is too high or too low."""
    parameters: tuple[str, ...] | None = None
    """Left out: those that `h2twin fit` adjusts. With no twin, every gain is wrong instead."""
    least_fit_percent: Number = 50.0
    """With a log and no twin: the fit on held-out data that each output must have."""
    duration_s: Positive | None = None
    """Left out: that of the steps in use, or twice the optimum for a goal."""
    steps: dict[str, Points] = {}
    """For a disturbance or a set-point: points `[seconds, value from then on]`. Left out: the
    disturbances of `simulation.steps`, else each in turn half-way to either end of its range."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        for name, points in self.steps.items():
            if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
                raise ValueError(f"the times of {name} must rise from point to point")
        return self


class Mpc(Table):
    """See [Explicit control](control.md)."""

    prediction_horizon: Annotated[int, Field(strict=True, ge=1, le=1000)] = 20
    """How many periods it looks ahead."""
    control_horizon: Annotated[int, Field(strict=True, ge=1, le=20)] = 2
    """How many moves it plans. After the last, the inputs are held."""
    limit_points: Annotated[int, Field(strict=True, ge=1, le=1000)] = 3
    """At how many periods of the horizon the outputs' limits are imposed, closer together at
    first. Each adds regions."""
    observer_s: Positive | None = None
    """About how long the observer takes to learn an offset. Left out: five periods."""
    precision: Literal["double", "float"] = "double"
    """The numbers of the C: `double` or `float`."""
    max_regions: Annotated[int, Field(strict=True, ge=1, le=100_000)] = 10_000
    """A law with more is refused."""
    input: Annotated[dict[str, Input], Field(min_length=1, max_length=MOST_SIGNALS)]
    output: Annotated[dict[str, Output], Field(min_length=1, max_length=MOST_SIGNALS)]
    disturbance: Annotated[dict[str, Range], Field(max_length=MOST_SIGNALS)] = {}
    goal: Goal | None = None
    model: Linear = Linear()
    validation: Validation = Validation()

    @property
    def drivers(self) -> dict[str, Range]:
        """The inputs, and then the measured disturbances."""
        return {**self.input, **self.disturbance}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.control_horizon > self.prediction_horizon:
            raise ValueError("control_horizon must not be above prediction_horizon")
        names = [*self.input, *self.disturbance, *self.output]
        for name in names:
            if names.count(name) > 1 or not (name.isascii() and name.isidentifier()):
                raise ValueError(f"{name!r} must be used once, and be letters, digits and _")
        has_target = any(each.target is not None for each in self.input.values())
        if not has_target and not any(each.setpoints for each in self.output.values()):
            raise ValueError("give an output a setpoint, or an input a target")
        if self.goal and self.validation.steps:
            raise ValueError("a goal is reached at steady disturbances; remove validation.steps")
        if unknown := set(self.model.columns) - {*names, "time_s"}:
            raise ValueError(f"model.columns: {min(unknown)} is no input, disturbance or output")
        for name in self.validation.steps.keys() & self.output.keys():
            span = self.output[name].setpoints
            if not span or any(not span[0] <= v <= span[1] for _, v in self.validation.steps[name]):
                raise ValueError(f"validation.steps: {name} is outside its setpoint_range")
        self._check_matrices()
        return self

    def _check_matrices(self) -> None:
        if self.model.a is None:
            return
        n, m, p = max(1, len(self.model.a)), len(self.drivers), len(self.output)
        for key, (rows, columns) in {"a": (n, n), "b": (n, m), "c": (p, n), "d": (p, m)}.items():
            matrix = getattr(self.model, key)
            if matrix is not None and [len(row) for row in matrix] != [columns] * rows:
                raise ValueError(
                    f"model.{key} must be {rows} × {columns}, for {n} states, {m} inputs and "
                    f"disturbances, and {p} outputs"
                )

    def check_against(self, twin: Model | None, safe_inputs: dict[str, float]) -> None:
        """Raises InputError unless the rig has everything that this table names."""
        for name, each in self.input.items():
            if twin is not None:
                twin.quantity(name, "inputs")
            if name not in safe_inputs:
                raise InputError(f"{name} needs a value in the rig's inputs or safe_inputs.")
            if not each.low <= safe_inputs[name] <= each.high:
                raise InputError(
                    f"The safe value of {name}, {safe_inputs[name]:g}, is outside its limits. "
                    "Set it in safe_inputs."
                )
        if twin is None:
            self._check_without_twin()
            return
        for name, span in self.drivers.items():
            for value in (span.low, span.high):
                twin.with_values({name: value}, "inputs" if name in self.input else "disturbances")
        for name in (*self.disturbance, *self.output):
            kinds = ("states", "outputs") if name in self.output else ("disturbances",)
            if twin.quantity(name, *kinds).noise is None:
                raise InputError(f"No sensor shows {name}, so no controller can read it.")
        if self.goal:
            twin.quantity(self.goal.signal, "states", "outputs")
        point = {n: v for n, v in self.model.operating_point.items() if n not in self.output}
        twin.with_values(point, "inputs", "disturbances")
        for name in self.validation.parameters or ():
            twin.quantity(name, "parameters")
        for name in self.validation.steps.keys() - self.output.keys():
            for _, value in self.validation.steps[name]:
                twin.with_values({name: value}, "disturbances")

    def _check_without_twin(self) -> None:
        if self.model.a is None and self.model.log is None:
            raise InputError("With no twin, its model needs a log, or the matrices a, b and c.")
        if self.goal or self.validation.parameters:
            raise InputError("A goal and validation.parameters need a twin.")
        for key, names, known in (
            ("model.operating_point", self.model.operating_point, {*self.drivers, *self.output}),
            ("validation.steps", self.validation.steps, {*self.disturbance, *self.output}),
        ):
            if unknown := set(names) - known:
                raise InputError(f"{key}: {min(unknown)} is none of {', '.join(sorted(known))}.")
