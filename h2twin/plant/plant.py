"""The whole plant: its assets, and the buses that join them."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, ClassVar, Self
from zoneinfo import available_timezones

from pydantic import field_validator, model_validator

from h2twin.assets.asset import Asset
from h2twin.assets.battery import Battery
from h2twin.assets.buses import CARRIER_UNITS, OXYGEN, POWER, STANDING, Bus, BusInUse, Port
from h2twin.assets.chp.site import CHP, Chp
from h2twin.assets.contract import Contract
from h2twin.assets.converter import Converter
from h2twin.assets.electrolyzer import Electrolyzer
from h2twin.assets.gas_turbine import CurveTurbine
from h2twin.assets.grid import GRID, Grid
from h2twin.assets.ppa import Ppa
from h2twin.assets.renewable import Renewable
from h2twin.assets.reserve import Reserve
from h2twin.assets.storage import Storage
from h2twin.assets.trade import Purchase, Sale
from h2twin.errors import InputError
from h2twin.schema.economics import Economics
from h2twin.schema.learning import Learning
from h2twin.schema.rig import Rig
from h2twin.schema.site import Site
from h2twin.schema.stack import Stack
from h2twin.schema.state import PlantState
from h2twin.schema.table import FilePath, Table, added

FORMAT = 1
LONGEST_NAME = 100
KINDS = (
    *("electrolyzer", "generator", CHP, "converter", "storage", "contract", "sale", "purchase"),
    *("battery", "reserve", "ppa", GRID, "renewable"),
)
"""The fields of `Plant` that hold assets, in the order of a plan's columns."""


class Plant(Table):
    OWN_KINDS: ClassVar[tuple[str, ...]] = ()
    """The fields that hold the assets of plugins."""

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
    generator: dict[str, CurveTurbine] = {}
    reserve: dict[str, Reserve] = {}
    chp: Chp | None = None
    rig: dict[str, Rig] = {}
    site: Site = Site()
    learning: Learning = Learning()
    bus: dict[str, Bus] = added({})
    converter: dict[str, Converter] = added({})
    purchase: dict[str, Purchase] = added({})
    ppa: dict[str, Ppa] = added({})
    economics: Economics = added(Economics())
    plugins: tuple[FilePath, ...] = added(())
    """Python files that define [further kinds of asset](own-assets.md), relative to this file."""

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
        if "site" in self.rig:
            raise ValueError("rig.site: that name stands for the scheduled assets together")
        seen = {GRID: "the grid connection"} | ({CHP: "the table [chp]"} if self.chp else {})
        paths = [(name, asset.path(name)) for name, asset in self._stated()]
        for name, path in (*paths, *((name, f"rig.{name}") for name in self.rig)):
            if path != name and self._is_printable(name) in seen:
                raise ValueError(f"{path} has the same name as {seen[name]}")
            seen.setdefault(name, path)
        return self

    @model_validator(mode="after")
    def _joins_its_buses(self) -> Self:
        for name, bus in self.bus.items():
            usual = STANDING.get(self._is_printable(name), bus)
            if bus.carrier != usual.carrier or (name in (POWER, OXYGEN) and bus != usual):
                spill = " and spill = true" * usual.spill + " and no spill" * (name == POWER)
                raise ValueError(f"bus.{name} always exists, with the carrier {name}{spill}")
        ports = [port for bus in self.buses.values() for n, port in bus.ports.items() if n != GRID]
        if ports and not any(port.gives or port.bus == POWER for port in ports):
            raise ValueError("a contract or a sale needs an electrolyzer or a storage")
        for name, asset in self._stated():
            asset.check_in(self, name)
        if len(names := list(self._cooled)) > 1:
            raise ValueError(
                f"only one electrolyzer can have stack.mpc, but {names[0]} and {names[1]} do; "
                "without it, a stack holds its temperature by its own controls"
            )
        return self

    def _stated(self) -> Iterator[tuple[str, Asset]]:
        for kind in (*KINDS[:-2], *self.OWN_KINDS, *KINDS[-2:]):
            if isinstance(held := getattr(self, kind), dict):
                yield from held.items()
            elif held is not None:
                yield from held.parts().items()
                yield kind, held

    @property
    def assets(self) -> dict[str, Asset]:
        """All that is scheduled, by name. The grid is among them, and rigs are not."""
        assets = dict(self._stated())
        if self.feeds_in_nothing:
            assets[GRID] = self.grid.model_copy(update={"export_limit_mw": 0.0})
        return assets

    @property
    def feeds_in_nothing(self) -> bool:
        """Whether the site gives power, but only from assets that need a stated export limit."""
        if self.grid.export_limit_mw is not None or self.grid.market != "buy-and-sell":
            return False
        return {
            asset.MAY_FEED_IN
            for name, asset in self._stated()
            if name != GRID and any(port.gives and port.bus == POWER for port in asset.ports())
        } == {False}

    def bus_named(self, port: Port) -> Bus:
        return port.declares or self.bus.get(port.bus) or STANDING[port.bus]

    @property
    def buses(self) -> dict[str, BusInUse]:
        """Those that an asset is on."""
        buses: dict[str, BusInUse] = {}
        known = STANDING | self.bus
        for name, asset in self._stated():
            for port in asset.ports():
                if not (port.declares or port.bus in known):
                    close = get_close_matches(port.bus, known, 1)
                    hint = f"did you mean {close[0]}? Else add" if close else "add"
                    raise ValueError(
                        f"{asset.path(name)} is on the bus {port.bus!r}, which does not exist; "
                        f"{hint} [bus.{port.bus}] with its carrier"
                    )
                table = self.bus_named(port)
                units = CARRIER_UNITS.get(table.carrier, port.units)
                new = BusInUse(table.carrier, units, table.spill, {}, port.declares is not None)
                bus = buses.setdefault(port.bus, new)
                if port.units != bus.units:
                    raise ValueError(
                        f"{asset.path(name)} states the bus {port.bus} in "
                        f"{port.units.rate_symbol}, but that is measured in {bus.units.rate_symbol}"
                    )
                bus.ports[name] = port
        return buses

    def with_assets(self, assets: Mapping[str, Asset]) -> Self:
        """With these in place of those of their names, or beside the others. Nothing is checked."""
        plant = self
        for name, asset in assets.items():
            plant = _with_entry(plant, asset.KIND.split("."), name, asset)
        return plant

    def without(self, names: Collection[str]) -> Self:
        plant = self
        for name, asset in self._stated():
            if name in names:
                plant = _with_entry(plant, asset.KIND.split("."), name, None)
        return plant

    @property
    def stacks(self) -> dict[str, Stack]:
        return {name: stack for name, asset in self._stated() if (stack := asset.physical_stack())}

    @property
    def _cooled(self) -> dict[str, Stack]:
        return {name: stack for name, stack in self.stacks.items() if stack.mpc}

    @property
    def controlled(self) -> dict[str, Rig]:
        """All that takes a control law: rigs, and a stack under the name of its electrolyzer."""
        rigs = {name: rig for name, rig in self.rig.items() if rig.awaits_law}
        return rigs | {name: stack.as_rig() for name, stack in self._cooled.items()}

    @property
    def simulated(self) -> list[str]:
        """The assets whose true state a simulation keeps in `PlantState.rigs`."""
        return [*self.rig, *(name for name, stack in self.stacks.items() if stack.simulation)]

    @property
    def has_site(self) -> bool:
        """Whether there is anything to schedule."""
        return any(asset is not self.grid for _, asset in self._stated())

    @property
    def follows_loads(self) -> bool:
        return any(asset.FOLLOWS_LOADS for _, asset in self._stated())

    @property
    def due_kg_per_h(self) -> float:
        """The hydrogen that all contracts take on average, as far as no file states it."""
        return sum(asset.mean_demand_kg_per_h(self, None) for _, asset in self._stated())

    @property
    def estimated(self) -> list[str]:
        """The assets that hold something which no sensor shows."""
        twins = [name for name, rig in self.rig.items() if rig.has_twin]
        tanks = [name for name, asset in self._stated() if asset.inventory()]
        return [*twins, *tanks, *(name for name, each in self.stacks.items() if not each.is_steady)]

    def complete_state(self, state: PlantState | None = None) -> PlantState:
        """`state`, checked against this plant, with the plant file's values where it is silent."""
        state, assets = state or PlantState(), dict(self._stated())
        entries = [entry for entry in state.entries() if entry[0] == "rigs"]
        for key, name, _ in state.entries():
            is_known = name in assets and key in (assets[name].state_key, "rigs")
            if not (is_known or (key == "rigs" and name in self.rig)):
                kinds = {asset.label for asset in assets.values() if asset.state_key == key}
                kind = kinds.pop() if len(kinds) == 1 and key != "assets" else f"under {key}"
                raise InputError(f"The state names {kind} {name!r}, which the plant lacks.")
        if state.chilled_water_mwh is not None and not self.chp:
            raise InputError("The state holds more chilled water than the plant can store.")
        for name, asset in assets.items():
            try:
                own = asset.complete_state(state.of(asset.state_key, name))
            except ValueError as error:
                raise InputError(f"The state of {name!r}: {error}.") from None
            entries.append((asset.state_key, name, own))
        return PlantState.from_entries(entries)


def _with_entry(table: Any, keys: list[str], name: str, asset: Asset | None) -> Any:
    held = getattr(table, keys[0])
    if len(keys) > 1:
        held = _with_entry(held, keys[1:], name, asset)
    elif isinstance(held, dict):
        held = {key: each for key, each in (held | {name: asset}).items() if each is not None}
    else:
        held = asset
    return table.model_copy(update={keys[0]: held})
