"""A type of block, as the hub sees it: a price, two straight lines and its limits."""

from typing import Annotated, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

from h2twin.milp.model import Linear
from h2twin.schema.table import Amount, Number, Positive, Table
from h2twin.series.series import Floats

Technology = Literal["alkaline", "pem"]
Load = Annotated[float, Field(strict=True, ge=0.01, le=1)]
Megawatts = Annotated[float, Field(strict=True, ge=0.001, le=1e6)]
Count = Annotated[int, Field(strict=True, ge=0, le=1_000_000)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
P = TypeVar("P", float, Floats, Linear)

REVERSIBLE_KG_PER_S_PER_MW = 0.0085
"""What a cell without any loss would make."""


class Limits(NamedTuple):
    """For one step, as shares of a block's capacity."""

    least: float
    rise: float
    fall: float

    @property
    def first(self) -> float:
        """The highest load in a block's first step. However short the step, it may start."""
        return max(self.least, self.rise)

    @property
    def last(self) -> float:
        """The highest load from which it may stop."""
        return max(self.least, self.fall)


class BlockType(Table):
    technology: Technology
    """What its capacity counts as."""
    capacity_mw: Megawatts
    """Direct current into its stacks at full load."""
    cost: Amount
    """Of one block, installed."""
    hydrogen_kg_per_s_per_mw: Positive
    """The slope of hydrogen against the stacks' power."""
    hydrogen_offset_kg_per_s_per_mw: Number = 0.0
    """That line's intercept, for each MW of capacity that runs."""
    auxiliary_mw_per_mw: Share = 0.0
    """The slope of the pumps' and compressors' power against the stacks'."""
    auxiliary_offset_mw_per_mw: Annotated[float, Field(strict=True, ge=-1, le=1)] = 0.0
    """That line's intercept, for each MW of capacity that runs."""
    min_load: Load = 0.15
    """The least share of its capacity while it runs."""
    ramp_up_per_h: Positive | None = None
    """The share of its capacity by which power may rise in an hour. Left out: no limit."""
    ramp_down_per_h: Positive | None = None
    """The same for a fall."""
    most: Count | None = None
    """How many can be had. Left out: any number."""

    @model_validator(mode="after")
    def _obeys_physics(self) -> Self:
        full = self.hydrogen_kg_per_s_per_mw + self.hydrogen_offset_kg_per_s_per_mw
        if full > REVERSIBLE_KG_PER_S_PER_MW:
            raise ValueError(
                f"{full:g} kg/s of hydrogen for each MW is more than a perfect cell makes; "
                "a real one makes about 0.0055"
            )
        if self.hydrogen_kg_per_h(1.0, self.min_load) <= 0:
            raise ValueError("hydrogen_offset_kg_per_s_per_mw leaves no hydrogen at min_load")
        if self.draw_mw(1.0, self.min_load) <= 0:
            raise ValueError("auxiliary_offset_mw_per_mw leaves no power drawn at min_load")
        return self

    def hydrogen_kg_per_h(self, running_mw: P, power_mw: P) -> P:
        return 3600 * (
            self.hydrogen_offset_kg_per_s_per_mw * running_mw
            + self.hydrogen_kg_per_s_per_mw * power_mw
        )

    def draw_mw(self, running_mw: P, power_mw: P) -> P:
        """Stacks and auxiliaries, behind the converter."""
        return (
            self.auxiliary_offset_mw_per_mw * running_mw + (1 + self.auxiliary_mw_per_mw) * power_mw
        )

    def limits(self, step_h: float) -> Limits:
        rise, fall = (
            1.0 if per_h is None else min(1.0, per_h * step_h)
            for per_h in (self.ramp_up_per_h, self.ramp_down_per_h)
        )
        return Limits(self.min_load, rise, fall)

    @property
    def family(self) -> tuple[object, ...]:
        """Equal for types that run alike, megawatt for megawatt."""
        return tuple(self.model_dump(exclude={"capacity_mw", "cost", "most"}).values())
