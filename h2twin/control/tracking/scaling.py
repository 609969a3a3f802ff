"""A signal in the units of a law. The edge loads this module."""

import math
from typing import Self

from pydantic import model_validator

from h2twin.schema.table import Flag, Table, Wide

_LARGEST = 1e30


class Scale(Table):
    """Maps `low` to −1 and `high` to 1."""

    name: str
    low: Wide
    high: Wide
    logarithmic: Flag = False

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        least = 1 / _LARGEST if self.logarithmic else -_LARGEST
        if not (least <= self.low < self.high <= _LARGEST and self.half > 1 / _LARGEST):
            raise ValueError(f"{self.name} has no usable range")
        return self

    def warped(self, value: float) -> float:
        return math.log(value) if self.logarithmic else value

    @property
    def centre(self) -> float:
        return (self.warped(self.high) + self.warped(self.low)) / 2

    @property
    def half(self) -> float:
        return (self.warped(self.high) - self.warped(self.low)) / 2

    def to_law(self, value: float) -> float:
        return (self.warped(value) - self.centre) / self.half

    def from_law(self, scaled: float) -> float:
        value = self.centre + self.half * scaled
        return math.exp(value) if self.logarithmic else value
