"""The site as a rig: what it reads, what its set-points hold, and its safe state."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from h2twin.plant import Plant, PlantState
from h2twin.schema.site import PERIOD_S
from h2twin_edge.clock import MINUTE, SECOND
from h2twin_edge.drivers.simulated_site import SimulatedSite
from h2twin_edge.rig import Cooled, Place, Rig
from h2twin_edge.rigs.equipment import checked
from h2twin_edge.rigs.site import chp
from h2twin_edge.rigs.site.law import control

SITE = "site"
PERIOD_NS = PERIOD_S * SECOND
SAMPLE_PERIOD_NS = MINUTE


class _Kind(NamedTuple):
    readings: tuple[str, ...]
    setpoints: tuple[str, ...]
    """Named like the columns of a plan."""
    commands: tuple[str, ...]
    """In the safe state each is zero: units off, valves shut, no power in or out."""


_KINDS = {
    "electrolyzer": _Kind(
        ("running", "power_mw", "produced_kg", "vent_kg_per_h", "vented_kg"),
        ("production_kg_per_h", "standby"),
        ("production_kg_per_h", "standby"),
    ),
    "storage": _Kind(
        ("level_kg", "filled_kg"), ("level_kg",), ("fill_kg_per_h", "most_draw_kg_per_h")
    ),
    "contract": _Kind(("delivered_kg",), ("delivery_kg_per_h",), ("delivery_kg_per_h",)),
    "sale": _Kind(("sold_kg",), ("sold_kg_per_h",), ("sold_kg_per_h",)),
    "renewable": _Kind((), ("power_mw", "available_mw"), ("power_mw",)),
    "battery": _Kind(
        ("level_mwh", "charged_mwh", "discharged_mwh"), ("charge_mw", "discharge_mw"), ("power_mw",)
    ),
}


def site_rig(plant: Plant) -> Rig:
    assets = {name: kind for table, kind in _KINDS.items() for name in getattr(plant, table)}
    if plant.chp:
        lists = (chp.reading_names, chp.setpoint_names, chp.command_names)
        readings, setpoints, commands = (names(plant.chp) for names in lists)
        assets |= {
            name: _Kind(readings[name], setpoints[name], commands[name]) for name in readings
        }
    cooled, full_cooling = None, {}
    for name, unit in plant.electrolyzer.items():
        if unit.stack and (mpc := unit.stack.mpc):
            cooled, full_cooling = Cooled(name, unit.stack.model), unit.stack.full_cooling()
            needed = (*assets[name].readings, *mpc.disturbance, *mpc.output)
            assets[name] = assets[name]._replace(readings=needed)
    safe_state = {name: dict.fromkeys(kind.commands, 0.0) for name, kind in assets.items()}
    if cooled:
        safe_state[cooled.asset] |= full_cooling
    return Rig(
        name=SITE,
        period_ns=PERIOD_NS,
        sample_period_ns=SAMPLE_PERIOD_NS,
        readings={name: kind.readings for name, kind in assets.items()} | {"grid": ()},
        setpoints={name: kind.setpoints for name, kind in assets.items()},
        law=partial(control, plant),
        safe_state=safe_state,
        simulate=partial(SimulatedSite, plant),
        safety=plant.site.safety,
        ranges=dict(_ranges(plant)),
        held=full_cooling,
        cooled=cooled,
    )


def _ranges(plant: Plant) -> Iterator[tuple[Place, tuple[float, float]]]:
    def most(rate: float | None) -> float:
        return math.inf if rate is None else rate

    yield from chp.ranges(plant.chp) if plant.chp else ()
    for name, unit in plant.electrolyzer.items():
        yield (name, "production_kg_per_h"), (0.0, unit.capacity_kg_per_h)
        yield (name, "standby"), (0.0, 1.0)
        if unit.stack and unit.stack.mpc:
            yield from (((name, q.name), (q.low, q.high)) for q in unit.stack.configured().inputs)
    for name, tank in plant.storage.items():
        draw = most(tank.max_draw_kg_per_h)
        yield (name, "fill_kg_per_h"), (-draw, most(tank.max_fill_kg_per_h))
        yield (name, "most_draw_kg_per_h"), (0.0, draw)
    for name, contract in plant.contract.items():
        yield (name, "delivery_kg_per_h"), (0.0, most(contract.max_kg_per_h))
    for name, sale in plant.sale.items():
        yield (name, "sold_kg_per_h"), (0.0, most(sale.max_kg_per_h))
    for name in plant.renewable:
        yield (name, "power_mw"), (0.0, math.inf)
    for name, battery in plant.battery.items():
        yield (name, "power_mw"), (-battery.power_mw, battery.power_mw)


def site_rigs(plant: Plant) -> Iterator[Rig]:
    if not (rig := site_rig(plant)).setpoints:
        return
    if rig.safety.interlock or rig.safety.sensor or rig.cooled:
        shown = rig.simulate(PlantState(), 0).read(0)
        rig = replace(rig, sensors=tuple(f"{a}.{name}" for a in shown for name in shown[a]))
    yield checked(rig, tuple(plant.site.device.readings if plant.site.device else ()))
