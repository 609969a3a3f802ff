"""An electrolyzer as the plant file describes it."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from h2twin.schema.mistakes import validated
from h2twin.schema.stack import Stack
from h2twin.schema.state import UnitState
from h2twin.schema.table import Amount, Positive, Table
from h2twin.schema.true_stack import AGE

SMALLEST_LOAD = 1e-3
"""The minimum load, as a share of capacity, of a unit whose curve begins at zero."""

Points = tuple[tuple[Amount, Amount], ...]


class Start(Table):
    cost: Amount = 0.0
    """Money for each start."""
    delay_s: Amount = 0.0
    """Time from the start until hydrogen flows."""


class ColdStart(Start):
    after_h: Positive
    """A start is cold after this many hours off, or more."""
    energy_factors: Annotated[tuple[Positive, ...], Field(max_length=48)] = ()
    """Power is multiplied by these in the first, second, … hour from a cold start."""


class Electrolyzer(Table):
    stack: Stack | None = None
    """A physical model in place of `curve`, which is then derived from it."""
    curve: Annotated[Points, Field(max_length=100)]
    """Points `[production kg/h, power MW]` from minimum load to capacity, joined by lines.
    Left out when there is a `stack`."""
    wear_per_kg: Amount = 0.0
    """Money for each kg made."""
    wear_per_ramp_kg_per_h: Amount = 0.0
    """Money for each kg/h by which the rate changes, starts and stops included."""
    hot_start: Start = Start()
    """Any start that is not cold."""
    cold_start: ColdStart | None = None
    """Left out: every start is hot."""
    standby_mw: Amount | None = None
    """The power that keeps a stopped unit warm. Left out: it has no standby."""
    min_up_h: Amount = 0.0
    """The shortest run."""
    min_down_h: Amount = 0.0
    """The shortest pause; standby counts as a pause."""
    max_ramp_up_kg_per_h_per_h: Positive | None = None
    """How fast the rate may rise. A start can always reach minimum load."""
    max_ramp_down_kg_per_h_per_h: Positive | None = None
    """How fast the rate may fall. A stop from minimum load is always possible."""
    initial: UnitState = UnitState()
    """Its state before the first step."""

    @model_validator(mode="before")
    @classmethod
    def _has_one_source(cls, content: Any) -> Any:
        if not isinstance(content, dict) or content.get("stack") is None:
            return content
        if "curve" in content:
            raise ValueError("give curve or stack, not both: the curve is derived from the stack")
        return content | {"curve": ()}

    @model_serializer(mode="wrap")
    def _dumps_that_source(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        content: dict[str, Any] = handler(self)
        content.pop("curve" if self.stack else "stack", None)
        return content

    @field_validator("curve")
    @classmethod
    def _rises(cls, curve: Points, info: ValidationInfo) -> Points:
        if "stack" not in info.data:
            return curve  # The stack is wrong, and has said so.
        if stack := info.data["stack"]:
            curve = stack.curve().points
        if not curve or curve[-1][0] <= 0:
            raise ValueError("needs a point with production above zero, like [90.0, 5.1]")
        for (rate, power), (next_rate, next_power) in pairwise(curve):
            if next_rate <= rate:
                raise ValueError(
                    f"production must rise from point to point, but {next_rate:g} kg/h "
                    f"follows {rate:g}"
                )
            if next_power < power:
                raise ValueError(
                    f"power falls from {power:g} to {next_power:g} MW while production rises"
                )
        return curve

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.standby_mw is not None and self.cold_start is None:
            raise ValueError("standby_mw serves to avoid a cold start, so it needs cold_start")
        self.check_state(self.initial, "initial.")
        return self

    def with_twin(self, values: Mapping[str, float]) -> "Electrolyzer":
        """With other parameters or another `degradation_v` of its stack, and the curve of those."""
        content = self.model_dump()
        for name, value in values.items():
            content["stack"]["initial" if name == AGE else "parameters"][name] = value
        return validated(Electrolyzer, content, "The refitted stack")

    def check_state(self, state: UnitState, prefix: str = "") -> None:
        rate = state.production_kg_per_h
        low, high = self.min_load_kg_per_h, self.capacity_kg_per_h
        if state.running and not low * (1 - 1e-6) <= rate <= high * (1 + 1e-6):
            raise ValueError(
                f"{prefix}production_kg_per_h is {rate:g}, but the curve runs from {low:g} "
                f"to {high:g} kg/h"
            )
        if state.standby_h and self.standby_mw is None:
            raise ValueError(f"{prefix}standby_h needs the unit's standby_mw")

    @property
    def capacity_kg_per_h(self) -> float:
        return self.curve[-1][0]

    @property
    def min_load_kg_per_h(self) -> float:
        """Never zero, so that the rate alone tells whether the unit runs."""
        return self.curve[0][0] or min(SMALLEST_LOAD * self.capacity_kg_per_h, self.curve[1][0] / 2)
