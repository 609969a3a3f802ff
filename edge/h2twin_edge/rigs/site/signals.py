"""The site as a rig: what it reads, what its set-points hold, and its safe state."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from h2twin.plant import Plant
from h2twin_edge.clock import MINUTE, SECOND
from h2twin_edge.drivers.simulated_site import SimulatedSite
from h2twin_edge.rig import Rig
from h2twin_edge.rigs.site.law import control

SITE = "site"
PERIOD_NS = 10 * SECOND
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
    return Rig(
        name=SITE,
        period_ns=PERIOD_NS,
        sample_period_ns=SAMPLE_PERIOD_NS,
        readings={name: kind.readings for name, kind in assets.items()} | {"grid": ()},
        setpoints={name: kind.setpoints for name, kind in assets.items()},
        law=partial(control, plant),
        safe_state={name: dict.fromkeys(kind.commands, 0.0) for name, kind in assets.items()},
        simulate=partial(SimulatedSite, plant),
    )


def site_rigs(plant: Plant) -> Iterator[Rig]:
    if (rig := site_rig(plant)).setpoints:
        yield rig
