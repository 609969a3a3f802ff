"""A size that `h2twin design` is to choose."""

from typing import Self

from pydantic import model_validator

from h2twin.schema.economics import Economics, Rate, Years
from h2twin.schema.table import Amount, Table

COUNT = "count"
"""In place of a size: the number of whole units, each as the table states it."""


class Investment(Table):
    """Any asset that has [sizes](sizing.md) takes this table. NAME is one of them, or `count`.
    Only `h2twin design` reads it."""

    cost: Amount
    """The investment for each unit of the size."""
    min: Amount = 0.0
    """The smallest size."""
    max: Amount
    """The largest size."""
    life_years: Years | None = None
    """Left out: `economics.lifetime_years`."""
    upkeep_share: Rate = 0.0
    """Fixed costs a year, as a share of the investment."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self

    def within(self, economics: Economics) -> Economics:
        """The plant's economics over this item's own life."""
        life = self.life_years or economics.lifetime_years
        written_off = min(economics.depreciation_years or life, life)
        return economics.model_copy(
            update={"lifetime_years": life, "depreciation_years": written_off}
        )
