"""What each asset would do on its own to meet its set-point. The law then fits them together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from h2twin.plant.electrolyzer import Electrolyzer
from h2twin.plant.hydrogen import Contract, Sale, Storage
from h2twin.plant.operation import ROUNDING_H, energy_factor, is_cold, start_after, warm_power_mw
from h2twin.plant.power import Battery
from h2twin_edge.clock import HOUR
from h2twin_edge.rig import Inputs
from h2twin_edge.rigs.site.quota import Quota, clip, renewed
from h2twin_edge.setpoints import Setpoint

APPROACH_H = 30 / 3600
"""A tank nears a limit with this time constant, so that noise in its level shakes no valve."""
RUN_ON_H = 15 / 3600
"""A unit that owes more than this long at capacity puts off its stop until it has made that, or
until a limit leaves it less than its minimum load. One with a minimum down time stops on time, so
that it can start on time."""
LEVEL_MARGIN = 1e-4
"""The share of its capacity that a tank keeps clear of its limits, for the error in its level."""
MOST_LEVEL_MARGIN_KG = 0.1
LEVEL_GAIN = 0.01
"""The weight of each level reading against the level that the flow meter implies."""
POWER_GAIN = 0.1
"""The weight of each power reading in what a stack is taken to draw beyond its curve."""
MOST_POWER_FACTOR = 1.5
"""A reading beyond it tells of a faulty meter, or of a ramp, and not of age."""


class View(NamedTuple):
    """One asset's part of a cycle's inputs."""

    time_ns: int
    period_h: float
    left_h: float
    """Until its set-point expires; at least one period."""
    read: Mapping[str, float]
    setpoint: Setpoint

    @classmethod
    def of(cls, inputs: Inputs, asset: str) -> "View":
        setpoint = inputs.setpoints[asset]
        left_ns = max(inputs.period_ns, setpoint.expiry_ns - inputs.time_ns)
        readings = inputs.readings.get(asset, {})
        return cls(inputs.time_ns, inputs.period_ns / HOUR, left_ns / HOUR, readings, setpoint)


@dataclass
class Flow:
    """A rate that the law may move between two bounds."""

    rate: float
    low: float = 0.0
    high: float = math.inf


@dataclass
class UnitFlow(Flow):
    share: float = 0.0
    """The part of the coming cycle in which it makes gas; less than all of it while it starts."""
    since_cold_start_h: float = math.inf
    waits: bool = False
    """In standby, if it does not run."""
    power_factor: float = 1.0
    """What it draws, over what its curve says."""

    def power_mw(self, unit: Electrolyzer, rate: float) -> float:
        """While it makes gas."""
        return float(warm_power_mw(unit, rate) * self._over_curve(unit))

    def rate_at(self, unit: Electrolyzer, power_mw: float) -> float:
        rates, powers = np.transpose(unit.curve)
        warm_mw = power_mw / self._over_curve(unit)
        return clip(float(np.interp(warm_mw, powers, rates, left=0.0)), self.low, self.rate)

    def _over_curve(self, unit: Electrolyzer) -> float:
        return max(float(energy_factor(unit, self.since_cold_start_h)), self.power_factor)


def power_factor(unit: Electrolyzer, view: View, before: float | None) -> float:
    """A physical stack ages away from the plant file's curve, and the grid limit must hold."""
    before, rate = before or 1.0, view.read.get("production_kg_per_h", 0.0)
    if unit.stack is None or not rate >= unit.min_load_kg_per_h:
        return before
    factor = clip(view.read["power_mw"] / float(warm_power_mw(unit, rate)), 1, MOST_POWER_FACTOR)
    return before + POWER_GAIN * (factor - before)


def _useful_kg(view: View) -> float:
    return view.read["produced_kg"] - view.read["vented_kg"]


def handed_over(units: Mapping[str, View], quotas: Mapping[str, Quota]) -> dict[str, Quota]:
    """At the edge of a step, a unit that is not to run leaves its debt to the busiest."""
    quotas = dict(quotas)
    rates = {
        name: view.setpoint.values["production_kg_per_h"]
        for name, view in units.items()
        if name in quotas and quotas[name].setpoint != view.setpoint
    }
    if any(rates.values()):
        heir = max(rates, key=rates.__getitem__)
        for name in (name for name, rate in rates.items() if not rate):
            owed = quotas[name].owed(units[name].time_ns, _useful_kg(units[name]))
            quotas[name] = quotas[name]._replace(deferred=quotas[name].deferred - owed)
            quotas[heir] = quotas[heir]._replace(deferred=quotas[heir].deferred + owed)
    return quotas


def unit_demand(
    unit: Electrolyzer, view: View, quota: Quota | None, halted: bool
) -> tuple[UnitFlow, Quota]:
    """The rate that meets the quota in the time that the start delay leaves."""
    read, planned = view.read, view.setpoint.values["production_kg_per_h"]
    low, high = unit.min_load_kg_per_h, unit.capacity_kg_per_h
    meter = _useful_kg(view)
    allowed = _unit_range(unit, view, quota, meter) if planned > 0 else (0.0, 0.0)
    quota = renewed(quota, view.setpoint, view.time_ns, meter, planned, allowed, high)
    running, cooling_h = read["running"] > 0.5, read.get("off_h", math.inf)
    rested = cooling_h + read.get("standby_h", 0.0) + ROUNDING_H >= unit.min_down_h
    waits = view.setpoint.values["standby"] > 0.5 or (planned > 0 and cooling_h == 0)
    if planned <= 0 and running and quota.deferred > RUN_ON_H * high and not unit.min_down_h:
        rate = clip(quota.owed(view.time_ns, meter) / view.period_h, 0.0, high)
        return UnitFlow(
            rate, 0.0, high, 1.0, read.get("since_cold_start_h", math.inf), waits
        ), quota
    if planned <= 0 or halted or not (running or rested):
        return UnitFlow(0.0, 0.0, 0.0, waits=waits), quota
    delay_s = read.get("starting_s", 0.0) if running else start_after(unit, cooling_h).delay_s
    starts_cold = not running and is_cold(unit, cooling_h)
    since_cold_start_h = 0.0 if starts_cold else read.get("since_cold_start_h", math.inf)
    working_h = view.left_h - delay_s / 3600
    rate = clip(quota.left(meter) / working_h, low, high) if working_h > 0 else low
    share = clip(1 - delay_s / 3600 / view.period_h, 0.0, 1.0)
    return UnitFlow(rate, low, high, share, since_cold_start_h), quota


def _unit_range(
    unit: Electrolyzer, view: View, quota: Quota | None, meter: float
) -> tuple[float, float]:
    """The means that the load range and the ramp limits allow after the step that just ended."""
    before = quota.mean_rate(view.time_ns, meter) if quota else 0.0
    up, down = unit.max_ramp_up_kg_per_h_per_h, unit.max_ramp_down_kg_per_h_per_h
    return (
        max(unit.min_load_kg_per_h, before - (down or math.inf) * view.left_h),
        min(unit.capacity_kg_per_h, before + (up or math.inf) * view.left_h),
    )


def contract_demand(contract: Contract, view: View, quota: Quota | None) -> tuple[Flow, Quota]:
    planned, meter = view.setpoint.values["delivery_kg_per_h"], view.read["delivered_kg"]
    most = _limit(contract.max_kg_per_h)
    usual = contract.kg_per_h or min(most, contract.kg_per_day or 0.0)
    quota = renewed(quota, view.setpoint, view.time_ns, meter, planned, (0.0, most), usual)
    return Flow(clip(quota.left(meter) / view.left_h, 0.0, most)), quota


def sale_demand(sale: Sale, view: View, quota: Quota | None) -> tuple[Flow, Quota]:
    """A sale that was missed is not owed."""
    planned, meter = view.setpoint.values["sold_kg_per_h"], view.read["sold_kg"]
    quota = renewed(quota, view.setpoint, view.time_ns, meter, planned, (planned, planned), 0.0)
    return Flow(clip(quota.left(meter) / view.left_h, 0.0, _limit(sale.max_kg_per_h))), quota


def battery_demand(battery: Battery, view: View, quota: Quota | None) -> tuple[Flow, Quota]:
    """Power at the terminals, positive when it charges."""
    read, values, most = view.read, view.setpoint.values, battery.power_mw
    planned = values["charge_mw"] - values["discharge_mw"]
    meter = read["charged_mwh"] - read["discharged_mwh"]
    quota = renewed(quota, view.setpoint, view.time_ns, meter, planned, (-most, most), most)
    room = (battery.capacity_mwh - read["level_mwh"]) / battery.charge_efficiency
    stock = (read["level_mwh"] - battery.min_mwh) * battery.discharge_efficiency
    low, high = -clip(stock / view.period_h, 0.0, most), clip(room / view.period_h, 0.0, most)
    return Flow(clip(quota.left(meter) / view.left_h, low, high), low, high), quota


class Level(NamedTuple):
    """A tank's level, from its flow meter in the short run and its level sensor in the long."""

    level_kg: float
    filled_kg: float
    readings: int


def tank_demand(tank: Storage, view: View, before: Level | None) -> tuple[Flow, Level]:
    """The flow that leads the tank to its planned level, and those that its limits allow."""
    read = view.read
    before = before or Level(0.0, 0.0, 0)
    implied = before.level_kg + read["filled_kg"] - before.filled_kg
    level = implied + max(LEVEL_GAIN, 1 / (before.readings + 1)) * (read["level_kg"] - implied)
    margin = min(LEVEL_MARGIN * tank.capacity_kg, MOST_LEVEL_MARGIN_KG)
    room, stock = tank.capacity_kg - margin - level, level - margin - tank.min_kg
    high = clip(room / APPROACH_H, 0.0, _limit(tank.max_fill_kg_per_h))
    low = -clip(stock / APPROACH_H, 0.0, _limit(tank.max_draw_kg_per_h))
    rate = (view.setpoint.values["level_kg"] - level) / max(view.left_h, APPROACH_H)
    flow = Flow(clip(rate, low, high), low, high)
    return flow, Level(level, read["filled_kg"], before.readings + 1)


def _limit(rate: float | None) -> float:
    return math.inf if rate is None else rate
