"""A `[rig]` of the plant file: one piece of equipment with a physical model."""

from collections.abc import Iterator
from functools import partial

from h2twin.plant import Plant, PlantState
from h2twin.plant.rig import Rig as RigTable
from h2twin_edge.clock import SECOND
from h2twin_edge.rig import Driver, Inputs, Rig, Signals


def twin_rigs(plant: Plant) -> Iterator[Rig]:
    for name, table in plant.rig.items():
        held = {each.name: each.value for each in table.configured().inputs}
        period_ns = round(table.period_s * SECOND)
        yield Rig(
            name=name,
            period_ns=period_ns,
            sample_period_ns=period_ns,
            readings={name: ()},
            setpoints={},
            law=partial(_hold, {name: held}),
            safe_state={name: table.safe_state()},
            simulate=partial(_simulated, name, table),
        )


def _hold(commands: Signals, _inputs: Inputs, _memory: None) -> tuple[Signals, None]:
    return commands, None


def _simulated(name: str, table: RigTable, state: PlantState, seed: int) -> Driver:
    from h2twin_edge.drivers.simulated_twin import SimulatedTwin  # it loads CasADi

    return SimulatedTwin(name, table, state.rigs.get(name, {}), seed)
