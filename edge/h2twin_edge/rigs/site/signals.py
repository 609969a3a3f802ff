"""The site as a rig: what it reads, what its set-points hold, and its safe state."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from h2twin.assets.asset import Signals
from h2twin.assets.grid import GRID
from h2twin.blocks.quota import MINUTE, SECOND
from h2twin.plant import Plant, PlantState
from h2twin.schema.site import PERIOD_S
from h2twin_edge.drivers.simulated_site import SimulatedSite
from h2twin_edge.rig import Cooled, Rig
from h2twin_edge.rigs.equipment import checked
from h2twin_edge.rigs.site.law import SiteLaw

SITE = "site"
PERIOD_NS = PERIOD_S * SECOND
SAMPLE_PERIOD_NS = MINUTE


def site_signals(plant: Plant) -> dict[str, Signals]:
    """Of each asset that the edge knows, with the grid last."""
    assets = sorted(plant.assets.items(), key=lambda item: item[0] == GRID)
    return {name: signals for name, asset in assets if (signals := asset.signals()).is_shown}


def site_rig(plant: Plant) -> Rig:
    """In the safe state units are off, valves shut, and no power goes in or out."""
    assets = site_signals(plant)
    cooled = next((Cooled(n, stack.model) for n, stack in plant.stacks.items() if stack.mpc), None)
    return Rig(
        name=SITE,
        period_ns=PERIOD_NS,
        sample_period_ns=SAMPLE_PERIOD_NS,
        readings={name: each.readings for name, each in assets.items()},
        setpoints={name: each.setpoints for name, each in assets.items() if each.setpoints},
        law=SiteLaw(plant, assets),
        safe_state={
            name: {**dict.fromkeys(each.commands, 0.0), **each.safe_state}
            for name, each in assets.items()
            if name != GRID
        },
        simulate=partial(SimulatedSite, plant),
        safety=plant.site.safety,
        ranges={
            (name, command): span
            for name, each in assets.items()
            for command, span in {**each.commands, **each.unlisted_ranges}.items()
        },
        held=assets[cooled.asset].safe_state if cooled else {},
        cooled=cooled,
        units=tuple(name for name, each in assets.items() if each.can_trip),
    )


def site_rigs(plant: Plant) -> Iterator[Rig]:
    if not plant.has_site:
        return
    rig = site_rig(plant)
    if rig.safety.interlock or rig.safety.sensor or rig.cooled:
        shown = rig.simulate(PlantState(), 0).read(0)
        rig = replace(rig, sensors=tuple(f"{a}.{name}" for a in shown for name in shown[a]))
    yield checked(rig, tuple(plant.site.device.readings if plant.site.device else ()))
