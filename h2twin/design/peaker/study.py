"""The peaker's study file. The defaults are those of Ijiyinka's thesis, where it has any."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from h2twin.assets.gas_turbine import HoursOfDay
from h2twin.design.depot.study import Bought, BoughtByPower
from h2twin.design.power_plant.fuel import Compression, Gas
from h2twin.design.study import PricedStudy
from h2twin.design.vessel.bank import Bar, Construction
from h2twin.models import aeroderivative, alkaline_cubic
from h2twin.schema.economics import Rate
from h2twin.schema.table import Amount, Number, Positive, Share
from h2twin.series.series import Floats

Load = Annotated[float, Field(strict=True, ge=0.05, le=1)]
Points = Annotated[int, Field(strict=True, ge=2, le=20)]


def _loads(lowest: float, points: int) -> Floats:
    return np.unique(np.linspace(lowest, 1.0, points))


class Turbine(BoughtByPower):
    cost_per_mw: Amount = 1e6
    """The investment."""
    upkeep_share: Rate = 0.0153
    """Fixed costs a year, as a share of the investment."""
    least_mw: Annotated[float, Field(strict=True, ge=0.1, le=1e4)] = 10.0
    """The smallest size."""
    most_mw: Annotated[float, Field(strict=True, ge=0.1, le=1e4)] = 50.0
    """The largest size."""
    wear_per_mwh: Amount = 0.695
    """Money for each MWh generated."""
    efficiency: Annotated[tuple[Number, ...], Field(min_length=1, max_length=6)] = (
        aeroderivative.COEFFICIENTS
    )
    """A polynomial in the load share, from the constant upwards."""
    min_load: Load = 0.4
    """As a share of the size."""
    curve_points: Points = 4
    """Evenly spaced loads, between which the fuel is taken as linear."""
    min_hydrogen_share: Share = 0.0
    """Of the fuel, by volume. For a fixed share, give the same for both."""
    max_hydrogen_share: Share = 0.15
    """Up to 1."""
    max_h_per_day: HoursOfDay | None = None
    """The longest that it may run in a local day."""

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.min_hydrogen_share > self.max_hydrogen_share:
            raise ValueError("min_hydrogen_share is above max_hydrogen_share")
        efficiency = aeroderivative.efficiency(self.loads, self.efficiency)
        if not 0.01 < efficiency.min() <= efficiency.max() < 1:
            raise ValueError("efficiency must give fractions between 0 and 1 at every load")
        if np.any(np.diff(self.loads / efficiency) <= 0):
            raise ValueError("with this efficiency, more power would take less fuel")
        return self

    @property
    def loads(self) -> Floats:
        return _loads(self.min_load, self.curve_points)


class Alkaline(BoughtByPower):
    """Its size is its power at capacity, without the compressor."""

    cost_per_mw: Amount = 988e3
    """The investment."""
    upkeep_share: Rate = 40 / 988
    """Fixed costs a year, as a share of the investment."""
    most_mw: Amount = 200.0
    """The largest size."""
    wear_per_kg: Amount = 0.08
    """Money for each kg made."""
    kwh_per_kg: tuple[Number, Number, Number, Number] = alkaline_cubic.COEFFICIENTS_KWH_PER_KG
    """A cubic in the share of the greatest production, from the constant upwards."""
    min_load: Load = 0.25
    """As a share of the greatest production."""
    curve_points: Points = 6
    """Evenly spaced loads, between which the power is taken as linear."""

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        consumption = alkaline_cubic.consumption_kwh_per_kg(self.loads, self.kwh_per_kg)
        if consumption.min() < 33.3 or np.any(np.diff(consumption * self.loads) <= 0):
            raise ValueError(
                "kwh_per_kg must stay above hydrogen's heating value, 33.3, and power must rise "
                "with production"
            )
        return self

    @property
    def loads(self) -> Floats:
        return _loads(self.min_load, self.curve_points)

    @property
    def kg_per_h_per_mw(self) -> float:
        return 1000 / sum(self.kwh_per_kg)


class Compressor(Compression):
    cost_per_mw: Amount = 1.5e6
    """The investment, by its power into a full store at the electrolyzer's capacity."""
    upkeep_share: Rate = 0.04
    """Fixed costs a year, as a share of the investment."""


class Store(Bought):
    """Its size is the mass that can be withdrawn."""

    least_kg: Amount = 0.0
    """The smallest size."""
    most_kg: Positive = 1e6
    """The largest size."""
    cushion_bar: Bar = 30.0
    """The pressure when it counts as empty, absolute."""
    pressures_bar: Annotated[tuple[Bar, ...], Field(min_length=1, max_length=20)] = (
        *(60.0, 90.0, 120.0, 150.0, 200.0, 250.0, 300.0, 350.0),
    )
    """The full pressures to choose from."""
    upkeep_share: Rate = 0.01
    """Fixed costs a year, as a share of the investment."""

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        if min(self.pressures_bar) <= self.cushion_bar:
            raise ValueError("each of pressures_bar must be above cushion_bar")
        return self


class PeakerStudy(PricedStudy):
    currency: str = "USD"
    """The ISO code of all money. The defaults are in USD."""
    gas: Gas
    turbine: Turbine = Turbine()
    electrolyzer: Alkaline = Alkaline()
    compressor: Compressor = Compressor()
    store: Store = Store()
    vessel: Construction = Construction()
