"""The `[blocks]` table: what level one designs, and from which prices and properties.

Defaults are from Table 1 and section 2 of Cooper et al., unless they say that they are assumed.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from h2twin.design.hub.block import Count, Load, Megawatts
from h2twin.schema.table import Amount, Efficiency, Positive, Table, Wide

Pressure = Annotated[float, Field(strict=True, ge=1, le=60)]
Delivery = Annotated[float, Field(strict=True, ge=1, le=1000)]
Ratio = Annotated[float, Field(strict=True, ge=1.2, le=20)]
Density = Annotated[float, Field(strict=True, ge=0.05, le=10)]
Hot = Annotated[float, Field(strict=True, ge=40, le=95)]
Stacks = Annotated[int, Field(strict=True, ge=1, le=1000)]

MOST_DESIGNS = 400


class Pem(Table):
    temperature_c: Hot = 80.0
    max_current_a_per_cm2: Density = 2.0
    cost_per_m2: Amount = 36_000.0
    """Of active area, in a stack of the reference area for ambient pressure."""
    reference_area_m2: Positive = 28.0
    min_load: Load = 0.15
    ramp_up_per_h: Positive = 1.0
    ramp_down_per_h: Positive = 1.5
    most: Count | None = None
    """Of each design. Zero leaves the technology out."""
    parameters: dict[str, Wide] = {}
    """Of the stack model, in place of the hub's own values."""


class Alkaline(Pem):
    temperature_c: Hot = 90.0
    max_current_a_per_cm2: Density = 1.0
    cost_per_m2: Amount = 8300.0
    reference_area_m2: Positive = 97.0
    ramp_up_per_h: Positive = 0.5
    ramp_down_per_h: Positive = 0.75


class Recipe(Table):
    pressures_bar: Annotated[tuple[Pressure, ...], Field(min_length=1)] = (1.013, 30.0)
    """Absolute, of both gases in the stack."""
    stack_mw: Annotated[tuple[Megawatts, ...], Field(min_length=1)] = (1.0, 5.0, 10.0)
    stacks: Annotated[tuple[Stacks, ...], Field(min_length=1)] = (1, 5, 10)
    """In one block."""
    alkaline: Alkaline = Alkaline()
    pem: Pem = Pem()

    hydrogen_delivery_bar: Delivery = 30.0
    oxygen_delivery_bar: Delivery = 30.0
    """1 vents it."""
    hydrogen_stage_ratio: Ratio = 3.0
    """The highest pressure ratio of one compressor stage."""
    oxygen_stage_ratio: Ratio = 4.0
    isentropic_efficiency: Efficiency = 0.8
    """Of the pump and the compressors."""
    mechanical_efficiency: Efficiency = 0.9
    cooled_temperature_c: Annotated[float, Field(strict=True, ge=1, le=39)] = 25.0
    """Of the fresh water, and of the gases after each separator and intercooler."""
    temperature_difference_k: Positive = 15.0
    """The logarithmic mean in every exchanger."""
    preheater_w_per_m2_k: Positive = 2000.0
    """Assumed, as are the next two."""
    separator_w_per_m2_k: Positive = 500.0
    intercooler_w_per_m2_k: Positive = 200.0

    area_exponent: Annotated[float, Field(strict=True, gt=0, le=1.5)] = 0.9
    """A stack's cost grows with this power of its area."""
    pressure_cost_factor: Positive = 1.2
    """On a stack that runs above 1.5 bar."""
    installation_factor: Positive = 3.7
    """On the purchased cost of everything but the stacks."""
    cost_index: Positive = 567.5
    """The CEPCI of the study's year."""
    currency_per_usd: Positive = 0.885
    """Assumed: euros in 2017. The equipment's correlations are in USD."""

    full_load_hours: Annotated[float, Field(strict=True, gt=0, le=8760)] = 3983.0
    """This and the three prices serve only to choose the current density."""
    electricity_per_mwh: Amount = 40.0
    heating_per_mwh: Amount = 20.0
    """Assumed, as is the next."""
    cooling_per_mwh: Amount = 1.0

    @model_validator(mode="after")
    def _is_a_short_list(self) -> Self:
        designs = 2 * len(self.pressures_bar) * len(self.stack_mw) * len(self.stacks)
        if designs > MOST_DESIGNS:
            raise ValueError(f"the lists make {designs} designs; shorten them to {MOST_DESIGNS}")
        return self
