"""The depot's study file: a plant file with prices for equipment in place of its sizes."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.assets.contract import Contract
from h2twin.assets.electrolyzer import Electrolyzer
from h2twin.assets.grid import Grid
from h2twin.assets.trade import Sale
from h2twin.design.study import FilePath, PricedStudy
from h2twin.plant import Plant, UnitState
from h2twin.schema.economics import Rate
from h2twin.schema.table import Amount, Efficiency, Flag, Positive, Share, Table
from h2twin.schema.varying import typical
from h2twin.series.series import Floats


class Offer(NamedTuple):
    """One size to be chosen."""

    cost: float
    """For each unit of it."""
    upkeep_share: float
    least: float
    most: float


class Bought(Table):
    upkeep_share: Rate = 0.0
    """Fixed costs a year, replacements included, as a share of the investment."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        for key, least in self:
            if key.startswith("least_") and least > getattr(self, most := f"most_{key[6:]}"):
                raise ValueError(f"{key} ({least:g}) is above {most}")
        return self


class BoughtByPower(Bought):
    cost_per_mw: Amount
    """The investment."""
    least_mw: Amount = 0.0
    """The smallest size. For what is already there, set it to `most_mw`."""
    most_mw: Amount
    """The largest size."""

    @property
    def offer(self) -> Offer:
        return Offer(self.cost_per_mw, self.upkeep_share, self.least_mw, self.most_mw)


class ElectrolyzerOffer(BoughtByPower, Electrolyzer):
    """A unit of any size, as in a plant file. Its rates, powers, ramps and start costs are scaled
    in proportion, and its size is its power at capacity."""

    @model_validator(mode="after")
    def _draws_power(self) -> Self:
        if self.curve[-1][1] <= 0:
            raise ValueError("the curve needs a power above zero at capacity")
        if self.initial != UnitState():
            raise ValueError("a study begins off and cold, so it takes no initial")
        return self


class StorageOffer(Bought):
    cost_per_kg: Amount
    """The investment for each kg of capacity."""
    least_kg: Amount = 0.0
    """The smallest size."""
    most_kg: Amount
    """The largest size."""
    initial_share: Share = 0.5
    """How full it is when the year begins; it ends no lower."""
    min_share: Share = 0.0
    """The lowest level: cushion gas or a reserve."""
    max_fill_kg_per_h: Amount | None = None
    """How fast the level may rise."""
    max_draw_kg_per_h: Amount | None = None
    """How fast the level may fall."""

    @model_validator(mode="after")
    def _begins_within_its_levels(self) -> Self:
        if self.initial_share < self.min_share:
            raise ValueError("initial_share is below min_share")
        return self

    @property
    def offer(self) -> Offer:
        return Offer(self.cost_per_kg, self.upkeep_share, self.least_kg, self.most_kg)


class BatteryOffer(BoughtByPower):
    """Its energy and its power are chosen apart. It begins the year empty."""

    cost_per_mwh: Amount
    """The investment in energy; `cost_per_mw` is that in power."""
    least_mwh: Amount = 0.0
    """The smallest energy."""
    most_mwh: Amount
    """The largest energy."""
    charge_efficiency: Efficiency = 0.95
    """The share of the power drawn that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the energy taken out that reaches the terminals."""
    wear_per_mwh: Amount = 0.0
    """Money for each MWh discharged."""

    @property
    def energy_offer(self) -> Offer:
        return Offer(self.cost_per_mwh, self.upkeep_share, self.least_mwh, self.most_mwh)


class RenewableOffer(BoughtByPower):
    profile: FilePath | None = None
    """A file of capacity factors or output, as in a plant file."""
    synthetic_wind: Flag = False
    """Made-up wind in place of `profile`."""
    column: str | None = None
    """The profile's column, if it has several."""
    timezone: str | None = None
    """The clock of the profile's times, if it states none."""
    rated: Positive | None = None
    """The profile's value at full output, if it is not 1 and the file does not say."""
    typical_year: Flag = False
    """Use the profile for any year, by month, day and hour."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.profile is None) != self.synthetic_wind:
            raise ValueError("give either profile or synthetic_wind = true")
        return self


class GridOffer(BoughtByPower, Grid):
    """The connection's size limits both the power drawn and the power fed in."""

    @model_validator(mode="after")
    def _leaves_the_size_open(self) -> Self:
        if self.limit_mw is not None:
            raise ValueError("limit_mw is what the study chooses; give least_mw and most_mw")
        return self


class DepotStudy(PricedStudy):
    objective: Literal["levelized_cost", "npv"] = "levelized_cost"
    """Which figure is reported as the objective. The best design is the same for both."""
    step_minutes: Literal[5, 10, 15, 20, 30, 60] | None = None
    """Design in steps of this length, at mean prices. Left out: the steps of the prices."""
    electrolyzer: Annotated[dict[str, ElectrolyzerOffer], Field(min_length=1, max_length=4)]
    storage: Annotated[dict[str, StorageOffer], Field(max_length=4)] = {}
    battery: Annotated[dict[str, BatteryOffer], Field(max_length=4)] = {}
    renewable: Annotated[dict[str, RenewableOffer], Field(max_length=8)] = {}
    grid: GridOffer
    contract: dict[str, Contract] = {}
    sale: dict[str, Sale] = {}

    @model_validator(mode="after")
    def _is_a_site(self) -> Self:
        seen = {"grid": "the grid connection"}
        for kind in ("electrolyzer", "storage", "battery", "renewable", "contract", "sale"):
            for name in getattr(self, kind):
                if Plant._is_printable(name) in seen:
                    raise ValueError(f"{kind}.{name} has the same name as {seen[name]}")
                seen[name] = f"{kind}.{name}"
        for kind in ("electrolyzer", "contract", "sale", "grid"):
            held = getattr(self, kind)
            for name, asset in (held if isinstance(held, dict) else {kind: held}).items():
                if keys := [*asset.varying(), *asset.added_keys()]:
                    raise ValueError(
                        f"{asset.path(name)}.{keys[0]}: a depot study has one bus and constant "
                        "values. To size any other site, add invest tables to its plant file"
                    )
        if self.objective == "levelized_cost" and not self.contracted_kg_per_h:
            raise ValueError('a levelized cost needs a contract; add one, or set objective = "npv"')
        return self

    @property
    def contracted_kg_per_h(self) -> float:
        return sum(map(_mean_kg_per_h, self.contract.values()))

    @property
    def offers(self) -> dict[str, Offer]:
        """Under the names of the sizes: `ASSET.mw`, `ASSET.kg` or `ASSET.mwh`."""
        offers = {f"{name}.mw": each.offer for name, each in self.electrolyzer.items()}
        offers |= {f"{name}.kg": each.offer for name, each in self.storage.items()}
        for name, battery in self.battery.items():
            offers |= {f"{name}.mwh": battery.energy_offer, f"{name}.mw": battery.offer}
        offers |= {f"{name}.mw": each.offer for name, each in self.renewable.items()}
        return offers | {"grid.mw": self.grid.offer}

    @property
    def rents(self) -> Floats:
        """What a unit of each size costs a year: the capital charge and upkeep."""
        charge = self.economics.capital_charge
        return np.array([one.cost * (charge + one.upkeep_share) for one in self.offers.values()])

    @property
    def ranges(self) -> Floats:
        """The least sizes, and the largest."""
        return np.transpose([(one.least, one.most) for one in self.offers.values()])

    @property
    def income_per_h(self) -> float:
        return sum(
            _mean_kg_per_h(each) * typical(each.price_per_kg) for each in self.contract.values()
        )


def _mean_kg_per_h(contract: Contract) -> float:
    return typical(contract.kg_per_h) + typical(contract.kg_per_day) / 24
