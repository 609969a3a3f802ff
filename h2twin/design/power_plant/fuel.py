"""Natural gas, and the way of hydrogen from an electrolyzer into a store."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from h2twin.design.vessel.bank import Bar
from h2twin.models import compressor, hydrogen_gas
from h2twin.models.constants import ZERO_CELSIUS_K
from h2twin.models.fuel_blend import GAS_CO2_T_PER_MWH
from h2twin.models.maths import Value
from h2twin.schema.table import Amount, Table


class Gas(Table):
    """Natural gas, by its lower heating value."""

    price_per_mwh: Amount
    """Delivered."""
    co2_t_per_mwh: Amount = GAS_CO2_T_PER_MWH
    """When it is burned."""
    co2_tax_per_t: Amount = 0.0
    """On what is released."""

    @property
    def taxed_per_mwh(self) -> float:
        return self.price_per_mwh + self.co2_t_per_mwh * self.co2_tax_per_t

    def generator_keys(self) -> dict[str, Any]:
        return {
            "gas_price_per_mwh": self.price_per_mwh,
            "gas_co2_t_per_mwh": self.co2_t_per_mwh,
            "co2_price_per_t": self.co2_tax_per_t,
        }


class Compression(Table):
    """Stages of equal pressure ratio, each with a cooler."""

    inlet_bar: Bar = 30.0
    """The electrolyzer's pressure, absolute."""
    stages: Annotated[int, Field(strict=True, ge=1, le=compressor.MOST_STAGES)] = 2
    """Their number."""
    efficiency: Annotated[float, Field(strict=True, ge=0.3, le=1)] = 0.85
    """Isentropic, with the drive."""

    def kwh_per_kg(self, store_bar: Value, temperature_c: float) -> Value:
        kelvin = temperature_c + ZERO_CELSIUS_K
        done = compressor.compression(
            self.inlet_bar, store_bar, kelvin, kelvin, self.efficiency, self.stages
        )
        return done.work_j_per_kg / compressor.J_PER_KWH

    def filling_kwh_per_kg(
        self, fill: Value, empty_bar: float, full_bar: float, temperature_c: float
    ) -> Value:
        """Into a store that holds this share of its usable mass."""
        kelvin = temperature_c + ZERO_CELSIUS_K
        empty, full = (hydrogen_gas.density_kg_per_m3(bar, kelvin) for bar in (empty_bar, full_bar))
        bar = hydrogen_gas.pressure_bar(empty + fill * (full - empty), kelvin)
        return self.kwh_per_kg(bar, temperature_c)

    def mean_kwh_per_kg(self, empty_bar: float, full_bar: float, temperature_c: float) -> float:
        """Over one whole filling."""
        fills = (np.arange(50) + 0.5) / 50
        return float(self.filling_kwh_per_kg(fills, empty_bar, full_bar, temperature_c).mean())
