"""The tables of a network's study file."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from h2twin.design.study import FilePath, Study
from h2twin.schema.table import Amount, Efficiency, Flag, Number, Positive, Table

HYDROGEN = "hydrogen"
Share = Annotated[float, Field(strict=True, ge=0, le=1)]


class RegionFiles(Table):
    """Tables with a row for each region, whose name is in the first column."""

    demand: FilePath
    """Tonnes of hydrogen a day, with a column for each period."""
    distances: FilePath
    """One way by road, from the row's region to the column's. An empty cell: no road."""
    distance_unit: Literal["km", "mile"] = "km"
    supply: FilePath | None = None
    """The most that a region yields a day, with a column for each limited feedstock (t) or
    source of electricity (MWh). An empty cell, or no column: no limit."""


class Vehicle(Table):
    """A truck with its trailer. It runs full one way and empty back."""

    payload_t: Positive
    cost: Amount
    """To buy one."""
    speed_km_per_h: Positive
    loading_h: Amount
    """To load and unload, once a trip."""
    hours_per_day: Annotated[float, Field(strict=True, gt=0, le=24)] = 24.0
    wage_per_h: Amount
    fuel_l_per_km: Amount
    fuel_price_per_l: Amount
    fuel_ghg_kg_per_l: Amount
    """CO2 equivalent, from well to wheel."""


class Hydrogen(Table):
    price_per_t: Amount
    """Delivered. All demand is met, so this moves the NPV but not the design."""
    vehicle: Vehicle


class Oxygen(Table):
    sold: Flag = False
    """Otherwise it is vented."""
    price_per_t: Amount = 0.0
    """At the plant's gate, less the cost of conditioning other than electricity."""
    electricity_mwh_per_t: Amount = 0.0
    """To dry and compress what is sold."""
    market_t_per_day: Amount | None = None
    """The most that each region buys. Left out: no limit."""

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.sold and not self.price_per_t:
            raise ValueError("price_per_t is required where oxygen is sold")
        return self


class Feedstock(Table):
    price_per_t: Amount
    import_price_per_t: Amount | None = None
    """For any amount from outside the regions, delivered. Left out: no imports."""
    upstream_ghg_t_per_t: Amount = 0.0
    """CO2 equivalent of extracting and preparing it."""
    co2_t_per_t: Amount = 0.0
    """What its carbon becomes in a plant."""
    biogenic: Flag = False
    """That CO2 was taken from the air, and is credited."""
    vehicle: Vehicle | None = None
    """Left out: it comes by pipe, and only within its own region."""


class Electricity(Table):
    price_per_mwh: Number
    ghg_t_per_mwh: Amount


class Technology(Table):
    reference_t_per_day: Positive
    """The capacity of the plant whose costs follow."""
    reference_cost: Amount
    reference_upkeep_per_day: Amount
    """Fixed operation and maintenance."""
    scale_exponent: Annotated[float, Field(strict=True, ge=0.1, le=1)] = 0.6
    """Investment grows with an expansion's size, and upkeep with capacity, to this power."""
    largest_t_per_day: Positive | None = None
    """The most capacity in one region. Left out: no limit."""
    existing_t_per_day: dict[str, Positive] = {}
    """Capacity that stands at the start, by region."""
    closure_cost_per_t_per_day: Amount = 0.0
    availability: Efficiency = 0.9
    """Output is at most this share of capacity."""
    variable_cost_per_t: Amount = 0.0
    """For each tonne of hydrogen, besides feedstock and electricity."""
    feedstock_t_per_t: dict[str, Amount] = {}
    electricity_mwh_per_t: Amount = 0.0
    oxygen_t_per_t: Amount = 0.0
    capture_share: Share = 0.0
    """Of the feedstock's CO2, which is stored for good."""
    construction_ghg_kg_per_cost: Amount = 0.0
    """CO2 equivalent for each unit of money invested."""

    @model_validator(mode="after")
    def _has_sizes_in_order(self) -> Self:
        if max(self.existing_t_per_day.values(), default=0) > (self.largest_t_per_day or math.inf):
            raise ValueError("existing_t_per_day cannot be more than largest_t_per_day")
        return self


class Front(Table):
    points: Annotated[int, Field(strict=True, ge=1, le=100)] = 20
    """1: only the best NPV. 2: the least emissions too."""
    shown: Annotated[int, Field(strict=True, ge=1)] = 1
    """The point that the report opens on, counted from the best NPV."""
    gap: Annotated[float, Field(strict=True, ge=1e-6, le=0.2)] = 0.02
    """Stop once a point's present cost is proven to lie within this share of the least."""
    most_nodes: Annotated[int, Field(strict=True, ge=1, le=1_000_000)] = 100
    """Or once a point's search has visited this many, whatever its gap."""

    @model_validator(mode="after")
    def _shows_one_of_its_points(self) -> Self:
        if self.shown > self.points:
            raise ValueError("shown cannot be more than points")
        return self


class NetworkStudy(Study):
    """`economics.lifetime_years` is the horizon, which the demand's periods share equally."""

    regions: RegionFiles
    hydrogen: Hydrogen
    oxygen: Oxygen = Oxygen()
    feedstock: dict[str, Feedstock] = {}
    electricity: Annotated[dict[str, Electricity], Field(min_length=1)]
    technology: Annotated[dict[str, Technology], Field(min_length=1, max_length=20)]
    front: Front = Front()

    @model_validator(mode="after")
    def _has_names_that_fit(self) -> Self:
        names = [HYDROGEN, *map(plain_name, [*self.feedstock, *self.electricity])]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"the name {twice[0]!r} is taken; give each feedstock and source of electricity "
                "a name of its own"
            )
        for name, technology in self.technology.items():
            if unknown := [
                key for key in technology.feedstock_t_per_t if key not in self.feedstock
            ]:
                raise ValueError(
                    f"technology.{name} uses {unknown[0]!r}, but there is no table "
                    f"[feedstock.{unknown[0]}]"
                )
        return self


def plain_name(name: str) -> str:
    """The same for `Natural gas` and `natural_gas`."""
    return " ".join(name.casefold().replace("_", " ").split())
