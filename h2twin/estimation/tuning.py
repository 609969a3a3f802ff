"""What is unknown about a model and by how much: defaults from the model, and a user's changes."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from h2twin.errors import InputError
from h2twin.models.model import Model, Quantity

FITTED_DOUBT, OTHER_DOUBT = 0.1, 0.05
"""The standard deviation of a parameter, as a share of its value."""
DEFINITE_DOUBT = 0.2
"""On the doubt of a state that starts at a bound: "empty" and "new" are seldom guesses."""
SENSED_WANDER = 0.1
"""How far a state with a sensor strays from the model in one period, in sensor deviations."""
HIDDEN_WANDER_S = 30 * 86400.0
TRACKED_WANDER_S = 86400.0
UNTRACKED_WANDER_S = 30 * 86400.0
"""The times in which the other unknowns stray by as much as their initial uncertainty."""


@dataclass(frozen=True)
class Unknown:
    """An entry of the estimated vector: a state, a parameter, or the offset of an input's meter."""

    quantity: Quantity
    deviation: float
    wander: float
    """The standard deviation of its random walk after one second."""
    surprise: float
    """The standard deviation of a sudden change."""
    is_presumed: bool = False
    """Its narrow deviation holds only if the first readings bear it out."""


@dataclass(frozen=True)
class Tuning:
    states: tuple[Unknown, ...]
    tracked: tuple[Unknown, ...]
    untracked: tuple[Unknown, ...]
    """Parameters that are estimated only so that their error is not taken for something else."""
    offsets: tuple[Unknown, ...]
    """Of the inputs and disturbances that have `noise`."""
    sensors: tuple[Quantity, ...]

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return self.states + self.tracked + self.untracked + self.offsets


def tuned(
    model: Model,
    period_s: float,
    doubtful: Collection[str],
    track: Sequence[str],
    noise: Mapping[str, float],
    process_noise: Mapping[str, float],
    uncertainty: Mapping[str, float],
    sensors: Sequence[str] | None,
) -> Tuning:
    """`doubtful` names the parameters that are uncertain although no setting names them."""
    _check(model, "noise", noise, ("states", "outputs", "inputs", "disturbances"))
    _check(model, "process_noise", process_noise, ())
    _check(model, "uncertainty", uncertainty, ())
    moving = {*track, *(each.name for each in model.states)}

    def heard(quantity: Quantity) -> Quantity:
        return replace(quantity, noise=noise.get(quantity.name, quantity.noise))

    def unknown(quantity: Quantity, deviation: float, wander_s: float) -> Unknown:
        # To know where something starts is not to know that it stays there.
        given = uncertainty.get(quantity.name, deviation)
        scale = max(given, deviation) if quantity.name in moving else given
        wander = process_noise.get(quantity.name, scale / math.sqrt(wander_s))
        return Unknown(quantity, given, wander, scale)

    def state(quantity: Quantity) -> Unknown:
        each = unknown(quantity, _state_doubt(quantity), HIDDEN_WANDER_S)
        is_definite = quantity.value in (quantity.low, quantity.high) and not quantity.noise
        if is_definite and quantity.name not in uncertainty:
            each = replace(each, deviation=DEFINITE_DOUBT * each.deviation, is_presumed=True)
        if quantity.noise and quantity.name not in process_noise:
            return replace(each, wander=SENSED_WANDER * quantity.noise / math.sqrt(period_s))
        return each

    tracked = [model.quantity(name, "parameters") for name in dict.fromkeys(track)]
    named = {*uncertainty, *process_noise}
    doubted = [q for q in model.parameters if q.name in {*doubtful, *named} and q not in tracked]
    meters = [heard(each) for each in model.inputs + model.disturbances]
    untracked = [unknown(q, _parameter_doubt(q), UNTRACKED_WANDER_S) for q in doubted]
    tuning = Tuning(
        states=tuple(state(heard(each)) for each in model.states),
        tracked=tuple(unknown(q, _tracked_doubt(q), TRACKED_WANDER_S) for q in tracked),
        untracked=tuple(each for each in untracked if each.deviation or each.wander),
        offsets=tuple(
            unknown(Quantity(q.name, q.unit, noise=q.noise), q.noise or 0.0, UNTRACKED_WANDER_S)
            for q in meters
            if q.noise or q.name in named
        ),
        sensors=_sensors(model, [heard(each) for each in model.states + model.outputs], sensors),
    )
    for each in tuning.tracked:
        if not (each.deviation or each.wander):
            raise InputError(f"To track {each.quantity.name}, give it an uncertainty above zero.")
    if not tuning.states + tuning.tracked:
        raise InputError("The model has no states, so name the parameters to track.")
    return tuning


def _check(model: Model, setting: str, given: Mapping[str, float], kinds: tuple[str, ...]) -> None:
    for name, value in given.items():
        try:
            model.quantity(name, *kinds or ("states", "parameters", "inputs", "disturbances"))
        except InputError as error:
            raise InputError(f"In {setting}: {error}") from None
        if not 0 <= value < 1e100:
            raise InputError(f"The {setting} of {name} is {value:g}; give a standard deviation.")


def _sensors(
    model: Model, shown: Sequence[Quantity], chosen: Sequence[str] | None
) -> tuple[Quantity, ...]:
    if chosen is None:
        chosen = [each.name for each in shown if each.noise is not None]
    for name in chosen:
        model.quantity(name, "states", "outputs")
    sensors = tuple(each for each in shown if each.name in chosen)
    for each in sensors:
        if not each.noise:
            raise InputError(f"Sensor {each.name} needs a noise above zero.")
    if not sensors:
        raise InputError("There is no sensor. Give a noise for a state or an output.")
    return sensors


def _state_doubt(state: Quantity) -> float:
    span, size = state.high - state.low, max(abs(state.value), 1.0)
    if state.noise:
        # Its first reading decides, wherever that lies.
        return max((span if math.isfinite(span) else size) / 4, 10 * state.noise)
    # Bounds can be far wider than any value that is ever seen.
    return min(span, size) / 4


def _parameter_doubt(parameter: Quantity) -> float:
    """A parameter at zero is an effect that is switched off, and a count, as of cells, is exact."""
    value = float(parameter.value)
    if not (parameter.unit or parameter.fitted) and parameter.low == 1 and value.is_integer():
        return 0.0
    share = FITTED_DOUBT if parameter.fitted else OTHER_DOUBT
    return min(share * abs(value), (parameter.high - parameter.low) / 4)


def _tracked_doubt(parameter: Quantity) -> float:
    span = parameter.high - parameter.low
    size = abs(parameter.value) or (span if math.isfinite(span) else 0.0)
    return min(FITTED_DOUBT * size, span / 4)
