"""Where the power comes from: the grid, own wind or PV, and batteries."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from h2twin.schema.table import Amount, Efficiency, Flag, Positive, Table


class Grid(Table):
    market: Literal["buy-and-sell", "sell-only", "islanded"] = "buy-and-sell"
    """`sell-only` draws no power, and `islanded` neither draws nor feeds in."""
    limit_mw: Amount | None = None
    """The most power that the site may draw."""
    export_limit_mw: Amount | None = None
    """The most that it may feed in. Left out: `limit_mw`."""
    tariff_per_mwh: Annotated[tuple[Amount, ...], Field(min_length=1)] = (0.0,)
    """Money for each MWh drawn: one number, or a list of 24 for the local hours."""
    export_fee_per_mwh: Amount = 0.0
    """Money for each MWh fed in."""

    @field_validator("tariff_per_mwh", mode="before")
    @classmethod
    def _one_or_one_per_hour(cls, tariff: object) -> object:
        if not isinstance(tariff, list | tuple):
            return (tariff,)
        if len(tariff) not in (1, 24):
            raise ValueError(f"give one number or 24, not {len(tariff)}")
        return tariff

    @property
    def most_import_mw(self) -> float:
        if self.market != "buy-and-sell":
            return 0.0
        return math.inf if self.limit_mw is None else self.limit_mw

    @property
    def most_export_mw(self) -> float:
        if self.market == "islanded":
            return 0.0
        limit_mw = self.limit_mw if self.export_limit_mw is None else self.export_limit_mw
        return math.inf if limit_mw is None else limit_mw


class Renewable(Table):
    """Own wind or PV. Its power is free, and can be curtailed."""

    capacity_mw: Amount
    """Power at a capacity factor of 1."""
    profile: str
    """A file of capacity factors or output; the path is relative to the plant file."""
    column: str | None = None
    """The profile's column, if it has several."""
    timezone: str | None = None
    """The clock of the profile's times, if it states none."""
    rated: Positive | None = None
    """The profile's value at full output, if it is not 1 and the file does not say."""
    typical_year: Flag = False
    """Use the profile for any year, by month, day and hour."""


class Battery(Table):
    capacity_mwh: Amount
    """The highest level."""
    power_mw: Amount
    """The most that it charges or discharges, at its terminals."""
    initial_mwh: Amount = 0.0
    """The level before the first step."""
    min_mwh: Amount = 0.0
    """The lowest level."""
    final_mwh: Amount | None = None
    """The least level after the last step. Left out: `initial_mwh`."""
    charge_efficiency: Efficiency = 0.95
    """The share of the power drawn that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the energy taken out that reaches the terminals."""
    wear_per_mwh: Amount = 0.0
    """Money for each MWh discharged."""

    @model_validator(mode="after")
    def _holds_its_levels(self) -> Self:
        for key in ("initial_mwh", "min_mwh", "final_mwh"):
            if (level := getattr(self, key) or 0.0) > self.capacity_mwh:
                raise ValueError(f"{key} ({level:g}) is above capacity_mwh ({self.capacity_mwh:g})")
        if self.initial_mwh < self.min_mwh:
            raise ValueError(
                f"initial_mwh ({self.initial_mwh:g}) is below min_mwh ({self.min_mwh:g})"
            )
        return self

    @property
    def target_mwh(self) -> float:
        return max(self.min_mwh, self.initial_mwh if self.final_mwh is None else self.final_mwh)
