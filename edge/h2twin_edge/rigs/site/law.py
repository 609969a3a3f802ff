"""The site's control law: meet each step's amounts, within the limits of the tanks and the grid.

Each asset first asks for the rate that would meet its quota. Where those rates do not fit
together, the limits win, and what is missed stays owed.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from h2twin.models.constants import OXYGEN_KG_PER_KG
from h2twin.plant import Plant
from h2twin_edge.clock import SECOND
from h2twin_edge.rig import Inputs, Signals
from h2twin_edge.rigs.site import chp, demands
from h2twin_edge.rigs.site.demands import Flow, Level, UnitFlow, View
from h2twin_edge.rigs.site.quota import Quota

HALT_AFTER_S = 120.0
"""A unit at minimum load is stopped once it has vented, or drawn beyond the grid limit, this
long's worth of that load. A stop is dear, so it is not made for the rounding at a step's end."""
POWER_DEAD_BAND = 0.01
"""A power reading this near to the wanted power differs only by noise."""


@dataclass(frozen=True)
class Memory:
    quotas: Mapping[str, Quota] = field(default_factory=dict)
    levels: Mapping[str, Level] = field(default_factory=dict)
    halted_until_ns: Mapping[str, int] = field(default_factory=dict)
    excess_s: float = 0.0
    power_factors: Mapping[str, float] = field(default_factory=dict)


def control(plant: Plant, inputs: Inputs, memory: Memory | None) -> tuple[Signals, Memory]:
    memory = memory or Memory()
    views = {asset: View.of(inputs, asset) for asset in inputs.setpoints}
    halted = {n: until for n, until in memory.halted_until_ns.items() if until > inputs.time_ns}
    quotas = demands.handed_over({n: views[n] for n in plant.electrolyzer}, memory.quotas)
    levels = dict(memory.levels)
    units: dict[str, UnitFlow] = {}
    flows: dict[str, Flow] = {}
    for n, unit in plant.electrolyzer.items():
        units[n], quotas[n] = demands.unit_demand(unit, views[n], quotas.get(n), n in halted)
        units[n].power_factor = demands.power_factor(unit, views[n], memory.power_factors.get(n))
    for n, tank in plant.storage.items():
        flows[n], levels[n] = demands.tank_demand(tank, views[n], levels.get(n))
    for n, contract in plant.contract.items():
        flows[n], quotas[n] = demands.contract_demand(contract, views[n], quotas.get(n))
    for n, sale in plant.sale.items():
        flows[n], quotas[n] = demands.sale_demand(sale, views[n], quotas.get(n))
    for n, battery in plant.battery.items():
        flows[n], quotas[n] = demands.battery_demand(battery, views[n], quotas.get(n))
    for n in plant.renewable:
        values = views[n].setpoint.values
        flows[n] = Flow(min(values["power_mw"], values["available_mw"]), 0, values["available_mw"])

    _leave_room_in_tanks(plant, units.values(), flows)
    overload = _hold_grid_limits(plant, units, flows, views)
    for n, unit in plant.electrolyzer.items():
        if units[n].rate < unit.min_load_kg_per_h * (1 - 1e-9):  # the end of a run-on
            units[n].rate = units[n].share = 0.0
    _share_out_gas(plant, units.values(), flows)

    working = {name: flow for name, flow in units.items() if flow.share}
    excess = min(1.0, max(overload, _overflow(working, views)))
    excess_s = memory.excess_s + excess * inputs.period_ns / SECOND if excess > 0.02 else 0.0
    if excess_s > HALT_AFTER_S:
        last = list(working)[-1]
        halted[last], excess_s = views[last].setpoint.expiry_ns, 0.0
    factors = {name: flow.power_factor for name, flow in units.items()}
    return _commands(plant, views, units, flows), Memory(quotas, levels, halted, excess_s, factors)


def _overflow(working: Mapping[str, UnitFlow], views: Mapping[str, View]) -> float:
    """The share of their gas that units vent although they can go no lower."""
    least = sum(flow.low for flow in working.values())
    if not least or sum(flow.rate for flow in working.values()) > 1.01 * least:
        return 0.0
    return sum(views[name].read["vent_kg_per_h"] for name in working) / least


def _lower(flows: Collection[Flow], amount: float) -> float:
    """Take up to `amount` from the flows, in proportion to their slack. Returns what is left."""
    slack = sum(flow.rate - flow.low for flow in flows)
    if amount <= 0 or slack <= 0:
        return amount
    for flow in flows:
        flow.rate -= (flow.rate - flow.low) * min(1.0, amount / slack)
    return max(0.0, amount - slack)


def _raise(flows: Collection[Flow], amount: float) -> float:
    mirrored = [Flow(-flow.rate, -flow.high) for flow in flows]
    left = _lower(mirrored, amount)
    for flow, mirror in zip(flows, mirrored, strict=True):
        flow.rate = -mirror.rate + 0.0
    return left


def _made(units: Iterable[UnitFlow]) -> float:
    return sum(unit.rate * unit.share for unit in units)


def _buyers(plant: Plant, flows: Mapping[str, Flow], product: str) -> list[Flow]:
    return [flows[name] for name, sale in plant.sale.items() if sale.product == product]


def _offtake(plant: Plant, flows: Mapping[str, Flow]) -> float:
    takers = [*(flows[name] for name in plant.contract), *_buyers(plant, flows, "hydrogen")]
    return sum(flow.rate for flow in takers)


def _leave_room_in_tanks(
    plant: Plant, units: Collection[UnitFlow], flows: Mapping[str, Flow]
) -> None:
    room = sum(flows[name].high for name in plant.storage)
    _lower([unit for unit in units if unit.share], _made(units) - _offtake(plant, flows) - room)


def _share_out_gas(plant: Plant, units: Collection[UnitFlow], flows: Mapping[str, Flow]) -> None:
    """When gas is short, sales go without first, then daily contracts, then hourly ones."""
    stock = -sum(flows[name].low for name in plant.storage)
    short = _lower(_buyers(plant, flows, "hydrogen"), _offtake(plant, flows) - _made(units) - stock)
    for daily in (True, False):
        names = [name for name, c in plant.contract.items() if (c.kg_per_h is None) == daily]
        short = _lower([flows[name] for name in names], short)
    oxygen = _buyers(plant, flows, "oxygen")
    _lower(oxygen, sum(flow.rate for flow in oxygen) - _made(units) * OXYGEN_KG_PER_KG)


def _hold_grid_limits(
    plant: Plant,
    units: Mapping[str, UnitFlow],
    flows: Mapping[str, Flow],
    views: Mapping[str, View],
) -> float:
    """Own power gives way first, then batteries, then the electrolyzers.

    Returns what is still drawn beyond the limit, as a share of the units' power at minimum load.
    """
    grid = plant.grid
    if grid.most_import_mw == grid.most_export_mw == math.inf:
        return 0.0
    sources = [flows[name] for name in plant.renewable]
    batteries = [flows[name] for name in plant.battery]
    loads, drawn = {}, sum(f.rate for f in batteries) - sum(f.rate for f in sources)
    drawn += chp.planned_load_mw(plant.chp, views) if plant.chp else 0.0
    rising = falling = 0.0
    for name, unit in plant.electrolyzer.items():
        flow = units[name]
        if flow.share:
            ends = (flow.share * flow.power_mw(unit, rate) for rate in (flow.rate, flow.low))
            loads[name] = Flow(*ends)
            drawn += (power := loads[name].rate)
            # A unit takes a moment to reach a new load, and the limits hold meanwhile too.
            present = views[name].read["power_mw"]
            rising += max(0.0, power - present * (1 + POWER_DEAD_BAND))
            falling += max(0.0, present * (1 - POWER_DEAD_BAND) - power)
        if flow.rate > 0 or flow.waits:
            drawn += (1 - flow.share) * (unit.standby_mw or 0.0)
    if (surplus := rising - drawn - grid.most_export_mw) > 0:
        drawn += surplus - _raise(batteries, _lower(sources, surplus))
    excess = _lower(batteries, _raise(sources, drawn + falling - grid.most_import_mw)) - falling
    if excess <= 0 or not loads:
        return 0.0
    excess = _lower(loads.values(), excess)
    for name, load in loads.items():
        flow = units[name]
        flow.rate = flow.rate_at(plant.electrolyzer[name], load.rate / flow.share)
    return excess / max(sum(load.low for load in loads.values()), 1e-9)


def _commands(
    plant: Plant,
    views: Mapping[str, View],
    units: Mapping[str, UnitFlow],
    flows: Mapping[str, Flow],
) -> Signals:
    commands = {
        name: {"production_kg_per_h": flow.rate, "standby": float(flow.waits)}
        for name, flow in units.items()
    }
    for name, unit in plant.electrolyzer.items():
        commands[name] |= unit.stack.full_cooling() if unit.stack else {}
    for name in plant.storage:
        commands[name] = {"fill_kg_per_h": flows[name].rate, "most_draw_kg_per_h": -flows[name].low}
    for name in plant.renewable:
        available_mw = views[name].setpoint.values["available_mw"]
        commands[name] = {"power_mw": flows[name].rate, "available_mw": available_mw}
    commands |= chp.commands(plant.chp, views) if plant.chp else {}
    commands |= {name: {"delivery_kg_per_h": flows[name].rate} for name in plant.contract}
    commands |= {name: {"sold_kg_per_h": flows[name].rate} for name in plant.sale}
    return commands | {name: {"power_mw": flows[name].rate} for name in plant.battery}
