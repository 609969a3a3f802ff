"""Simulated turbines and boilers on one steam header, with the site's loads and chillers."""

from __future__ import annotations

import math
import random
from collections.abc import Mapping
from typing import TYPE_CHECKING

from h2twin.assets.asset import Signals
from h2twin.assets.buses import POWER
from h2twin.assets.chp.producer import (
    COUNTS,
    DESYNC,
    DISPATCH,
    OFF,
    SOAK,
    START_KINDS,
    SYNC,
    TOTALS,
    Producer,
    Turbine,
)
from h2twin.assets.chp.train import Settings, Train, setting_ranges, train
from h2twin.blocks.simulated import Meter, Simulated, Values
from h2twin.blocks.timing import ROUNDING_H
from h2twin.models import steam_turbine
from h2twin.models.boilers import steam_per_fuel
from h2twin.schema.state import PlantState, ProducerState

if TYPE_CHECKING:
    from h2twin.assets.chp.site import Chp


class Sequencer:
    """A unit's own automation. It stops at once when told to, but starts only in its own time."""

    KEPT = ("phase", "since_h", "kind", "counts")

    def __init__(self, unit: Producer, state: ProducerState) -> None:
        self._unit, self.since_h, self.kind = unit, state.since_h, state.start
        self.phase = {"off": OFF, "on": self._furthest(), "stopping": DESYNC}[state.mode]
        self.counts = dict.fromkeys(COUNTS, 0.0)

    def _has_passed(self, hours: float) -> bool:
        return self.since_h is None or self.since_h + ROUNDING_H >= hours

    def _furthest(self) -> int:
        start = self._unit.starts[self.kind]
        if not self._has_passed(start.sync_h):
            return SYNC
        return DISPATCH if self._has_passed(start.sync_h + start.soak_h) else SOAK

    def advance(self, wanted: int, hours: float) -> None:
        unit, is_wanted = self._unit, wanted in (SYNC, SOAK, DISPATCH)
        if self.phase == DESYNC:
            if wanted != DESYNC:
                self.phase, self.since_h = OFF, 0.0
        elif self.phase != OFF and not is_wanted:
            self.phase, self.since_h = wanted, 0.0
            self.counts["stops"] += 1
        if self.phase == OFF and is_wanted and self._has_passed(unit.min_down_h):
            self.kind = "warm" if self._has_passed(unit.warm_after_h) else "hot"
            self.kind = "cold" if self._has_passed(unit.cold_after_h) else self.kind
            self.phase, self.since_h = SYNC, 0.0
            self.counts[f"{self.kind}_starts"] += 1
        if self.phase not in (OFF, DESYNC):
            self.phase = min(wanted, self._furthest())
        if self.since_h is not None:
            self.since_h += hours

    def read(self) -> dict[str, float]:
        since = {} if self.since_h is None else {"since_h": self.since_h}
        return {
            "phase": self.phase,
            "start_kind": START_KINDS.index(self.kind),
            **since,
        } | self.counts


class SimulatedChp(Simulated):
    """The steady models of the plan, each at its commanded settings. The loads and the weather are
    the forecast, which comes with the commands. Steam that no turbine takes is let down."""

    KEPT = ("_sequencers", "_meters", "_shown", "_is_taken_over", "_commands")
    IS_THROTTLED = False

    def __init__(self, chp: Chp, state: PlantState, noise: random.Random) -> None:
        self._chp, self._is_taken_over = chp, False
        self._commands: Mapping[str, Values] = {}
        self._sequencers = {n: Sequencer(u, state.producers[n]) for n, u in chp.units.items()}
        self._shown = {
            name: dict.fromkeys(Train._fields + Settings._fields, 0.0) for name in chp.gas_turbine
        }
        for name in chp.boiler:
            self._shown[name] = {"steam_kg_per_s": 0.0, "fuel_kg_per_s": 0.0}
        for name in chp.steam_turbine:
            keys = ("power_mw", "throttle_kg_per_s", "extraction_kg_per_s")
            self._shown[name] = dict.fromkeys(keys, 0.0)
        self._meters = {
            name: {rate: Meter(noise) for rate in TOTALS if rate in shown}
            for name, shown in self._shown.items()
        }
        self._shown["chp"] = dict.fromkeys(("chiller_mw", "letdown_kg_per_s"), 0.0)
        if chp.chilled_water:
            self._shown["chp"]["chilled_water_mwh"] = state.chilled_water_mwh or 0.0

    def command(self, site: Mapping[str, Values]) -> None:
        self._commands = {name: site[name] for name in self._shown}

    def request(self, commands: Values, seconds: float) -> Values:
        return {POWER: -self._load_mw(self._commands, seconds / 3600)}

    def _load_mw(self, commands: Mapping[str, Values], hours: float) -> float:
        """Returns the MW that it adds to the site's load."""
        chp, site, shown = self._chp, self._shown["chp"], self._shown
        # Until the first plan arrives, the units are not the edge's to stop.
        self._is_taken_over |= "ambient_c" in commands["chp"]
        if not self._is_taken_over:
            return 0.0
        site |= commands["chp"]
        for name, sequencer in self._sequencers.items():
            sequencer.advance(round(commands[name]["phase"]), hours)
            shown[name] = dict.fromkeys(shown[name], 0.0)
        running = [name for name, each in self._sequencers.items() if each.phase == DISPATCH]
        for name in running:
            shown[name] |= self._fire(name, commands[name])
        self._expand({n: commands[n] for n in running if n in chp.steam_turbine})
        for name, unit in chp.units.items():
            if isinstance(unit, Turbine) and name not in running:
                most = {SOAK: unit.soak_mw, DESYNC: unit.min_mw}.get(
                    self._sequencers[name].phase, 0
                )
                shown[name]["power_mw"] = min(commands[name]["power_mw"], most)
            for rate, meter in self._meters[name].items():
                meter.record(shown[name][rate], hours)
        cooling = site["cooling_load_mw"] + self._total("cooling_mw")
        site["chiller_mw"] = (cooling + self._fill(cooling, hours)) / chp.chiller_cop
        return site["load_mw"] + site["chiller_mw"] - self._total("power_mw")

    def _total(self, signal: str) -> float:
        return sum(self._shown[name].get(signal, 0.0) for name in self._sequencers)

    def _fire(self, name: str, command: Mapping[str, float]) -> dict[str, float]:
        if turbine := self._chp.gas_turbine.get(name):
            ranges = setting_ranges(turbine)._asdict().items()
            settings = Settings(*(min(max(command[key], low), high) for key, (low, high) in ranges))
            state = train(turbine, self._shown["chp"]["ambient_c"], settings)
            state = state._replace(steam_kg_per_s=max(state.steam_kg_per_s, 0.0))
            return settings._asdict() | state._asdict()
        if boiler := self._chp.boiler.get(name):
            steam = max(command["steam_kg_per_s"], boiler.min_steam_kg_per_s)
            fuel = steam / steam_per_fuel(boiler.twin.values)
            return {"steam_kg_per_s": steam, "fuel_kg_per_s": fuel}
        return {}

    def _expand(self, commands: Mapping[str, Values]) -> None:
        """When steam is short, every turbine gets the same share of what it asks for."""
        made = self._total("steam_kg_per_s")
        wanted = sum(command["throttle_kg_per_s"] for command in commands.values())
        share = min(1.0, made / wanted) if wanted > 0 else 0.0
        for name, command in commands.items():
            throttle = command["throttle_kg_per_s"] * share
            extraction = min(command["extraction_kg_per_s"], throttle)
            v = self._chp.steam_turbine[name].twin.values
            self._shown[name] = {
                "power_mw": steam_turbine.power_mw(v, throttle, extraction),
                "throttle_kg_per_s": throttle,
                "extraction_kg_per_s": extraction,
            }
        self._shown["chp"]["letdown_kg_per_s"] = max(0.0, made - wanted * share)

    def _fill(self, cooling_mw: float, hours: float) -> float:
        """Returns the MW that go into the chilled-water store."""
        if (store := self._chp.chilled_water) is None:
            return 0.0
        site = self._shown["chp"]
        level = site["chilled_water_mwh"] * math.pow(1 - store.loss_per_h, hours)
        fill = min(
            max(site["fill_mw"], -cooling_mw, -level / hours), (store.capacity_mwh - level) / hours
        )
        site["chilled_water_mwh"] = level + fill * hours
        return fill

    def parts(self) -> dict[str, dict[str, float]]:
        read = {name: dict(values) for name, values in self._shown.items()}
        for name, sequencer in self._sequencers.items():
            read[name] |= sequencer.read()
            for rate, meter in self._meters[name].items():
                read[name] |= {rate: meter.rate, TOTALS[rate]: meter.total * Signals.per_hour(rate)}
        return read
