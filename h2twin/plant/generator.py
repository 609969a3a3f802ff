"""A turbine or a combined cycle that burns natural gas, hydrogen from the tanks, or both."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_validator, model_validator

from h2twin.models.fuel_blend import GAS_CO2_T_PER_MWH, heat_share
from h2twin.schema.state import GeneratorState
from h2twin.schema.table import Amount, Efficiency, Flag, Positive, Table
from h2twin.series.series import Floats

Share = Annotated[float, Field(strict=True, ge=0, le=1)]
HoursOfDay = Annotated[float, Field(strict=True, gt=0, le=25)]
FuelCurve = tuple[tuple[Positive, Positive], ...]


def rising(curve: FuelCurve) -> FuelCurve:
    for (power, fuel), (next_power, next_fuel) in pairwise(curve):
        if next_power <= power or next_fuel <= fuel:
            raise ValueError(
                f"power and fuel must rise from point to point, but [{next_power:g}, "
                f"{next_fuel:g}] follows [{power:g}, {fuel:g}]"
            )
    for power, fuel in curve:
        if fuel <= power:
            raise ValueError(
                f"{fuel:g} MW of fuel cannot give {power:g} MW; a point is [power MW, fuel MW]"
            )
    return curve


class Capture(Table):
    """CO2 capture that can be turned down or bypassed in any step."""

    capacity_t_per_h: Amount
    """The most CO2 that it stores."""
    max_share: Efficiency = 0.95
    """The most that it takes of the CO2 in the flue gas."""
    mwh_per_t: Amount
    """Power used or lost for each tonne: steam, pumps, compression and drying."""
    cost_per_t: Amount = 0.0
    """Money for each tonne: solvent, transport and storage."""


class Generator(Table):
    curve: Annotated[FuelCurve, Field(min_length=1, max_length=100)]
    """Points `[power MW, fuel MW]` from minimum load to capacity, joined by lines. Fuel counts by
    its lower heating value."""
    min_hydrogen_share: Share = 0.0
    """Of the fuel, by volume, whenever it runs."""
    max_hydrogen_share: Share = 1.0
    """Likewise. The rest is natural gas."""
    gas_price_per_mwh: Amount | None = None
    """Of natural gas, by its lower heating value. Required unless it burns only hydrogen."""
    gas_co2_t_per_mwh: Amount = GAS_CO2_T_PER_MWH
    """CO2 from each MWh of natural gas."""
    co2_price_per_t: Amount = 0.0
    """Money for each tonne released."""
    wear_per_mwh: Amount = 0.0
    """Money for each MWh generated."""
    start_cost: Amount = 0.0
    """Money for each start."""
    min_up_h: Amount = 0.0
    """The shortest run."""
    min_down_h: Amount = 0.0
    """The shortest pause."""
    max_ramp_mw_per_h: Positive | None = None
    """How fast its power may rise or fall. It can always start to minimum load and stop from it."""
    max_h_per_day: HoursOfDay | None = None
    """The longest that it may run in a local day."""
    burns_while_making: Flag = False
    """Whether it may burn hydrogen in a step in which an electrolyzer runs."""
    capture: Capture | None = None
    """Left out: all CO2 is released."""
    initial: GeneratorState = GeneratorState()
    """Its state before the first step."""

    _rises = field_validator("curve")(rising)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.min_hydrogen_share > self.max_hydrogen_share:
            raise ValueError("min_hydrogen_share is above max_hydrogen_share")
        if self.gas_price_per_mwh is None and self.min_hydrogen_share < 1:
            raise ValueError("give gas_price_per_mwh, or min_hydrogen_share = 1 for no natural gas")
        self.check_state(self.initial, "initial.")
        return self

    def check_state(self, state: GeneratorState, prefix: str = "") -> None:
        low, high = self.min_load_mw, self.capacity_mw
        if state.running and not low * (1 - 1e-6) <= state.power_mw <= high * (1 + 1e-6):
            raise ValueError(
                f"{prefix}power_mw is {state.power_mw:g}, but the curve runs from {low:g} "
                f"to {high:g} MW"
            )

    @property
    def min_load_mw(self) -> float:
        return self.curve[0][0]

    @property
    def capacity_mw(self) -> float:
        return self.curve[-1][0]

    @property
    def hydrogen_heat_shares(self) -> tuple[float, float]:
        """The least and the most of the fuel's heat that hydrogen brings."""
        return heat_share(self.min_hydrogen_share), heat_share(self.max_hydrogen_share)

    def fuel_mw(self, power_mw: ArrayLike) -> Floats:
        """Fuel on the curve; none without power."""
        power = np.asarray(power_mw, dtype=float)
        return np.where(power > 0, np.interp(power, *np.transpose(self.curve)), 0.0)
