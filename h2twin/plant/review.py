"""A valid plant in a few words, and what looks like a slip in it."""

from collections.abc import Iterator
from pathlib import Path

from h2twin.assets.buses import MASS, POWER
from h2twin.plant.plant import Plant
from h2twin.schema.stack import Stack


def planning_files(plant: Plant) -> list[Path]:
    """Those that a plan reads besides the plant file: no output may replace them."""
    files = [file for asset in plant.assets.values() for file in asset.files()]
    return [*files, *map(Path, plant.plugins)]


def derived_curves(plant: Plant) -> dict[str, dict[str, object]]:
    """The curve of each unit that has a physical stack, and its largest relative error."""
    return {name: stack.curve()._asdict() for name, stack in plant.stacks.items()}


def derivation(stack: Stack) -> str:
    points, error = stack.curve()
    return (
        f"curve of {len(points)} points from {stack.count} × {stack.model}, "
        f"within {error:.2%} of the model's power"
    )


def assets(plant: Plant) -> Iterator[tuple[str, str]]:
    for name, asset in plant.assets.items() if plant.has_site else ():
        yield name, asset.describe(plant.currency)
        if stack := asset.physical_stack():
            yield "", derivation(stack)
    for name, bus in plant.buses.items():
        if name in plant.bus:
            spill = ", may spill" * bus.spill
            yield (
                name,
                f"bus of {bus.carrier} in {bus.units.rate_symbol}{spill}: {', '.join(bus.ports)}",
            )
    for name, rig in plant.rig.items():
        yield name, f"rig, model {rig.model}, a cycle every {rig.period_s:g} s"


def caveats(plant: Plant) -> list[str]:
    """What a run or a backtest does not show."""
    return [note for name, asset in plant.assets.items() if (note := asset.caveat(name))]


def doubts(plant: Plant) -> Iterator[str]:
    """What the rules allow but a real plant hardly has."""
    stated, buses = plant.assets, plant.buses
    for name, asset in stated.items():
        yield from asset.doubts(plant, name)
    for name in plant.bus:
        ports = buses[name].ports.values() if name in buses else ()
        if name != POWER and not any(port.gives for port in ports):
            yield f"Nothing gives to the bus {name}."
        elif not (buses[name].spill or any(port.takes for port in ports)):
            yield f"Nothing takes from the bus {name}, so what feeds it cannot run. Let it spill."
    has_other_source = any(
        asset.offers(plant, None) is None and not asset.IS_POWER_PLANT for asset in stated.values()
    )
    most = sum(asset.throughput().get(MASS, 0.0) for asset in stated.values())
    if (due := plant.due_kg_per_h) > most and not has_other_source:
        yield f"The contracts take {due:g} kg/h on average; the plant makes at most {most:g}."
