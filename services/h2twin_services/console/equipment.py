"""Each rig and asset as the page shows it. It knows no kind of equipment, only signals' names."""

import math
import time
from collections.abc import Iterator
from typing import Any

from h2twin.assets.asset import Signals
from h2twin.learning.twins import has_own_law, learnable
from h2twin.plant import Plant
from h2twin.v1.runtime_pb2 import PRESENCE_ONLINE, Mode, Presence, Status
from h2twin_edge.clock import SECOND, unstamp
from h2twin_edge.guards import Limits
from h2twin_edge.rig import FAULT, RESIDUAL, TRUE, Rig
from h2twin_edge.rigs import rigs_of
from h2twin_edge.rigs.site.signals import site_signals
from h2twin_services.console.board import Picture, Reading
from h2twin_services.console.signals import USUAL_WORDS, naming

Json = dict[str, Any]
STALE_PERIODS, STALE_MARGIN_NS = 2, 3 * SECOND
STANDSTILL_S = 10.0
"""A simulated clock ticks several times a second, unless a plan is being made."""
LAW_DIGITS = 12
"""Of a checksum."""
SETPOINT = "setpoint_"
_MERGED = (SETPOINT, "limit_low_", "limit_high_")
"""They are shown in the row of the signal that they are about."""
_DETAILS = (TRUE, "law_", "command_")
_START_NS = 10 * SECOND
"""An edge may start this much later than the console."""
_MOST_MAIN = 8
_FIRST = ("phase", "power_mw", "steam_kg_per_s", "fuel_kg_per_s")
"""A gas turbine has more planned signals than there is room for."""
_FAULTS = {1.0: "drifts", 2.0: "is stuck"}


def ms(time_ns: int) -> int:
    return time_ns // 10**6


def word(names: Any, number: int) -> str:
    """Of an enum. `MODE_OFF` is off."""
    known = number in names.values() and number
    return str(names.Name(number)).rpartition("_")[2].lower() if known else "unknown"


class Equipment:
    def __init__(self, plant: Plant) -> None:
        self.plant, self.rigs = plant, rigs_of(plant)
        self.rig_of = {asset: rig for rig in self.rigs for asset in rig.readings}
        self._kinds = {name: asset.label for name, asset in plant.assets.items()}
        self.is_power_plant = any(asset.IS_POWER_PLANT for asset in plant.assets.values())
        self._signals = site_signals(plant)
        self._ranges = {rig.name: Limits(rig).ranges for rig in self.rigs}
        self._units: dict[str, dict[str, str]] = {asset: {} for asset in self.rig_of}
        learned = learnable(plant)
        self.learns = bool(learned) and plant.learning.approval != "off"
        self.synthesised = {asset for asset in plant.controlled if has_own_law(plant, asset)}
        self._governed = {
            (asset, signal)
            for asset, table in plant.controlled.items()
            if table.mpc and asset not in plant.rig
            for signal in (*table.mpc.input, *table.mpc.output, *learned.get(asset, ()))
        }
        """What the law of a scheduled stack moves and holds, and what is learned of that stack."""
        for name, table in (plant.controlled | plant.rig).items():
            model = table.configured()
            lists = (model.states, model.inputs, model.disturbances, model.outputs)
            units = {q.name: q.unit for each in (*lists, model.parameters) for q in each}
            self._units[name] = units | {TRUE + signal: unit for signal, unit in units.items()}
        self._kinds |= {name: table.model for name, table in plant.rig.items()}

    def named(self, asset: str, signal: str) -> Json:
        label, unit, _ = naming(signal, self._units.get(asset, {}))
        return {"asset": asset, "signal": signal, "label": label, "unit": unit}

    def _own(self, asset: str) -> Signals:
        return self._signals.get(asset) or Signals()

    def is_level(self, asset: str, signal: str) -> bool:
        """A plan gives a level for the end of each step, and all else as a mean over it."""
        return signal in self._own(asset).levels

    def is_comparable(self, asset: str, signal: str) -> bool:
        """Whether its reading means the same as the plan's column. Without a unit it is a count or
        a flag, which a plan gives per step, unless the asset is driven by it, as by a `load`."""
        return bool(naming(signal, self._units.get(asset, {})).unit) or (
            signal in (*self._own(asset).setpoints[:1], *USUAL_WORDS)
        )

    def interlocks(self, asset: str, signal: str) -> list[float]:
        rig = self.rig_of[asset]
        own = (i for i in rig.safety.interlock.values() if rig.place(i.signal) == (asset, signal))
        return [level for each in own for level in (each.below, each.above) if level is not None]

    def shown(self, picture: Picture) -> list[Json]:
        return [self._rig(rig, picture) for rig in self.rigs]

    def _rig(self, rig: Rig, picture: Picture) -> Json:
        status = picture.statuses.get(rig.name, Status())
        assets = [self._asset(asset, rig, status, picture) for asset in rig.readings]
        cause = status.safe_state_cause if status.HasField("safe_state_cause") else None
        return {
            "name": rig.name,
            "presence": word(Presence, status.presence),
            "boot_id": status.boot_id,
            "mode": word(Mode, status.mode),
            "shadow": status.shadow,
            "safe_state_cause": cause,
            "is_scheduled": bool(rig.setpoints),
            "law_asset": rig.law_asset,
            "law": status.law_checksum[:LAW_DIGITS],
            "previous_law": status.previous_law_checksum[:LAW_DIGITS],
            "trips": [
                {"name": t.name, "time": ms(unstamp(t.time)), "cause": t.cause, "active": t.active}
                | {"unit": t.unit}
                for t in status.trips
            ],
            "setpoints": [
                self.named(rig.law_asset, name) | {"name": name, "value": finite(value)}
                for name, value in sorted(status.setpoints.items())
                if self._is_adjustable(rig.law_asset, name)
            ],
            "inputs": list(self._inputs(rig, picture)),
            "assets": assets,
        }

    def _is_adjustable(self, asset: str, signal: str) -> bool:
        """Of a law that comes ready, only its edge knows."""
        mpc = self.plant.controlled[asset].mpc if asset in self.synthesised else None
        output = mpc.output.get(signal) if mpc else None
        return output is None or output.setpoint_range is not None

    def _inputs(self, rig: Rig, picture: Picture) -> Iterator[Json]:
        for (asset, signal), (low, high) in self._ranges[rig.name].items():
            reading = picture.telemetry.get(asset)
            yield self.named(asset, signal) | {
                "name": signal if rig.model else f"{asset}.{signal}",
                "value": reading.values.get(signal) if reading else None,
                "low": finite(low),
                "high": finite(high),
            }

    def _asset(self, asset: str, rig: Rig, status: Status, picture: Picture) -> Json:
        reading, estimate = picture.telemetry.get(asset), picture.estimates.get(asset)
        rows = self._rows(asset, rig, status, reading, picture) if reading else []
        if estimate:
            is_old = _is_old(estimate, rig, picture)
            rows = self._with_estimates(asset, rows, estimate, is_old)
        # What is planned, held or guarded comes first; a rig of one asset has room for more.
        rows.sort(key=lambda row: (row["rank"], _precedence(row["signal"]), row["signal"]))
        for place, row in enumerate(rows):
            row["main"] = place < _MOST_MAIN and row["rank"] < (4 if rig.model else 2)
        if not any(row["main"] for row in rows):
            for row in rows[:3]:
                row["main"] = True
        step = picture.step_at(picture.now_ns())
        return {
            "name": asset,
            "available": step.values.get(f"{asset}.available") if step else None,
            "kind": self._kinds.get(asset, ""),
            "time": ms(reading.time_ns) if reading else None,
            "stale": _why_stale(reading, rig, status, picture),
            "signals": rows,
        }

    def _rows(
        self, asset: str, rig: Rig, status: Status, reading: Reading, picture: Picture
    ) -> list[Json]:
        # A sample shows the seconds before its time, so they belong to the step that ends there.
        step = picture.step_at(reading.time_ns - 1) or picture.step_at(reading.time_ns)
        held = {(rig.law_asset, name): value for name, value in status.setpoints.items()}
        rows = []
        for signal, value in reading.values.items():
            if signal.startswith(_MERGED):
                continue
            is_level = self.is_level(asset, signal)
            is_comparable = self.is_comparable(asset, signal)
            row = self.named(asset, signal) | {"value": value, "is_level": is_level}
            limits, span = self.interlocks(asset, signal), self._span(asset, signal)
            row |= {"limits": limits, "span": span, "rank": 5 if signal.startswith(_DETAILS) else 2}
            if words := self._own(asset).words.get(signal, USUAL_WORDS.get(signal)):
                row["words"] = words
            if step and is_comparable and (key := f"{asset}.{signal}") in step.values:
                row |= {"plan": step.values[key], "rank": 0}
                row |= {"plan_time": ms(step.end_ns)} if is_level else {}
            elif (asset, signal) in held:
                row |= {"setpoint": finite(held[asset, signal]), "rank": 0}
            elif limits or (asset, signal) in (rig.ranges if rig.model else self._governed):
                row["rank"] = 1
            elif not step and is_comparable and signal in rig.setpoints.get(asset, ()):
                row["rank"] = 0
            rows.append(row)
        return rows

    def _with_estimates(
        self, asset: str, rows: list[Json], estimate: Reading, is_old: bool
    ) -> list[Json]:
        measured = {row["signal"]: row for row in rows}
        for signal, value in estimate.values.items():
            if signal.endswith(FAULT) and (row := measured.get(signal.removesuffix(FAULT))):
                row["fault"] = _FAULTS.get(value)
            elif signal not in measured and not signal.endswith((FAULT, RESIDUAL)):
                facts = {"value": value, "deviation": estimate.deviations.get(signal)}
                facts |= {"estimated": True, "stale": is_old}
                facts["rank"] = 1 if (asset, signal) in self._governed else 3
                rows.append(self.named(asset, signal) | facts | {"limits": [], "span": None})
        return rows

    def _span(self, asset: str, signal: str) -> tuple[float, float] | None:
        """An input's range, or up to the asset's capacity in the signal's unit."""
        rig = self.rig_of[asset]
        low, high = self._ranges[rig.name].get((asset, signal), (0.0, math.inf))
        high = self._own(asset).levels.get(signal, high)
        return (low, high) if math.isfinite(high - low) and high > low else None


def _precedence(signal: str) -> int:
    return _FIRST.index(signal) if signal in _FIRST else len(_FIRST)


def finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def stands_still(picture: Picture) -> bool:
    return picture.ticks is not None and time.monotonic() - picture.ticks.heard_s > STANDSTILL_S


def _patience_ns(rig: Rig) -> int:
    return STALE_PERIODS * rig.sample_period_ns + STALE_MARGIN_NS


def _is_old(reading: Reading, rig: Rig, picture: Picture) -> bool:
    due_ns = picture.ticks.reached_ns if picture.ticks else picture.now_ns()
    return due_ns - reading.time_ns > _patience_ns(rig)


def _why_stale(reading: Reading | None, rig: Rig, status: Status, picture: Picture) -> str | None:
    if not picture.online:
        return "no link to the broker"
    if status.presence != PRESENCE_ONLINE:
        return "its edge is not online"
    if stands_still(picture):
        return "the clock stands still"
    if reading is None:
        waited_ns = (time.monotonic() - picture.began_s) * SECOND
        return "no sample yet" if waited_ns > _patience_ns(rig) + _START_NS else None
    if reading.time_ns - picture.now_ns() > rig.sample_period_ns + STALE_MARGIN_NS:
        return "its clock is ahead"
    return "no new sample" if _is_old(reading, rig, picture) else None
