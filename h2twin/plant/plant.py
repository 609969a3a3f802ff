"""The whole plant."""

import re
import unicodedata
from difflib import get_close_matches
from typing import Self
from zoneinfo import available_timezones

from pydantic import field_validator, model_validator

from h2twin.errors import InputError
from h2twin.plant.chp import Chp
from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.generator import Generator
from h2twin.plant.hydrogen import Contract, Sale, Storage
from h2twin.plant.power import Battery, Grid, Renewable
from h2twin.plant.reserve import Reserve
from h2twin.schema.learning import Learning
from h2twin.schema.rig import Rig
from h2twin.schema.site import Site
from h2twin.schema.stack import Stack
from h2twin.schema.state import PlantState
from h2twin.schema.table import Table

FORMAT = 1
LONGEST_NAME = 100
ASSET_KINDS = (
    "electrolyzer",
    "storage",
    "contract",
    "sale",
    "renewable",
    "battery",
    "generator",
    "rig",
)


class Plant(Table):
    format: int = FORMAT
    """The version of this file format."""
    name: str
    """Shown in reports, and part of every MQTT topic."""
    timezone: str
    """An IANA name. Days, dates and tariff hours are meant in it."""
    currency: str = "EUR"
    """The ISO code of all money in this file and in the prices."""
    electrolyzer: dict[str, Electrolyzer] = {}
    storage: dict[str, Storage] = {}
    contract: dict[str, Contract] = {}
    sale: dict[str, Sale] = {}
    grid: Grid = Grid()
    renewable: dict[str, Renewable] = {}
    battery: dict[str, Battery] = {}
    generator: dict[str, Generator] = {}
    reserve: dict[str, Reserve] = {}
    chp: Chp | None = None
    rig: dict[str, Rig] = {}
    site: Site = Site()
    learning: Learning = Learning()

    @field_validator("format")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"this h2twin reads format {FORMAT}, not {version}")
        return version

    @field_validator("name")
    @classmethod
    def _is_printable(cls, name: str) -> str:
        has_control = any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in name)
        if not name.strip() or has_control or len(name) > LONGEST_NAME:
            raise ValueError(f"a name has 1 to {LONGEST_NAME} printable characters, not {name!r}")
        return name

    @field_validator("timezone")
    @classmethod
    def _exists(cls, timezone: str) -> str:
        zones = {zone.lower(): zone for zone in available_timezones()}
        wanted = timezone.strip().lower().replace(" ", "_")
        if wanted in zones:
            return zones[wanted]
        close = [zone for zone in sorted(zones) if zone.endswith(f"/{wanted}")]
        close = close or get_close_matches(wanted, zones, 1, 0.75)
        hint = f"did you mean {zones[close[0]]!r}?" if close else "write it like 'Europe/Berlin'"
        raise ValueError(f"{timezone!r} is not a time zone; {hint}")

    @field_validator("currency")
    @classmethod
    def _is_a_code(cls, currency: str) -> str:
        if not re.fullmatch("[A-Za-z]{3}", currency):
            raise ValueError(f"write a three-letter code like 'EUR', not {currency!r}")
        return currency.upper()

    @model_validator(mode="after")
    def _names_assets_once(self) -> Self:
        if not (self.has_site or self.rig):
            raise ValueError("there is no equipment; add a table such as [electrolyzer.el1]")
        if (self.contract or self.sale) and not self.has_site:
            raise ValueError("a contract or a sale needs an electrolyzer or a storage")
        seen = {"grid": "the grid connection"}
        if "site" in self.rig:
            raise ValueError("rig.site: that name stands for the scheduled assets together")
        tables = {kind: getattr(self, kind) for kind in (*ASSET_KINDS, "reserve")}
        if self.chp:
            seen["chp"] = "the table [chp]"
            kinds = ("gas_turbine", "boiler", "steam_turbine")
            tables |= {f"chp.{kind}": getattr(self.chp, kind) for kind in kinds}
            if self.chp.emergency and self.grid.market == "islanded":
                raise ValueError("chp.emergency needs the grid, but grid.market is islanded")
        for kind, names in tables.items():
            for name in names:
                if self._is_printable(name) in seen:
                    raise ValueError(f"{kind}.{name} has the same name as {seen[name]}")
                seen[name] = f"{kind}.{name}"
        return self

    @model_validator(mode="after")
    def _has_one_law_on_site(self) -> Self:
        if len(names := list(self._cooled)) > 1:
            raise ValueError(
                f"only one electrolyzer can have stack.mpc, but {names[0]} and {names[1]} do; "
                "without it, a stack holds its temperature by its own controls"
            )
        return self

    @property
    def _cooled(self) -> dict[str, Stack]:
        return {n: u.stack for n, u in self.electrolyzer.items() if u.stack and u.stack.mpc}

    @property
    def controlled(self) -> dict[str, Rig]:
        """All that takes a control law: rigs, and a stack under the name of its electrolyzer."""
        rigs = {name: rig for name, rig in self.rig.items() if rig.awaits_law}
        return rigs | {name: stack.as_rig() for name, stack in self._cooled.items()}

    @property
    def simulated(self) -> list[str]:
        """The assets whose true state a simulation keeps in `PlantState.rigs`."""
        units = self.electrolyzer.items()
        return [*self.rig, *(name for name, unit in units if unit.stack and unit.stack.simulation)]

    @model_validator(mode="after")
    def _can_hold_its_reserve(self) -> Self:
        for name in self.reserve:
            if not (self.electrolyzer and self.storage):
                raise ValueError(f"reserve.{name} needs an electrolyzer, and a storage for a call")
            if self.grid.market == "islanded":
                raise ValueError(f"reserve.{name} needs the grid, but grid.market is islanded")
            for each, unit in self.electrolyzer.items():
                if len({power for _, power in unit.curve}) < len(unit.curve):
                    raise ValueError(
                        f"reserve.{name} needs power to rise all along electrolyzer.{each}.curve"
                    )
        return self

    @property
    def has_site(self) -> bool:
        """Whether there is anything to schedule."""
        tables = (self.electrolyzer, self.battery, self.renewable, self.storage, self.generator)
        return any(tables) or self.chp is not None

    @property
    def due_kg_per_h(self) -> float:
        """What all contracts take on average."""
        return sum((c.kg_per_h or 0) + (c.kg_per_day or 0) / 24 for c in self.contract.values())

    @property
    def estimated(self) -> list[str]:
        """The assets that hold something which no sensor shows."""
        stacks = {name: unit.stack for name, unit in self.electrolyzer.items()}
        ageing = [name for name, stack in stacks.items() if stack and not stack.is_steady]
        twins = [name for name, rig in self.rig.items() if rig.has_twin]
        return [*twins, *self.storage, *ageing]

    def complete_state(self, state: PlantState | None = None) -> PlantState:
        """`state`, checked against this plant, with the plant file's values where it is silent."""
        state = state or PlantState()
        daily = {name for name, contract in self.contract.items() if contract.kg_per_h is None}
        producers = self.chp.units if self.chp else {}
        store = self.chp.chilled_water if self.chp else None
        chilled_mwh = state.chilled_water_mwh
        if chilled_mwh is None:
            chilled_mwh = store.initial_mwh if store else None
        elif store is None or chilled_mwh > store.capacity_mwh * (1 + 1e-9):
            raise InputError("The state holds more chilled water than the plant can store.")
        for kind, given, known in (
            ("turbine or boiler", state.producers, producers),
            ("electrolyzer", state.units, self.electrolyzer),
            ("storage", state.level_kg, self.storage),
            ("battery", state.level_mwh, self.battery),
            ("generator", state.generators, self.generator),
            ("rig", state.rigs, [*self.rig, *self.electrolyzer]),
            ("daily contract", state.delivered_today_kg, daily),
        ):
            if unknown := sorted(set(given) - set(known)):
                raise InputError(f"The state names {kind} {unknown[0]!r}, which the plant lacks.")
        try:
            for name, unit_state in state.units.items():
                self.electrolyzer[name].check_state(unit_state)
            for name, generator_state in state.generators.items():
                self.generator[name].check_state(generator_state)
        except ValueError as error:
            raise InputError(f"The state of {name!r}: {error}.") from None
        capacities = {name: tank.capacity_kg for name, tank in self.storage.items()}
        capacities |= {name: battery.capacity_mwh for name, battery in self.battery.items()}
        for name, level in (state.level_kg | state.level_mwh).items():
            if level > capacities[name] * (1 + 1e-9):
                raise InputError(
                    f"The state of {name!r}: {level:g} is above its capacity, {capacities[name]:g}."
                )
        return PlantState(
            units={name: unit.initial for name, unit in self.electrolyzer.items()} | state.units,
            generators={n: each.initial for n, each in self.generator.items()} | state.generators,
            producers={n: each.initial for n, each in producers.items()} | state.producers,
            chilled_water_mwh=chilled_mwh,
            level_kg={n: tank.initial_kg for n, tank in self.storage.items()} | state.level_kg,
            level_mwh={n: cell.initial_mwh for n, cell in self.battery.items()} | state.level_mwh,
            delivered_today_kg=state.delivered_today_kg,
            rigs=state.rigs,
        )
