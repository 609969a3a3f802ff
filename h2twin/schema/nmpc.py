"""The tables of a rig's nonlinear predictive controller."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from h2twin.errors import InputError
from h2twin.models.model import Model
from h2twin.schema.table import LARGEST, Amount, Number, Positive, Table

MOST_SOFT_LIMITS = 120
"""Limited signals times periods of the horizon. The work of a solve grows with its cube."""

Periods = Annotated[int, Field(strict=True, ge=1, le=60)]
Tolerance = Annotated[float, Field(strict=True, ge=1 / LARGEST, le=LARGEST)]
Range = tuple[Number, Number]


def _in_order(low: float | None, high: float | None) -> None:
    if low is not None and high is not None and low > high:
        raise InputError(f"a low end of {low:g} is above its high end, {high:g}")


class Moved(Table):
    """An input that the controller moves."""

    tolerance: Tolerance
    """The change in one period that costs 1. Every cost grows with the square."""
    low: Number | None = None
    """Its lowest value. Left out: the model's."""
    high: Number | None = None
    """Its highest value. Left out: the model's."""
    rate_per_s: Positive | None = None
    """The fastest that it may change."""


class Held(Table):
    """A state or an output that is held at a set-point, with no lasting offset."""

    setpoint: Number
    """Until the controller is told another."""
    tolerance: Tolerance
    """The error that costs 1 in each period."""
    range: Range | None = None
    """The lowest and highest set-point that it accepts. Left out: it cannot be changed."""

    @model_validator(mode="after")
    def _is_in_range(self) -> Self:
        if self.range and not self.range[0] <= self.setpoint <= self.range[1]:
            raise ValueError("the set-point is outside its range")
        return self


class Preferred(Table):
    """A state or an output that is drawn to a value, as far as the set-points leave room."""

    value: Number
    """Where it is best."""
    tolerance: Tolerance
    """The distance that costs 1 in each period."""


class Limited(Table):
    """A soft limit on a state or an output."""

    low: Number | None = None
    """Left out: none."""
    high: Number | None = None
    """Left out: none."""
    tolerance: Tolerance
    """The excess that costs 1 in each period."""

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.low is None and self.high is None:
            raise ValueError("give low, high or both")
        _in_order(self.low, self.high)
        return self


class Governor(Table):
    """A gas turbine's classical governor, which stands by. Gains left out are tuned on the twin."""

    exhaust_limit_c: Number
    """Above this thermocouple reading the limiter takes fuel away."""
    exhaust_target_c: Number
    """What the guide vanes hold the thermocouple at."""
    acceleration_limit_pu_per_s: Positive = 0.01
    """Of the rotor."""
    limiter_ceiling_pu: Positive = 1.1
    """Where the limiter's fuel demand rests while the exhaust is cool."""
    speed_gain: Positive | None = None
    """Fuel demand for each pu of speed. 25 is the gain of a droop of 4 %."""
    speed_reset_s: Positive | None = None
    """The integral time of the speed loop."""
    limiter_gain_per_k: Positive | None = None
    """Fuel demand for each kelvin."""
    limiter_reset_s: Positive | None = None
    """The integral time of the limiter."""
    vane_gain_per_k: Positive | None = None
    """Vane demand for each kelvin."""
    vane_reset_s: Positive | None = None
    """The integral time of the vanes' loop."""


class RandomLevels(Table):
    """A disturbance that jumps between levels, drawn evenly from a range."""

    range: Range
    """The lowest and highest level."""
    hold_s: Annotated[float, Field(strict=True, ge=0.01, le=LARGEST)]
    """How long each level lasts."""


class Case(Table):
    """A trial on the simulated equipment that the controller must pass."""

    duration_s: Positive = 100.0
    """Without the time to settle before and after it."""
    steps: dict[str, Annotated[tuple[tuple[Amount, Number], ...], Field(max_length=10_000)]] = {}
    """For a disturbance or a parameter: points `[seconds from the start, value from then on]`."""
    random: dict[str, RandomLevels] = {}
    setpoints: dict[str, Number] = {}
    """Set-points from its start on."""
    within: dict[str, Range] = {}
    """Where a signal's true value must stay. Left out: within the tolerance of its limits."""


class Tuning(Table):
    horizon: Periods = 8
    """The periods that it looks ahead."""
    moves: Periods = 4
    """The periods in which it plans to move the inputs."""
    deadline_s: Positive | None = None
    """A step that takes longer falls back. Left out: half the period."""
    move: Annotated[dict[str, Moved], Field(min_length=1)]
    hold: dict[str, Held] = {}
    prefer: dict[str, Preferred] = {}
    limit: dict[str, Limited] = {}
    governor: Governor | None = None

    @model_validator(mode="after")
    def _is_a_problem(self) -> Self:
        if self.moves > self.horizon:
            raise ValueError(f"moves is {self.moves}, but the horizon only {self.horizon}")
        if not (self.hold or self.prefer):
            raise ValueError("there is no aim; add a signal under hold or prefer")
        if both := sorted(self.hold.keys() & self.prefer.keys()):
            raise ValueError(f"{both[0]} is under both hold and prefer; choose one")
        if self.horizon * len(self.limit) > MOST_SOFT_LIMITS:
            raise ValueError(
                f"horizon times the number of limits is above {MOST_SOFT_LIMITS}; shorten it"
            )
        return self

    def input_limits(self, model: Model) -> dict[str, tuple[float, float]]:
        """In the model's order."""
        limits = {}
        for known in model.inputs:
            if (moved := self.move.get(known.name)) is None:
                continue
            low = known.low if moved.low is None else moved.low
            high = known.high if moved.high is None else moved.high
            if not max(known.low, -LARGEST) <= low < high <= min(known.high, LARGEST):
                raise InputError(
                    f"Give {known.name} a low below its high, both from {known.low:g} to "
                    f"{known.high:g}."
                )
            limits[known.name] = (float(low), float(high))
        return limits

    def check(self, model: Model, period_s: float) -> None:
        """Raises InputError unless it fits this model."""
        for name in self.move:
            model.quantity(name, "inputs")
        for name in (*self.hold, *self.prefer, *self.limit):
            model.quantity(name, "states", "outputs")
        self.input_limits(model)
        if (self.deadline_s or 0.0) > period_s:
            raise InputError(f"deadline_s is above the period of {period_s:g} s.")
        moves_both = self.move.keys() == {"fuel_demand_pu", "guide_vane_demand_pu"}
        if self.governor and not (moves_both and "speed_pu" in self.hold):
            raise InputError(
                "A governor needs a gas turbine, with speed_pu under hold, and fuel_demand_pu "
                "and guide_vane_demand_pu under move."
            )


class Nmpc(Tuning):
    """See [Nonlinear predictive control](nmpc.md)."""

    settle_s: Positive = 60.0
    """How long the controller runs undisturbed before each case, and again after it."""
    case: Annotated[dict[str, Case], Field(max_length=20)] = {}

    def check(self, model: Model, period_s: float) -> None:
        super().check(model, period_s)
        for case in self.case.values():
            for name, points in case.steps.items():
                for time_s, value in points:
                    model.with_values({name: value}, "disturbances", "parameters")
                    if time_s > case.duration_s:
                        raise InputError(f"A step of {name} comes after its case's duration_s.")
            for name, levels in case.random.items():
                _in_order(*levels.range)
                for value in levels.range:
                    model.with_values({name: value}, "disturbances")
                if name in case.steps:
                    raise InputError(f"A case has both steps and random levels for {name}.")
            for name, band in case.within.items():
                model.quantity(name, "states", "outputs")
                _in_order(*band)
            for name, value in case.setpoints.items():
                allowed = self.hold[name].range if name in self.hold else None
                if not (allowed and allowed[0] <= value <= allowed[1]):
                    raise InputError(f"A case sets {name} to {value:g}, outside hold.{name}.range.")
