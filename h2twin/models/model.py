"""The one interface behind which every piece of equipment stands, ours or a user's."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from types import SimpleNamespace
from typing import Self

from h2twin.errors import InputError
from h2twin.models.maths import Value

Values = SimpleNamespace
"""Every state, input, disturbance and parameter of a model, as attributes."""

GIVEN = ("states", "inputs", "disturbances", "parameters")


@dataclass(frozen=True)
class Quantity:
    """A named number of a model. The name ends in the unit: `temperature_k`."""

    name: str
    unit: str
    value: float = 0.0
    """A state's initial value, an input's or disturbance's nominal one, a parameter's setting."""
    low: float = -math.inf
    high: float = math.inf
    """Physical bounds."""
    meaning: str = ""
    noise: float | None = None
    """The standard deviation of its usual sensor. None: no sensor shows it."""
    fitted: bool = False
    """For a parameter: calibration adjusts it unless told otherwise."""


class Model:
    """dx/dt = f(x, u, d, p) and y = g(x, u, d, p), with time in seconds. Without states, steady.

    A subclass lists its quantities and writes the two methods with `h2twin.models.maths` and no
    `if` on a value, so that they take floats, arrays and CasADi symbols alike. Names are unique
    across all five lists: a state that a sensor shows has `noise`, and is not an output too.
    """

    states: tuple[Quantity, ...] = ()
    inputs: tuple[Quantity, ...] = ()
    """What a controller may move."""
    disturbances: tuple[Quantity, ...] = ()
    """What it may not."""
    outputs: tuple[Quantity, ...] = ()
    parameters: tuple[Quantity, ...] = ()

    step_s: float = 1.0
    """The longest step that a fixed-step integrator takes accurately."""
    stiff: bool = False
    """Some state settles much faster than `step_s`."""

    def derivatives(self, v: Values) -> Mapping[str, Value]:
        """Each state's rate of change, per second."""
        return {}

    def observe(self, v: Values) -> Mapping[str, Value]:
        """Each output."""
        return {}

    def values(self, **given: Value) -> Values:
        """The model's own values, with these in their place."""
        own = {each.name: float(each.value) for kind in GIVEN for each in getattr(self, kind)}
        for name in given.keys() - own.keys():
            self.quantity(name, *GIVEN)
        return Values(**own | given)

    def quantity(self, name: str, *kinds: str) -> Quantity:
        """The quantity of this name, among these lists or all five."""
        kinds = kinds or (*GIVEN, "outputs")
        known: dict[str, Quantity] = {q.name: q for kind in kinds for q in getattr(self, kind)}
        if name in known:
            return known[name]
        close = [each for each in known if each.startswith(f"{name}_")]
        close = close or get_close_matches(name, known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"They are: {', '.join(known) or 'none'}."
        among = kinds[0] if len(kinds) == 1 else "quantities"
        raise InputError(f"{name} is not one of the model's {among}. {hint}")

    def with_values(self, values: Mapping[str, float], *kinds: str) -> Self:
        """A copy with other parameters, initial states or nominal inputs, each within its bounds.

        `kinds` restricts the names to some lists, such as "parameters".
        """
        for name, value in values.items():
            known = self.quantity(name, *(kinds or GIVEN))
            if not (math.isfinite(value) and known.low <= value <= known.high):
                span = f"{known.low:g} to {known.high:g} {known.unit}".rstrip()
                raise InputError(f"{name} is {value:g}, outside its range of {span}.")
        changed = copy.copy(self)
        for kind in GIVEN:
            own = getattr(self, kind)
            setattr(
                changed,
                kind,
                tuple(replace(q, value=float(values.get(q.name, q.value))) for q in own),
            )
        return changed
