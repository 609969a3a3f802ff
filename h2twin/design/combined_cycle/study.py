"""The combined cycle's study file. The defaults are those of Ijiyinka's thesis and of NETL's cases
B31A and B31B.95, where they have any."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from h2twin.assets.gas_turbine import FuelCurve, rising
from h2twin.design.depot.study import Bought
from h2twin.design.power_plant.fuel import Compression, Gas
from h2twin.design.study import FilePath, PricedStudy
from h2twin.design.vessel.bank import Bar
from h2twin.models import co2_train
from h2twin.schema.economics import Rate
from h2twin.schema.table import Amount, Efficiency, Flag, Number, Positive, Share, Table

Exponent = Annotated[float, Field(strict=True, ge=0.1, le=1)]
"""Of a cost that grows no faster than the size."""


class Cycle(Table):
    """The power plant before capture. Its size is given, not chosen."""

    curve: Annotated[FuelCurve, Field(min_length=1, max_length=10)] = (
        (290.0, 560.0),
        (727.0, 1223.8),
    )
    """Points `[power MW, fuel MW]` from minimum load to capacity, as in a plant file."""
    state_space: FilePath | None = None
    """A JSON file of a linear model, which takes the place of `curve`."""
    reference_cost: Amount = 571_107_416.0
    """The investment at `reference_mw`. For a plant that stands already, 0."""
    reference_mw: Positive = 727.0
    """The size of that quotation."""
    cost_exponent: Exponent = 0.68
    """By which the cost scales with size."""
    upkeep_share: Rate = 0.0341
    """Fixed costs a year, as a share of the investment."""
    wear_per_mwh: Amount = 1.72
    """Money for each MWh generated."""
    start_cost: Amount = 50_000.0
    """Money for each start, with its fuel."""
    min_up_h: Annotated[float, Field(strict=True, ge=0, le=24)] = 4.0
    """The shortest run."""
    min_down_h: Annotated[float, Field(strict=True, ge=0, le=24)] = 4.0
    """The shortest pause."""
    max_ramp_mw_per_h: Positive = 450.0
    """How fast its power may rise or fall."""
    max_hydrogen_share: Share = 0.68
    """Of the fuel, by volume; 0.68 is 20 % by mass."""
    buys_power: Flag = False
    """Whether the site may draw from the grid. If not, only the plant feeds the electrolyzer."""

    _rises = field_validator("curve")(rising)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.state_space and self.curve != type(self).model_fields["curve"].default:
            raise ValueError("give curve or state_space, not both")
        return self


class Dehydration(Table):
    """The inputs of the surrogate, for one train at its greatest flow."""

    glycol_mol_per_s: Positive = 50.0
    """Triethylene glycol."""
    glycol_c: Number = 40.0
    """Its temperature."""
    co2_kmol_per_s: Positive = 1.4
    """Into the absorber."""
    water_mol_per_s: Positive = 2.8
    """With the CO2."""
    feed_c: Number = 40.0
    """The CO2's temperature."""

    @model_validator(mode="after")
    def _is_in_range(self) -> Self:
        dried = self.outputs
        if not (0 <= dried.co2_lost_share < 0.1 and dried.reboiler_mj_per_mol_water > 0):
            raise ValueError(
                f"these inputs are outside the surrogate's range: it gives a CO2 loss of "
                f"{dried.co2_lost_share:.1%} and {dried.reboiler_mj_per_mol_water:.2f} MJ/mol"
            )
        return self

    @property
    def outputs(self) -> co2_train.Drying:
        return co2_train.drying(**self.model_dump())


class CapturePlant(Bought):
    """Its size is the CO2 that it stores."""

    least_t_per_h: Amount = 0.0
    """The smallest size."""
    most_t_per_h: Amount = 1000.0
    """The largest size. It is never larger than the flue gas can fill."""
    reference_cost: Amount = 538_809_000.0
    """The investment at `reference_t_per_h`, with compression and drying."""
    reference_t_per_h: Positive = 236.2
    """The size of that quotation."""
    cost_exponent: Exponent = 0.6
    """By which the cost scales with size."""
    upkeep_share: Rate = 0.0309
    """Fixed costs a year, as a share of the investment."""
    cost_per_t: Amount = 10.0
    """Solvent, transport and storage."""
    max_share: Efficiency = 0.95
    """The most that the absorber takes of the CO2 in the flue gas."""
    reboiler_gj_per_t: Amount = 2.7
    """Steam for the stripper."""
    power_per_heat: Share = 0.282
    """The power that the steam turbine loses for each unit of heat taken from it."""
    pumps_mwh_per_t: Amount = 0.061
    """Pumps, fans and the solvent's coolers."""
    power_per_cooling: Share = 0.01
    """For each unit of heat in the compressor's coolers."""
    upper_stages_mj_per_kmol: Amount = 1.3
    """The power of compressor stages 5 to 8, whose surrogates are not published."""
    lowest_flow_share: Efficiency = 0.75
    """Below it, the compressor's duties for each kmol stay as they are there."""
    dehydration: Dehydration = Dehydration()


class Pem(Bought):
    """Its size is its power at capacity, without the compressor."""

    least_mw: Amount = 3.0
    """The smallest size; 0 allows none."""
    most_mw: Amount = 200.0
    """The largest size."""
    cost_per_mw: Amount = 704_000.0
    """The investment that grows with size."""
    base_cost: Amount = 2_730_000.0
    """The investment that any size needs."""
    upkeep_share: Rate = 0.01
    """Fixed costs a year, as a share of the investment."""
    kwh_per_kg: Annotated[float, Field(strict=True, ge=33.3, le=200)] = 43.0
    """At every load."""


class Store(Bought):
    """Its size is its volume. Its cost includes the compressor."""

    least_m3: Amount = 0.0
    """The smallest size."""
    most_m3: Amount = 20_000.0
    """The largest size."""
    reference_cost: Amount = 355_000.0
    """The investment at `reference_m3`, beyond `base_cost`."""
    reference_m3: Positive = 143.0
    """The size of that quotation."""
    cost_exponent: Exponent = 0.7
    """By which the cost scales with size."""
    base_cost: Amount = 1_000_000.0
    """The investment that any size needs."""
    upkeep_share: Rate = 0.01
    """Fixed costs a year, as a share of the investment."""
    cushion_bar: Bar = 30.0
    """The pressure when it counts as empty, absolute."""
    pressure_bar: Bar = 90.0
    """When it is full."""
    temperature_c: Annotated[float, Field(strict=True, ge=-40, le=100)] = 30.0
    """Of the stored gas."""

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        if self.pressure_bar <= self.cushion_bar:
            raise ValueError("pressure_bar must be above cushion_bar")
        return self


class CombinedCycleStudy(PricedStudy):
    currency: str = "USD"
    """The ISO code of all money. The defaults are in USD."""
    gas: Gas
    cycle: Cycle = Cycle()
    capture: CapturePlant = CapturePlant()
    electrolyzer: Pem = Pem()
    compressor: Compression = Compression()
    store: Store = Store()
