"""The kinds of rig. Each is a function that finds its rigs in a plant."""

from collections.abc import Callable, Iterable

from h2twin.errors import InputError
from h2twin.plant import Plant
from h2twin_edge.rig import Rig
from h2twin_edge.rigs.site.signals import site_rigs
from h2twin_edge.rigs.twin import twin_rigs

KINDS: tuple[Callable[[Plant], Iterable[Rig]], ...] = (site_rigs, twin_rigs)


def rigs_of(plant: Plant) -> list[Rig]:
    if plant.chp and plant.site.device:
        raise InputError("[chp] runs only on its simulated units. Remove [site.device].")
    return [rig for kind in KINDS for rig in kind(plant)]


def rig_with(plant: Plant, name: str) -> Rig:
    """The rig of that name, or the one that holds the asset of that name."""
    rigs = {asset: rig for rig in rigs_of(plant) for asset in rig.readings}
    rigs |= {rig.name: rig for rig in rigs.values()}
    if name not in rigs:
        raise InputError(f"{plant.name} has no asset {name!r}. It has: {', '.join(sorted(rigs))}.")
    return rigs[name]
