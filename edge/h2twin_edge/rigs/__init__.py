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
    for name in plant.generator:
        raise InputError(
            f"generator.{name} has no controller or simulation, so this plant can be planned "
            "(h2twin schedule) but not run. To run the rest of it, remove that table."
        )
    for name in plant.reserve:
        raise InputError(
            f"reserve.{name} has no controller that answers a call, so this plant can be planned "
            "(h2twin schedule, backtest) but not run. To run the rest of it, remove that table."
        )
    return [rig for kind in KINDS for rig in kind(plant)]


def rig_with(plant: Plant, name: str) -> Rig:
    """The rig of that name, or the one that holds the asset of that name."""
    rigs = {asset: rig for rig in rigs_of(plant) for asset in rig.readings}
    rigs |= {rig.name: rig for rig in rigs.values()}
    if name not in rigs:
        raise InputError(f"{plant.name} has no asset {name!r}. It has: {', '.join(sorted(rigs))}.")
    return rigs[name]
