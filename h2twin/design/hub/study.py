"""The tables of a hub's study file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from h2twin.design.hub.block import BlockType, Megawatts, Share
from h2twin.design.hub.recipe import Recipe
from h2twin.design.study import FilePath, PricedStudy
from h2twin.schema.table import Amount, Efficiency, Flag, Number, Positive, Table


class Site(Table):
    capacity_mw: Megawatts
    """Of all the stacks together. The blocks add up to exactly this."""
    cost: Amount = 0.0
    """The investment in all that is no part of a block."""
    upkeep_share: Share = 0.1
    """Operation, maintenance and new stacks, each year, as a share of the blocks' cost."""
    converter_efficiency: Efficiency = 0.95
    """The share of the electricity bought that reaches the blocks."""


class Tier(Table):
    """A source of electricity. Only what is taken is paid for."""

    price_per_mwh: Number = 0.0
    """With `market`, what comes on top of the market's price."""
    market: Flag = False
    """Follow the study's prices."""
    limit_mw: Amount | None = None
    """The most power; with a profile, that at a capacity factor of 1. Left out: no limit."""
    profile: FilePath | None = None
    """A file of capacity factors or output, relative to the study file."""
    synthetic_wind: Flag = False
    """Without a `profile`, follow a synthetic year of wind."""
    column: str | None = None
    """The profile's column, if it has several."""
    timezone: str | None = None
    """The clock of the profile's times, if it states none."""
    rated: Positive | None = None
    """The profile's value at full output, if it is not 1 and the file does not say."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.limit_mw is None and (self.profile is not None or self.synthetic_wind):
            raise ValueError("limit_mw is required: it is the power at a capacity factor of 1")
        if not self.market and "price_per_mwh" not in self.model_fields_set:
            raise ValueError("give price_per_mwh, or market = true")
        return self


class Horizon(Table):
    days: Annotated[int, Field(strict=True, ge=1, le=3660)] | None = None
    """Only the series' first days, for a quick trial. Left out: all of them."""
    compression: Annotated[float, Field(strict=True, ge=1, le=60)] = 1.0
    """Play the series this many times faster, to see what the ramps cost."""
    gap: Annotated[float, Field(strict=True, ge=1e-5, le=0.2)] = 0.005
    """Stop once the levelized cost is proven to lie within this share of the least."""


class HubStudy(PricedStudy):
    site: Site
    supply: Annotated[dict[str, Tier], Field(min_length=1)]
    horizon: Horizon = Horizon()
    blocks: Recipe | None = None
    """How to design the blocks. Left out, and without a catalogue: by the defaults."""
    catalogue: dict[str, BlockType] = {}
    """Blocks that can be bought as they are."""
    catalogue_file: FilePath | None = None
    """More of them: a table with a column `name`, and the keys of a block as its others."""

    @property
    def recipe(self) -> Recipe | None:
        has_catalogue = self.catalogue or self.catalogue_file is not None
        return self.blocks or (None if has_catalogue else Recipe())
