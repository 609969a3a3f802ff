"""A combined heat and power plant: its units, the site's loads, and emergency response service."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from h2twin.plant.chp_units import Boiler, GasTurbine, Physics, Producer, SteamTurbine
from h2twin.schema.table import Amount, Flag, Number, Positive, Table

LOADS = ("power_mw", "steam_kg_per_s", "cooling_mw", "ambient_c")


class Source(Table):
    """One `value`, or a column of a `file` × `scale` + `offset`."""

    value: Number | None = None
    """The same at all times."""
    file: str | None = None
    """A table; the path is relative to the plant file."""
    column: str | None = None
    """Its column, if it has several."""
    scale: Number = 1.0
    """Turns the file's unit into that of the key."""
    offset: Number = 0.0
    """Added after that."""
    timezone: str | None = None
    """The clock of the file's times, if it states none. Left out: the plant's."""
    start: datetime | None = None
    """For a file without times: when its first row begins."""
    step_minutes: Annotated[float, Field(strict=True, ge=1, le=1440)] = 60.0
    """For a file without times: the length of a row."""
    typical_year: Flag = False
    """Use the file for any year, by month, day and hour."""

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if (self.value is None) == (self.file is None):
            raise ValueError("give either value or file")
        return self


class Synthetic(Table):
    """Made-up loads and weather for any date, for whatever has no source of its own."""

    power_mw: Amount
    """The mean of the year."""
    steam_kg_per_s: Amount
    """Likewise."""
    cooling_mw: Amount = 0.0
    """Likewise."""
    ambient_c: Annotated[float, Field(strict=True, ge=-15, le=30)] = 20.0
    """Likewise. July is the warmest month."""
    seed: Annotated[int, Field(strict=True, ge=0)] = 0
    """Another seed gives other weather."""


class Loads(Table):
    power_mw: Source | None = None
    """The site's own power, without the chillers. Left out: synthetic, or none."""
    steam_kg_per_s: Source | None = None
    """Steam at the pressure of the extraction. Likewise."""
    cooling_mw: Source | None = None
    """Chilled water, as heat. Likewise."""
    ambient_c: Source | None = None
    """The air's temperature. Left out: synthetic, or 15 °C."""
    synthetic: Synthetic | None = None

    @property
    def files(self) -> dict[str, str]:
        sources = {name: getattr(self, name) for name in LOADS}
        return {name: source.file for name, source in sources.items() if source and source.file}

    @property
    def is_synthetic(self) -> bool:
        return self.synthetic is not None and any(
            getattr(self, name) is None and (name == "ambient_c" or getattr(self.synthetic, name))
            for name in LOADS
        )


class ChilledWater(Table):
    """A store of chilled water. Every plan leaves it as full as `initial_mwh`."""

    capacity_mwh: Amount
    """As heat."""
    power_mw: Amount
    """The fastest that it fills or empties."""
    initial_mwh: Amount = 0.0
    """The level before the first step."""
    loss_per_h: Annotated[float, Field(strict=True, ge=0, le=0.5)] = 0.0
    """The share of the level that is lost in an hour."""

    @model_validator(mode="after")
    def _holds_its_level(self) -> Self:
        if self.initial_mwh > self.capacity_mwh:
            raise ValueError("initial_mwh is above capacity_mwh")
        return self


class Emergency(Table):
    """Capacity sold as emergency response service. The default payments are ERCOT's of 2012."""

    capacity_mw: Amount
    """What is sold."""
    payment_per_mw_h: tuple[Amount, Amount, Amount, Amount] = (8.70, 9.67, 9.97, 8.83)
    """For business days 8–13 h, 13–16 h and 16–20 h, and for all other hours."""
    first_day: date | None = None
    """Of the contract. Left out: before any plan."""
    last_day: date | None = None
    """Inclusive. Left out: after any plan."""
    holidays: tuple[date, ...] | None = None
    """Left out: New Year, Memorial, Independence and Labor Day, Thanksgiving and Christmas."""
    events: tuple[tuple[datetime, Positive], ...] = ()
    """The calls of this contract, as `[start, hours]`."""

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        if self.first_day and self.last_day and self.last_day < self.first_day:
            raise ValueError("last_day is before first_day")
        return self


class Rolling(Table):
    """Plan one local day at a time, each from the state that the day before left."""

    look_ahead_h: Annotated[float, Field(strict=True, ge=0, le=168)] = 6.0
    """How much of the following days each day's plan sees."""


class Chp(Table):
    """See [Combined heat and power](chp.md)."""

    fuel_price_per_mwh: Positive
    """By the heating value below."""
    fuel_kj_per_kg: Positive = 54_167.0
    """The heating value by which all fuel is billed, and heat rates are given: 1,020 Btu/SCF."""
    chiller_cop: Positive = 6.0
    """The heat that the chillers remove, over their power."""
    letdown_kg_per_s: Amount | None = None
    """The most steam that may bypass the steam turbines."""
    loads: Loads
    gas_turbine: dict[str, GasTurbine] = {}
    boiler: dict[str, Boiler] = {}
    steam_turbine: dict[str, SteamTurbine] = {}
    chilled_water: ChilledWater | None = None
    emergency: Emergency | None = None
    rolling: Rolling | None = None

    @model_validator(mode="after")
    def _makes_something(self) -> Self:
        if not (self.gas_turbine or self.boiler):
            raise ValueError("add a [chp.gas_turbine.NAME] or a [chp.boiler.NAME]")
        return self

    @property
    def units(self) -> dict[str, Producer]:
        return {**self.gas_turbine, **self.boiler, **self.steam_turbine}

    @property
    def fuel_mw_per_kg_per_s(self) -> float:
        return self.fuel_kj_per_kg / 1000

    @property
    def files(self) -> list[Path]:
        """All that it reads: no output may replace them."""
        twins: list[Physics | None] = [unit.twin for unit in self.boiler.values()]
        twins += [unit.twin for unit in self.steam_turbine.values()]
        for unit in self.gas_turbine.values():
            twins += [unit.cycle, unit.inlet_cooler, unit.heat_recovery]
        fitted = [file for twin in twins if twin for file in twin.files]
        return [*map(Path, self.loads.files.values()), *fitted]

    def in_folder(self, folder: Path) -> Self:
        """With the loads' files taken relative to this folder."""
        moved = {
            name: getattr(self.loads, name).model_copy(update={"file": str(folder / file)})
            for name, file in self.loads.files.items()
        }
        return self.model_copy(update={"loads": self.loads.model_copy(update=moved)})
