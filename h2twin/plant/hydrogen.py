"""Where the gas goes: tanks, contracts and sales. All share one header with the electrolyzers."""

from typing import Literal, Self

from pydantic import model_validator

from h2twin.schema.table import Amount, Number, Table


class Storage(Table):
    capacity_kg: Amount
    """The highest level."""
    initial_kg: Amount
    """The level before the first step."""
    min_kg: Amount = 0.0
    """The lowest level: cushion gas or a reserve."""
    final_kg: Amount | None = None
    """The least level after the last step. Left out: `initial_kg`."""
    max_fill_kg_per_h: Amount | None = None
    """How fast the level may rise."""
    max_draw_kg_per_h: Amount | None = None
    """How fast the level may fall."""

    @model_validator(mode="after")
    def _holds_its_levels(self) -> Self:
        for key in ("initial_kg", "min_kg", "final_kg"):
            if (level := getattr(self, key) or 0.0) > self.capacity_kg:
                raise ValueError(f"{key} ({level:g}) is above capacity_kg ({self.capacity_kg:g})")
        if self.initial_kg < self.min_kg:
            raise ValueError(f"initial_kg ({self.initial_kg:g}) is below min_kg ({self.min_kg:g})")
        return self

    @property
    def target_kg(self) -> float:
        return max(self.min_kg, self.initial_kg if self.final_kg is None else self.final_kg)


class Contract(Table):
    """Hydrogen that must be delivered: give either `kg_per_h` or `kg_per_day`."""

    kg_per_h: Amount | None = None
    """Taken in every step."""
    kg_per_day: Amount | None = None
    """Taken at any time of each local day; pro rata for part of a day."""
    max_kg_per_h: Amount | None = None
    """The fastest delivery of `kg_per_day`."""
    price_per_kg: Amount = 0.0
    """Income for each kg delivered."""

    @model_validator(mode="after")
    def _has_one_amount(self) -> Self:
        if (self.kg_per_h is None) == (self.kg_per_day is None):
            raise ValueError("give either kg_per_h or kg_per_day")
        if self.kg_per_h is not None and self.max_kg_per_h is not None:
            raise ValueError("max_kg_per_h goes with kg_per_day, not with kg_per_h")
        return self


class Sale(Table):
    """Gas that may be sold when it pays. Oxygen is not stored: what is not sold is vented."""

    product: Literal["hydrogen", "oxygen"] = "hydrogen"
    """What is sold."""
    price_per_kg: Number
    """Income for each kg sold."""
    max_kg_per_h: Amount | None = None
    """The most that the buyer takes."""
