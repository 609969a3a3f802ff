"""The units of a combined heat and power plant."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from h2twin.models.model import Values
from h2twin.models.steam_turbine import power_mw
from h2twin.schema.state import ProducerState
from h2twin.schema.table import Amount, Positive, Table
from h2twin.schema.twin import Twin

START_KINDS = ("hot", "warm", "cold")
COUNTS = (*(f"{kind}_starts" for kind in START_KINDS), "stops")
Hours = Annotated[float, Field(strict=True, ge=0, le=168)]
Angle = Annotated[float, Field(strict=True, ge=30, le=90)]


class Physics(Twin):
    @cached_property
    def values(self) -> Values:
        return self.configured().values()


class Cycle(Physics):
    model: Literal["gas-turbine-cycle"] = "gas-turbine-cycle"


class InletCooler(Physics):
    model: Literal["inlet-cooler"] = "inlet-cooler"
    max_water_kg_per_s: Annotated[float, Field(strict=True, gt=0, le=2000)]
    """The most chilled water."""
    min_air_c: Amount = 7.0
    """It cools no further, lest ice form. In colder weather it is shut."""


class HeatRecovery(Physics):
    model: Literal["heat-recovery-boiler"] = "heat-recovery-boiler"
    max_steam_kg_per_s: Positive
    """The most steam."""
    max_duct_fuel_kg_per_s: Annotated[float, Field(strict=True, ge=0, le=20)] = 0.0
    """The most fuel for the duct burner."""
    min_gas_c: Positive = 408.0
    """The gas behind the duct burner must be this hot, to superheat the steam."""


class BoilerPhysics(Physics):
    model: Literal["boiler"] = "boiler"


class SteamTurbinePhysics(Physics):
    model: Literal["steam-turbine"] = "steam-turbine"

    @model_validator(mode="after")
    def _expands(self) -> Self:
        if not 0 < power_mw(self.values, 1.0, 1.0) < power_mw(self.values, 1.0, 0.0):
            raise ValueError(
                "extraction_kj_per_kg must lie between the throttle's and the exhaust's"
            )
        return self


class StartUp(Table):
    cost: Amount = 0.0
    """Money for each start, with all fuel and steam until the soak ends."""
    sync_h: Hours = 0.0
    """Synchronisation, without output."""
    soak_h: Hours = 0.0
    """The soak that follows it."""
    min_up_h: Hours = 0.0
    """The shortest time from this start until the unit is off again."""


class Producer(Table):
    hot_start: StartUp = StartUp()
    warm_start: StartUp = StartUp()
    cold_start: StartUp = StartUp()
    warm_after_h: Hours = 3.0
    """A start is warm after this many hours off, or more."""
    cold_after_h: Hours = 8.0
    """And cold after this many."""
    desync_h: Hours = 0.0
    """Desynchronisation, in which the power falls from the minimum to zero."""
    stop_cost: Amount = 0.0
    """Money for each stop, with all fuel and steam of the desynchronisation."""
    min_down_h: Hours = 0.0
    """The shortest time off."""
    commit: Literal["free", "always", "never"] = "free"
    """`always`: it starts as soon as it may, and stays on. `never`: it stops, and stays off."""
    initial: ProducerState = ProducerState()

    @model_validator(mode="after")
    def _cools_in_order(self) -> Self:
        if self.cold_after_h < self.warm_after_h:
            raise ValueError("cold_after_h is below warm_after_h")
        return self

    @property
    def starts(self) -> dict[str, StartUp]:
        return {"hot": self.hot_start, "warm": self.warm_start, "cold": self.cold_start}


class Turbine(Producer):
    min_mw: Amount
    """The least power in dispatch."""
    soak_mw: Amount = 0.0
    """Its power during the soak."""


class GasTurbine(Turbine):
    """With its inlet cooler and its heat-recovery boiler, it starts and stops as one unit."""

    max_exhaust_c: Positive
    """The limit of the exhaust's temperature."""
    max_firing_c: Positive
    """The limit at the turbine's inlet."""
    max_mw: Positive | None = None
    """The generator's limit. Left out: only the temperatures limit the power."""
    guide_vane_deg: tuple[Angle, Angle] = (52.2, 88.0)
    """The range of the inlet guide vanes."""
    cycle: Cycle = Cycle()
    inlet_cooler: InletCooler | None = None
    """Left out: it takes ambient air."""
    heat_recovery: HeatRecovery | None = None
    """Left out: it makes no steam."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.guide_vane_deg[0] > self.guide_vane_deg[1]:
            raise ValueError("guide_vane_deg is [lowest, highest]")
        if self.max_mw is not None and self.max_mw < self.min_mw:
            raise ValueError("max_mw is below min_mw")
        return self


class SteamTurbine(Turbine):
    max_mw: Positive
    """The most power."""
    twin: SteamTurbinePhysics = SteamTurbinePhysics()

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max_mw < self.min_mw:
            raise ValueError("max_mw is below min_mw")
        return self


class Boiler(Producer):
    min_steam_kg_per_s: Amount
    """The least steam in dispatch. In the other phases it gives none."""
    max_steam_kg_per_s: Positive
    """The most steam."""
    twin: BoilerPhysics = BoilerPhysics()

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max_steam_kg_per_s < self.min_steam_kg_per_s:
            raise ValueError("max_steam_kg_per_s is below min_steam_kg_per_s")
        return self
