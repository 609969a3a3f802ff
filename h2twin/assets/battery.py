"""A battery.

    level[t] = level[t−1] + (charge × charge_efficiency − discharge / discharge_efficiency) × Δt

It never charges and discharges in one step, which at a negative price would pay.
"""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from h2twin.assets.asset import Asset, Quantities, Signals, hours_between
from h2twin.assets.buses import ENERGY, POWER, Port, Units
from h2twin.assets.context import Horizon, Measurement, Operation, Rows
from h2twin.blocks.checks import Excess, gain_of, level_excess, outside
from h2twin.blocks.flow import Flow, Role, View
from h2twin.blocks.quota import clip, renewed
from h2twin.blocks.simulated import Metered, Simulated, Values
from h2twin.blocks.storage import Levels, add_store, check_level, check_levels, levels_of
from h2twin.schema.state import PlantState
from h2twin.schema.table import Amount, Efficiency, added
from h2twin.schema.varying import VaryingAmount, VaryingShare
from h2twin.series.series import Floats

METERS = {"charge_mw": "charged_mwh", "discharge_mw": "discharged_mwh"}


class Battery(Asset):
    KIND = "battery"
    SIZES = {"capacity_mwh": ("initial_mwh", "min_mwh", "final_mwh"), "power_mw": ()}

    capacity_mwh: Amount
    """The highest level."""
    power_mw: Amount
    """The most that it charges or discharges, at its terminals."""
    initial_mwh: Amount = 0.0
    """The level before the first step."""
    min_mwh: VaryingAmount = 0.0
    """The lowest level."""
    final_mwh: Amount | None = None
    """The least level after the last step. Left out: `initial_mwh`."""
    charge_efficiency: Efficiency = 0.95
    """The share of the power drawn that is stored."""
    discharge_efficiency: Efficiency = 0.95
    """The share of the energy taken out that reaches the terminals."""
    wear_per_mwh: VaryingAmount = 0.0
    """Money for each MWh discharged."""
    bus: str = added(POWER)
    """A bus that is measured in MW."""
    available: VaryingShare = added(1.0)
    """The share of `power_mw` that it may use."""

    @model_validator(mode="after")
    def _holds_its_levels(self) -> Self:
        check_levels(self, "mwh")
        return self

    def ports(self) -> Sequence[Port]:
        return [Port(self.bus, ENERGY, gives=True, takes=True)]

    def describe(self, currency: str) -> str:
        return f"battery, {self.capacity_mwh:g} MWh, {self.power_mw:g} MW"

    def throughput(self) -> Mapping[Units, float]:
        return {ENERGY: self.power_mw}

    def levels(self, horizon: Horizon) -> Levels:
        final = self.initial_mwh if self.final_mwh is None else self.final_mwh
        low, high = horizon.value("min_mwh"), horizon.value("capacity_mwh")
        return levels_of(horizon.state, low, high, final, 0.0, horizon.step_h)

    def stored_mw(self, own: Quantities) -> Any:
        charged = own["charge_mw"] * self.charge_efficiency
        return charged - own["discharge_mw"] / self.discharge_efficiency

    def level_limits(self, horizon: Horizon) -> Mapping[str, Levels]:
        return {"level_mwh": self.levels(horizon)}

    def add_rows(self, rows: Rows) -> None:
        model, hours, levels = rows.model, rows.step_h, self.levels(rows)
        most = self.power_mw * rows.value("available")
        charge, discharge = (rows.variable(column, 0.0, most) for column in METERS)
        charging = model.binary(name="charging")
        model.at_most(charge, charging * most, "max_charge")
        model.at_most(discharge, (1 - charging) * most, "max_discharge")
        store = add_store(rows, "level_mwh", levels, "MWh")
        stored = charge * (self.charge_efficiency * hours)
        released = discharge * (hours / self.discharge_efficiency)
        model.equal(store.gain, stored - released, "balance")
        # Implied by one direction at a time; stated so that fractions cannot burn energy freely.
        floor = min(float(levels.low.min()), levels.initial)
        model.at_most(store.before + stored, self.capacity_mwh, "room")
        model.at_most(released - store.before, -floor, "stock")
        rows.flow(self.bus, discharge - charge)
        rows.pay(discharge * (rows.value("wear_per_mwh") * hours))

    def flows(self, own: Quantities) -> Mapping[str, Any]:
        return {self.bus: own["discharge_mw"] - own["charge_mw"]}

    def costs(self, operation: Operation) -> Mapping[str, Floats]:
        discharged_mwh = operation["discharge_mw"] * operation.step_h
        return {"battery_wear": operation.value("wear_per_mwh") * discharged_mwh}

    def check(self, operation: Operation) -> Excess:
        level, levels = operation["level_mwh"], self.levels(operation)
        charge, discharge = operation["charge_mw"], operation["discharge_mw"]
        yield "balance", abs(gain_of(level, levels) - self.stored_mw(operation) * operation.step_h)
        yield from level_excess(level, levels)
        most = self.power_mw * operation.value("available")
        yield "power", np.maximum(outside(0.0, charge, most), outside(0.0, discharge, most))
        yield "one direction", np.minimum(charge, discharge)

    def at_rest(self, horizon: Horizon) -> dict[str, Floats]:
        nothing = np.zeros(horizon.steps)
        return dict.fromkeys(METERS, nothing) | {"level_mwh": nothing + horizon.state}

    @classmethod
    def flat(
        cls, planned: Sequence[Operation], *, idles_plants: bool
    ) -> dict[str, dict[str, Floats]]:
        return {each.name: each.asset.at_rest(each) for each in planned}

    @property
    def state_key(self) -> str:
        return "level_mwh"

    def complete_state(self, given: float | None) -> float:
        return check_level(self.initial_mwh if given is None else given, self.capacity_mwh)

    def state_after(self, operation: Operation, steps: int) -> float:
        return clip(float(operation["level_mwh"][steps - 1]), 0.0, self.capacity_mwh)

    def measured_state(self, now: Measurement) -> float:
        return clip(now.read["level_mwh"], 0.0, self.capacity_mwh)

    def state_later(self, state: float, read: Values, since: datetime, until: datetime) -> float:
        stored_mw = self.stored_mw({column: read.get(column, 0.0) for column in METERS})
        return clip(state + stored_mw * hours_between(since, until), 0.0, self.capacity_mwh)

    def state_steadied(
        self, measured: float, planned: float, noise: Mapping[Units, float]
    ) -> float:
        return planned if abs(measured - planned) <= noise[ENERGY] else measured

    def signals(self) -> Signals:
        return Signals(
            setpoints=(*METERS, *self.varying()),
            commands={"power_mw": (-self.power_mw, self.power_mw)},
            meters=METERS,
            levels={"level_mwh": self.capacity_mwh},
            readings=("level_mwh", *METERS.values()),
        )

    def follow(self, view: View) -> Flow:
        """Power at the terminals, positive when it charges."""
        read, most = view.read, self.power_mw * self.limit(view, "available")
        planned = view.planned["charge_mw"] - view.planned["discharge_mw"]
        meter = read["charged_mwh"] - read["discharged_mwh"]
        quota = renewed(
            view.memory, view.setpoint, view.time_ns, meter, planned, (-most, most), most
        )
        room = (self.capacity_mwh - read["level_mwh"]) / self.charge_efficiency
        stock = (read["level_mwh"] - self.limit(view, "min_mwh")) * self.discharge_efficiency
        low, high = -clip(stock / view.period_h, 0.0, most), clip(room / view.period_h, 0.0, most)
        rate = clip(quota.left(meter) / view.left_h, low, high)
        return Flow(Role.BATTERY, rate, low, high, {self.bus: -1.0}, quota)

    def commands(self, view: View, flow: Flow) -> dict[str, float]:
        return {"power_mw": flow.rate}

    def simulate(self, name: str, state: PlantState, noise: random.Random) -> Simulated:
        return SimulatedBattery(self, state.level_mwh[name], noise)


class SimulatedBattery(Metered):
    KEPT = ("meters", "level")

    def __init__(self, battery: Battery, level: float, noise: random.Random) -> None:
        super().__init__(battery.flows, METERS, noise)
        self._battery, self.level = battery, level

    def _possible(self, commands: Values, seconds: float) -> dict[str, float]:
        battery, wanted, hours = self._battery, commands["power_mw"], seconds / 3600
        room_mw = (battery.capacity_mwh - self.level) / battery.charge_efficiency / hours
        stock_mw = self.level * battery.discharge_efficiency / hours
        return {
            "charge_mw": max(0.0, min(wanted, battery.power_mw, room_mw)),
            "discharge_mw": max(0.0, min(-wanted, battery.power_mw, stock_mw)),
        }

    def request(self, commands: Values, seconds: float) -> Values:
        return self._battery.flows(self._possible(commands, seconds))

    def advance(self, commands: Values, share: float, seconds: float) -> None:
        super().advance(powers := self._possible(commands, seconds), share, seconds)
        stored_mwh = share * self._battery.stored_mw(powers) * seconds / 3600
        self.level = clip(self.level + stored_mwh, 0.0, self._battery.capacity_mwh)

    def read(self) -> dict[str, float]:
        return super().read() | {"level_mwh": self.level}
