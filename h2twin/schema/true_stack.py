"""How a simulated stack differs from its twin, and how it changes in the course of a run."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.models.model import Model
from h2twin.schema.table import Amount, Table, Wide

AGE = "degradation_v"

Ramp = Annotated[tuple[tuple[Amount, Wide], ...], Field(min_length=1, max_length=10_000)]


class TrueStack(Table):
    """The simulated stack of `run` and `up`. The twin and the scheduler know none of this."""

    parameters: dict[str, Wide] = {}
    """Where the stack differs from the twin."""
    ramps_h: dict[str, Ramp] = {}
    """For a parameter or `degradation_v`: points `[hours from the start, value]`, joined by lines.
    The first and the last value hold beyond them. The model's own wear comes on top."""

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        for name, points in self.ramps_h.items():
            if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
                raise ValueError(f"the times of {name} must rise from point to point")
            if name in self.parameters:
                raise ValueError(f"give {name} in parameters or in ramps_h, not in both")
        return self

    def check_against(self, twin: Model) -> None:
        """Raises InputError for a name that the model lacks, or a value beyond its bounds."""
        twin.with_values(self.parameters, "parameters")
        for name, points in self.ramps_h.items():
            for _, value in points:
                twin.with_values({name: value}, "states" if name == AGE else "parameters")

    def ramped(self, elapsed_h: float) -> dict[str, float]:
        return {
            name: float(np.interp(elapsed_h, [h for h, _ in points], [v for _, v in points]))
            for name, points in self.ramps_h.items()
        }
